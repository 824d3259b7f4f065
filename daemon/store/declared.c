/* The filters that the flags or the configuration file name. */
#include "common/base/alloc.h"
#include "daemon/store/state.h"

/* ---- The index ---- */

static int compare_declared(const void *left, const void *right)
{
    return sf_span_compare(((const struct sf_declared *)left)->name,
                           ((const struct sf_declared *)right)->name);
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
                                        .defaults = declaration->options};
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

/* ---- Declared against stored ---- */

enum sf_filter_option sf_declared_conflict(const struct sf_declaration *declaration,
                                           const struct sf_filter *filter, unsigned options)
{
    return sf_options_differ(&declaration->options, sf_filter_options(filter),
                             declaration->options.given & options);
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
    defaults->given |= (unsigned)(loaded->seed != store->secret) << SF_OPTION_SEED;
    defaults->seed = loaded->seed;
}
