/* A request with many keywords is served a slice at a time, over as many turns as it takes, and
 * answered at the end. A change is still kept whole or not at all.
 *
 * The request waits in the session's input, and is parsed only once: its keywords are read again
 * from its bytes, which costs no memory. */
#ifndef SF_COMMAND_SLICES_H
#define SF_COMMAND_SLICES_H

#include "daemon/command/bundle.h"

/* Starts on a bundle that holds only this call's request. SF_LATER leaves session->slices set. */
enum sf_status sf_slices_begin(struct sf_call *call, const struct sf_bundle *bundle);
/* Stands in for parsing that request again: takes it off *in, and gives the call no arguments. */
void sf_slices_skip_request(struct sf_call *call, struct sf_span *in);
/* Stands in for the request's handler: serves the next slices. */
enum sf_status sf_slices_resume(struct sf_call *call);
/* Is a change under way that keeps the filter's other writers waiting? NULL gives false. */
bool sf_slices_hold_filter(const struct sf_slices *slices);
/* Undoes a change that is not complete. Harmless if the session has no slices. */
void sf_slices_end(struct sf_session *session);

#endif
