/* What the commands that read lists share. */
#include "client/cli/commands/commands.h"
#include "common/base/system.h"
#include "common/list/shown_path.h"

static void tell_user(void *context, bool warning, const char *line)
{
    const struct sf_cli *cli = context;
    if (warning)
        sf_console_warn(line);
    else if (!cli->quiet && cli->command.flags[SF_FIND_FLAGS] == 0) /* `find` is as quiet as grep */
        sf_console_say("%s", line);
}

struct sf_list_set sf_cli_gather_lists(struct sf_cli *cli, size_t first)
{
    struct sf_paths *lists = &cli->lists;
    for (size_t i = first; i < cli->arg_count; i++)
        lists->at[lists->count++] = cli->args[i];
    for (size_t i = 0; i < cli->allowed.count; i++)
        lists->at[lists->count++] = cli->allowed.at[i];
    return (struct sf_list_set){.paths = lists->at,
                                .count = lists->count,
                                .allow_count = cli->allowed.count,
                                .list_options = &cli->list_options,
                                .options = &cli->options,
                                .listener = {tell_user, cli},
                                .watch = sf_console_watch};
}

enum sf_status sf_cli_build_lists(struct sf_cli *cli, size_t first, struct sf_build *build,
                                  struct sf_filter **filter, struct sf_error *error)
{
    if (!sf_random(&build->secret))
        return SF_FAIL_ERRNO(error, "cannot get a random seed");
    build->listener = sf_cli_gather_lists(cli, first).listener;
    build->paths = cli->lists.at;
    build->path_count = cli->lists.count;
    build->allow_count = cli->allowed.count;
    build->list_options = cli->list_options;
    build->options = cli->options;
    return sf_build_filter(build, filter, error);
}

enum sf_status sf_cli_judge_list(const struct sf_cli *cli, size_t index, struct sf_tally tally,
                                 const char *refusal, bool replaces, struct sf_error *error)
{
    struct sf_text path = sf_path_shown(cli->lists.at[index]);
    if (tally.entries + tally.exceptions == 0 && index < cli->lists.count - cli->allowed.count) {
        if (refusal != NULL)
            return SF_FAIL(error, SF_BAD_LIST, "%s: the list is empty%s", path.text, refusal);
        sf_console_say("warning: %s: the list is empty", path.text);
    } else if (tally.seems_cut) {
        if (replaces && sf_cli_has_min_size(cli, (struct sf_paths){cli->lists.at + index, 1}))
            return SF_FAIL(error, SF_BAD_LIST,
                           "%s: " SF_SEEMS_CUT " (if it is whole, give --min-size 0%%)", path.text);
        sf_console_say("warning: %s: " SF_SEEMS_CUT, path.text);
    }
    return SF_OK;
}

bool sf_cli_has_min_size(const struct sf_cli *cli, struct sf_paths lists)
{
    bool any_download = false;
    for (size_t i = 0; i < lists.count; i++)
        any_download |= sf_is_url(sf_span_of(lists.at[i]));
    return cli->list_options.has_min_size ? cli->list_options.min_size > 0 : any_download;
}

enum sf_status sf_cli_check_size(const struct sf_cli *cli, uint64_t entries, uint64_t before,
                                 struct sf_error *error)
{
    if (sf_list_check_size(&cli->list_options, (struct sf_tally){.entries = entries},
                           (struct sf_tally){.entries = before}, error) == SF_OK)
        return SF_OK;
    return SF_FAIL(error, SF_BAD_LIST,
                   "the new filter is refused: %s (if that is meant, give --min-size 0%%)",
                   error->message);
}
