/* The long tasks that need no lists: to save, trim, merge and install. */
#include "daemon/persist/state.h"

#include "common/base/alloc.h"
#include "common/filter/remake/trim_merge.h"
#include "daemon/persist/swap.h"
#include "proto/verbs.h"

struct task_job {
    struct sf_job job;
    struct sf_persist *persist;
    struct sf_task task; /* its names are in `text` */
    enum sf_status status;
    struct sf_error error;
    char text[];
};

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
        return SF_FAIL(error, SF_NO_SUCH_FILTER, SF_NO_FILTER_NAMED, sf_quote(task->name).text);
    if (merging && swap->source == NULL)
        return SF_FAIL(error, SF_NO_SUCH_FILTER, SF_NO_FILTER_NAMED, sf_quote(task->source).text);
    if (swap->source == old)
        return SF_OK;

    struct sf_watch watch = {sf_swap_watch, swap};
    struct sf_filter *filter;
    enum sf_status status =
        merging ? sf_filter_merged(&filter, old->filter, swap->source->filter, &watch, error)
                : sf_filter_trimmed(&filter, old->filter, task->rate, &watch, error);
    if (status != SF_OK)
        return status;

    /* Lists may replace a trimmed base just as they may the old one, but never a union. */
    struct sf_origin origin = {sf_ref_origin(old).lists, 0};
    return sf_swap_commit(swap, filter, merging ? 0 : old->flags & SF_FED, merging ? NULL : &origin,
                          error);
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
    sf_filter_drop_old_edits(filter); /* it may be a snapshot of release 1 */
    return sf_swap_commit(swap, filter, 0, NULL, error);
}

static enum sf_status replace_filter(struct sf_persist *persist, struct sf_task *task,
                                     struct sf_error *error)
{
    struct sf_swap swap = {.persist = persist, .name = task->name};
    sf_swap_begin(&swap);
    enum sf_status status = sf_workers_proceed(persist->workers, error);
    if (status == SF_OK)
        status = task->kind == SF_TASK_INSTALL ? install(&swap, task, error)
                                               : trim_or_merge(&swap, task, error);
    sf_swap_end(&swap);
    return status;
}

static enum sf_status save(struct sf_persist *persist, struct sf_error *error)
{
    pthread_mutex_lock(&persist->job_lock);
    enum sf_status status = sf_workers_proceed(persist->workers, error);
    if (status == SF_OK)
        status = sf_checkpoint_run(persist, error);
    pthread_mutex_unlock(&persist->job_lock);
    return status;
}

static void run_task(struct sf_job *job)
{
    struct task_job *self = SF_CONTAINER(job, struct task_job, job);
    self->status = self->task.kind == SF_TASK_SAVE
                       ? save(self->persist, &self->error)
                       : replace_filter(self->persist, &self->task, &self->error);
}

/* ---- On the loop ---- */

static void end_task(struct sf_job *job)
{
    struct task_job *self = SF_CONTAINER(job, struct task_job, job);
    struct sf_persist *persist = self->persist;
    sf_catalog_discard(persist->catalog, self->task.filter);
    sf_workers_end_task(persist->workers, self->task.done, self->task.context, self->status,
                        &self->error);
    free(self);
}

static struct sf_span copy_to(char *room, struct sf_span span)
{
    if (span.len > 0)
        memcpy(room, span.ptr, span.len);
    return (struct sf_span){room, span.len};
}

/* What can be refused without waiting for the tasks ahead. */
static enum sf_status check_job(const struct sf_persist *persist, const struct sf_task *task,
                                struct sf_error *error)
{
    if (persist->settings.refusal != NULL)
        return SF_FAIL(error, SF_UNWRITTEN, "%s", persist->settings.refusal);
    if (task->kind == SF_TASK_SAVE && persist->settings.directory == NULL)
        return SF_FAIL(error, SF_IO, SF_NOTHING_KEPT);
    if (task->kind == SF_TASK_MERGE)
        return sf_change_refuse_fed(persist, task->name, "undo a merge", error);
    if (task->kind == SF_TASK_INSTALL)
        return sf_change_refuse_fed(persist, task->name, "discard what replaced it", error);
    return SF_OK;
}

enum sf_status sf_tasks_submit(struct sf_persist *persist, const struct sf_task *task,
                               struct sf_error *error)
{
    enum sf_status status = check_job(persist, task, error);
    if (status != SF_OK)
        return status;
    struct task_job *self = sf_calloc(1, sizeof *self + task->name.len + task->source.len);
    if (self == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    self->job = (struct sf_job){.run = run_task, .end = end_task};
    self->persist = persist;
    self->task = *task;
    self->task.name = copy_to(self->text, task->name);
    self->task.source = copy_to(self->text + task->name.len, task->source);
    persist->workers->tasks++;
    sf_workers_push(persist->workers, SF_LANE_TASKS, &self->job);
    return SF_OK;
}
