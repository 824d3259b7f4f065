#include "daemon/store/store.h"

#include "common/base/alloc.h"
#include "daemon/base/messages.h"

enum { WAITING_TASKS_MAX = 4096 };

static enum sf_status start(struct sf_store *store, struct sf_declarations *declarations,
                            struct sf_error *error)
{
    enum sf_status status;
    if ((status = sf_lists_configure(&store->lists, declarations, error)) != SF_OK ||
        (status = sf_persist_recover(store->persist, error)) != SF_OK ||
        (status = sf_lists_start(&store->lists, error)) != SF_OK ||
        (status = sf_workers_start(&store->workers, error)) != SF_OK ||
        (status = sf_persist_start(store->persist, error)) != SF_OK)
        return status;
    struct sf_error full;
    if (sf_catalog_check_memory(&store->catalog, &full) != SF_OK)
        sf_warn("%s: adds are refused", full.message);
    sf_upkeep_start(store);
    return SF_OK;
}

static void stop_jobs(struct sf_store *store)
{
    sf_persist_stop(store->persist);
    sf_lists_tick(&store->lists);
    sf_workers_stop(&store->workers);
}

static void free_store(struct sf_store *store)
{
    sf_upkeep_stop(store);
    /* Twice: one run finishes closing the handles, but a pending uv_stop cancels a run. */
    uv_run(store->workers.loop, UV_RUN_NOWAIT);
    uv_run(store->workers.loop, UV_RUN_NOWAIT);
    sf_lists_free(&store->lists);
    sf_persist_free(store->persist);
    sf_catalog_free(&store->catalog);
    free(store);
}

enum sf_status sf_store_open(struct sf_store **store, uv_loop_t *loop,
                             const struct sf_store_settings *settings,
                             const struct sf_store_listener *listener, struct sf_error *error)
{
    struct sf_store *made = sf_malloc(sizeof *made);
    if (made == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    *made = (struct sf_store){
        .workers = {.loop = loop, .starting = listener->starting, .context = listener->context}};
    struct sf_persist_settings keeping = {settings->data_dir, settings->refusal, settings->fsync,
                                          *listener};
    enum sf_status status = sf_catalog_init(&made->catalog, &made->workers, error);
    if (status == SF_OK)
        status = sf_persist_new(&made->persist, &keeping, &made->workers, &made->catalog, error);
    if (status != SF_OK) {
        free(made);
        return status;
    }
    made->catalog.max_memory = settings->max_memory;
    made->lists = (struct sf_lists){&made->workers, &made->catalog, made->persist,
                                    .directory = settings->data_dir};
    sf_lists_init(&made->lists);

    status = start(made, settings->declarations, error);
    if (status != SF_OK) {
        stop_jobs(made);
        free_store(made);
        return status;
    }
    *store = made;
    return SF_OK;
}

bool sf_store_close(struct sf_store *store)
{
    stop_jobs(store);
    bool kept = sf_persist_finish(store->persist);
    free_store(store);
    return kept;
}

enum sf_status sf_store_submit(struct sf_store *store, const struct sf_task *task,
                               struct sf_error *error)
{
    enum sf_status status;
    if (store->workers.stopping)
        status = SF_FAIL(error, SF_BUSY, SF_STOPPING);
    else if (store->workers.tasks >= WAITING_TASKS_MAX)
        status = SF_FAIL(error, SF_BUSY, "%d tasks are waiting already", WAITING_TASKS_MAX);
    else if (task->kind == SF_TASK_RELOAD || task->kind == SF_TASK_REVERT)
        status = sf_lists_reload(&store->lists, task, error);
    else
        status = sf_tasks_submit(store->persist, task, error);
    if (status != SF_OK)
        sf_catalog_discard(&store->catalog, task->filter);
    return status;
}
