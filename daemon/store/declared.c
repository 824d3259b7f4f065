/* Brings the store in line with the declarations: at the start, and when they are read again. */
#include "daemon/base/messages.h"
#include "daemon/lists/reload.h"

static enum sf_status check_stored(const struct sf_declaration *declaration,
                                   const struct sf_slot *slot, struct sf_error *error)
{
    enum sf_filter_option option =
        sf_declared_conflict(declaration, slot->entry.filter, ~SF_OPTIONS_OF_LAYOUT);
    if (option == SF_OPTION_COUNT)
        return SF_OK;
    struct sf_text name = sf_quote(slot->entry.name);
    const char *word = sf_filter_option_table[option].name;
    /* What a client was allowed to do must not keep the daemon from starting. */
    if ((slot->ref->flags & SF_OVERRIDES) != 0) {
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

/* ---- At the start ---- */

/* A failure is logged, and leaves the filter as it is stored, or else unloaded. */
static void start_fed(struct sf_store *store, const struct sf_declaration *declaration,
                      struct sf_slot *stored)
{
    struct sf_declared *declared = sf_declared_find(store, sf_span_of(declaration->name));
    /* What has nothing from the lists must not stand in for them: it would say NO to their
     * keywords. */
    sf_declared_set_unloaded(store, declared, stored == NULL || !sf_ref_has_lists(stored->ref));
    bool was_fed = stored != NULL && sf_reload_has_fed(declaration, stored->ref);
    if (was_fed)
        sf_declared_remember(store, stored->entry.name, sf_filter_options(stored->entry.filter));
    /* A filter that can serve does not wait for the network: its URLs are asked once it does. */
    struct sf_reload order = {.store = store,
                              .declaration = declaration,
                              .feeds = declared->feeds,
                              .occasion = was_fed ? SF_LOAD_RESUMED : SF_LOAD_FIRST,
                              .now = sf_store_now(store)};
    sf_reload_run(&order, NULL);
    sf_loads_plan(store, declared, order.occasion);
}

static enum sf_status start_one(struct sf_store *store, const struct sf_declaration *declaration,
                                struct sf_error *error)
{
    struct sf_span name = sf_span_of(declaration->name);
    struct sf_slot *stored = sf_catalog_find(&store->catalog, name);
    if (sf_has_lists(declaration)) {
        start_fed(store, declaration, stored);
        return sf_store_proceed(store, error);
    }
    /* The name may be a typo for that of a filter that has lists. */
    if (stored == NULL || sf_filter_is_empty(stored->entry.filter))
        sf_say("filter %s has no list, and starts empty", sf_quote(name).text);
    if (stored != NULL)
        return check_stored(declaration, stored, error);
    enum sf_status status = sf_store_create(store, name, &declaration->options, error);
    if (status != SF_OK)
        sf_error_prefix(error, "filter %s", sf_quote(name).text);
    return status;
}

/* Is there no filter to serve or to look after, and no server that may yet give one? */
static bool is_pointless(const struct sf_store *store)
{
    bool pointless = store->unloaded > 0 && store->catalog.count == 0;
    for (size_t i = 0; pointless && i < store->settings.declared_count; i++)
        pointless = !store->declared[i].feeds->has_url;
    return pointless;
}

enum sf_status sf_declared_start(struct sf_store *store, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    sf_feeds_sweep(store);
    for (size_t i = 0; status == SF_OK && i < store->settings.declared_count; i++)
        status = start_one(store, &store->settings.declared[i], error);
    if (status == SF_OK && is_pointless(store))
        return SF_FAIL(error, SF_INVALID, "there is nothing to serve: no filter could be loaded");
    return status;
}

/* ---- While serving ---- */

/* Checks a new declaration as a start would, and gives it what was known of the old one. */
static enum sf_status take_over(struct sf_store *store, struct sf_declared *declared,
                                struct sf_error *error)
{
    const struct sf_declaration *declaration = declared->declaration;
    const struct sf_declared *old = sf_declared_find(store, declared->name);
    const struct sf_slot *stored = sf_catalog_find(&store->catalog, declared->name);
    if (sf_has_lists(declaration)) {
        bool had_lists = old != NULL && sf_has_lists(old->declaration);
        if (had_lists)
            declared->defaults = old->defaults;
        declared->is_unloaded = had_lists
                                    ? old->is_unloaded
                                    : stored == NULL || sf_filter_is_empty(stored->entry.filter);
        if (old != NULL && sf_declarations_share_lists(declaration, old->declaration)) {
            sf_feeds_release(declared->feeds);
            declared->feeds = sf_feeds_share(old->feeds);
        }
        /* The reload that follows plans the next, but it may be refused a place in the queue. */
        sf_loads_plan(store, declared, SF_LOAD_ASKED);
        return SF_OK;
    }
    if (stored == NULL) {
        declared->is_new = old == NULL || old->is_new;
        return SF_OK;
    }
    enum sf_filter_option option =
        sf_declared_conflict(declaration, stored->entry.filter, SF_OPTIONS_OF_LAYOUT);
    if (option != SF_OPTION_COUNT)
        sf_warn("filter %s: the new `%s` needs a restart", sf_quote(declared->name).text,
                sf_filter_option_table[option].name);
    return check_stored(declaration, stored, error);
}

enum sf_status sf_store_configure(struct sf_store *store, const struct sf_store_settings *settings,
                                  struct sf_error *error)
{
    struct sf_declared *index = sf_declared_index(settings);
    enum sf_status status = sf_explain(error, index != NULL ? SF_OK : SF_NO_MEMORY);
    for (size_t i = 0; status == SF_OK && i < settings->declared_count; i++)
        status = take_over(store, &index[i], error);
    if (status != SF_OK) {
        sf_declared_free(index, settings->declared_count);
        return status;
    }
    sf_declared_free(store->declared, store->settings.declared_count);
    store->declared = index;
    store->settings.declared = settings->declared;
    store->settings.declared_count = settings->declared_count;
    store->unloaded = 0;
    for (size_t i = 0; i < settings->declared_count; i++)
        store->unloaded += index[i].is_unloaded;
    store->max_memory = settings->max_memory;
    sf_loads_reconsider(store);
    return SF_OK;
}
