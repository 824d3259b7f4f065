#include "daemon/command/reconfigure.h"

#include "common/base/alloc.h"
#include "common/base/error.h"
#include "daemon/base/messages.h"
#include "daemon/config/command_line.h"

#include <sys/stat.h>

enum { PENDING_MAX = 4096 };

struct reading {
    struct sf_job job;
    struct sf_service *service;
    struct sf_task task;
    uint64_t serial;
    const char *config;
    char *const *arguments;
    char *auth_file; /* the one in use */

    struct sf_settings settings;
    bool has_settings;
    struct sf_tokens tokens, moved_tokens; /* from `auth_file`, and from a newly named one */
    bool has_tokens, has_moved_tokens;
    enum sf_status settings_status, tokens_status;
    struct sf_error settings_error, tokens_error;
};

/* ---- Off the loop ---- */

/* A pipe was drained at the start, and opening it again might block for ever. */
static bool is_rereadable(const char *path)
{
    struct stat file;
    return path != NULL && (stat(path, &file) != 0 || S_ISREG(file.st_mode));
}

static enum sf_status read_settings(struct reading *reading, struct sf_error *error)
{
    enum sf_status status = sf_command_line_parse(&reading->settings, reading->arguments, error);
    const char *moved = reading->settings.auth_file;
    if (status != SF_OK || moved == NULL || reading->auth_file == NULL ||
        strcmp(moved, reading->auth_file) == 0)
        return status;
    if (!is_rereadable(moved))
        return SF_FAIL(error, SF_INVALID, "auth-file %s is not a regular file", moved);
    reading->has_moved_tokens = true;
    return sf_tokens_read(&reading->moved_tokens, moved, error);
}

static void read_files(struct sf_job *job)
{
    struct reading *reading = SF_CONTAINER(job, struct reading, job);
    reading->has_settings = is_rereadable(reading->config);
    if (reading->has_settings)
        reading->settings_status = read_settings(reading, &reading->settings_error);
    else if (reading->config != NULL)
        sf_warn("%s is not a regular file, so it is not read again", reading->config);
    reading->has_tokens = is_rereadable(reading->auth_file);
    if (reading->has_tokens)
        reading->tokens_status =
            sf_tokens_read(&reading->tokens, reading->auth_file, &reading->tokens_error);
}

/* ---- On the loop ---- */

static bool same_text(const char *one, const char *other)
{
    return one == NULL || other == NULL ? one == other : strcmp(one, other) == 0;
}

static bool same_addresses(const struct sf_addresses *one, const struct sf_addresses *other)
{
    bool same = one->count == other->count;
    for (size_t i = 0; same && i < one->count; i++)
        same = one->at[i].is_unix == other->at[i].is_unix && one->at[i].port == other->at[i].port &&
               strcmp(one->at[i].name, other->at[i].name) == 0;
    return same;
}

static void name_what_needs_a_restart(const struct sf_settings *old, const struct sf_settings *new)
{
    const struct {
        const char *name;
        bool same;
    } settings[] = {{"listen", same_addresses(&old->listen[SF_PROTOCOL_REQUESTS],
                                              &new->listen[SF_PROTOCOL_REQUESTS])},
                    {"socketmap", same_addresses(&old->listen[SF_PROTOCOL_SOCKETMAP],
                                                 &new->listen[SF_PROTOCOL_SOCKETMAP])},
                    {"metrics", same_addresses(&old->listen[SF_PROTOCOL_METRICS],
                                               &new->listen[SF_PROTOCOL_METRICS])},
                    {"socket-mode", old->socket_mode == new->socket_mode},
                    {"socket-group", old->socket_group == new->socket_group},
                    {"data-dir", same_text(old->data_dir, new->data_dir)},
                    {"no-data-dir", old->no_data_dir == new->no_data_dir},
                    {"fsync", old->store.fsync == new->store.fsync},
                    {"no-auth", old->no_auth == new->no_auth},
                    /* Sessions and listeners were admitted according to whether there is one. */
                    {"auth-file", (old->auth_file == NULL) == (new->auth_file == NULL)}};
    for (size_t i = 0; i < SF_COUNT(settings); i++)
        if (!settings[i].same)
            sf_warn("the change of %s needs a restart", settings[i].name);
}

/* What is replaced ends up in the reading, to be freed with it. */
static enum sf_status take_settings(struct reading *reading)
{
    struct sf_service *service = reading->service;
    struct sf_settings *live = service->settings, *read = &reading->settings;
    enum sf_status status =
        sf_store_configure(service->store, &read->store, &reading->settings_error);
    if (status != SF_OK)
        return status;
    name_what_needs_a_restart(live, read);
    sf_settings_exchange_filters(live, read);
    live->store.max_memory = read->store.max_memory;
    live->max_buffers = read->max_buffers;
    live->request_timeout = read->request_timeout;
    if (live->max_clients != read->max_clients) {
        live->max_clients = read->max_clients;
        service->counts.max_clients = sf_settings_fit_clients(live, service->listeners);
    }
    if (reading->has_moved_tokens) {
        SF_SWAP(char *, live->auth_file, read->auth_file);
        SF_SWAP(struct sf_tokens, reading->tokens, reading->moved_tokens);
        reading->has_tokens = true;
        reading->tokens_status = SF_OK;
    }
    return SF_OK;
}

static void take_what_was_read(struct reading *reading)
{
    if (reading->has_settings && reading->settings_status == SF_OK)
        reading->settings_status = take_settings(reading);
    if (!reading->has_tokens || reading->tokens_status != SF_OK)
        return;
    SF_SWAP(struct sf_tokens, reading->service->tokens, reading->tokens);
    reading->service->tokens_serial++;
    if (reading->service->tokens.count == 0)
        sf_warn(
            "the auth-file has no tokens now, so no client may do anything; SIGHUP reads it again");
}

static void complain(struct sf_error *error, const char *outcome)
{
    struct sf_error cause = *error;
    sf_error_set(error, "%s; %s", cause.message, outcome);
    sf_warn("%s", error->message);
}

static void on_lists_loaded(void *context, enum sf_status code, const struct sf_error *error)
{
    struct reading *reading = context;
    if (reading->settings_status != SF_OK || reading->tokens_status != SF_OK) {
        code = SF_INVALID;
        error =
            reading->settings_status != SF_OK ? &reading->settings_error : &reading->tokens_error;
    }
    reading->service->readings.pending--;
    reading->task.done(reading->task.context, code, error);
    free(reading);
}

static void end_reading(struct sf_job *job)
{
    struct reading *reading = SF_CONTAINER(job, struct reading, job);
    struct sf_service *service = reading->service;
    /* Readings may end out of order; the one that began last has seen the newest files. */
    if (reading->serial > service->readings.taken) {
        service->readings.taken = reading->serial;
        take_what_was_read(reading);
    }
    if (reading->settings_status != SF_OK)
        complain(&reading->settings_error, "the old settings stand");
    if (reading->tokens_status != SF_OK)
        complain(&reading->tokens_error, "the old tokens stand");
    sf_settings_free(&reading->settings);
    sf_tokens_free(&reading->tokens);
    sf_tokens_free(&reading->moved_tokens);
    free(reading->auth_file);

    struct sf_error error;
    struct sf_task lists = {SF_TASK_RELOAD, sf_span_of(""), .done = on_lists_loaded,
                            .context = reading};
    enum sf_status code = sf_store_submit(service->store, &lists, &error);
    if (code != SF_OK)
        on_lists_loaded(reading, code, &error);
}

enum sf_status sf_reconfigure(struct sf_service *service, const struct sf_task *task,
                              struct sf_error *error)
{
    const struct sf_settings *live = service->settings;
    if (service->readings.pending >= PENDING_MAX)
        return SF_FAIL(error, SF_BUSY, "%d reloads are waiting already", PENDING_MAX);
    struct reading *reading = sf_malloc(sizeof *reading);
    char *auth_file = live->auth_file != NULL ? sf_span_copy(sf_span_of(live->auth_file)) : NULL;
    if (reading == NULL || !same_text(auth_file, live->auth_file)) {
        free(reading);
        free(auth_file);
        return SF_FAIL(error, SF_NO_MEMORY, "%s", sf_status_text(SF_NO_MEMORY));
    }
    *reading = (struct reading){.job = {.run = read_files, .end = end_reading},
                                .service = service,
                                .task = *task,
                                .serial = ++service->readings.begun,
                                .config = live->config,
                                .arguments = live->arguments,
                                .auth_file = auth_file};
    sf_settings_init(&reading->settings);
    service->readings.pending++;
    sf_store_push_chore(service->store, &reading->job);
    return SF_OK;
}
