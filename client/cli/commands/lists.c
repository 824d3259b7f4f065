#include "client/cli/commands/lists.h"

#include "client/console.h"
#include "common/base/alloc.h"
#include "common/base/random.h"
#include "common/list/shown_path.h"

/* ---- Readers ---- */

static void tell_user(void *context, bool warning, const char *line)
{
    const struct sf_cli *cli = context;
    if (warning || !cli->quiet)
        sf_console_say("%s%s", warning ? "warning: " : "", line);
}

/* NULL for lack of memory. */
static const char *const *join(struct sf_cli *cli, struct sf_paths first, struct sf_paths second)
{
    SF_ASSERT(cli->all_lists == NULL);
    cli->all_lists = sf_calloc(first.count + second.count + 1, sizeof *cli->all_lists);
    for (size_t i = 0; cli->all_lists != NULL && i < first.count + second.count; i++)
        cli->all_lists[i] = i < first.count ? first.at[i] : second.at[i - first.count];
    return cli->all_lists;
}

enum sf_status sf_lists_prepare_set(struct sf_list_set *set, struct sf_cli *cli,
                                    struct sf_paths lists, struct sf_error *error)
{
    struct sf_paths allowed = sf_flag_paths(&cli->allowed);
    set->paths = join(cli, lists, allowed);
    set->count = lists.count + allowed.count;
    set->allow_count = allowed.count;
    set->list_options = &cli->list_options;
    set->options = &cli->options;
    set->listener = (struct sf_list_listener){tell_user, cli};
    set->watch = sf_console_watch;
    return sf_explain(error, set->paths != NULL ? SF_OK : SF_NO_MEMORY);
}

enum sf_status sf_lists_prepare_build(struct sf_build *build, struct sf_cli *cli,
                                      struct sf_paths lists, struct sf_error *error)
{
    if (!sf_random(&build->secret))
        return SF_FAIL_ERRNO(error, "cannot get a random seed");
    struct sf_paths allowed = sf_flag_paths(&cli->allowed);
    build->paths = join(cli, lists, allowed);
    build->path_count = lists.count + allowed.count;
    build->allow_count = allowed.count;
    build->list_options = cli->list_options;
    build->options = cli->options;
    build->listener = (struct sf_list_listener){tell_user, cli};
    return sf_explain(error, build->paths != NULL ? SF_OK : SF_NO_MEMORY);
}

/* ---- Checks ---- */

enum sf_status sf_lists_check_alone(const struct sf_list_set *set, const struct sf_list *list,
                                    struct sf_error *error)
{
    if (!sf_list_is_sepf(list) || set->count == 1)
        return SF_OK;
    return SF_FAIL(error, SF_INVALID,
                   "%s is a .sepf file: load it alone, or combine it with others by build",
                   sf_list_shown_path(list));
}

enum sf_status sf_lists_report_empty(const char *path, const char *refusal, struct sf_error *error)
{
    if (refusal != NULL)
        return SF_FAIL(error, SF_BAD_LIST, "%s: the list is empty%s", sf_path_shown(path).text,
                       refusal);
    sf_console_say("warning: %s: the list is empty", sf_path_shown(path).text);
    return SF_OK;
}

enum sf_status sf_lists_check_end(const struct sf_cli *cli, const char *path, struct sf_tally tally,
                                  bool replaces, struct sf_error *error)
{
    if (!tally.seems_cut)
        return SF_OK;
    struct sf_text label = sf_path_shown(path);
    if (replaces && sf_lists_have_min_size(cli, (struct sf_paths){&path, 1}))
        return SF_FAIL(error, SF_BAD_LIST,
                       "%s: " SF_SEEMS_CUT " (if it is whole, give --min-size 0%%)", label.text);
    sf_console_say("warning: %s: " SF_SEEMS_CUT, label.text);
    return SF_OK;
}

bool sf_lists_have_min_size(const struct sf_cli *cli, struct sf_paths lists)
{
    bool any_download = false;
    for (size_t i = 0; i < lists.count; i++)
        any_download |= sf_is_url(sf_span_of(lists.at[i]));
    return cli->list_options.has_min_size ? cli->list_options.min_size > 0 : any_download;
}

enum sf_status sf_lists_check_size(const struct sf_cli *cli, uint64_t entries, uint64_t before,
                                   struct sf_error *error)
{
    if (sf_list_check_size(&cli->list_options, (struct sf_tally){.entries = entries},
                           (struct sf_tally){.entries = before}, error) == SF_OK)
        return SF_OK;
    return SF_FAIL(error, SF_BAD_LIST,
                   "the new filter is refused: %s (if that is meant, give --min-size 0%%)",
                   error->message);
}
