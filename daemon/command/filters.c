/* The verbs that act on a whole filter. */
#include "daemon/command/handlers.h"
#include "daemon/command/staging.h"
#include "daemon/command/wait.h"

enum sf_status sf_run_create(struct sf_call *call)
{
    struct sf_filter_options options;
    enum sf_status code = sf_request_options(&call->request, &options, call->error);
    if (code == SF_OK)
        code = sf_call_create(call, call->request.args[0], &options);
    return sf_call_ok(call, code);
}

enum sf_status sf_run_drop(struct sf_call *call)
{
    struct sf_entry *entry;
    enum sf_status code = sf_call_find(call, call->request.args[0], &entry);
    return sf_call_ok(call, code == SF_OK ? sf_call_drop(call, entry) : code);
}

enum sf_status sf_run_clear(struct sf_call *call)
{
    struct sf_span name = call->request.args[0];
    struct sf_entry *entry;
    enum sf_status code = sf_call_find(call, name, &entry);
    if (code == SF_OK)
        code = sf_store_clear(call->service->store, entry, call->error);
    return sf_call_ok(call, sf_call_audit(call, code, SF_EVENT_CLEAR, name));
}

enum sf_status sf_run_rename(struct sf_call *call)
{
    const struct sf_span *args = call->request.args;
    struct sf_entry *entry;
    enum sf_status code = sf_call_find(call, args[0], &entry);
    return sf_call_ok(call, code == SF_OK ? sf_call_rename(call, entry, args[1]) : code);
}

/* A task whose first `names` arguments are filters that must exist. */
static enum sf_status submit_task(struct sf_call *call, struct sf_task task, size_t names)
{
    const struct sf_span *args = call->request.args;
    for (size_t i = 0; i < names; i++) {
        struct sf_entry *entry;
        enum sf_status code = sf_call_find(call, args[i], &entry);
        if (code != SF_OK)
            return code;
    }
    task.name = names > 0 ? args[0] : sf_span_of("");
    task.source = names > 1 ? args[1] : sf_span_of("");
    return sf_ticket_submit(call, task);
}

enum sf_status sf_run_merge(struct sf_call *call)
{
    return submit_task(call, (struct sf_task){.kind = SF_TASK_MERGE}, 2);
}

enum sf_status sf_run_trim(struct sf_call *call)
{
    double rate;
    enum sf_status code = sf_request_rate(&call->request, &rate, call->error);
    if (code != SF_OK)
        return code;
    struct sf_entry *staged = sf_staging_find(call->session, call->request.args[0]);
    if (staged != NULL)
        return sf_staging_trim(call, staged, rate);
    return submit_task(call, (struct sf_task){.kind = SF_TASK_TRIM, .rate = rate}, 1);
}

/* The store looks the name up itself: a declared filter can be loaded again after a drop. */
static enum sf_status load_again(struct sf_call *call, enum sf_task_kind kind)
{
    if (call->request.count == 0)
        return submit_task(call, (struct sf_task){.kind = kind}, 0);
    const struct sf_span *args = call->request.args;
    struct sf_task task = {.kind = kind, .name = args[0], .force = call->request.count > 1};
    if (task.force && !sf_span_is(args[1], "force"))
        return SF_REFUSE(call, INVALID, "only `force` may follow the name, not %s",
                         sf_quote(args[1]).text);
    enum sf_status code = sf_call_check_name(call, task.name);
    return code == SF_OK ? sf_ticket_submit(call, task) : code;
}

enum sf_status sf_run_reload(struct sf_call *call)
{
    return load_again(call, SF_TASK_RELOAD);
}

enum sf_status sf_run_revert(struct sf_call *call)
{
    return load_again(call, SF_TASK_REVERT);
}

enum sf_status sf_run_save(struct sf_call *call)
{
    return submit_task(call, (struct sf_task){.kind = SF_TASK_SAVE}, 0);
}
