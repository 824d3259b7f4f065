#include "daemon/lists/state.h"

#include "common/base/system.h"
#include "common/datadir/record.h"
#include "common/filter/edits.h"
#include "common/list/shown_path.h"
#include "daemon/base/messages.h"
#include "daemon/persist/swap.h"

#include <inttypes.h>
#include <stdlib.h>
#include <xxhash.h>

struct reload {
    struct sf_swap swap;
    struct sf_reload *order;
    const struct sf_declaration *declaration;
    struct sf_buffer sources; /* as in struct sf_filter_ref */
    struct sf_feeding feeding;
    /* Of the old filter, as the load began; nothing if these lists had not fed it. */
    struct sf_buffer old_sources;
    enum sf_match old_match;
    bool had_edits;
    struct sf_filter_options old_options; /* whatever lists had fed it */
    bool unchanged;                       /* a retry brought nothing new, so the old filter stays */
    /* Of the new filter: a client may have put another in its place by the time it is reported. */
    struct sf_filter_options options;
    uint64_t keywords;
    enum sf_status status;
    struct sf_error error;
};

static uint64_t hash_path(const char *path)
{
    return XXH3_64bits(path, strlen(path));
}

static bool is_among(struct sf_span sources, const char *path)
{
    uint64_t wanted = hash_path(path), hash;
    while (sf_record_take_number(&sources, &hash))
        if (hash == wanted)
            return true;
    return false;
}

bool sf_reload_has_fed(const struct sf_declaration *declaration, const struct sf_filter_ref *ref)
{
    for (size_t i = 0; i < declaration->list_count; i++)
        if (is_among(sf_ref_sources(ref), declaration->lists[i]))
            return true;
    return false;
}

static void say_of_filter(void *context, bool warning, const char *line)
{
    const struct reload *reload = context;
    (warning ? sf_warn : sf_say)("filter %s: %s", sf_quote(reload->swap.name).text, line);
}

static enum sf_status watch_reload(void *context, uint64_t keywords_read, struct sf_error *error)
{
    struct reload *reload = context;
    if (keywords_read > reload->order->keywords_read)
        reload->order->keywords_read = keywords_read;
    if (reload->order->cancelled)
        return SF_FAIL(error, SF_INVALID, "the configuration no longer gives it these lists");
    return sf_swap_watch(&reload->swap, error);
}

static enum sf_status watch_feeds(void *context, struct sf_error *error)
{
    return watch_reload(context, 0, error);
}

/* A list that comes as another goes may well be that one's new address. */
static bool needs_list(void *context, size_t index)
{
    const struct reload *reload = context;
    const struct sf_declaration *declaration = reload->declaration;
    struct sf_span old = sf_buffer_span(&reload->old_sources);
    for (uint64_t source; sf_record_take_number(&old, &source);) {
        size_t i = 0;
        while (i < declaration->list_count && hash_path(declaration->lists[i]) != source)
            i++;
        if (i == declaration->list_count || source == hash_path(declaration->lists[index]))
            return true;
    }
    return reload->old_sources.len == 0;
}

static void look_at_old(void *argument)
{
    struct reload *reload = argument;
    const struct sf_named_filter *named =
        sf_catalog_find(reload->order->lists->catalog, reload->swap.name);
    if (named == NULL || (named->ref->flags & SF_FED) == 0)
        return;
    reload->old_options = *sf_filter_options(named->filter);
    bool has_edits = sf_edits_count(named->filter) > 0;
    /* Lists that were accepted as empty have left no source. */
    bool was_emptied =
        has_edits && named->ref->sources_length == 0 && reload->old_options.match != SF_MATCH_EXACT;
    if (!was_emptied && !sf_reload_has_fed(reload->declaration, named->ref))
        return;
    sf_buffer_add(&reload->old_sources, named->ref->sources, named->ref->sources_length);
    reload->old_match = reload->old_options.match;
    reload->had_edits = has_edits;
}

static enum sf_status note_list(void *context, size_t index, struct sf_tally tally,
                                struct sf_error *error)
{
    struct reload *reload = context;
    enum sf_status status = sf_feeding_note(&reload->feeding, index, tally, error);
    if (status != SF_OK)
        return status;
    if (tally.entries + tally.exceptions > 0)
        sf_record_number(&reload->sources, hash_path(reload->declaration->lists[index]));
    return reload->sources.failed ? sf_explain(error, SF_NO_MEMORY)
                                  : watch_reload(reload, 0, error);
}

/* A list that has lost all its keywords is far more often a failed download than a decision. An
 * allowlist is one's own, and losing it hides no keyword. */
static enum sf_status refuse_emptied(const struct reload *reload, const struct sf_filter_ref *old,
                                     struct sf_error *error)
{
    const struct sf_declaration *declaration = reload->declaration;
    size_t lists = declaration->list_count - declaration->allow_count;
    bool all_lost =
        (old->flags & SF_FED) != 0 && sf_filter_keywords(old->filter) > sf_edits_count(old->filter);
    for (size_t i = 0; i < lists; i++)
        all_lost &= !is_among(sf_buffer_span(&reload->sources), declaration->lists[i]);
    for (size_t i = 0; i < lists; i++) {
        const char *path = declaration->lists[i];
        if (all_lost || (is_among(sf_ref_sources(old), path) &&
                         !is_among(sf_buffer_span(&reload->sources), path)))
            return SF_FAIL(
                error, SF_INVALID,
                "%s is suddenly empty; if that is meant, `reload FILTER force` accepts it",
                sf_path_shown(path).text);
    }
    return SF_OK;
}

static enum sf_status carry_edits(const struct reload *reload, struct sf_filter *fresh,
                                  struct sf_error *error)
{
    const struct sf_filter_ref *old = reload->swap.old;
    if (old == NULL)
        return SF_OK;
    enum sf_status status =
        reload->order->occasion == SF_LOAD_FORCED ? SF_OK : refuse_emptied(reload, old, error);
    uint64_t before = sf_filter_keywords(old->filter);
    if (status == SF_OK && sf_span_equal(sf_ref_sources(old), sf_buffer_span(&reload->sources)))
        status =
            sf_feeding_check_whole(&reload->feeding, sf_filter_keywords(fresh),
                                   before - SF_MIN(before, sf_edits_count(old->filter)), error);
    if (status != SF_OK || reload->order->revert)
        return status;

    if ((old->flags & SF_FED) == 0 && !sf_filter_is_empty(old->filter))
        return SF_FAIL(error, SF_INVALID,
                       "it holds keywords that came from no list; `rename` keeps them under "
                       "another name, and `revert` discards them");
    status = sf_edits_carry(fresh, old->filter, error);
    if (status == SF_INVALID)
        sf_error_set(error, "%s; `revert` discards the adds and removes made at run time",
                     error->message);
    return status;
}

/* Downloads the URLs, if there are any, and has the build take them from their copies. */
static enum sf_status start_feeding(struct reload *reload, struct sf_build *build)
{
    const struct sf_reload *order = reload->order;
    reload->feeding = (struct sf_feeding){.owner = order->lists,
                                          .declaration = reload->declaration,
                                          .feeds = order->feeds,
                                          .occasion = order->occasion,
                                          .is_needed = needs_list,
                                          .watch = {watch_feeds, reload},
                                          .listener = build->listener};
    build->copies = &reload->feeding.copies;
    enum sf_status status = sf_feeding_begin(&reload->feeding, &reload->error);
    reload->unchanged = status == SF_OK && order->occasion == SF_LOAD_RETRY &&
                        order->feeds->is_current && !reload->feeding.has_news;
    return status;
}

/* Reads the lists while the old filter serves and changes. Then freezes that, carries its edits
 * over, and has the new one trimmed, saved and swapped in. */
static enum sf_status build_and_swap(struct reload *reload)
{
    struct sf_lists *lists = reload->order->lists;
    struct sf_build build = sf_declaration_build(reload->declaration);
    build.frugal = lists->catalog->max_memory > 0;
    build.now = reload->order->now;
    build.listener = (struct sf_list_listener){say_of_filter, reload};
    build.progress = watch_reload;
    build.loaded = note_list;
    sf_workers_hop(lists->workers, look_at_old, reload);
    build.former_hash = reload->old_options.hash;
    build.keeps_hash = sf_options_given(&reload->old_options, SF_OPTION_HASH) &&
                       !sf_options_given(&build.options, SF_OPTION_HASH);
    build.secret =
        sf_catalog_secret(lists->catalog, build.keeps_hash ? &reload->old_options : &build.options);
    build.former_match = reload->old_match;
    build.keeps_match = reload->had_edits && !reload->order->revert;
    build.is_forced = reload->order->occasion == SF_LOAD_FORCED;
    build.is_final = reload->old_sources.len == 0 && !reload->had_edits; /* a first load */

    struct sf_filter *filter = NULL;
    enum sf_status status = reload->old_sources.failed ? sf_explain(&reload->error, SF_NO_MEMORY)
                                                       : start_feeding(reload, &build);
    if (reload->unchanged)
        return SF_OK;
    if (status == SF_OK)
        status = sf_build_filter(&build, &filter, &reload->error);
    if (status == SF_OK) {
        sf_swap_begin(&reload->swap);
        sf_swap_freeze(&reload->swap);
        status = carry_edits(reload, filter, &reload->error);
    }
    if (status == SF_OK)
        status = sf_build_fit(&build, &filter, &reload->error);
    if (status != SF_OK) {
        sf_filter_free(filter);
        return status == SF_NO_MEMORY ? SF_NO_MEMORY : SF_BAD_LIST;
    }
    reload->options = *sf_filter_options(filter);
    reload->keywords = sf_filter_keywords(filter);
    return sf_swap_commit(&reload->swap, filter, SF_FED, sf_buffer_span(&reload->sources),
                          &reload->error);
}

static enum sf_status make_if_missing(struct reload *reload)
{
    sf_swap_begin(&reload->swap);
    sf_swap_freeze(&reload->swap);
    if (reload->swap.old != NULL)
        return SF_OK;
    struct sf_filter *filter;
    const struct sf_filter_options *options = &reload->declaration->options;
    uint64_t secret = sf_catalog_secret(reload->order->lists->catalog, options);
    enum sf_status status = sf_filter_create(&filter, options, secret, &reload->error);
    if (status == SF_OK)
        status = sf_swap_commit(&reload->swap, filter, 0, sf_span_of(""), &reload->error);
    return status;
}

static void record_making(void *argument)
{
    const struct reload *reload = argument;
    struct sf_declared *declared = sf_declared_find(reload->order->lists, reload->swap.name);
    if (declared != NULL && reload->status == SF_OK)
        declared->is_new = false;
    if (reload->swap.committed)
        sf_say("filter %s has no list, and starts empty", sf_quote(reload->swap.name).text);
}

static void warn_of_failure(const struct reload *reload, const struct sf_named_filter *named,
                            bool is_unloaded)
{
    const char *outcome = "gives errors until it is";
    if (!is_unloaded)
        outcome = named == NULL                  ? "stays missing"
                  : sf_ref_has_lists(named->ref) ? "serves as it was"
                                                 : "serves with nothing from its lists";
    sf_warn("filter %s was not loaded, and %s: %s", sf_quote(reload->swap.name).text, outcome,
            reload->error.message);
}

static void record_outcome(void *argument)
{
    struct reload *reload = argument;
    struct sf_lists *lists = reload->order->lists;
    struct sf_feeds *feeds = reload->order->feeds;
    struct sf_declared *declared = sf_declared_find(lists, reload->swap.name);
    struct sf_named_filter *named = sf_catalog_find(lists->catalog, reload->swap.name);
    if (reload->swap.committed) {
        if (declared != NULL)
            sf_declared_set_unloaded(lists, declared, false);
        sf_declared_remember(lists, reload->swap.name, &reload->options);
        sf_say("filter %s is loaded; keywords: %" PRIu64, sf_quote(reload->swap.name).text,
               reload->keywords);
    }
    if (lists->workers->stopping || (reload->order->cancelled && !reload->swap.committed))
        return;

    const char *url_failure = sf_feeding_record(&reload->feeding, reload->swap.committed);
    feeds->is_current = reload->swap.committed || reload->unchanged;
    if (!feeds->is_current)
        warn_of_failure(reload, named, declared != NULL && declared->is_unloaded);
    /* A reload has failed if any URL has, even though the filter was loaded. A revert has not: its
     * edits are gone, which an error would deny. */
    if (url_failure != NULL && reload->status == SF_OK) {
        sf_error_set(&reload->error,
                     "%s; the filter serves all else, and any last good copy of that list",
                     url_failure);
        reload->status = reload->order->revert ? SF_OK : SF_BAD_LIST;
    }
    bool is_sound = feeds->is_current && url_failure == NULL;
    sf_keep_failure(&feeds->failure, is_sound ? NULL : &reload->error);
    if (named == NULL)
        return;
    sf_keep_failure(&named->reload_failure, is_sound ? NULL : &reload->error);
    if (is_sound)
        named->reloaded_at = sf_wall_clock() / 1000;
}

enum sf_status sf_reload_run(struct sf_reload *order, struct sf_error *error)
{
    struct sf_lists *lists = order->lists;
    bool fed = sf_has_lists(order->declaration);
    struct reload reload = {
        .swap = {.persist = lists->persist, .name = sf_span_of(order->declaration->name)},
        .order = order,
        .declaration = order->declaration};
    reload.status = fed ? build_and_swap(&reload) : make_if_missing(&reload);
    sf_swap_thaw(&reload.swap);
    sf_workers_hop(lists->workers, fed ? record_outcome : record_making, &reload);
    sf_swap_end(&reload.swap);
    sf_feeding_end(&reload.feeding);
    sf_buffer_free(&reload.sources);
    sf_buffer_free(&reload.old_sources);
    if (reload.status == SF_OK)
        return SF_OK;
    sf_hide_quoted(&reload.error);
    return SF_FAIL(error, reload.status, "filter %s: %s", sf_quote(reload.swap.name).text,
                   reload.error.message);
}
