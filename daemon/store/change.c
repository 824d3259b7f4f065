/* The changes that clients make: what each may do, before daemon/persist/ makes and logs it. */
#include "daemon/store/state.h"

#include "daemon/base/messages.h"
#include "daemon/persist/change.h"
#include "proto/verbs.h"

/* ---- The rules ---- */

/* `named` is NULL if no filter has the name. */
static enum sf_status admit(struct sf_store *store, enum sf_change_kind kind, struct sf_span name,
                            const struct sf_named_filter *named, struct sf_error *error)
{
    if (store->refusal != NULL)
        return SF_FAIL(error, SF_UNWRITTEN, "%s", store->refusal);
    return sf_persist_admit(store->persist, kind, name, named, error);
}

enum sf_status sf_store_await_quiet(struct sf_store *store)
{
    return sf_persist_await_quiet(store->persist);
}

enum sf_status sf_store_refuse_fed(const struct sf_store *store, struct sf_span name,
                                   const char *harm, struct sf_error *error)
{
    if (!sf_has_lists(sf_lists_declaration(store->lists, name)))
        return SF_OK;
    return SF_FAIL(error, SF_INVALID,
                   "the filter %s is fed from lists, and its next reload would %s",
                   sf_quote(name).text, harm);
}

unsigned sf_store_flags_for(const struct sf_store *store, struct sf_span name,
                            const struct sf_filter *filter)
{
    const struct sf_declaration *declaration = sf_lists_declaration(store->lists, name);
    if (declaration == NULL)
        return 0;
    if (sf_has_lists(declaration))
        return SF_FED;
    return sf_declaration_conflict(declaration, filter, ~SF_OPTIONS_OF_LAYOUT) != SF_OPTION_COUNT
               ? SF_OVERRIDES
               : 0;
}

/* ---- Whole filters ---- */

uint64_t sf_store_secret(const struct sf_store *store, const struct sf_filter_options *options)
{
    return sf_catalog_secret(store->catalog, sf_options_secret(options));
}

/* Takes the filter. */
static enum sf_status bind_empty(struct sf_store *store, struct sf_span name,
                                 struct sf_filter *filter, struct sf_error *error)
{
    struct sf_filter_ref *ref;
    unsigned flags = sf_store_flags_for(store, name, filter);
    enum sf_status status = sf_ref_new(store->catalog, &ref, filter, flags, sf_span_of(""), error);
    if (status != SF_OK)
        return status;
    sf_ref_advance(store->catalog, ref);
    status = sf_persist_bind(store->persist, name, ref, error);
    sf_ref_drop(store->catalog, ref);
    return status;
}

static enum sf_status compare_options(const struct sf_store *store,
                                      const struct sf_named_filter *named,
                                      const struct sf_filter_options *options,
                                      struct sf_error *error)
{
    struct sf_filter_options asked = *options;
    if (!sf_options_given(&asked, SF_OPTION_SEED))
        asked.seed = sf_store_secret(store, sf_filter_options(named->filter));
    return sf_create_again(named->name, named->filter, &asked, error);
}

static enum sf_status create_missing(struct sf_store *store, struct sf_span name,
                                     const struct sf_filter_options *options,
                                     struct sf_error *error)
{
    /* A declared filter is made at the start even past the limit. */
    enum sf_status status =
        store->workers.serving ? sf_catalog_check_memory(store->catalog, error) : SF_OK;
    if (status != SF_OK)
        return status;
    if (sf_options_doubt(options) != NULL)
        sf_warn("filter %s: %s", sf_quote(name).text, sf_options_doubt(options));
    struct sf_filter *filter;
    status = sf_filter_create(&filter, options, sf_store_secret(store, options), error);
    return status == SF_OK ? bind_empty(store, name, filter, error) : status;
}

enum sf_status sf_store_create(struct sf_store *store, struct sf_span name,
                               const struct sf_filter_options *options, struct sf_error *error)
{
    enum sf_status status;
    struct sf_named_filter *named = sf_catalog_find(store->catalog, name);
    if (named != NULL && sf_catalog_has_expired(store->catalog, named)) {
        if ((status = sf_store_drop(store, named, error)) != SF_OK)
            return status;
        named = NULL;
    }
    const struct sf_filter_options *defaults = sf_lists_defaults(store->lists, name);
    if (named == NULL && defaults != NULL && options->given == 0)
        options = defaults;

    if ((status = sf_lists_check_loaded(store->lists, name, error)) != SF_OK ||
        (status = sf_options_check(options, error)) != SF_OK ||
        (status = admit(store, SF_CHANGE_NAME, name, named, error)) != SF_OK)
        return status;
    return named != NULL ? compare_options(store, named, options, error)
                         : create_missing(store, name, options, error);
}

enum sf_status sf_store_drop(struct sf_store *store, struct sf_named_filter *named,
                             struct sf_error *error)
{
    enum sf_status status = admit(store, SF_CHANGE_FREEING, named->name, named, error);
    return status == SF_OK ? sf_persist_drop(store->persist, named, error) : status;
}

enum sf_status sf_store_clear(struct sf_store *store, struct sf_named_filter *named,
                              struct sf_error *error)
{
    enum sf_status status = admit(store, SF_CHANGE_FREEING, named->name, named, error);
    if (status != SF_OK)
        return status;
    struct sf_filter *empty;
    status = sf_explain(error, sf_filter_create_like(&empty, named->filter));
    return status == SF_OK ? bind_empty(store, named->name, empty, error) : status;
}

enum sf_status sf_store_rename(struct sf_store *store, struct sf_named_filter *named,
                               struct sf_span to, struct sf_error *error)
{
    const struct sf_named_filter *target = sf_catalog_find(store->catalog, to);
    enum sf_status status =
        target != named ? sf_store_refuse_fed(store, to, "discard what replaced it", error) : SF_OK;
    if (status != SF_OK ||
        (status = admit(store, SF_CHANGE_NAME, named->name, named, error)) != SF_OK ||
        (status = admit(store, SF_CHANGE_NAME, to, target, error)) != SF_OK)
        return status;
    unsigned flags = sf_store_flags_for(store, to, named->filter);
    return sf_persist_rename(store->persist, named, to, flags, error);
}

enum sf_status sf_store_expire(struct sf_store *store, struct sf_named_filter *named, uint64_t at,
                               struct sf_error *error)
{
    enum sf_status status =
        at != 0 ? sf_store_refuse_fed(store, named->name, "bring it back", error) : SF_OK;
    if (status == SF_OK)
        status = admit(store, SF_CHANGE_NAME, named->name, named, error);
    return status == SF_OK ? sf_persist_set_expiry(store->persist, named, at, error) : status;
}

/* ---- Keywords ---- */

static enum sf_status admit_keywords(struct sf_store *store, enum sf_change_kind kind,
                                     const struct sf_named_filter *named, enum sf_action action,
                                     struct sf_error *error)
{
    enum sf_status status = admit(store, kind, named->name, named, error);
    if (status != SF_OK || sf_action_takes_away(action))
        return status;
    return sf_catalog_check_memory(store->catalog, error);
}

enum sf_status sf_store_change(struct sf_store *store, struct sf_named_filter *named,
                               enum sf_action action, const struct sf_span *keywords, size_t n,
                               uint64_t *results, struct sf_error *error)
{
    enum sf_status status = admit_keywords(store, SF_CHANGE_KEYWORDS, named, action, error);
    if (status != SF_OK)
        return status;
    return sf_persist_change(store->persist, named, action, keywords, n, results, error);
}

enum sf_status sf_series_begin(struct sf_store *store, struct sf_series **series,
                               struct sf_named_filter *named, enum sf_action action,
                               struct sf_error *error)
{
    enum sf_status status = admit_keywords(store, SF_CHANGE_SERIES, named, action, error);
    if (status != SF_OK)
        return status;
    return sf_persist_begin_series(store->persist, series, named, action, error);
}

enum sf_status sf_series_add(struct sf_store *store, struct sf_series *series,
                             const struct sf_span *keywords, size_t n, uint64_t *results,
                             struct sf_error *error)
{
    return sf_persist_extend_series(store->persist, series, keywords, n, results, error);
}

enum sf_status sf_series_commit(struct sf_store *store, struct sf_series *series,
                                struct sf_error *error)
{
    return sf_persist_commit_series(store->persist, series, error);
}

void sf_series_free(struct sf_store *store, struct sf_series *series)
{
    sf_persist_free_series(store->persist, series);
}
