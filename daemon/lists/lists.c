/* Takes up the declarations: at the start, and when they are read again. */
#include "daemon/lists/state.h"

#include "common/base/alloc.h"
#include "daemon/base/messages.h"

static void free_declared(struct sf_declared *all, size_t count)
{
    for (size_t i = 0; i < count; i++)
        sf_feeds_release(all[i].feeds);
    free(all);
}

void sf_lists_free(struct sf_lists *lists)
{
    SF_ASSERT(lists->workers->tasks == 0);
    free_declared(lists->declared, lists->count);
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

/* NULL for lack of memory. */
static struct sf_declared *new_declared(const struct sf_declarations *declarations)
{
    size_t count = sf_declarations_count(declarations);
    struct sf_declared *all = sf_calloc(count + 1, sizeof *all);
    if (all == NULL)
        return NULL;
    for (size_t i = 0; i < count; i++) {
        const struct sf_declaration *declaration = &declarations->at[i];
        all[i] = (struct sf_declared){.name = sf_span_of(declaration->name),
                                      .declaration = declaration,
                                      .defaults = declaration->options,
                                      .refresh_at = SF_NEVER,
                                      .retry_at = SF_NEVER};
        if (!sf_feeds_new(&all[i].feeds, declaration)) {
            free_declared(all, i);
            return NULL;
        }
    }
    return all;
}

/* While serving: gives a new declaration what was known of the old one. */
static void take_over(struct sf_lists *lists, struct sf_declared *declared)
{
    const struct sf_declaration *declaration = declared->declaration;
    const struct sf_declared *old = sf_declared_find(lists, declared->name);
    const struct sf_named_filter *stored = sf_catalog_find(lists->catalog, declared->name);
    if (!sf_has_lists(declaration)) {
        declared->is_new = stored == NULL && (old == NULL || old->is_new);
        return;
    }
    bool had_lists = old != NULL && sf_has_lists(old->declaration);
    if (had_lists)
        declared->defaults = old->defaults;
    declared->is_unloaded =
        had_lists ? old->is_unloaded : stored == NULL || sf_filter_is_empty(stored->filter);
    if (old != NULL && sf_declarations_share_lists(declaration, old->declaration)) {
        sf_feeds_release(declared->feeds);
        declared->feeds = sf_feeds_share(old->feeds);
    }
    /* The reload that follows plans the next, but it may be refused a place in the queue. */
    sf_loads_plan(lists, declared, SF_LOAD_ASKED);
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
    struct sf_declared *all = new_declared(declarations);
    if (all == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    lists->unloaded = 0;
    for (size_t i = 0; lists->workers->serving && i < count; i++) {
        take_over(lists, &all[i]);
        lists->unloaded += all[i].is_unloaded;
    }
    free_declared(lists->declared, lists->count);
    sf_declarations_hold(declarations);
    sf_declarations_release(lists->catalog->declarations);
    lists->catalog->declarations = declarations;
    lists->declared = all;
    lists->count = count;
    sf_loads_reconsider(lists);
    return SF_OK;
}

/* ---- The start ---- */

static void load_first(struct sf_lists *lists, struct sf_declared *declared)
{
    struct sf_span name = declared->name;
    const struct sf_named_filter *stored = sf_catalog_find(lists->catalog, name);
    /* What has nothing from the lists must not stand in for them: it would say NO to their
     * keywords. */
    sf_declared_set_unloaded(lists, declared, stored == NULL || !sf_ref_has_lists(stored->ref));
    bool was_fed = stored != NULL && sf_reload_has_fed(declared->declaration, stored->ref);
    if (was_fed)
        sf_declared_remember(lists, name, sf_filter_options(stored->filter));
    /* A filter that can serve does not wait for the network: its URLs are asked once it does. */
    struct sf_reload order = {.lists = lists,
                              .declaration = declared->declaration,
                              .feeds = declared->feeds,
                              .occasion = was_fed ? SF_LOAD_RESUMED : SF_LOAD_FIRST,
                              .now = sf_catalog_now(lists->catalog)};
    sf_reload_run(&order, NULL);
    sf_loads_plan(lists, declared, order.occasion);
}

static enum sf_status start_one(struct sf_lists *lists, struct sf_declared *declared,
                                struct sf_error *error)
{
    const struct sf_declaration *declaration = declared->declaration;
    struct sf_span name = declared->name;
    if (sf_has_lists(declaration)) {
        load_first(lists, declared);
        return sf_workers_proceed(lists->workers, error);
    }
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

enum sf_status sf_lists_start(struct sf_lists *lists, struct sf_error *error)
{
    TAILQ_INIT(&lists->waiting);
    TAILQ_INIT(&lists->running);
    sf_feeds_sweep(lists);
    bool has_url = false;
    for (size_t i = 0; i < lists->count; i++) {
        struct sf_declared *declared = &lists->declared[i];
        enum sf_status status = start_one(lists, declared, error);
        if (status != SF_OK)
            return status;
        has_url |= declared->feeds != NULL && declared->feeds->has_url;
    }
    /* A list that comes by URL may yet give a filter. */
    if (lists->catalog->count == 0 && lists->unloaded > 0 && !has_url)
        return SF_FAIL(error, SF_INVALID, "there is nothing to serve: no filter could be loaded");
    return SF_OK;
}
