/* The find command. Each thread reads a block, searches it, and prints it when its turn comes. Only
 * the searching overlaps, and a thread that waits for input holds up no other's output. */
#include "client/cli/commands/find/find.h"
#include "client/cli/commands/commands.h"
#include "common/base/system.h"
#include "common/match/pick/pick.h"

#include <pthread.h>
#include <sched.h>

enum { LARGE_INPUT = 1 << 20 };

struct search {
    struct sf_cli *cli;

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

/* With no `error` among its options, the filter keeps all 64 bits. */
static enum sf_status build_filter(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_build *build = &cli->build;
    struct sf_filter *filter = NULL;
    build->purpose = SF_FOR_FIND;
    enum sf_status status = sf_build_filter(build, &filter, error);
    if (filter != NULL)
        sf_target_adopt(&cli->target, filter);
    for (size_t i = 0; status == SF_OK && i < build->count; i++)
        status = sf_cli_judge_list(&build->sources[i], NULL, false, error);
    return status;
}

/* The first argument, or a filter of the lists of -f. It warns of what that cannot find. */
static enum sf_status open_filter(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_target *target = &cli->target;
    bool has_lists = cli->lists.count > 0;
    enum sf_status status =
        has_lists ? build_filter(cli, error) : target->kind->open(target, error);
    if (status != SF_OK)
        return status;
    enum sf_match match = target->options.match;
    if (sf_match_kinds[match]->picker == &sf_picker_words && !cli->build.has_unfindable &&
        !cli->quiet)
        sf_console_say("under match=%s, find tries only %s", sf_match_names[match],
                       sf_picker_words.picks);
    if (!has_lists) /* a build has done so */
        sf_console_warn(sf_options_doubt(&target->options));
    return SF_OK;
}

/* ---- Searching a block ---- */

static bool collect(void *context, const struct sf_found *found)
{
    struct sf_block *block = context;
    if (found->start < block->skipped_until)
        return true;
    struct sf_block_match match = {(uint32_t)found->start, (uint32_t)found->length, 0, 0};
    if (block->detail == SF_FIRST_MATCH) {
        struct sf_span rest = sf_buffer_span(&block->text);
        sf_span_take(&rest, found->start);
        block->skipped_until = found->start + sf_span_before(rest, '\n').len;
    } else if (block->detail == SF_KEYWORDS_AND_LABELS) {
        match.keyword_length = (uint32_t)found->keyword_length;
        sf_buffer_add(&block->details, found->keyword, found->keyword_length);
        size_t start = block->details.len;
        for (size_t i = 0; i < block->labels.count; i++) {
            sf_buffer_add(&block->details, block->labels.at[i].ptr, block->labels.at[i].len);
            sf_buffer_add(&block->details, "", 1);
        }
        match.labels_length = (uint32_t)(block->details.len - start);
    }
    sf_buffer_add(&block->matches, &match, sizeof match);
    return !block->matches.failed && !block->details.failed;
}

static enum sf_status search_block(const struct search *search, struct sf_block *block,
                                   struct sf_error *error)
{
    const struct sf_target *target = &search->cli->target;
    block->matches.len = block->details.len = block->skipped_until = 0;
    struct sf_labels *labels = block->detail == SF_KEYWORDS_AND_LABELS ? &block->labels : NULL;
    enum sf_status status =
        target->kind->find(target, sf_buffer_span(&block->text), labels, collect, block, error);
    if (status == SF_OK && (block->matches.failed || block->details.failed || block->name.failed))
        return sf_explain(error, SF_NO_MEMORY);
    return status;
}

/* ---- Threads ---- */

static size_t cores(void)
{
    cpu_set_t set;
    return sched_getaffinity(0, sizeof set, &set) == 0 ? (size_t)CPU_COUNT(&set) : 1;
}

static void *search_blocks(void *argument);

/* Only a filter in this process can be shared. One that is timed is told the time only while one
 * thread has it, so it gets no more threads for a pipe. */
static void start_threads_if_due(struct search *search)
{
    struct sf_filter *filter = search->cli->target.filter;
    if (search->has_started_threads || filter == NULL)
        return;
    sf_filter_advance(filter, sf_wall_clock());
    const struct sf_stream *stream = search->inputs.stream;
    bool in_pipe = stream != NULL && sf_stream_progress(stream) < 0;
    if (search->inputs.bytes < LARGE_INPUT || (sf_filter_is_timed(filter) && in_pipe))
        return;
    search->has_started_threads = true;
    size_t wanted = search->cli->find.threads > 0 ? search->cli->find.threads : cores();
    /* If the system has no more threads to give, fewer do the work. */
    while (search->thread_count + 1 < SF_MIN(wanted, SF_FIND_THREADS_MAX) &&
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
        if (search->status != SF_OK || (search->report.any_selected && search->cli->quiet))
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
    struct sf_block block = {.detail = search->report.detail};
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
    sf_buffer_free(&block.details);
    sf_labels_free(&block.labels);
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

static enum sf_status check_usage(const struct sf_cli *cli, struct sf_paths files,
                                  struct sf_error *error)
{
    bool has_lists = cli->lists.count > 0;
    if (has_lists && cli->offline)
        return SF_FAIL(error, SF_INVALID, "-f takes the place of FILTER, and needs no --offline");
    if (cli->json && (cli->invert || cli->count || cli->find.files_with_matches))
        return SF_FAIL(error, SF_INVALID,
                       "--json prints matches, so it cannot go with -v, -c or -l");
    if (cli->find.labels && (cli->invert || cli->count || cli->find.files_with_matches))
        return SF_FAIL(error, SF_INVALID,
                       "--labels tells why a line matches, so it cannot go with -v, -c or -l");
    bool filter_is_input = cli->offline && strcmp(cli->args[0], "-") == 0;
    for (size_t i = 0; i < cli->build.count; i++)
        filter_is_input |= strcmp(cli->specs[i].path, "-") == 0;
    if (filter_is_input && names_standard_input(files))
        return SF_FAIL(error, SF_INVALID,
                       "standard input cannot be both the keywords and the text: name a FILE");
    return SF_OK;
}

enum sf_status sf_cli_find(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_paths named = sf_cli_paths(cli, cli->lists.count > 0 ? 0 : 1);
    const char *unnamed = cli->find.recursive ? "." : "-";
    struct sf_paths files = named.count > 0 ? named : (struct sf_paths){&unnamed, 1};
    struct search search = {.cli = cli,
                            .reading = PTHREAD_MUTEX_INITIALIZER,
                            .inputs = {files, cli->find.recursive, .hides_dot = named.count == 0},
                            .printing = PTHREAD_MUTEX_INITIALIZER,
                            .turn_passed = PTHREAD_COND_INITIALIZER,
                            .report = sf_find_report_start(cli, files.count),
                            .error = error};
    search.status = cli->lists.count > 0 ? sf_cli_gather_lists(cli, cli->lists, error) : SF_OK;
    if (search.status == SF_OK)
        search.status = check_usage(cli, files, error);
    if (search.status == SF_OK)
        search.status = open_filter(cli, error);
    if (search.status == SF_OK && cli->find.max_count > 0)
        search_blocks(&search);
    for (size_t i = 0; i < search.thread_count; i++)
        pthread_join(search.threads[i], NULL);
    sf_inputs_close(&search.inputs);
    sf_buffer_free(&search.report.labels);
    cli->found_nothing = !search.report.any_selected;
    cli->said_failure = search.report.any_unread && !(cli->quiet && search.report.any_selected);
    return search.status;
}
