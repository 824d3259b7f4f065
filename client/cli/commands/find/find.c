/* The find command. Each thread reads a block, searches it, and prints it when its turn comes. Only
 * the searching overlaps, and a thread that waits for input holds up no other's output. */
#include "client/cli/commands/commands.h"
#include "client/cli/commands/find/report.h"
#include "client/cli/commands/lists.h"
#include "client/cli/target/target.h"
#include "client/console.h"
#include "common/base/clock.h"
#include "common/match/pick/pick.h"

#include <pthread.h>
#include <sched.h>

enum { LARGE_INPUT = 1 << 20 };

struct search {
    struct sf_target target;
    enum sf_detail detail;

    pthread_mutex_t reading;
    struct sf_inputs inputs;
    uint64_t blocks_read;
    bool has_started_threads;
    size_t thread_count;
    pthread_t threads[SF_FIND_THREADS_MAX];

    pthread_mutex_t printing;
    pthread_cond_t turn_passed;
    uint64_t blocks_printed;
    struct sf_find_report report;
    enum sf_status status;
    struct sf_error *error;
};

/* ---- The filter ---- */

static void pass_on_warning(void *context, bool warning, const char *line)
{
    (void)context;
    if (warning)
        sf_console_say("warning: %s", line);
}

static enum sf_status list_ended(void *context, size_t index, struct sf_tally tally,
                                 struct sf_error *error)
{
    const struct sf_cli *cli = context;
    struct sf_paths lists = sf_flag_paths(&cli->find.lists);
    if (tally.entries + tally.exceptions > 0 || index >= lists.count)
        return SF_OK;
    return sf_lists_report_empty(lists.at[index], NULL, error);
}

/* With no `error` among its options, the filter keeps all 64 bits. */
static enum sf_status build_from_lists(struct sf_target *target, struct sf_cli *cli,
                                       bool *has_warned, struct sf_error *error)
{
    struct sf_build build = {.for_find = true, .loaded = list_ended};
    enum sf_status status =
        sf_lists_prepare_build(&build, cli, sf_flag_paths(&cli->find.lists), error);
    if (status != SF_OK)
        return status;
    build.listener.say = pass_on_warning;
    struct sf_filter *filter = NULL;
    status = sf_build_filter(&build, &filter, error);
    if (status == SF_OK)
        sf_target_adopt(target, cli, filter);
    *has_warned = build.has_unfindable;
    return status;
}

/* The first argument, or a filter of the lists of -f. It warns of what that cannot find. */
static enum sf_status open_filter(struct sf_target *target, struct sf_cli *cli,
                                  struct sf_error *error)
{
    bool has_warned = false;
    enum sf_status status = cli->find.lists.len > 0
                                ? build_from_lists(target, cli, &has_warned, error)
                                : sf_target_open(target, cli, SF_TARGET_MUST_EXIST, error);
    if (status != SF_OK)
        return status;
    enum sf_match match = target->options.match;
    if (sf_match_kinds[match]->picker == &sf_picker_words && !has_warned && !cli->quiet)
        sf_console_say("under match=%s, find tries only %s", sf_match_names[match],
                       sf_picker_words.picks);
    if (cli->find.lists.len == 0)
        sf_cli_doubt_options(&target->options);
    return SF_OK;
}

/* ---- Searching a block ---- */

struct collector {
    struct sf_block *block;
    enum sf_detail detail;
    size_t skipped_until; /* the end of the last match's line, if only the first is wanted */
};

static bool collect(void *context, const struct sf_found *found)
{
    struct collector *collector = context;
    struct sf_block *block = collector->block;
    if (found->start < collector->skipped_until)
        return true;
    struct sf_block_match match = {(uint32_t)found->start, (uint32_t)found->length, 0};
    if (collector->detail == SF_FIRST_MATCH) {
        struct sf_span rest = sf_buffer_span(&block->text);
        sf_span_take(&rest, found->start);
        collector->skipped_until = found->start + sf_span_before(rest, '\n').len;
    } else if (collector->detail == SF_EVERY_KEYWORD) {
        match.keyword_length = (uint32_t)found->keyword_length;
        sf_buffer_add(&block->keywords, found->keyword, found->keyword_length);
    }
    sf_buffer_add(&block->matches, &match, sizeof match);
    return !block->matches.failed;
}

static enum sf_status search_block(const struct search *search, struct sf_block *block,
                                   struct sf_error *error)
{
    const struct sf_target *target = &search->target;
    struct collector collector = {block, search->detail, 0};
    block->matches.len = block->keywords.len = 0;
    enum sf_status status =
        target->kind->find(target, sf_buffer_span(&block->text), collect, &collector, error);
    if (status == SF_OK && (block->matches.failed || block->keywords.failed || block->name.failed))
        return sf_explain(error, SF_NO_MEMORY);
    return status;
}

/* ---- Threads ---- */

static uint64_t threads_wanted(const struct search *search)
{
    cpu_set_t cores;
    if (search->target.cli->find.threads > 0)
        return search->target.cli->find.threads;
    return sched_getaffinity(0, sizeof cores, &cores) == 0
               ? SF_MIN((uint64_t)CPU_COUNT(&cores), SF_FIND_THREADS_MAX)
               : 1;
}

static void *search_blocks(void *argument);

/* Only a filter in this process can be shared. One with a ttl is told the time only while one
 * thread has it, so it gets no more threads for a pipe. */
static void start_threads_if_due(struct search *search)
{
    struct sf_filter *filter = search->target.filter;
    if (search->has_started_threads || filter == NULL)
        return;
    sf_filter_advance(filter, sf_wall_clock());
    if (search->inputs.bytes < LARGE_INPUT ||
        (search->target.options.ttl > 0 && sf_inputs_are_endless(&search->inputs)))
        return;
    search->has_started_threads = true;
    /* If the system has no more threads to give, fewer do the work. */
    while (search->thread_count + 1 < threads_wanted(search) &&
           pthread_create(&search->threads[search->thread_count], NULL, search_blocks, search) == 0)
        search->thread_count++;
}

static void print_in_turn(struct search *search, uint64_t turn, const struct sf_block *block,
                          enum sf_status status, const struct sf_error *error)
{
    pthread_mutex_lock(&search->printing);
    while (search->blocks_printed != turn)
        pthread_cond_wait(&search->turn_passed, &search->printing);
    if (search->inputs.unwanted != UINT64_MAX) {
        if (status != SF_OK)
            *search->error = *error;
        search->status =
            status == SF_OK ? sf_find_report_block(&search->report, block, search->error) : status;
        if (search->status != SF_OK || (search->report.any_selected && search->report.cli->quiet))
            search->inputs.unwanted = UINT64_MAX;
        else if (sf_find_report_has_enough(&search->report))
            search->inputs.unwanted = block->file;
    }
    search->blocks_printed++;
    pthread_cond_broadcast(&search->turn_passed);
    pthread_mutex_unlock(&search->printing);
}

static void *search_blocks(void *argument)
{
    struct search *search = argument;
    struct sf_block block = {0};
    for (;;) {
        pthread_mutex_lock(&search->reading);
        bool has_block = sf_inputs_next(&search->inputs, &block);
        uint64_t turn = search->blocks_read;
        search->blocks_read += has_block;
        if (has_block)
            start_threads_if_due(search);
        pthread_mutex_unlock(&search->reading);
        if (!has_block)
            break;
        struct sf_error error;
        enum sf_status status = search_block(search, &block, &error);
        print_in_turn(search, turn, &block, status, &error);
    }
    sf_buffer_free(&block.name);
    sf_buffer_free(&block.text);
    sf_buffer_free(&block.matches);
    sf_buffer_free(&block.keywords);
    return NULL;
}

/* ---- The command ---- */

static bool names_standard_input(struct sf_paths paths)
{
    for (size_t i = 0; i < paths.count; i++)
        if (strcmp(paths.at[i], "-") == 0)
            return true;
    return false;
}

static enum sf_status check_usage(const struct sf_cli *cli, const struct sf_inputs *inputs,
                                  struct sf_error *error)
{
    bool has_lists = cli->find.lists.len > 0;
    if (has_lists && cli->offline)
        return SF_FAIL(error, SF_INVALID, "-f takes the place of FILTER, and needs no --offline");
    if (cli->json && (cli->invert || cli->count || cli->find.files_with_matches))
        return SF_FAIL(error, SF_INVALID,
                       "--json prints matches, so it cannot go with -v, -c or -l");
    bool filter_is_input = names_standard_input(sf_flag_paths(&cli->find.lists)) ||
                           names_standard_input(sf_flag_paths(&cli->allowed)) ||
                           (cli->offline && strcmp(cli->args[0], "-") == 0);
    bool text_is_input = inputs->count > 0
                             ? names_standard_input(sf_cli_paths(cli, has_lists ? 0 : 1))
                             : !inputs->recursive;
    if (filter_is_input && text_is_input)
        return SF_FAIL(error, SF_INVALID,
                       "standard input cannot be both the keywords and the text: name a FILE");
    return SF_OK;
}

enum sf_status sf_cli_find(struct sf_cli *cli, struct sf_error *error)
{
    size_t first = cli->find.lists.len > 0 ? 0 : 1, files = cli->arg_count - first;
    struct search search = {
        .reading = PTHREAD_MUTEX_INITIALIZER,
        .inputs = {.paths = cli->args + first, .count = files, .recursive = cli->find.recursive},
        .printing = PTHREAD_MUTEX_INITIALIZER,
        .turn_passed = PTHREAD_COND_INITIALIZER,
        .report = sf_find_report_start(cli, files),
        .error = error};
    search.detail = sf_find_report_detail(&search.report);
    search.status = check_usage(cli, &search.inputs, error);
    if (search.status == SF_OK)
        search.status = open_filter(&search.target, cli, error);
    if (search.status == SF_OK && cli->find.max_count > 0)
        search_blocks(&search);
    for (size_t i = 0; i < search.thread_count; i++)
        pthread_join(search.threads[i], NULL);
    sf_inputs_close(&search.inputs);
    sf_target_close(&search.target);
    cli->found_nothing = !search.report.any_selected;
    cli->said_failure = search.report.any_unread && !(cli->quiet && search.report.any_selected);
    return search.status;
}
