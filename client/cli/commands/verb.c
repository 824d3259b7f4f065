/* Any verb that has no command of its own: one request, and its reply in whatever shape it has. The
 * client speaks RESP2, in which a map is an array of names and values. */
#include "client/cli/commands/commands.h"
#include "client/cli/json.h"
#include "client/cli/target/server.h"

#include <inttypes.h>
#include <stdio.h>

enum { DEPTH_MAX = 16 };

static void print_value(struct sf_cli *cli, size_t index)
{
    const struct sf_response *reply = &cli->link.reply;
    enum sf_item_kind kind = reply->items[index].kind;
    bool is_text = kind != SF_ITEM_INTEGER && kind != SF_ITEM_NIL;
    char number[24];
    snprintf(number, sizeof number, "%" PRId64, reply->items[index].number);
    struct sf_span text = is_text ? sf_response_text(reply, index)
                                  : sf_span_of(kind == SF_ITEM_NIL ? "null" : number);
    if (cli->json)
        (is_text ? sf_json_string : sf_json_literal)(&cli->out, text);
    else
        sf_buffer_printable(&cli->out, text);
}

/* As the daemon's line protocol has it: a line for each element of an array, with blanks between
 * the values in one that is an array itself. */
static void print_lines(struct sf_cli *cli)
{
    const struct sf_response *reply = &cli->link.reply;
    for (size_t at = reply->items[0].kind == SF_ITEM_ARRAY; at < reply->count;) {
        const char *blank = "";
        for (size_t end = sf_response_skip(reply, at); at < end; at++) {
            if (reply->items[at].kind == SF_ITEM_ARRAY)
                continue;
            sf_buffer_text(&cli->out, blank);
            print_value(cli, at);
            blank = " ";
        }
        sf_buffer_text(&cli->out, "\n");
    }
}

static enum sf_status print_json(struct sf_cli *cli, struct sf_error *error)
{
    const struct sf_response *reply = &cli->link.reply;
    size_t ends[DEPTH_MAX], depth = 0; /* where each array that is open ends */
    for (size_t at = 0; at < reply->count; at++) {
        if (reply->items[at].kind != SF_ITEM_ARRAY) {
            print_value(cli, at);
        } else if (depth < DEPTH_MAX) {
            sf_json_begin(&cli->out, '[');
            ends[depth++] = sf_response_skip(reply, at);
        } else {
            return sf_link_unexpected(&cli->link, error);
        }
        for (; depth > 0 && ends[depth - 1] == at + 1; depth--)
            sf_json_end(&cli->out, ']');
    }
    sf_buffer_text(&cli->out, "\n");
    return SF_OK;
}

enum sf_status sf_cli_verb(struct sf_cli *cli, struct sf_error *error)
{
    enum sf_status status = sf_target_kind(cli)->call(cli, error);
    if (status != SF_OK)
        return status;
    if (cli->json)
        return print_json(cli, error);
    print_lines(cli);
    return SF_OK;
}

enum sf_status sf_cli_verb_with_options(struct sf_cli *cli, struct sf_error *error)
{
    for (size_t i = 1; i < cli->arg_count; i++) {
        enum sf_status status =
            sf_options_parse_word(&cli->options, sf_span_of(cli->args[i]), error);
        if (status != SF_OK)
            return status;
    }
    enum sf_status status =
        sf_server_call_with_options(&cli->link, cli->command, cli->args[0], &cli->options, error);
    if (status == SF_OK)
        print_lines(cli);
    return status;
}
