#include "common/list/build/build.h"

#include "common/base/system.h"
#include "common/filter/remake/trim_merge.h"
#include "common/list/line_report.h"
#include "common/list/shown_path.h"
#include "common/match/ascii.h"
#include "common/match/kinds/address.h"
#include "common/match/pick/pick.h"

#include <inttypes.h>

struct builder {
    struct sf_build *build;
    struct sf_list_set lists;
    struct sf_filter *filter;
    struct sf_bulk bulk;
    struct sf_sighting unfindable; /* in the list that is being read */
    struct sf_span keywords[512];
};

static enum sf_status tell_progress(void *context, struct sf_error *error)
{
    const struct sf_build *build = context;
    if (build->progress == NULL)
        return SF_OK;
    return build->progress(build->listener.context, build->keywords_read, error);
}

static enum sf_status tell_loaded(void *context, size_t index, struct sf_tally tally,
                                  struct sf_error *error)
{
    struct builder *builder = context;
    struct sf_build *build = builder->build;
    enum sf_match match = builder->lists.match;
    const struct sf_picker *picker = sf_match_kinds[match]->picker;
    if (builder->unfindable.count > 0)
        sf_list_say(&build->listener, true,
                    "%s: %s (%" PRIu64 " in all) cannot be found as it is meant: under match=%s, "
                    "find tries only %s",
                    sf_path_shown(build->paths[index]).text,
                    build->list_options.format == SF_FORMAT_RAW ? SF_SECRET_ENTRY
                                                                : builder->unfindable.text.text,
                    builder->unfindable.count, sf_match_names[match],
                    picker != NULL
                        ? picker->picks
                        : "its spelling; networks, URLs and defanged names need match=address");
    build->has_unfindable |= builder->unfindable.count > 0;
    builder->unfindable.count = 0;
    if (build->loaded == NULL)
        return SF_OK;
    return build->loaded(build->listener.context, index, tally, error);
}

static enum sf_status name_list(const struct sf_list *list, enum sf_status status,
                                struct sf_error *error)
{
    if (status != SF_OK)
        sf_error_prefix(error, "%s", sf_list_facts(list).shown_path);
    return status;
}

static bool sized_by_content(const struct sf_filter_options *options)
{
    return sf_options_given(options, SF_OPTION_ERROR) &&
           !sf_options_given(options, SF_OPTION_CAPACITY);
}

enum sf_status sf_build_check_file(const struct sf_filter_options *given,
                                   const struct sf_filter_options *file, struct sf_error *error)
{
    unsigned free_to_differ =
        SF_OPTIONS_OF_LAYOUT | (sized_by_content(given) ? 1U << SF_OPTION_ERROR : 0);
    enum sf_filter_option option = sf_options_differ(given, file, given->given & ~free_to_differ);
    if (option == SF_OPTION_COUNT)
        return SF_OK;
    if (option == SF_OPTION_SEED)
        return SF_FAIL(error, SF_INVALID, "it was made with another seed; leave seed out");

    const char *name = sf_filter_option_table[option].name;
    struct sf_text own = sf_options_format(file, option);
    bool has = own.text[0] != '\0';
    return SF_FAIL(error, SF_INVALID,
                   "it was made %s %s%s%s, so it cannot serve as %s=%s; leave %s out, or build it "
                   "again from its lists",
                   has ? "with" : "without", name, has ? "=" : "", own.text, name,
                   sf_options_format(given, option).text, name);
}

/* .sepf files are taken as they are opened, since they decide the seed and the match. */
static enum sf_status merge_if_file(void *context, size_t index, struct sf_list *list,
                                    struct sf_error *error)
{
    struct builder *builder = context;
    struct sf_build *build = builder->build;
    if (!sf_list_facts(list).is_sepf)
        return SF_OK;
    struct sf_filter *file, *both = NULL;
    enum sf_status status = sf_list_read_filter(
        list, &file, &build->options, build->dry_run ? SF_SEPF_CHECK : SF_SEPF_WHOLE, error);
    if (status != SF_OK)
        return status;

    uint64_t keywords = sf_filter_keywords(file), exceptions = sf_filter_exceptions(file);
    status = sf_build_check_file(&build->options, sf_filter_options(file), error);
    if (status == SF_OK && builder->filter != NULL)
        status = sf_filter_merged(&both, builder->filter, file, &builder->lists.watch, error);
    if (status != SF_OK || both != NULL)
        sf_filter_free(file);
    if (status != SF_OK)
        return name_list(list, status, error);

    sf_filter_free(builder->filter);
    builder->filter = both != NULL ? both : file;
    sf_filter_advance(builder->filter, SF_MAX(build->now, sf_wall_clock()));
    build->from_file = true;
    build->keywords_read += keywords;
    if (build->dry_run)
        sf_list_say(&build->listener, false, "%s: a filter file", sf_list_facts(list).shown_path);
    else
        sf_list_say(&build->listener, false, "%s: a .sepf file of %" PRIu64 " keyword%s",
                    sf_list_facts(list).shown_path, keywords, sf_plural(keywords));
    return tell_loaded(builder, index, (struct sf_tally){keywords, exceptions, false}, error);
}

struct sf_filter_options sf_build_filling_options(const struct sf_filter_options *options)
{
    struct sf_filter_options filling = *options;
    if (sized_by_content(options) && options->bits == 0 &&
        sf_options_check(options, NULL) != SF_OK) {
        filling.given ^= 1U << SF_OPTION_ERROR | 1U << SF_OPTION_BITS;
        filling.error = 0;
        filling.bits = 64;
    }
    return filling;
}

static bool can_be_found(enum sf_match match, struct sf_span keyword)
{
    const struct sf_picker *picker = sf_match_kinds[match]->picker;
    if (picker != NULL)
        return picker->can_pick(keyword);
    return !sf_has_either(keyword, '/', '[') || sf_address_classify(keyword) <= SF_CLASS_WORD;
}

static enum sf_status add_keywords(void *context, const struct sf_list *list, size_t count,
                                   struct sf_error *error)
{
    struct builder *builder = context;
    builder->build->keywords_read += count;
    if (builder->build->dry_run)
        return SF_OK;
    for (size_t i = 0; builder->build->for_find && i < count; i++)
        if (!can_be_found(builder->lists.match, builder->keywords[i]))
            sf_sighting_add(&builder->unfindable, 0, builder->keywords[i]);
    const struct sf_stretch *stretch;
    enum sf_status status = SF_OK;
    for (size_t n = sf_list_stretches(list, &stretch), at = 0; status == SF_OK && n-- > 0;
         at += stretch++->count)
        status = sf_bulk_add(&builder->bulk, stretch->claim.effect == SF_BLOCKS ? SF_ADD : SF_ALLOW,
                             builder->keywords + at, stretch->count);
    return name_list(list, sf_explain(error, status), error);
}

static enum sf_status respect_former_match(const struct sf_build *build, enum sf_match *match,
                                           struct sf_error *error)
{
    const char *former = sf_match_names[build->former_match];
    if (sf_options_given(&build->options, SF_OPTION_MATCH) || *match == build->former_match)
        return SF_OK;
    bool falls_back = *match == SF_MATCH_EXACT && sf_match_kinds[build->former_match]->takes_hosts;
    if (falls_back && !build->keeps_match && !build->is_forced)
        return SF_FAIL(error, SF_INVALID,
                       "it has match=%s, but its lists now read as plain lines, which would be "
                       "found only as they are spelled; if they are sound, give match=%s or "
                       "match=exact",
                       former, former);
    if (build->keeps_match && !sf_match_serves(build->former_match, *match))
        sf_list_say(&build->listener, true,
                    "its lists want match=%s, but it keeps match=%s for the changes made at run "
                    "time; `revert` discards those and takes the new match",
                    sf_match_names[*match], former);
    if (build->keeps_match || falls_back)
        *match = build->former_match;
    return SF_OK;
}

/* Keywords that are all still gathered can be written at their final width straight away. */
static enum sf_status finish_adding(struct builder *builder, struct sf_error *error)
{
    struct sf_build *build = builder->build;
    build->is_fitted = build->is_final && sized_by_content(&build->options) && !build->from_file &&
                       sf_filter_keywords(builder->filter) == 0;
    uint64_t keywords;
    return sf_bulk_finish(&builder->bulk, build->is_fitted ? build->options.error : 0, &keywords,
                          error);
}

/* For lists with no .sepf file among them. */
static enum sf_status create_filter(struct builder *builder, struct sf_filter_options options,
                                    struct sf_error *error)
{
    const struct sf_build *build = builder->build;
    enum sf_status status = respect_former_match(build, &builder->lists.match, error);
    if (status != SF_OK)
        return status;
    options.match = builder->lists.match;
    options.given |= (unsigned)(options.match != SF_MATCH_EXACT) << SF_OPTION_MATCH;
    if (build->keeps_hash) {
        options.hash = (uint8_t)build->former_hash;
        options.given |= 1U << SF_OPTION_HASH;
    }
    return sf_filter_create(&builder->filter, &options, build->secret, error);
}

static enum sf_status open_and_fill(struct builder *builder, struct sf_error *error)
{
    const struct sf_build *build = builder->build;
    struct sf_filter_options options = sf_build_filling_options(&build->options);
    enum sf_status status = sf_options_check(&options, error);
    if (status != SF_OK)
        return status;
    status = sf_list_set_open(&builder->lists, error);
    if (status != SF_OK)
        return status;
    status = build->from_file ? SF_OK : create_filter(builder, options, error);
    if (status != SF_OK)
        return status;

    const char *doubt = sf_options_doubt(sf_filter_options(builder->filter));
    if (doubt != NULL)
        sf_list_say(&build->listener, true, "%s", doubt);
    sf_filter_advance(builder->filter, build->now);
    builder->lists.match = sf_filter_options(builder->filter)->match;
    builder->bulk = (struct sf_bulk){.filter = builder->filter, .direct = build->frugal};
    struct sf_list_sink sink = {builder->keywords, SF_COUNT(builder->keywords), add_keywords, false,
                                &builder->bulk};
    status = sf_list_set_read(&builder->lists, &sink, error);
    return status == SF_OK ? finish_adding(builder, error) : status;
}

enum sf_status sf_build_filter(struct sf_build *build, struct sf_filter **filter,
                               struct sf_error *error)
{
    struct builder builder = {.build = build,
                              .lists = {.paths = build->paths,
                                        .count = build->path_count,
                                        .allow_count = build->allow_count,
                                        .copies = build->copies,
                                        .list_options = &build->list_options,
                                        .options = &build->options,
                                        .listener = build->listener,
                                        .watch = {tell_progress, build},
                                        .spares_pipes = build->dry_run,
                                        .for_find = build->for_find,
                                        .opened = merge_if_file,
                                        .ended = tell_loaded,
                                        .context = &builder}};
    enum sf_status status = open_and_fill(&builder, error);
    sf_bulk_free(&builder.bulk);
    sf_list_set_close(&builder.lists);
    if (status != SF_OK)
        sf_filter_free(builder.filter);
    *filter = status == SF_OK ? builder.filter : NULL;
    return status;
}

enum sf_status sf_build_fit(struct sf_build *build, struct sf_filter **filter,
                            struct sf_error *error)
{
    const struct sf_filter_options *given = &build->options, *own = sf_filter_options(*filter);
    if (build->is_fitted || !sized_by_content(given) ||
        (build->from_file && given->error == own->error))
        return SF_OK;
    struct sf_filter *trimmed;
    enum sf_status status = sf_filter_trimmed(&trimmed, *filter, given->error,
                                              &(struct sf_watch){tell_progress, build}, error);
    if (status == SF_OK) {
        sf_filter_free(*filter);
        *filter = trimmed;
    }
    return status;
}
