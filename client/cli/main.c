/* sepfilter-cli: the table of commands, and the way from a command line to one of them. */
#include "client/cli/commands/commands.h"
#include "client/cli/target/partitions.h"
#include "client/console.h"
#include "common/base/error.h"
#include "proto/address.h"
#include "proto/verbs.h"

#include <stdlib.h>
#include <unistd.h>

enum { OWN_FLAGS, FILTER_FLAGS, LIST_FLAGS, FIND_FLAGS, FLAG_GROUPS };

struct command {
    const char *name;
    sf_cli_command *run;
    enum sf_action action;       /* for the commands that share their `run` */
    unsigned flags[FLAG_GROUPS]; /* a bit for each row that it takes */
    /* As in struct sf_verb. A row without `arguments` or `summary` takes those of its verb. */
    int least, most;
    const char *arguments;
    const char *summary;
};

#define FLAG(name) (1U << SF_FLAG_##name)
#define ALL (~0U)
#define COMMON (FLAG(SERVER) | FLAG(HELP) | FLAG(VERSION) | FLAG(TIMEOUT) | FLAG(WAIT))
#define READER (FLAG(OFFLINE) | FLAG(PARTITIONS))
#define WRITER (FLAG(PARTITIONS) | FLAG(FROM))

static sf_cli_command run_help;

/* clang-format off */
static const struct command commands[] = {
    {"load", sf_cli_load, 0,
     {FLAG(REPLACE) | FLAG(PARTITIONS) | FLAG(REPAIR) | FLAG(ALLOW) | FLAG(JSON) | FLAG(QUIET),
      ALL, ALL},
     2, SF_ANY, "FILTER FILE...", "add the keywords of lists, or of a .sepf file"},
    {"lookup", sf_cli_keywords, SF_LOOKUP, {READER | FLAG(FROM)},
     2, SF_ANY, "FILTER KEYWORD...", "YES or NO for each keyword"},
    {"add", sf_cli_add, SF_ADD, {WRITER, ALL},
     2, SF_ANY, "FILTER KEYWORD...", "ADDED or EXISTS for each; creates a missing filter"},
    {"remove", sf_cli_keywords, SF_REMOVE, {WRITER},
     2, SF_ANY, "FILTER KEYWORD...", "REMOVED or ABSENT for each"},
    {"count", sf_cli_keywords, SF_LOOKUP_COUNT, {FLAG(OFFLINE) | FLAG(FROM)},
     2, SF_ANY, "FILTER KEYWORD...", "how many adds of each a counted filter holds"},
    {"allow", sf_cli_keywords, SF_ALLOW, {WRITER},
     2, SF_ANY, "FILTER KEYWORD...", "make each an exception, which wins over every entry"},
    {"unallow", sf_cli_keywords, SF_UNALLOW, {WRITER},
     2, SF_ANY, "FILTER KEYWORD...", "take each exception away"},
    {"explain", sf_cli_explain, 0, {FLAG(OFFLINE) | FLAG(JSON)},
     2, SF_ANY, "FILTER KEYWORD...", "the entries and exceptions that match each"},
    {"find", sf_cli_find, 0,
     {FLAG(OFFLINE) | FLAG(INVERT) | FLAG(COUNT) | FLAG(QUIET) | FLAG(JSON) | FLAG(ALLOW),
      1U << SF_OPTION_MATCH, ALL, ALL},
     1, SF_ANY, "FILTER [FILE...]", "print the lines that hold a keyword; -f LIST replaces FILTER"},
    {"grep", sf_cli_select, SF_LOOKUP, {READER | FLAG(INVERT) | FLAG(COUNT)},
     1, SF_ANY, "FILTER [FILE...]", "print the lines that are in the filter"},
    {"uniq", sf_cli_select, SF_ADD_IF_ABSENT, {0, ALL},
     1, SF_ANY, "FILTER [FILE...]", "print the lines not seen before, and add them"},
    {"parse", sf_cli_parse, 0, {FLAG(QUIET) | FLAG(EXCEPTIONS), ALL, ALL},
     1, SF_ANY, "FILE...", "print the keywords that a load would take"},
    {"build", sf_cli_build, 0, {FLAG(OUTPUT) | FLAG(ALLOW) | FLAG(QUIET), ALL, ALL},
     1, SF_ANY, "-o OUT.sepf FILE...", "make a filter file out of lists and .sepf files"},
    {"export", sf_cli_export, 0, {0},
     2, 2, "FILTER OUT.sepf", "write a daemon's filter to a file"},
    {"import", sf_cli_import, 0, {0},
     2, 2, "FILTER IN.sepf", "swap a file in as a daemon's filter"},
    {"backup", sf_cli_backup, 0, {FLAG(JSON)},
     1, 1, "DIR", "copy all that the daemon keeps to a new data directory"},
    {"squid-helper", sf_cli_squid_helper, 0, {READER | FLAG(CONCURRENCY)},
     1, 1, "FILTER", "serve as Squid's external ACL helper"},
    {.name = "which",   .run = sf_cli_which, .flags = {FLAG(JSON)}},
    {.name = "list",    .run = sf_cli_list,  .flags = {FLAG(JSON)}},
    {.name = "info",    .run = sf_cli_info,  .flags = {FLAG(JSON) | FLAG(OFFLINE)}},
    {.name = "stats",   .run = sf_cli_stats, .flags = {FLAG(JSON)}},
    {.name = "create",  .run = sf_cli_verb_with_options, .flags = {0, ALL}},
    {"trim", sf_cli_verb_with_options, 0, {0, 1U << SF_OPTION_ERROR},
     1, 2, "FILTER error=E", NULL},
    {.name = "drop",    .run = sf_cli_verb},
    {.name = "clear",   .run = sf_cli_verb},
    {.name = "rename",  .run = sf_cli_rename},
    {.name = "merge",   .run = sf_cli_verb},
    {.name = "reload",  .run = sf_cli_verb},
    {.name = "revert",  .run = sf_cli_verb},
    {.name = "save",    .run = sf_cli_verb},
    {.name = "mlookup", .run = sf_cli_keywords, .flags = {READER | FLAG(FROM)}},
    {.name = "madd",    .run = sf_cli_add,      .flags = {WRITER, ALL}, .action = SF_ADD},
    {.name = "maddx",   .run = sf_cli_keywords, .flags = {WRITER}, .action = SF_ADD},
    {.name = "mremove", .run = sf_cli_keywords, .flags = {WRITER}, .action = SF_REMOVE},
    {.name = "mallow",  .run = sf_cli_keywords, .flags = {WRITER}, .action = SF_ALLOW},
    {.name = "munallow", .run = sf_cli_keywords, .flags = {WRITER}, .action = SF_UNALLOW},
    {.name = "ping",    .run = sf_cli_verb},
    {"help", run_help, 0, {0},
     0, 1, "[COMMAND]", "this text, or the options of one command"},
};

static const struct sf_flag_group flag_groups[FLAG_GROUPS + 1] = {
    [OWN_FLAGS] = {.table = sf_cli_flag_table, .letters = SF_CLI_LETTERS},
    [FILTER_FLAGS] = {.table = sf_filter_option_table, .letters = ""},
    [LIST_FLAGS] = {.table = sf_list_option_table, .letters = ""},
    [FIND_FLAGS] = {.table = sf_find_flag_table, .letters = sf_find_flag_letters},
};
/* clang-format on */

/* The row, with what it leaves to the protocol's verb filled in. */
static struct command complete(struct command command)
{
    const struct sf_verb *verb = sf_verb_find(sf_span_of(command.name));
    if (command.summary == NULL)
        command.summary = verb->summary;
    if (command.arguments == NULL) {
        command.arguments = verb->arguments;
        command.least = verb->least;
        command.most = verb->most == SF_REST ? verb->least : verb->most;
    }
    command.flags[OWN_FLAGS] |= COMMON;
    return command;
}

static enum sf_status find(struct command *command, const char *word, struct sf_error *error)
{
    struct sf_span name = sf_span_of(word);
    for (size_t i = 0; i < SF_COUNT(commands); i++)
        if (sf_span_is(name, commands[i].name)) {
            *command = complete(commands[i]);
            return SF_OK;
        }
    if (sf_verb_find(name) != NULL)
        return SF_FAIL(error, SF_INVALID,
                       "%s lasts for one connection, so it is no command here (see --help)", word);
    return SF_FAIL(error, SF_INVALID, "unknown command %s (see --help)", sf_quote(name).text);
}

static void help_flags(const unsigned *rows, bool for_find, struct sf_buffer *out)
{
    static const char *const titles[FLAG_GROUPS] = {"Options", "Filter options", "List options",
                                                    "Options of find"};
    for (size_t i = 0; i < FLAG_GROUPS; i++)
        if (rows[i] != 0) {
            sf_buffer_printf(out, "\n%s:\n", titles[i]);
            struct sf_flag_group group = flag_groups[i];
            group.letters = for_find && i == OWN_FLAGS ? SF_CLI_LETTERS_FOR_FIND : group.letters;
            sf_flags_help(&group, rows[i], out);
        }
}

static void help_all(struct sf_buffer *out)
{
    sf_buffer_text(out, "Usage: sepfilter-cli [-s ADDR] COMMAND ...\n\nCommands:\n");
    for (size_t i = 0; i < SF_COUNT(commands); i++) {
        struct command command = complete(commands[i]);
        size_t start = out->len;
        sf_buffer_printf(out, "  %s %s", command.name, command.arguments);
        sf_flags_describe(start, command.summary, out);
    }
    help_flags((const unsigned[FLAG_GROUPS]){ALL, ALL, ALL, ALL}, false, out);
    sf_buffer_text(
        out, "\nOptions go anywhere before --. A FILE of - is standard input.\n"
             "The daemon's token, or a Redis password, comes from SEPFILTER_TOKEN.\n"
             "Exit status: 0; 1 if a lookup, explain, which, find or grep found nothing; 2 on "
             "error.\n");
}

/* Explains the command that the first argument names, or all. */
static enum sf_status run_help(struct sf_cli *cli, struct sf_error *error)
{
    if (cli->arg_count == 0) {
        help_all(&cli->out);
        return SF_OK;
    }
    struct command command;
    enum sf_status status = find(&command, cli->args[0], error);
    if (status == SF_OK) {
        sf_buffer_printf(&cli->out, "Usage: sepfilter-cli %s %s\n  %s\n", command.name,
                         command.arguments, command.summary);
        help_flags(command.flags, command.run == sf_cli_find, &cli->out);
    }
    return status;
}

/* create and the daemon take OPTION=VALUE, so it is easily written where files are expected. */
static enum sf_status check_paths(char *const *paths, size_t count, struct sf_error *error)
{
    for (size_t i = 0; i < count; i++) {
        struct sf_span name, value;
        if (sf_span_cut(sf_span_of(paths[i]), '=', &name, &value) &&
            (sf_option_find(sf_filter_option_table, name) != NULL ||
             sf_option_find(sf_list_option_table, name) != NULL) &&
            access(paths[i], F_OK) != 0)
            return SF_FAIL(error, SF_INVALID, "there is no file %s: the option is written --%s",
                           paths[i], paths[i]);
    }
    return SF_OK;
}

static enum sf_status check_usage(const struct sf_cli *cli, const struct command *command,
                                  const struct sf_flag_group *groups, struct sf_error *error)
{
    for (size_t i = 0; i < FLAG_GROUPS; i++) {
        unsigned stray = groups[i].given & ~command->flags[i];
        if (stray != 0)
            return SF_FAIL(error, SF_INVALID, "%s does not take --%s", command->name,
                           groups[i].table[sf_bit_width(stray) - 1].name);
    }
    static const char *const daemons_own[] = {"which",  "list", "stats",  "reload",
                                              "revert", "save", "backup", NULL};
    if (cli->link.is_to_module && sf_parse_choice(sf_span_of(command->name), daemons_own) >= 0)
        return SF_FAIL(error, SF_INVALID, "%s is for sepfilterd, and the module does not have it",
                       command->name);
    if (cli->partitions > 0 && (cli->allowed.len > 0 || sf_action_is_on_exceptions(cli->action)))
        return SF_FAIL(error, SF_INVALID, "%s", SF_PARTITIONS_LACK_EXCEPTIONS);
    if (cli->partitions > 0 && cli->options.match == SF_MATCH_TEXT)
        return SF_FAIL(
            error, SF_INVALID,
            "--partitions cannot go with match=text: a partition is a plain set, with no "
            "place for the prefixes of phrases");
    bool has_lists = cli->find.lists.len > 0;
    if (command->run == sf_cli_find && !has_lists &&
        (cli->allowed.len > 0 || groups[FILTER_FLAGS].given != 0 || groups[LIST_FLAGS].given != 0))
        return SF_FAIL(error, SF_INVALID,
                       "--match, --allow and the list options go with -f: a FILTER has its own");
    if (cli->arg_count + (cli->from != NULL || cli->allowed.len > 0 || has_lists) <
            (size_t)command->least ||
        (command->most != SF_ANY && cli->arg_count > (size_t)command->most))
        return SF_FAIL(error, SF_INVALID, "usage: sepfilter-cli %s %s", command->name,
                       command->arguments);
    if (cli->offline && cli->partitions > 0)
        return SF_FAIL(error, SF_INVALID, "--offline cannot go with --partitions");
    if (command->flags[LIST_FLAGS] == 0)
        return SF_OK;
    size_t first_path = (size_t)command->least - 1;
    return check_paths(cli->args + first_path, cli->arg_count - first_path, error);
}

static const char *environment(const char *name, const char *otherwise)
{
    const char *value = getenv(name);
    return value != NULL && value[0] != '\0' ? value : otherwise;
}

/* The first word that is no flag or value, unless an unknown flag comes before it. */
static const char *first_word(const struct sf_flag_group *groups, char *const *words)
{
    struct sf_flag_group copy[SF_COUNT(flag_groups)];
    struct sf_flag_reader reader = {.groups = memcpy(copy, groups, sizeof copy), .next = words};
    while (sf_flag_next(&reader))
        if (!reader.is_flag || reader.option == NULL)
            return reader.is_flag ? "" : reader.word;
    return "";
}

/* Flags may come before the command, yet -o and -h mean other things to `find`. */
static void settle_letters(struct sf_flag_group *groups, char *const *words)
{
    struct command command;
    if (find(&command, first_word(groups, words), NULL) == SF_OK && command.run != sf_cli_find)
        return;
    groups[OWN_FLAGS].letters = SF_CLI_LETTERS_FOR_FIND;
    if (!sf_span_is(sf_span_of(first_word(groups, words)), "find"))
        groups[OWN_FLAGS].letters = flag_groups[OWN_FLAGS].letters;
}

static enum sf_status run_command_line(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_flag_group groups[SF_COUNT(flag_groups)];
    memcpy(groups, flag_groups, sizeof groups);
    groups[OWN_FLAGS].target = cli;
    groups[FILTER_FLAGS].target = &cli->options;
    groups[LIST_FLAGS].target = &cli->list_options;
    groups[FIND_FLAGS].target = &cli->find;
    settle_letters(groups, cli->args);
    enum sf_status status =
        sf_flags_parse(groups, cli->args, &cli->arg_count, &cli->literal_count, error);
    if (status != SF_OK)
        return status;

    if (cli->help)
        return run_help(cli, error);
    if (cli->version) {
        sf_buffer_text(&cli->out, "sepfilter-cli " SF_VERSION "\n");
        return SF_OK;
    }
    if (cli->arg_count == 0)
        return SF_FAIL(error, SF_INVALID, "no command given (see --help)");

    struct command command;
    status = find(&command, cli->args[0], error);
    if (status == SF_OK)
        status = sf_link_settle(&cli->link, error);
    if (status != SF_OK)
        return status;
    cli->command = command.name;
    cli->action = command.action;
    cli->args++;
    cli->arg_count--;
    status = check_usage(cli, &command, groups, error);
    return status == SF_OK ? command.run(cli, error) : status;
}

int main(int argc, char **argv)
{
    struct sf_cli cli = {
        .args = argv + (argc > 0),
        .find.max_count = UINT64_MAX,
        .link = {.address = environment("SEPFILTER_ADDR", SF_DEFAULT_ADDRESS),
                 .token = environment("SEPFILTER_TOKEN", NULL)},
    };
    struct sf_error error;
    enum sf_status status = sf_console_start("sepfilter-cli", &error);
    if (status == SF_OK)
        status = run_command_line(&cli, &error);
    sf_link_close(&cli.link);
    sf_buffer_free(&cli.allowed);
    sf_buffer_free(&cli.find.lists);
    int exit_status = sf_console_finish(&cli.out, status, &error);
    if (cli.said_failure)
        return SF_EXIT_ERROR;
    return exit_status == SF_EXIT_OK && cli.found_nothing ? SF_EXIT_NOTHING_FOUND : exit_status;
}
