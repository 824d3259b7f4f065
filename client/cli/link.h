/* The way to the filters: a daemon, a proxy in front of some, or the servers that have the module.
 * Requests are the daemon's, and may be pipelined. */
#ifndef SF_CLI_LINK_H
#define SF_CLI_LINK_H

#include "client/cli/redis/router.h"
#include "client/cli/wire.h"
#include "common/base/error.h"

/* Start with `address`, `token`, `timeout` and `wait`, and then call sf_link_settle. */
struct sf_link {
    const char *address;
    const char *token; /* or NULL */
    uint64_t timeout;  /* the longest silence to wait through, in seconds; 0 for no limit */
    uint64_t wait;     /* how long to keep trying to connect, in seconds */

    bool is_to_module;
    bool changes_once; /* after a failover, to repeat a change could give another result */
    bool glances;      /* a read is not to wait for a failover */
    struct sf_redis_url url;
    struct sf_router *router;
    struct sf_wire wire; /* to a daemon or a proxy */
    struct sf_response reply;
};

/* Reads an address that is a URL, and leaves only its host and port in `address`. */
enum sf_status sf_link_settle(struct sf_link *link, struct sf_error *error);
/* Connects and authenticates, unless that is done. A link that was closed can be opened again. */
enum sf_status sf_link_open(struct sf_link *link, struct sf_error *error);
void sf_link_close(struct sf_link *link);

/* Queues a request: the verb, the name unless it is NULL, and n more words. */
void sf_link_queue(struct sf_link *link, const char *verb, const char *name,
                   const struct sf_span *words, size_t n);
/* Sends what is queued. It takes in replies meanwhile, so the peer never waits for it. */
enum sf_status sf_link_flush(struct sf_link *link, struct sf_error *error);
/* Flushes, and puts the next reply in link->reply. SF_INVALID: that reply is an error, and the
 * link goes on. After any other failure it is only good for closing. */
enum sf_status sf_link_receive(struct sf_link *link, struct sf_error *error);
/* Opens, queues and receives. */
enum sf_status sf_link_call(struct sf_link *link, const char *verb, const char *name,
                            const struct sf_span *words, size_t n, struct sf_error *error);

/* Is the reply just received an error with this code? */
bool sf_link_says(const struct sf_link *link, enum sf_status code);
/* Does the error reply just received show that the request changed nothing? */
bool sf_link_changed_nothing(const struct sf_link *link);

/* Returns SF_CORRUPT, with a message, for a reply that does not fit the request. */
enum sf_status sf_link_unexpected(const struct sf_link *link, struct sf_error *error);

/* How many of n keywords go in the next request: at least one, and at most SF_LINK_PORTION. */
enum { SF_LINK_PORTION = 1024 };
size_t sf_link_portion(const struct sf_span *keywords, size_t n);

#endif
