/* sepfilter-cli: the way from a command line to a command. */
#include "client/cli/commands/commands.h"
#include "client/cli/target/target.h"
#include "client/console.h"
#include "proto/verbs.h"

#include <stdlib.h>
#include <unistd.h>

/* ---- Usage ---- */

static enum sf_status check_flags(const struct sf_cli *cli, const struct sf_cli_command *command,
                                  const struct sf_flag_group *groups, struct sf_error *error)
{
    for (size_t i = 0; i < SF_FLAG_GROUPS; i++) {
        unsigned stray = groups[i].given & ~command->flags[i];
        if (stray != 0)
            return SF_FAIL(error, SF_INVALID, "%s does not take --%s", command->name,
                           groups[i].table[sf_bit_width(stray) - 1].name);
    }
    if (sf_cli_takes_find_flags(command) && cli->find.lists.len == 0 &&
        (cli->allowed.len > 0 ||
         (groups[SF_FILTER_FLAGS].given | groups[SF_LIST_FLAGS].given) != 0))
        return SF_FAIL(error, SF_INVALID,
                       "--match, --allow and the list options go with -f: a FILTER has its own");
    if (cli->repair && cli->partitions == 0)
        return SF_FAIL(error, SF_INVALID, "--repair needs --partitions");
    const struct sf_target_kind *kind = sf_target_kind(cli);
    return kind->check_usage != NULL ? kind->check_usage(cli, error) : SF_OK;
}

/* create and the daemon take OPTION=VALUE, so it is easily written where files are expected. */
static enum sf_status check_paths(struct sf_paths paths, struct sf_error *error)
{
    for (size_t i = 0; i < paths.count; i++) {
        struct sf_span name, value;
        if (sf_span_cut(sf_span_of(paths.at[i]), '=', &name, &value) &&
            (sf_option_find(sf_filter_option_table, name) != NULL ||
             sf_option_find(sf_list_option_table, name) != NULL) &&
            access(paths.at[i], F_OK) != 0)
            return SF_FAIL(error, SF_INVALID, "there is no file %s: the option is written --%s",
                           paths.at[i], paths.at[i]);
    }
    return SF_OK;
}

static enum sf_status check_arguments(const struct sf_cli *cli,
                                      const struct sf_cli_command *command, struct sf_error *error)
{
    bool flag_gives_one = cli->from != NULL || cli->allowed.len > 0 || cli->find.lists.len > 0;
    if (cli->arg_count + flag_gives_one < (size_t)command->least ||
        (command->most != SF_ANY && cli->arg_count > (size_t)command->most))
        return SF_FAIL(error, SF_INVALID, "usage: sepfilter-cli %s %s", command->name,
                       command->arguments);
    if (command->flags[SF_LIST_FLAGS] == 0)
        return SF_OK;
    return check_paths(sf_cli_paths(cli, (size_t)command->least - 1), error);
}

/* ---- The command line ---- */

/* The first word that is no flag or value, unless an unknown flag comes before it. */
static const char *first_word(const struct sf_flag_group *groups, char *const *words)
{
    struct sf_flag_group copy[SF_COUNT(sf_cli_flag_groups)];
    struct sf_flag_reader reader = {.groups = memcpy(copy, groups, sizeof copy), .next = words};
    while (sf_flag_next(&reader))
        if (!reader.is_flag || reader.option == NULL)
            return reader.is_flag ? "" : reader.word;
    return "";
}

/* Flags may come before the command, yet -o and -h mean other things to `find`. */
static void choose_letters(struct sf_flag_group *groups, char *const *words)
{
    struct sf_cli_command command;
    if (sf_cli_look_up(&command, first_word(groups, words), NULL) == SF_OK &&
        !sf_cli_takes_find_flags(&command))
        return;
    groups[SF_OWN_FLAGS].letters = SF_OWN_LETTERS_IN_FIND;
    if (sf_cli_look_up(&command, first_word(groups, words), NULL) != SF_OK ||
        !sf_cli_takes_find_flags(&command))
        groups[SF_OWN_FLAGS].letters = sf_cli_flag_groups[SF_OWN_FLAGS].letters;
}

static enum sf_status run_command(struct sf_cli *cli, const struct sf_flag_group *groups,
                                  struct sf_error *error)
{
    struct sf_cli_command command;
    enum sf_status status = sf_cli_look_up(&command, cli->args[0], error);
    if (status != SF_OK)
        return status;
    cli->command = command.name;
    cli->action = command.action;
    cli->args++;
    cli->arg_count--;
    if ((status = sf_link_read_address(&cli->link, error)) != SF_OK ||
        (status = check_flags(cli, &command, groups, error)) != SF_OK ||
        (status = check_arguments(cli, &command, error)) != SF_OK)
        return status;
    return command.run(cli, error);
}

static enum sf_status run_command_line(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_flag_group groups[SF_COUNT(sf_cli_flag_groups)];
    memcpy(groups, sf_cli_flag_groups, sizeof groups);
    groups[SF_OWN_FLAGS].target = groups[SF_FIND_FLAGS].target = cli;
    groups[SF_FILTER_FLAGS].target = &cli->options;
    groups[SF_LIST_FLAGS].target = &cli->list_options;
    choose_letters(groups, cli->args);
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
        .find.max_count = UINT64_MAX,
        .link = {.address = environment("SEPFILTER_ADDR", SF_DEFAULT_ADDRESS),
                 .token = environment("SEPFILTER_TOKEN", NULL)},
    };
    struct sf_error error;
    enum sf_status status = sf_console_start("sepfilter-cli", &error);
    if (status == SF_OK)
        status = run_command_line(&cli, &error);
    sf_link_close(&cli.link);
    free((void *)cli.all_lists);
    sf_buffer_free(&cli.allowed);
    sf_buffer_free(&cli.find.lists);
    int exit_status = sf_console_finish(&cli.out, status, &error);
    if (cli.said_failure)
        return SF_EXIT_ERROR;
    return exit_status == SF_EXIT_OK && cli.found_nothing ? SF_EXIT_NOTHING_FOUND : exit_status;
}
