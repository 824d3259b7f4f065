/* The way to Redis or Valkey, through a cluster's redirections and a primary's failover. */
#ifndef SF_CLI_REDIS_H
#define SF_CLI_REDIS_H

#include "client/cli/wire.h"
#include "proto/address.h"

/* ---- Where a key is (url.c) ---- */

enum { SF_CREDENTIAL_MAX = 1024, SF_NODE_ADDRESS_BYTES = 256 + sizeof "[]:65535" };

/* redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE], or the same with valkey://. */
struct sf_redis_url {
    char address[SF_NODE_ADDRESS_BYTES]; /* HOST:PORT, and so fit for messages */
    char user[SF_CREDENTIAL_MAX + 1], password[SF_CREDENTIAL_MAX + 1]; /* may be empty */
    uint64_t database;
};

/* Is the address a URL? A mistyped one counts too, if it may hold a password. */
static inline bool sf_is_server_url(const char *address)
{
    return strncmp(address, "unix:", strlen("unix:")) != 0 &&
           (strstr(address, "://") != NULL || strchr(address, '@') != NULL);
}

/* No message has any part of the URL, which may hold a password. */
enum sf_status sf_redis_url_parse(struct sf_redis_url *url, const char *text,
                                  struct sf_error *error);

/* The hash slot of a key, as the specification of Redis Cluster defines it. */
enum { SF_SLOTS_OF_CLUSTER = 16384 };
unsigned sf_key_slot(struct sf_span key);

/* ---- The router (router.c) ---- */

/* What a request does, and so whether it may be sent again. */
enum sf_repetition {
    SF_READS_NOW, /* a read that fails rather than wait for a primary */
    SF_READS,
    SF_CHANGES,     /* to the same end, however often it is sent */
    SF_CHANGES_ONCE /* it fails, if its node is lost before the reply */
};

/* Pipelines requests to the nodes that serve their keys, and gives the replies back in order. One
 * that is redirected, or whose node fails, is sent again once its slot has a primary. A change is
 * answered only when the node's replicas have it too, so a failover loses none that was. */
struct sf_router;

/* In seconds, or 0 for the default: `timeout` is the longest silence of a node, and `wait` the
 * longest wait for a primary. It borrows the URL. Close the router even after a failure. */
enum sf_status sf_router_open(struct sf_router **router, const struct sf_redis_url *url,
                              uint64_t timeout, uint64_t wait, struct sf_error *error);
void sf_router_close(struct sf_router *router);

/* As sf_request_write. The first word after the verb is the key. */
void sf_router_queue(struct sf_router *router, enum sf_repetition effect, const char *verb,
                     const char *name, const struct sf_span *words, size_t n);
enum sf_status sf_router_flush(struct sf_router *router, struct sf_error *error);
/* As sf_wire_receive. A request that no node would answer gets an error as its reply. */
enum sf_status sf_router_receive(struct sf_router *router, struct sf_response *reply,
                                 struct sf_error *error);

#endif
