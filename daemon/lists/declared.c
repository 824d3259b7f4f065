/* What is known of the declared filters, and the questions that it answers. */
#include "common/list/shown_path.h"
#include "daemon/lists/state.h"

struct sf_declared *sf_declared_find(const struct sf_lists *lists, struct sf_span name)
{
    const struct sf_declarations *all = lists->catalog->declarations;
    const struct sf_declaration *declaration = sf_declarations_find(all, name);
    return declaration != NULL ? &lists->declared[declaration - all->at] : NULL;
}

const struct sf_feed_status *sf_lists_feed(const struct sf_lists *lists, struct sf_span name,
                                           size_t index)
{
    const struct sf_declared *declared = sf_declared_find(lists, name);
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

void sf_declared_set_unloaded(struct sf_lists *lists, struct sf_declared *declared, bool unloaded)
{
    lists->unloaded = lists->unloaded + unloaded - declared->is_unloaded;
    declared->is_unloaded = unloaded;
}

static enum sf_status refuse_unloaded(const struct sf_declared *declared, struct sf_error *error)
{
    const char *cause = declared->feeds->failure;
    return SF_FAIL(error, SF_BAD_LIST, "the filter %s has not been loaded from its lists yet%s%s",
                   sf_quote(declared->name).text, cause != NULL ? ": " : "",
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
        if (lists->declared[i].is_unloaded)
            return refuse_unloaded(&lists->declared[i], error);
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

void sf_declared_remember(struct sf_lists *lists, struct sf_span name,
                          const struct sf_filter_options *loaded)
{
    struct sf_declared *declared = sf_declared_find(lists, name);
    if (declared == NULL || !sf_has_lists(declared->declaration))
        return;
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
