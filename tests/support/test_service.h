/* A service and its store in the test's own process, for sessions with no socket. It is all in
 * this header, and needs no libcheck, so that a fuzz target can use it too. */
#ifndef SF_TESTS_TEST_SERVICE_H
#define SF_TESTS_TEST_SERVICE_H

#include "daemon/session/session.h"

#include <stdlib.h>

/* Set what you need in `settings`, after sf_settings_init. */
struct test_service {
    uv_loop_t loop;
    uv_async_t presence; /* keeps the loop alive, as the listeners do */
    struct sf_settings settings;
    struct sf_store_listener listener;
    struct sf_service service;
};

/* service_serve runs a waiting session after every turn of the loop, so nothing needs waking. */
static inline void service_ignore(void *context)
{
    (void)context;
}

static inline void service_wake(struct sf_session *session)
{
    (void)session;
}

static inline bool service_go_on(void *context)
{
    (void)context;
    return true;
}

static inline void service_open(struct test_service *fixture)
{
    struct sf_error error;
    fixture->service = (struct sf_service){.loop = &fixture->loop, .settings = &fixture->settings};
    fixture->listener = (struct sf_store_listener){service_ignore, sf_held_settled, sf_held_undone,
                                                   service_go_on, &fixture->service};
    if (uv_loop_init(&fixture->loop) != 0 ||
        uv_async_init(&fixture->loop, &fixture->presence, NULL) != 0 ||
        sf_store_open(&fixture->service.store, &fixture->loop, &fixture->settings.store,
                      &fixture->listener, &error) != SF_OK)
        abort();
}

static inline void service_close(struct test_service *fixture)
{
    uv_close((uv_handle_t *)&fixture->presence, NULL);
    sf_store_close(fixture->service.store);
    uv_run(&fixture->loop, UV_RUN_DEFAULT);
    uv_loop_close(&fixture->loop);
    sf_words_free(&fixture->service.words);
    sf_tokens_free(&fixture->service.tokens);
}

static inline void service_connect(struct test_service *fixture, struct sf_session *session,
                                   enum sf_protocol protocol)
{
    sf_session_open(session, &fixture->service, protocol, (struct sf_peer){"test"}, service_wake);
}

/* Runs the session, and the loop while it waits, until it is hungry or finished. Each turn's
 * replies start in an empty buffer, as they do in the daemon. */
static inline enum sf_pause service_serve(struct sf_session *session, struct sf_span *in,
                                          bool ended, struct sf_buffer *out)
{
    for (;;) {
        struct sf_buffer turn = {0};
        enum sf_pause pause = sf_session_run(session, in, ended, &turn);
        sf_buffer_add(out, turn.data, turn.failed ? 0 : turn.len);
        out->failed |= turn.failed;
        sf_buffer_free(&turn);
        if (out->failed)
            return SF_FINISHED;
        if (pause == SF_NEEDS_INPUT || pause == SF_FINISHED)
            return pause;
        sf_persist_turn(session->service->store->persist,
                        pause == SF_WAITING ? UV_RUN_ONCE : UV_RUN_NOWAIT);
    }
}

#endif
