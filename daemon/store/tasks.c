/* The long tasks that clients ask for. Reloads go to daemon/lists/; the rest are jobs of this file.
 */
#include "daemon/store/state.h"

#include "common/base/alloc.h"
#include "common/filter/edits.h"
#include "common/filter/trim_merge.h"
#include "daemon/persist/swap.h"
#include "proto/verbs.h"

enum { WAITING_MAX = 4096 };

struct task_job {
    struct sf_job job;
    struct sf_store *store;
    struct sf_task task; /* its names are in `text` */
    enum sf_status status;
    struct sf_error error;
    char text[];
};

static enum sf_status no_such_filter(struct sf_span name, struct sf_error *error)
{
    return SF_FAIL(error, SF_NO_SUCH_FILTER, SF_NO_FILTER_NAMED, sf_quote(name).text);
}

/* ---- In a job ---- */

static enum sf_status trim_or_merge(struct sf_swap *swap, const struct sf_task *task,
                                    struct sf_error *error)
{
    bool merging = task->kind == SF_TASK_MERGE;
    if (merging)
        swap->source_name = task->source;
    sf_swap_freeze(swap);
    const struct sf_filter_ref *old = swap->old;
    if (old == NULL)
        return no_such_filter(task->name, error);
    if (merging && swap->source == NULL)
        return no_such_filter(task->source, error);
    if (swap->source == old)
        return SF_OK;

    struct sf_watch watch = {sf_swap_watch, swap};
    struct sf_filter *filter;
    enum sf_status status =
        merging ? sf_filter_merged(&filter, old->filter, swap->source->filter, &watch, error)
                : sf_filter_trimmed(&filter, old->filter, task->rate, &watch, error);
    if (status != SF_OK)
        return status;

    /* Lists may replace a trimmed filter just as they may the old one, but never a union. */
    unsigned flags = merging ? 0 : old->flags & SF_FED;
    sf_edits_track(filter, flags != 0);
    return sf_swap_commit(swap, filter, flags, sf_ref_sources(old), error);
}

static enum sf_status install(struct sf_swap *swap, struct sf_task *task, struct sf_error *error)
{
    swap->is_new = true;
    if (task->only_if_missing)
        sf_swap_freeze(swap);
    if (swap->old != NULL)
        return SF_FAIL(error, SF_EXISTS, "the filter %s exists", sf_quote(task->name).text);
    struct sf_filter *filter = task->filter;
    task->filter = NULL;
    /* An imported snapshot may carry the edits of the filter that it was taken from. */
    sf_edits_track(filter, false);
    return sf_swap_commit(swap, filter, 0, sf_span_of(""), error);
}

static unsigned flag_if_overriding(void *store, struct sf_span name, const struct sf_filter *filter)
{
    return sf_store_flags_for(store, name, filter) & SF_OVERRIDES;
}

static enum sf_status replace_filter(struct sf_store *store, struct sf_task *task,
                                     struct sf_error *error)
{
    struct sf_swap swap = {.persist = store->persist,
                           .name = task->name,
                           .more_flags = flag_if_overriding,
                           .context = store};
    sf_swap_begin(&swap);
    enum sf_status status = sf_workers_proceed(&store->workers, error);
    if (status == SF_OK)
        status = task->kind == SF_TASK_INSTALL ? install(&swap, task, error)
                                               : trim_or_merge(&swap, task, error);
    sf_swap_end(&swap);
    return status;
}

static void run_task(struct sf_job *job)
{
    struct task_job *self = SF_CONTAINER(job, struct task_job, job);
    self->status = self->task.kind == SF_TASK_SAVE
                       ? sf_persist_save(self->store->persist, &self->error)
                       : replace_filter(self->store, &self->task, &self->error);
}

/* ---- On the loop ---- */

static void end_task(struct sf_job *job)
{
    struct task_job *self = SF_CONTAINER(job, struct task_job, job);
    struct sf_store *store = self->store;
    sf_store_discard(store, self->task.filter);
    store->tasks--;
    enum sf_status status = sf_workers_outcome(&store->workers, self->status, &self->error);
    if (self->task.done != NULL)
        self->task.done(self->task.context, status, &self->error);
    free(self);
}

static struct sf_span copy_to(char *room, struct sf_span span)
{
    if (span.len > 0)
        memcpy(room, span.ptr, span.len);
    return (struct sf_span){room, span.len};
}

/* What can be refused without waiting for the tasks ahead. */
static enum sf_status check_job(const struct sf_store *store, const struct sf_task *task,
                                struct sf_error *error)
{
    if (store->refusal != NULL)
        return SF_FAIL(error, SF_UNWRITTEN, "%s", store->refusal);
    if (task->kind == SF_TASK_SAVE && !store->has_directory)
        return SF_FAIL(error, SF_IO, SF_NOTHING_KEPT);
    if (task->kind == SF_TASK_MERGE)
        return sf_store_refuse_fed(store, task->name, "undo a merge", error);
    if (task->kind == SF_TASK_INSTALL)
        return sf_store_refuse_fed(store, task->name, "discard what replaced it", error);
    return SF_OK;
}

static enum sf_status submit_job(struct sf_store *store, const struct sf_task *task,
                                 struct sf_error *error)
{
    enum sf_status status = check_job(store, task, error);
    if (status != SF_OK)
        return status;
    struct task_job *self = sf_calloc(1, sizeof *self + task->name.len + task->source.len);
    if (self == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    self->job = (struct sf_job){.run = run_task, .end = end_task};
    self->store = store;
    self->task = *task;
    self->task.name = copy_to(self->text, task->name);
    self->task.source = copy_to(self->text + task->name.len, task->source);
    store->tasks++;
    sf_workers_push(&store->workers, SF_LANE_TASKS, &self->job);
    return SF_OK;
}

static enum sf_status submit_reload(struct sf_store *store, const struct sf_task *task,
                                    struct sf_error *error)
{
    if (task->name.len > 0 && !sf_has_lists(sf_lists_declaration(store->lists, task->name))) {
        if (sf_catalog_find(store->catalog, task->name) == NULL)
            return no_such_filter(task->name, error);
        return SF_FAIL(error, SF_INVALID, "the filter %s is not fed from lists",
                       sf_quote(task->name).text);
    }
    struct sf_reload_request request = {.name = task->name,
                                        .force = task->force,
                                        .revert = task->kind == SF_TASK_REVERT,
                                        .done = task->done,
                                        .context = task->context};
    return sf_lists_reload(store->lists, &request, error);
}

enum sf_status sf_store_submit(struct sf_store *store, const struct sf_task *task,
                               struct sf_error *error)
{
    enum sf_status status;
    if (store->workers.stopping)
        status = SF_FAIL(error, SF_BUSY, SF_STOPPING);
    else if (store->tasks + sf_lists_requests(store->lists) >= WAITING_MAX)
        status = SF_FAIL(error, SF_BUSY, "%d tasks are waiting already", WAITING_MAX);
    else if (task->kind == SF_TASK_RELOAD || task->kind == SF_TASK_REVERT)
        status = submit_reload(store, task, error);
    else
        status = submit_job(store, task, error);
    if (status != SF_OK)
        sf_store_discard(store, task->filter);
    return status;
}

void sf_store_push_chore(struct sf_store *store, struct sf_job *job)
{
    sf_workers_push(&store->workers, SF_LANE_CHORES, job);
}
