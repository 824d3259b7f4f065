/* What is known of the declared filters, and the questions that it answers. */
#include "common/base/alloc.h"
#include "common/datadir/directory.h"
#include "common/list/shown_path.h"
#include "daemon/lists/state.h"

#include <xxhash.h>

const char *const sf_feed_state_names[] = {"loading", "fresh", "stale", "missing"};

struct sf_declared *sf_declared_find(const struct sf_lists *lists, struct sf_span name)
{
    const struct sf_declarations *all = lists->catalog->declarations;
    const struct sf_declaration *declaration = sf_declarations_find(all, name);
    return declaration != NULL ? lists->declared[declaration - all->at] : NULL;
}

struct sf_declared *sf_declared_new(const struct sf_lists *lists, const char *name)
{
    struct sf_declared *declared = sf_calloc(1, sizeof *declared + strlen(name) + 1);
    if (declared == NULL)
        return NULL;
    declared->references = 1;
    declared->copies.directory = lists->directory;
    declared->retry_at = SF_NEVER;
    stpcpy(declared->name, name);
    return declared;
}

void sf_declared_release(struct sf_declared *declared)
{
    if (declared == NULL || --declared->references > 0)
        return;
    sf_feeds_release(declared->feeds, declared->feed_count);
    sf_copies_free(&declared->copies);
    free(declared->failure);
    free(declared);
}

/* ---- Their lists ---- */

static uint64_t hash_text(const char *text, uint64_t seed)
{
    return XXH3_64bits_withSeed(text, strlen(text), seed);
}

bool sf_origin_has(const struct sf_origin *origin, uint64_t number, const char *path)
{
    uint64_t old_number = hash_text(path, 0);
    for (size_t i = 0; i < origin->lists.len / sizeof number; i++)
        if (sf_origin_list(origin, i) == number || sf_origin_list(origin, i) == old_number)
            return true;
    return false;
}

void sf_request_free(struct sf_request_for_list *request)
{
    if (request == NULL)
        return;
    sf_directory_close(&request->fetch.download.fd);
    sf_declarations_release(request->declarations);
    free(request);
}

void sf_feed_release(struct sf_feed *feed)
{
    if (feed == NULL || --feed->references > 0)
        return;
    sf_request_free(feed->answered);
    sf_directory_close(&feed->body.fd);
    free(feed->status.failure);
    free(feed->failure);
    free(feed);
}

void sf_feeds_release(struct sf_feed **feeds, size_t count)
{
    for (size_t i = 0; feeds != NULL && i < count; i++)
        sf_feed_release(feeds[i]);
    free((void *)feeds);
}

/* Two columns of one path are two lists. Any others that share a path count up from the first. */
static enum sf_status number_list(const struct sf_lists *lists,
                                  const struct sf_declaration *declaration, size_t index,
                                  struct sf_table *seen, uint64_t *number)
{
    const struct sf_list_spec *spec = &declaration->lists[index];
    uint64_t seed = lists->catalog->secrets[SF_SECRET_UNKEYED] + spec->options.allows, times = 1;
    *number = hash_text(spec->path, hash_text(declaration->name, seed));
    const char *parts[] = {spec->options.column, spec->options.field};
    for (size_t i = 0; !spec->options.inherits && i < SF_COUNT(parts); i++)
        *number = parts[i][0] != '\0' ? hash_text(parts[i], *number + i) : *number;
    enum sf_status status = sf_table_increment(seen, *number, 1, &times);
    *number += times - 1;
    return status;
}

static struct sf_feed *find_or_make(const struct sf_declared *old, const struct sf_table *places,
                                    uint64_t number, const struct sf_list_spec *spec)
{
    uint64_t place;
    struct sf_feed *feed =
        old != NULL && sf_table_find(places, number, &place) ? old->feeds[place] : NULL;
    if (feed == NULL && (feed = sf_malloc(sizeof *feed)) != NULL)
        *feed = (struct sf_feed){.number = number,
                                 .is_url = sf_is_url(sf_span_of(spec->path)),
                                 .due_at = SF_NEVER,
                                 .body.fd = -1,
                                 .pace.due_at = SF_NEVER};
    if (feed != NULL)
        feed->references++;
    return feed;
}

struct sf_feed **sf_feeds_new(const struct sf_lists *lists,
                              const struct sf_declaration *declaration,
                              const struct sf_declared *old)
{
    struct sf_feed **feeds = sf_calloc(declaration->list_count + 1, sizeof(void *));
    struct sf_table *seen = NULL, *places = NULL;
    bool is_whole = feeds != NULL && sf_table_new(&seen, 64, 0, 0) == SF_OK &&
                    sf_table_new(&places, 64, 0, 0) == SF_OK;
    for (size_t i = 0; is_whole && old != NULL && i < old->feed_count; i++)
        is_whole = sf_table_put(places, old->feeds[i]->number, i) == SF_OK;
    for (size_t i = 0; is_whole && i < declaration->list_count; i++) {
        uint64_t number;
        is_whole = number_list(lists, declaration, i, seen, &number) == SF_OK &&
                   (feeds[i] = find_or_make(old, places, number, &declaration->lists[i])) != NULL;
    }
    sf_table_free(seen);
    sf_table_free(places);
    if (!is_whole)
        sf_feeds_release(feeds, declaration->list_count);
    return is_whole ? feeds : NULL;
}

struct sf_feed_status sf_lists_feed(const struct sf_lists *lists,
                                    const struct sf_declaration *declaration,
                                    const struct sf_named_filter *named, size_t index)
{
    const struct sf_declared *declared =
        lists->declared[declaration - lists->catalog->declarations->at];
    struct sf_feed_status status = declared->feeds[index]->status;
    const struct sf_ref_lists *served =
        named != NULL && named->ref->base != NULL ? named->ref->base->lists : NULL;
    for (size_t i = 0; served != NULL && i < served->count; i++) {
        size_t place =
            (index + i) % served->count; /* which is its own, unless the lists are changing */
        if (sf_origin_list(&served->origin, place) == status.copy) {
            status.hits = served->hits[place];
            return status;
        }
    }
    /* It may have been read well, and yet wait for a list that the filter cannot go without. */
    if (status.failure == NULL &&
        (served == NULL ||
         !sf_origin_has(&served->origin, status.copy, declaration->lists[index].path)))
        return (struct sf_feed_status){SF_FEED_LOADING, .dated_at = status.dated_at};
    return status;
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

/* ---- Filters that have yet to be loaded ---- */

void sf_declared_set_unloaded(struct sf_lists *lists, struct sf_declared *declared, bool unloaded)
{
    lists->unloaded = lists->unloaded + unloaded - declared->is_unloaded;
    declared->is_unloaded = unloaded;
}

static enum sf_status refuse_unloaded(const struct sf_declared *declared, struct sf_error *error)
{
    const char *cause = declared->failure;
    return SF_FAIL(error, SF_BAD_LIST, "the filter %s has not been loaded from its lists yet%s%s",
                   sf_quote(sf_span_of(declared->name)).text, cause != NULL ? ": " : "",
                   cause != NULL ? cause : "");
}

enum sf_status sf_lists_check_loaded(const struct sf_lists *lists, struct sf_span name,
                                     struct sf_error *error)
{
    const struct sf_declared *declared = lists->unloaded > 0 ? sf_declared_find(lists, name) : NULL;
    return declared != NULL && declared->is_unloaded ? refuse_unloaded(declared, error) : SF_OK;
}

enum sf_status sf_lists_check_all_loaded(const struct sf_lists *lists, struct sf_error *error)
{
    for (size_t i = 0; lists->unloaded > 0 && i < lists->count; i++)
        if (lists->declared[i]->is_unloaded)
            return refuse_unloaded(lists->declared[i], error);
    return SF_OK;
}

/* ---- Defaults ---- */

enum sf_status sf_lists_create(const struct sf_lists *lists, struct sf_span name,
                               const struct sf_filter_options *options, struct sf_error *error)
{
    const struct sf_declared *declared = sf_declared_find(lists, name);
    if (declared != NULL && declared->is_unloaded)
        return refuse_unloaded(declared, error);
    const struct sf_filter_options *defaults = declared != NULL ? &declared->defaults : NULL;
    return sf_change_create(lists->persist, name, options, defaults, error);
}

void sf_declared_remember(struct sf_lists *lists, struct sf_declared *declared,
                          const struct sf_filter_options *loaded)
{
    struct sf_filter_options *defaults = &declared->defaults;
    /* Widths that were cut to fit the lists would not suit a filter that starts empty. */
    *defaults = (struct sf_filter_options){.given = 1U << SF_OPTION_ERROR};
    sf_options_inherit(defaults, loaded);
    defaults->given &= ~(1U << SF_OPTION_ERROR);
    defaults->given |= 1U << SF_OPTION_HASH;
    uint64_t secret = sf_catalog_secret(lists->catalog, loaded);
    defaults->given |= (unsigned)(loaded->seed != secret) << SF_OPTION_SEED;
    defaults->seed = loaded->seed;
}
