#include "daemon/base/audit.h"

#include "common/base/error.h"
#include "daemon/base/messages.h"

#include <inttypes.h>

enum { SHARE = 50 }; /* lines for each kind of event, until it is renewed */

static const char *const descriptions[SF_EVENTS] = {
    [SF_EVENT_CREATE] = "created",
    [SF_EVENT_CLEAR] = "cleared",
    [SF_EVENT_DROP] = "dropped",
    [SF_EVENT_FLUSH] = "dropped every filter, by FLUSHALL or FLUSHDB",
    [SF_EVENT_RENAME] = "renamed",
    [SF_EVENT_REPLACE] = "created or replaced",
    [SF_EVENT_MERGE] = "merged into",
    [SF_EVENT_TRIM] = "trimmed",
    [SF_EVENT_RELOAD] = "reloaded",
    [SF_EVENT_REVERT] = "reverted",
    [SF_EVENT_SET_EXPIRY] = "set an expiry on",
    [SF_EVENT_EXPIRY] = "dropped the expired",
    [SF_EVENT_WRONG_TOKENS] = "sent too many wrong tokens, and is disconnected"};

static struct {
    uint64_t count; /* since the share was renewed */
    struct sf_error last;
} seen[SF_EVENTS];

void sf_audit(enum sf_event event, const struct sf_peer *peer, struct sf_span name,
              struct sf_span new_name)
{
    if (event == SF_EVENT_NONE)
        return;
    sf_error_set(&seen[event].last, "%s%s %s%s%s%s%s", peer != NULL ? "client " : "the daemon",
                 peer != NULL ? peer->text : "", descriptions[event],
                 name.len > 0 ? " filter " : "", name.len > 0 ? sf_quote(name).text : "",
                 new_name.len > 0 ? " to " : "", new_name.len > 0 ? sf_quote(new_name).text : "");
    if (++seen[event].count <= SHARE)
        sf_say("%s", seen[event].last.message);
}

void sf_audit_renew(void)
{
    for (enum sf_event event = 0; event < SF_EVENTS; event++) {
        if (seen[event].count > SHARE)
            sf_say("%" PRIu64 " more events of this kind were not logged; the last: %s",
                   seen[event].count - SHARE, seen[event].last.message);
        seen[event].count = 0;
    }
}
