#include "client/cli/cli.h"

#include "client/cli/target/partitions.h"
#include "client/console.h"
#include "common/base/error.h"
#include "common/list/label.h"
#include "proto/address.h"

SF_SWITCH_SETTER((struct sf_cli *)target, help)
SF_SWITCH_SETTER((struct sf_cli *)target, quiet)
SF_SWITCH_SETTER((struct sf_cli *)target, invert)
SF_SWITCH_SETTER((struct sf_cli *)target, count)
SF_SWITCH_SETTER((struct sf_cli *)target, version)
SF_SWITCH_SETTER((struct sf_cli *)target, json)
SF_SWITCH_SETTER((struct sf_cli *)target, offline)
SF_SWITCH_SETTER((struct sf_cli *)target, replace)
SF_SWITCH_SETTER((struct sf_cli *)target, repair)
SF_SWITCH_SETTER((struct sf_cli *)target, exceptions)
SF_SETTER(&((struct sf_cli *)target)->link, timeout, sf_parse_duration)
SF_SETTER(&((struct sf_cli *)target)->link, wait, sf_parse_duration)

/* A value is the tail of an argv word, so it is NUL-terminated and outlives the call. */

static enum sf_status set_server(void *target, struct sf_span value)
{
    struct sf_address address;
    ((struct sf_cli *)target)->link.address = value.ptr;
    /* A refusal here would print the value, and a URL may have a password. */
    return sf_is_server_url(value.ptr) ? SF_OK : sf_address_parse(&address, value, NULL);
}

static enum sf_status set_output(void *target, struct sf_span value)
{
    ((struct sf_cli *)target)->output = value.ptr;
    return value.len > 0 ? SF_OK : SF_INVALID;
}

static enum sf_status set_from(void *target, struct sf_span value)
{
    struct sf_cli *cli = target;
    bool first = cli->from == NULL;
    cli->from = value.ptr;
    return first && value.len > 0 ? SF_OK : SF_INVALID;
}

static enum sf_status set_allowlist(void *target, struct sf_span value)
{
    return sf_flag_note_path(&((struct sf_cli *)target)->allowed, value);
}

static enum sf_status set_partitions(void *target, struct sf_span value)
{
    uint64_t count = 0;
    if (!sf_parse_u64(value, &count) || count < 1 || count > SF_PARTITIONS_MAX)
        return SF_INVALID;
    ((struct sf_cli *)target)->partitions = (unsigned)count;
    return SF_OK;
}

static enum sf_status set_concurrency(void *target, struct sf_span value)
{
    static const char *const names[] = {"auto", "yes", "no", NULL};
    int choice = sf_parse_choice(value, names);
    if (choice < 0)
        return SF_INVALID;
    ((struct sf_cli *)target)->concurrency = (enum sf_concurrency)choice;
    return SF_OK;
}

/* clang-format off */
const struct sf_option sf_cli_flag_table[] = {
    [SF_FLAG_SERVER] = {"server", "ADDR", "HOST:PORT, [IPV6]:PORT, unix:PATH or redis://HOST:PORT",
        "the daemon, or redis://HOST:PORT for the module (default: $SEPFILTER_ADDR, else " SF_DEFAULT_ADDRESS ")", set_server},
    [SF_FLAG_HELP] = {"help", NULL, NULL, "show this text", set_help},
    [SF_FLAG_QUIET] = {"quiet", NULL, NULL,
        "leave out the reports on lists; for find, print no lines", set_quiet},
    [SF_FLAG_OUTPUT] = {"output", "OUT.sepf", "a path, or -", "the file to build", set_output},
    [SF_FLAG_INVERT] = {"invert", NULL, NULL,
        "select the other lines", set_invert},
    [SF_FLAG_COUNT] = {"count", NULL, NULL,
        "print only the number of lines selected", set_count},
    [SF_FLAG_VERSION] = {"version", NULL, NULL, "show the version", set_version},
    [SF_FLAG_TIMEOUT] = {"timeout", "DURATION", "a duration such as 5s or 2m",
        "give up on a daemon that is silent this long", set_timeout},
    [SF_FLAG_WAIT] = {"wait", "DURATION", "a duration such as 5s or 2m",
        "keep trying this long to reach a daemon that is starting, or a new primary", set_wait},
    [SF_FLAG_JSON] = {"json", NULL, NULL, "report in JSON", set_json},
    [SF_FLAG_FROM] = {"from", "FILE", "given once, with a path or -",
        "take keywords from FILE, one on each line", set_from},
    [SF_FLAG_OFFLINE] = {"offline", NULL, NULL,
        "FILTER is a .sepf file, and no daemon is needed", set_offline},
    [SF_FLAG_PARTITIONS] = {"partitions", "N", "a number from 1 to 1024",
        "FILTER is spread over N parts, in a cluster or behind a Redis proxy", set_partitions},
    [SF_FLAG_REPLACE] = {"replace", NULL, NULL,
        "fill a new filter, and swap it in if all went well", set_replace},
    [SF_FLAG_REPAIR] = {"repair", NULL, NULL,
        "with --partitions: the FILEs are complete, so lost parts may serve again", set_repair},
    [SF_FLAG_CONCURRENCY] = {"concurrency", "auto|yes|no", NULL,
        "whether Squid's requests start with an ID", set_concurrency},
    [SF_FLAG_ALLOW] = {"allow", "FILE", "a path, a URL or -",
        "take exceptions from FILE; repeatable", set_allowlist},
    [SF_FLAG_EXCEPTIONS] = {"exceptions", NULL, NULL,
        "print the lists' exceptions, and not their keywords", set_exceptions},
    {0},
};
/* clang-format on */

const char *const *sf_cli_paths(struct sf_cli *cli, struct sf_span lists, size_t *count,
                                size_t *allow_count)
{
    struct sf_buffer all = {0};
    sf_buffer_add(&all, lists.ptr, lists.len);
    sf_buffer_add(&all, cli->allowed.data, cli->allowed.len);
    *count = all.len / sizeof *cli->args;
    *allow_count = cli->allowed.len / sizeof *cli->args;
    sf_buffer_free(&cli->allowed);
    cli->allowed = all;
    return all.failed ? NULL : (const char *const *)(void *)all.data;
}

bool sf_cli_guards_size(const struct sf_cli *cli, const char *const *lists, size_t count)
{
    bool guards = false;
    for (size_t i = 0; i < count; i++)
        guards |= sf_is_url(sf_span_of(lists[i]));
    return cli->list_options.has_min_size ? cli->list_options.min_size > 0 : guards;
}

enum sf_status sf_cli_check_size(const struct sf_cli *cli, uint64_t entries, uint64_t before,
                                 struct sf_error *error)
{
    if (sf_list_check_size(&cli->list_options, (struct sf_tally){.entries = entries},
                           (struct sf_tally){.entries = before}, error) == SF_OK)
        return SF_OK;
    return SF_FAIL(error, SF_INVALID,
                   "the new filter is refused: %s (if that is meant, give --min-size 0%%)",
                   error->message);
}

enum sf_status sf_cli_check_end(const struct sf_cli *cli, const char *path, struct sf_tally tally,
                                bool replaces, struct sf_error *error)
{
    if (!tally.seems_cut)
        return SF_OK;
    struct sf_text label = sf_path_label(path);
    if (replaces && sf_cli_guards_size(cli, &path, 1))
        return SF_FAIL(error, SF_INVALID,
                       "%s: " SF_SEEMS_CUT " (if it is whole, give --min-size 0%%)", label.text);
    sf_console_say("warning: %s: " SF_SEEMS_CUT, label.text);
    return SF_OK;
}

void sf_cli_doubt_options(const struct sf_filter_options *options)
{
    const char *doubt = sf_options_doubt(options);
    if (doubt != NULL)
        sf_console_say("warning: %s", doubt);
}

static void say_of_list(void *context, bool warning, const char *line)
{
    const struct sf_cli *cli = context;
    if (warning || !cli->quiet)
        sf_console_say("%s%s", warning ? "warning: " : "", line);
}

struct sf_list_listener sf_cli_listener(struct sf_cli *cli)
{
    return (struct sf_list_listener){say_of_list, cli};
}
