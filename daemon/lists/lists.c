/* The filters that the flags or the configuration file name. */
#include "common/base/alloc.h"
#include "common/list/label.h"
#include "daemon/lists/feeds.h"

/* ---- The index ---- */

static int compare_declared(const void *left, const void *right)
{
    return sf_span_compare(((const struct sf_declared *)left)->name,
                           ((const struct sf_declared *)right)->name);
}

void sf_declared_free(struct sf_declared *index, size_t count)
{
    for (size_t i = 0; index != NULL && i < count; i++)
        sf_feeds_release(index[i].feeds);
    free(index);
}

struct sf_declared *sf_declared_index(const struct sf_store_settings *settings)
{
    struct sf_declared *index = sf_calloc(settings->declared_count + 1, sizeof *index);
    if (index == NULL)
        return NULL;
    for (size_t i = 0; i < settings->declared_count; i++) {
        const struct sf_declaration *declaration = &settings->declared[i];
        index[i] = (struct sf_declared){.name = sf_span_of(declaration->name),
                                        .declaration = declaration,
                                        .defaults = declaration->options,
                                        .refresh_at = SF_NEVER,
                                        .retry_at = SF_NEVER};
        if (!sf_feeds_new(&index[i].feeds, declaration)) {
            sf_declared_free(index, i);
            return NULL;
        }
    }
    qsort(index, settings->declared_count, sizeof *index, compare_declared);
    return index;
}

struct sf_declared *sf_declared_find(const struct sf_store *store, struct sf_span name)
{
    return bsearch(&(struct sf_declared){.name = name}, store->declared,
                   store->settings.declared_count, sizeof *store->declared, compare_declared);
}

const struct sf_declaration *sf_store_declaration(const struct sf_store *store, struct sf_span name)
{
    const struct sf_declared *declared = sf_declared_find(store, name);
    return declared != NULL ? declared->declaration : NULL;
}

const struct sf_feed_status *sf_store_feed(const struct sf_store *store, struct sf_span name,
                                           size_t index)
{
    const struct sf_declared *declared = sf_declared_find(store, name);
    bool is_url = sf_is_url(sf_span_of(declared->declaration->lists[index]));
    return is_url ? &declared->feeds->at[index].status : NULL;
}

bool sf_declarations_share_lists(const struct sf_declaration *one,
                                 const struct sf_declaration *other)
{
    bool same = other != NULL && one->list_count == other->list_count &&
                one->allow_count == other->allow_count;
    for (size_t i = 0; same && i < one->list_count; i++)
        same = strcmp(one->lists[i], other->lists[i]) == 0;
    return same;
}

/* ---- Filters that have yet to be loaded ---- */

void sf_declared_set_unloaded(struct sf_store *store, struct sf_declared *declared, bool unloaded)
{
    store->unloaded = store->unloaded + unloaded - declared->is_unloaded;
    declared->is_unloaded = unloaded;
}

size_t sf_store_unloaded(const struct sf_store *store)
{
    return store->unloaded;
}

static enum sf_status refuse_unloaded(const struct sf_declared *declared, struct sf_error *error)
{
    const char *cause = declared->feeds->failure;
    return SF_FAIL(error, SF_BAD_LIST, "the filter %s has not been loaded from its lists yet%s%s",
                   sf_quote(declared->name).text, cause != NULL ? ": " : "",
                   cause != NULL ? cause : "");
}

enum sf_status sf_store_check_loaded(const struct sf_store *store, struct sf_span name,
                                     struct sf_error *error)
{
    const struct sf_declared *declared = store->unloaded > 0 ? sf_declared_find(store, name) : NULL;
    return declared != NULL && declared->is_unloaded ? refuse_unloaded(declared, error) : SF_OK;
}

enum sf_status sf_store_check_all_loaded(const struct sf_store *store, struct sf_error *error)
{
    for (size_t i = 0; store->unloaded > 0 && i < store->settings.declared_count; i++)
        if (store->declared[i].is_unloaded)
            return refuse_unloaded(&store->declared[i], error);
    return SF_OK;
}

/* ---- Declared against stored ---- */

enum sf_filter_option sf_declared_conflict(const struct sf_declaration *declaration,
                                           const struct sf_filter *filter, unsigned options)
{
    return sf_options_differ(&declaration->options, sf_filter_options(filter),
                             declaration->options.given & options);
}

enum sf_status sf_declared_refuse_fed(const struct sf_store *store, struct sf_span name,
                                      const char *harm, struct sf_error *error)
{
    if (!sf_has_lists(sf_store_declaration(store, name)))
        return SF_OK;
    return SF_FAIL(error, SF_INVALID,
                   "the filter %s is fed from lists, and its next reload would %s",
                   sf_quote(name).text, harm);
}

unsigned sf_declared_flags(const struct sf_store *store, struct sf_span name,
                           const struct sf_filter *filter)
{
    const struct sf_declaration *declaration = sf_store_declaration(store, name);
    if (declaration == NULL || sf_has_lists(declaration))
        return declaration != NULL ? SF_FED : 0;
    return sf_declared_conflict(declaration, filter, ~SF_OPTIONS_OF_LAYOUT) != SF_OPTION_COUNT
               ? SF_OVERRIDES
               : 0;
}

void sf_declared_remember(struct sf_store *store, struct sf_span name,
                          const struct sf_filter_options *loaded)
{
    struct sf_declared *declared = sf_declared_find(store, name);
    if (declared == NULL || !sf_has_lists(declared->declaration))
        return;
    struct sf_filter_options *defaults = &declared->defaults;
    /* Widths that were cut to fit the lists would not suit a filter that starts empty. */
    *defaults = (struct sf_filter_options){.given = 1U << SF_OPTION_ERROR};
    sf_options_inherit(defaults, loaded);
    defaults->given &= ~(1U << SF_OPTION_ERROR);
    defaults->given |= 1U << SF_OPTION_HASH;
    defaults->given |= (unsigned)(loaded->seed != sf_store_secret(store, loaded)) << SF_OPTION_SEED;
    defaults->seed = loaded->seed;
}
