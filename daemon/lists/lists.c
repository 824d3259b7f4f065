/* Takes up the declarations: at the start, and when they are read again. */
#include "common/base/alloc.h"
#include "daemon/lists/reload.h"

struct sf_lists *sf_lists_new(struct sf_workers *workers, struct sf_catalog *catalog,
                              struct sf_persist *persist, const char *directory)
{
    struct sf_lists *lists = sf_malloc(sizeof *lists);
    if (lists == NULL)
        return NULL;
    *lists = (struct sf_lists){
        .workers = workers, .catalog = catalog, .persist = persist, .directory = directory};
    TAILQ_INIT(&lists->loads.waiting);
    TAILQ_INIT(&lists->loads.running);
    return lists;
}

static void free_declared(struct sf_declared *all, size_t count)
{
    for (size_t i = 0; i < count; i++)
        sf_feeds_release(all[i].feeds);
    free(all);
}

void sf_lists_close(struct sf_lists *lists)
{
    if (lists == NULL)
        return;
    SF_ASSERT(lists->loads.requests == 0);
    free_declared(lists->declared, lists->count);
    sf_declarations_release(lists->declarations);
    free(lists);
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
    sf_declarations_release(lists->declarations);
    lists->declarations = declarations;
    lists->declared = all;
    lists->count = count;
    sf_loads_reconsider(lists);
    return SF_OK;
}

void sf_lists_load_first(struct sf_lists *lists, struct sf_span name)
{
    struct sf_declared *declared = sf_declared_find(lists, name);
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
