/* labels: the lists and adds that make a keyword found. */
#include "client/cli/commands/commands.h"
#include "client/cli/json.h"

static void print_labels(struct sf_cli *cli, const struct sf_labels *labels)
{
    sf_buffer_text(&cli->out, cli->json ? "[" : "");
    for (size_t i = 0; i < labels->count; i++) {
        (cli->json ? sf_json_string : sf_buffer_printable)(&cli->out, labels->at[i]);
        sf_buffer_text(&cli->out, cli->json ? "" : "\n");
    }
    sf_buffer_text(&cli->out, cli->json ? "]\n" : "");
}

enum sf_status sf_cli_labels(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_target *target = &cli->target;
    struct sf_span keyword = sf_span_of(cli->args[1]);
    if (keyword.len > SF_KEYWORD_MAX)
        return SF_FAIL(error, SF_TOO_LONG, "the keyword is over %d KiB", SF_KEYWORD_MAX >> 10);
    struct sf_labels labels = {0};
    enum sf_status status = target->kind->open(target, error);
    if (status == SF_OK && (status = target->kind->label(target, keyword, &labels, error)) == SF_OK)
        print_labels(cli, &labels);
    cli->found_nothing = !labels.found;
    sf_labels_free(&labels);
    return status;
}
