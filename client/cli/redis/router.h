/* Pipelines requests to the nodes that serve their keys, and gives the replies back in order.
 *
 * A request that is redirected, or whose node fails, is sent again once its slot has a primary. A
 * change is answered only when the node's replicas have it too, so a failover loses none that was.
 */
#ifndef SF_CLI_ROUTER_H
#define SF_CLI_ROUTER_H

#include "client/cli/redis/url.h"
#include "client/cli/response.h"

/* What a request does, and so whether it may be sent again. */
enum sf_effect {
    SF_READS_NOW, /* a read that fails rather than wait for a primary */
    SF_READS,
    SF_CHANGES,     /* to the same end, however often it is sent */
    SF_CHANGES_ONCE /* it fails, if its node is lost before the reply */
};

struct sf_router;

/* In seconds, or 0 for the default: `timeout` is the longest silence of a node, and `wait` the
 * longest wait for a primary. It borrows the URL. Close the router even after a failure. */
enum sf_status sf_router_open(struct sf_router **router, const struct sf_redis_url *url,
                              uint64_t timeout, uint64_t wait, struct sf_error *error);
void sf_router_close(struct sf_router *router);

/* Where to write the next request, whose key this is. */
struct sf_buffer *sf_router_queue(struct sf_router *router, struct sf_span key,
                                  enum sf_effect effect);
enum sf_status sf_router_flush(struct sf_router *router, struct sf_error *error);
/* As sf_wire_receive. A request that no node would answer gets an error as its reply. */
enum sf_status sf_router_receive(struct sf_router *router, struct sf_response *reply,
                                 struct sf_error *error);

#endif
