/* Under --fsync always, the replies that wait for the disk. The replies behind them wait too, to
 * keep the order. */
#ifndef SF_DAEMON_HOLD_H
#define SF_DAEMON_HOLD_H

#include "daemon/service.h"
#include "proto/reply.h"

/* Start with {0}. */
struct sf_held {
    struct sf_buffer changes; /* where among the replies those to changes lie */
    struct sf_buffer replies;
};

void sf_held_free(struct sf_held *held);

/* Records what the store's `synced` tells. */
void sf_held_mark(struct sf_service *service, uint64_t mark, const struct sf_error *failure);

/* Tells that what was written from `start` on answers `count` requests that changed something. */
void sf_held_note(struct sf_held *held, const struct sf_service *service,
                  const struct sf_reply *reply, size_t start, size_t count);
/* At the end of a turn, takes the replies that must wait out of `out`. False if there are none. */
bool sf_held_withhold(struct sf_held *held, struct sf_buffer *out);
/* Gives them back, with an error in place of each change that was not kept. False: not yet. */
bool sf_held_release(struct sf_held *held, const struct sf_service *service, struct sf_buffer *out);

#endif
