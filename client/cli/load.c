/* load and parse: the keywords of lists, into a filter or onto standard output. */
#include "client/cli/commands.h"
#include "client/cli/partitions.h"
#include "client/cli/remote.h"
#include "client/cli/target.h"
#include "client/console.h"
#include "common/base/alloc.h"
#include "common/base/error.h"
#include "common/base/random.h"
#include "common/filter/trim_merge.h"
#include "common/list/build.h"

#include <inttypes.h>
#include <stdio.h>

struct load {
    struct sf_cli *cli;
    char **paths;
    size_t path_count;
    struct sf_filter_options options; /* with the match, once that is settled */
    struct sf_list **kept;            /* by path: the lists that cannot be opened a second time */
    struct sf_target target;
    uint64_t read;
    struct sf_span keywords[SF_TARGET_BATCH];
};

/* What to do with the keywords that were just read. */
typedef enum sf_status consumer(struct load *load, size_t count, struct sf_error *error);

static void settle_match(struct load *load, enum sf_match match)
{
    if (!sf_options_given(&load->options, SF_OPTION_MATCH))
        load->options.match = match;
    load->options.given |= 1U << SF_OPTION_MATCH;
}

static enum sf_status check_signals(void *context, struct sf_error *error)
{
    (void)context;
    return sf_console_check(error);
}

static enum sf_status open_list(struct load *load, size_t index, struct sf_list **list,
                                struct sf_error *error)
{
    static const struct sf_watch watch = {check_signals, NULL};
    return sf_list_open_watched(list, load->paths[index], &load->cli->list_options, &load->options,
                                &watch, error);
}

/* Adblock rules in an exact filter block no subdomain, and digests are found in one case only. */
static void warn_of_lost_match(const struct load *load, const struct sf_list *list)
{
    enum sf_match implied = sf_list_implied_match(list), held = load->target.options.match;
    bool served = implied == SF_MATCH_EXACT || implied == held ||
                  (implied == SF_MATCH_HOST && held == SF_MATCH_DOMAIN);
    if (load->target.exists && !served && !sf_options_given(&load->cli->options, SF_OPTION_MATCH))
        sf_console_say("warning: %s: its format implies match=%s, but %s keeps its match=%s%s",
                       sf_list_label(list), sf_match_names[implied],
                       sf_quote(sf_span_of(load->target.name)).text, sf_match_names[held],
                       load->cli->partitions > 0 ? "" : " (--replace with --match changes that)");
}

/* No keyword can be normalised until every list has had its say on the match. */
static enum sf_status look_at_lists(struct load *load, struct sf_error *error)
{
    struct sf_list_listener listener = sf_cli_listener(load->cli);
    struct sf_implied implied = {0};
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < load->path_count; i++) {
        struct sf_list *list = NULL;
        status = open_list(load, i, &list, error);
        if (status != SF_OK)
            break;
        warn_of_lost_match(load, list);
        if (!sf_list_is_sepf(list))
            status = sf_build_agree(&implied, list, &listener, error);
        else if (load->path_count > 1)
            status =
                SF_FAIL(error, SF_INVALID,
                        "%s is a .sepf file: load it alone, or combine it with others by build",
                        sf_list_label(list));
        if (sf_list_is_sepf(list) || sf_list_progress(list) < 0 || strcmp(load->paths[i], "-") == 0)
            load->kept[i] = list;
        else
            sf_list_close(list);
    }
    settle_match(load, implied.match);
    return status;
}

/* A list with no keywords is far more often a failed download than a decision. */
static enum sf_status judge_empty(const struct load *load, const struct sf_list *list,
                                  struct sf_error *error)
{
    const struct sf_cli *cli = load->cli;
    if (cli->replace || cli->repair)
        return SF_FAIL(error, SF_INVALID, "%s: the list is empty (%s)", sf_list_label(list),
                       load->path_count > 1 ? "if that is meant, leave it out"
                       : cli->replace       ? "clear empties a filter"
                                            : "an empty list repairs nothing");
    sf_console_say("warning: %s: the list is empty", sf_list_label(list));
    return SF_OK;
}

/* Without a consumer, it only finds out whether the list would be refused. */
static enum sf_status read_list(struct load *load, size_t index, consumer *consume,
                                struct sf_error *error)
{
    struct sf_list *list = load->kept[index];
    load->kept[index] = NULL;
    enum sf_status status = list != NULL ? SF_OK : open_list(load, index, &list, error);
    if (status != SF_OK)
        return status;

    sf_list_set_match(list, load->options.match);
    uint64_t before = load->read;
    size_t count = 0;
    do {
        status = sf_list_read(list, load->keywords, SF_COUNT(load->keywords), &count, error);
        /* Ctrl-C also ends the writer of a pipe, perhaps in the middle of a line. */
        if (status == SF_OK)
            status = sf_console_check(error);
        if (status == SF_OK && consume != NULL)
            status = consume(load, count, error);
        load->read += count;
        sf_console_progress(load->read, consume != NULL ? "keywords" : "keywords checked",
                            sf_list_progress(list));
    } while (status == SF_OK && count > 0);

    struct sf_list_listener listener = sf_cli_listener(load->cli);
    if (status == SF_OK && consume != NULL)
        sf_list_report(list, &listener);
    if (status == SF_OK && consume != NULL && load->read == before)
        status = judge_empty(load, list, error);
    sf_list_close(list);
    return status;
}

static enum sf_status read_lists(struct load *load, consumer *consume, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    load->read = 0;
    for (size_t i = 0; status == SF_OK && i < load->path_count; i++)
        status = read_list(load, i, consume, error);
    return status;
}

/* A list can be refused at its last line, and adds cannot be taken back. So whatever can be read
 * twice is read once before anything is sent. */
static enum sf_status vet_lists(struct load *load, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < load->path_count; i++)
        if (load->kept[i] == NULL)
            status = read_list(load, i, NULL, error);
    return status;
}

static enum sf_status pour(struct load *load, size_t count, struct sf_error *error)
{
    return sf_target_pour(&load->target, load->keywords, count, error);
}

static enum sf_status fill(struct load *load, struct sf_error *error)
{
    enum sf_status status = read_lists(load, pour, error);
    /* After a failure too, so that the tally holds all that the daemon took. */
    enum sf_status drained = sf_target_drain(&load->target, status == SF_OK ? error : NULL);
    return status == SF_OK ? drained : status;
}

/* A new filter with `error` and no `capacity` is trimmed to what it was given. */
static bool is_fitted(const struct load *load)
{
    const struct sf_filter_options *options = &load->options;
    return options->error > 0 && options->capacity == 0 && options->bits == 0 &&
           load->cli->partitions == 0 && (load->cli->replace || !load->target.exists);
}

/* A rate that the default capacity cannot have may still suit the list, which then fills 64 bits.
 */
static struct sf_filter_options filling_options(const struct load *load)
{
    struct sf_filter_options options = load->options;
    if (is_fitted(load) && sf_options_check(&options, NULL) != SF_OK) {
        options.given ^= 1U << SF_OPTION_ERROR | 1U << SF_OPTION_BITS;
        options.error = 0;
        options.bits = 64;
    }
    return options;
}

static enum sf_status fit(struct load *load, struct sf_error *error)
{
    if (!is_fitted(load) || load->read == 0)
        return SF_OK;
    struct sf_filter_options rate = {.given = 1U << SF_OPTION_ERROR, .error = load->options.error};
    return sf_remote_call(&load->cli->link, "trim", load->target.name, &rate, error);
}

static enum sf_status replace(struct load *load, struct sf_error *error)
{
    struct sf_link *link = &load->cli->link;
    const char *name = load->target.name;
    /* The daemon would pass on the old list's capacity along with its `error`. */
    struct sf_filter_options old = load->target.options;
    old.capacity = 0;
    old.given &= ~(1U << SF_OPTION_CAPACITY);
    sf_options_inherit(&load->options, &old);
    struct sf_filter_options options = filling_options(load);
    enum sf_status status = sf_remote_call(link, "stage", name, &options, error);
    if (status == SF_OK)
        status = fill(load, error);
    if (status == SF_OK)
        status = fit(load, error);
    if (status == SF_OK)
        return sf_remote_commit(link, name, error);
    return SF_FAIL(error, status, "%s; %s is unchanged", error->message,
                   sf_quote(sf_span_of(name)).text);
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
    if (target->parts != NULL)
        status = sf_parts_check(target->parts, load->cli->repair, error);
    if (status == SF_OK)
        status = vet_lists(load, error);
    if (status == SF_OK)
        status = sf_target_provide(target, &options, error);
    if (status != SF_OK)
        return before_sending(status, error);

    status = fill(load, error);
    if (status == SF_OK && load->cli->repair)
        status = sf_parts_mark(target->parts, load->options.match, error);
    else if (status == SF_OK)
        status = fit(load, error);
    if (status != SF_OK)
        sf_target_explain_stop(target, SF_ADD, error);
    return status;
}

/* Goes by way of a filter of its own. The three requests leave together, so that the daemon drops
 * that filter whatever becomes of this program. */
static enum sf_status merge_sepf(struct load *load, struct sf_error *error)
{
    struct sf_link *link = &load->cli->link;
    uint64_t tag = 0;
    if (!sf_random(&tag))
        return SF_FAIL_ERRNO(error, "cannot get a random number");
    char spare[64];
    snprintf(spare, sizeof spare, "sepfilter-cli.%016" PRIx64, tag);
    enum sf_status status = sf_remote_upload(link, spare, load->kept[0], error);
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
        return SF_FAIL(error, SF_INVALID, "%s is a .sepf file, which %s", load->paths[0],
                       cli->partitions > 0 ? "cannot be split into parts"
                                           : "brings its own filter options");
    enum sf_status status = SF_OK;
    if (load->target.exists && !cli->replace) {
        status = merge_sepf(load, error);
    } else {
        status = sf_remote_upload(&cli->link, load->target.name, load->kept[0], error);
        status = status == SF_OK ? sf_remote_commit(&cli->link, load->target.name, error)
                                 : before_sending(status, error);
    }
    if (status == SF_OK)
        sf_buffer_text(&cli->out, cli->json ? "{}\n" : "OK\n");
    return status;
}

static void summarise(const struct load *load)
{
    const struct sf_tally *tally = &load->target.tally;
    sf_buffer_printf(&load->cli->out,
                     load->cli->json ? "{\"read\":%" PRIu64 ",\"added\":%" PRIu64
                                       ",\"already_present\":%" PRIu64 "}\n"
                                     : "%" PRIu64 " read, %" PRIu64 " added, %" PRIu64
                                       " already present\n",
                     load->read, tally->hits, tally->acknowledged - tally->hits);
}

static enum sf_status run_load(struct load *load, struct sf_error *error)
{
    struct sf_cli *cli = load->cli;
    if (cli->replace && cli->partitions > 0)
        return SF_FAIL(error, SF_INVALID,
                       "--replace cannot pass through a proxy: load the parts under a new name");
    if (cli->repair && cli->partitions == 0)
        return SF_FAIL(error, SF_INVALID, "--repair needs --partitions");

    sf_console_catch_signals();
    enum sf_status status = sf_target_open(&load->target, cli, SF_TARGET_MAY_BE_NEW, error);
    if (status == SF_OK && load->target.exists)
        settle_match(load, load->target.options.match);
    if (status == SF_OK)
        status = look_at_lists(load, error);
    if (status != SF_OK)
        return before_sending(status, error);
    if (load->kept[0] != NULL && sf_list_is_sepf(load->kept[0]))
        return load_sepf(load, error);

    status = cli->replace ? replace(load, error) : extend(load, error);
    if (status == SF_OK)
        summarise(load);
    return status;
}

static enum sf_status print(struct load *load, size_t count, struct sf_error *error)
{
    struct sf_buffer *out = &load->cli->out;
    for (size_t i = 0; i < count; i++) {
        sf_buffer_add(out, load->keywords[i].ptr, load->keywords[i].len);
        sf_buffer_add(out, "\n", 1);
    }
    return sf_console_flush(out, error);
}

static enum sf_status run_parse(struct load *load, struct sf_error *error)
{
    enum sf_status status = look_at_lists(load, error);
    return status == SF_OK ? read_lists(load, print, error) : status;
}

static enum sf_status run(struct sf_cli *cli, size_t first_path,
                          enum sf_status (*work)(struct load *, struct sf_error *),
                          struct sf_error *error)
{
    struct load *load = sf_calloc(1, sizeof *load);
    if (load == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    load->cli = cli;
    load->paths = cli->args + first_path;
    load->path_count = cli->arg_count - first_path;
    load->options = cli->options;
    load->kept = sf_calloc(load->path_count, sizeof(struct sf_list *));
    enum sf_status status =
        load->kept != NULL ? work(load, error) : sf_explain(error, SF_NO_MEMORY);
    for (size_t i = 0; load->kept != NULL && i < load->path_count; i++)
        sf_list_close(load->kept[i]);
    free(load->kept);
    sf_target_close(&load->target);
    free(load);
    return status;
}

enum sf_status sf_run_load(struct sf_cli *cli, struct sf_error *error)
{
    return run(cli, 1, run_load, error);
}

enum sf_status sf_run_parse(struct sf_cli *cli, struct sf_error *error)
{
    return run(cli, 0, run_parse, error);
}
