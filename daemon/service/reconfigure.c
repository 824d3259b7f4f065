/* A reload has three steps:
 *   1. read_files, on a worker, reads new settings and tokens, and changes nothing.
 *   2. apply, on the loop, swaps in each of those that had no mistake, and has the lists loaded.
 *   3. finish tells whoever asked. */
#include "daemon/service/service.h"

#include "common/base/alloc.h"
#include "daemon/base/messages.h"

#include <sys/stat.h>

enum { PENDING_MAX = 4096 };

struct reload {
    struct sf_job job;
    struct sf_service *service;
    struct sf_task task;
    uint64_t serial;
    struct sf_settings *running; /* the service's, when it began */

    struct sf_settings *settings; /* NULL unless they were read */
    unsigned put_off;             /* see sf_settings_keep_running */
    bool auth_file_moved;
    struct sf_tokens moved_tokens; /* these stand or fall with the settings */
    struct sf_reload_outcome of_settings;

    bool has_tokens;
    struct sf_tokens tokens; /* from the running auth-file */
    struct sf_reload_outcome of_tokens;
};

/* ---- Off the loop ---- */

/* A pipe was drained at the start, and opening it again might block for ever. */
static bool is_rereadable(const char *path)
{
    struct stat file;
    return path != NULL && (stat(path, &file) != 0 || S_ISREG(file.st_mode));
}

static enum sf_status read_settings(struct reload *reload, struct sf_error *error)
{
    const struct sf_settings *running = reload->running;
    enum sf_status status = sf_settings_read(&reload->settings, running->arguments, error);
    if (status != SF_OK)
        return status;
    status = sf_settings_keep_running(reload->settings, running, &reload->put_off, error);
    if (status != SF_OK)
        return status;

    const char *auth_file = reload->settings->auth_file;
    reload->auth_file_moved = auth_file != NULL && strcmp(auth_file, running->auth_file) != 0;
    if (!reload->auth_file_moved)
        return SF_OK;
    if (!is_rereadable(auth_file))
        return SF_FAIL(error, SF_INVALID, "auth-file %s is not a regular file", auth_file);
    return sf_tokens_read(&reload->moved_tokens, auth_file, error);
}

static void read_files(struct sf_job *job)
{
    struct reload *reload = SF_CONTAINER(job, struct reload, job);
    const char *config = reload->running->config, *auth_file = reload->running->auth_file;
    if (is_rereadable(config))
        reload->of_settings.status = read_settings(reload, &reload->of_settings.error);
    else if (config != NULL)
        sf_warn("%s is not a regular file, so it is not read again", config);
    if (is_rereadable(auth_file)) {
        reload->of_tokens.status =
            sf_tokens_read(&reload->tokens, auth_file, &reload->of_tokens.error);
        reload->has_tokens = reload->of_tokens.status == SF_OK;
    }
}

/* ---- On the loop. What a swap replaces ends up in the reload, which frees it. ---- */

static enum sf_status swap_settings(struct reload *reload, struct sf_error *error)
{
    struct sf_service *service = reload->service;
    struct sf_settings *settings = reload->settings;
    enum sf_status status =
        sf_lists_configure(&service->store->lists, settings->store.declarations, error);
    if (status != SF_OK)
        return status;
    service->store->catalog.max_memory = settings->store.max_memory;
    sf_settings_warn_put_off(reload->put_off);
    if (settings->max_clients != service->settings->max_clients)
        service->counts.max_clients = sf_settings_fit_clients(settings, service->listeners);
    SF_SWAP(struct sf_settings *, service->settings, reload->settings);

    if (reload->auth_file_moved) {
        SF_SWAP(struct sf_tokens, reload->tokens, reload->moved_tokens);
        reload->has_tokens = true;
        reload->of_tokens.status = SF_OK;
    }
    return SF_OK;
}

static void swap_tokens(struct reload *reload)
{
    struct sf_service *service = reload->service;
    SF_SWAP(struct sf_tokens, service->tokens, reload->tokens);
    service->tokens_serial++;
    if (service->tokens.count == 0)
        sf_warn(
            "the auth-file has no tokens now, so no client may do anything; SIGHUP reads it again");
}

static void warn_if_failed(struct sf_reload_outcome *outcome, const char *consequence)
{
    if (outcome->status == SF_OK)
        return;
    sf_error_set(&outcome->error, "%s; %s", outcome->error.message, consequence);
    sf_warn("%s", outcome->error.message);
}

/* Of several failures, a reload tells that of the settings, then the tokens', then the lists'. */
static const struct sf_reload_outcome *own_outcome(const struct reload *reload)
{
    return reload->of_settings.status != SF_OK ? &reload->of_settings : &reload->of_tokens;
}

static void finish(void *context, enum sf_status status, const struct sf_error *error)
{
    struct reload *reload = context;
    const struct sf_reload_outcome *own = own_outcome(reload);
    if (own->status != SF_OK) {
        status = SF_INVALID;
        error = &own->error;
    }
    reload->service->reloads.pending--;
    reload->task.done(reload->task.context, status, error);
    free(reload);
}

static void apply(struct sf_job *job)
{
    struct reload *reload = SF_CONTAINER(job, struct reload, job);
    struct sf_service *service = reload->service;
    /* Reloads may end out of order; the one that began last has seen the newest files, so its
     * outcome is also that of those that it overtook. */
    if (reload->serial > service->reloads.taken) {
        service->reloads.taken = reload->serial;
        if (reload->settings != NULL && reload->of_settings.status == SF_OK)
            reload->of_settings.status = swap_settings(reload, &reload->of_settings.error);
        if (reload->has_tokens)
            swap_tokens(reload);
        warn_if_failed(&reload->of_settings, "the old settings stand");
        warn_if_failed(&reload->of_tokens, "the old tokens stand");
        service->reloads.outcome = *own_outcome(reload);
    } else {
        reload->of_settings = reload->of_tokens = service->reloads.outcome;
    }
    sf_settings_release(reload->running);
    sf_settings_release(reload->settings);
    sf_tokens_free(&reload->tokens);
    sf_tokens_free(&reload->moved_tokens);

    struct sf_error error;
    struct sf_task lists = {
        .kind = SF_TASK_RELOAD, .name = sf_span_of(""), .done = finish, .context = reload};
    enum sf_status status = sf_store_submit(service->store, &lists, &error);
    if (status != SF_OK)
        finish(reload, status, &error);
}

enum sf_status sf_reconfigure(struct sf_service *service, const struct sf_task *task,
                              struct sf_error *error)
{
    if (service->reloads.pending >= PENDING_MAX)
        return SF_FAIL(error, SF_BUSY, "%d reloads are waiting already", PENDING_MAX);
    struct reload *reload = sf_malloc(sizeof *reload);
    if (reload == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    *reload = (struct reload){.job = {.run = read_files, .end = apply},
                              .service = service,
                              .task = *task,
                              .serial = ++service->reloads.begun,
                              .running = sf_settings_hold(service->settings)};
    service->reloads.pending++;
    sf_workers_push(&service->store->workers, SF_LANE_CHORES, &reload->job);
    return SF_OK;
}
