/* One list in a load: has it changed, is the change to be believed, and when is it due again? A
 * list that fails falls back on its copy, so it keeps no other from being fresh. */
#include "common/base/system.h"
#include "common/datadir/directory.h"
#include "common/list/line_report.h"
#include "common/list/shown_path.h"
#include "daemon/base/messages.h"
#include "daemon/lists/state.h"

#include <inttypes.h>
#include <sys/stat.h>
#include <time.h>
#include <xxhash.h>

static const struct sf_list_spec *spec_of(const struct sf_load *load, size_t index)
{
    return &load->declaration->lists[index];
}

/* A later release may read the same list better, so its version counts too. */
uint64_t sf_feed_options(const struct sf_list_spec *spec)
{
    const struct sf_list_options *options = &spec->options;
    const char *texts[] = {options->column,  options->encoding,   options->field,
                           options->comment, options->label_from, options->fetch.headers,
                           SF_VERSION};
    uint64_t digest =
        (uint64_t)options->format << 16 | (uint64_t)options->header << 8 | options->inherits;
    for (size_t i = 0; i < SF_COUNT(texts); i++)
        digest = XXH3_64bits_withSeed(texts[i], strlen(texts[i]), digest);
    return digest | 1;
}

/* ---- How it fares ---- */

static void fall_back(struct sf_loading *list)
{
    list->state = list->feed->has_copy ? SF_LIST_KEPT : SF_LIST_MISSING;
    list->copy = list->feed->number;
    list->note = list->feed->note;
}

static void succeed(const struct sf_load *load, size_t index)
{
    struct sf_feed *feed = load->at[index].feed;
    sf_keep_failure(&feed->failure, NULL);
    sf_pace_succeed(&feed->pace, sf_declaration_refresh(load->declaration, index));
    if (feed->is_url)
        sf_pace_save(&feed->pace, NULL);
}

static bool has_url(const struct sf_load *load)
{
    for (size_t i = 0; i < load->declaration->list_count; i++)
        if (load->at[i].feed->is_url)
            return true;
    return false;
}

void sf_feed_fail(struct sf_load *load, size_t index, enum sf_status status,
                  const struct sf_error *error)
{
    struct sf_source *source = &load->build.sources[index];
    struct sf_feed *feed = load->at[index].feed;
    struct sf_text shown = sf_path_shown(source->spec->path);
    struct sf_error failure = *error;
    if (strncmp(failure.message, shown.text, strlen(shown.text)) != 0)
        sf_error_prefix(&failure, "%s", shown.text);
    sf_keep_failure(&feed->failure, &failure);

    /* A want of memory or disk is not its server's doing, so a restart need not wait for it. */
    bool failed_here = source->download.fd >= 0 && (status == SF_IO || status == SF_NO_MEMORY);
    uint64_t refresh = sf_declaration_refresh(load->declaration, index), now = sf_steady_clock();
    source->download.is_futile |= source->download.fd >= 0;
    sf_pace_fail(&feed->pace, &source->download, refresh);
    if (feed->is_url && !failed_here)
        sf_pace_save(&feed->pace, feed->failure);
    if (!feed->is_url && refresh == 0 && !has_url(load))
        feed->pace.due_at = SF_NEVER;
    sf_source_close(source);
    fall_back(&load->at[index]);

    const char *outcome =
        feed->has_copy ? "its last good copy serves" : "it has no copy of its own";
    struct sf_text name = sf_quote(sf_span_of(load->declaration->name));
    if (feed->is_url)
        sf_warn("filter %s: %s; %s, and it is asked again in %" PRIu64 " s", name.text,
                failure.message, outcome, (SF_MAX(feed->pace.due_at, now) - now + 500) / 1000);
    else
        sf_warn("filter %s: %s; %s", name.text, failure.message, outcome);
}

void sf_feed_lose_copy(struct sf_load *load, size_t index, const struct sf_error *error)
{
    struct sf_loading *list = &load->at[index];
    if (error != NULL)
        sf_warn("%s: %s", sf_path_shown(spec_of(load, index)->path).text, error->message);
    list->feed->has_copy &= list->copy != list->feed->number;
    list->feed->wants_body = list->feed->is_url;
    list->state = SF_LIST_MISSING;
}

/* ---- Has it changed? ---- */

/* What cannot be told from its like gets a number that is never the same. */
static uint64_t version_of_file(const char *path, uint64_t *time)
{
    enum { CLOCK_TICK_MS = 20, COARSE_TICK_MS = 2000 };
    struct stat file;
    uint64_t unique = *time = sf_wall_clock();
    (void)sf_random(&unique);
    if (stat(path, &file) != 0 || !S_ISREG(file.st_mode) || file.st_size == 0)
        return unique;

    /* A second change within one tick of the file system's clock would leave the same time. */
    uint64_t changed_at =
        (uint64_t)file.st_ctim.tv_sec * 1000 + (uint64_t)file.st_ctim.tv_nsec / 1000000;
    if (*time - changed_at < COARSE_TICK_MS && file.st_ctim.tv_nsec == 0)
        return unique;
    if (*time - changed_at < CLOCK_TICK_MS)
        nanosleep(
            &(struct timespec){.tv_nsec = (long)(CLOCK_TICK_MS - (*time - changed_at)) * 1000000},
            NULL);
    *time = (uint64_t)SF_MAX(file.st_mtim.tv_sec, 0) * 1000;
    const uint64_t marks[] = {file.st_ino,
                              (uint64_t)file.st_size,
                              (uint64_t)file.st_mtim.tv_sec,
                              (uint64_t)file.st_mtim.tv_nsec,
                              (uint64_t)file.st_ctim.tv_sec,
                              (uint64_t)file.st_ctim.tv_nsec};
    return XXH3_64bits(marks, sizeof marks);
}

void sf_feed_reread(struct sf_load *load, size_t index)
{
    struct sf_loading *list = &load->at[index];
    list->version = version_of_file(spec_of(load, index)->path, &list->time);
    list->state = SF_LIST_CHANGED;
}

static void resume(struct sf_load *load, size_t index)
{
    const struct sf_list_spec *spec = spec_of(load, index);
    struct sf_feed *feed = load->at[index].feed;
    struct sf_error error = {""};
    feed->is_resumed = true;
    feed->note.is_allowlist = spec->options.allows;
    /* A file can be read again at once, so damage to its copy can wait to be found. */
    enum sf_status status = sf_copy_read_note(&load->declared->copies, feed->number, feed->is_url,
                                              &load->former_options, &feed->note, &error);
    feed->has_copy = status == SF_OK;
    if (status != SF_OK && status != SF_NO_SUCH_FILTER && feed->is_url)
        sf_warn("%s: %s", sf_path_shown(spec->path).text, error.message);
    if (!feed->is_url)
        return;
    error.message[0] = '\0';
    sf_pace_resume(&feed->pace,
                   feed->has_copy && feed->note.options == feed->pace.reading ? feed->note.time : 0,
                   sf_declaration_refresh(load->declaration, index), &error);
    sf_keep_failure(&feed->failure, error.message[0] != '\0' ? &error : NULL);
}

static void take_answer(struct sf_load *load, size_t index)
{
    struct sf_loading *list = &load->at[index];
    struct sf_download *download = &load->build.sources[index].download;
    struct sf_fetch *fetch = &list->answer->fetch;
    sf_directory_close(&download->fd);
    *download = fetch->download;
    fetch->download.fd = -1;
    if (fetch->status != SF_OK)
        sf_feed_fail(load, index, fetch->status, &fetch->error);
    else if (download->fd < 0)
        succeed(load, index);
}

void sf_feed_look(struct sf_load *load, size_t index)
{
    struct sf_loading *list = &load->at[index];
    struct sf_feed *feed = list->feed;
    struct sf_download *download = &load->build.sources[index].download;
    feed->pace.directory = load->lists->directory;
    feed->pace.number = feed->number;
    feed->pace.reading = sf_feed_options(spec_of(load, index));
    if (!feed->is_resumed)
        resume(load, index);
    fall_back(list);
    if (load->only_resumes)
        return;

    SF_SWAP(struct sf_download, *download, feed->body);
    if (list->answer != NULL)
        take_answer(load, index);
    if (download->fd >= 0) {
        list->state = SF_LIST_CHANGED;
        list->version = download->digest;
        list->time = sf_wall_clock();
    } else if (!feed->is_url && (list->is_due || (!feed->has_copy && feed->failure == NULL))) {
        sf_feed_reread(load, index);
    }
    if (list->state != SF_LIST_CHANGED || !feed->has_copy || feed->wants_body ||
        list->version != feed->note.version || feed->pace.reading != feed->note.options)
        return;
    if (feed->is_url)
        feed->note.validators = download->validators;
    sf_directory_close(&download->fd);
    fall_back(list);
    succeed(load, index);
}

/* ---- Is it to be believed? ---- */

static enum sf_status doubt(const struct sf_load *load, enum sf_status status,
                            struct sf_error *error)
{
    if (status == SF_OK || load->occasion == SF_LOAD_FORCED)
        return SF_OK;
    return SF_FAIL(error, status, "%s (if that is meant, `reload FILTER force` accepts it)",
                   error->message);
}

/* What a server sends in place of a list, with a status of 200, can read as a short one. */
enum sf_status sf_feed_judge_survey(const struct sf_load *load, size_t index,
                                    struct sf_error *error)
{
    const struct sf_feed *feed = load->at[index].feed;
    struct sf_source *source = &load->build.sources[index];
    struct sf_needs *needs = &source->needs, former = feed->note.needs;
    if (!feed->has_copy || source->is_sepf || feed->note.options != feed->pace.reading)
        return SF_OK;
    bool is_empty = needs->to_find == SF_MATCH_EXACT;
    bool was_of_hosts = sf_match_kinds[former.implied]->takes_hosts;
    bool has_match =
        source->spec->has_match || sf_options_given(&load->declaration->options, SF_OPTION_MATCH);
    if (!is_empty && source->addresses == 0 && feed->note.of_addresses &&
        (feed->is_url || (was_of_hosts && !has_match)))
        return doubt(
            load, SF_FAIL(error, SF_INVALID, "it held names or addresses, and now has plain lines"),
            error);
    /* Plain names must not come to be found only as they are spelled. */
    if (is_empty)
        *needs = former;
    else if (was_of_hosts && needs->implied == SF_MATCH_EXACT)
        needs->implied = needs->beside;
    return SF_OK;
}

enum sf_status sf_feed_judge(const struct sf_load *load, size_t index, bool is_relied_on,
                             struct sf_error *error)
{
    const struct sf_feed *feed = load->at[index].feed;
    const struct sf_source *source = &load->build.sources[index];
    struct sf_list_options options = source->spec->options;
    struct sf_tally before = feed->has_copy
                                 ? feed->note.tally
                                 : (struct sf_tally){.entries = is_relied_on && !options.allows};
    /* An allowlist on disk is one's own, and losing it hides no keyword. */
    if (!feed->is_url && options.allows)
        return SF_OK;
    struct stat file;
    if (feed->is_url && !feed->has_copy && !options.allows &&
        (!options.has_min_size || options.min_size > 0) && fstat(source->download.fd, &file) == 0 &&
        file.st_size == 0)
        return doubt(load, SF_FAIL(error, SF_INVALID, "the server sent nothing at all"), error);
    if (feed->has_copy && source->tally.seems_cut && !feed->note.ends_open)
        return doubt(load, SF_FAIL(error, SF_INVALID, SF_SEEMS_CUT), error);
    if (!feed->is_url && load->occasion != SF_LOAD_TIMED) {
        options.has_min_size = true;
        options.min_size = 0;
    }
    return doubt(load, sf_list_check_size(&options, source->tally, before, error), error);
}

/* ---- Keeping it ---- */

void sf_feed_keep(struct sf_load *load, size_t index)
{
    struct sf_loading *list = &load->at[index];
    struct sf_feed *feed = list->feed;
    struct sf_source *source = &load->build.sources[index];
    struct sf_note *note = &list->note;
    *note = (struct sf_note){.time = list->time,
                             .version = list->version,
                             .options = feed->pace.reading,
                             .reading = note->reading,
                             .needs = source->needs,
                             .tally = source->tally,
                             .is_hollow = !feed->is_url && load->build.count == 1,
                             .is_sepf = source->is_sepf,
                             .is_allowlist = source->spec->options.allows,
                             .of_addresses = source->addresses >= 0.5,
                             .ends_open = source->ends_open,
                             .validators = source->download.validators};
    list->copy = feed->number;

    struct sf_error error;
    struct sf_filter *nothing = NULL;
    enum sf_status status =
        note->is_hollow ? sf_explain(&error, sf_filter_create_like(&nothing, source->filter))
                        : SF_OK;
    if (status == SF_OK)
        status = sf_copy_write(&load->declared->copies, feed->number, note,
                               note->is_hollow ? nothing : source->filter, feed->is_url, &error);
    sf_filter_free(nothing);
    if (status != SF_OK && feed->is_url) {
        sf_feed_fail(load, index, status, &error);
        return;
    }
    /* A file serves all the same. It has no copy to go by, so the next load reads it. */
    feed->note = *note;
    feed->note.is_hollow |= status != SF_OK;
    feed->has_copy = true;
    feed->wants_body = false;
    sf_directory_close(&source->download.fd);
    succeed(load, index);
    if (feed->is_url && note->tally.entries == 0 && !note->is_allowlist)
        sf_list_say(&load->build.listener, true, "%s: the list is empty",
                    sf_path_shown(source->spec->path).text);
}
