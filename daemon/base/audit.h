/* The log of who did what to which filter. Each kind of event has its own share of the log, so a
 * flood of one kind hides no other. All calls are made on the event loop. */
#ifndef SF_BASE_AUDIT_H
#define SF_BASE_AUDIT_H

#include "common/base/span.h"

enum sf_event {
    SF_EVENT_NONE, /* is not logged */
    SF_EVENT_CREATE,
    SF_EVENT_CLEAR,
    SF_EVENT_DROP,
    SF_EVENT_FLUSH,
    SF_EVENT_RENAME,
    SF_EVENT_REPLACE,
    SF_EVENT_MERGE,
    SF_EVENT_TRIM,
    SF_EVENT_RELOAD,
    SF_EVENT_REVERT,
    SF_EVENT_SET_EXPIRY,
    SF_EVENT_EXPIRY,       /* the daemon dropped a filter that had expired */
    SF_EVENT_WRONG_TOKENS, /* a client sent too many wrong tokens */
    SF_EVENTS
};

/* Who is at the other end of a connection: an address, or a process and its user. */
struct sf_peer {
    char text[64];
};

/* `peer` is NULL for the daemon itself. Either name of a filter may be empty. */
void sf_audit(enum sf_event event, const struct sf_peer *peer, struct sf_span name,
              struct sf_span new_name);
/* Logs how many events were left out, and renews each kind's share. */
void sf_audit_renew(void);

#endif
