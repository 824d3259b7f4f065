/* parse: prints the keywords that a load would take. */
#include "client/cli/commands/commands.h"
#include "client/cli/commands/lists.h"
#include "client/cli/lines.h"
#include "client/console.h"
#include "common/base/alloc.h"

struct parse {
    struct sf_cli *cli;
    struct sf_list_set lists;
    struct sf_span keywords[SF_BATCH];
};

static enum sf_status list_opened(void *context, size_t index, struct sf_list *list,
                                  struct sf_error *error)
{
    (void)index;
    const struct parse *parse = context;
    return sf_lists_check_alone(&parse->lists, list, error);
}

static enum sf_status list_ended(void *context, size_t index, struct sf_tally tally,
                                 struct sf_error *error)
{
    const struct parse *parse = context;
    const char *path = parse->lists.paths[index];
    if (tally.entries + tally.exceptions == 0)
        return sf_lists_report_empty(path, NULL, error);
    return sf_lists_check_end(parse->cli, path, tally, false, error);
}

static enum sf_status print_keywords(void *context, const struct sf_list *list, size_t count,
                                     struct sf_error *error)
{
    const struct parse *parse = context;
    struct sf_buffer *out = &parse->cli->out;
    bool wanted = (sf_list_role(list) == SF_ROLE_EXCEPTION) == parse->cli->exceptions;
    for (size_t i = 0; wanted && i < count; i++) {
        sf_buffer_add(out, parse->keywords[i].ptr, parse->keywords[i].len);
        sf_buffer_add(out, "\n", 1);
    }
    enum sf_status status = sf_console_flush(out, error);
    sf_console_progress(parse->lists.keywords + count, "keywords", sf_list_progress(list));
    return status;
}

static enum sf_status read_lists(struct parse *parse, struct sf_error *error)
{
    struct sf_list_set *lists = &parse->lists;
    *lists = (struct sf_list_set){.opened = list_opened, .ended = list_ended, .context = parse};
    enum sf_status status =
        sf_lists_prepare_set(lists, parse->cli, sf_cli_paths(parse->cli, 0), error);
    if (status != SF_OK || (status = sf_list_set_open(lists, error)) != SF_OK)
        return status;
    /* A lone .sepf file is read as a list all the same, to be told why it cannot be. */
    lists->members[0].is_list = true;
    struct sf_list_sink sink = {parse->keywords, SF_BATCH, .take = print_keywords};
    return sf_list_set_read(lists, &sink, error);
}

enum sf_status sf_cli_parse(struct sf_cli *cli, struct sf_error *error)
{
    struct parse *parse = sf_calloc(1, sizeof *parse);
    if (parse == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    parse->cli = cli;
    enum sf_status status = read_lists(parse, error);
    sf_list_set_close(&parse->lists);
    free(parse);
    return status;
}
