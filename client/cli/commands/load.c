/* load: the keywords of lists, or a .sepf file, into a filter. parse prints them in its place.
 *
 * Lists take one route: begin, send the keywords, finish, and commit. Only the filter that takes
 * the keywords differs; see enum place. A .sepf file is simply uploaded. */
#include "client/cli/commands/commands.h"
#include "client/cli/target/claims.h"
#include "client/cli/target/transfer.h"
#include "common/list/shown_path.h"

#include <inttypes.h>
#include <sys/stat.h>

enum place {
    IN_PLACE, /* the target itself, where others see each keyword as it comes */
    STAGED,   /* a replacement in the server, which only this connection sees until the commit */
    LOCAL     /* a filter in this process, which the commit uploads */
};

struct load {
    struct sf_cli *cli;
    struct sf_build *lists;
    struct sf_filter_options options; /* with the match, once the lists have settled that */
    struct sf_filter_options held;    /* the target's, when the lists were settled */
    struct sf_target *target, local;
    enum place place;
    struct sf_target *into; /* one of those two */
    struct sf_claim_groups groups;
    struct sf_span keywords[SF_BATCH];
};

/* ---- Reading the lists ---- */

static struct load *start(struct sf_cli *cli)
{
    static struct load load;
    load.cli = cli;
    load.lists = &cli->build;
    load.target = &cli->target;
    load.local.kind = &sf_target_file;
    return &load;
}

/* Hosts and digests in an exact filter match in one case only, and a given match narrows rules. */
static void warn_if_overruled(const struct load *load, const struct sf_source *source)
{
    const struct sf_target *target = load->target;
    enum sf_match implied = source->needs.implied, held = load->lists->settled.match;
    if (load->lists->held != NULL && !sf_match_serves(held, implied) && !source->spec->has_match &&
        !source->spec->options.allows)
        sf_console_say("warning: %s: its format implies match=%s, but %s keeps its match=%s%s",
                       sf_path_shown(source->spec->path).text, sf_match_names[implied],
                       sf_quote(sf_span_of(target->name)).text, sf_match_names[held],
                       target->kind->transfer != NULL ? " (--replace with --match changes that)"
                                                      : "");
}

static enum sf_status open_lists(struct load *load, struct sf_error *error)
{
    struct sf_build *lists = load->lists;
    enum sf_status status = sf_build_open(lists, true, error);
    for (size_t i = 0; status == SF_OK && i < lists->count; i++) {
        const struct sf_source *source = &lists->sources[i];
        if (source->is_sepf && lists->count > 1)
            return SF_FAIL(error, SF_INVALID,
                           "%s is a .sepf file: load it alone, or combine it with others by build",
                           sf_path_shown(source->spec->path).text);
        warn_if_overruled(load, source);
    }
    return status;
}

static enum sf_status judge_list(const struct load *load, const struct sf_source *source,
                                 struct sf_error *error)
{
    const struct sf_cli *cli = load->cli;
    const char *refusal = load->lists->count > 1 ? " (if that is meant, leave it out)"
                          : cli->replace         ? " (clear empties a filter)"
                                                 : " (an empty list repairs nothing)";
    return sf_cli_judge_list(source, cli->replace || cli->repair ? refusal : NULL,
                             cli->replace && load->target->exists, error);
}

/* A quiet reading is a rehearsal, which leaves the pipes alone. */
static enum sf_status read_lists(struct load *load, struct sf_list_sink sink,
                                 struct sf_error *error)
{
    sink.keywords = load->keywords;
    sink.capacity = SF_COUNT(load->keywords);
    sink.context = load;
    load->lists->keywords_read = 0;
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < load->lists->count; i++) {
        struct sf_source *source = &load->lists->sources[i];
        if (!(sink.is_quiet && source->is_pipe))
            status = sf_source_read(load->lists, source, &sink, error);
        if (status == SF_OK && !sink.is_quiet)
            status = judge_list(load, source, error);
    }
    return status;
}

static uint64_t count_entries(const struct sf_build *lists)
{
    uint64_t entries = 0;
    for (size_t i = 0; i < lists->count; i++)
        entries += lists->sources[i].tally.entries;
    return entries;
}

static enum sf_status blame(const struct sf_list_spec *spec, enum sf_status status,
                            struct sf_error *error)
{
    if (status != SF_OK)
        sf_error_prefix(error, "%s", sf_path_shown(spec->path).text);
    return status;
}

/* Can the target hold what the list says of the keywords that were last read? */
static enum sf_status check_claims(const struct load *load, const struct sf_source *source,
                                   struct sf_error *error)
{
    const struct sf_target_kind *kind = load->target->kind;
    const struct sf_stretch *stretch;
    const struct sf_span *keywords = load->keywords;
    size_t n = kind->check_claim != NULL ? sf_list_stretches(source->list, &stretch) : 0;
    enum sf_status status = SF_OK;
    for (; status == SF_OK && n-- > 0; keywords += stretch++->count)
        status = kind->check_claim(&stretch->claim, load->options.match, keywords, stretch->count,
                                   error);
    return blame(source->spec, status, error);
}

static enum sf_status check_keywords(void *context, const struct sf_source *source, size_t count,
                                     struct sf_error *error)
{
    (void)count;
    const struct load *load = context;
    sf_console_progress(load->lists->keywords_read, "keywords checked",
                        sf_list_progress(source->list));
    return check_claims(load, source, error);
}

static enum sf_status send_keywords(void *context, const struct sf_source *source, size_t count,
                                    struct sf_error *error)
{
    (void)count;
    struct load *load = context;
    struct sf_stamp stamp = sf_source_stamp(load->lists, source);
    enum sf_status status = check_claims(load, source, error);
    if (status == SF_OK)
        status = sf_target_send_claims(load->into, source->list, &stamp, load->options.match,
                                       load->keywords, &load->groups, error);
    sf_console_progress(load->lists->keywords_read, "keywords", sf_list_progress(source->list));
    return status;
}

/* ---- The route ---- */

/* A bulk load here and one upload are far quicker than adds. But they take this process memory, and
 * the daemon a snapshot, so only lists of some size go that way; and only files, since a pipe's
 * keywords should arrive as they come. A ttl must run by the daemon's clock. */
static bool is_worth_building(const struct load *load)
{
    enum { LEAST_BYTES = 1 << 20, MOST_BYTES = 256 << 20 };
    off_t bytes = 0;
    for (size_t i = 0; i < load->lists->count; i++) {
        const struct sf_source *source = &load->lists->sources[i];
        struct stat file;
        if (source->is_pipe || stat(source->spec->path, &file) != 0 || !S_ISREG(file.st_mode))
            return false;
        bytes += SF_MIN(file.st_size, MOST_BYTES + 1);
    }
    return bytes >= LEAST_BYTES && bytes <= MOST_BYTES && load->options.ttl == 0;
}

/* Does it make a filter, and not add to one? */
static bool starts_empty(const struct load *load)
{
    return load->cli->replace || !load->target->exists;
}

/* A new filter with `error` and no `capacity` is trimmed to what it was given. So is one
 * that --repair finds missing altogether, which gets what its first load got. */
static bool is_fitted(const struct load *load)
{
    const struct sf_filter_options *options = &load->options;
    return options->error > 0 && options->capacity == 0 && !options->gradual &&
           options->bits == 0 && starts_empty(load);
}

static enum sf_status begin_in_place(struct load *load, const struct sf_filter_options *options,
                                     struct sf_error *error)
{
    struct sf_target *target = load->target;
    enum sf_status status =
        target->kind->check_whole != NULL ? target->kind->check_whole(target, error) : SF_OK;
    if (status != SF_OK)
        return status;
    /* A list can be refused at its last line, and adds cannot be taken back. So whatever can be
     * read twice is read once before anything is sent. */
    status =
        read_lists(load, (struct sf_list_sink){.take = check_keywords, .is_quiet = true}, error);
    return status == SF_OK ? target->kind->provide(target, options, error) : status;
}

static enum sf_status begin(struct load *load, struct sf_error *error)
{
    struct sf_filter_options options =
        is_fitted(load) ? sf_build_filling_options(&load->options) : load->options;
    load->into = load->place == LOCAL ? &load->local : load->target;
    const struct sf_filter_options *held = starts_empty(load) ? &options : &load->target->options;
    load->lists->drops_default_labels = load->cli->partitions > 0 || held->counted || held->ttl > 0;
    if (load->place == IN_PLACE)
        return begin_in_place(load, &options, error);
    if (load->place == STAGED)
        return sf_link_call_with_options(load->target->link, "stage", load->target->name, &options,
                                         error);
    struct sf_filter *filter = NULL;
    enum sf_status status = sf_create_replacement(load->target, options, &filter, error);
    if (status == SF_OK)
        sf_target_adopt(&load->local, filter);
    return status;
}

static enum sf_status send_and_finish(struct load *load, struct sf_error *error)
{
    struct sf_target *into = load->into;
    enum sf_status status = read_lists(load, (struct sf_list_sink){.take = send_keywords}, error);
    /* Drain after a failure too, so that the totals count all that the server took. */
    enum sf_status drained =
        into->kind->drain != NULL ? into->kind->drain(into, status == SF_OK ? error : NULL) : SF_OK;
    if (status != SF_OK || (status = drained) != SF_OK)
        return status;

    if (load->place == IN_PLACE)
        status = into->kind->end_adds(into, error);
    else
        status =
            sf_cli_check_size(load->cli, count_entries(load->lists), load->target->keywords, error);
    if (status != SF_OK)
        return status;
    bool trims = is_fitted(load) && load->lists->keywords_read > 0;
    return into->kind->finish_load(into, trims ? load->options.error : 0, error);
}

/* Whoever interrupts a load wants to know how far it came. */
static enum sf_status say_none_added(enum sf_status status, struct sf_error *error)
{
    if (sf_console_check(error) != SF_OK)
        sf_error_append(error, "; 0 keywords were added");
    return status;
}

/* All but the commit. The message of a failure says what has become of the target. */
static enum sf_status fill(struct load *load, struct sf_error *error)
{
    enum sf_status status = begin(load, error);
    bool has_begun = status == SF_OK;
    if (has_begun && (status = send_and_finish(load, error)) == SF_OK)
        return SF_OK;
    if (load->cli->replace)
        return sf_say_unchanged(load->target, status, error);
    if (!has_begun || load->place != IN_PLACE)
        return say_none_added(status, error);
    sf_target_tell_progress(load->target, SF_ADD, error);
    return status;
}

static enum sf_status load_lists(struct load *load, struct sf_error *error)
{
    struct sf_target *target = load->target;
    bool replaces = load->cli->replace, can_stage = target->kind->can_stage;
    /* The usual place is the one that needs least of this process. */
    enum place usual = !replaces ? IN_PLACE : can_stage ? STAGED : LOCAL;
    bool takes_shortcut = can_stage && starts_empty(load) && is_worth_building(load);
    for (load->place = takes_shortcut ? LOCAL : usual;; load->place = usual) {
        enum sf_status status = fill(load, error);
        /* The shortcut ends with nothing changed if memory is short here, or if someone else has
         * made the filter meanwhile. */
        bool is_dead_end = status == SF_NO_MEMORY;
        if (status == SF_OK && load->place != IN_PLACE) {
            status = sf_upload(target, NULL, load->local.filter,
                               replaces ? SF_UPLOAD_REPLACE : SF_UPLOAD_NEW, error);
            is_dead_end = status == SF_EXISTS;
            load->lists->listener = (struct sf_list_listener){0}; /* they have been reported on */
        }
        if (load->place == usual || !is_dead_end)
            return status;
        sf_target_close(&load->local);
        sf_target_close(target);
        if ((status = target->kind->open(target, error)) != SF_OK)
            return status;
    }
}

/* ---- The commands ---- */

static enum sf_status load_sepf(struct load *load, struct sf_error *error)
{
    struct sf_cli *cli = load->cli;
    bool can_upload = load->target->kind->transfer != NULL;
    const struct sf_source *file = load->lists->sources;
    const struct sf_list_spec *spec = file->spec;
    if (cli->options.given != 0 || spec->has_match || !can_upload)
        return SF_FAIL(error, SF_INVALID, "%s is a .sepf file, which %s",
                       sf_path_shown(spec->path).text,
                       can_upload ? "brings its own filter options" : "cannot be split into parts");
    if (spec->options.label[0] != '\0' || spec->options.important || spec->reply[0] != '\0')
        return SF_FAIL(error, SF_INVALID,
                       "%s is a .sepf file, which is sent as it is: label, important and reply go "
                       "with build",
                       sf_path_shown(spec->path).text);
    enum sf_status status =
        sf_upload(load->target, file->list, NULL,
                  starts_empty(load) ? SF_UPLOAD_REPLACE : SF_UPLOAD_MERGE, error);
    if (status == SF_OK)
        sf_buffer_text(&cli->out, cli->json ? "{}\n" : "OK\n");
    return status;
}

/* The daemon would pass on the old list's capacity along with its `error`. The hash is left to it,
 * since `info` does not tell whether that was given or is only the default. */
static void inherit_options(struct load *load)
{
    struct sf_filter_options old = load->target->options;
    old.given &= ~(1U << SF_OPTION_HASH);
    if (old.capacity > 0)
        old.given &= ~(1U << SF_OPTION_CAPACITY);
    old.capacity = 0;
    sf_options_inherit(&load->options, &old);
}

static enum sf_status run_load(struct load *load, struct sf_error *error)
{
    struct sf_cli *cli = load->cli;
    struct sf_target *target = load->target;
    enum sf_status status = sf_cli_gather_lists(cli, sf_cli_paths(cli, 1), error);
    for (size_t i = 0;
         status == SF_OK && target->kind->check_list != NULL && i < load->lists->count; i++)
        status = blame(&cli->specs[i], target->kind->check_list(&cli->specs[i], error), error);
    if (status == SF_OK)
        status = target->kind->open(target, error);
    if (cli->replace && target->is_fed) /* before all the work */
        return SF_FAIL(
            error, SF_INVALID,
            "the filter %s is fed from lists, and its next reload would discard what replaced it",
            sf_quote(sf_span_of(target->name)).text);
    if (target->exists && !sf_options_given(&cli->options, SF_OPTION_MATCH))
        load->lists->held = &load->held;
    load->held = target->options;
    load->lists->widens = cli->replace;
    if (status != SF_OK || (status = open_lists(load, error)) != SF_OK)
        return say_none_added(status, error);
    if (load->lists->sources->is_sepf)
        return load_sepf(load, error);

    load->options = cli->options;
    load->options.match = load->lists->settled.match;
    load->options.match_is_implied = load->lists->settled.match_is_implied;
    load->options.given |=
        1U << SF_OPTION_MATCH | (load->lists->settled.given & 1U << SF_OPTION_MATCH_FROM);
    if (cli->replace)
        inherit_options(load);
    if ((status = load_lists(load, error)) != SF_OK)
        return status;
    const struct sf_totals *totals = &load->into->totals;
    sf_buffer_printf(
        &cli->out,
        cli->json ? "{\"read\":%" PRIu64 ",\"added\":%" PRIu64 ",\"already_present\":%" PRIu64 "}\n"
                  : "%" PRIu64 " read, %" PRIu64 " added, %" PRIu64 " already present\n",
        load->lists->keywords_read, totals->hits, totals->acknowledged - totals->hits);
    return SF_OK;
}

enum sf_status sf_cli_load(struct sf_cli *cli, struct sf_error *error)
{
    struct load *load = start(cli);
    sf_console_catch_signals();
    enum sf_status status = run_load(load, error);
    sf_claim_groups_free(&load->groups);
    sf_target_close(&load->local);
    return status;
}

static enum sf_status print_keywords(void *context, const struct sf_source *source, size_t count,
                                     struct sf_error *error)
{
    (void)count;
    const struct sf_list *list = source->list;
    const struct load *load = context;
    struct sf_buffer *out = &load->cli->out;
    const struct sf_stretch *stretch;
    for (size_t n = sf_list_stretches(list, &stretch), at = 0; n-- > 0; at += stretch++->count) {
        bool wanted = (stretch->claim.effect != SF_BLOCKS) == load->cli->exceptions;
        for (size_t i = at; wanted && i < at + stretch->count; i++) {
            sf_buffer_add(out, load->keywords[i].ptr, load->keywords[i].len);
            sf_buffer_add(out, "\n", 1);
        }
    }
    enum sf_status status = sf_console_flush(out, error);
    sf_console_progress(load->lists->keywords_read, "keywords", sf_list_progress(list));
    return status;
}

enum sf_status sf_cli_parse(struct sf_cli *cli, struct sf_error *error)
{
    struct load *load = start(cli);
    enum sf_status status = sf_cli_gather_lists(cli, sf_cli_paths(cli, 0), error);
    if (status == SF_OK)
        status = open_lists(load, error);
    /* A lone .sepf file is read as a list all the same, to be told why it cannot be. */
    return status == SF_OK ? read_lists(load, (struct sf_list_sink){.take = print_keywords}, error)
                           : status;
}
