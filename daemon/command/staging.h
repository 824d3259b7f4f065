/* Staged filters, which only their session sees until `commit`; and a session's export. */
#ifndef SF_COMMAND_STAGING_H
#define SF_COMMAND_STAGING_H

#include "daemon/command/call.h"

/* What the session has staged under this name, or NULL. An import is not there until committed. */
struct sf_entry *sf_staging_find(struct sf_session *session, struct sf_span name);
/* That, or else the store's filter of this name, or an error. */
enum sf_code sf_staging_or_stored(struct sf_call *call, struct sf_span name,
                                  struct sf_entry **entry);

/* sf_store_change and SF_TASK_TRIM for a staged filter. A slice of a long change appends to
 * `earlier`, the journal of the slices before it; any other change passes NULL. */
enum sf_code sf_staging_change(struct sf_call *call, struct sf_entry *entry, enum sf_action action,
                               const struct sf_span *keywords, size_t n, uint64_t *results,
                               struct sf_journal *earlier);
enum sf_code sf_staging_trim(struct sf_call *call, struct sf_entry *entry, double rate);

/* The bytes that the session's imports buffer. Their filters count under --max-memory instead. */
size_t sf_staging_bytes(const struct sf_session *session);

/* Drops all that the session has staged, and ends its export. */
void sf_staging_discard(struct sf_session *session);

#endif
