/* Opens and closes the store, and passes its callers' questions on to the module that knows. */
#include "daemon/store/state.h"

#include "common/base/alloc.h"
#include "common/base/clock.h"
#include "daemon/base/messages.h"
#include "daemon/persist/swap.h"

/* ---- Opening and closing ---- */

static enum sf_status assemble(struct sf_store *store, const struct sf_store_settings *settings,
                               const struct sf_store_listener *listener, struct sf_error *error)
{
    enum sf_status status = sf_catalog_new(&store->catalog, &store->workers, error);
    if (status != SF_OK)
        return status;
    sf_catalog_set_limit(store->catalog, settings->max_memory);

    struct sf_persist_settings keeping = {settings->data_dir, settings->fsync, *listener};
    status = sf_persist_new(&store->persist, &keeping, &store->workers, store->catalog, error);
    if (status != SF_OK)
        return status;
    store->claimed = sf_swap_claimed(store->persist);

    store->lists =
        sf_lists_new(&store->workers, store->catalog, store->persist, settings->data_dir);
    if (store->lists == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    return sf_lists_configure(store->lists, settings->declarations, error);
}

static const struct sf_filter_options *declared_options(void *lists, struct sf_span name)
{
    const struct sf_declaration *declaration = sf_lists_declaration(lists, name);
    return declaration != NULL ? &declaration->options : NULL;
}

static enum sf_status fill(struct sf_store *store, const struct sf_store_settings *settings,
                           struct sf_error *error)
{
    struct sf_overrides overrides = {declared_options, store->lists};
    enum sf_status status = sf_persist_recover(store->persist, overrides, error);
    return status == SF_OK ? sf_declared_start(store, settings, error) : status;
}

static enum sf_status start_serving(struct sf_store *store, struct sf_error *error)
{
    enum sf_status status = sf_workers_start(&store->workers, error);
    if (status == SF_OK)
        status = sf_persist_start(store->persist, error);
    if (status != SF_OK)
        return status;
    struct sf_error full;
    if (sf_catalog_check_memory(store->catalog, &full) != SF_OK)
        sf_warn("%s: adds are refused", full.message);
    sf_upkeep_start(store);
    return SF_OK;
}

static void stop_jobs(struct sf_store *store)
{
    store->workers.stopping = true;
    if (store->persist != NULL)
        sf_persist_stop(store->persist);
    if (store->lists != NULL)
        sf_lists_stop(store->lists);
    sf_workers_stop(&store->workers);
}

static void free_store(struct sf_store *store)
{
    sf_upkeep_stop(store);
    /* Twice: one run finishes closing the handles, but a pending uv_stop cancels a run. */
    uv_run(store->workers.loop, UV_RUN_NOWAIT);
    uv_run(store->workers.loop, UV_RUN_NOWAIT);
    sf_lists_close(store->lists);
    sf_persist_free(store->persist);
    sf_catalog_free(store->catalog);
    free(store);
}

enum sf_status sf_store_open(struct sf_store **store, uv_loop_t *loop,
                             const struct sf_store_settings *settings,
                             const struct sf_store_listener *listener, struct sf_error *error)
{
    static const struct sf_store_listener no_one;
    if (listener == NULL)
        listener = &no_one;
    struct sf_store *made = sf_malloc(sizeof *made);
    if (made == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    *made = (struct sf_store){
        .workers = {.loop = loop, .starting = listener->starting, .context = listener->context},
        .has_directory = settings->data_dir != NULL};

    enum sf_status status = assemble(made, settings, listener, error);
    if (status == SF_OK)
        status = fill(made, settings, error);
    if (status == SF_OK)
        status = start_serving(made, error);
    if (status != SF_OK) {
        stop_jobs(made);
        free_store(made);
        return status;
    }
    made->refusal = settings->refusal; /* it is for clients, and did not hold for the start */
    *store = made;
    return SF_OK;
}

void sf_store_turn(struct sf_store *store, uv_run_mode mode)
{
    sf_persist_turn(store->persist, mode);
}

void sf_store_drain(struct sf_store *store)
{
    store->workers.stopping = true;
    sf_persist_drain(store->persist);
}

bool sf_store_close(struct sf_store *store)
{
    stop_jobs(store);
    bool kept = sf_persist_finish(store->persist);
    free_store(store);
    return kept;
}

enum sf_status sf_store_salvage(const char *data_dir, struct sf_error *error)
{
    return sf_persist_salvage(data_dir, error);
}

/* ---- What the catalog knows ---- */

struct sf_named_filter *sf_store_find(struct sf_store *store, struct sf_span name)
{
    return sf_catalog_look_up(store->catalog, name);
}

size_t sf_store_count(const struct sf_store *store)
{
    return sf_catalog_count(store->catalog);
}

size_t sf_store_expiring(const struct sf_store *store)
{
    return sf_catalog_expiring(store->catalog);
}

struct sf_named_filter *sf_store_at(struct sf_store *store, size_t index)
{
    if (index >= sf_catalog_count(store->catalog))
        return NULL;
    struct sf_named_filter *named = sf_catalog_at(store->catalog, index);
    sf_ref_advance(store->catalog, named->ref);
    return named;
}

size_t sf_store_seek(const struct sf_store *store, struct sf_span name)
{
    return sf_catalog_seek(store->catalog, name);
}

bool sf_store_has_expired(struct sf_store *store, struct sf_named_filter *named)
{
    return sf_catalog_has_expired(store->catalog, named);
}

void sf_store_hold_expiry(struct sf_store *store, uint64_t at)
{
    sf_catalog_hold_expiry(store->catalog, at);
}

uint64_t sf_store_now(struct sf_store *store)
{
    return sf_catalog_now(store->catalog);
}

uint64_t sf_store_lead(struct sf_store *store)
{
    uint64_t now = sf_store_now(store), wall = sf_wall_clock();
    return now >= wall + 1000 ? now - wall : 0;
}

enum sf_status sf_store_check_memory(const struct sf_store *store, struct sf_error *error)
{
    return sf_catalog_check_memory(store->catalog, error);
}

void sf_store_discard(struct sf_store *store, struct sf_filter *filter)
{
    sf_catalog_discard(store->catalog, filter);
}

void sf_ref_release(struct sf_store *store, struct sf_filter_ref *ref)
{
    sf_ref_drop(store->catalog, ref);
}

/* ---- What the lists know ---- */

const struct sf_declaration *sf_store_declaration(const struct sf_store *store, struct sf_span name)
{
    return sf_lists_declaration(store->lists, name);
}

enum sf_status sf_store_check_loaded(const struct sf_store *store, struct sf_span name,
                                     struct sf_error *error)
{
    return sf_lists_check_loaded(store->lists, name, error);
}

enum sf_status sf_store_check_all_loaded(const struct sf_store *store, struct sf_error *error)
{
    return sf_lists_check_all_loaded(store->lists, error);
}

size_t sf_store_unloaded(const struct sf_store *store)
{
    return sf_lists_unloaded(store->lists);
}

const struct sf_feed_status *sf_store_feed(const struct sf_store *store, struct sf_span name,
                                           size_t index)
{
    return sf_lists_feed(store->lists, name, index);
}

/* ---- What the data directory knows ---- */

uint64_t sf_store_unsettled(const struct sf_store *store)
{
    return sf_persist_unsettled(store->persist);
}

enum sf_status sf_backup_begin(struct sf_store *store, struct sf_backup **backup,
                               struct sf_error *error)
{
    return sf_backup_new(store->persist, backup, error);
}

void sf_backup_read(struct sf_backup *backup, const struct sf_task *task)
{
    sf_backup_next(backup, task->done, task->context);
}

const char *sf_store_failure(const struct sf_store *store)
{
    return store->refusal != NULL ? store->refusal : sf_persist_failure(store->persist);
}

const struct sf_histogram *sf_store_write_times(const struct sf_store *store)
{
    return sf_persist_write_times(store->persist);
}

void sf_store_report(const struct sf_store *store, const struct sf_report *report)
{
    const char *storage = store->has_directory ? "ok" : "none";
    sf_report_number(report, "max_memory", sf_catalog_limit(store->catalog));
    sf_report_number(report, "tasks",
                     store->tasks + sf_lists_requests(store->lists) +
                         sf_persist_is_checkpointing(store->persist));
    sf_report_text(report, "storage", sf_store_failure(store) != NULL ? "failing" : storage);
    if (store->has_directory)
        sf_persist_report(store->persist, report);
}
