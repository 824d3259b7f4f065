/* The table of commands, and the help that is made from it. */
#include "client/cli/commands/commands.h"

#include "proto/verbs.h"

#define FLAG(name) (1U << SF_FLAG_##name)
#define ALL SF_ALL_FLAGS
#define COMMON (FLAG(SERVER) | FLAG(HELP) | FLAG(VERSION) | FLAG(TIMEOUT) | FLAG(WAIT))
#define READER (FLAG(OFFLINE) | FLAG(PARTITIONS))
#define WRITER (FLAG(PARTITIONS) | FLAG(FROM))
#define ADDER (WRITER | FLAG(FOR)) /* and --label */

/* In the order of --help. A row without `arguments` or `summary` takes those of its verb. */
/* clang-format off */
static const struct sf_cli_command rows[] = {
    {"load", sf_cli_load, 0,
     {FLAG(REPLACE) | FLAG(PARTITIONS) | FLAG(REPAIR) | FLAG(ALLOW) | FLAG(JSON) | FLAG(QUIET),
      ALL, ALL},
     2, SF_ANY, "FILTER FILE...", "add the keywords of lists, or of a .sepf file"},
    {"lookup", sf_cli_keywords, SF_LOOKUP, {READER | FLAG(FROM)},
     2, SF_ANY, "FILTER KEYWORD...", "YES or NO for each keyword"},
    {"add", sf_cli_keywords, SF_ADD, {ADDER, ALL},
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
    {.name = "labels",   .run = sf_cli_labels, .flags = {READER | FLAG(JSON)}},
    {"find", sf_cli_find, 0,
     {FLAG(OFFLINE) | FLAG(INVERT) | FLAG(COUNT) | FLAG(QUIET) | FLAG(JSON) | FLAG(ALLOW),
      1U << SF_OPTION_MATCH, ALL, ALL},
     1, SF_ANY, "FILTER [FILE...]", "print the lines that hold a keyword; -f LIST replaces FILTER"},
    {"grep", sf_cli_grep, 0, {READER | FLAG(INVERT) | FLAG(COUNT)},
     1, SF_ANY, "FILTER [FILE...]", "print the lines that are in the filter"},
    {"uniq", sf_cli_uniq, 0, {0, ALL},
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
    {.name = "which",    .run = sf_cli_which, .flags = {FLAG(JSON)}},
    {.name = "list",     .run = sf_cli_list,  .flags = {FLAG(JSON)}},
    {.name = "info",     .run = sf_cli_info,  .flags = {FLAG(JSON) | FLAG(OFFLINE)}},
    {.name = "stats",    .run = sf_cli_stats, .flags = {FLAG(JSON)}},
    {.name = "create",   .run = sf_cli_verb_with_options, .flags = {0, ALL}},
    {"trim", sf_cli_verb_with_options, 0, {0, 1U << SF_OPTION_ERROR},
     1, 2, "FILTER error=E", NULL},
    {0}, /* here --help lists the verbs that have no row */
    {.name = "mlookup",  .run = sf_cli_keywords, .flags = {READER | FLAG(FROM)}},
    {.name = "madd",     .run = sf_cli_keywords, .flags = {ADDER, ALL}, .action = SF_ADD},
    {.name = "maddx",    .run = sf_cli_keywords, .flags = {ADDER}, .action = SF_ADD},
    {.name = "mremove",  .run = sf_cli_keywords, .flags = {WRITER}, .action = SF_REMOVE},
    {.name = "mallow",   .run = sf_cli_keywords, .flags = {WRITER}, .action = SF_ALLOW},
    {.name = "munallow", .run = sf_cli_keywords, .flags = {WRITER}, .action = SF_UNALLOW},
    {"help", sf_cli_help, 0, {0},
     0, 1, "[COMMAND]", "this text, or the options of one command"},
};
/* clang-format on */

static bool lasts_one_connection(const char *verb)
{
    static const char *const names[] = {"stage", "commit", "auth", "quit", NULL};
    return sf_parse_choice(sf_span_of(verb), names) >= 0;
}

static const struct sf_cli_command *row_named(const char *name)
{
    for (size_t i = 0; i < SF_COUNT(rows); i++)
        if (rows[i].name != NULL && sf_span_is(sf_span_of(name), rows[i].name))
            return &rows[i];
    return NULL;
}

enum sf_status sf_cli_look_up(struct sf_cli_command *command, const char *word,
                              struct sf_error *error)
{
    const struct sf_cli_command *row = row_named(word);
    const struct sf_verb *verb = sf_verb_find(sf_span_of(word));
    if (row == NULL && verb == NULL)
        return SF_FAIL(error, SF_UNKNOWN_COMMAND, "unknown command %s (see --help)",
                       sf_quote(sf_span_of(word)).text);
    if (lasts_one_connection(word))
        return SF_FAIL(error, SF_UNKNOWN_COMMAND,
                       "%s lasts for one connection, so it is no command here (see --help)", word);
    *command = row != NULL
                   ? *row
                   : (struct sf_cli_command){verb->name, sf_cli_verb, .flags = {FLAG(JSON)}};
    command->flags[SF_OWN_FLAGS] |= COMMON;
    if (verb != NULL && command->summary == NULL)
        command->summary = verb->summary;
    if (verb != NULL && command->arguments == NULL) {
        command->arguments = verb->arguments;
        command->least = verb->least;
        command->most = sf_verb_most(verb);
    }
    if ((command->flags[SF_OWN_FLAGS] & FLAG(FOR)) != 0)
        command->flags[SF_LIST_FLAGS] =
            1U << (sf_option_find(sf_list_option_table, sf_span_of("label")) -
                   sf_list_option_table);
    return SF_OK;
}

/* ---- Help ---- */

static void list_flags(const unsigned *taken, bool for_find, struct sf_buffer *out)
{
    static const char *const titles[SF_FLAG_GROUPS] = {"Options", "Filter options", "List options",
                                                       "Options of find"};
    for (size_t i = 0; i < SF_FLAG_GROUPS; i++) {
        if (taken[i] == 0)
            continue;
        struct sf_flag_group group = sf_cli_flag_groups[i];
        if (for_find && i == SF_OWN_FLAGS)
            group.letters = SF_OWN_LETTERS_IN_FIND;
        sf_buffer_printf(out, "\n%s:\n", titles[i]);
        sf_flags_help(&group, taken[i], out);
    }
}

static void list_command(const char *name, struct sf_buffer *out)
{
    struct sf_cli_command command;
    if (sf_cli_look_up(&command, name, NULL) != SF_OK)
        return;
    size_t start = out->len;
    sf_buffer_printf(out, "  %s %s", command.name, command.arguments);
    sf_flags_describe(start, command.summary, out);
}

static void help_all(struct sf_buffer *out)
{
    sf_buffer_text(out, "Usage: sepfilter-cli [-s ADDR] COMMAND ...\n\nCommands:\n");
    for (size_t i = 0; i < SF_COUNT(rows); i++) {
        if (rows[i].name != NULL)
            list_command(rows[i].name, out);
        for (size_t verb = 0; rows[i].name == NULL && verb < SF_VERB_COUNT; verb++)
            if (row_named(sf_verbs[verb].name) == NULL)
                list_command(sf_verbs[verb].name, out);
    }
    list_flags((const unsigned[SF_FLAG_GROUPS]){ALL, ALL, ALL, ALL}, false, out);
    sf_buffer_text(
        out, "\nOptions go anywhere before --. A FILE of - is standard input.\n"
             "The daemon's token, or a Redis password, comes from SEPFILTER_TOKEN.\n"
             "Exit status: 0; 1 if a lookup, labels, explain, which, find or grep found nothing; "
             "2 on error.\n");
}

enum sf_status sf_cli_help(struct sf_cli *cli, struct sf_error *error)
{
    if (cli->arg_count == 0) {
        help_all(&cli->out);
        return SF_OK;
    }
    struct sf_cli_command command;
    enum sf_status status = sf_cli_look_up(&command, cli->args[0], error);
    if (status != SF_OK)
        return status;
    sf_buffer_printf(&cli->out, "Usage: sepfilter-cli %s %s\n  %s\n", command.name,
                     command.arguments, command.summary);
    list_flags(command.flags, command.run == sf_cli_find, &cli->out);
    return SF_OK;
}
