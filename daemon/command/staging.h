/* Filters that one session builds out of sight, and the file that it exports. */
#ifndef SF_COMMAND_STAGING_H
#define SF_COMMAND_STAGING_H

#include "daemon/command/call.h"

/* What the session has staged under this name, or NULL. An import is not there until committed. */
struct sf_entry *sf_staging_find(struct sf_session *session, struct sf_span name);

/* sf_store_change and SF_TASK_TRIM, for what sf_staging_find gave. A change that is one slice of
 * several adds to the journal of the `earlier` ones; for any other that is NULL. */
enum sf_code sf_staging_change(struct sf_call *call, struct sf_entry *entry, enum sf_action action,
                               const struct sf_span *keywords, size_t n, uint64_t *results,
                               struct sf_journal *earlier);
enum sf_code sf_staging_trim(struct sf_call *call, struct sf_entry *entry, double rate);

/* The buffers of the session's imports. Their filters count as all others do. */
size_t sf_staging_bytes(const struct sf_session *session);

/* Drops all that the session has staged, and ends its export. */
void sf_staging_discard(struct sf_session *session);

#endif
