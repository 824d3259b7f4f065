/* The way to a server: one connection to a daemon or a proxy, or a router to the Redis or Valkey
 * nodes that have the module. Requests are written with the daemon's verbs, and may be pipelined.
 *
 * A call whose reply is an error returns that error's own status, and the link goes on. Any other
 * failure breaks the link, and all calls then fail until it is closed. That gives SF_IO, since the
 * requests under way may have run, and it must not pass for a refusal. */
#ifndef SF_CLI_LINK_H
#define SF_CLI_LINK_H

#include "client/cli/redis/redis.h"
#include "common/filter/options.h"

/* Start with `address`, `token`, `timeout` and `wait`, and then call sf_link_read_address. */
struct sf_link {
    const char *address;
    const char *token; /* or NULL */
    uint64_t timeout;  /* the longest silence to wait through, in seconds; 0 for no limit */
    uint64_t wait;     /* how long to keep trying to connect, in seconds */

    bool is_redis; /* the address was a URL */
    bool is_broken;
    struct sf_response reply; /* the last one received */
    struct sf_wire wire;

    struct sf_redis_url url;
    struct sf_router *router;
    /* Callers set these for the requests that they queue next; see enum sf_repetition. */
    bool changes_once, reads_now;
};

/* If the address is a URL, reads that, and leaves only its host and port in `address`. */
enum sf_status sf_link_read_address(struct sf_link *link, struct sf_error *error);
/* Connects and authenticates, unless that is done. A link that was closed can be opened again. */
enum sf_status sf_link_open(struct sf_link *link, struct sf_error *error);
void sf_link_close(struct sf_link *link);

/* Queues a request on an open link: the verb, the name unless it is NULL, and n more words. */
void sf_link_queue(struct sf_link *link, const char *verb, const char *name,
                   const struct sf_span *words, size_t n);
/* Sends what is queued. It takes in replies meanwhile, so the peer never waits for it. */
enum sf_status sf_link_flush(struct sf_link *link, struct sf_error *error);
/* Flushes, and puts the next reply in link->reply. */
enum sf_status sf_link_receive(struct sf_link *link, struct sf_error *error);
/* Opens, queues and receives. */
enum sf_status sf_link_call(struct sf_link *link, const char *verb, const char *name,
                            const struct sf_span *words, size_t n, struct sf_error *error);
/* The same for `VERB NAME OPTION=VALUE ...`, with the options that are given. */
enum sf_status sf_link_call_with_options(struct sf_link *link, const char *verb, const char *name,
                                         const struct sf_filter_options *options,
                                         struct sf_error *error);
/* Leaves the fields of `info NAME` in link->reply, or fails with SF_NO_SUCH_FILTER. */
enum sf_status sf_link_info(struct sf_link *link, const char *name, struct sf_error *error);
/* A value in that reply; empty if it has no such field. */
struct sf_span sf_link_field(const struct sf_link *link, const char *field);
/* For a reply that does not fit its request: breaks the link, and returns SF_CORRUPT. */
enum sf_status sf_link_unexpected(struct sf_link *link, struct sf_error *error);

/* Is a request that failed with this status sure to have changed nothing? */
bool sf_changed_nothing(enum sf_status status);

/* How many of n keywords go in the next request. It takes no more once it has either of these. */
enum { SF_LINK_PORTION = 1024, SF_LINK_PORTION_BYTES = 64 << 10 };
size_t sf_link_portion(const struct sf_span *keywords, size_t n);

#endif
