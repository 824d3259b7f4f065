/* info, stats, list and which: reports, as lines or in JSON. */
#include "client/cli/commands/commands.h"
#include "client/cli/json.h"
#include "client/cli/target/target.h"

static void print_between(struct sf_cli *cli, const char *before, struct sf_span text,
                          const char *after)
{
    sf_buffer_text(&cli->out, before);
    sf_buffer_printable(&cli->out, text);
    sf_buffer_text(&cli->out, after);
}

static void open_report(struct sf_cli *cli, char bracket)
{
    if (cli->json)
        sf_json_begin(&cli->out, bracket);
}

/* A report that has failed is not printed at all. */
static enum sf_status end_report(struct sf_cli *cli, char bracket, enum sf_status status)
{
    if (status != SF_OK)
        cli->out.len = 0;
    else if (cli->json)
        sf_json_end_line(&cli->out, bracket);
    return status;
}

static void print_field(void *context, struct sf_span name, struct sf_span value)
{
    struct sf_cli *cli = context;
    if (!cli->json) {
        print_between(cli, "", name, " ");
        print_between(cli, "", value, "\n");
        return;
    }
    sf_json_name(&cli->out, name);
    /* A filter may well be called 404. */
    (sf_span_is(name, "name") ? sf_json_string : sf_json_value)(&cli->out, value);
}

/* Gives `print` the names and values in the array at item `at` of the reply. */
static enum sf_status print_fields(struct sf_cli *cli, size_t at, sf_field_visitor *print,
                                   struct sf_error *error)
{
    if (!sf_response_is_map(&cli->link.reply, at))
        return sf_link_unexpected(&cli->link, error);
    sf_response_visit(&cli->link.reply, at, print, cli);
    return SF_OK;
}

enum sf_status sf_cli_info(struct sf_cli *cli, struct sf_error *error)
{
    open_report(cli, '{');
    return end_report(cli, '}', sf_target_kind(cli)->describe(cli, print_field, cli, error));
}

enum sf_status sf_cli_stats(struct sf_cli *cli, struct sf_error *error)
{
    enum sf_status status = sf_target_kind(cli)->call(cli, error);
    if (status != SF_OK)
        return status;
    open_report(cli, '{');
    return end_report(cli, '}', print_fields(cli, 0, print_field, error));
}

static void print_field_in_line(void *context, struct sf_span name, struct sf_span value)
{
    if (sf_span_is(name, "name")) {
        print_between(context, "filter ", value, "");
        return;
    }
    print_between(context, " ", name, "=");
    print_between(context, "", value, "");
}

enum sf_status sf_cli_list(struct sf_cli *cli, struct sf_error *error)
{
    const struct sf_response *reply = &cli->link.reply;
    enum sf_status status = sf_target_kind(cli)->call(cli, error);
    if (status != SF_OK)
        return status;
    if (reply->items[0].kind != SF_ITEM_ARRAY)
        return sf_link_unexpected(&cli->link, error);

    open_report(cli, '[');
    for (size_t at = 1; status == SF_OK && at < reply->count; at = sf_response_skip(reply, at)) {
        open_report(cli, '{');
        status = print_fields(cli, at, cli->json ? print_field : print_field_in_line, error);
        sf_buffer_text(&cli->out, cli->json ? "}" : "\n");
    }
    return end_report(cli, ']', status);
}

enum sf_status sf_cli_which(struct sf_cli *cli, struct sf_error *error)
{
    const struct sf_response *reply = &cli->link.reply;
    enum sf_status status = sf_target_kind(cli)->call(cli, error);
    size_t length = 0;
    if (status != SF_OK)
        return status;
    if (!sf_response_is_array(reply, 0, SF_ITEM_TEXT, &length))
        return sf_link_unexpected(&cli->link, error);

    open_report(cli, '[');
    for (size_t i = 1; i <= length; i++)
        if (cli->json)
            sf_json_string(&cli->out, sf_response_text(reply, i));
        else
            print_between(cli, "filter ", sf_response_text(reply, i), "\n");
    cli->found_nothing = length == 0;
    return end_report(cli, ']', SF_OK);
}
