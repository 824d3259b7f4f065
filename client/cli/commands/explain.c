/* explain: the entries and exceptions that match each keyword. */
#include "client/cli/commands/commands.h"
#include "client/cli/json.h"

static void print_match(void *context, bool is_exception, struct sf_span entry)
{
    struct sf_cli *cli = context;
    cli->found_nothing = false;
    if (cli->json) {
        sf_json_literal(&cli->out, sf_span_of(is_exception ? "[\"allowed\"" : "[\"entry\""));
        sf_json_string(&cli->out, entry);
    } else {
        sf_buffer_text(&cli->out, is_exception ? "allowed " : "entry ");
        sf_buffer_printable(&cli->out, entry);
    }
    sf_buffer_text(&cli->out, cli->json ? "]" : "\n");
}

enum sf_status sf_cli_explain(struct sf_cli *cli, struct sf_error *error)
{
    enum sf_status status = cli->target.kind->open(&cli->target, error);
    cli->found_nothing = true;
    for (size_t i = 1; status == SF_OK && i < cli->arg_count; i++) {
        struct sf_span keyword = sf_span_of(cli->args[i]);
        if (keyword.len > SF_KEYWORD_MAX)
            return SF_FAIL(error, SF_TOO_LONG, "keyword %zu is over %d KiB", i,
                           SF_KEYWORD_MAX >> 10);
        size_t start = cli->out.len;
        sf_buffer_text(&cli->out, cli->json ? "[" : "");
        status = cli->target.kind->explain(&cli->target, keyword, print_match, cli, error);
        sf_buffer_text(&cli->out, cli->json ? "]\n" : cli->arg_count > 2 ? "END\n" : "");
        if (status != SF_OK) /* an answer is printed whole, or not at all */
            cli->out.len = start;
    }
    return status;
}
