/* The filters that the flags or the configuration file name. */
#include "daemon/store/reload.h"

#include "daemon/say.h"

const struct sf_declaration *sf_declared_find(const struct sf_store *store, struct sf_span name)
{
    for (size_t i = 0; i < store->settings.declared_count; i++)
        if (sf_span_equal(sf_span_of(store->settings.declared[i].name), name))
            return &store->settings.declared[i];
    return NULL;
}

bool sf_declared_with_lists(const struct sf_declaration *declaration)
{
    return declaration != NULL && declaration->list_count > 0;
}

/* The first option that is declared otherwise than the filter has it, or SF_OPTION_COUNT. */
static enum sf_filter_option conflict(const struct sf_declaration *declaration,
                                      const struct sf_filter *filter)
{
    unsigned free_to_change = 1U << SF_OPTION_LAYOUT | 1U << SF_OPTION_POLICY;
    return sf_options_differ(&declaration->options, sf_filter_options(filter),
                             declaration->options.given & ~free_to_change);
}

unsigned sf_declared_flags(const struct sf_store *store, struct sf_span name,
                           const struct sf_filter *filter)
{
    const struct sf_declaration *declaration = sf_declared_find(store, name);
    if (sf_declared_with_lists(declaration))
        return SF_FED;
    return declaration != NULL && conflict(declaration, filter) != SF_OPTION_COUNT ? SF_OVERRIDES
                                                                                   : 0;
}

void sf_declared_remember(struct sf_store *store, const struct sf_entry *entry)
{
    const struct sf_filter_options *loaded = sf_filter_options(entry->filter);
    struct sf_filter_options *defaults =
        &store->defaults[entry->declaration - store->settings.declared];
    /* Widths that were cut to fit the lists would not suit a filter that starts empty. */
    *defaults = (struct sf_filter_options){.given = 1U << SF_OPTION_ERROR};
    sf_options_inherit(defaults, loaded);
    defaults->given &= ~(1U << SF_OPTION_ERROR);
    defaults->given |= (unsigned)(loaded->seed != store->secret) << SF_OPTION_SEED;
    defaults->seed = loaded->seed;
}

static enum sf_status check_stored(const struct sf_slot *slot, struct sf_error *error)
{
    enum sf_filter_option option = conflict(slot->entry.declaration, slot->entry.filter);
    if (option == SF_OPTION_COUNT)
        return SF_OK;
    struct sf_quoted name = sf_quote(slot->entry.name);
    const char *word = sf_filter_option_table[option].name;
    /* What a client was allowed to do must not keep the daemon from starting. */
    if ((slot->hold->flags & SF_OVERRIDES) != 0) {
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

static enum sf_status status_of(enum sf_code code)
{
    if (code == SF_DONE)
        return SF_OK;
    if (code == SF_ERR_NO_MEMORY)
        return SF_NO_MEMORY;
    return code == SF_ERR_STORAGE ? SF_IO : SF_INVALID;
}

static enum sf_status start_fed(struct sf_store *store, const struct sf_declaration *declaration,
                                struct sf_slot *stored, struct sf_error *error)
{
    /* Were it to stand in for lists that fail, it would answer NO to everything. */
    if (stored != NULL && (stored->hold->flags & SF_FED) == 0 &&
        sf_filter_keywords(stored->entry.filter) == 0) {
        sf_store_forget(store, stored);
        stored = NULL;
    }
    if (stored != NULL)
        sf_declared_remember(store, &stored->entry);
    enum sf_code code = sf_reload(store, declaration, false, error);
    return stored != NULL && !store->stopping ? SF_OK : status_of(code);
}

static enum sf_status start_one(struct sf_store *store, const struct sf_declaration *declaration,
                                struct sf_error *error)
{
    struct sf_span name = sf_span_of(declaration->name);
    struct sf_slot *stored = sf_catalog_find(&store->catalog, name);
    struct sf_filter_options *defaults = &store->defaults[declaration - store->settings.declared];
    *defaults = declaration->options;
    if (sf_declared_with_lists(declaration))
        return start_fed(store, declaration, stored, error);
    /* Its name may be a slip for that of a filter that has lists. */
    if (stored == NULL || sf_filter_keywords(stored->entry.filter) == 0)
        sf_say("filter %s has no list, and starts empty", sf_quote(name).text);
    if (stored != NULL)
        return check_stored(stored, error);
    enum sf_status status = status_of(sf_store_create(store, name, defaults, error));
    if (status != SF_OK)
        sf_error_prefix(error, "filter %s", sf_quote(name).text);
    return status;
}

enum sf_status sf_declared_start(struct sf_store *store, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < store->settings.declared_count; i++)
        status = start_one(store, &store->settings.declared[i], error);
    return status;
}
