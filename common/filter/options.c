#include "common/filter/options.h"

#include "common/base/error.h"

#include <inttypes.h>

const char *const sf_hash_names[] = {"murmur3", "xxh3", "murmur3-keyed", NULL};
const char *const sf_layout_names[] = {"indexed", "cht", "single", "avx", "plain", NULL};
static const char *const policy_names[] = {"incremental", "half", NULL};
static const char *const origin_names[] = {"user", "lists", NULL};

/* ---- `capacity` is a number or "auto", which is kept in `gradual` ---- */

static enum sf_status parse_capacity(const struct sf_assignment *assignment)
{
    struct sf_filter_options *options = assignment->target;
    struct sf_span text = assignment->value;
    uint64_t count = 0;
    double written; /* as in 1e9 */
    if (!sf_parse_u64(text, &count) && sf_parse_double(text, &written) && written >= 1 &&
        written <= 0x1p53 && written == (double)(uint64_t)written)
        count = (uint64_t)written;
    if (count == 0 && !sf_span_is(text, "auto"))
        return SF_INVALID;
    options->capacity = count;
    options->gradual = count == 0;
    return SF_OK;
}

static struct sf_text format_capacity(const struct sf_option *option, const void *target)
{
    return sf_capacity_is_auto(target) ? (struct sf_text){"auto"}
                                       : sf_kind_number.format(option, target);
}

static const struct sf_option_kind kind_capacity = {.parse = parse_capacity,
                                                    .format = format_capacity};

/* ---- The table ---- */

#define AFTER_BAR(id, name) "|" #name
#define ROW(id, kind, member, ...)                                                     \
    [SF_OPTION_##id] = {__VA_ARGS__, SF_FIELD(kind, struct sf_filter_options, member), \
                        .given_offset = offsetof(struct sf_filter_options, given),     \
                        .given_bit = 1U << SF_OPTION_##id}

/* clang-format off */
const struct sf_option sf_filter_option_table[SF_OPTION_COUNT + 1] = {
    ROW(ERROR, sf_kind_rate, error,
        "error", "E", "a rate between 0 and 1, such as 1e-6",
        "the false-positive rate to stay under, at any size"),
    ROW(CAPACITY, kind_capacity, capacity,
        "capacity", "N|auto", "a whole number above 0, or auto",
        "with error: the size to suit, which is no limit; auto suits any", .least = 1),
    ROW(BITS, sf_kind_number, bits,
        "bits", "K", "a number from 16 to 64",
        "a fixed fingerprint width, in place of error (default 64)",
        .least = SF_BITS_MIN, .most = 64),
    ROW(HASH, sf_kind_choice, hash,
        "hash", "murmur3-keyed|murmur3|xxh3", NULL,
        "the hash function (default: murmur3-keyed; with a seed, murmur3)",
        .choices = sf_hash_names),
    ROW(SEED, sf_kind_number, seed,
        "seed", "N", "a whole number below 2^64",
        "for files that are reproducible or merged (default: a secret)"),
    ROW(MATCH, sf_kind_choice, match,
        "match", &SF_MATCH_KINDS(AFTER_BAR)[1], NULL,
        "which spellings are one keyword", .choices = sf_match_names),
    ROW(COUNTED, sf_kind_yes_no, counted,
        "counted", "yes|no", NULL,
        "each add needs its own remove"),
    ROW(TTL, sf_kind_duration, ttl,
        "ttl", "DURATION", "a time from 1s to 36500d, such as 90s, 15m, 12h or 7d",
        "forget a keyword this long after its last add", .least = 1, .most = SF_TTL_MAX),
    ROW(LAYOUT, sf_kind_choice, layout,
        "layout", "indexed|cht|single|avx|plain", NULL,
        "the bucket layout", .choices = sf_layout_names),
    ROW(POLICY, sf_kind_choice, half_policy,
        "policy", "incremental|half", NULL,
        "how a bucket grows", .choices = policy_names),
    ROW(MATCH_FROM, sf_kind_choice, match_is_implied,
        "match-from", "user|lists", NULL,
        "who chose the match; only a user's widens the lists that are loaded", .choices = origin_names),
};
/* clang-format on */

enum sf_status sf_options_parse_word(struct sf_filter_options *options, struct sf_span word,
                                     struct sf_error *error)
{
    struct sf_span name, value;
    if (!sf_span_cut(word, '=', &name, &value))
        return SF_FAIL(error, SF_INVALID, "an option is written NAME=VALUE, not %s",
                       sf_quote(word).text);
    const struct sf_option *option = sf_option_find(sf_filter_option_table, name);
    if (option == NULL)
        return SF_FAIL(error, SF_INVALID, "there is no filter option named %s",
                       sf_quote(name).text);
    return sf_option_set(option, options, value, error);
}

enum sf_status sf_options_check(const struct sf_filter_options *options, struct sf_error *error)
{
    if (options->bits > 0 && options->error > 0)
        return SF_FAIL(error, SF_INVALID,
                       "bits and error both set the fingerprint width: give one of them");
    bool has_capacity = options->capacity > 0 || options->gradual;
    if (options->bits > 0 && has_capacity)
        return SF_FAIL(error, SF_INVALID, "capacity goes with error, and means nothing with bits");
    if (has_capacity && options->error == 0)
        return SF_FAIL(error, SF_INVALID,
                       "capacity means nothing without error: a filter needs no sizing");
    if (options->counted && options->ttl > 0)
        return SF_FAIL(
            error, SF_INVALID,
            "counted and ttl cannot be combined: a count cannot expire one add at a time");

    uint64_t capacity = options->capacity > 0 ? options->capacity : SF_CAPACITY_DEFAULT;
    double best =
        (double)capacity * 0x1p-64 * (sf_capacity_is_auto(options) ? SF_GRADUAL_TIERS : 1);
    if (sf_capacity_is_auto(options) && options->error < best)
        return SF_FAIL(error, SF_INVALID,
                       "64 bits cannot give error=%g with capacity=auto: the best rate on offer "
                       "is %.1g, or less with a number for the capacity",
                       options->error, best);
    if (options->error > 0 && options->error < best)
        return SF_FAIL(error, SF_INVALID,
                       "64 bits cannot give error=%g for %" PRIu64
                       " keywords: the best rate on offer is %.3g, or less with a smaller capacity",
                       options->error, capacity, best * 1.005); /* so that it rounds up */
    return SF_OK;
}

const char *sf_options_doubt(const struct sf_filter_options *options)
{
    enum { TEXT_BITS_MIN = 50 }; /* what error=1e-9 takes for a million keywords */
    if (options->match != SF_MATCH_TEXT ||
        (options->error <= 1e-9 && (options->bits == 0 || options->bits >= TEXT_BITS_MIN)))
        return NULL;
    return "under match=text, every word of a text may be a false positive, and one on a common "
           "word flags most texts; give error=1e-9 or less, or neither error nor bits";
}

void sf_options_inherit(struct sf_filter_options *options, const struct sf_filter_options *base)
{
    const unsigned width = SF_OPTIONS_OF_WIDTH;
    unsigned own = options->given | ((options->given & width) != 0 ? width : 0);
    own |= (unsigned)sf_options_given(options, SF_OPTION_MATCH) << SF_OPTION_MATCH_FROM;
    for (enum sf_filter_option option = 0; option < SF_OPTION_COUNT; option++)
        if ((own >> option & 1) == 0)
            sf_option_copy(&sf_filter_option_table[option], options, base);
    options->gradual = (own & width) != 0 ? options->gradual : base->gradual;
    options->given |= base->given & ~own;
    options->remark = options->remark != 0 ? options->remark : base->remark;
}

enum sf_filter_option sf_options_differ(const struct sf_filter_options *a,
                                        const struct sf_filter_options *b, unsigned among)
{
    if (!sf_options_given(a, SF_OPTION_SEED) && !sf_options_given(b, SF_OPTION_SEED))
        among &= ~(1U << SF_OPTION_SEED);
    among &= ~(1U << SF_OPTION_MATCH_FROM); /* no keyword that is there depends on it */
    if (a->bits % 64 == b->bits % 64)       /* 64 is the default */
        among &= ~(1U << SF_OPTION_BITS);
    for (enum sf_filter_option option = 0; option < SF_OPTION_COUNT; option++)
        if ((among >> option & 1) != 0 &&
            (!sf_option_same(&sf_filter_option_table[option], a, b) ||
             (option == SF_OPTION_CAPACITY && sf_capacity_is_auto(a) != sf_capacity_is_auto(b))))
            return option;
    return SF_OPTION_COUNT;
}

struct sf_text sf_options_format(const struct sf_filter_options *options,
                                 enum sf_filter_option option)
{
    bool is_secret = option == SF_OPTION_SEED && !sf_options_given(options, option);
    const struct sf_option *row = &sf_filter_option_table[option];
    return is_secret || option == SF_OPTION_COUNT ? (struct sf_text){""}
                                                  : row->kind->format(row, options);
}
