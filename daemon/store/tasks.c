/* The long tasks that clients ask for, as jobs. */
#include "daemon/lists/reload.h"

#include "common/base/alloc.h"
#include "common/filter/edits.h"
#include "common/filter/trim_merge.h"
#include "daemon/persist/swap.h"
#include "proto/verbs.h"

enum { PENDING_MAX = 4096 };

struct task_job {
    struct sf_job job;
    struct sf_store *store;
    struct sf_task task; /* its names are in `text` */
    enum sf_status code;
    struct sf_error error;
    char text[];
};

static enum sf_status no_such_filter(struct sf_span name, struct sf_error *error)
{
    return SF_FAIL(error, SF_NO_SUCH_FILTER, SF_NO_FILTER_NAMED, sf_quote(name).text);
}

static enum sf_status trim_or_merge(struct sf_swap *swap, const struct sf_task *task,
                                    struct sf_error *error)
{
    const struct sf_filter_ref *old = swap->old;
    bool merging = task->kind == SF_TASK_MERGE;
    if (old == NULL)
        return no_such_filter(task->name, error);
    if (merging && swap->source == NULL)
        return no_such_filter(task->source, error);
    if (swap->source == old)
        return SF_OK;

    struct sf_watch watch = {sf_swap_watch, swap->store};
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

static enum sf_status run_trim_or_merge(struct sf_store *store, const struct sf_task *task,
                                        struct sf_error *error)
{
    struct sf_swap swap = {.store = store, .name = task->name, .is_client = true};
    if (task->kind == SF_TASK_MERGE)
        swap.source_name = task->source;
    sf_swap_freeze(&swap);
    enum sf_status code = trim_or_merge(&swap, task, error);
    sf_swap_thaw(&swap);
    return code;
}

static enum sf_status install(struct sf_store *store, struct sf_task *task, struct sf_error *error)
{
    struct sf_swap swap = {.store = store, .name = task->name, .is_client = true, .is_new = true};
    if (task->only_if_missing)
        sf_swap_freeze(&swap);
    if (swap.old != NULL) {
        sf_swap_thaw(&swap);
        return SF_FAIL(error, SF_EXISTS, "the filter %s exists", sf_quote(task->name).text);
    }
    struct sf_filter *filter = task->filter;
    task->filter = NULL;
    /* An imported snapshot may carry the edits of the filter that it was taken from. */
    sf_edits_track(filter, false);
    enum sf_status status = sf_swap_commit(&swap, filter, 0, sf_span_of(""), error);
    sf_swap_thaw(&swap);
    return status;
}

static enum sf_status perform(struct sf_store *store, struct sf_task *task, struct sf_error *error)
{
    if (task->kind == SF_TASK_SAVE)
        return sf_checkpoint_run(store, error);
    sf_checkpoint_yield(store);
    return task->kind == SF_TASK_INSTALL ? install(store, task, error)
                                         : run_trim_or_merge(store, task, error);
}

static void run_task(struct sf_job *job)
{
    struct task_job *self = SF_CONTAINER(job, struct task_job, job);
    struct sf_store *store = self->store;
    pthread_mutex_lock(&store->task_lock);
    self->code = store->stopping ? SF_BUSY : perform(store, &self->task, &self->error);
    pthread_mutex_unlock(&store->task_lock);
}

static void end_task(struct sf_job *job)
{
    struct task_job *self = SF_CONTAINER(job, struct task_job, job);
    sf_store_discard(self->store, self->task.filter);
    sf_task_finish(self->store, &self->task, self->code, &self->error);
    free(self);
}

static bool is_load(const struct sf_task *task)
{
    return task->kind == SF_TASK_RELOAD || task->kind == SF_TASK_REVERT;
}

/* What can be refused without waiting for the tasks ahead. */
static enum sf_status check_task(struct sf_store *store, const struct sf_task *task,
                                 struct sf_error *error)
{
    if (store->stopping)
        return SF_FAIL(error, SF_BUSY, SF_STOPPING);
    if (store->tasks >= PENDING_MAX)
        return SF_FAIL(error, SF_BUSY, "%d tasks are waiting already", PENDING_MAX);
    if (store->settings.refusal != NULL && !is_load(task))
        return SF_FAIL(error, SF_UNWRITTEN, "%s", store->settings.refusal);
    if (task->kind == SF_TASK_SAVE && store->settings.data_dir == NULL)
        return SF_FAIL(error, SF_IO, "nothing is kept: the daemon has no data directory");

    if (task->kind == SF_TASK_MERGE)
        return sf_declared_refuse_fed(store, task->name, "undo a merge", error);
    if (task->kind == SF_TASK_INSTALL)
        return sf_declared_refuse_fed(store, task->name, "discard what replaced it", error);
    if (!is_load(task) || task->name.len == 0 ||
        sf_has_lists(sf_store_declaration(store, task->name)))
        return SF_OK;
    if (sf_catalog_find(&store->catalog, task->name) == NULL)
        return no_such_filter(task->name, error);
    return SF_FAIL(error, SF_INVALID, "the filter %s is not fed from lists",
                   sf_quote(task->name).text);
}

static struct sf_span copy_to(char *room, struct sf_span span)
{
    if (span.len > 0)
        memcpy(room, span.ptr, span.len);
    return (struct sf_span){room, span.len};
}

static enum sf_status push(struct sf_store *store, const struct sf_task *task)
{
    struct task_job *self = sf_calloc(1, sizeof *self + task->name.len + task->source.len);
    if (self == NULL)
        return SF_NO_MEMORY;
    self->job = (struct sf_job){.run = run_task, .end = end_task};
    self->store = store;
    self->task = *task;
    self->task.name = copy_to(self->text, task->name);
    self->task.source = copy_to(self->text + task->name.len, task->source);
    sf_workers_push(&store->workers, SF_LANE_TASKS, &self->job);
    return SF_OK;
}

enum sf_status sf_store_submit(struct sf_store *store, const struct sf_task *task,
                               struct sf_error *error)
{
    enum sf_status code = check_task(store, task, error);
    if (code == SF_OK) {
        store->tasks++;
        code = sf_explain(error, (is_load(task) ? sf_loads_submit : push)(store, task));
        store->tasks -= code != SF_OK;
    }
    if (code != SF_OK)
        sf_store_discard(store, task->filter);
    return code;
}
