#include "daemon/command/bundle.h"

#include "daemon/command/staging.h"
#include "proto/socketmap.h"

#define DEFAULT_POSTFIX_ACTION "REJECT"

enum sf_status sf_family_check(struct sf_call *call, enum sf_family family,
                               const struct sf_entry *entry)
{
    return sf_family_suits(family, entry->filter) ? SF_OK
                                                  : SF_REFUSE_VERBATIM(call, SF_REDIS_WRONG_TYPE);
}

/* ---- Getting the results ---- */

enum sf_match sf_bundle_match(const struct sf_call *call, struct sf_span name)
{
    const struct sf_entry *entry = sf_staging_find(call->session, name);
    if (entry == NULL)
        entry = sf_store_find(call->service->store, name);
    return entry != NULL ? sf_filter_options(entry->filter)->match : SF_MATCH_EXACT;
}

static enum sf_status change(struct sf_call *call, const struct sf_bundle *bundle,
                             struct sf_entry *entry, uint64_t *results)
{
    struct sf_store *store = call->service->store;
    struct sf_partial *partial = bundle->partial;
    enum sf_action action = bundle->form->action;
    if (call->staged)
        return sf_staging_change(call, entry, action, bundle->keywords, bundle->count, results,
                                 partial != NULL ? &partial->journal : NULL);
    if (partial == NULL)
        return sf_store_change(store, entry, action, bundle->keywords, bundle->count, results,
                               call->error);
    enum sf_status code = SF_OK;
    if (partial->series == NULL)
        code = sf_series_begin(store, &partial->series, entry, action, call->error);
    if (code != SF_OK)
        return code;
    return sf_series_add(store, partial->series, bundle->keywords, bundle->count, results,
                         call->error);
}

static enum sf_status apply_to_entry(struct sf_call *call, const struct sf_bundle *bundle,
                                     struct sf_entry *entry, uint64_t *results)
{
    const struct sf_form *form = bundle->form;
    if (sf_action_reads(form->action))
        return sf_call_status(call, sf_filter_query(entry->filter, form->action, bundle->keywords,
                                                    bundle->count, results));

    enum sf_status code = sf_family_check(call, form->family, entry);
    if (code != SF_OK)
        return form->action == SF_REMOVE ? SF_REFUSE_VERBATIM(call, SF_REDISBLOOM_MISSING_AT_DEL)
                                         : code;
    return change(call, bundle, entry, results);
}

/* Left behind, the empty filter would answer NO where a missing one is an error. */
void sf_bundle_uncreate(struct sf_call *call, struct sf_span name)
{
    struct sf_entry *entry = sf_store_find(call->service->store, name);
    if (entry != NULL && sf_filter_is_empty(entry->filter))
        sf_call_audit(call, sf_store_drop(call->service->store, entry, NULL), SF_EVENT_DROP, name);
}

static enum sf_status create_and_apply(struct sf_call *call, const struct sf_bundle *bundle,
                                       struct sf_entry **entry, uint64_t *results)
{
    struct sf_store *store = call->service->store;
    struct sf_filter_options options =
        bundle->options != NULL ? *bundle->options : sf_family_options(bundle->form->family);
    enum sf_status code = sf_call_create(call, bundle->name, &options);
    if (code != SF_OK)
        return code;

    *entry = sf_store_find(store, bundle->name);
    code = apply_to_entry(call, bundle, *entry, results);
    if (bundle->partial != NULL)
        bundle->partial->created = code != SF_LATER;
    else if (code != SF_OK && code != SF_LATER)
        sf_bundle_uncreate(call, bundle->name);
    return code;
}

/* Where others need a token, the socketmap sees only the filters that are declared public. */
static bool is_hidden(const struct sf_call *call, struct sf_span name)
{
    if (call->session->protocol != SF_PROTOCOL_SOCKETMAP ||
        call->service->settings->auth_file == NULL)
        return false;
    const struct sf_declaration *declaration = sf_store_declaration(call->service->store, name);
    return declaration == NULL || !declaration->public;
}

static enum sf_status find_and_apply(struct sf_call *call, const struct sf_bundle *bundle,
                                     struct sf_entry **entry, uint64_t *results)
{
    const struct sf_form *form = bundle->form;
    *entry = sf_staging_find(call->session, bundle->name);
    call->staged = *entry != NULL;
    if (*entry != NULL)
        return apply_to_entry(call, bundle, *entry, results);
    if (SF_UNLIKELY(is_hidden(call, bundle->name)))
        return sf_call_missing(call, bundle->name);
    enum sf_status code = sf_store_check_loaded(call->service->store, bundle->name, call->error);
    if (code != SF_OK)
        return code;
    *entry = sf_store_find(call->service->store, bundle->name);
    if (*entry != NULL)
        return apply_to_entry(call, bundle, *entry, results);

    if (sf_form_creates(form))
        return create_and_apply(call, bundle, entry, results);
    if (form->family == SF_FAMILY_OWN)
        return sf_call_missing(call, bundle->name);
    if (form->family == SF_FAMILY_CUCKOO && form->action == SF_REMOVE)
        return SF_REFUSE_VERBATIM(call, SF_REDISBLOOM_MISSING_AT_DEL);
    memset(results, 0, bundle->count * sizeof *results);
    return SF_OK;
}

enum sf_status sf_bundle_apply(struct sf_call *call, const struct sf_bundle *bundle,
                               struct sf_entry **entry, uint64_t *results)
{
    call->budget -=
        SF_COST_BATCH +
        (long)bundle->count * (sf_action_reads(bundle->form->action) ? 1 : SF_COST_CHANGE);
    enum sf_status code = find_and_apply(call, bundle, entry, results);
    if (code == SF_OK && *entry != NULL)
        sf_usage_note(&(*entry)->counts, bundle->form->action, results, bundle->count);
    return code;
}

/* ---- Replying ---- */

static void reply_action(const struct sf_call *call, const struct sf_bundle *bundle,
                         uint64_t result)
{
    if (result == 0 || result == SF_RESULT_INVALID) {
        sf_socketmap_reply(bundle->reply.out, "NOTFOUND", "");
        return;
    }
    const struct sf_declaration *declaration =
        sf_store_declaration(call->service->store, bundle->name);
    const char *action = declaration != NULL ? declaration->reply : NULL;
    sf_socketmap_reply(bundle->reply.out, "OK", action != NULL ? action : DEFAULT_POSTFIX_ACTION);
}

static void reply_to_each(struct sf_call *call, const struct sf_bundle *bundle,
                          const struct sf_entry *entry, const uint64_t *results)
{
    const struct sf_form *form = bundle->form;
    bool strict = entry != NULL && sf_form_is_strict(form);
    for (size_t request = 0, first = 0; request < bundle->requests; request++) {
        size_t n = bundle->sizes[request];
        if (strict && !sf_results_are_valid(entry->filter, bundle->keywords + first,
                                            results + first, n, true, call->error))
            sf_call_reply_error(call, &bundle->reply, SF_INVALID);
        else if (form->shape == SF_SHAPE_ACTION)
            reply_action(call, bundle, results[first]);
        else
            sf_form_reply(form, &bundle->reply, results + first, n);
        first += n;
    }
}

enum sf_status sf_bundle_run(struct sf_call *call, const struct sf_bundle *bundle)
{
    struct sf_entry *entry = NULL;
    enum sf_status code = sf_bundle_apply(call, bundle, &entry, call->service->results);
    if (code == SF_OK)
        reply_to_each(call, bundle, entry, call->service->results);
    return code;
}
