#include "daemon/store/feeds.h"

#include "common/base/alloc.h"
#include "common/base/clock.h"
#include "common/list/build.h"
#include "common/list/label.h"
#include "daemon/base/messages.h"
#include "daemon/store/disk/list_copy.h"

#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>
#include <xxhash.h>

/* One URL during a load. */
struct sf_fetched {
    const char *url; /* NULL for a file */
    size_t index;
    uint64_t number;                 /* of its copy */
    bool asked;                      /* the server has had a request */
    int body, copy;                  /* descriptors, or -1 */
    struct sf_validators validators; /* the body's */
    struct sf_copy_head head;        /* the copy's */
    struct sf_error failure;         /* empty for none */
};

static bool is_feed(const struct sf_declaration *declaration, size_t index)
{
    return sf_is_url(sf_span_of(declaration->lists[index]));
}

static void close_descriptor(int *fd)
{
    if (*fd >= 0)
        sf_fs.close(*fd);
    *fd = -1;
}

/* ---- Between loads ---- */

bool sf_feeds_new(struct sf_feeds **feeds, const struct sf_declaration *declaration)
{
    size_t count = declaration->list_count, first = 0;
    while (first < count && !is_feed(declaration, first))
        first++;
    *feeds = first < count ? sf_calloc(1, sizeof **feeds + count * sizeof *(*feeds)->at) : NULL;
    if (*feeds == NULL)
        return first == count;
    (*feeds)->references = 1;
    (*feeds)->count = count;
    for (size_t i = 0; i < count; i++)
        (*feeds)->at[i].copy = -1;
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
        close_descriptor(&feeds->at[i].copy);
    }
    free(feeds);
}

static uint64_t hash_text(const char *text, uint64_t seed)
{
    return XXH3_64bits_withSeed(text, strlen(text), seed);
}

static uint64_t number_of_copy(const struct sf_store *store,
                               const struct sf_declaration *declaration, size_t index)
{
    uint64_t seed = store->secrets[SF_SECRET_UNKEYED] + sf_declaration_allows(declaration, index);
    return hash_text(declaration->lists[index], hash_text(declaration->name, seed));
}

void sf_feeds_sweep(struct sf_store *store)
{
    struct sf_numbers wanted = {0};
    enum sf_status status = SF_OK;
    for (size_t i = 0; i < store->settings.declared_count; i++) {
        const struct sf_declaration *declaration = &store->settings.declared[i];
        for (size_t list = 0; status == SF_OK && list < declaration->list_count; list++)
            if (is_feed(declaration, list))
                status = sf_numbers_add(&wanted, number_of_copy(store, declaration, list), NULL);
    }
    if (status == SF_OK && store->settings.data_dir != NULL)
        sf_directory_sweep_copies(store->settings.data_dir, &wanted);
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
    return sf_directory_path(feeding->store->settings.data_dir, SF_FILE_LIST, list->number);
}

/* Leaves `copy` at -1 unless there is one, and it is sound. */
static void open_copy(const struct sf_feeding *feeding, struct sf_fetched *list)
{
    int kept = feeding->feeds->at[list->index].copy;
    close_descriptor(&list->copy);
    if (feeding->store->settings.data_dir != NULL)
        list->copy = sf_fs.open(path_of_copy(feeding, list).text, O_RDONLY, 0);
    else if (kept >= 0)
        list->copy = fcntl(kept, F_DUPFD_CLOEXEC, 0);

    struct sf_error error;
    enum sf_status status = list->copy < 0 ? SF_OK
                                           : sf_copy_read(list->copy, list->number, &list->head,
                                                          NULL, NULL, &feeding->watch, &error);
    if (status == SF_CORRUPT)
        sf_warn("%s: %s", sf_path_label(list->url).text, error.message);
    if (status != SF_OK)
        close_descriptor(&list->copy);
}

/* What a server sends in place of a list, with a status of 200, can read as a short one. */
static enum sf_status refuse_suspect(const struct sf_feeding *feeding,
                                     const struct sf_fetched *list, bool is_empty,
                                     bool has_no_address, struct sf_error *error)
{
    if (list->copy < 0 || !feeding->is_needed(feeding->watch.context, list->index))
        return SF_OK;
    if (is_empty)
        return SF_FAIL(error, SF_INVALID,
                       "it is suddenly empty (if that is meant, take it off the filter)");
    if (has_no_address && list->head.of_addresses &&
        list->head.reading == digest_of_reading(&feeding->declaration->list_options))
        return SF_FAIL(error, SF_INVALID,
                       "it held names or addresses, and now has plain lines (if that is meant, "
                       "give its format)");
    return SF_OK;
}

static enum sf_status write_copy(const struct sf_feeding *feeding, const struct sf_fetched *list,
                                 struct sf_list *body, const struct sf_filter_options *options,
                                 int fd, struct sf_error *error)
{
    struct sf_copy_writer writer = {.fd = fd, .number = list->number};
    struct sf_copy_head head = {.time = sf_wall_clock(),
                                .hashing = options != NULL ? digest_of_hashing(options) : 0,
                                .reading = digest_of_reading(&feeding->declaration->list_options),
                                .implied = sf_list_implied_match(body),
                                .is_filter = options == NULL,
                                .of_addresses = sf_list_share_of_addresses(body) >= 0.5,
                                .validators = list->validators};
    uint64_t keywords = 0;
    enum sf_status status = sf_copy_write_head(&writer, &head, error);
    if (status == SF_OK && head.is_filter)
        status = sf_copy_write_filter(&writer, body, error);
    else if (status == SF_OK)
        status = sf_copy_write_list(&writer, body, options, &feeding->listener, &keywords, error);
    sf_buffer_free(&writer.out);
    if (status != SF_OK || head.is_filter)
        return status;
    return refuse_suspect(feeding, list, keywords == 0, sf_list_share_of_addresses(body) == 0,
                          error);
}

/* Makes the body the last good copy: a list for filters with `options`, or for NULL a .sepf file.
 */
static enum sf_status replace_copy(const struct sf_feeding *feeding, struct sf_fetched *list,
                                   struct sf_list *body, const struct sf_filter_options *options,
                                   struct sf_error *error)
{
    enum sf_status status;
    if (feeding->store->settings.data_dir != NULL) {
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
        close_descriptor(&fd);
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
    struct sf_text label = sf_path_label(list->url);
    list->failure = *error;
    if (strncmp(error->message, label.text, strlen(label.text)) != 0)
        sf_error_prefix(&list->failure, "%s", label.text);
    close_descriptor(&list->body);
    return sf_watch_check(&feeding->watch, error);
}

static enum sf_status download_list(struct sf_feeding *feeding, struct sf_fetched *list,
                                    struct sf_error *error)
{
    const struct sf_list_options *options = &feeding->declaration->list_options;
    bool up_to_date = list->copy >= 0 && list->head.reading == digest_of_reading(options);
    list->validators = up_to_date ? list->head.validators : (struct sf_validators){"", ""};
    list->asked = true;
    enum sf_status status =
        sf_fetch(list->url, options->fetch, &list->validators, &feeding->watch, &list->body, error);
    feeding->has_news |= list->body >= 0;
    return tolerate_failure(feeding, list, status, error);
}

static enum sf_status open_body(const struct sf_feeding *feeding, const struct sf_fetched *list,
                                struct sf_list **body, struct sf_error *error)
{
    const struct sf_declaration *declaration = feeding->declaration;
    *body = NULL;
    if (lseek(list->body, 0, SEEK_SET) != 0)
        return SF_FAIL_ERRNO(error, "cannot read the download");
    struct sf_list_options options = declaration->list_options;
    options.allows = sf_declaration_allows(declaration, list->index);
    return sf_list_open_fd(body, list->url, list->body, &options, &declaration->options,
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
        status = refuse_suspect(feeding, list, sf_filter_is_empty(file), false, error);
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
        sf_error_set(&list->failure, "%s: it has no copy here yet", sf_path_label(list->url).text);
    if (!feeding->is_needed(feeding->watch.context, list->index))
        return SF_OK;
    return SF_FAIL(error, SF_INVALID, "%s", list->failure.message);
}

static enum sf_status survey_feed(void *context, size_t index, enum sf_match *implied, int *fd,
                                  struct sf_error *error)
{
    const struct sf_feeding *feeding = context;
    struct sf_fetched *list = &feeding->lists[index];
    enum sf_status status = SF_OK;
    if (list->body >= 0) {
        struct sf_list *body;
        status = open_body(feeding, list, &body, error);
        if (status == SF_OK && sf_list_is_sepf(body)) {
            status = keep_filter_file(feeding, list, body, error);
            close_descriptor(&list->body);
        } else if (status == SF_OK) {
            *implied = sf_list_implied_match(body);
        }
        sf_list_close(body);
        status = tolerate_failure(feeding, list, status, error);
    }
    if (status != SF_OK || list->body >= 0)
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

static enum sf_status pour_feed(void *context, size_t index, struct sf_bulk *bulk,
                                uint64_t *keywords, struct sf_error *error)
{
    struct sf_feeding *feeding = context;
    struct sf_fetched *list = &feeding->lists[index];
    const struct sf_filter_options *options = sf_filter_options(bulk->filter);
    enum sf_status status = SF_OK;
    /* A copy for another match or seed is of no use, whatever the server says. */
    if (list->body < 0 && list->copy >= 0 && !has_copy_for(list, options)) {
        close_descriptor(&list->copy);
        if (feeding->fetching != SF_FETCH_NONE && list->failure.message[0] == '\0')
            status = download_list(feeding, list, error);
    }
    if (status == SF_OK && list->body >= 0) {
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
        close_descriptor(&list->copy);
        return go_without(feeding, list, error);
    }

    struct sf_text label = sf_path_label(list->url);
    status =
        sf_copy_read(list->copy, list->number, &list->head, bulk, keywords, &feeding->watch, error);
    if (status != SF_OK)
        sf_error_prefix(error, "%s", label.text);
    else if (list->body < 0)
        sf_say("filter %s: %s: %" PRIu64 " from its %s",
               sf_quote(sf_span_of(feeding->declaration->name)).text, label.text, *keywords,
               list->asked && list->failure.message[0] == '\0' ? "copy, which is up to date"
                                                               : "last good copy");
    close_descriptor(&list->body);
    return status;
}

/* ---- A load ---- */

enum sf_status sf_feeding_begin(struct sf_feeding *feeding, struct sf_error *error)
{
    const struct sf_declaration *declaration = feeding->declaration;
    feeding->keeper = (struct sf_list_keeper){survey_feed, pour_feed, feeding};
    feeding->lists = sf_calloc(declaration->list_count, sizeof *feeding->lists);
    if (feeding->lists == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < declaration->list_count; i++) {
        if (!is_feed(declaration, i))
            continue;
        struct sf_fetched *list = &feeding->lists[i];
        *list = (struct sf_fetched){.url = declaration->lists[i],
                                    .index = i,
                                    .number = number_of_copy(feeding->store, declaration, i),
                                    .body = -1,
                                    .copy = -1};
        open_copy(feeding, list);
        bool is_owed = feeding->feeds->at[i].status.failure != NULL || list->copy < 0;
        if (feeding->fetching == SF_FETCH_ALL || (feeding->fetching == SF_FETCH_FAILED && is_owed))
            status = download_list(feeding, list, error);
    }
    return status;
}

static void record_feed(const struct sf_feeding *feeding, const struct sf_fetched *list,
                        struct sf_feed_status *status)
{
    bool failed = list->failure.message[0] != '\0';
    const char *failure = failed ? list->failure.message : NULL;
    if (!failed && list->body >= 0)
        failure = "the load ended before its download was kept";
    if (list->copy >= 0)
        status->fetched_at = SF_MAX(status->fetched_at, list->head.time / 1000);
    if (list->asked && failure == NULL)
        status->fetched_at = sf_wall_clock() / 1000;
    if (!list->asked && !failed)
        return;
    free(status->failure);
    status->failure = failure != NULL ? sf_span_copy(sf_span_of(failure)) : NULL;
    if (failed && list->asked)
        sf_warn("filter %s: %s; %s", sf_quote(sf_span_of(feeding->declaration->name)).text,
                list->failure.message,
                list->copy >= 0 ? "its last good copy serves" : "it has no copy to serve");
}

const char *sf_feeding_record(const struct sf_feeding *feeding)
{
    const char *first = NULL;
    for (size_t i = 0; feeding->lists != NULL && i < feeding->feeds->count; i++) {
        const struct sf_fetched *list = &feeding->lists[i];
        if (list->url == NULL)
            continue;
        record_feed(feeding, list, &feeding->feeds->at[i].status);
        if (first == NULL && list->failure.message[0] != '\0')
            first = list->failure.message;
    }
    return first;
}

void sf_feeding_end(struct sf_feeding *feeding)
{
    for (size_t i = 0; feeding->lists != NULL && i < feeding->feeds->count; i++) {
        if (feeding->lists[i].url == NULL)
            continue;
        close_descriptor(&feeding->lists[i].body);
        close_descriptor(&feeding->lists[i].copy);
    }
    free(feeding->lists);
}
