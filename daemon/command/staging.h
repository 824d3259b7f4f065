/* Staged filters, which only their session sees until `commit`; and a session's export. */
#ifndef SF_COMMAND_STAGING_H
#define SF_COMMAND_STAGING_H

#include "common/command/dump.h"
#include "daemon/command/turn.h"

/* What the session has staged under this name, or NULL. An import is not there until committed. */
struct sf_entry *sf_staging_find(struct sf_session *session, struct sf_span name);
/* That, or else the store's filter of this name if it can answer, or an error. */
enum sf_status sf_staging_or_stored(struct sf_call *call, struct sf_span name,
                                    struct sf_entry **entry);

/* Returns `code`, the outcome of a change to `name`. After a failure, what is staged under that
 * name cannot be committed: a client that pipelines would put a part in the place of the whole. */
enum sf_status sf_staging_note_failure(struct sf_call *call, struct sf_span name,
                                       enum sf_status code);

/* sf_store_change and SF_TASK_TRIM for a staged filter. A slice of a long change appends to
 * `earlier`, the journal of the slices before it; any other change passes NULL. */
enum sf_status sf_staging_change(struct sf_call *call, struct sf_entry *entry,
                                 enum sf_action action, const struct sf_span *keywords, size_t n,
                                 uint64_t *results, struct sf_journal *earlier);
enum sf_status sf_staging_trim(struct sf_call *call, struct sf_entry *entry, double rate);

/* Stages the next bytes of a .sepf file, under a ticket. */
enum sf_status sf_staging_import(struct sf_call *call, struct sf_span name, struct sf_span bytes);
/* Submits the task as the SF_TASK_INSTALL of what is staged under its name. */
enum sf_status sf_staging_commit(struct sf_call *call, struct sf_task task);

/* The chunks of one dump may come on different connections, so between them the service has their
 * import. Park hands it over, and is false if the file has ended. Unpark takes it back for an
 * SF_CHUNK_NEXT, and else drops it. */
bool sf_staging_park(struct sf_session *session, struct sf_span name);
bool sf_staging_is_parked(struct sf_service *service, struct sf_span name);
enum sf_status sf_staging_unpark(struct sf_call *call, struct sf_span name, enum sf_chunk chunk);
/* Drops those that have waited ten minutes for a chunk, or all. */
void sf_staging_prune_parked(struct sf_service *service, bool all);

/* The bytes that the session's imports buffer. Their filters count under --max-memory instead. */
size_t sf_staging_bytes(const struct sf_session *session);

/* Drops all that the session has staged, and ends its export. */
void sf_staging_discard(struct sf_session *session);

#endif
