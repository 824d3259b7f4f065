/* The commands that are one request each: any verb that has no command of its own, and the reports.
 * The client speaks RESP2, in which a map is an array of names and values. */
#include "client/cli/commands/commands.h"
#include "client/cli/json.h"
#include "common/base/alloc.h"
#include "proto/terms.h"

#include <inttypes.h>

enum { DEPTH_MAX = 16 };

/* Sends the command and its arguments as they are, with the -- that ends a verb's terms. */
static enum sf_status call(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_span *words = sf_calloc(cli->arg_count + 1, sizeof *words);
    if (words == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    const struct sf_verb *verb = sf_verb_find(sf_span_of(cli->command.name));
    size_t n = 0;
    for (size_t i = 0; i < cli->arg_count; i++) {
        if ((verb->traits & SF_TERMS) != 0 && i > 0 && i + cli->literal_count == cli->arg_count)
            words[n++] = sf_span_of(SF_END_OF_TERMS);
        words[n++] = sf_span_of(cli->args[i]);
    }
    enum sf_status status = sf_link_call(&cli->link, cli->command.name, NULL, words, n, error);
    free(words);
    return status;
}

/* ---- A reply in whatever shape it has ---- */

static void print_value(struct sf_cli *cli, size_t index)
{
    const struct sf_response *reply = &cli->link.reply;
    enum sf_item_kind kind = reply->items[index].kind;
    bool is_text = kind != SF_ITEM_INTEGER && kind != SF_ITEM_NIL;
    struct sf_text number = sf_sprintf("%" PRId64, reply->items[index].number);
    struct sf_span text = is_text ? sf_response_text(reply, index)
                                  : sf_span_of(kind == SF_ITEM_NIL ? "null" : number.text);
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
            sf_json_literal(&cli->out, sf_span_of("["));
            ends[depth++] = sf_response_skip(reply, at);
        } else {
            return sf_link_unexpected(&cli->link, error);
        }
        for (; depth > 0 && ends[depth - 1] == at + 1; depth--)
            sf_buffer_text(&cli->out, "]");
    }
    sf_buffer_text(&cli->out, "\n");
    return SF_OK;
}

enum sf_status sf_cli_verb(struct sf_cli *cli, struct sf_error *error)
{
    enum sf_status status = call(cli, error);
    if (status != SF_OK)
        return status;
    if (cli->json)
        return print_json(cli, error);
    print_lines(cli);
    return SF_OK;
}

enum sf_status sf_cli_verb_with_options(struct sf_cli *cli, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    for (size_t i = 1; status == SF_OK && i < cli->arg_count; i++)
        status = sf_options_parse_word(&cli->options, sf_span_of(cli->args[i]), error);
    if (status == SF_OK)
        status = sf_link_call_with_options(&cli->link, cli->command.name, cli->args[0],
                                           &cli->options, error);
    if (status == SF_OK)
        print_lines(cli);
    return status;
}

/* ---- Reports ---- */

static void print_between(struct sf_cli *cli, const char *before, const char *text,
                          const char *after)
{
    sf_buffer_text(&cli->out, before);
    sf_buffer_printable(&cli->out, sf_span_of(text));
    sf_buffer_text(&cli->out, after);
}

static void open_report(struct sf_cli *cli, const char *bracket)
{
    if (cli->json)
        sf_json_literal(&cli->out, sf_span_of(bracket));
}

/* A report that has failed is not printed at all. */
static enum sf_status end_report(struct sf_cli *cli, const char *bracket, enum sf_status status)
{
    if (status != SF_OK)
        cli->out.len = 0;
    else if (cli->json)
        print_between(cli, bracket, "", "\n");
    return status;
}

static void print_field(void *context, const char *name, const char *value)
{
    struct sf_cli *cli = context;
    if (!cli->json) {
        print_between(cli, "", name, " ");
        print_between(cli, "", value, "\n");
        return;
    }
    sf_json_string(&cli->out, sf_span_of(name));
    sf_buffer_text(&cli->out, ":");
    /* A filter may well be called 404. */
    (strcmp(name, "name") == 0 ? sf_json_string : sf_json_value)(&cli->out, sf_span_of(value));
}

enum sf_status sf_cli_info(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_report report = {print_field, cli};
    open_report(cli, "{");
    return end_report(cli, "}", cli->target.kind->describe(&cli->target, &report, error));
}

enum sf_status sf_cli_stats(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_report report = {print_field, cli};
    enum sf_status status = call(cli, error);
    open_report(cli, "{");
    if (status == SF_OK && !sf_response_read_map(&cli->link.reply, 0, &report))
        status = sf_link_unexpected(&cli->link, error);
    return end_report(cli, "}", status);
}

static void print_field_in_line(void *context, const char *name, const char *value)
{
    if (strcmp(name, "name") == 0)
        print_between(context, "filter", "", " ");
    else
        print_between(context, " ", name, "=");
    print_between(context, "", value, "");
}

enum sf_status sf_cli_list(struct sf_cli *cli, struct sf_error *error)
{
    const struct sf_response *reply = &cli->link.reply;
    struct sf_report report = {cli->json ? print_field : print_field_in_line, cli};
    enum sf_status status = call(cli, error);
    if (status == SF_OK && reply->items[0].kind != SF_ITEM_ARRAY)
        return sf_link_unexpected(&cli->link, error);
    open_report(cli, "[");
    for (size_t at = 1; status == SF_OK && at < reply->count; at = sf_response_skip(reply, at)) {
        open_report(cli, "{");
        if (!sf_response_read_map(reply, at, &report))
            status = sf_link_unexpected(&cli->link, error);
        sf_buffer_text(&cli->out, cli->json ? "}" : "\n");
    }
    return end_report(cli, "]", status);
}

enum sf_status sf_cli_which(struct sf_cli *cli, struct sf_error *error)
{
    const struct sf_response *reply = &cli->link.reply;
    size_t length = 0;
    enum sf_status status = call(cli, error);
    if (status == SF_OK && !sf_response_is_array(reply, 0, SF_ITEM_TEXT, &length))
        return sf_link_unexpected(&cli->link, error);
    cli->found_nothing = length == 0;
    if (status == SF_OK && cli->json)
        return print_json(cli, error);
    for (size_t i = 1; i <= length; i++)
        print_between(cli, "filter ", sf_response_text(reply, i).ptr, "\n");
    return status;
}
