/* grep: prints the lines that are in the filter, as they arrive. */
#include "client/cli/commands/commands.h"
#include "client/cli/lines.h"

#include <inttypes.h>

struct grep {
    struct sf_cli *cli;
    uint64_t selected;
};

static enum sf_status select_lines(void *context, struct sf_lines *lines, struct sf_error *error)
{
    struct grep *grep = context;
    struct sf_cli *cli = grep->cli;
    enum sf_status status =
        sf_target_run(&cli->target, SF_LOOKUP, lines->text, lines->count, lines->results, error);
    if (status != SF_OK)
        return status;
    for (size_t i = 0; i < lines->count; i++) {
        if (lines->results[i] == SF_RESULT_UNKNOWN)
            return sf_lines_unanswered(lines, i, cli->target.why_unknown.message, error);
        if (sf_result_is_hit(lines->results[i]) == cli->invert)
            continue;
        grep->selected++;
        if (!cli->count)
            sf_lines_print(lines, i, &cli->out);
    }
    return sf_console_flush(&cli->out, error);
}

enum sf_status sf_cli_grep(struct sf_cli *cli, struct sf_error *error)
{
    struct grep grep = {.cli = cli};
    enum sf_status status = cli->target.kind->open(&cli->target, error);
    if (status == SF_OK)
        status = sf_lines_read(sf_cli_paths(cli, 1), select_lines, &grep, error);
    if (status == SF_OK && cli->count)
        sf_buffer_printf(&cli->out, "%" PRIu64 "\n", grep.selected);
    cli->found_nothing = grep.selected == 0;
    return status;
}
