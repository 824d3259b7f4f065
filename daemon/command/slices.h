/* How the daemon serves keywords. A request with many is served a slice at a time, over as many
 * turns as it takes, and answered at the end. A change is still kept whole or not at all. */
#ifndef SF_COMMAND_SLICES_H
#define SF_COMMAND_SLICES_H

#include "daemon/command/turn.h"

/* The keyspace's `serve` and `change`. */
enum sf_status sf_slices_serve(struct sf_call *call, struct sf_batch *batch);
enum sf_status sf_slices_change(struct sf_call *call, const struct sf_batch *batch,
                                struct sf_binding *binding);

/* The match of the filter that the session means by a name; exact if there is none. */
enum sf_match sf_session_match(struct sf_session *session, struct sf_span name);

/* A request in slices is parsed only once. If the session has one, this takes it off *in, and
 * gives the call its command and no arguments. */
bool sf_slices_skip_request(struct sf_call *call, struct sf_span *in);
/* Is a change under way that keeps the filter's other writers waiting? */
bool sf_slices_hold_filter(const struct sf_session *session);

#endif
