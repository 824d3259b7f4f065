/* The find command. Each thread reads a block, searches it, and prints it when its turn comes. Only
 * the searching overlaps, and a thread that waits for input holds up no other's output. */
#include "client/cli/commands/commands.h"
#include "client/cli/commands/find/inputs.h"
#include "client/cli/commands/find/report.h"
#include "common/base/clock.h"

#include <pthread.h>
#include <sched.h>

enum { LARGE_INPUT = 1 << 20 };

struct crew {
    struct sf_target target;
    enum sf_detail detail;

    pthread_mutex_t reading;
    struct sf_inputs inputs;
    uint64_t blocks_read;
    bool recruited;
    size_t helper_count;
    pthread_t helpers[SF_FIND_THREADS_MAX];

    pthread_mutex_t printing;
    pthread_cond_t turn_passed;
    uint64_t blocks_printed;
    struct sf_find_report report;
    enum sf_status status;
    struct sf_error *error;
};

static uint64_t threads_wanted(const struct crew *crew)
{
    cpu_set_t cores;
    if (crew->target.cli->find.threads > 0)
        return crew->target.cli->find.threads;
    return sched_getaffinity(0, sizeof cores, &cores) == 0
               ? SF_MIN((uint64_t)CPU_COUNT(&cores), SF_FIND_THREADS_MAX)
               : 1;
}

/* A filter with a ttl is told the time only while one thread has it, so it gets no helpers for a
 * pipe. */
static bool needs_helpers(struct crew *crew)
{
    struct sf_filter *filter = crew->target.filter;
    if (crew->recruited || filter == NULL)
        return false;
    sf_filter_advance(filter, sf_wall_clock());
    return crew->inputs.bytes >= LARGE_INPUT &&
           !(crew->target.options.ttl > 0 && sf_inputs_are_endless(&crew->inputs));
}

static void print_in_turn(struct crew *crew, uint64_t turn, const struct sf_block *block,
                          enum sf_status status, const struct sf_error *error)
{
    pthread_mutex_lock(&crew->printing);
    while (crew->blocks_printed != turn)
        pthread_cond_wait(&crew->turn_passed, &crew->printing);
    if (crew->inputs.unwanted != UINT64_MAX) {
        if (status != SF_OK)
            *crew->error = *error;
        crew->status =
            status == SF_OK ? sf_find_report_block(&crew->report, block, crew->error) : status;
        if (crew->status != SF_OK || (crew->report.any_selected && crew->report.cli->quiet))
            crew->inputs.unwanted = UINT64_MAX;
        else if (sf_find_report_has_enough(&crew->report))
            crew->inputs.unwanted = block->file;
    }
    crew->blocks_printed++;
    pthread_cond_broadcast(&crew->turn_passed);
    pthread_mutex_unlock(&crew->printing);
}

static void *search_blocks(void *argument)
{
    struct crew *crew = argument;
    struct sf_block block = {0};
    for (;;) {
        pthread_mutex_lock(&crew->reading);
        bool has_block = sf_inputs_next(&crew->inputs, &block);
        uint64_t turn = crew->blocks_read;
        crew->blocks_read += has_block;
        if (has_block && needs_helpers(crew)) {
            crew->recruited = true;
            /* If the system has no more threads to give, fewer do the work. */
            while (crew->helper_count + 1 < threads_wanted(crew) &&
                   pthread_create(&crew->helpers[crew->helper_count], NULL, search_blocks, crew) ==
                       0)
                crew->helper_count++;
        }
        pthread_mutex_unlock(&crew->reading);
        if (!has_block)
            break;
        struct sf_error error;
        enum sf_status status = sf_searcher_run(&crew->target, &block, crew->detail, &error);
        print_in_turn(crew, turn, &block, status, &error);
    }
    sf_buffer_free(&block.name);
    sf_buffer_free(&block.text);
    sf_buffer_free(&block.matches);
    sf_buffer_free(&block.keywords);
    return NULL;
}

static bool names_standard_input(struct sf_span paths)
{
    for (const char *path; paths.len > 0;) {
        memcpy(&path, sf_span_take(&paths, sizeof path).ptr, sizeof path);
        if (strcmp(path, "-") == 0)
            return true;
    }
    return false;
}

static enum sf_status check_find_usage(const struct sf_cli *cli, const struct sf_inputs *inputs,
                                       struct sf_error *error)
{
    bool has_lists = cli->find.lists.len > 0;
    if (has_lists && cli->offline)
        return SF_FAIL(error, SF_INVALID, "-f takes the place of FILTER, and needs no --offline");
    if (cli->json && (cli->invert || cli->count || cli->find.files_with_matches))
        return SF_FAIL(error, SF_INVALID,
                       "--json prints matches, so it cannot go with -v, -c or -l");
    bool filter_is_input = names_standard_input(sf_buffer_span(&cli->find.lists)) ||
                           names_standard_input(sf_buffer_span(&cli->allowed)) ||
                           (cli->offline && strcmp(cli->args[0], "-") == 0);
    bool text_is_input = inputs->count > 0
                             ? names_standard_input(sf_cli_arguments(cli, has_lists ? 0 : 1))
                             : !inputs->recursive;
    if (filter_is_input && text_is_input)
        return SF_FAIL(error, SF_INVALID,
                       "standard input cannot be both the keywords and the text: name a FILE");
    return SF_OK;
}

enum sf_status sf_cli_find(struct sf_cli *cli, struct sf_error *error)
{
    size_t first = cli->find.lists.len > 0 ? 0 : 1, files = cli->arg_count - first;
    struct crew crew = {
        .reading = PTHREAD_MUTEX_INITIALIZER,
        .inputs = {.paths = cli->args + first, .count = files, .recursive = cli->find.recursive},
        .printing = PTHREAD_MUTEX_INITIALIZER,
        .turn_passed = PTHREAD_COND_INITIALIZER,
        .report = sf_find_report_start(cli, files),
        .error = error};
    crew.detail = sf_find_report_detail(&crew.report);
    crew.status = check_find_usage(cli, &crew.inputs, error);
    if (crew.status == SF_OK)
        crew.status = sf_searcher_open(&crew.target, cli, error);
    if (crew.status == SF_OK && cli->find.max_count > 0)
        search_blocks(&crew);
    for (size_t i = 0; i < crew.helper_count; i++)
        pthread_join(crew.helpers[i], NULL);
    sf_inputs_close(&crew.inputs);
    sf_target_close(&crew.target);
    cli->found_nothing = !crew.report.any_selected;
    cli->said_failure = crew.report.any_unread && !(cli->quiet && crew.report.any_selected);
    return crew.status;
}
