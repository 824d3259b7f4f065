#include "common/list/build.h"

#include "common/base/alloc.h"
#include "common/base/clock.h"
#include "common/base/error.h"
#include "common/filter/bulk.h"
#include "common/filter/sepf/sepf.h"
#include "common/filter/trim_merge.h"
#include "common/list/format.h"

#include <inttypes.h>
#include <stdio.h>

enum { BATCH = 512 };

struct builder {
    const struct sf_build *build;
    struct sf_list **waiting; /* by path: lists that were looked at and cannot be opened again */
    bool *merged;             /* by path: .sepf files, which are read first */
    struct sf_filter *filter;
    bool from_file; /* the filter began as a .sepf file */
    bool input_taken;
    struct sf_bulk bulk;
    uint64_t keywords_read;
    struct sf_watch watch;
    struct sf_implied implied;
};

static enum sf_status tell_progress(void *context, struct sf_error *error)
{
    const struct builder *builder = context;
    const struct sf_build *build = builder->build;
    if (build->progress == NULL)
        return SF_OK;
    return build->progress(build->listener.context, builder->keywords_read, error);
}

static enum sf_status tell_loaded(const struct sf_build *build, size_t index, uint64_t keywords,
                                  struct sf_error *error)
{
    if (build->loaded == NULL)
        return SF_OK;
    return build->loaded(build->listener.context, index, keywords, error);
}

static enum sf_status blame(const struct sf_list *list, enum sf_status status,
                            struct sf_error *error)
{
    if (status != SF_OK)
        sf_error_prefix(error, "%s", sf_list_label(list));
    return status;
}

static void replace_filter(struct builder *builder, struct sf_filter *filter)
{
    sf_filter_free(builder->filter);
    builder->filter = filter;
}

static bool sized_by_content(const struct sf_filter_options *options)
{
    return sf_options_given(options, SF_OPTION_ERROR) &&
           !sf_options_given(options, SF_OPTION_CAPACITY);
}

/* ---- .sepf files ---- */

static enum sf_status decode(struct builder *builder, struct sf_list *list,
                             struct sf_filter **filter, struct sf_error *error)
{
    struct sf_sepf_decoder *decoder = NULL;
    enum sf_status status = sf_sepf_decoder_new(&decoder, &builder->build->options);
    if (status != SF_OK)
        return blame(list, sf_explain(error, status), error);

    struct sf_span bytes;
    while (status == SF_OK && (status = sf_list_read_bytes(list, &bytes, error)) == SF_OK &&
           bytes.len > 0)
        status = blame(list, sf_sepf_decode(decoder, bytes, error), error);
    if (status == SF_OK)
        status = blame(list, sf_sepf_finish(decoder, filter, error), error);
    sf_sepf_decoder_free(decoder);
    return status;
}

/* Fingerprints cannot be made again in another way. They can be shortened, as `error` asks. */
static enum sf_status check_options(const struct sf_filter_options *given,
                                    const struct sf_filter_options *file, struct sf_error *error)
{
    unsigned free_to_differ = 1U << SF_OPTION_LAYOUT | 1U << SF_OPTION_POLICY |
                              (sized_by_content(given) ? 1U << SF_OPTION_ERROR : 0);
    enum sf_filter_option option = sf_options_differ(given, file, given->given & ~free_to_differ);
    if (option == SF_OPTION_COUNT)
        return SF_OK;
    if (option == SF_OPTION_SEED)
        return SF_FAIL(error, SF_INVALID, "it was made with another seed; leave seed out");

    const char *name = sf_filter_option_table[option].name;
    struct sf_option_text own = sf_options_format(file, option);
    bool has = own.text[0] != '\0';
    return SF_FAIL(error, SF_INVALID,
                   "it was made %s %s%s%s, so it cannot serve as %s=%s; leave %s out, or build it "
                   "again from its lists",
                   has ? "with" : "without", name, has ? "=" : "", own.text, name,
                   sf_options_format(given, option).text, name);
}

static enum sf_status merge_file(struct builder *builder, size_t index, struct sf_list *list,
                                 struct sf_error *error)
{
    const struct sf_build *build = builder->build;
    struct sf_filter *file = NULL, *both = NULL;
    enum sf_status status = decode(builder, list, &file, error);
    if (status != SF_OK)
        return status;

    uint64_t keywords = sf_filter_keywords(file);
    status = check_options(&build->options, sf_filter_options(file), error);
    if (status == SF_OK && builder->filter != NULL)
        status = sf_recast_merged(&both, builder->filter, file, &builder->watch, error);
    if (status != SF_OK || both != NULL)
        sf_filter_free(file);
    if (status != SF_OK)
        return blame(list, status, error);

    replace_filter(builder, both != NULL ? both : file);
    sf_filter_advance(builder->filter, SF_MAX(build->now, sf_wall_clock()));
    builder->from_file = builder->merged[index] = true;
    builder->keywords_read += keywords;
    sf_list_say(&build->listener, false, "%s: a .sepf file of %" PRIu64 " keyword%s",
                sf_list_label(list), keywords, sf_plural(keywords));
    return tell_loaded(build, index, keywords, error);
}

/* ---- Lists ---- */

enum sf_status sf_build_agree(struct sf_implied *implied, const struct sf_list *list,
                              const struct sf_list_listener *listener, struct sf_error *error)
{
    enum sf_match old = implied->match, own = sf_list_match(list);
    if (own == SF_MATCH_EXACT || own == old)
        return SF_OK;
    if (old != SF_MATCH_EXACT) {
        struct sf_error clash;
        sf_error_set(&clash, "%s: its format implies match=%s, and that of %s match=%s",
                     sf_list_label(list), sf_match_names[own], implied->by.text,
                     sf_match_names[old]);
        if (!sf_match_kinds[old]->takes_hosts || !sf_match_kinds[own]->takes_hosts)
            return SF_FAIL(error, SF_INVALID, "%s; give match=, or load them as two filters",
                           clash.message);
        sf_list_say(listener, true,
                    "%s; the filter takes match=domain, which also finds subdomains",
                    clash.message);
    }
    if (old != SF_MATCH_DOMAIN) {
        implied->match = own;
        snprintf(implied->by.text, sizeof implied->by.text, "%s", sf_list_label(list));
    }
    return SF_OK;
}

static enum sf_status open_path(const struct builder *builder, size_t index, struct sf_list **list,
                                struct sf_error *error)
{
    const struct sf_build *build = builder->build;
    return sf_list_open_watched(list, build->paths[index], &build->list_options, &build->options,
                                &builder->watch, error);
}

/* No keyword can be hashed until every path has had its say on the seed and the match. */
static enum sf_status look_at(struct builder *builder, size_t index, struct sf_error *error)
{
    const struct sf_build *build = builder->build;
    bool is_input = strcmp(build->paths[index], "-") == 0;
    if (is_input && builder->input_taken)
        return SF_FAIL(error, SF_INVALID, "standard input: it can be read only once");
    builder->input_taken |= is_input;

    struct sf_list *list = NULL;
    enum sf_status status = open_path(builder, index, &list, error);
    if (status != SF_OK)
        return status;

    if (sf_list_is_sepf(list)) {
        status = merge_file(builder, index, list, error);
    } else {
        status = sf_build_agree(&builder->implied, list, &build->listener, error);
        if (is_input || sf_list_progress(list) < 0 || build->path_count == 1) {
            builder->waiting[index] = list;
            return status;
        }
    }
    sf_list_close(list);
    return status;
}

static enum sf_status add_keywords(struct builder *builder, struct sf_list *list,
                                   struct sf_error *error)
{
    struct sf_span keywords[BATCH];
    for (;;) {
        size_t count = 0;
        enum sf_status status = sf_list_read(list, keywords, BATCH, &count, error);
        if (status != SF_OK || count == 0)
            return status;
        status = sf_bulk_add(&builder->bulk, keywords, count);
        if (status != SF_OK)
            return blame(list, sf_explain(error, status), error);
        builder->keywords_read += count;
        status = tell_progress(builder, error);
        if (status != SF_OK)
            return status;
    }
}

static enum sf_status add_list(struct builder *builder, size_t index, struct sf_error *error)
{
    const struct sf_build *build = builder->build;
    struct sf_list *list = builder->waiting[index];
    builder->waiting[index] = NULL;
    enum sf_status status = list != NULL ? SF_OK : open_path(builder, index, &list, error);
    if (status != SF_OK)
        return status;

    uint64_t before = builder->keywords_read;
    sf_list_set_match(list, sf_filter_options(builder->filter)->match);
    status = add_keywords(builder, list, error);
    if (status == SF_OK) {
        sf_list_report(list, &build->listener);
        status = tell_loaded(build, index, builder->keywords_read - before, error);
    }
    sf_list_close(list);
    return status;
}

static enum sf_status add_lists(struct builder *builder, struct sf_error *error)
{
    const struct sf_build *build = builder->build;
    builder->bulk = (struct sf_bulk){.filter = builder->filter, .direct = build->frugal};
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < build->path_count; i++)
        if (!builder->merged[i])
            status = add_list(builder, i, error);
    if (status == SF_OK)
        status = sf_explain(error, sf_bulk_settle(&builder->bulk));
    sf_bulk_free(&builder->bulk);
    return status;
}

/* ---- The whole ---- */

/* A rate too low for the default capacity may still be had for a list: fill at 64 bits and trim. */
static struct sf_filter_options options_for_filling(const struct sf_filter_options *given)
{
    struct sf_filter_options options = *given;
    if (sized_by_content(given) && given->bits == 0 && sf_options_check(given, NULL) != SF_OK) {
        options.error = 0;
        options.given &= ~(1U << SF_OPTION_ERROR);
    }
    return options;
}

enum sf_status sf_build_check_options(const struct sf_filter_options *options,
                                      struct sf_error *error)
{
    struct sf_filter_options filling = options_for_filling(options);
    return sf_options_check(&filling, error);
}

static enum sf_status create_filter(struct builder *builder, struct sf_error *error)
{
    struct sf_filter_options options = options_for_filling(&builder->build->options);
    if (builder->implied.match != SF_MATCH_EXACT) {
        options.match = builder->implied.match;
        options.given |= 1U << SF_OPTION_MATCH;
    }
    enum sf_status status =
        sf_filter_create(&builder->filter, &options, builder->build->secret, error);
    if (status == SF_OK)
        sf_filter_advance(builder->filter, builder->build->now);
    return status;
}

static enum sf_status trim(struct builder *builder, struct sf_error *error)
{
    const struct sf_filter_options *given = &builder->build->options;
    const struct sf_filter_options *own = sf_filter_options(builder->filter);
    bool as_asked = builder->from_file &&
                    sf_options_differ(given, own, 1U << SF_OPTION_ERROR) == SF_OPTION_COUNT;
    if (!sized_by_content(given) || as_asked)
        return SF_OK;
    struct sf_filter *trimmed = NULL;
    enum sf_status status =
        sf_recast_trimmed(&trimmed, builder->filter, given->error, &builder->watch, error);
    if (status == SF_OK)
        replace_filter(builder, trimmed);
    return status;
}

static enum sf_status run(struct builder *builder, struct sf_error *error)
{
    const struct sf_build *build = builder->build;
    enum sf_status status = sf_build_check_options(&build->options, error);
    for (size_t i = 0; status == SF_OK && i < build->path_count; i++)
        status = look_at(builder, i, error);
    if (status == SF_OK && builder->filter == NULL)
        status = create_filter(builder, error);
    if (status == SF_OK)
        status = add_lists(builder, error);
    if (status == SF_OK && build->amend != NULL)
        status = build->amend(build->listener.context, builder->filter, error);
    return status == SF_OK ? trim(builder, error) : status;
}

enum sf_status sf_build_filter(const struct sf_build *build, struct sf_filter **filter,
                               struct sf_error *error)
{
    struct builder builder = {.build = build, .watch = {tell_progress, &builder}};
    builder.waiting = sf_calloc(build->path_count + 1, sizeof(struct sf_list *));
    builder.merged = sf_calloc(build->path_count + 1, sizeof(bool));
    enum sf_status status = builder.waiting != NULL && builder.merged != NULL
                                ? run(&builder, error)
                                : sf_explain(error, SF_NO_MEMORY);

    for (size_t i = 0; builder.waiting != NULL && i < build->path_count; i++)
        sf_list_close(builder.waiting[i]);
    free(builder.waiting);
    free(builder.merged);
    if (status != SF_OK)
        replace_filter(&builder, NULL);
    *filter = builder.filter;
    return status;
}
