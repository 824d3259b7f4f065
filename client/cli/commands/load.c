/* load and parse: the keywords of lists, into a filter or onto standard output. */
#include "client/cli/commands/commands.h"
#include "client/cli/target/partitions.h"
#include "client/cli/target/server.h"
#include "client/cli/target/target.h"
#include "client/console.h"
#include "common/base/alloc.h"
#include "common/base/error.h"
#include "common/base/random.h"
#include "common/list/build/build.h"
#include "common/list/label.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

struct load {
    struct sf_cli *cli;
    struct sf_list_set lists;
    struct sf_filter_options options; /* with the match, once that is settled */
    struct sf_target target;
    uint64_t entries; /* in the lists that have been sent */
    bool warned_of_exceptions;
    struct sf_span keywords[SF_TARGET_BATCH];
};

static enum sf_status check_signals(void *context, struct sf_error *error)
{
    (void)context;
    return sf_console_check(error);
}

static enum sf_status inspect_list(void *context, size_t index, struct sf_list *list,
                                   struct sf_error *error)
{
    const struct load *load = context;
    if (sf_list_is_sepf(list) && load->lists.count > 1)
        return SF_FAIL(error, SF_INVALID,
                       "%s is a .sepf file: load it alone, or combine it with others by build",
                       sf_list_label(list));
    /* Adblock rules in an exact filter block no subdomain, and digests match in one case only. */
    enum sf_match implied = sf_list_implied_match(list), held = load->target.options.match;
    if (load->target.exists && !sf_match_serves(held, implied) &&
        !sf_list_set_allows(&load->lists, index) &&
        !sf_options_given(&load->cli->options, SF_OPTION_MATCH))
        sf_console_say("warning: %s: its format implies match=%s, but %s keeps its match=%s%s",
                       sf_list_label(list), sf_match_names[implied],
                       sf_quote(sf_span_of(load->target.name)).text, sf_match_names[held],
                       load->cli->partitions > 0 ? "" : " (--replace with --match changes that)");
    return SF_OK;
}

/* A list with no keywords is far more often a failed download than a decision. */
static enum sf_status judge_if_empty(void *context, size_t index, struct sf_tally tally,
                                     struct sf_error *error)
{
    struct load *load = context;
    const struct sf_cli *cli = load->cli;
    load->entries += tally.entries;
    if (tally.entries + tally.exceptions > 0 || sf_list_set_allows(&load->lists, index))
        return sf_cli_check_end(cli, load->lists.paths[index], tally,
                                cli->replace && load->target.exists, error);
    struct sf_text label = sf_path_label(load->lists.paths[index]);
    if (cli->replace || cli->repair)
        return SF_FAIL(error, SF_INVALID, "%s: the list is empty (%s)", label.text,
                       load->lists.count > 1 ? "if that is meant, leave it out"
                       : cli->replace        ? "clear empties a filter"
                                             : "an empty list repairs nothing");
    sf_console_say("warning: %s: the list is empty", label.text);
    return SF_OK;
}

static enum sf_status count_checked(void *context, const struct sf_list *list, size_t count,
                                    struct sf_error *error)
{
    (void)error;
    const struct load *load = context;
    sf_console_progress(load->lists.keywords + count, "keywords checked", sf_list_progress(list));
    return SF_OK;
}

static enum sf_status send_keywords(void *context, const struct sf_list *list, size_t count,
                                    struct sf_error *error)
{
    struct load *load = context;
    enum sf_action action = sf_role_action(sf_list_role(list));
    if (action == SF_ALLOW && load->target.parts != NULL) {
        if (!load->warned_of_exceptions)
            sf_console_say("warning: %s: %s, so %s and the others are left out, and may be found",
                           sf_list_label(list), SF_PARTITIONS_LACK_EXCEPTIONS,
                           sf_quote(load->keywords[0]).text);
        load->warned_of_exceptions = true;
        return SF_OK;
    }
    enum sf_status status = sf_target_send(&load->target, action, load->keywords, count, error);
    sf_console_progress(load->lists.keywords + count, "keywords", sf_list_progress(list));
    return status;
}

static enum sf_status send_lists(struct load *load, struct sf_error *error)
{
    struct sf_list_sink sink = {load->keywords, SF_COUNT(load->keywords), .take = send_keywords};
    enum sf_status status = sf_list_set_read(&load->lists, &sink, error);
    /* Drain after a failure too, so that the totals count all that the daemon took. */
    enum sf_status drained = sf_target_drain(&load->target, status == SF_OK ? error : NULL);
    return status == SF_OK ? drained : status;
}

/* A new filter with `error` and no `capacity` is trimmed to what it was given. */
static bool is_fitted(const struct load *load)
{
    const struct sf_filter_options *options = &load->options;
    bool is_proxied = load->cli->partitions > 0 && !load->cli->link.is_to_module;
    return options->error > 0 && options->capacity == 0 && !options->ladder && options->bits == 0 &&
           !is_proxied && (load->cli->replace || !load->target.exists);
}

static struct sf_filter_options filling_options(const struct load *load)
{
    return is_fitted(load) ? sf_build_filling_options(&load->options) : load->options;
}

static enum sf_status finish(struct load *load, struct sf_error *error)
{
    bool trims = is_fitted(load) && load->lists.keywords > 0;
    return sf_target_finish(&load->target, trims ? load->options.error : 0, error);
}

/* A bulk load here and one upload are far quicker than adds. But they take this process memory, and
 * the daemon a snapshot, so only lists of some size go that way; and only files, since a pipe's
 * keywords should arrive as they come. A ttl must run by the daemon's clock. */
static bool is_worth_building(const struct load *load)
{
    enum { LEAST_BYTES = 1 << 20, MOST_BYTES = 256 << 20 };
    off_t bytes = 0;
    for (size_t i = 0; i < load->lists.count; i++) {
        struct stat file;
        if (load->lists.members[i].is_pipe || strcmp(load->lists.paths[i], "-") == 0 ||
            stat(load->lists.paths[i], &file) != 0 || !S_ISREG(file.st_mode))
            return false;
        bytes += SF_MIN(file.st_size, MOST_BYTES + 1);
    }
    return bytes >= LEAST_BYTES && bytes <= MOST_BYTES && !load->cli->link.is_to_module &&
           load->cli->partitions == 0 && load->options.ttl == 0;
}

static enum sf_status fill_staged(struct load *load, struct sf_error *error)
{
    const struct sf_list_set *lists = &load->lists;
    load->entries = 0;
    enum sf_status status = send_lists(load, error);
    if (status == SF_OK &&
        sf_cli_guards_size(load->cli, lists->paths, lists->count - lists->allow_count))
        status = sf_cli_check_size(load->cli, load->entries, load->target.keywords, error);
    return status == SF_OK ? finish(load, error) : status;
}

/* The daemon would pass on the old list's capacity along with its `error`. The hash is left to it,
 * since `info` does not tell whether that was given or is only the default. */
static void inherit_from_old(struct load *load)
{
    struct sf_filter_options old = load->target.options;
    old.given &= ~(1U << SF_OPTION_HASH);
    if (old.capacity > 0)
        old.given &= ~(1U << SF_OPTION_CAPACITY);
    old.capacity = 0;
    sf_options_inherit(&load->options, &old);
}

static enum sf_status left_unchanged(const struct load *load, enum sf_status status,
                                     struct sf_error *error)
{
    return SF_FAIL(error, status, "%s; %s is unchanged", error->message,
                   sf_quote(sf_span_of(load->target.name)).text);
}

static enum sf_status load_replacing(struct load *load, struct sf_error *error)
{
    struct sf_filter_options options = filling_options(load);
    enum sf_status status = sf_target_stage(&load->target, &options, error);
    if (status == SF_OK)
        status = fill_staged(load, error);
    return status == SF_OK ? sf_target_commit(&load->target, error)
                           : left_unchanged(load, status, error);
}

/* Whoever interrupts a load wants to know how far it came. */
static enum sf_status before_sending(enum sf_status status, struct sf_error *error)
{
    if (sf_console_check(error) != SF_OK)
        sf_error_set(error, "%s; 0 keywords were added", error->message);
    return status;
}

static enum sf_status extend(struct load *load, struct sf_error *error)
{
    struct sf_target *target = &load->target;
    struct sf_filter_options options = filling_options(load);
    enum sf_status status = SF_OK;
    if (load->cli->repair)
        status = sf_partitions_create(target->parts, &options, error);
    if (status == SF_OK && target->parts != NULL)
        status = sf_partitions_check(target->parts, load->cli->repair, error);
    /* A list can be refused at its last line, and adds cannot be taken back. So whatever can be
     * read twice is read once before anything is sent. */
    struct sf_list_sink rehearsal = {load->keywords, SF_COUNT(load->keywords),
                                     .take = count_checked, .rehearsal = true};
    if (status == SF_OK)
        status = sf_list_set_read(&load->lists, &rehearsal, error);
    if (status == SF_OK)
        status = sf_target_provide(target, &options, error);
    if (status != SF_OK)
        return before_sending(status, error);

    status = send_lists(load, error);
    if (status == SF_OK)
        status = sf_target_recheck(target, error);
    if (status == SF_OK && load->cli->repair)
        status = sf_partitions_mark(target->parts, load->options.match, error);
    else if (status == SF_OK)
        status = finish(load, error);
    if (status != SF_OK)
        sf_target_explain_stop(target, SF_ADD, error);
    return status;
}

/* Gives up, with SF_OK and nothing changed, where the keywords must be sent after all: memory is
 * short here, or someone else has made the filter meanwhile. */
static enum sf_status build_here(struct load *load, bool *done, struct sf_error *error)
{
    struct sf_target *target = &load->target;
    struct sf_filter_options options = filling_options(load);
    enum sf_status status = sf_target_stage_here(target, &options, error);
    if (status == SF_OK)
        status = fill_staged(load, error);
    if (status != SF_OK && status != SF_NO_MEMORY)
        return load->cli->replace ? left_unchanged(load, status, error)
                                  : before_sending(status, error);
    if (status == SF_OK) {
        status = sf_target_commit(target, error);
        *done = status != SF_INVALID || !sf_link_says(&load->cli->link, SF_EXISTS);
        load->lists.listener = (struct sf_list_listener){0}; /* they have been reported on */
    }
    if (*done)
        return status;
    sf_target_close(target);
    return sf_target_open(target, load->cli, SF_TARGET_MAY_BE_NEW, error);
}

/* A cluster merges only keys of one slot, and an ACL may allow only names like the filter's. */
static enum sf_status merge_in_module(struct load *load, struct sf_error *error)
{
    uint64_t tag = 0;
    if (!sf_random(&tag))
        return SF_FAIL_ERRNO(error, "cannot get a random number");
    struct sf_link *link = &load->cli->link;
    const char *name = load->target.name;
    struct sf_text spare;
    do
        snprintf(spare.text, sizeof spare.text, "%s.sepfilter-cli.%016" PRIx64, name, tag++);
    while (sf_key_slot(sf_span_of(spare.text)) != sf_key_slot(sf_span_of(name)));
    enum sf_status status = sf_remote_upload(link, spare.text, load->lists.members[0].list, error);
    if (status != SF_OK)
        return before_sending(status, error);

    struct sf_span source = sf_span_of(spare.text);
    status = sf_link_call(link, "merge", name, &source, 1, error);
    if (status != SF_OK && (status != SF_INVALID || !sf_link_changed_nothing(link)))
        sf_error_set(error, "%s; the file may or may not have been merged", error->message);
    struct sf_error failure;
    if (sf_link_call(link, "drop", spare.text, NULL, 0, &failure) != SF_OK)
        sf_console_say("warning: %s may be left behind: %s", spare.text, failure.message);
    return status;
}

/* Merges through a temporary filter. The three requests leave together, so that the daemon drops
 * that filter whatever becomes of this program. */
static enum sf_status merge_sepf(struct load *load, struct sf_error *error)
{
    struct sf_link *link = &load->cli->link;
    if (link->is_to_module)
        return merge_in_module(load, error);
    char spare[SF_SPARE_NAME_BYTES];
    enum sf_status status = sf_spare_name(spare, error);
    if (status == SF_OK)
        status = sf_remote_upload(link, spare, load->lists.members[0].list, error);
    if (status != SF_OK)
        return before_sending(status, error);

    struct sf_span source = sf_span_of(spare);
    sf_link_queue(link, "commit", spare, NULL, 0);
    sf_link_queue(link, "merge", load->target.name, &source, 1);
    sf_link_queue(link, "drop", spare, NULL, 0);
    enum sf_status last = SF_OK;
    for (int i = 0; i < 3 && (last == SF_OK || last == SF_INVALID); i++) {
        last = sf_link_receive(link, status == SF_OK ? error : NULL);
        if (status == SF_OK && last != SF_OK &&
            (last != SF_INVALID || !sf_link_changed_nothing(link)))
            sf_error_set(error, "%s; the file may or may not have been merged", error->message);
        status = status == SF_OK ? last : status;
    }
    return status;
}

static enum sf_status load_sepf(struct load *load, struct sf_error *error)
{
    struct sf_cli *cli = load->cli;
    if (cli->options.given != 0 || cli->partitions > 0)
        return SF_FAIL(error, SF_INVALID, "%s is a .sepf file, which %s",
                       sf_path_label(load->lists.paths[0]).text,
                       cli->partitions > 0 ? "cannot be split into parts"
                                           : "brings its own filter options");
    enum sf_status status = SF_OK;
    if (load->target.exists && !cli->replace) {
        status = merge_sepf(load, error);
    } else {
        status =
            sf_remote_upload(&cli->link, load->target.name, load->lists.members[0].list, error);
        status = status == SF_OK ? sf_remote_commit(&cli->link, load->target.name, false, error)
                                 : before_sending(status, error);
    }
    if (status == SF_OK)
        sf_buffer_text(&cli->out, cli->json ? "{}\n" : "OK\n");
    return status;
}

static void summarise(const struct load *load)
{
    const struct sf_totals *totals = &load->target.totals;
    sf_buffer_printf(&load->cli->out,
                     load->cli->json ? "{\"read\":%" PRIu64 ",\"added\":%" PRIu64
                                       ",\"already_present\":%" PRIu64 "}\n"
                                     : "%" PRIu64 " read, %" PRIu64 " added, %" PRIu64
                                       " already present\n",
                     load->lists.keywords, totals->hits, totals->acknowledged - totals->hits);
}

static enum sf_status run_load(struct load *load, struct sf_error *error)
{
    struct sf_cli *cli = load->cli;
    if (cli->replace && cli->partitions > 0)
        return SF_FAIL(error, SF_INVALID,
                       "--replace cannot swap all the parts at once: load them under a new name");
    if (cli->repair && cli->partitions == 0)
        return SF_FAIL(error, SF_INVALID, "--repair needs --partitions");

    sf_console_catch_signals();
    enum sf_status status = sf_target_open(&load->target, cli, SF_TARGET_MAY_BE_NEW, error);
    if (status == SF_OK && cli->replace && load->target.is_fed) /* before all the work */
        return SF_FAIL(
            error, SF_INVALID,
            "the filter %s is fed from lists, and its next reload would discard what replaced it",
            sf_quote(sf_span_of(load->target.name)).text);
    if (status == SF_OK && load->target.exists && !sf_options_given(&cli->options, SF_OPTION_MATCH))
        load->lists.held = &load->target.options.match;
    if (status == SF_OK)
        status = sf_list_set_survey(&load->lists, error);
    if (status != SF_OK)
        return before_sending(status, error);
    load->options.match = load->lists.match;
    load->options.given |= 1U << SF_OPTION_MATCH;
    if (!load->lists.members[0].is_list)
        return load_sepf(load, error);

    bool done = false;
    if (cli->replace)
        inherit_from_old(load);
    if ((cli->replace || !load->target.exists) && is_worth_building(load))
        status = build_here(load, &done, error);
    if (status == SF_OK && !done)
        status = cli->replace ? load_replacing(load, error) : extend(load, error);
    if (status == SF_OK)
        summarise(load);
    return status;
}

static enum sf_status print_keywords(void *context, const struct sf_list *list, size_t count,
                                     struct sf_error *error)
{
    const struct load *load = context;
    struct sf_buffer *out = &load->cli->out;
    bool wanted = (sf_list_role(list) == SF_ROLE_EXCEPTION) == load->cli->exceptions;
    for (size_t i = 0; wanted && i < count; i++) {
        sf_buffer_add(out, load->keywords[i].ptr, load->keywords[i].len);
        sf_buffer_add(out, "\n", 1);
    }
    enum sf_status status = sf_console_flush(out, error);
    sf_console_progress(load->lists.keywords + count, "keywords", sf_list_progress(list));
    return status;
}

static enum sf_status run_parse(struct load *load, struct sf_error *error)
{
    enum sf_status status = sf_list_set_survey(&load->lists, error);
    if (status != SF_OK)
        return status;
    /* A lone .sepf file is read as a list all the same, to be told why it cannot be. */
    load->lists.members[0].is_list = true;
    struct sf_list_sink sink = {load->keywords, SF_COUNT(load->keywords), .take = print_keywords};
    return sf_list_set_read(&load->lists, &sink, error);
}

static enum sf_status run_on_lists(struct sf_cli *cli, size_t first_path,
                                   enum sf_status (*work)(struct load *, struct sf_error *),
                                   struct sf_error *error)
{
    struct load *load = sf_calloc(1, sizeof *load);
    if (load == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    load->cli = cli;
    load->options = cli->options;
    load->lists = (struct sf_list_set){.list_options = &cli->list_options,
                                       .options = &cli->options,
                                       .listener = sf_cli_listener(cli),
                                       .watch = {check_signals, NULL},
                                       .opened = inspect_list,
                                       .ended = judge_if_empty,
                                       .context = load};
    load->lists.paths = sf_cli_paths(cli, sf_cli_arguments(cli, first_path), &load->lists.count,
                                     &load->lists.allow_count);
    enum sf_status status =
        load->lists.paths != NULL ? work(load, error) : sf_explain(error, SF_NO_MEMORY);
    sf_list_set_close(&load->lists);
    sf_target_close(&load->target);
    free(load);
    return status;
}

enum sf_status sf_cli_load(struct sf_cli *cli, struct sf_error *error)
{
    return run_on_lists(cli, 1, run_load, error);
}

enum sf_status sf_cli_parse(struct sf_cli *cli, struct sf_error *error)
{
    return run_on_lists(cli, 0, run_parse, error);
}
