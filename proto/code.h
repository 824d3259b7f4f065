/* How a request ended: well, or with one of the protocol's error codes. */
#ifndef SF_PROTO_CODE_H
#define SF_PROTO_CODE_H

#include "common/sepfilter.h"

#define SF_CODES(X)                       \
    X(UNKNOWN_COMMAND, "unknown-command") \
    X(BAD_REQUEST, "bad-request")         \
    X(NO_SUCH_FILTER, "no-such-filter")   \
    X(EXISTS, "exists")                   \
    X(TOO_LONG, "too-long")               \
    X(NO_MEMORY, "no-memory")             \
    X(DENIED, "denied")                   \
    X(STORAGE, "storage")                 \
    X(BAD_LIST, "bad-list")               \
    X(BUSY, "busy")

enum sf_code {
    SF_DONE,
    SF_LATER, /* never sent: nothing happened, and the request is to be run again */
#define SF_CODE_ID(id, name) SF_ERR_##id,
    SF_CODES(SF_CODE_ID)
#undef SF_CODE_ID
};

/* The code to send for an internal status. The message to send with it is the status's own. */
enum sf_code sf_code_of(enum sf_status status);
/* The word after ERR. */
const char *sf_code_name(enum sf_code code);

#endif
