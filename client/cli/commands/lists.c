/* What the commands that read lists share. */
#include "client/cli/commands/commands.h"
#include "common/base/alloc.h"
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

static enum sf_status gather(struct sf_cli *cli, struct sf_paths lists, bool allow,
                             struct sf_error *error)
{
    struct sf_build *build = &cli->build;
    struct sf_list_options defaults = cli->list_options;
    defaults.allows = allow;
    for (size_t i = 0; i < lists.count; i++) {
        struct sf_list_spec *spec = &cli->specs[build->count];
        enum sf_status status =
            sf_list_spec_parse(spec, sf_span_of(lists.at[i]), sf_span_of(""), &defaults, error);
        if (status != SF_OK)
            return status;
        build->sources[build->count++] = sf_source_of(spec);
        if (spec->refresh > 0)
            return SF_FAIL(error, SF_INVALID,
                           "%s: refresh is for a list that sepfilterd reads; %s reads it once",
                           sf_path_shown(spec->path).text, cli->command.name);
    }
    return SF_OK;
}

enum sf_status sf_cli_gather_lists(struct sf_cli *cli, struct sf_paths lists,
                                   struct sf_error *error)
{
    size_t count = lists.count + cli->allowed.count;
    cli->specs = sf_calloc(count, sizeof *cli->specs);
    cli->build = (struct sf_build){.sources = sf_calloc(count, sizeof *cli->build.sources),
                                   .options = cli->options,
                                   .listener = {tell_user, cli},
                                   .watch = sf_console_watch};
    if (cli->specs == NULL || cli->build.sources == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    if (!sf_random(&cli->build.secret))
        return SF_FAIL_ERRNO(error, "cannot get a random seed");
    enum sf_status status = gather(cli, lists, false, error);
    return status == SF_OK ? gather(cli, cli->allowed, true, error) : status;
}

void sf_cli_close_lists(struct sf_cli *cli)
{
    for (size_t i = 0; i < cli->build.count; i++) {
        sf_source_close(&cli->build.sources[i]);
        sf_list_spec_free(&cli->specs[i]);
    }
    free(cli->build.sources);
    free(cli->specs);
}

/* ---- Lists that may be failed downloads ---- */

/* A list is held to min-size if it is a download, or if that was given. */
static bool has_min_size(const struct sf_list_spec *spec)
{
    const struct sf_list_options *options = &spec->options;
    return options->has_min_size ? options->min_size > 0 : sf_is_url(sf_span_of(spec->path));
}

enum sf_status sf_cli_judge_list(const struct sf_source *source, const char *refusal, bool replaces,
                                 struct sf_error *error)
{
    struct sf_text path = sf_path_shown(source->spec->path);
    struct sf_tally tally = source->tally;
    if (source->is_sepf)
        return SF_OK;
    if (tally.entries + tally.exceptions == 0 && !source->spec->options.allows) {
        if (refusal != NULL)
            return SF_FAIL(error, SF_BAD_LIST, "%s: the list is empty%s", path.text, refusal);
        sf_console_say("warning: %s: the list is empty", path.text);
    } else if (tally.seems_cut) {
        if (replaces && has_min_size(source->spec))
            return SF_FAIL(error, SF_BAD_LIST,
                           "%s: " SF_SEEMS_CUT " (if it is whole, give --min-size 0%%)", path.text);
        sf_console_say("warning: %s: " SF_SEEMS_CUT, path.text);
    }
    return SF_OK;
}

static bool guards_filter(const struct sf_list_spec *spec)
{
    return has_min_size(spec) && !spec->options.allows;
}

bool sf_cli_has_min_size(const struct sf_cli *cli)
{
    for (size_t i = 0; i < cli->build.count; i++)
        if (guards_filter(&cli->specs[i]))
            return true;
    return false;
}

enum sf_status sf_cli_check_size(const struct sf_cli *cli, uint64_t entries, uint64_t before,
                                 struct sf_error *error)
{
    struct sf_error cause;
    for (size_t i = 0; i < cli->build.count; i++)
        if (guards_filter(&cli->specs[i]) &&
            sf_list_check_size(&cli->specs[i].options, (struct sf_tally){.entries = entries},
                               (struct sf_tally){.entries = before}, &cause) != SF_OK)
            return SF_FAIL(error, SF_BAD_LIST,
                           "the new filter is refused: %s (if that is meant, give --min-size 0%%)",
                           cause.message);
    return SF_OK;
}
