/* Staged filters, which only their session sees until `commit`. */
#ifndef SF_COMMAND_STAGING_H
#define SF_COMMAND_STAGING_H

#include "common/filter/journal.h"
#include "daemon/command/wait.h"

/* What the session has staged under this name, or NULL. An import is not there until committed. */
struct sf_named_filter *sf_staging_find(struct sf_session *session, struct sf_span name);
/* Takes the outcome of every batch, and returns it. After a change has failed, what is staged under
 * its name cannot be committed: a client that pipelines would put a part in the place of the whole.
 * A NULL batch stands for a request that could not be read, and so may have changed any. */
enum sf_status sf_staging_note(struct sf_session *session, const struct sf_batch *batch,
                               enum sf_status status);

/* The keyspace's work on a staged filter. A slice of a long change appends to `earlier`, the
 * journal of the slices before it, and a failure undoes those too; any other change passes NULL. */
enum sf_status sf_staging_change(struct sf_call *call, const struct sf_batch *batch,
                                 struct sf_filter *filter, struct sf_journal *earlier);
enum sf_status sf_staging_trim(struct sf_call *call, struct sf_named_filter *named, double rate);

/* The keyspace's `load_chunk`. */
sf_handler sf_staging_load_chunk;
/* Drops the dumps that have waited ten minutes for their next chunk, or all. */
void sf_staging_prune_parked(struct sf_service *service, bool all);

/* The bytes that the session's imports buffer. Their filters count under --max-memory instead. */
size_t sf_staging_bytes(const struct sf_session *session);
/* Drops all that the session has staged. */
void sf_staging_discard(struct sf_session *session);

#endif
