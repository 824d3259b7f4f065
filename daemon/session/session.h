/* One client's side of the protocol: bytes in, bytes out. It knows nothing of sockets. */
#ifndef SF_SESSION_SESSION_H
#define SF_SESSION_SESSION_H

#include "common/command/call.h"
#include "daemon/service/service.h"
#include "daemon/session/held_replies.h"

/* MULTI's queue: the requests as they came, to be parsed again by EXEC. */
struct sf_transaction {
    enum { SF_MULTI_NONE, SF_MULTI_QUEUING, SF_MULTI_SPOILED, SF_MULTI_RUNNING } state;
    struct sf_buffer queue;
    size_t count;   /* requests queued */
    size_t done;    /* bytes of the queue that EXEC has run */
    uint64_t began; /* the store's time at EXEC */
    bool writes;    /* some request may change something */
};

struct sf_session {
    struct sf_service *service;
    /* Called when a long task, or the write that its replies wait for, has ended. */
    void (*wake)(struct sf_session *session);
    uint64_t id;
    enum sf_protocol protocol;
    struct sf_peer peer;
    enum sf_access access;
    struct sf_buffer token; /* that gave it its access */
    uint64_t tokens_serial; /* the service's, when that was last checked */
    unsigned wrong_tokens;
    enum sf_style resp; /* the version that HELLO chose */
    bool finished;
    bool wrong_database; /* its last SELECT was refused */
    char *name;          /* from CLIENT SETNAME */

    struct sf_parser parser;
    struct sf_continuation continuation; /* of the request that its input starts with */
    struct sf_held held;

    /* What lasts from one request to the next. */
    struct sf_transaction transaction;
    struct sf_staged *staged;
    struct sf_export *export;
    struct sf_backup *backup;
};

/* Why sf_session_run returned. */
enum sf_pause {
    SF_NEEDS_INPUT, /* no whole request is left */
    SF_YIELDED,     /* it has had its share of the turn */
    SF_WAITING,     /* for `wake`, or for the store's `resume` */
    SF_FINISHED     /* close the connection, after these replies */
};

void sf_session_open(struct sf_session *session, struct sf_service *service,
                     enum sf_protocol protocol, struct sf_peer peer,
                     void (*wake)(struct sf_session *));
/* Discards what it had staged or queued, and leaves it finished. A second call is harmless. */
void sf_session_close(struct sf_session *session);

/* Takes requests off *in and appends their replies. The next call's input must start with what is
 * left of *in. `ended`: the client will send no more. If out->failed is set, replies were lost. */
enum sf_pause sf_session_run(struct sf_session *session, struct sf_span *in, bool ended,
                             struct sf_buffer *out);

/* The style of a reply to the request that `in` starts with, however little of it there is. */
enum sf_style sf_session_style(const struct sf_session *session, struct sf_span in);
/* Is it in the middle of a change that keeps other writers waiting? */
bool sf_session_blocks_writers(const struct sf_session *session);
/* The memory in its buffers. */
size_t sf_session_bytes(const struct sf_session *session);

#endif
