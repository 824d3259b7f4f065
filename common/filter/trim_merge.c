/* Tables are in code order, and cutting codes short keeps that order. So a new tier is one pass
 * over the old tiers that feed it, merged as sorted streams. */
#include "common/filter/trim_merge.h"

#include "common/base/alloc.h"
#include "common/base/error.h"
#include "common/filter/internal.h"

enum { RUN = 4096, SOURCES_MAX = 2 };

/* One section of a source, read in order. */
struct stream {
    const struct sf_filter *filter;
    const struct sf_state_kind *kind;
    unsigned section;
    struct sf_cursor cursor;
    size_t next, count;
    uint64_t codes[RUN], states[RUN];
};

struct rebuild {
    const struct sf_filter *sources[SOURCES_MAX]; /* the second may be NULL */
    const struct sf_watch *watch;
    struct sf_error *error;
    uint64_t counts[SF_WIDTHS]; /* of the sources' fingerprints of each width */

    uint64_t mask;
    size_t stream_count;
    struct stream *streams[SOURCES_MAX * SF_TIERS_MAX];
    uint64_t codes[RUN], states[RUN];
    struct stream room[];
};

/* ---- Streams ---- */

/* Branch-free: each is copied, but `kept` passes only those that have not expired. */
static size_t drop_expired(struct stream *stream, size_t n)
{
    struct sf_state_range expired = sf_states_expired(stream->kind, stream->filter->epoch);
    if (expired.count == 0)
        return n;
    size_t kept = 0;
    for (size_t i = 0; i < n; i++) {
        stream->codes[kept] = stream->codes[i];
        stream->states[kept] = stream->states[i];
        kept += !sf_state_is_in(expired, stream->states[i]);
    }
    return kept;
}

static bool refill_stream(struct stream *stream)
{
    stream->next = stream->count = 0;
    for (size_t n = 1; stream->count == 0 && n > 0;) {
        n = sf_section_scan(stream->filter, stream->section, &stream->cursor, stream->codes,
                            stream->states, RUN);
        stream->count = drop_expired(stream, n);
    }
    return stream->count > 0;
}

static void add_stream(struct rebuild *rebuild, const struct sf_filter *filter, unsigned section)
{
    struct stream *stream = &rebuild->room[rebuild->stream_count];
    stream->filter = filter;
    stream->kind = sf_section_kind(filter, section);
    stream->section = section;
    stream->cursor = (struct sf_cursor){0};
    if (refill_stream(stream))
        rebuild->streams[rebuild->stream_count++] = stream;
}

/* Opens streams on the old tiers that feed a new one: at least as wide, narrower than the next. */
static void start_tier(struct rebuild *rebuild, const struct sf_plan *sizes, unsigned tier)
{
    unsigned least = sizes->tiers[tier].bits;
    unsigned most = tier + 1 < sizes->count ? sizes->tiers[tier + 1].bits - 1 : 64;
    rebuild->mask = UINT64_MAX << (64 - least);
    rebuild->stream_count = 0;
    for (size_t i = 0; i < SOURCES_MAX && rebuild->sources[i] != NULL; i++) {
        const struct sf_filter *source = rebuild->sources[i];
        for (unsigned old = 0; old < source->tiers; old++)
            if (sf_section_bits(source, old) >= least && sf_section_bits(source, old) <= most)
                add_stream(rebuild, source, old);
    }
}

static uint64_t head(const struct stream *stream)
{
    return stream->codes[stream->next];
}

/* Goes on with a run of n codes from the only stream, that of a set. A code that is cut to equal
 * the one before is dropped, branch-free. */
static size_t take_from_set(struct rebuild *rebuild, size_t n)
{
    struct stream *stream = rebuild->streams[0];
    size_t end = SF_MIN(stream->count, stream->next + RUN - n);
    uint64_t mask = rebuild->mask, last = rebuild->codes[n - 1];
    for (size_t i = stream->next; i < end; i++) {
        uint64_t code = rebuild->codes[n] = stream->codes[i] & mask;
        n += code != last;
        last = code;
    }
    stream->next = end;
    if (end == stream->count && !refill_stream(stream))
        rebuild->stream_count = 0;
    return n;
}

/* Fills `codes` with the next run of the merged streams, and `states` unless they are sets. */
static size_t next_run(struct rebuild *rebuild)
{
    if (rebuild->stream_count == 0)
        return 0;
    const struct sf_state_kind *kind = rebuild->streams[0]->kind;
    size_t n = 0;
    while (rebuild->stream_count > 0) {
        if (rebuild->stream_count == 1 && n > 0 && n < RUN && sf_state_is_set(kind)) {
            n = take_from_set(rebuild, n);
            continue;
        }
        size_t least = 0;
        for (size_t i = 1; i < rebuild->stream_count; i++)
            least = head(rebuild->streams[i]) < head(rebuild->streams[least]) ? i : least;
        struct stream *stream = rebuild->streams[least];
        uint64_t code = head(stream) & rebuild->mask;
        uint64_t state = stream->states[stream->next];

        if (n > 0 && rebuild->codes[n - 1] == code) {
            rebuild->states[n - 1] = kind->merge(rebuild->states[n - 1], state);
        } else if (n < RUN) {
            rebuild->codes[n] = code;
            rebuild->states[n++] = state;
        } else {
            break;
        }
        if (++stream->next == stream->count && !refill_stream(stream))
            rebuild->streams[least] = rebuild->streams[--rebuild->stream_count];
    }
    return n;
}

/* ---- Planning ---- */

static unsigned last_bits(const struct sf_filter *filter)
{
    return sf_section_bits(filter, filter->tiers - 1U);
}

/* Reads the streams to their end, and adds their codes to *count. */
static enum sf_status count_streams(struct rebuild *rebuild, uint64_t *count)
{
    for (size_t n; (n = next_run(rebuild)) > 0;) {
        *count += n;
        enum sf_status status = sf_watch_check(rebuild->watch, rebuild->error);
        if (status != SF_OK)
            return status;
    }
    return SF_OK;
}

/* Makes a rebuild, and counts its sources. The caller frees it, even after a failure. */
static enum sf_status start_rebuild(struct rebuild **made, const struct sf_filter *first,
                                    const struct sf_filter *second, const struct sf_watch *watch,
                                    struct sf_error *error)
{
    size_t tiers = (size_t)first->tiers + (second != NULL ? second->tiers : 0U);
    struct rebuild *rebuild = *made = sf_calloc(1, sizeof *rebuild + tiers * sizeof *rebuild->room);
    if (rebuild == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    rebuild->sources[0] = first;
    rebuild->sources[1] = second;
    rebuild->watch = watch;
    rebuild->error = error;
    rebuild->mask = UINT64_MAX;

    enum sf_status status = SF_OK;
    for (size_t i = 0; i < SOURCES_MAX && rebuild->sources[i] != NULL; i++) {
        const struct sf_filter *source = rebuild->sources[i];
        for (unsigned tier = 0; status == SF_OK && tier < source->tiers; tier++) {
            uint64_t *count = &rebuild->counts[sf_section_bits(source, tier)];
            if (sf_expiry_backlog(source) == 0) {
                *count += sf_section_count(source, tier);
            } else {
                add_stream(rebuild, source, tier);
                status = count_streams(rebuild, count);
            }
        }
    }
    return status;
}

/* The sources' tiers, cut to at most `clamp` bits, each with its fingerprints as its limit. */
static struct sf_plan survey_tiers(const struct rebuild *rebuild, unsigned clamp)
{
    uint64_t counts[SF_WIDTHS] = {0};
    for (unsigned bits = 0; bits < SF_WIDTHS; bits++)
        counts[SF_MIN(bits, clamp)] += rebuild->counts[bits];
    return sf_plan_from_counts(counts, clamp);
}

/* The same, counting once a fingerprint that both sources have. */
static enum sf_status survey_union(struct rebuild *rebuild, unsigned clamp, struct sf_plan *plan)
{
    enum sf_status status = SF_OK;
    *plan = survey_tiers(rebuild, clamp);
    for (unsigned tier = 0; status == SF_OK && tier < plan->count; tier++) {
        start_tier(rebuild, plan, tier);
        plan->tiers[tier].limit = 0;
        status = count_streams(rebuild, &plan->tiers[tier].limit);
    }
    return status;
}

/* ---- Building ---- */

/* A set needs no second, wider fingerprint of a keyword that it finds already. */
static size_t drop_known(struct rebuild *rebuild, const struct sf_filter *filter, unsigned tier,
                         size_t n)
{
    for (unsigned narrower = 0; narrower < tier; narrower++) {
        size_t kept = 0;
        for (size_t i = 0; i < n; i++)
            if (sf_section_get_one(filter, narrower, rebuild->codes[i]) == 0)
                rebuild->codes[kept++] = rebuild->codes[i];
        n = kept;
    }
    return n;
}

static enum sf_status fill_section(struct rebuild *rebuild, struct sf_filter *filter,
                                   unsigned section, uint64_t expected)
{
    bool drops_known = rebuild->sources[1] != NULL && sf_section_is_tier(section) &&
                       sf_state_is_set(sf_section_kind(filter, section));
    enum sf_status status =
        sf_explain(rebuild->error, sf_section_expect(filter, section, expected));
    for (size_t n; status == SF_OK && (n = next_run(rebuild)) > 0;) {
        if (drops_known)
            n = drop_known(rebuild, filter, section, n);
        status = sf_section_load(filter, section, rebuild->codes, rebuild->states, n);
        if (status != SF_OK)
            return sf_explain(rebuild->error, status);
        status = sf_watch_check(rebuild->watch, rebuild->error);
    }
    return status;
}

/* `sizes` comes from survey_tiers or survey_union: each limit is the fingerprints to expect. */
static enum sf_status build(struct rebuild *rebuild, struct sf_filter **result,
                            const struct sf_filter_options *options, const struct sf_plan *sizes,
                            uint64_t capacity)
{
    const struct sf_filter *first = rebuild->sources[0];
    const struct sf_filter *last = rebuild->sources[rebuild->sources[1] != NULL];
    struct sf_plan plan = *sizes;
    if (options->error == 0)
        plan.tiers[plan.count - 1].limit = 0;
    else
        sf_plan_finish(&plan, options, capacity);

    struct sf_filter *filter;
    enum sf_status status = sf_explain(
        rebuild->error, sf_filter_make(&filter, options, &plan, SF_MAX(first->epoch, last->epoch)));
    if (status != SF_OK)
        return status;
    for (unsigned tier = 0; status == SF_OK && tier < sizes->count; tier++) {
        start_tier(rebuild, sizes, tier);
        status = fill_section(rebuild, filter, tier, sizes->tiers[tier].limit);
    }
    for (unsigned section = SF_EXCEPTIONS; status == SF_OK && section < SF_SECTIONS; section++) {
        bool joined = section <= SF_PREFIXES && last != first;
        uint64_t count =
            sf_section_count(first, section) + (joined ? sf_section_count(last, section) : 0);
        rebuild->mask = UINT64_MAX;
        add_stream(rebuild, first, section);
        if (joined)
            add_stream(rebuild, last, section);
        if (count > 0)
            status = fill_section(rebuild, filter, section, count);
    }
    if (status != SF_OK) {
        sf_filter_free(filter);
        return status;
    }
    sf_shapes_join(filter, first->shapes);
    sf_shapes_join(filter, last->shapes);
    filter->tracks_edits = first->tracks_edits;
    sf_filter_end_load(filter);
    *result = filter;
    return SF_OK;
}

/* ---- Trimming ---- */

static enum sf_status build_trimmed(struct rebuild *rebuild, struct sf_filter **result, double rate,
                                    uint64_t coming)
{
    const struct sf_filter *filter = rebuild->sources[0];
    rebuild->counts[sf_section_bits(filter, 0)] += coming;
    unsigned clamp = last_bits(filter);
    struct sf_plan sizes = survey_tiers(rebuild, clamp);
    if (sf_plan_rate(&sizes, 64) > rate)
        return SF_FAIL(
            rebuild->error, SF_INVALID,
            "the filter's error rate is %.3g already, and trimming cannot lower it to %g",
            sf_plan_rate(&sizes, 64), rate);

    while (clamp > SF_BITS_MIN && sf_plan_holds(&sizes, clamp - 1, rate))
        clamp--;
    /* Growth needs a wide tier. With none to spare, the last one keeps its width. */
    struct sf_plan cut = survey_tiers(rebuild, clamp);
    if (cut.count < SF_TIERS_MAX)
        sizes = cut;

    struct sf_filter_options options = filter->options;
    options.given &= ~(1U << SF_OPTION_BITS | 1U << SF_OPTION_CAPACITY);
    options.given |= 1U << SF_OPTION_ERROR | (unsigned)options.gradual << SF_OPTION_CAPACITY;
    options.error = rate;
    options.bits = 0;
    options.capacity = 0;
    /* A filter's options must be able to make another: this rate may need a capacity. */
    if (sf_options_check(&options, NULL) != SF_OK) {
        options.capacity = SF_MAX(sf_filter_keywords(filter) + coming, 1);
        options.given |= 1U << SF_OPTION_CAPACITY;
    }
    return build(rebuild, result, &options, &sizes, 0);
}

static enum sf_status trim_for(struct sf_filter **result, const struct sf_filter *filter,
                               double rate, uint64_t coming, const struct sf_watch *watch,
                               struct sf_error *error)
{
    *result = NULL;
    if (!(rate >= 0x1p-64 && rate < 1))
        return SF_FAIL(error, SF_INVALID, "error must be a rate between 2^-64 and 1, not %g", rate);
    struct rebuild *rebuild;
    enum sf_status status = start_rebuild(&rebuild, filter, NULL, watch, error);
    if (status == SF_OK)
        status = build_trimmed(rebuild, result, rate, coming);
    free(rebuild);
    return status;
}

enum sf_status sf_filter_trimmed(struct sf_filter **result, const struct sf_filter *filter,
                                 double rate, const struct sf_watch *watch, struct sf_error *error)
{
    return trim_for(result, filter, rate, 0, watch, error);
}

/* ---- Merging ---- */

static unsigned main_bits(const struct sf_filter *filter)
{
    return sf_section_bits(filter, sf_filter_main_tier(filter));
}

static enum sf_status merge(struct rebuild *rebuild, struct sf_filter **result)
{
    const struct sf_filter *target = rebuild->sources[0];
    const struct sf_filter *source = rebuild->sources[1];
    struct sf_filter_options options = target->options;
    struct sf_plan sizes;
    unsigned clamp = main_bits(target);
    if (sf_filter_keywords(source) > 0)
        clamp = SF_MIN(clamp, main_bits(source));
    enum sf_status status = survey_union(rebuild, clamp, &sizes);
    if (status != SF_OK)
        return status;

    if (options.error == 0) {
        if (clamp < main_bits(target)) {
            options.bits = (uint8_t)clamp;
            options.given |= 1U << SF_OPTION_BITS;
        }
        return build(rebuild, result, &options, &sizes, 0);
    }

    /* If cutting to `clamp` would break the rate or leave no tier for growth, keep wider tiers. */
    if (!sf_plan_holds(&sizes, 64, options.error) || sizes.count == SF_TIERS_MAX) {
        status = survey_union(rebuild, last_bits(target), &sizes);
        if (status != SF_OK)
            return status;
        if (sf_plan_rate(&sizes, 64) >= options.error)
            return SF_FAIL(rebuild->error, SF_INVALID,
                           "the union would have an error rate of %.3g, above the target's "
                           "error=%g: the fingerprints are too short for so many keywords",
                           sf_plan_rate(&sizes, 64), options.error);
    }
    uint64_t capacity = sf_filter_plan(target).tiers[sf_filter_main_tier(target)].limit;
    return build(rebuild, result, &options, &sizes, capacity);
}

static const char *or_none(const char *text)
{
    return text[0] != '\0' ? text : "none";
}

enum sf_status sf_filter_merged(struct sf_filter **result, const struct sf_filter *target,
                                const struct sf_filter *source, const struct sf_watch *watch,
                                struct sf_error *error)
{
    *result = NULL;
    enum sf_filter_option option = sf_filter_mismatch(target, source);
    if (option == SF_OPTION_SEED)
        return SF_FAIL(error, SF_INVALID,
                       "the filters have different seeds: to merge, both need the same seed=N");
    if (option == SF_OPTION_HASH)
        return SF_FAIL(
            error, SF_INVALID,
            "the filters differ in hash: %s and %s; fingerprints cannot be converted, so "
            "make the first anew with hash=%s and the second's seed, if it was given one, or load "
            "both from their lists",
            sf_hash_names[target->options.hash], sf_hash_names[source->options.hash],
            sf_hash_names[source->options.hash]);
    if (option != SF_OPTION_COUNT)
        return SF_FAIL(error, SF_INVALID, "the filters differ in %s: %s and %s",
                       sf_filter_option_table[option].name,
                       or_none(sf_options_format(&target->options, option).text),
                       or_none(sf_options_format(&source->options, option).text));

    struct rebuild *rebuild;
    enum sf_status status = start_rebuild(&rebuild, target, source, watch, error);
    if (status == SF_OK)
        status = merge(rebuild, result);
    free(rebuild);
    return status;
}

/* ---- In place ---- */

static enum sf_status replace_in_place(struct sf_filter *filter, struct sf_filter *result)
{
    SF_SWAP(struct sf_filter, *filter, *result);
    sf_filter_free(result);
    return SF_OK;
}

enum sf_status sf_filter_trim_ahead(struct sf_filter *filter, double rate, uint64_t coming,
                                    struct sf_error *error)
{
    struct sf_filter *result;
    enum sf_status status = trim_for(&result, filter, rate, coming, NULL, error);
    return status == SF_OK ? replace_in_place(filter, result) : status;
}

enum sf_status sf_filter_trim(struct sf_filter *filter, double rate, struct sf_error *error)
{
    return sf_filter_trim_ahead(filter, rate, 0, error);
}

enum sf_status sf_filter_merge(struct sf_filter *target, const struct sf_filter *source,
                               struct sf_error *error)
{
    struct sf_filter *result;
    enum sf_status status = sf_filter_merged(&result, target, source, NULL, error);
    return status == SF_OK ? replace_in_place(target, result) : status;
}
