#include "common/filter/options.h"

#include "common/base/error.h"

#include <inttypes.h>
#include <stdio.h>

const char *const sf_hash_names[] = {"murmur3", "xxh3", "murmur3-keyed", NULL};
const char *const sf_layout_names[] = {"indexed", "cht", "single", "avx", "plain", NULL};
const char *const sf_policy_names[] = {"incremental", "half", NULL};

static enum sf_status note_given(struct sf_filter_options *options, enum sf_filter_option option,
                                 bool valid)
{
    options->given |= valid ? 1U << option : 0;
    return valid ? SF_OK : SF_INVALID;
}

static enum sf_status set_error(void *target, struct sf_span text)
{
    struct sf_filter_options *options = target;
    double rate;
    bool valid = sf_parse_double(text, &rate) && rate > 0 && rate < 1;
    options->error = valid ? rate : options->error;
    return note_given(options, SF_OPTION_ERROR, valid);
}

static enum sf_status set_capacity(void *target, struct sf_span text)
{
    struct sf_filter_options *options = target;
    uint64_t count = 0;
    double written; /* as in 1e9 */
    if (!sf_parse_u64(text, &count) && sf_parse_double(text, &written) && written >= 1 &&
        written <= 0x1p53 && written == (double)(uint64_t)written)
        count = (uint64_t)written;
    bool valid = count > 0 || sf_span_is(text, "auto");
    if (valid) {
        options->capacity = count;
        options->ladder = count == 0;
    }
    return note_given(options, SF_OPTION_CAPACITY, valid);
}

static enum sf_status set_bits(void *target, struct sf_span text)
{
    struct sf_filter_options *options = target;
    uint64_t bits;
    bool valid = sf_parse_u64(text, &bits) && bits >= SF_BITS_MIN && bits <= 64;
    options->bits = valid ? (uint8_t)bits : options->bits;
    return note_given(options, SF_OPTION_BITS, valid);
}

static enum sf_status set_seed(void *target, struct sf_span text)
{
    struct sf_filter_options *options = target;
    return note_given(options, SF_OPTION_SEED, sf_parse_u64(text, &options->seed));
}

static enum sf_status set_counted(void *target, struct sf_span text)
{
    struct sf_filter_options *options = target;
    return note_given(options, SF_OPTION_COUNTED, sf_parse_yes_no(text, &options->counted));
}

static enum sf_status set_ttl(void *target, struct sf_span text)
{
    struct sf_filter_options *options = target;
    uint64_t seconds;
    bool valid = sf_parse_duration(text, &seconds) && seconds >= 1 && seconds <= SF_TTL_MAX;
    options->ttl = valid ? seconds : options->ttl;
    return note_given(options, SF_OPTION_TTL, valid);
}

#define CHOICE_SETTER(name, option, type, field)                        \
    static enum sf_status set_##name(void *target, struct sf_span text) \
    {                                                                   \
        struct sf_filter_options *options = target;                     \
        int choice = sf_parse_choice(text, sf_##name##_names);          \
        options->field = choice >= 0 ? (type)choice : options->field;   \
        return note_given(options, option, choice >= 0);                \
    }

CHOICE_SETTER(hash, SF_OPTION_HASH, uint8_t, hash)
CHOICE_SETTER(match, SF_OPTION_MATCH, enum sf_match, match)
CHOICE_SETTER(layout, SF_OPTION_LAYOUT, uint8_t, layout)
CHOICE_SETTER(policy, SF_OPTION_POLICY, bool, half_policy)

#define AFTER_BAR(id, name) "|" #name

const struct sf_option sf_filter_option_table[] = {
    [SF_OPTION_ERROR] = {"error", "E", "a rate between 0 and 1, such as 1e-6",
                         "the false-positive rate to stay under, at any size", set_error},
    [SF_OPTION_CAPACITY] = {"capacity", "N|auto", "a whole number above 0, or auto",
                            "with error: the size to suit, which is no limit; auto suits any",
                            set_capacity},
    [SF_OPTION_BITS] = {"bits", "K", "a number from 16 to 64",
                        "a fixed fingerprint width, in place of error (default 64)", set_bits},
    [SF_OPTION_HASH] = {"hash", "murmur3-keyed|murmur3|xxh3", NULL,
                        "the hash function (default: murmur3-keyed; with a seed, murmur3)",
                        set_hash},
    [SF_OPTION_SEED] = {"seed", "N", "a whole number below 2^64",
                        "for files that are reproducible or merged (default: a secret)", set_seed},
    [SF_OPTION_MATCH] = {"match", &SF_MATCH_KINDS(AFTER_BAR)[1], NULL,
                         "which spellings are one keyword", set_match},
    [SF_OPTION_COUNTED] = {"counted", "yes|no", NULL, "each add needs its own remove", set_counted},
    [SF_OPTION_TTL] = {"ttl", "DURATION", "a time from 1s to 36500d, such as 90s, 15m, 12h or 7d",
                       "forget a keyword this long after its last add", set_ttl},
    [SF_OPTION_LAYOUT] = {"layout", "indexed|cht|single|avx|plain", NULL, "the bucket layout",
                          set_layout},
    [SF_OPTION_POLICY] = {"policy", "incremental|half", NULL, "how a bucket grows", set_policy},
    [SF_OPTION_COUNT] = {0},
};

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
    bool has_capacity = options->capacity > 0 || options->ladder;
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
    double best = (double)capacity * 0x1p-64 * (sf_capacity_is_auto(options) ? SF_RUNGS : 1);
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
    const unsigned width = 1U << SF_OPTION_ERROR | 1U << SF_OPTION_CAPACITY | 1U << SF_OPTION_BITS;
    unsigned own = options->given | ((options->given & width) != 0 ? width : 0);
#define INHERIT(option, field) \
    options->field = (own >> SF_OPTION_##option & 1) != 0 ? options->field : base->field
    INHERIT(ERROR, error);
    INHERIT(CAPACITY, capacity);
    INHERIT(CAPACITY, ladder);
    INHERIT(BITS, bits);
    INHERIT(HASH, hash);
    INHERIT(SEED, seed);
    INHERIT(MATCH, match);
    INHERIT(COUNTED, counted);
    INHERIT(TTL, ttl);
    INHERIT(LAYOUT, layout);
    INHERIT(POLICY, half_policy);
#undef INHERIT
    options->given |= base->given & ~own;
    options->remark = options->remark != 0 ? options->remark : base->remark;
}

enum sf_filter_option sf_options_differ(const struct sf_filter_options *a,
                                        const struct sf_filter_options *b, unsigned among)
{
    bool seeded = sf_options_given(a, SF_OPTION_SEED) || sf_options_given(b, SF_OPTION_SEED);
    const bool same[SF_OPTION_COUNT] = {
        [SF_OPTION_ERROR] = a->error == b->error,
        [SF_OPTION_CAPACITY] =
            a->capacity == b->capacity && sf_capacity_is_auto(a) == sf_capacity_is_auto(b),
        [SF_OPTION_BITS] = a->bits % 64 == b->bits % 64, /* 64 is the default */
        [SF_OPTION_HASH] = a->hash == b->hash,
        [SF_OPTION_SEED] = a->seed == b->seed || !seeded,
        [SF_OPTION_MATCH] = a->match == b->match,
        [SF_OPTION_COUNTED] = a->counted == b->counted,
        [SF_OPTION_TTL] = a->ttl == b->ttl,
        [SF_OPTION_LAYOUT] = a->layout == b->layout,
        [SF_OPTION_POLICY] = a->half_policy == b->half_policy,
    };
    enum sf_filter_option option = 0;
    while (option < SF_OPTION_COUNT && (same[option] || (among >> option & 1) == 0))
        option++;
    return option;
}

static struct sf_text word(const char *text)
{
    struct sf_text out;
    snprintf(out.text, sizeof out.text, "%s", text);
    return out;
}

static struct sf_text number(uint64_t value, const char *unit)
{
    struct sf_text out;
    snprintf(out.text, sizeof out.text, "%" PRIu64 "%s", value, unit);
    return out;
}

/* In the fewest digits that read back as the same number. */
static struct sf_text rate(double value)
{
    struct sf_text out;
    double read = 0;
    for (int digits = 1; digits <= 17 && read != value; digits++) {
        snprintf(out.text, sizeof out.text, "%.*g", digits, value);
        sf_parse_double(sf_span_of(out.text), &read);
    }
    return out;
}

struct sf_text sf_duration_text(uint64_t seconds)
{
    return seconds % 86400 == 0  ? number(seconds / 86400, "d")
           : seconds % 3600 == 0 ? number(seconds / 3600, "h")
           : seconds % 60 == 0   ? number(seconds / 60, "m")
                                 : number(seconds, "s");
}

struct sf_text sf_options_format(const struct sf_filter_options *options,
                                 enum sf_filter_option option)
{
    switch (option) {
    case SF_OPTION_ERROR:
        return options->error > 0 ? rate(options->error) : word("");
    case SF_OPTION_CAPACITY:
        return options->capacity > 0 ? number(options->capacity, "")
                                     : word(options->ladder ? "auto" : "");
    case SF_OPTION_BITS:
        return options->bits > 0 ? number(options->bits, "") : word("");
    case SF_OPTION_HASH:
        return word(sf_hash_names[options->hash]);
    case SF_OPTION_SEED:
        return sf_options_given(options, option) ? number(options->seed, "") : word("");
    case SF_OPTION_MATCH:
        return word(sf_match_names[options->match]);
    case SF_OPTION_COUNTED:
        return word(options->counted ? "yes" : "no");
    case SF_OPTION_TTL:
        return options->ttl > 0 ? sf_duration_text(options->ttl) : word("");
    case SF_OPTION_LAYOUT:
        return word(sf_layout_names[options->layout]);
    case SF_OPTION_POLICY:
        return word(sf_policy_names[options->half_policy]);
    case SF_OPTION_COUNT:
        break;
    }
    return word("");
}
