#include "daemon/lists/feeds.h"

#include "common/base/alloc.h"
#include "common/base/system.h"
#include "common/list/build/build.h"
#include "common/list/line_report.h"
#include "common/list/shown_path.h"
#include "daemon/base/messages.h"
#include "daemon/lists/list_copy.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

/* One list during a load. */
struct sf_fetched {
    const char *url; /* NULL for a file */
    size_t index;
    struct sf_tally tally; /* what it gave the build */
    struct sf_pace pace;
    bool asked;               /* the server has had a request */
    struct sf_download body;  /* until it is the copy, or is refused */
    int copy;                 /* a descriptor, or -1 */
    bool has_head;            /* there is a copy, though it may not fit the filter */
    struct sf_copy_head head; /* the copy's */
    bool failed_here;         /* for want of memory or disk, which is not its server's doing */
    struct sf_error failure;  /* empty for none */
};

static bool is_feed(const struct sf_declaration *declaration, size_t index)
{
    return sf_is_url(sf_span_of(declaration->lists[index]));
}

/* ---- Between loads ---- */

bool sf_feeds_new(struct sf_feeds **feeds, const struct sf_declaration *declaration)
{
    size_t count = declaration->list_count;
    *feeds = count > 0 ? sf_calloc(1, sizeof **feeds + count * sizeof *(*feeds)->at) : NULL;
    if (*feeds == NULL)
        return count == 0;
    (*feeds)->references = 1;
    (*feeds)->count = count;
    for (size_t i = 0; i < count; i++) {
        (*feeds)->at[i] = (struct sf_feed){.pace.due_at = SF_NEVER, .copy = -1, .body.fd = -1};
        (*feeds)->has_url |= is_feed(declaration, i);
    }
    return true;
}

struct sf_feeds *sf_feeds_share(struct sf_feeds *feeds)
{
    if (feeds != NULL)
        feeds->references++;
    return feeds;
}

void sf_feeds_release(struct sf_feeds *feeds)
{
    if (feeds == NULL || --feeds->references > 0)
        return;
    for (size_t i = 0; i < feeds->count; i++) {
        free(feeds->at[i].status.failure);
        sf_directory_close(&feeds->at[i].copy);
        sf_directory_close(&feeds->at[i].body.fd);
    }
    free(feeds->failure);
    free(feeds);
}

uint64_t sf_feeds_due_at(const struct sf_feeds *feeds)
{
    uint64_t first = SF_NEVER;
    for (size_t i = 0; i < feeds->count; i++)
        first = SF_MIN(first, feeds->at[i].pace.due_at);
    return first;
}

static uint64_t hash_text(const char *text, uint64_t seed)
{
    return XXH3_64bits_withSeed(text, strlen(text), seed);
}

static uint64_t number_of_copy(const struct sf_lists *lists,
                               const struct sf_declaration *declaration, size_t index)
{
    uint64_t seed =
        lists->catalog->secrets[SF_SECRET_UNKEYED] + sf_declaration_allows(declaration, index);
    return hash_text(declaration->lists[index], hash_text(declaration->name, seed));
}

void sf_feeds_sweep(const struct sf_lists *lists)
{
    struct sf_numbers wanted = {0};
    enum sf_status status = SF_OK;
    for (size_t i = 0; i < lists->count; i++) {
        const struct sf_declaration *declaration = &lists->catalog->declarations->at[i];
        for (size_t list = 0; status == SF_OK && list < declaration->list_count; list++)
            if (is_feed(declaration, list))
                status = sf_numbers_add(&wanted, number_of_copy(lists, declaration, list), NULL);
    }
    if (status == SF_OK && lists->directory != NULL)
        sf_sweep_copies(lists->directory, &wanted);
    free(wanted.items);
}

/* ---- Copies ---- */

static uint64_t digest_of_hashing(const struct sf_filter_options *options)
{
    return hash_text(sf_match_names[options->match],
                     hash_text(sf_hash_names[options->hash], options->seed));
}

/* A later release may read the same list better, so its version counts too. */
static uint64_t digest_of_reading(const struct sf_list_options *options)
{
    const char *texts[] = {options->column, options->encoding, options->field, options->comment,
                           SF_VERSION};
    uint64_t digest = (uint64_t)options->format << 8 | options->header;
    for (size_t i = 0; i < SF_COUNT(texts); i++)
        digest = hash_text(texts[i], digest);
    return digest;
}

static struct sf_path path_of_copy(const struct sf_feeding *feeding, const struct sf_fetched *list)
{
    return sf_directory_path(feeding->owner->directory, SF_FILE_LIST, list->pace.number);
}

/* Leaves `copy` at -1 unless there is one, and it is sound. */
static void open_copy(const struct sf_feeding *feeding, struct sf_fetched *list)
{
    int kept = feeding->feeds->at[list->index].copy;
    sf_directory_close(&list->copy);
    if (feeding->owner->directory != NULL)
        list->copy = sf_fs.open(path_of_copy(feeding, list).text, O_RDONLY, 0);
    else if (kept >= 0)
        list->copy = fcntl(kept, F_DUPFD_CLOEXEC, 0);

    struct sf_error error;
    enum sf_status status = list->copy < 0
                                ? SF_OK
                                : sf_copy_read(list->copy, list->pace.number, &list->head, NULL,
                                               &feeding->watch, &error);
    if (status == SF_CORRUPT)
        sf_warn("%s: %s", sf_path_shown(list->url).text, error.message);
    if (status != SF_OK)
        sf_directory_close(&list->copy);
    list->has_head = list->copy >= 0;
}

/* Passes on a doubt about a list, unless the load overrules it. */
static enum sf_status unless_forced(const struct sf_feeding *feeding, enum sf_status status,
                                    struct sf_error *error)
{
    if (status == SF_OK || feeding->occasion == SF_LOAD_FORCED)
        return SF_OK;
    return SF_FAIL(error, status, "%s (if that is meant, `reload FILTER force` accepts it)",
                   error->message);
}

static enum sf_status check_size(const struct sf_feeding *feeding, struct sf_tally now,
                                 struct sf_tally before, struct sf_error *error)
{
    return sf_list_check_size(&feeding->declaration->list_options, now, before, error);
}

/* What a server sends in place of a list, with a status of 200, can read as a short one. */
static enum sf_status doubt_body(const struct sf_feeding *feeding, const struct sf_fetched *list,
                                 const struct sf_list *body, struct sf_error *error)
{
    const struct sf_list_options *options = &feeding->declaration->list_options;
    struct stat file;
    if (!list->has_head) { /* with nothing to compare it with, only a body of no bytes is suspect */
        bool is_guarded = !sf_declaration_allows(feeding->declaration, list->index) &&
                          (!options->has_min_size || options->min_size > 0);
        return is_guarded && fstat(list->body.fd, &file) == 0 && file.st_size == 0
                   ? SF_FAIL(error, SF_INVALID, "the server sent nothing at all")
                   : SF_OK;
    }
    struct sf_tally tally = sf_list_facts(body).tally;
    if (tally.entries + tally.exceptions > 0 && sf_list_facts(body).addresses == 0 &&
        list->head.of_addresses && list->head.reading == list->pace.reading)
        return SF_FAIL(error, SF_INVALID, "it held names or addresses, and now has plain lines");
    if (list->body.is_unframed && sf_list_facts(body).ends_open && !list->head.ends_open)
        return SF_FAIL(error, SF_INVALID, SF_SEEMS_CUT);
    return check_size(feeding, tally, list->head.tally, error);
}

static enum sf_status write_copy(const struct sf_feeding *feeding, const struct sf_fetched *list,
                                 struct sf_list *body, const struct sf_filter_options *options,
                                 int fd, struct sf_error *error)
{
    struct sf_copy_writer writer = {.fd = fd, .number = list->pace.number};
    struct sf_copy_head head = {.time = sf_wall_clock(),
                                .hashing = options != NULL ? digest_of_hashing(options) : 0,
                                .reading = list->pace.reading,
                                .implied = sf_list_facts(body).implied,
                                .is_filter = options == NULL,
                                .of_addresses = sf_list_facts(body).addresses >= 0.5,
                                .validators = list->body.validators,
                                .tally = options == NULL ? list->tally : (struct sf_tally){0}};
    enum sf_status status = sf_copy_write_head(&writer, &head, error);
    if (status == SF_OK && head.is_filter)
        status = sf_copy_write_filter(&writer, body, error);
    else if (status == SF_OK)
        status = sf_copy_write_list(&writer, body, options, &feeding->listener, error);
    sf_buffer_free(&writer.out);
    if (status != SF_OK || head.is_filter)
        return status;
    return unless_forced(feeding, doubt_body(feeding, list, body, error), error);
}

/* Makes the body the last good copy: a list for filters with `options`, or if NULL a .sepf. */
static enum sf_status replace_copy(const struct sf_feeding *feeding, struct sf_fetched *list,
                                   struct sf_list *body, const struct sf_filter_options *options,
                                   struct sf_error *error)
{
    enum sf_status status;
    if (feeding->owner->directory != NULL) {
        struct sf_path path = path_of_copy(feeding, list);
        struct sf_draft draft;
        status = sf_draft_begin(&draft, path.text, SF_PRIVATE_FILE, error);
        if (status == SF_OK)
            status = sf_draft_end(&draft, write_copy(feeding, list, body, options, draft.fd, error),
                                  error);
    } else {
        int fd;
        status = sf_temporary_open(&fd, error);
        if (status == SF_OK &&
            (status = write_copy(feeding, list, body, options, fd, error)) == SF_OK)
            SF_SWAP(int, fd, feeding->feeds->at[list->index].copy);
        sf_directory_close(&fd);
    }
    if (status == SF_OK)
        open_copy(feeding, list);
    return status;
}

/* ---- Downloads ---- */

/* A list's failure is only noted, unless it came from the watch, which ends the whole load. */
static enum sf_status tolerate_failure(const struct sf_feeding *feeding, struct sf_fetched *list,
                                       enum sf_status status, struct sf_error *error)
{
    if (status == SF_OK)
        return SF_OK;
    struct sf_text shown = sf_path_shown(list->url);
    list->failure = *error;
    if (strncmp(error->message, shown.text, strlen(shown.text)) != 0)
        sf_error_prefix(&list->failure, "%s", shown.text);
    list->body.is_futile |= list->body.fd >= 0;
    list->failed_here = list->body.fd >= 0 && (status == SF_IO || status == SF_NO_MEMORY);
    sf_directory_close(&list->body.fd);
    return sf_watch_check(&feeding->watch, error);
}

/* A list that has nothing to serve is due at once, unless its server has failed. */
static bool is_to_be_asked(const struct sf_fetched *list)
{
    return list->pace.due_at <= sf_steady_clock() ||
           (list->copy < 0 && list->body.fd < 0 && list->pace.failures == 0);
}

static enum sf_status download_if_wanted(struct sf_feeding *feeding, struct sf_fetched *list,
                                         struct sf_error *error)
{
    if (feeding->occasion < SF_LOAD_ASKED &&
        (feeding->occasion == SF_LOAD_RESUMED || !is_to_be_asked(list)))
        return SF_OK;
    bool up_to_date = list->copy >= 0 && list->head.reading == list->pace.reading;
    list->asked = true;
    list->failure.message[0] = '\0';
    sf_directory_close(&list->body.fd);
    enum sf_status status =
        sf_fetch(list->url, feeding->declaration->list_options.fetch,
                 up_to_date ? &list->head.validators : NULL, &feeding->watch, &list->body, error);
    return tolerate_failure(feeding, list, status, error);
}

static enum sf_status open_body(const struct sf_feeding *feeding, const struct sf_fetched *list,
                                struct sf_list **body, struct sf_error *error)
{
    const struct sf_declaration *declaration = feeding->declaration;
    *body = NULL;
    if (lseek(list->body.fd, 0, SEEK_SET) != 0)
        return SF_FAIL_ERRNO(error, "cannot read the download");
    struct sf_list_options options = declaration->list_options;
    options.allows = sf_declaration_allows(declaration, list->index);
    return sf_list_open(body, list->url, list->body.fd, &options, &declaration->options,
                        &feeding->watch, error);
}

/* Reads the whole file, so that one which the build would refuse does not become the copy. */
static enum sf_status keep_filter_file(const struct sf_feeding *feeding, struct sf_fetched *list,
                                       struct sf_list *body, struct sf_error *error)
{
    const struct sf_filter_options *declared = &feeding->declaration->options;
    struct sf_filter *file = NULL;
    struct sf_list *again = NULL;
    enum sf_status status = sf_list_read_filter(body, &file, declared, SF_SEPF_WHOLE, error);
    if (status == SF_OK)
        status = sf_build_check_file(declared, sf_filter_options(file), error);
    if (status == SF_OK)
        list->tally = (struct sf_tally){.entries = sf_filter_keywords(file),
                                        .exceptions = sf_filter_exceptions(file)};
    if (status == SF_OK && list->has_head)
        status = unless_forced(feeding, check_size(feeding, list->tally, list->head.tally, error),
                               error);
    sf_filter_free(file);
    if (status == SF_OK)
        status = open_body(feeding, list, &again, error);
    if (status == SF_OK)
        status = replace_copy(feeding, list, again, NULL, error);
    sf_list_close(again);
    return status;
}

/* ---- Standing in for the URLs in a build ---- */

/* For a list that has no copy to serve: the filter goes without it, or is not loaded at all. */
static enum sf_status go_without(const struct sf_feeding *feeding, struct sf_fetched *list,
                                 struct sf_error *error)
{
    const char *earlier = feeding->feeds->at[list->index].status.failure;
    if (list->failure.message[0] == '\0' && earlier != NULL && !list->asked)
        sf_error_set(&list->failure, "%s", earlier);
    else if (list->failure.message[0] == '\0')
        sf_error_set(&list->failure, "%s: it has no copy here yet", sf_path_shown(list->url).text);
    if (!feeding->is_needed(feeding->watch.context, list->index))
        return SF_OK;
    return SF_FAIL(error, SF_INVALID, "%s", list->failure.message);
}

/* A body that would change the filter's match, and so outdate the other lists' copies, is judged
 * before it may. */
static enum sf_status judge_early(const struct sf_feeding *feeding, const struct sf_fetched *list,
                                  struct sf_list *body, struct sf_error *error)
{
    if (!list->has_head || sf_list_facts(body).implied == list->head.implied ||
        sf_options_given(&feeding->declaration->options, SF_OPTION_MATCH))
        return SF_OK;
    struct sf_span keywords[256];
    size_t count = 1;
    enum sf_status status = SF_OK;
    sf_list_use_match(body, sf_list_facts(body).implied, SF_REACH_ALL);
    while (status == SF_OK && count > 0)
        status = sf_list_read(body, keywords, SF_COUNT(keywords), &count, error);
    return status == SF_OK ? unless_forced(feeding, doubt_body(feeding, list, body, error), error)
                           : status;
}

static enum sf_status open_feed(void *context, size_t index, enum sf_match *implied, int *fd,
                                struct sf_error *error)
{
    const struct sf_feeding *feeding = context;
    struct sf_fetched *list = &feeding->lists[index];
    enum sf_status status = SF_OK;
    if (list->body.fd >= 0) {
        struct sf_list *body;
        status = open_body(feeding, list, &body, error);
        if (status == SF_OK && sf_list_facts(body).is_sepf) {
            status = keep_filter_file(feeding, list, body, error);
            sf_directory_close(&list->body.fd);
        } else if (status == SF_OK && (status = judge_early(feeding, list, body, error)) == SF_OK) {
            *implied = sf_list_facts(body).implied;
        }
        sf_list_close(body);
        status = tolerate_failure(feeding, list, status, error);
    }
    if (status != SF_OK || list->body.fd >= 0)
        return status;
    if (list->copy < 0)
        return go_without(feeding, list, error);
    *implied = list->head.implied;
    *fd = list->head.is_filter ? list->copy : -1;
    return SF_OK;
}

static bool has_copy_for(const struct sf_fetched *list, const struct sf_filter_options *options)
{
    return list->copy >= 0 && !list->head.is_filter &&
           list->head.hashing == digest_of_hashing(options);
}

static enum sf_status add_feed(void *context, size_t index, struct sf_bulk *bulk,
                               struct sf_tally *tally, struct sf_error *error)
{
    struct sf_feeding *feeding = context;
    struct sf_fetched *list = &feeding->lists[index];
    const struct sf_filter_options *options = sf_filter_options(bulk->filter);
    enum sf_status status = SF_OK;
    /* A copy for another match or seed is of no use, whatever the server says. */
    if (list->body.fd < 0 && list->copy >= 0 && !has_copy_for(list, options)) {
        sf_directory_close(&list->copy);
        if (list->failure.message[0] == '\0')
            status = download_if_wanted(feeding, list, error);
    }
    if (status == SF_OK && list->body.fd >= 0) {
        struct sf_list *body;
        status = open_body(feeding, list, &body, error);
        if (status == SF_OK)
            status = replace_copy(feeding, list, body, options, error);
        sf_list_close(body);
        status = tolerate_failure(feeding, list, status, error);
    }
    if (status != SF_OK)
        return status;
    if (!has_copy_for(list, options)) {
        sf_directory_close(&list->copy);
        return go_without(feeding, list, error);
    }

    struct sf_text shown = sf_path_shown(list->url);
    status = sf_copy_read(list->copy, list->pace.number, &list->head, bulk, &feeding->watch, error);
    *tally = list->head.tally;
    if (status != SF_OK)
        sf_error_prefix(error, "%s", shown.text);
    else if (list->body.fd < 0)
        sf_say("filter %s: %s: %" PRIu64 " from its %s",
               sf_quote(sf_span_of(feeding->declaration->name)).text, shown.text,
               tally->entries + tally->exceptions,
               list->failure.message[0] == '\0' &&
                       (list->asked || (!is_to_be_asked(list) && list->pace.failures == 0))
                   ? "copy, which is up to date"
                   : "last good copy");
    sf_directory_close(&list->body.fd);
    return status;
}

/* ---- A load ---- */

static enum sf_status begin_url(struct sf_feeding *feeding, struct sf_fetched *list,
                                struct sf_error *error)
{
    const struct sf_declaration *declaration = feeding->declaration;
    struct sf_feed *feed = &feeding->feeds->at[list->index];
    list->url = declaration->lists[list->index];
    list->copy = list->body.fd = -1;
    SF_SWAP(struct sf_download, list->body, feed->body);
    list->pace = feed->pace;
    list->pace.directory = feeding->owner->directory;
    list->pace.number = number_of_copy(feeding->owner, declaration, list->index);
    list->pace.reading = digest_of_reading(&declaration->list_options);
    open_copy(feeding, list);
    if (feed->pace.number == 0)
        sf_pace_resume(&list->pace,
                       list->copy >= 0 && list->head.reading == list->pace.reading ? list->head.time
                                                                                   : 0,
                       declaration->refresh, &list->failure);
    enum sf_status status = download_if_wanted(feeding, list, error);
    feeding->has_news |= list->body.fd >= 0;
    return status;
}

enum sf_status sf_feeding_begin(struct sf_feeding *feeding, struct sf_error *error)
{
    const struct sf_declaration *declaration = feeding->declaration;
    feeding->copies = (struct sf_list_copies){open_feed, add_feed, feeding};
    feeding->lists = sf_calloc(declaration->list_count, sizeof *feeding->lists);
    if (feeding->lists == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < declaration->list_count; i++) {
        feeding->lists[i].index = i;
        if (is_feed(declaration, i))
            status = begin_url(feeding, &feeding->lists[i], error);
    }
    return status;
}

static bool is_timed(const struct sf_feeding *feeding)
{
    return feeding->occasion == SF_LOAD_RETRY || feeding->occasion == SF_LOAD_REFRESH;
}

enum sf_status sf_feeding_note(const struct sf_feeding *feeding, size_t index,
                               struct sf_tally tally, struct sf_error *error)
{
    const struct sf_declaration *declaration = feeding->declaration;
    feeding->lists[index].tally = tally;
    if (sf_declaration_allows(declaration, index))
        return SF_OK;
    if (is_feed(declaration, index) && tally.entries == 0 && feeding->lists[index].copy >= 0)
        sf_list_say(&feeding->listener, true, "%s: the list is empty",
                    sf_path_shown(declaration->lists[index]).text);
    if (!is_timed(feeding) || is_feed(declaration, index))
        return SF_OK;
    enum sf_status status = unless_forced(
        feeding, check_size(feeding, tally, feeding->feeds->at[index].tally, error), error);
    if (status != SF_OK)
        sf_error_prefix(error, "%s", sf_path_shown(declaration->lists[index]).text);
    return status;
}

enum sf_status sf_feeding_check_whole(const struct sf_feeding *feeding, uint64_t keywords,
                                      uint64_t before, struct sf_error *error)
{
    if (!is_timed(feeding) || feeding->feeds->has_tallies)
        return SF_OK;
    return unless_forced(feeding,
                         check_size(feeding, (struct sf_tally){.entries = keywords},
                                    (struct sf_tally){.entries = before}, error),
                         error);
}

static void record_url(const struct sf_feeding *feeding, const struct sf_fetched *list,
                       struct sf_feed *feed)
{
    const struct sf_declaration *declaration = feeding->declaration;
    bool failed = list->failure.message[0] != '\0';
    bool is_news = failed && (list->asked || list->body.is_futile);
    feed->pace = list->pace;
    if (is_news)
        sf_pace_fail(&feed->pace, &list->body, declaration->refresh);
    else if (list->asked)
        sf_pace_succeed(&feed->pace, declaration->refresh);
    else if (is_to_be_asked(list))
        feed->pace.due_at = sf_steady_clock();
    feed->status.fetched_at = SF_MAX(feed->pace.answered_at, list->copy >= 0 ? list->head.time : 0);
    if (!list->asked && !failed)
        return;
    sf_keep_failure(&feed->status.failure, failed ? &list->failure : NULL);
    if (is_news)
        sf_warn("filter %s: %s; %s, and it is asked again in %" PRIu64 " s",
                sf_quote(sf_span_of(declaration->name)).text, list->failure.message,
                list->copy >= 0 ? "its last good copy serves" : "it has no copy to serve",
                (SF_MAX(feed->pace.due_at, sf_steady_clock()) - sf_steady_clock() + 500) / 1000);
}

const char *sf_feeding_record(const struct sf_feeding *feeding, bool is_loaded)
{
    const char *first = NULL;
    if (is_loaded)
        feeding->feeds->has_tallies = true;
    for (size_t i = 0; feeding->lists != NULL && i < feeding->feeds->count; i++) {
        struct sf_fetched *list = &feeding->lists[i];
        struct sf_feed *feed = &feeding->feeds->at[i];
        if (is_loaded)
            feed->tally = list->tally;
        if (list->url != NULL)
            record_url(feeding, list, feed);
        first = first != NULL ? first : feed->status.failure;
    }
    return first;
}

void sf_keep_failure(char **kept, const struct sf_error *failure)
{
    free(*kept);
    *kept = NULL;
    if (failure == NULL)
        return;
    struct sf_error shown = *failure;
    sf_hide_quoted(&shown);
    *kept = sf_span_copy(sf_span_of(shown.message));
}

void sf_feeding_end(struct sf_feeding *feeding)
{
    for (size_t i = 0; feeding->lists != NULL && i < feeding->feeds->count; i++) {
        struct sf_fetched *list = &feeding->lists[i];
        struct sf_feed *feed = &feeding->feeds->at[i];
        if (list->url == NULL)
            continue;
        /* A body that is not yet the copy waits for the next load, which spares its server. */
        if (list->body.fd >= 0)
            feed->body = list->body;
        else if (feed->pace.number != 0 && (list->asked || list->body.is_futile) &&
                 !list->failed_here)
            sf_pace_save(&feed->pace, feed->status.failure);
        sf_directory_close(&list->copy);
    }
    free(feeding->lists);
}
