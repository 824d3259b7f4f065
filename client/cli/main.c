/* sepfilter-cli: the way from a command line to a command. */
#include "client/cli/commands/commands.h"
#include "common/base/alloc.h"
#include "proto/verbs.h"

#include <unistd.h>

/* ---- Usage ---- */

static enum sf_status check_flags(const struct sf_cli *cli, const struct sf_flag_group *groups,
                                  struct sf_error *error)
{
    for (size_t i = 0; i < SF_FLAG_GROUPS; i++) {
        unsigned stray = groups[i].given & ~cli->command.flags[i];
        if (stray != 0)
            return SF_FAIL(error, SF_INVALID, "%s does not take --%s", cli->command.name,
                           groups[i].table[sf_bit_width(stray) - 1].name);
    }
    if (cli->command.run == sf_cli_find && cli->lists.count == 0 &&
        (cli->allowed.count > 0 ||
         (groups[SF_FILTER_FLAGS].given | groups[SF_LIST_FLAGS].given) != 0))
        return SF_FAIL(error, SF_INVALID,
                       "--match, --allow and the list options go with -f: a FILTER has its own");
    if (cli->repair && cli->partitions == 0)
        return SF_FAIL(error, SF_INVALID, "--repair needs --partitions");
    return SF_OK;
}

static enum sf_status check_arguments(const struct sf_cli *cli, struct sf_error *error)
{
    const struct sf_cli_command *command = &cli->command;
    bool flag_gives_one = cli->from != NULL || cli->allowed.count > 0 || cli->lists.count > 0;
    if (cli->arg_count + flag_gives_one < (size_t)command->least ||
        (command->most != SF_ANY && cli->arg_count > (size_t)command->most))
        return SF_FAIL(error, SF_INVALID, "usage: sepfilter-cli %s %s", command->name,
                       command->arguments);
    if (command->flags[SF_LIST_FLAGS] != SF_ALL_FLAGS)
        return SF_OK;
    /* create and the daemon take OPTION=VALUE, so it is easily written where files are expected. */
    for (size_t i = (size_t)command->least - 1; i < cli->arg_count; i++) {
        struct sf_span name, value;
        if (sf_span_cut(sf_span_of(cli->args[i]), '=', &name, &value) &&
            (sf_option_find(sf_filter_option_table, name) != NULL ||
             sf_option_find(sf_list_option_table, name) != NULL) &&
            access(cli->args[i], F_OK) != 0) {
            /* A download's header is often a secret, and may follow another option. */
            const char *shown = strcasestr(cli->args[i], "header=") != NULL ? "..." : value.ptr;
            struct sf_text word = sf_sprintf("%.*s=%s", (int)name.len, name.ptr, shown);
            return SF_FAIL(error, SF_INVALID, "there is no file %s: the option is written --%s",
                           word.text, word.text);
        }
    }
    return SF_OK;
}

/* ---- The command line ---- */

/* The handler of the command that the words name, if the client's own flags have these letters.
 * NULL if there is none, or an unknown flag comes before it. */
static sf_cli_handler *handler_under(const char *letters, char *const *words)
{
    struct sf_flag_group groups[SF_COUNT(sf_cli_flag_groups)];
    memcpy(groups, sf_cli_flag_groups, sizeof groups);
    groups[SF_OWN_FLAGS].letters = letters;
    struct sf_flag_reader reader = {.groups = groups, .next = words};
    struct sf_cli_command command;
    while (sf_flag_next(&reader) && (!reader.is_flag || reader.option != NULL))
        if (!reader.is_flag)
            return sf_cli_look_up(&command, reader.word, NULL) == SF_OK ? command.run : NULL;
    return NULL;
}

static const struct sf_target_kind *kind_of_target(const struct sf_cli *cli)
{
    if (cli->partitions > 0)
        return &sf_target_partitions;
    if (cli->offline)
        return &sf_target_file;
    return cli->link.is_redis ? &sf_target_module : &sf_target_daemon;
}

static enum sf_status run_command(struct sf_cli *cli, const struct sf_flag_group *groups,
                                  struct sf_error *error)
{
    enum sf_status status = sf_cli_look_up(&cli->command, *cli->args++, error);
    cli->arg_count--;
    if (status != SF_OK || (status = sf_link_read_address(&cli->link, error)) != SF_OK ||
        (status = check_flags(cli, groups, error)) != SF_OK ||
        (status = check_arguments(cli, error)) != SF_OK)
        return status;
    /* Only a command that makes a filter has a use for all of a filter's options. */
    cli->creates = cli->command.flags[SF_FILTER_FLAGS] == SF_ALL_FLAGS;
    cli->target = (struct sf_target){kind_of_target(cli), cli, &cli->link,
                                     .name = cli->arg_count > 0 ? cli->args[0] : NULL};
    if (cli->target.kind->admit != NULL)
        status = cli->target.kind->admit(&cli->target, error);
    if (status == SF_OK)
        status = cli->command.run(cli, error);
    sf_cli_close_lists(cli);
    sf_target_close(&cli->target);
    sf_link_close(&cli->link);
    return status;
}

static enum sf_status run_command_line(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_flag_group groups[SF_COUNT(sf_cli_flag_groups)];
    memcpy(groups, sf_cli_flag_groups, sizeof groups);
    groups[SF_OWN_FLAGS].target = groups[SF_FIND_FLAGS].target = cli;
    groups[SF_FILTER_FLAGS].target = &cli->options;
    groups[SF_LIST_FLAGS].target = &cli->list_options;
    /* Flags may come before the command, yet -o and -h mean other things to `find`. */
    sf_cli_handler *usual = handler_under(groups[SF_OWN_FLAGS].letters, cli->args);
    if ((usual == NULL || usual == sf_cli_find) &&
        handler_under(SF_OWN_LETTERS_IN_FIND, cli->args) == sf_cli_find)
        groups[SF_OWN_FLAGS].letters = SF_OWN_LETTERS_IN_FIND;
    enum sf_status status =
        sf_flags_parse(groups, cli->args, &cli->arg_count, &cli->literal_count, error);
    if (status != SF_OK)
        return status;

    if (cli->help)
        return sf_cli_help(cli, error);
    if (cli->version) {
        sf_buffer_text(&cli->out, "sepfilter-cli " SF_VERSION "\n");
        return SF_OK;
    }
    if (cli->arg_count == 0)
        return SF_FAIL(error, SF_INVALID, "no command given (see --help)");
    return run_command(cli, groups, error);
}

static const char *environment(const char *name, const char *otherwise)
{
    const char *value = getenv(name);
    return value != NULL && value[0] != '\0' ? value : otherwise;
}

int main(int argc, char **argv)
{
    struct sf_cli cli = {
        .args = argv + (argc > 0),
        .lists.at = sf_calloc((size_t)argc + 1, sizeof(char *)),
        .allowed.at = sf_calloc((size_t)argc + 1, sizeof(char *)),
        .find.max_count = UINT64_MAX,
        .link = {.address = environment("SEPFILTER_ADDR", SF_DEFAULT_ADDRESS),
                 .token = environment("SEPFILTER_TOKEN", NULL)},
    };
    struct sf_error error;
    enum sf_status status = sf_console_start("sepfilter-cli", &error);
    if (status == SF_OK)
        status = cli.lists.at != NULL && cli.allowed.at != NULL ? run_command_line(&cli, &error)
                                                                : sf_explain(&error, SF_NO_MEMORY);
    free((void *)cli.lists.at);
    free((void *)cli.allowed.at);
    int exit_status = sf_console_finish(&cli.out, status, &error);
    if (cli.said_failure)
        return SF_EXIT_ERROR;
    return exit_status == SF_EXIT_OK && cli.found_nothing ? SF_EXIT_NOTHING_FOUND : exit_status;
}
