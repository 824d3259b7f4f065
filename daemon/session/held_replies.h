/* Replies that wait for the write-ahead log: a change's until it is written, or under --fsync
 * always synced, and all later replies, to keep the order.
 *
 * A lookup behind a change is answered speculatively, on the guess that the write will succeed. Its
 * request stays in the input meanwhile, to be run again if the change is rolled back.
 *
 * A session's replies are GATHERED during a turn, WAITING from its end until the store has settled
 * the last LSN among them, and then RELEASED at the start of its next turn. */
#ifndef SF_SESSION_HELD_REPLIES_H
#define SF_SESSION_HELD_REPLIES_H

#include "daemon/service/service.h"
#include "proto/reply.h"

/* Start with {0}. */
struct sf_held {
    struct sf_buffer runs; /* which replies wait for which LSN */
    struct sf_buffer replies;
    const char *guessed_from; /* during a turn: the first request answered on a guess */
    size_t guessed_bytes;     /* after the turn: the input to consume if the guesses hold */
    const char *lost; /* why the changes so far of a paused request were not kept, or NULL */
    bool waiting;
    LIST_ENTRY(sf_session) link; /* in the service's list, while waiting */
};

/* The callbacks `settled` and `undone` of sf_store_listener. The context is the service. */
void sf_held_settled(void *context, uint64_t lsn, const struct sf_error *failure);
void sf_held_undone(void *context, uint64_t lsn, const struct sf_error *failure);

/* ---- During a turn ---- */

/* Notes that the output from offset `start` on answers `count` requests, and must wait for the log.
 * A count of 0 is for a request that has made some of its changes and is to be run again. */
void sf_held_note(struct sf_session *session, const struct sf_reply *reply, size_t start,
                  size_t count);

/* Has the session made a change that may yet be undone? */
static inline bool sf_held_has_change(const struct sf_held *held)
{
    return held->runs.len > 0;
}

/* While sf_held_has_change, call this before answering the lookups that start at `request`. The
 * rest of the turn may run only requests that a rollback undoes, or that change nothing. */
void sf_held_guess(struct sf_session *session, struct sf_buffer *out, const char *request);
/* Ends the turn: takes the replies that must wait out of `out`, and rewinds *in to the first guess.
 * False if none must wait; otherwise the session is woken when they may be sent. */
bool sf_held_withhold(struct sf_session *session, struct sf_span *in, struct sf_buffer *out);

/* ---- Between turns ---- */

/* Appends the held replies to `out`, with an error in place of each change that was not kept, and
 * moves *in past the requests that they answer. False if they must still wait. */
bool sf_held_release(struct sf_session *session, struct sf_span *in, struct sf_buffer *out);
void sf_held_free(struct sf_session *session);

#endif
