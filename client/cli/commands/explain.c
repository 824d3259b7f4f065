/* explain: the entries and exceptions that match each keyword. */
#include "client/cli/commands/commands.h"
#include "client/cli/json.h"
#include "client/cli/target/target.h"

static void print_match(void *context, bool is_exception, struct sf_span entry)
{
    struct sf_cli *cli = context;
    const char *word = is_exception ? "allowed" : "entry";
    cli->found_nothing = false;
    if (cli->json) {
        sf_json_begin(&cli->out, '[');
        sf_json_string(&cli->out, sf_span_of(word));
        sf_json_string(&cli->out, entry);
        sf_json_end(&cli->out, ']');
    } else {
        sf_buffer_printf(&cli->out, "%s ", word);
        sf_buffer_printable(&cli->out, entry);
        sf_buffer_text(&cli->out, "\n");
    }
}

/* Prints all of the answer for one argument, or none. */
static enum sf_status explain(struct sf_target *target, size_t index, struct sf_error *error)
{
    struct sf_cli *cli = target->cli;
    struct sf_span keyword = sf_span_of(cli->args[index]);
    if (keyword.len > SF_KEYWORD_MAX)
        return SF_FAIL(error, SF_TOO_LONG, "keyword %zu is over %d KiB", index,
                       SF_KEYWORD_MAX >> 10);
    size_t start = cli->out.len;
    if (cli->json)
        sf_json_begin(&cli->out, '[');
    enum sf_status status = target->kind->explain(target, keyword, print_match, cli, error);
    if (status != SF_OK)
        cli->out.len = start;
    else if (cli->json)
        sf_json_end_line(&cli->out, ']');
    else if (cli->arg_count > 2)
        sf_buffer_text(&cli->out, "END\n");
    return status;
}

enum sf_status sf_cli_explain(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_target target;
    enum sf_status status = sf_target_open(&target, cli, SF_TARGET_MUST_EXIST, error);
    cli->found_nothing = true;
    for (size_t i = 1; status == SF_OK && i < cli->arg_count; i++)
        status = explain(&target, i, error);
    sf_target_close(&target);
    return status;
}
