/* The commands that are one request each: those that say OK, and those that report. */
#include "client/cli/commands/commands.h"
#include "client/cli/json.h"
#include "client/cli/target/server.h"
#include "client/cli/target/target.h"
#include "common/base/error.h"
#include "common/filter/report.h"

static enum sf_status call(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_span words[2]; /* the most that any of these verbs takes */
    if (cli->arg_count > SF_COUNT(words))
        return SF_FAIL(error, SF_INVALID, "too many arguments");
    for (size_t i = 0; i < cli->arg_count; i++)
        words[i] = sf_span_of(cli->args[i]);
    return sf_link_call(&cli->link, cli->command, NULL, words, cli->arg_count, error);
}

static void print_framed(struct sf_cli *cli, const char *before, struct sf_span text,
                         const char *after)
{
    sf_buffer_text(&cli->out, before);
    sf_buffer_printable(&cli->out, text);
    sf_buffer_text(&cli->out, after);
}

static enum sf_status print_word(struct sf_cli *cli, struct sf_error *error)
{
    if (cli->link.reply.items[0].kind != SF_ITEM_TEXT)
        return sf_link_unexpected(&cli->link, error);
    print_framed(cli, "", sf_response_text(&cli->link.reply, 0), "\n");
    return SF_OK;
}

enum sf_status sf_cli_verb(struct sf_cli *cli, struct sf_error *error)
{
    enum sf_status status = call(cli, error);
    return status == SF_OK ? print_word(cli, error) : status;
}

/* The RENAME of Redis or Valkey would take keys that are no filters. */
enum sf_status sf_cli_rename(struct sf_cli *cli, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    if (cli->link.is_to_module)
        status = sf_remote_info(&cli->link, cli->args[0], NULL, error);
    if (cli->link.is_to_module && status == SF_OK)
        status = sf_remote_info(&cli->link, cli->args[1], &(bool){false}, error);
    return status == SF_OK ? sf_cli_verb(cli, error) : status;
}

enum sf_status sf_cli_verb_with_options(struct sf_cli *cli, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    for (size_t i = 1; status == SF_OK && i < cli->arg_count; i++)
        status = sf_options_parse_word(&cli->options, sf_span_of(cli->args[i]), error);
    if (status == SF_OK)
        status = sf_remote_call(&cli->link, cli->command, cli->args[0], &cli->options, error);
    return status == SF_OK ? print_word(cli, error) : status;
}

/* ---- Reports ---- */

/* Puts a comma before a JSON element, unless it is the first after the opening `bracket`. */
static void separate(struct sf_cli *cli, char bracket)
{
    struct sf_span so_far = sf_buffer_span(&cli->out);
    if (so_far.len > 0 && so_far.ptr[so_far.len - 1] != bracket)
        sf_buffer_text(&cli->out, ",");
}

static void print_field(struct sf_cli *cli, struct sf_span name, struct sf_span value)
{
    if (!cli->json) {
        print_framed(cli, "", name, " ");
        print_framed(cli, "", value, "\n");
        return;
    }
    separate(cli, '{');
    sf_json_string(&cli->out, name);
    sf_buffer_text(&cli->out, ":");
    /* A filter may well be called 404. */
    if (sf_span_is(name, "name"))
        sf_json_string(&cli->out, value);
    else
        sf_json_value(&cli->out, value);
}

static void print_if_json(struct sf_cli *cli, const char *text)
{
    if (cli->json)
        sf_buffer_text(&cli->out, text);
}

static enum sf_status print_map(struct sf_cli *cli, struct sf_error *error)
{
    const struct sf_response *reply = &cli->link.reply;
    size_t length = 0;
    if (!sf_response_is_array(reply, 0, SF_ITEM_TEXT, &length) || length % 2 != 0)
        return sf_link_unexpected(&cli->link, error);
    print_if_json(cli, "{");
    for (size_t i = 1; i < length; i += 2)
        print_field(cli, sf_response_text(reply, i), sf_response_text(reply, i + 1));
    print_if_json(cli, "}\n");
    return SF_OK;
}

enum sf_status sf_cli_stats(struct sf_cli *cli, struct sf_error *error)
{
    enum sf_status status = call(cli, error);
    return status == SF_OK ? print_map(cli, error) : status;
}

static void report_field(void *context, const char *name, const char *value)
{
    print_field(context, sf_span_of(name), sf_span_of(value));
}

enum sf_status sf_cli_info(struct sf_cli *cli, struct sf_error *error)
{
    if (!cli->offline) {
        enum sf_status status = sf_remote_info(&cli->link, cli->args[0], NULL, error);
        return status == SF_OK ? print_map(cli, error) : status;
    }
    struct sf_target target;
    enum sf_status status = sf_target_open(&target, cli, SF_TARGET_MUST_EXIST, error);
    if (status == SF_OK) {
        print_if_json(cli, "{");
        sf_filter_report(target.filter, &(struct sf_report){report_field, cli});
        print_if_json(cli, "}\n");
    }
    sf_target_close(&target);
    return status;
}

/* One filter of `list`: `length` texts from item `first` on, of which the second is its name. */
static void print_filter(struct sf_cli *cli, size_t first, size_t length)
{
    const struct sf_response *reply = &cli->link.reply;
    if (cli->json) {
        separate(cli, '[');
        sf_buffer_text(&cli->out, "{");
    }
    for (size_t i = first; i < first + length; i += 2) {
        if (cli->json) {
            print_field(cli, sf_response_text(reply, i), sf_response_text(reply, i + 1));
        } else if (i == first) {
            print_framed(cli, "filter ", sf_response_text(reply, i + 1), "");
        } else {
            print_framed(cli, " ", sf_response_text(reply, i), "=");
            print_framed(cli, "", sf_response_text(reply, i + 1), "");
        }
    }
    sf_buffer_text(&cli->out, cli->json ? "}" : "\n");
}

enum sf_status sf_cli_list(struct sf_cli *cli, struct sf_error *error)
{
    const struct sf_response *reply = &cli->link.reply;
    enum sf_status status = call(cli, error);
    if (status != SF_OK)
        return status;
    if (reply->items[0].kind != SF_ITEM_ARRAY)
        return sf_link_unexpected(&cli->link, error);

    print_if_json(cli, "[");
    for (size_t at = 1, length = 0; at < reply->count; at += 1 + length) {
        if (!sf_response_is_array(reply, at, SF_ITEM_TEXT, &length) || length % 2 != 0)
            return sf_link_unexpected(&cli->link, error);
        print_filter(cli, at + 1, length);
    }
    print_if_json(cli, "]\n");
    return SF_OK;
}

enum sf_status sf_cli_which(struct sf_cli *cli, struct sf_error *error)
{
    const struct sf_response *reply = &cli->link.reply;
    enum sf_status status = call(cli, error);
    size_t length = 0;
    if (status != SF_OK)
        return status;
    if (!sf_response_is_array(reply, 0, SF_ITEM_TEXT, &length))
        return sf_link_unexpected(&cli->link, error);

    print_if_json(cli, "[");
    for (size_t i = 1; i <= length; i++) {
        if (cli->json) {
            separate(cli, '[');
            sf_json_string(&cli->out, sf_response_text(reply, i));
        } else {
            print_framed(cli, "filter ", sf_response_text(reply, i), "\n");
        }
    }
    print_if_json(cli, "]\n");
    cli->found_nothing = length == 0;
    return SF_OK;
}
