/* The store as the keyspace of the shared handlers, and the daemon's own verbs on whole filters. */
#include "daemon/command/handlers.h"
#include "daemon/command/staging.h"

struct sf_binding sf_binding_of(struct sf_named_filter *named)
{
    struct sf_binding binding = {.filter = named->filter, .usage = &named->counts};
    const struct sf_filter_ref *base = named->ref != NULL ? named->ref->base : NULL;
    if (base != NULL && base->lists != NULL) {
        binding.hits = base->lists->hits;
        binding.lists = base->lists->count;
    }
    return binding;
}

static enum sf_status find(struct sf_call *call, struct sf_span name, enum sf_view view,
                           struct sf_binding *binding)
{
    struct sf_turn *turn = sf_turn_of(call);
    struct sf_store *store = sf_store_of(call);
    struct sf_named_filter *named =
        view != SF_VIEW_COMMITTED ? sf_staging_find(turn->session, name) : NULL;
    bool is_staged = turn->is_unlogged = named != NULL;
    *binding = (struct sf_binding){0};
    if (named == NULL) {
        named = sf_catalog_look_up(&store->catalog, name);
        enum sf_status status = named != NULL && view == SF_VIEW_REPORT
                                    ? SF_OK
                                    : sf_lists_check_loaded(&store->lists, name, call->error);
        if (status != SF_OK || named == NULL)
            return status;
    }
    *binding = sf_binding_of(named);
    binding->is_staged = is_staged;
    return SF_OK;
}

static enum sf_status create(struct sf_call *call, struct sf_span name,
                             const struct sf_filter_options *options)
{
    struct sf_store *store = sf_store_of(call);
    sf_turn_of(call)->is_unlogged = false;
    if (sf_call_check_name(call, name) != SF_OK)
        return SF_INVALID;
    enum sf_event event =
        sf_catalog_look_up(&store->catalog, name) == NULL ? SF_EVENT_CREATE : SF_EVENT_NONE;
    return sf_call_audit(call, sf_lists_create(&store->lists, name, options, call->error), event,
                         name);
}

static enum sf_status drop(struct sf_call *call, struct sf_span name)
{
    struct sf_named_filter *named;
    enum sf_status status = sf_call_stored(call, name, &named);
    return status == SF_OK ? sf_call_drop(call, named) : status;
}

static enum sf_status remake(struct sf_call *call, struct sf_span name, const struct sf_remake *how)
{
    struct sf_named_filter *named = sf_staging_find(sf_session_of(call), name);
    if (named != NULL && how->kind == SF_REMAKE_TRIM)
        return sf_staging_trim(call, named, how->rate);
    enum sf_status status = sf_call_stored(call, name, &named);
    if (status != SF_OK)
        return status;
    if (how->kind == SF_REMAKE_CLEAR) {
        status = sf_change_clear(sf_persist_of(call), named, call->error);
        return sf_call_ok(call, sf_call_audit(call, status, SF_EVENT_CLEAR, name));
    }
    struct sf_task task = {SF_TASK_TRIM, name, sf_span_of(""), .rate = how->rate};
    if (how->kind == SF_REMAKE_MERGE) {
        task = (struct sf_task){SF_TASK_MERGE, name, .source = how->source};
        status = sf_call_stored(call, how->source, &named);
    }
    return status == SF_OK ? sf_wait_for_task(call, task, sf_call_ok) : status;
}

static bool is_late(struct sf_call *call)
{
    sf_turn_clock(sf_turn_of(call), call->command, call->request.args[0]);
    return sf_turn_is_late(sf_turn_of(call));
}

const struct sf_keyspace sf_daemon_keyspace = {.find = find,
                                               .create = create,
                                               .drop = drop,
                                               .remake = remake,
                                               .serve = sf_slices_serve,
                                               .change = sf_slices_change,
                                               .load_chunk = sf_staging_load_chunk,
                                               .is_late = is_late,
                                               .describe = sf_describe_filter};

/* ---- Verbs that the module has no use for ---- */

enum sf_status sf_run_rename(struct sf_call *call)
{
    const struct sf_span *args = call->request.args;
    struct sf_named_filter *named;
    enum sf_status status = sf_call_stored(call, args[0], &named);
    return sf_call_ok(call, status == SF_OK ? sf_call_rename(call, named, args[1]) : status);
}

/* The store looks the name up itself: a declared filter can be loaded again after a drop. */
static enum sf_status submit(struct sf_call *call, enum sf_task_kind kind)
{
    const struct sf_request *request = &call->request;
    struct sf_task task = {kind, request->count > 0 ? request->args[0] : sf_span_of(""),
                           sf_span_of(""), .force = request->count > 1};
    if (task.force && !sf_span_is(request->args[1], "force"))
        return SF_REFUSE(call, INVALID, "only `force` may follow the name, not %s",
                         sf_quote(request->args[1]).text);
    if (request->count > 0 && sf_call_check_name(call, task.name) != SF_OK)
        return SF_INVALID;
    return sf_wait_for_task(call, task, sf_call_ok);
}

enum sf_status sf_run_reload(struct sf_call *call)
{
    return submit(call, SF_TASK_RELOAD);
}

enum sf_status sf_run_revert(struct sf_call *call)
{
    return submit(call, SF_TASK_REVERT);
}

enum sf_status sf_run_save(struct sf_call *call)
{
    return submit(call, SF_TASK_SAVE);
}
