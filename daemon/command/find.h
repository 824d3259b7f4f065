/* The verb `find`. Short texts are batched, and a long one is searched over several turns. */
#ifndef SF_COMMAND_FIND_H
#define SF_COMMAND_FIND_H

#include "daemon/command/bundle.h"

/* Answers requests whose one keyword is a text: SF_BATCHED_TEXT_BYTES at most, and as many between
 * the starts of the first and the last. On failure it writes nothing. */
enum sf_status sf_find_in_bundle(struct sf_call *call, const struct sf_bundle *bundle);

#endif
