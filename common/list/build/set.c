#include "common/list/build/set.h"

#include "common/base/alloc.h"
#include "common/base/file.h"
#include "common/list/line_report.h"
#include "common/list/shown_path.h"

#include <sys/stat.h>
#include <unistd.h>

static enum sf_status open_member(const struct sf_list_set *set, size_t index, int fd,
                                  struct sf_error *error)
{
    struct sf_list_options options = *set->list_options;
    options.allows = sf_list_set_allows(set, index);
    options.inherits = options.allows;
    return sf_list_open(&set->members[index].list, set->paths[index], fd, &options, set->options,
                        &set->watch, error);
}

static void close_member(struct sf_list_member *member)
{
    sf_list_close(member->list);
    member->list = NULL;
}

/* ---- Opening ---- */

/* *by is the index of the list that implied the match so far. */
static enum sf_status agree_on_match(struct sf_list_set *set, size_t index, size_t *by,
                                     struct sf_error *error)
{
    enum sf_match old = set->match, own = set->members[index].implied;
    if (sf_options_given(set->options, SF_OPTION_MATCH) || set->held != NULL ||
        own == SF_MATCH_EXACT || own == old ||
        (sf_list_set_allows(set, index) && set->allow_count < set->count))
        return SF_OK;
    bool widens = sf_match_serves(own, old);
    if (old != SF_MATCH_EXACT && set->for_find) {
        widens = own == SF_MATCH_TEXT;
        sf_list_say(&set->listener, true,
                    "%s: its addresses are found only as they are spelled, since %s has words and "
                    "takes match=text; search for the two apart",
                    sf_path_shown(set->paths[widens ? *by : index]).text,
                    sf_path_shown(set->paths[widens ? index : *by]).text);
    } else if (old != SF_MATCH_EXACT) {
        struct sf_error clash;
        sf_error_set(&clash, "%s: its format implies match=%s, and that of %s match=%s",
                     sf_path_shown(set->paths[index]).text, sf_match_names[own],
                     sf_path_shown(set->paths[*by]).text, sf_match_names[old]);
        if (!widens && !sf_match_serves(old, own))
            return SF_FAIL(error, SF_INVALID, "%s; give match=, or load them as two filters",
                           clash.message);
        if (old == SF_MATCH_HOST || own == SF_MATCH_HOST)
            sf_list_say(&set->listener, true,
                        "%s; the filter takes match=%s, which also finds subdomains", clash.message,
                        sf_match_names[widens ? own : old]);
    }
    if (widens) {
        set->match = own;
        *by = index;
    }
    return SF_OK;
}

/* Gives in *fd what to read in place of the URL, unless the caller has a copy. */
static enum sf_status obtain_url(struct sf_list_set *set, size_t index, int *fd,
                                 struct sf_error *error)
{
    struct sf_list_member *member = &set->members[index];
    const struct sf_list_copies *copies = set->copies;
    if (copies != NULL) {
        enum sf_status status = copies->open(copies->context, index, &member->implied, fd, error);
        member->has_copy = *fd < 0;
        return status;
    }
    struct sf_download download;
    enum sf_status status =
        sf_fetch(set->paths[index], set->list_options->fetch, NULL, &set->watch, &download, error);
    if (status != SF_OK)
        sf_error_prefix(error, "%s", sf_path_shown(set->paths[index]).text);
    *fd = member->download = download.fd;
    member->is_unframed = download.is_unframed;
    return status;
}

static enum sf_status inspect_member(struct sf_list_set *set, size_t index, struct sf_error *error)
{
    struct sf_list_member *member = &set->members[index];
    const char *path = set->paths[index];
    bool is_input = strcmp(path, "-") == 0;
    struct stat file;
    if (set->spares_pipes && (is_input || (stat(path, &file) == 0 && S_ISFIFO(file.st_mode)))) {
        sf_list_say(&set->listener, false, "%s: a pipe, not read", path);
        return SF_OK;
    }
    int fd = -1;
    enum sf_status status =
        sf_is_url(sf_span_of(path)) ? obtain_url(set, index, &fd, error) : SF_OK;
    if (status != SF_OK || member->has_copy)
        return status;
    status = open_member(set, index, fd, error);
    if (status != SF_OK)
        return status;
    member->is_list = !sf_list_facts(member->list).is_sepf;
    member->is_pipe = is_input || sf_list_progress(member->list) < 0;
    member->implied = sf_list_facts(member->list).implied;
    if (set->for_find && member->is_list)
        member->implied = sf_list_facts(member->list).to_find;
    status = set->opened(set->context, index, member->list, error);
    /* An open list holds a descriptor and most of a megabyte. */
    if (set->count > 1 && !(member->is_list && member->is_pipe))
        close_member(member);
    return status;
}

enum sf_status sf_list_set_open(struct sf_list_set *set, struct sf_error *error)
{
    size_t inputs = 0, by = 0;
    for (size_t i = 0; i < set->count; i++)
        inputs += strcmp(set->paths[i], "-") == 0;
    if (inputs > 1)
        return SF_FAIL(error, SF_INVALID, "standard input: it can be read only once");

    set->match = set->held != NULL ? *set->held : set->options->match;
    set->members = sf_calloc(set->count + 1, sizeof *set->members);
    if (set->members == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    for (size_t i = 0; i < set->count; i++)
        set->members[i].download = -1;
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < set->count; i++)
        if ((status = inspect_member(set, i, error)) == SF_OK)
            status = agree_on_match(set, i, &by, error);
    if (set->for_find && set->match == SF_MATCH_EXACT &&
        !sf_options_given(set->options, SF_OPTION_MATCH))
        set->match = SF_MATCH_TEXT;
    return status;
}

/* ---- Reading ---- */

/* *count is 0 at the end of the list. */
static enum sf_status read_batch(struct sf_list_set *set, struct sf_list *list,
                                 const struct sf_list_sink *sink, size_t *count,
                                 struct sf_error *error)
{
    enum sf_status status = sf_list_read(list, sink->keywords, sink->capacity, count, error);
    if (status != SF_OK)
        return status;
    /* At the end too: Ctrl-C also ends the writer of a pipe, perhaps in mid-line. */
    status = sf_watch_check(&set->watch, error);
    if (status != SF_OK || *count == 0)
        return status;
    return sink->take(set->context, list, *count, error);
}

static enum sf_status read_member(struct sf_list_set *set, size_t index,
                                  const struct sf_list_sink *sink, struct sf_error *error)
{
    struct sf_list_member *member = &set->members[index];
    if (member->list == NULL && member->download >= 0 && lseek(member->download, 0, SEEK_SET) != 0)
        return SF_FAIL_ERRNO(error, "cannot read a download again");
    enum sf_status status =
        member->list == NULL ? open_member(set, index, member->download, error) : SF_OK;
    if (status != SF_OK)
        return status;

    sf_list_use_match(member->list, set->match, SF_REACH_ALL);
    for (size_t count = 1; count > 0;) {
        status = read_batch(set, member->list, sink, &count, error);
        set->keywords += count;
        if (status != SF_OK)
            return status;
    }
    if (!sink->rehearsal)
        sf_list_report(member->list, &set->listener);
    return SF_OK;
}

static enum sf_status end_member(const struct sf_list_set *set, size_t index, struct sf_tally tally,
                                 struct sf_error *error)
{
    enum sf_match implied = set->members[index].implied;
    if (sf_list_set_allows(set, index) && !sf_match_serves(set->match, implied) &&
        !sf_options_given(set->options, SF_OPTION_MATCH) && !set->for_find)
        sf_list_say(&set->listener, true,
                    "%s: its format implies match=%s, but the filter has match=%s; give match=",
                    sf_path_shown(set->paths[index]).text, sf_match_names[implied],
                    sf_match_names[set->match]);
    return set->ended(set->context, index, tally, error);
}

enum sf_status sf_list_set_read(struct sf_list_set *set, const struct sf_list_sink *sink,
                                struct sf_error *error)
{
    enum sf_status status = SF_OK;
    set->keywords = 0;
    for (size_t i = 0; status == SF_OK && i < set->count; i++) {
        struct sf_list_member *member = &set->members[i];
        struct sf_tally tally = {0};
        if (member->has_copy)
            status = set->copies->add(set->copies->context, i, sink->bulk, &tally, error);
        else if (member->is_list && !(sink->rehearsal && member->is_pipe))
            status = read_member(set, i, sink, error);
        else
            continue;
        set->keywords += tally.entries + tally.exceptions;
        if (member->list != NULL) {
            tally = sf_list_facts(member->list).tally;
            tally.seems_cut = member->is_unframed && sf_list_facts(member->list).ends_open;
        }
        close_member(member);
        if (status == SF_OK && !sink->rehearsal)
            status = end_member(set, i, tally, error);
    }
    return status;
}

void sf_list_set_close(struct sf_list_set *set)
{
    for (size_t i = 0; set->members != NULL && i < set->count; i++) {
        close_member(&set->members[i]);
        if (set->members[i].download >= 0)
            sf_fs.close(set->members[i].download);
    }
    free(set->members);
}
