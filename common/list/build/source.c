/* One list: its survey, its stamp, and reading it. */
#include "common/base/file.h"
#include "common/base/system.h"
#include "common/list/build/build.h"
#include "common/list/line_report.h"
#include "common/list/shown_path.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

struct sf_source sf_source_of(const struct sf_list_spec *spec)
{
    const char *label = spec->options.label;
    return (struct sf_source){.spec = spec,
                              .download.fd = -1,
                              .identity = XXH3_64bits(spec->path, strlen(spec->path)) | 1,
                              .label = label[0] != '\0' ? sf_sprintf("%s", label)
                                                        : sf_list_default_label(spec->path)};
}

static void close_list(struct sf_source *source)
{
    sf_list_close(source->list);
    source->list = NULL;
}

void sf_source_close(struct sf_source *source)
{
    close_list(source);
    sf_filter_free(source->filter);
    source->filter = NULL;
    if (source->download.fd >= 0)
        sf_fs.close(source->download.fd);
    source->download.fd = -1;
}

static enum sf_status open_list(struct sf_build *build, struct sf_source *source,
                                struct sf_error *error)
{
    const struct sf_list_spec *spec = source->spec;
    if (source->download.fd >= 0 && lseek(source->download.fd, 0, SEEK_SET) != 0)
        return SF_FAIL_ERRNO(error, "%s: cannot read the download", sf_path_shown(spec->path).text);
    struct sf_filter_options given = build->options;
    if (spec->has_match) {
        given.match = spec->match;
        given.given |= 1U << SF_OPTION_MATCH;
    }
    return sf_list_open(&source->list, spec->path, source->download.fd, &spec->options, &given,
                        sf_build_watch(build), error);
}

/* ---- The survey ---- */

/* A file that is built must not depend on where its lists lay. Elsewhere, a list that is loaded
 * again is the same list, whatever it now holds. */
static uint64_t identity_of(const struct sf_build *build, const struct sf_source *source)
{
    uint64_t identity = source->identity;
    char path[PATH_MAX];
    if (build->purpose == SF_FOR_FILE)
        identity = XXH3_64bits_withSeed(source->label.text, strlen(source->label.text),
                                        sf_list_facts(source->list).digest +
                                            (uint64_t)(source - build->sources));
    else if (build->purpose != SF_FOR_BASE && source->is_pipe)
        (void)sf_random(&identity);
    else if (build->purpose != SF_FOR_BASE && realpath(source->spec->path, path) != NULL)
        identity = XXH3_64bits(path, strlen(path));
    return identity | 1;
}

static enum sf_status read_file(struct sf_build *build, struct sf_source *source,
                                struct sf_error *error)
{
    const char *shown = sf_list_facts(source->list).shown_path;
    enum sf_status status =
        sf_list_read_filter(source->list, &source->filter, &build->options,
                            build->dry_run ? SF_SEPF_CHECK : SF_SEPF_WHOLE, error);
    if (status != SF_OK)
        return status;
    const struct sf_filter_options *options = sf_filter_options(source->filter);
    if ((status = sf_build_check_file(&build->options, options, error)) != SF_OK) {
        sf_error_prefix(error, "%s", shown);
        return status;
    }
    sf_filter_advance(source->filter, SF_MAX(build->now, sf_wall_clock()));
    source->needs = (struct sf_needs){options->match, options->match, options->match};
    source->tally = (struct sf_tally){sf_filter_keywords(source->filter),
                                      sf_filter_exceptions(source->filter), false};
    build->keywords_read += source->tally.entries;
    if (build->dry_run)
        sf_list_say(&build->listener, false, "%s: a filter file", shown);
    else
        sf_list_say(&build->listener, false, "%s: a .sepf file of %" PRIu64 " keyword%s", shown,
                    source->tally.entries, sf_plural(source->tally.entries));
    return SF_OK;
}

enum sf_status sf_source_survey(struct sf_build *build, struct sf_source *source, bool only_opens,
                                struct sf_error *error)
{
    const char *path = source->spec->path;
    bool is_input = strcmp(path, "-") == 0;
    struct stat file;
    if (build->dry_run && (is_input || (stat(path, &file) == 0 && S_ISFIFO(file.st_mode)))) {
        sf_list_say(&build->listener, false, "%s: a pipe, not read", path);
        source->is_left_out = true;
        return SF_OK;
    }
    enum sf_status status = open_list(build, source, error);
    if (status != SF_OK)
        return status;
    struct sf_list_facts facts = sf_list_facts(source->list);
    source->needs = (struct sf_needs){facts.implied, facts.beside, facts.to_find};
    source->is_sepf = facts.is_sepf;
    source->is_pipe = is_input || sf_list_progress(source->list) < 0;
    source->has_rules = facts.has_rules;
    source->addresses = facts.addresses;
    source->identity = identity_of(build, source);
    if (source->is_sepf && only_opens)
        return SF_OK;
    if (source->is_sepf)
        status = read_file(build, source, error);
    /* An open list holds a descriptor and most of a megabyte. */
    if (source->is_sepf || (build->count > 1 && !source->is_pipe))
        close_list(source);
    return status;
}

/* ---- The stamp ---- */

struct sf_stamp sf_source_stamp(const struct sf_build *build, const struct sf_source *source)
{
    const struct sf_list_spec *spec = source->spec;
    struct sf_stamp stamp = {.list = source->identity,
                             .place = (uint32_t)(source - build->sources) + 1,
                             .important = spec->options.important,
                             .is_allowlist = spec->options.allows,
                             .label_is_default = spec->options.label[0] == '\0',
                             .label = sf_span_of(source->label.text),
                             .reply = sf_span_of(spec->reply)};
    if (source->model != NULL) {
        stamp.important = source->model->important;
        stamp.label = source->model->label;
        stamp.label_is_default = true;
        stamp.reply = source->model->reply;
    }
    if (build->purpose == SF_FOR_BASE)
        return stamp;
    /* The values of such a filter are taken, so a claim would cost each entry a whole hash. */
    if (stamp.label_is_default &&
        (build->drops_default_labels || build->settled.counted || build->settled.ttl > 0))
        stamp.label.len = 0;
    bool says_nothing = stamp.label.len + stamp.reply.len == 0 && !stamp.important &&
                        !stamp.is_allowlist && !source->has_rules && !source->is_sepf;
    return says_nothing ? (struct sf_stamp){0} : stamp;
}

/* ---- Reading ---- */

enum sf_status sf_source_read(struct sf_build *build, struct sf_source *source,
                              const struct sf_list_sink *sink, struct sf_error *error)
{
    enum sf_status status = source->list == NULL ? open_list(build, source, error) : SF_OK;
    if (status != SF_OK)
        return status;
    struct sf_list_reading reading = sf_source_reading(build, source);
    sf_list_use_match(source->list, reading.match, reading.plain);
    for (size_t count = 1; status == SF_OK && count > 0;) {
        status = sf_list_read(source->list, sink->keywords, sink->capacity, &count, error);
        build->keywords_read += count;
        /* At the end too: Ctrl-C also ends the writer of a pipe, perhaps in mid-line. */
        if (status == SF_OK)
            status = sf_watch_check(sf_build_watch(build), error);
        if (status == SF_OK && count > 0)
            status = sink->take(sink->context, source, count, error);
    }
    if (status == SF_OK && !sink->is_quiet)
        sf_list_report(source->list, &build->listener);
    source->tally = sf_list_facts(source->list).tally;
    source->ends_open = sf_list_facts(source->list).ends_open;
    source->tally.seems_cut = source->download.is_unframed && source->ends_open;
    close_list(source);
    return status;
}
