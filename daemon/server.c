/* The daemon's life, with systemd told of each stage:
 *
 *   starting  Binds the listeners, and opens the store. Only --metrics takes clients, in short runs
 *             of the loop. A stop abandons the start, and a reload waits for its end.
 *   serving   Runs the loop until a stop is asked for. Reloads run within it, and may overlap.
 *   stopping  Refuses changes, sends the replies that waited for the log, and closes everything. */
#include "daemon/start.h"

#include "common/base/system.h"
#include "daemon/base/audit.h"
#include "daemon/base/messages.h"
#include "daemon/command/staging.h"
#include "daemon/net/acceptor.h"
#include "daemon/session/held_replies.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdatomic.h>
#include <systemd/sd-daemon.h>

enum {
    PRUNE_EVERY_MS = 10000,
    POLL_EVERY_MS = 20,
    EXTEND_EVERY_MS = 1000,
    EXTEND_BY_MICROSECONDS = 90 * 1000 * 1000
};

/* A singleton, since signal handlers belong to the whole process. */
static struct {
    uv_loop_t loop;
    struct sf_service service;
    struct sf_connections connections;
    struct sf_acceptor acceptor;
    uv_async_t signalled;
    uv_timer_t watchdog, pruning;
    uint64_t polled_at, extended_at;
    unsigned reloads; /* under way */
    atomic_bool stop_asked, reload_asked;
} server;

/* ---- Signals. libuv's own would go unseen while the lists load, before the loop runs. ---- */

static void on_signal(int number)
{
    int saved = errno;
    *(number == SIGHUP ? &server.reload_asked : &server.stop_asked) = true;
    /* NOLINTNEXTLINE(bugprone-signal-handler,cert-sig30-c): libuv allows it */
    uv_async_send(&server.signalled);
    errno = saved;
}

static void handle_signals(void (*handler)(int), unsigned stop_flags)
{
    struct sigaction action = {.sa_handler = handler, .sa_flags = SA_RESTART};
    sigaction(SIGHUP, &action, NULL);
    action.sa_flags = (int)(SA_RESTART | stop_flags);
    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGINT, &action, NULL);
}

static void on_reloaded(void *context, enum sf_status status, const struct sf_error *error)
{
    (void)context;
    if (status == SF_OK)
        sf_say("reloaded");
    else
        sf_warn("reload failed: %s", error->message);
    if (--server.reloads == 0 && !server.stop_asked)
        sd_notify(0, "READY=1");
}

static void reload(void)
{
    struct sf_error error;
    server.reloads++;
    sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%" PRIu64, uv_hrtime() / 1000);
    enum sf_status status =
        sf_reconfigure(&server.service, &(struct sf_task){.done = on_reloaded}, &error);
    if (status != SF_OK)
        on_reloaded(NULL, status, &error);
}

static void on_signalled(uv_async_t *async)
{
    /* The start runs the loop too, with no store. */
    if (server.stop_asked)
        uv_stop(async->loop);
    else if (server.service.store != NULL && atomic_exchange(&server.reload_asked, false))
        reload();
}

/* ---- The store's callbacks ---- */

static void on_resume(void *context)
{
    (void)context;
    sf_connections_wake(&server.connections);
}

static bool on_starting(void *context)
{
    (void)context;
    uint64_t now = sf_steady_clock();
    if (now - server.polled_at >= POLL_EVERY_MS) { /* for /healthz */
        server.polled_at = now;
        uv_run(&server.loop, UV_RUN_NOWAIT);
    }
    if (now - server.extended_at >= EXTEND_EVERY_MS) {
        server.extended_at = now;
        sd_notifyf(0, "EXTEND_TIMEOUT_USEC=%d", EXTEND_BY_MICROSECONDS);
    }
    return !server.stop_asked;
}

/* ---- Start and stop ---- */

static void on_watchdog(uv_timer_t *timer)
{
    (void)timer;
    sd_notify(0, "WATCHDOG=1");
}

static void on_pruning(uv_timer_t *timer)
{
    (void)timer;
    sf_staging_prune_parked(&server.service, false);
    sf_audit_renew();
}

static void start_timers(void)
{
    uv_timer_init(&server.loop, &server.pruning);
    uv_timer_start(&server.pruning, on_pruning, PRUNE_EVERY_MS, PRUNE_EVERY_MS);
    uint64_t microseconds = 0;
    uv_timer_init(&server.loop, &server.watchdog);
    if (sd_watchdog_enabled(0, &microseconds) > 0)
        uv_timer_start(&server.watchdog, on_watchdog, 0, SF_MAX(microseconds / 1000 / 3, 1));
}

static void serve(void)
{
    handle_signals(on_signal, 0);
    uv_async_send(&server.signalled); /* for a SIGHUP that came during the start */
    uv_update_time(&server.loop);
    sf_acceptor_resume(&server.acceptor);
    start_timers();
    sf_turns_start(&server.service.turns, &server.loop);
    sf_say("ready");
    sf_say_start();
    sd_notify(0, "READY=1");
    while (!server.stop_asked)
        sf_persist_turn(server.service.store->persist, UV_RUN_DEFAULT);
    sd_notify(0, "STOPPING=1");
    sf_audit_renew();
    sf_say("stopping");
    sf_persist_drain(server.service.store->persist);
    sf_turns_stop(&server.service.turns);
    uv_close((uv_handle_t *)&server.watchdog, NULL);
    uv_close((uv_handle_t *)&server.pruning, NULL);
}

/* Leaves the store open, for wind_down to close. */
static enum sf_status start_and_serve(struct sf_start *start, struct sf_error *error)
{
    static const struct sf_store_listener listener = {on_resume, sf_held_settled, sf_held_undone,
                                                      on_starting, &server.service};
    const struct sf_settings *settings = server.service.settings;
    for (size_t i = 0; i < SF_COUNT(server.service.run_id); i++)
        if (!sf_random(&server.service.run_id[i]))
            return SF_FAIL_ERRNO(error, "cannot get random bytes");
    enum sf_status status = sf_listeners_open(&start->listeners, settings, error);
    if (status != SF_OK)
        return status;
    sf_data_dir_make(start);

    status = sf_acceptor_start(&server.acceptor, &start->listeners, &server.connections, error);
    if (status == SF_OK)
        status =
            sf_store_open(&server.service.store, &server.loop, &settings->store, &listener, error);
    if (status == SF_OK) {
        /* The service keeps the last reference, so that a reload frees these settings. */
        sf_settings_release(start->settings);
        start->settings = NULL;
        serve();
    }
    sf_acceptor_stop(&server.acceptor);
    return server.stop_asked ? SF_OK : status;
}

static bool wind_down(struct sf_listeners *listeners)
{
    struct sf_service *service = &server.service;
    handle_signals(SIG_IGN, 0);
    uv_close((uv_handle_t *)&server.signalled, NULL);
    sf_connections_close(&server.connections);
    sf_staging_prune_parked(service, true);
    /* Twice: one run closes the listeners' polls, but a pending uv_stop cancels a run. */
    uv_run(&server.loop, UV_RUN_NOWAIT);
    uv_run(&server.loop, UV_RUN_NOWAIT);
    sf_listeners_close(listeners);

    bool kept = service->store == NULL || sf_store_close(service->store);
    uv_run(&server.loop, UV_RUN_DEFAULT);
    uv_loop_close(&server.loop);
    sf_words_free(&service->words);
    sf_tokens_free(&service->tokens);
    sf_settings_release(service->settings);
    sf_say_stop();
    return kept;
}

bool sf_server_run(struct sf_start *start)
{
    int failure = uv_loop_init(&server.loop);
    if (failure == 0)
        failure = uv_async_init(&server.loop, &server.signalled, on_signalled);
    if (failure != 0) {
        sf_say("cannot start the event loop: %s", uv_strerror(failure));
        return false;
    }
    server.service = (struct sf_service){.loop = &server.loop,
                                         .settings = sf_settings_hold(start->settings),
                                         .started_at = sf_steady_clock(),
                                         .tokens = start->tokens};
    start->tokens = (struct sf_tokens){0};
    sf_connections_init(&server.connections, &server.service);

    /* A disk that hangs can block the start, so until it is over a second signal kills. */
    handle_signals(on_signal, SA_RESETHAND);

    struct sf_error error;
    enum sf_status status = start_and_serve(start, &error);
    if (status != SF_OK)
        sf_say("%s", error.message);
    return wind_down(&start->listeners) && status == SF_OK;
}
