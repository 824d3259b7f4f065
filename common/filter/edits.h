/* A filter fed from lists is those lists plus the changes that clients made since. It keeps these
 * edits as whole 64-bit hashes, so that they apply to its next version, whatever its width. */
#ifndef SF_FILTER_EDITS_H
#define SF_FILTER_EDITS_H

#include "common/filter/filter.h"

/* While tracking is on, changes are kept as edits too. Turning it off forgets them.
 * A snapshot and the log restore edits, but leave tracking off. */
void sf_edits_track(struct sf_filter *filter, bool on);
/* Of keywords and of exceptions. */
uint64_t sf_edits_count(const struct sf_filter *filter);

/* Edits apart from their filter. {0} is none. */
struct sf_edits {
    struct sf_table *of_keywords, *of_exceptions, *of_prefixes;
};

/* Exchanges them with the filter's, so that a discard can be undone. */
void sf_edits_exchange(struct sf_filter *filter, struct sf_edits *edits);
void sf_edits_free(struct sf_edits *edits);

/* Applies the edits of `old` to `fresh`, which keeps them and tracks from then on. A counted filter
 * keeps a remove only if it found an add to cancel. SF_INVALID, naming the option, if there are
 * edits and the two differ in hash, seed, match, counted or ttl. */
enum sf_status sf_edits_carry(struct sf_filter *fresh, const struct sf_filter *old,
                              struct sf_error *error);

#endif
