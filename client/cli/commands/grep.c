/* grep: prints the lines that are in the filter, as they arrive. */
#include "client/cli/commands/commands.h"
#include "client/cli/lines.h"
#include "client/cli/target/target.h"
#include "client/console.h"
#include "common/base/alloc.h"

#include <inttypes.h>

struct grep {
    struct sf_target target;
    struct sf_lines lines;
    uint64_t results[SF_BATCH];
    uint64_t selected;
};

static enum sf_status select_batch(struct grep *grep, struct sf_error *error)
{
    struct sf_cli *cli = grep->target.cli;
    const struct sf_lines *lines = &grep->lines;
    enum sf_status status =
        sf_target_run(&grep->target, SF_LOOKUP, lines->text, lines->count, grep->results, error);
    if (status != SF_OK)
        return status;
    for (size_t i = 0; i < lines->count; i++) {
        if (grep->results[i] == SF_RESULT_UNKNOWN)
            return sf_lines_unanswered(lines, i, grep->target.why_unknown.message, error);
        if (sf_result_is_hit(grep->results[i]) == cli->invert)
            continue;
        grep->selected++;
        if (!cli->count)
            sf_lines_print(lines, i, &cli->out);
    }
    return sf_console_flush(&cli->out, error);
}

enum sf_status sf_cli_grep(struct sf_cli *cli, struct sf_error *error)
{
    struct grep *grep = sf_calloc(1, sizeof *grep);
    if (grep == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    struct sf_paths files = sf_cli_paths(cli, 1);
    enum sf_status status = sf_target_open(&grep->target, cli, SF_TARGET_MUST_EXIST, error);
    if (status == SF_OK)
        status = sf_lines_open(&grep->lines, files.at, files.count, error);
    while (status == SF_OK && (status = sf_lines_next(&grep->lines, error)) == SF_OK &&
           grep->lines.count > 0)
        status = select_batch(grep, error);

    if (status == SF_OK && cli->count)
        sf_buffer_printf(&cli->out, "%" PRIu64 "\n", grep->selected);
    cli->found_nothing = grep->selected == 0;
    sf_lines_close(&grep->lines);
    sf_target_close(&grep->target);
    free(grep);
    return status;
}
