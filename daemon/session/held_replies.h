/* Replies that wait for the log: each change's until it is written, or under --fsync always synced,
 * and those behind it, to keep the order.
 *
 * A lookup behind a change is answered at once, on the guess that the change will be written. Its
 * request stays in the input meanwhile, to be run again if the guess was wrong. */
#ifndef SF_SESSION_HELD_REPLIES_H
#define SF_SESSION_HELD_REPLIES_H

#include "daemon/session/service.h"
#include "proto/reply.h"

/* Start with {0}. */
struct sf_held {
    struct sf_buffer parts; /* which of the replies rest on which change */
    struct sf_buffer replies;
    const char *guessed_from; /* during the turn: the first request that rests on a guess */
    size_t guessed_bytes;     /* after it: the input that is answered, if the guesses hold */
    bool waiting;
    LIST_ENTRY(sf_session) link; /* in the service's list, while waiting */
};

/* The store's `settled` and `undone`. The context is the service. */
void sf_held_settled(void *context, uint64_t lsn, const struct sf_error *failure);
void sf_held_undone(void *context, uint64_t lsn, const struct sf_error *failure);

/* ---- During a turn ---- */

/* Tells that what was written from `start` on answers `count` requests for a change. A count of 0
 * is for a request that has made some of its changes and is to be run again. */
void sf_held_note(struct sf_session *session, const struct sf_reply *reply, size_t start,
                  size_t count);

/* Has the session made a change that may yet be undone? */
static inline bool sf_held_is_unsure(const struct sf_held *held)
{
    return held->parts.len > 0;
}

/* If so, call this before answering the lookups that start at `request`. From then on the turn may
 * run only requests that an undo takes back, or that change nothing. */
void sf_held_guess(struct sf_session *session, struct sf_buffer *out, const char *request);
/* Ends the turn. Takes the replies that must wait out of `out`, and moves *in back to the first
 * guess. False if there are none; otherwise the session is woken when they may leave. */
bool sf_held_withhold(struct sf_session *session, struct sf_span *in, struct sf_buffer *out);

/* ---- Between turns ---- */

/* Gives the replies back, with an error in place of each change that was not kept, and moves *in
 * past the requests that they answer. False: not yet. */
bool sf_held_release(struct sf_session *session, struct sf_span *in, struct sf_buffer *out);
void sf_held_free(struct sf_session *session);

#endif
