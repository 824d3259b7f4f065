/* A filter that is fed from lists has two layers: what clients have changed, over a base that is
 * the union of the lists. The base never changes, and a reload puts another in its place. */
#ifndef SF_FILTER_LAYERS_H
#define SF_FILTER_LAYERS_H

#include "common/filter/filter.h"

/* An empty filter to lie over a base, with these options as they are. It keeps whole hashes, so
 * that it suits a base of any width, and a remove never touches a colliding entry. */
enum sf_status sf_filter_create_over(struct sf_filter **filter,
                                     const struct sf_filter_options *options);

/* The limit of its tier of whole hashes: the base has left this share of the rate for growth. */
static inline uint64_t sf_limit_over_base(const struct sf_filter_options *options)
{
    return (uint64_t)SF_MIN(options->error * 0x1p56, 0x1p62);
}

/* The options of the base of such a filter: nothing in it expires, and its states are rules. */
static inline struct sf_filter_options sf_base_options(const struct sf_filter_options *options)
{
    struct sf_filter_options base = *options;
    base.given &= ~(1U << SF_OPTION_COUNTED | 1U << SF_OPTION_TTL);
    base.counted = false;
    base.ttl = 0;
    return base;
}

/* Has an empty filter that is to be the base of a counted one count its adds all the same. */
void sf_filter_count_repeats(struct sf_filter *filter);

/* Readies a filter to be shared as a base, which nothing tidies. False if memory is short. */
bool sf_filter_seal_base(struct sf_filter *base);

/* NULL if it has none. */
struct sf_filter *sf_filter_base(const struct sf_filter *filter);
/* Makes the caller one more holder of a base, or of NULL. Each frees it, on any thread, and it goes
 * with the last. */
struct sf_filter *sf_filter_share(struct sf_filter *base);
/* One of the claims by which the list at this place blocks, or {0}. The base may be NULL. */
struct sf_claim sf_base_claim_of(const struct sf_filter *base, uint32_t place);

/* Gives the filter a share of this base, in place of any that it had. */
enum sf_status sf_filter_lay_over(struct sf_filter *filter, struct sf_filter *base,
                                  struct sf_error *error);
/* The same in steps, of which the last cannot fail, and also takes NULL. */
enum sf_status sf_filter_check_base(const struct sf_filter *filter, const struct sf_filter *base,
                                    struct sf_error *error);
bool sf_filter_prepare_base(struct sf_filter *filter, struct sf_filter *base);
void sf_filter_set_base(struct sf_filter *filter, struct sf_filter *base);

/* Of the top layer alone: its adds, removals and exceptions, and all the bytes that it takes. */
uint64_t sf_filter_own_codes(const struct sf_filter *filter);
size_t sf_filter_own_bytes(const struct sf_filter *filter);

/* ---- Release 1 kept such a filter as one, with a record of the clients' edits beside it ---- */

/* Parts one into two layers, in place. After a failure it is fit only to be freed. */
enum sf_status sf_filter_upgrade(struct sf_filter *filter);
/* Leaves it as one, and drops the record. Harmless on any other filter. */
void sf_filter_drop_old_edits(struct sf_filter *filter);

#endif
