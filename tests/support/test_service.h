/* A service and its store in the test's own process, for sessions with no socket. It is all in
 * this header, and needs no libcheck, so that a fuzz target can use it too. */
#ifndef SF_TESTS_RIG_H
#define SF_TESTS_RIG_H

#include "daemon/session/session.h"

#include <stdlib.h>

/* Set what you need in `settings`, after sf_settings_init. */
struct rig {
    uv_loop_t loop;
    uv_async_t presence; /* keeps the loop alive, as the listeners do */
    struct sf_settings settings;
    struct sf_store_listener listener;
    struct sf_service service;
};

/* rig_serve runs a waiting session after every turn of the loop, so nothing needs waking. */
static inline void rig_ignore(void *context)
{
    (void)context;
}

static inline void rig_wake(struct sf_session *session)
{
    (void)session;
}

static inline bool rig_go_on(void *context)
{
    (void)context;
    return true;
}

static inline void rig_open(struct rig *rig)
{
    struct sf_error error;
    rig->service = (struct sf_service){.loop = &rig->loop, .settings = &rig->settings};
    rig->listener = (struct sf_store_listener){rig_ignore, sf_held_settled, sf_held_undone,
                                               rig_go_on, &rig->service};
    if (uv_loop_init(&rig->loop) != 0 || uv_async_init(&rig->loop, &rig->presence, NULL) != 0 ||
        sf_store_open(&rig->service.store, &rig->loop, &rig->settings.store, &rig->listener,
                      &error) != SF_OK)
        abort();
}

static inline void rig_close(struct rig *rig)
{
    uv_close((uv_handle_t *)&rig->presence, NULL);
    sf_store_close(rig->service.store);
    uv_run(&rig->loop, UV_RUN_DEFAULT);
    uv_loop_close(&rig->loop);
    sf_words_free(&rig->service.words);
    sf_tokens_free(&rig->service.tokens);
}

static inline void rig_connect(struct rig *rig, struct sf_session *session,
                               enum sf_protocol protocol)
{
    sf_session_open(session, &rig->service, protocol, (struct sf_peer){"rig"}, rig_wake);
}

/* Runs the session, and the loop while it waits, until it is hungry or finished. Each turn's
 * replies start in an empty buffer, as they do in the daemon. */
static inline enum sf_pause rig_serve(struct sf_session *session, struct sf_span *in, bool ended,
                                      struct sf_buffer *out)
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
        sf_store_turn(session->service->store, pause == SF_WAITING ? UV_RUN_ONCE : UV_RUN_NOWAIT);
    }
}

#endif
