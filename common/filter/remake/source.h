/* One of the layers that a new filter is made from, and what its rules become there. */
#ifndef SF_REMAKE_SOURCE_H
#define SF_REMAKE_SOURCE_H

#include "common/filter/internal.h"

/* Start with the first three fields. */
struct sf_remake_source {
    const struct sf_filter *layer;
    const struct sf_filter *whole; /* the filter that it is a layer of */
    const struct sf_stamp *stamp;  /* of the list that it is to be; NULL to keep its claims */

    uint32_t *numbers; /* of its rules in the new filter, plus 1; 0 until one is needed */
    uint32_t count;
    struct sf_buffer lists, important_lists; /* that its claims are of, once those are needed */
};

void sf_remake_source_free(struct sf_remake_source *source);

/* As a list, it must not let the keywords of other lists through. So the exceptions of its clients
 * and its allowlists become those of each list in it. */
static inline bool sf_source_confines(const struct sf_remake_source *source)
{
    return source->stamp != NULL && !source->stamp->is_allowlist;
}

/* The number in `into` of one of its rules. */
enum sf_status sf_source_rule(struct sf_remake_source *source, struct sf_filter *into,
                              uint32_t number, bool may_be_first, uint32_t *translated);
/* Likewise the rule that its clients' exceptions become, if it confines them. */
enum sf_status sf_source_exception_rule(struct sf_remake_source *source, struct sf_filter *into,
                                        uint32_t *translated);

#endif
