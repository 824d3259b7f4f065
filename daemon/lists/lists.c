/* Takes up the declarations: at the start, and when they are read again. */
#include "daemon/lists/state.h"

#include "common/base/alloc.h"
#include "common/base/system.h"
#include "common/datadir/directory.h"
#include "daemon/base/messages.h"

void sf_lists_init(struct sf_lists *lists)
{
    TAILQ_INIT(&lists->waiting);
    TAILQ_INIT(&lists->running);
    TAILQ_INIT(&lists->to_ask);
    TAILQ_INIT(&lists->under_way);
    lists->answered = sf_schedule_answered;
    lists->all_answered = sf_schedule_run;
}

void sf_lists_free(struct sf_lists *lists)
{
    SF_ASSERT(lists->workers->tasks == 0);
    sf_downloads_free(lists);
    for (size_t i = 0; i < lists->count; i++)
        sf_declared_release(lists->declared[i]);
    free((void *)lists->declared);
    sf_declarations_release(lists->catalog->declarations);
}

/* ---- New declarations ---- */

/* For a declaration that has no lists. */
static enum sf_status check_stored(const struct sf_declaration *declaration,
                                   const struct sf_named_filter *stored, struct sf_error *error)
{
    enum sf_filter_option option =
        sf_declaration_conflict(declaration, stored->filter, ~SF_OPTIONS_OF_LAYOUT);
    if (option == SF_OPTION_COUNT)
        return SF_OK;
    struct sf_text name = sf_quote(stored->name);
    const char *word = sf_filter_option_table[option].name;
    /* What a client was allowed to do must not keep the daemon from starting. */
    if ((stored->ref->flags & SF_OVERRIDES) != 0) {
        sf_warn("filter %s keeps the `%s` that it was given at run time, not the one declared",
                name.text, word);
        return SF_OK;
    }
    return SF_FAIL(
        error, SF_INVALID,
        "filter %s is stored with another `%s` than is declared, and its keywords cannot "
        "be converted: declare it as it was, then `drop` or `rename` it",
        name.text, word);
}

/* Checks a new declaration as a start would. */
static enum sf_status check_anew(const struct sf_lists *lists,
                                 const struct sf_declaration *declaration, struct sf_error *error)
{
    const struct sf_named_filter *stored =
        sf_catalog_find(lists->catalog, sf_span_of(declaration->name));
    if (stored == NULL || sf_has_lists(declaration))
        return SF_OK;
    enum sf_filter_option option =
        sf_declaration_conflict(declaration, stored->filter, SF_OPTIONS_OF_LAYOUT);
    if (option != SF_OPTION_COUNT)
        sf_warn("filter %s: the new `%s` needs a restart", sf_quote(stored->name).text,
                sf_filter_option_table[option].name);
    return check_stored(declaration, stored, error);
}

/* What each of the new declarations is to have. */
struct plan {
    struct sf_declared **declared;
    struct sf_feed ***feeds;
};

static void drop_plan(struct plan *plan, const struct sf_declarations *declarations)
{
    for (size_t i = 0;
         plan->declared != NULL && plan->feeds != NULL && i < sf_declarations_count(declarations);
         i++) {
        sf_declared_release(plan->declared[i]);
        sf_feeds_release(plan->feeds[i], declarations->at[i].list_count);
    }
    free((void *)plan->declared);
    free((void *)plan->feeds);
}

/* A list's number depends on the daemon's secret, so before recovery it gets no feed yet. */
static bool make_plan(const struct sf_lists *lists, const struct sf_declarations *declarations,
                      struct plan *plan)
{
    size_t count = sf_declarations_count(declarations);
    *plan =
        (struct plan){sf_calloc(count + 1, sizeof(void *)), sf_calloc(count + 1, sizeof(void *))};
    bool is_whole = plan->declared != NULL && plan->feeds != NULL;
    for (size_t i = 0; is_whole && i < count; i++) {
        const struct sf_declaration *declaration = &declarations->at[i];
        struct sf_declared *old = sf_declared_find(lists, sf_span_of(declaration->name));
        if (old != NULL)
            old->references++;
        plan->declared[i] = old != NULL ? old : sf_declared_new(lists, declaration->name);
        is_whole = plan->declared[i] != NULL &&
                   (!lists->workers->serving || !sf_has_lists(declaration) ||
                    (plan->feeds[i] = sf_feeds_new(lists, declaration, old)) != NULL);
    }
    return is_whole;
}

static bool has_feeds(const struct sf_declared *declared, struct sf_feed *const *feeds,
                      size_t count)
{
    bool same = declared->feed_count == count;
    for (size_t i = 0; same && i < count; i++)
        same = declared->feeds[i] == feeds[i];
    return same;
}

/* Gives it a declaration, or none, and takes these feeds for that. */
static void redeclare(struct sf_lists *lists, struct sf_declared *declared,
                      const struct sf_declaration *declaration, struct sf_feed **feeds)
{
    const struct sf_named_filter *stored =
        sf_catalog_find(lists->catalog, sf_span_of(declared->name));
    size_t count = feeds != NULL ? declaration->list_count : 0;
    bool had_lists = declared->feed_count > 0, was_declared = declared->declaration != NULL;
    if (declared->load != NULL && (declaration == NULL || !has_feeds(declared, feeds, count)))
        declared->load->cancelled = true;
    if (declaration != NULL && !(had_lists && count > 0))
        declared->defaults = declaration->options;
    declared->is_new = lists->workers->serving && declaration != NULL && count == 0 &&
                       stored == NULL && (!was_declared || declared->is_new);
    if (count == 0 || !had_lists)
        sf_declared_set_unloaded(
            lists, declared, count > 0 && (stored == NULL || sf_filter_is_empty(stored->filter)));
    sf_feeds_release(declared->feeds, declared->feed_count);
    declared->declaration = declaration;
    declared->feeds = feeds;
    declared->feed_count = count;
    /* The reload that follows sees to its lists, but it may be refused a place in the queue. */
    declared->retry_at = count > 0 ? sf_steady_clock() + sf_pace_back_off(1) : SF_NEVER;
    lists->due_at = 0;
    sf_schedule_dismiss(lists, declared);
}

enum sf_status sf_lists_configure(struct sf_lists *lists, struct sf_declarations *declarations,
                                  struct sf_error *error)
{
    size_t count = sf_declarations_count(declarations);
    for (size_t i = 0; i < count; i++) {
        enum sf_status status = check_anew(lists, &declarations->at[i], error);
        if (status != SF_OK)
            return status;
    }
    struct plan plan;
    if (!make_plan(lists, declarations, &plan)) {
        drop_plan(&plan, declarations);
        return sf_explain(error, SF_NO_MEMORY);
    }
    for (size_t i = 0; i < lists->count; i++) {
        if (sf_declarations_find(declarations, sf_span_of(lists->declared[i]->name)) == NULL)
            redeclare(lists, lists->declared[i], NULL, NULL);
        sf_declared_release(lists->declared[i]);
    }
    for (size_t i = 0; i < count; i++)
        redeclare(lists, plan.declared[i], &declarations->at[i], plan.feeds[i]);
    free((void *)plan.feeds);
    free((void *)lists->declared);
    sf_declarations_hold(declarations);
    sf_declarations_release(lists->catalog->declarations);
    lists->catalog->declarations = declarations;
    lists->declared = plan.declared;
    lists->count = count;
    return SF_OK;
}

/* ---- The start ---- */

/* Removes the copies that no list has, nor any base was made from. */
static void sweep_copies(const struct sf_lists *lists)
{
    struct sf_numbers wanted = {0};
    enum sf_status status = SF_OK;
    for (size_t i = 0; i < lists->count; i++) {
        const struct sf_declared *declared = lists->declared[i];
        const struct sf_named_filter *stored =
            sf_catalog_find(lists->catalog, sf_span_of(declared->name));
        struct sf_origin origin = stored != NULL && declared->feed_count > 0
                                      ? sf_ref_origin(stored->ref)
                                      : (struct sf_origin){0};
        for (size_t list = 0; status == SF_OK && list < declared->feed_count; list++)
            status = sf_numbers_add(&wanted, declared->feeds[list]->number, NULL);
        for (size_t list = 0; status == SF_OK && list < origin.lists.len / sizeof(uint64_t); list++)
            status = sf_numbers_add(&wanted, sf_origin_list(&origin, list), NULL);
    }
    if (status == SF_OK && lists->directory != NULL)
        sf_sweep_copies(lists->directory, &wanted);
    free(wanted.items);
}

static enum sf_status start_without_lists(struct sf_lists *lists,
                                          const struct sf_declaration *declaration,
                                          struct sf_error *error)
{
    struct sf_span name = sf_span_of(declaration->name);
    const struct sf_named_filter *stored = sf_catalog_find(lists->catalog, name);
    /* The name may be a typo for that of a filter that has lists. */
    if (stored == NULL || sf_filter_is_empty(stored->filter))
        sf_say("filter %s has no list, and starts empty", sf_quote(name).text);
    if (stored != NULL)
        return check_stored(declaration, stored, error);
    enum sf_status status =
        sf_change_create(lists->persist, name, &declaration->options, NULL, error);
    if (status != SF_OK)
        sf_error_prefix(error, "filter %s", sf_quote(name).text);
    return status;
}

/* Does it have a URL, and no stored filter that one of these lists has fed? */
static bool awaits_network(const struct sf_lists *lists, const struct sf_declared *declared)
{
    const struct sf_named_filter *stored =
        sf_catalog_find(lists->catalog, sf_span_of(declared->name));
    struct sf_origin origin = stored != NULL ? sf_ref_origin(stored->ref) : (struct sf_origin){0};
    bool has_url = false;
    for (size_t i = 0; i < declared->feed_count; i++) {
        if (sf_origin_has(&origin, declared->feeds[i]->number,
                          declared->declaration->lists[i].path))
            return false;
        has_url |= declared->feeds[i]->is_url;
    }
    return has_url;
}

static enum sf_status start_with_lists(struct sf_lists *lists, struct sf_declared *declared,
                                       struct sf_error *error)
{
    const struct sf_named_filter *stored =
        sf_catalog_find(lists->catalog, sf_span_of(declared->name));
    if ((declared->feeds = sf_feeds_new(lists, declared->declaration, NULL)) == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    declared->feed_count = declared->declaration->list_count;
    /* What has nothing from the lists must not stand in for them: it would say NO to their
     * keywords. */
    sf_declared_set_unloaded(lists, declared, stored == NULL || !sf_ref_has_lists(stored->ref));
    if (stored != NULL && !declared->is_unloaded)
        sf_declared_remember(lists, declared, sf_filter_options(stored->filter));
    declared->is_first = awaits_network(lists, declared);
    sf_schedule_load_now(lists, declared, declared->is_first);
    return sf_workers_proceed(lists->workers, error);
}

static bool is_any_first_download_left(const struct sf_lists *lists)
{
    for (const struct sf_request_for_list *request = TAILQ_FIRST(&lists->under_way);
         request != NULL; request = TAILQ_NEXT(request, link))
        if (request->declared->is_first)
            return true;
    return false;
}

/* A server that is silent does not hold up the filters that could be served meanwhile. */
static enum sf_status await_first_downloads(struct sf_lists *lists, struct sf_error *error)
{
    enum { STEP_MS = 50, SILENCE_MS = 2000 };
    uint64_t bytes = 0, heard_at = sf_steady_clock();
    enum sf_status status = SF_OK;
    while (sf_downloads_turn(lists, STEP_MS) && is_any_first_download_left(lists) &&
           (status = sf_workers_proceed(lists->workers, error)) == SF_OK) {
        if (sf_downloader_bytes(lists->downloader) != bytes)
            heard_at = sf_steady_clock();
        bytes = sf_downloader_bytes(lists->downloader);
        if (lists->catalog->count > 0 && sf_steady_clock() - heard_at > SILENCE_MS)
            break;
    }
    return status;
}

enum sf_status sf_lists_start(struct sf_lists *lists, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    bool any_first = false;
    for (size_t i = 0; status == SF_OK && i < lists->count; i++) {
        struct sf_declared *declared = lists->declared[i];
        status = sf_has_lists(declared->declaration)
                     ? start_with_lists(lists, declared, error)
                     : start_without_lists(lists, declared->declaration, error);
        if (status == SF_OK && declared->is_first)
            sf_schedule_due(lists, declared);
        any_first |= declared->is_first;
    }
    if (status == SF_OK && any_first)
        status = await_first_downloads(lists, error);
    for (size_t i = 0; status == SF_OK && i < lists->count; i++) {
        if (lists->declared[i]->is_first)
            sf_schedule_load_now(lists, lists->declared[i], false);
        status = sf_workers_proceed(lists->workers, error);
    }
    if (status != SF_OK)
        return status;
    sweep_copies(lists);
    /* A list that comes by URL may yet give a filter. */
    if (lists->catalog->count == 0 && lists->unloaded > 0 && !any_first)
        return SF_FAIL(error, SF_INVALID, "there is nothing to serve: no filter could be loaded");
    return SF_OK;
}
