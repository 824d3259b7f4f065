/* One connection that speaks RESP. Requests may be pipelined. */
#ifndef SF_CLI_WIRE_H
#define SF_CLI_WIRE_H

#include "client/cli/response.h"

/* Start with `address` and `timeout`. */
struct sf_wire {
    const char *address;
    uint64_t timeout; /* the longest silence to wait through, in seconds; 0 for no limit */

    struct redisContext *context; /* NULL unless it is open */
    struct sf_buffer unsent;
    bool ended; /* the peer sends no more */
};

/* Keeps trying to connect for `wait` seconds. A wire that was closed can be opened again. */
enum sf_status sf_wire_open(struct sf_wire *wire, uint64_t wait, struct sf_error *error);
void sf_wire_close(struct sf_wire *wire);

/* Appends a request: the verb, the name unless it is NULL, and n more words. */
void sf_request_write(struct sf_buffer *out, const char *verb, const char *name,
                      const struct sf_span *words, size_t n);
/* Sends `unsent`. It takes in replies meanwhile, so the peer never waits for it. */
enum sf_status sf_wire_flush(struct sf_wire *wire, struct sf_error *error);
/* Flushes, and gives the next reply, which may be an error. After a failure of this call or a
 * flush, the wire is only good for closing. */
enum sf_status sf_wire_receive(struct sf_wire *wire, struct sf_response *reply,
                               struct sf_error *error);

#define SF_UNEXPECTED_REPLY "%s does not reply as sepfilterd does"

#endif
