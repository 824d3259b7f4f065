#include "common/list/set.h"

#include "common/base/alloc.h"
#include "common/base/error.h"
#include "common/list/line_report.h"

#include <stdio.h>
#include <sys/stat.h>

static enum sf_status open_member(const struct sf_list_set *set, size_t index,
                                  struct sf_error *error)
{
    return sf_list_open(&set->members[index].list, set->paths[index], set->list_options,
                        set->options, &set->watch, error);
}

static void close_member(struct sf_list_member *member)
{
    sf_list_close(member->list);
    member->list = NULL;
}

/* `by` is the label of the list that implied the match so far. */
static enum sf_status agree_on_match(struct sf_list_set *set, const struct sf_list *list,
                                     struct sf_text *by, struct sf_error *error)
{
    enum sf_match old = set->match, own = sf_list_implied_match(list);
    if (sf_options_given(set->options, SF_OPTION_MATCH) || own == SF_MATCH_EXACT || own == old)
        return SF_OK;
    bool widens = sf_match_serves(own, old);
    if (old != SF_MATCH_EXACT) {
        struct sf_error clash;
        sf_error_set(&clash, "%s: its format implies match=%s, and that of %s match=%s",
                     sf_list_label(list), sf_match_names[own], by->text, sf_match_names[old]);
        if (!widens && !sf_match_serves(old, own))
            return SF_FAIL(error, SF_INVALID, "%s; give match=, or load them as two filters",
                           clash.message);
        sf_list_say(&set->listener, true,
                    "%s; the filter takes match=%s, which also finds subdomains", clash.message,
                    sf_match_names[widens ? own : old]);
    }
    if (widens) {
        set->match = own;
        snprintf(by->text, sizeof by->text, "%s", sf_list_label(list));
    }
    return SF_OK;
}

static enum sf_status survey_member(struct sf_list_set *set, size_t index, struct sf_text *by,
                                    struct sf_error *error)
{
    struct sf_list_member *member = &set->members[index];
    const char *path = set->paths[index];
    bool is_input = strcmp(path, "-") == 0;
    struct stat file;
    if (set->spares_pipes && (is_input || (stat(path, &file) == 0 && S_ISFIFO(file.st_mode)))) {
        sf_list_say(&set->listener, false, "%s: a pipe, not read", path);
        return SF_OK;
    }
    enum sf_status status = open_member(set, index, error);
    if (status != SF_OK)
        return status;
    member->is_list = !sf_list_is_sepf(member->list);
    member->is_pipe = is_input || sf_list_progress(member->list) < 0;
    status = set->opened(set->context, index, member->list, error);
    if (status == SF_OK)
        status = agree_on_match(set, member->list, by, error);
    /* An open list holds a descriptor and most of a megabyte. */
    if (set->count > 1 && !(member->is_list && member->is_pipe))
        close_member(member);
    return status;
}

enum sf_status sf_list_set_survey(struct sf_list_set *set, struct sf_error *error)
{
    size_t inputs = 0;
    for (size_t i = 0; i < set->count; i++)
        inputs += strcmp(set->paths[i], "-") == 0;
    if (inputs > 1)
        return SF_FAIL(error, SF_INVALID, "standard input: it can be read only once");

    struct sf_text by = {""};
    set->match = set->options->match;
    set->members = sf_calloc(set->count + 1, sizeof *set->members);
    enum sf_status status = sf_explain(error, set->members != NULL ? SF_OK : SF_NO_MEMORY);
    for (size_t i = 0; status == SF_OK && i < set->count; i++)
        status = survey_member(set, i, &by, error);
    return status;
}

static enum sf_status read_member(struct sf_list_set *set, size_t index,
                                  const struct sf_list_sink *sink, struct sf_error *error)
{
    struct sf_list *list = set->members[index].list;
    uint64_t before = set->keywords;
    enum sf_status status = SF_OK;
    sf_list_use_match(list, set->match);
    for (size_t count = 1; status == SF_OK && count > 0; set->keywords += count) {
        status = sf_list_read(list, sink->keywords, sink->capacity, &count, error);
        /* At the end too: Ctrl-C also ends the writer of a pipe, perhaps in mid-line. */
        if (status == SF_OK)
            status = sf_watch_check(&set->watch, error);
        if (status == SF_OK && count > 0)
            status = sink->take(set->context, list, count, error);
    }
    if (status != SF_OK || sink->rehearsal)
        return status;
    sf_list_report(list, &set->listener);
    return set->ended(set->context, index, list, set->keywords - before, error);
}

enum sf_status sf_list_set_read(struct sf_list_set *set, const struct sf_list_sink *sink,
                                struct sf_error *error)
{
    enum sf_status status = SF_OK;
    set->keywords = 0;
    for (size_t i = 0; status == SF_OK && i < set->count; i++) {
        struct sf_list_member *member = &set->members[i];
        if (!member->is_list || (sink->rehearsal && member->is_pipe))
            continue;
        if (member->list != NULL || (status = open_member(set, i, error)) == SF_OK)
            status = read_member(set, i, sink, error);
        close_member(member);
    }
    return status;
}

void sf_list_set_close(struct sf_list_set *set)
{
    for (size_t i = 0; set->members != NULL && i < set->count; i++)
        close_member(&set->members[i]);
    free(set->members);
}
