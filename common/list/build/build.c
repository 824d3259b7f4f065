/* Compiling lists, joining them, and the steps in a row. */
#include "common/list/build/build.h"

#include "common/base/alloc.h"
#include "common/filter/bulk.h"
#include "common/filter/layers.h"
#include "common/filter/remake/trim_merge.h"
#include "common/list/line_report.h"
#include "common/list/shown_path.h"
#include "common/match/ascii.h"
#include "common/match/kinds/address.h"
#include "common/match/pick/pick.h"

#include <inttypes.h>

/* An empty filter for the lists to fill. If it is `whole`, it keeps all 64 bits. */
static enum sf_status create_filter(const struct sf_build *build, bool whole,
                                    struct sf_filter **filter, struct sf_error *error)
{
    struct sf_filter_options options = sf_build_filling_options(&build->settled);
    if (build->purpose == SF_FOR_BASE)
        options = sf_base_options(&options);
    if (whole)
        sf_options_drop_width(&options);
    enum sf_status status = sf_filter_create(filter, &options, options.seed, error);
    if (status != SF_OK)
        return status;
    sf_filter_advance(*filter, build->now);
    if (build->settled.counted)
        sf_filter_count_repeats(*filter);
    return SF_OK;
}

/* ---- Compiling ---- */

struct compilation {
    struct sf_build *build;
    struct sf_stamp stamp;
    struct sf_bulk bulk;
    struct sf_sighting unfindable;
    struct sf_span keywords[512];
};

static bool can_be_found(enum sf_match match, struct sf_span keyword)
{
    const struct sf_picker *picker = sf_match_kinds[match]->picker;
    if (picker != NULL)
        return sf_is_root(keyword) || picker->can_pick(keyword);
    return !sf_has_either(keyword, '/', '[') || sf_address_classify(keyword) <= SF_CLASS_WORD;
}

static void warn_of_unfindable(const struct compilation *compilation,
                               const struct sf_source *source)
{
    struct sf_build *build = compilation->build;
    enum sf_match match = build->settled.match;
    const struct sf_picker *picker = sf_match_kinds[match]->picker;
    if (compilation->unfindable.count == 0)
        return;
    build->has_unfindable = true;
    sf_list_say(&build->listener, true,
                "%s: %s (%" PRIu64 " in all) cannot be found as it is meant: under match=%s, find "
                "tries only %s",
                sf_path_shown(source->spec->path).text,
                source->spec->options.format == SF_FORMAT_RAW ? SF_SECRET_ENTRY
                                                              : compilation->unfindable.text.text,
                compilation->unfindable.count, sf_match_names[match],
                picker != NULL
                    ? picker->picks
                    : "its spelling; networks, URLs and defanged names need match=address");
}

static enum sf_status add_keywords(void *context, const struct sf_source *source, size_t count,
                                   struct sf_error *error)
{
    struct compilation *compilation = context;
    const struct sf_build *build = compilation->build;
    const struct sf_span *keywords = compilation->keywords;
    for (size_t i = 0; build->purpose == SF_FOR_FIND && i < count; i++)
        if (!can_be_found(build->settled.match, keywords[i]))
            sf_sighting_add(&compilation->unfindable, 0, keywords[i]);

    const struct sf_stretch *stretches;
    size_t total = build->dry_run ? 0 : sf_list_stretches(source->list, &stretches);
    for (size_t i = 0; i < total; keywords += stretches[i++].count) {
        struct sf_claim claim =
            sf_claim_for(stretches[i].claim, &compilation->stamp, build->settled.match);
        enum sf_status status =
            sf_bulk_add(&compilation->bulk, &claim, keywords, stretches[i].count);
        if (status != SF_OK)
            return SF_FAIL(error, status, "%s: %s", sf_path_shown(source->spec->path).text,
                           sf_status_text(status));
    }
    return SF_OK;
}

enum sf_status sf_source_compile(struct sf_build *build, struct sf_source *source, bool alone,
                                 struct sf_error *error)
{
    if (source->is_sepf)
        return SF_OK;
    struct compilation compilation = {.build = build};
    source->is_stamped = alone || build->purpose != SF_FOR_BASE;
    if (source->is_stamped)
        compilation.stamp = sf_source_stamp(build, source);
    sf_filter_free(source->filter);
    enum sf_status status = create_filter(build, !alone, &source->filter, error);
    if (status != SF_OK)
        return status;

    compilation.bulk = (struct sf_bulk){.filter = source->filter, .direct = build->frugal};
    struct sf_list_sink sink = {compilation.keywords, SF_COUNT(compilation.keywords), add_keywords,
                                &compilation, false};
    status = sf_source_read(build, source, &sink, error);
    /* Keywords that are all still gathered can be written at their final width straight away. */
    bool fits = alone && sf_is_sized_by_content(&build->options) && !build->dry_run;
    if (status == SF_OK)
        status = sf_bulk_finish(&compilation.bulk, fits ? build->options.error : 0, &(uint64_t){0},
                                sf_build_watch(build), error);
    sf_bulk_free(&compilation.bulk);
    if (status == SF_OK)
        warn_of_unfindable(&compilation, source);
    source->is_final = alone;
    return status;
}

/* ---- Joining ---- */

static bool has_options_of_its_own(const struct sf_list_spec *spec)
{
    return spec->options.label[0] != '\0' || spec->options.important || spec->reply[0] != '\0';
}

/* A .sepf file that is only copied stays as it is. So does one whose values are taken. */
static enum sf_status needs_stamp(const struct sf_build *build, const struct sf_source *source,
                                  bool *needs, struct sf_error *error)
{
    bool cannot =
        build->purpose != SF_FOR_BASE && (build->settled.counted || build->settled.ttl > 0);
    *needs =
        !source->is_stamped && !cannot &&
        (build->purpose != SF_FOR_FILE || build->count > 1 || has_options_of_its_own(source->spec));
    if (source->is_stamped || !cannot || !has_options_of_its_own(source->spec))
        return SF_OK;
    return SF_FAIL(error, SF_INVALID,
                   "%s: label, important and reply cannot be given to a .sepf file that is counted "
                   "or has a ttl; give them to its lists",
                   sf_path_shown(source->spec->path).text);
}

static bool has_sepf_file(const struct sf_build *build)
{
    for (size_t i = 0; i < build->count; i++)
        if (build->sources[i].is_sepf && !build->sources[i].is_left_out)
            return true;
    return false;
}

/* Takes the only list's filter as it is, if that will do. */
static enum sf_status take_whole(const struct sf_build *build, struct sf_source *source,
                                 const struct sf_stamp *stamp, struct sf_filter **filter)
{
    const struct sf_filter_options *own = sf_filter_options(source->filter);
    bool will_do =
        source->is_final || (own->match == build->settled.match &&
                             (source->is_sepf || sf_is_sized_by_content(&build->options) ||
                              (build->settled.given & SF_OPTIONS_OF_WIDTH) == 0));
    enum sf_status status =
        will_do && stamp != NULL ? sf_filter_stamp(source->filter, stamp, &will_do) : SF_OK;
    if (status == SF_OK && will_do)
        SF_SWAP(struct sf_filter *, *filter, source->filter);
    return status;
}

static enum sf_status unite_sources(struct sf_build *build, struct sf_part *parts,
                                    struct sf_stamp *stamps, struct sf_filter **filter,
                                    struct sf_error *error)
{
    size_t n = 0;
    struct sf_source *last = NULL;
    for (struct sf_source *source = build->sources; source < build->sources + build->count;
         source++) {
        bool needs;
        if (source->is_left_out)
            continue;
        if (needs_stamp(build, source, &needs, error) != SF_OK)
            return SF_INVALID;
        stamps[n] = sf_source_stamp(build, last = source);
        parts[n] = (struct sf_part){source->filter, needs ? &stamps[n] : NULL};
        n++;
    }
    enum sf_status status =
        n == 1 ? sf_explain(error, take_whole(build, last, parts->stamp, filter)) : SF_OK;
    if (status != SF_OK || *filter != NULL)
        return status;

    struct sf_filter *model;
    status = create_filter(build, sf_is_sized_by_content(&build->options) && !has_sepf_file(build),
                           &model, error);
    if (status == SF_OK)
        status = sf_filter_union(filter, model, parts, n, sf_build_watch(build), error);
    sf_filter_free(model);
    return status;
}

static enum sf_status fit(const struct sf_build *build, struct sf_filter **filter,
                          struct sf_error *error)
{
    if (!sf_is_sized_by_content(&build->options) || build->dry_run || build->sources->is_final ||
        (has_sepf_file(build) && build->options.error == sf_filter_options(*filter)->error))
        return SF_OK;
    struct sf_filter *trimmed;
    enum sf_status status =
        sf_filter_trimmed(&trimmed, *filter, build->options.error, sf_build_watch(build), error);
    sf_filter_free(*filter);
    *filter = trimmed;
    return status;
}

enum sf_status sf_build_join(struct sf_build *build, struct sf_filter **filter,
                             struct sf_error *error)
{
    struct sf_part *parts = sf_calloc(build->count + 1, sizeof *parts);
    struct sf_stamp *stamps = sf_calloc(build->count + 1, sizeof *stamps);
    *filter = NULL;
    enum sf_status status = parts != NULL && stamps != NULL
                                ? unite_sources(build, parts, stamps, filter, error)
                                : sf_explain(error, SF_NO_MEMORY);
    free(parts);
    free(stamps);
    for (size_t i = 0; i < build->count; i++) {
        sf_filter_free(build->sources[i].filter);
        build->sources[i].filter = NULL;
    }
    if (status == SF_OK && (status = fit(build, filter, error)) == SF_OK) {
        const char *doubt = sf_options_doubt(sf_filter_options(*filter));
        if (doubt != NULL)
            sf_list_say(&build->listener, true, "%s", doubt);
    }
    return status;
}

/* ---- The steps in a row ---- */

enum sf_status sf_build_download(struct sf_build *build, struct sf_error *error)
{
    struct sf_fetch *fetches = sf_calloc(build->count + 1, sizeof *fetches);
    if (fetches == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    size_t n = 0;
    for (size_t i = 0; i < build->count; i++) {
        const struct sf_list_spec *spec = build->sources[i].spec;
        if (sf_is_url(sf_span_of(spec->path)))
            fetches[n++] = (struct sf_fetch){.url = spec->path, .options = &spec->options.fetch};
    }
    enum sf_status status = n > 0 ? sf_fetch_all(fetches, n, sf_build_watch(build), error) : SF_OK;
    bool has_outcomes = status == SF_OK;
    for (size_t i = 0, next = 0; has_outcomes && next < n; i++) {
        const struct sf_fetch *fetch = &fetches[next];
        if (fetch->url != build->sources[i].spec->path)
            continue;
        next++;
        build->sources[i].download = fetch->download;
        if (status == SF_OK && fetch->status != SF_OK)
            status = SF_FAIL(error, fetch->status, "%s: %s", sf_path_shown(fetch->url).text,
                             fetch->error.message);
    }
    free(fetches);
    return status;
}

enum sf_status sf_build_open(struct sf_build *build, bool only_opens, struct sf_error *error)
{
    size_t inputs = 0;
    for (size_t i = 0; i < build->count; i++)
        inputs += strcmp(build->sources[i].spec->path, "-") == 0;
    if (inputs > 1)
        return SF_FAIL(error, SF_INVALID, SF_INPUT_TWICE);
    struct sf_filter_options filling = sf_build_filling_options(&build->options);
    enum sf_status status = sf_options_check(&filling, error);
    if (status == SF_OK)
        status = sf_build_download(build, error);
    for (size_t i = 0; status == SF_OK && i < build->count; i++)
        status = sf_source_survey(build, &build->sources[i], only_opens, error);
    return status == SF_OK ? sf_build_settle(build, error) : status;
}

enum sf_status sf_build_filter(struct sf_build *build, struct sf_filter **filter,
                               struct sf_error *error)
{
    *filter = NULL;
    enum sf_status status = sf_build_open(build, false, error);
    for (size_t i = 0; status == SF_OK && i < build->count; i++)
        if (!build->sources[i].is_left_out)
            status = sf_source_compile(build, &build->sources[i], build->count == 1, error);
    return status == SF_OK ? sf_build_join(build, filter, error) : status;
}
