/* Brings the store in line with the declarations: at the start, and when they are read again. */
#include "daemon/store/state.h"

#include "daemon/base/messages.h"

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

/* ---- At the start ---- */

static enum sf_status start_one(struct sf_store *store, const struct sf_declaration *declaration,
                                struct sf_error *error)
{
    struct sf_span name = sf_span_of(declaration->name);
    if (sf_has_lists(declaration)) {
        sf_lists_load_first(store->lists, name);
        return sf_workers_proceed(&store->workers, error);
    }
    const struct sf_named_filter *stored = sf_catalog_find(store->catalog, name);
    /* The name may be a typo for that of a filter that has lists. */
    if (stored == NULL || sf_filter_is_empty(stored->filter))
        sf_say("filter %s has no list, and starts empty", sf_quote(name).text);
    if (stored != NULL)
        return check_stored(declaration, stored, error);
    enum sf_status status = sf_store_create(store, name, &declaration->options, error);
    if (status != SF_OK)
        sf_error_prefix(error, "filter %s", sf_quote(name).text);
    return status;
}

enum sf_status sf_declared_start(struct sf_store *store, const struct sf_store_settings *settings,
                                 struct sf_error *error)
{
    sf_lists_sweep(store->lists);
    for (size_t i = 0; i < sf_declarations_count(settings->declarations); i++) {
        enum sf_status status = start_one(store, &settings->declarations->at[i], error);
        if (status != SF_OK)
            return status;
    }
    /* A list that comes by URL may yet give a filter. */
    if (sf_catalog_count(store->catalog) == 0 && sf_lists_unloaded(store->lists) > 0 &&
        !sf_lists_have_url(store->lists))
        return SF_FAIL(error, SF_INVALID, "there is nothing to serve: no filter could be loaded");
    return SF_OK;
}

/* ---- While serving ---- */

/* Checks a new declaration as a start would. */
static enum sf_status check_anew(const struct sf_store *store,
                                 const struct sf_declaration *declaration, struct sf_error *error)
{
    const struct sf_named_filter *stored =
        sf_catalog_find(store->catalog, sf_span_of(declaration->name));
    if (stored == NULL || sf_has_lists(declaration))
        return SF_OK;
    enum sf_filter_option option =
        sf_declaration_conflict(declaration, stored->filter, SF_OPTIONS_OF_LAYOUT);
    if (option != SF_OPTION_COUNT)
        sf_warn("filter %s: the new `%s` needs a restart", sf_quote(stored->name).text,
                sf_filter_option_table[option].name);
    return check_stored(declaration, stored, error);
}

enum sf_status sf_store_configure(struct sf_store *store, const struct sf_store_settings *settings,
                                  struct sf_error *error)
{
    for (size_t i = 0; i < sf_declarations_count(settings->declarations); i++) {
        enum sf_status status = check_anew(store, &settings->declarations->at[i], error);
        if (status != SF_OK)
            return status;
    }
    enum sf_status status = sf_lists_configure(store->lists, settings->declarations, error);
    if (status == SF_OK)
        sf_catalog_set_limit(store->catalog, settings->max_memory);
    return status;
}
