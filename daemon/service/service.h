/* What all sessions share: the filters, the tokens, the counts, and room to work in. */
#ifndef SF_SERVICE_SERVICE_H
#define SF_SERVICE_SERVICE_H

#include "common/base/system.h"
#include "daemon/base/audit.h"
#include "daemon/base/turns.h"
#include "daemon/config/settings.h"
#include "daemon/config/tokens.h"
#include "proto/words.h"

#include <sys/queue.h>

/* The most keywords, and about the most bytes of them, that go into one call of a filter. */
enum { SF_BATCH_MAX = 2048, SF_SLICE_BYTES = 16 << 10 };

struct sf_service_counts {
    uint64_t clients, max_clients, buffer_bytes;                   /* now */
    uint64_t connections, refused, timed_out, evicted, bad_tokens; /* since the start */
    uint64_t requests;
};

/* The slow work on staged filters. The store must outlast it. */
struct sf_staged_queue {
    size_t running;
    struct sf_staged_work *first, *last; /* waiting, only while some are running */
};

struct sf_reload_outcome {
    enum sf_status status;
    struct sf_error error;
};

/* Start with {0}, and set the first four fields. */
struct sf_service {
    uv_loop_t *loop;
    struct sf_settings *settings; /* a reload replaces them: keep no pointer across turns */
    struct sf_store *store;
    uint64_t started_at; /* by the steady clock */

    struct sf_tokens tokens;
    uint64_t tokens_serial; /* goes up whenever they are replaced */
    struct sf_service_counts counts;
    size_t staged;            /* filters that sessions have staged */
    struct sf_staged *parked; /* those of them that belong to no session just now */
    struct sf_staged_queue staged_queue;
    size_t listeners;
    unsigned port;      /* of the first TCP listener for requests, or 0 */
    uint64_t run_id[3]; /* random */
    struct sf_turns turns;
    struct {
        uint64_t begun, taken; /* the serials of the last that began, and that was applied */
        size_t pending;
        struct sf_reload_outcome outcome; /* of the last that was applied */
    } reloads;                            /* of the configuration */

    LIST_HEAD(sf_held_sessions, sf_session) held; /* whose replies wait for the log */
    uint64_t settled;                             /* the last LSN that the store settled */
    struct sf_error rollback_cause, sync_failure; /* the latest of each */

    /* Scratch space: sessions run one at a time, and keep nothing here between turns. */
    struct sf_words words;
    struct sf_span keywords[SF_BATCH_MAX];
    uint64_t results[SF_BATCH_MAX];
    size_t sizes[SF_BATCH_MAX];
};

/* What SIGHUP and a bare `reload` do: reads the configuration file and the tokens again, off the
 * loop, and then every list. A mistake in one leaves that one as it was, and the others go on. It
 * is as sf_store_submit, but uses only the task's `done` and `context`. */
enum sf_status sf_reconfigure(struct sf_service *service, const struct sf_task *task,
                              struct sf_error *error);

#endif
