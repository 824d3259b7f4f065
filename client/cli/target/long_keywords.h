/* Keywords over SF_KEYWORD_MAX, which no filter takes. A URL that long may still be covered. */
#ifndef SF_CLI_LONG_KEYWORDS_H
#define SF_CLI_LONG_KEYWORDS_H

#include "client/cli/target/target.h"

/* As sf_target_run, for keywords of any length. One that is too long is looked up by what its match
 * abridges it to, and is otherwise SF_RESULT_INVALID. */
enum sf_status sf_run_any_length(struct sf_target *target, enum sf_action action,
                                 const struct sf_span *keywords, size_t n, uint64_t *results,
                                 struct sf_error *error);

#endif
