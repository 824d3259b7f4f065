/* Filter options: what a user asks of a filter. */
#ifndef SF_FILTER_OPTIONS_H
#define SF_FILTER_OPTIONS_H

#include "common/base/option.h"
#include "common/match/match.h"

/* The numbers are stored in files. */
enum sf_hash { SF_HASH_MURMUR3, SF_HASH_XXH3, SF_HASH_MURMUR3_KEYED };
extern const char *const sf_hash_names[];
extern const char *const sf_layout_names[];

enum { SF_BITS_MIN = 16, SF_GRADUAL_TIERS = 3 };
#define SF_CAPACITY_DEFAULT (UINT64_C(1) << 32)
#define SF_TTL_MAX (UINT64_C(36500) * 86400)

/* The rows of sf_filter_option_table. The numbers are stored in files. */
enum sf_filter_option {
    SF_OPTION_ERROR,
    SF_OPTION_CAPACITY,
    SF_OPTION_BITS,
    SF_OPTION_HASH,
    SF_OPTION_SEED,
    SF_OPTION_MATCH,
    SF_OPTION_COUNTED,
    SF_OPTION_TTL,
    SF_OPTION_LAYOUT,
    SF_OPTION_POLICY,
    SF_OPTION_MATCH_FROM,
    SF_OPTION_COUNT
};

/* The options that a stored filter can change, since no fingerprint depends on them. */
#define SF_OPTIONS_OF_LAYOUT (1U << SF_OPTION_LAYOUT | 1U << SF_OPTION_POLICY)

/* {0} is the defaults. Every filter has a copy, so they are packed. */
struct sf_filter_options {
    double error;
    uint64_t capacity;
    uint64_t seed;
    uint64_t ttl;    /* seconds */
    uint64_t remark; /* not an option: a note that its creator keeps with the filter */
    unsigned given;  /* a bit for each option that was set, even to its default */
    enum sf_match match;
    uint8_t bits;
    uint8_t hash; /* an enum sf_hash; until a filter is made, see sf_options_hash */
    uint8_t layout;
    bool counted;
    bool half_policy;
    bool match_is_implied; /* by lists, so it does not widen the entries of later ones */
    bool gradual; /* it grows by several tiers (plan.h); with no `capacity`, that is `auto` */
};

/* Its target is a struct sf_filter_options. */
extern const struct sf_option sf_filter_option_table[];

static inline bool sf_options_given(const struct sf_filter_options *options,
                                    enum sf_filter_option option)
{
    return (options->given >> option & 1) != 0;
}

/* The hash of a filter with these options. One that has a seed is meant to merge with files from
 * elsewhere, and those have murmur3. */
static inline enum sf_hash sf_options_hash(const struct sf_filter_options *options)
{
    if (sf_options_given(options, SF_OPTION_HASH))
        return options->hash;
    return sf_options_given(options, SF_OPTION_SEED) ? SF_HASH_MURMUR3 : SF_HASH_MURMUR3_KEYED;
}

/* A server keeps two secret seeds, since the false positives of an unkeyed hash give half of a seed
 * away. This tells which of them a filter with these options takes, if it is given no seed. */
enum sf_secret { SF_SECRET_UNKEYED, SF_SECRET_KEYED, SF_SECRETS };

static inline enum sf_secret sf_options_secret(const struct sf_filter_options *options)
{
    return sf_options_hash(options) == SF_HASH_MURMUR3_KEYED ? SF_SECRET_KEYED : SF_SECRET_UNKEYED;
}

static inline bool sf_capacity_is_auto(const struct sf_filter_options *options)
{
    return options->gradual && options->capacity == 0;
}

/* `error`, `capacity` and `bits`, as bits of `given`. */
#define SF_OPTIONS_OF_WIDTH \
    (1U << SF_OPTION_ERROR | 1U << SF_OPTION_CAPACITY | 1U << SF_OPTION_BITS)

/* Makes them options for whole hashes. */
static inline void sf_options_drop_width(struct sf_filter_options *options)
{
    options->given &= ~SF_OPTIONS_OF_WIDTH;
    options->error = 0;
    options->capacity = options->bits = 0;
    options->gradual = false;
}

/* Sets one NAME=VALUE. */
enum sf_status sf_options_parse_word(struct sf_filter_options *options, struct sf_span word,
                                     struct sf_error *error);
/* Refuses a combination that makes no sense, and a rate that 64 bits cannot give. */
enum sf_status sf_options_check(const struct sf_filter_options *options, struct sf_error *error);

/* A warning about options that are valid but unwise, or NULL. */
const char *sf_options_doubt(const struct sf_filter_options *options);

/* Gives the options that were not set the values they have in `base`. `error`, `capacity` and
 * `bits` are inherited as a group, and only if none of them was set. */
void sf_options_inherit(struct sf_filter_options *options, const struct sf_filter_options *base);
/* The first of the options in the set `among` (bits, as in `given`) that differs, or
 * SF_OPTION_COUNT. Seeds differ only if one of them was given. */
enum sf_filter_option sf_options_differ(const struct sf_filter_options *a,
                                        const struct sf_filter_options *b, unsigned among);

/* An option's value as a user writes it; empty for an unset error, capacity, bits, seed or ttl. */
struct sf_text sf_options_format(const struct sf_filter_options *options,
                                 enum sf_filter_option option);

#endif
