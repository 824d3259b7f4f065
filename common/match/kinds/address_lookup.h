/* A lookup under match=address tries every entry that could cover it, as far as the filter has
 * entries of that shape. These are hooks of struct sf_match_kind. */
#ifndef SF_KINDS_ADDRESS_LOOKUP_H
#define SF_KINDS_ADDRESS_LOOKUP_H

#include "common/match/keys.h"

enum sf_status sf_address_list_keys(struct sf_span keyword, char *scratch, struct sf_keys *keys);
void sf_address_abridge(struct sf_span keyword, char *scratch, struct sf_buffer *lines);
unsigned sf_address_most_keys(const uint64_t *shapes);

#endif
