/* The servers behind a redis:// URL, and which of them serves each hash slot. A server that is no
 * cluster serves them all, until one of its replicas takes its place. */
#ifndef SF_CLI_NODES_H
#define SF_CLI_NODES_H

#include "client/cli/redis/redis.h"

#include <sys/queue.h>

enum { SF_RETRY_MS = 100 }; /* the pause before a node that has failed is tried again */

/* Of a process, or of a history of changes that a primary and its replicas share. Empty if an ACL
 * hides it. */
struct sf_redis_id {
    char text[41];
};

struct sf_redis_node {
    TAILQ_ENTRY(sf_redis_node) others;
    struct sf_wire wire;
    uint64_t failing_since; /* by the steady clock; 0 if its last reply was an answer */
    struct sf_error failure;
    bool is_putting_off; /* it is there, but its last reply was a refusal that will pass */
    bool lacks_replicas; /* it has said NOREPLICAS since they were last counted */

    /* What it said when it was last asked. */
    enum { SF_NODE_UNTOLD, SF_NODE_PRIMARY, SF_NODE_REPLICA } role;
    unsigned replicas;             /* that were online */
    struct sf_redis_node *primary; /* of a replica */
    bool had_replicas;
    bool is_cut_off; /* a replica whose link to its primary is down */
    bool was_greeted;
    struct sf_redis_id process, history;
    struct sf_redis_id former_history; /* the one that it had until it was promoted */
    uint64_t promoted_at;              /* how much of that history it has */

    /* How safe the changes are that it has acknowledged. */
    bool has_changes;
    bool has_unconfirmed;  /* no replica has the last ones */
    bool may_have_lost;    /* it has restarted, or replaced a node that had unconfirmed changes */
    bool has_slow_replica; /* a replica failed to confirm in time, so no more are looked for */
    bool is_split;         /* a replica has been promoted, and it has yet to step down */

    /* The router's, while it sends one round of requests. */
    bool is_unreachable, gets_changes;
    struct sf_exchange *last_sent;

    char address[SF_NODE_ADDRESS_BYTES];
};

struct sf_nodes {
    const struct sf_redis_url *url;
    uint64_t timeout;
    bool is_cluster;
    bool has_replicas;          /* so a failover may come */
    struct sf_redis_id history; /* outside a cluster: the primary's */
    TAILQ_HEAD(, sf_redis_node) all;
    struct sf_redis_node *owners[SF_SLOTS_OF_CLUSTER];
    struct sf_response reply; /* to a question about the nodes, such as ROLE or WAIT */
};

/* Connects to the URL's server, and asks it for the others. It tries for `wait` seconds,
 * while the server is out of reach or puts it off. Close the nodes even after a failure. */
enum sf_status sf_nodes_open(struct sf_nodes *nodes, const struct sf_redis_url *url,
                             uint64_t timeout, uint64_t wait, struct sf_error *error);
void sf_nodes_close(struct sf_nodes *nodes);

/* Connects and authenticates, unless that is done. On false, the node's `failure` has the cause. */
bool sf_nodes_reach(struct sf_nodes *nodes, struct sf_redis_node *node);
/* As sf_wire_receive. The cause of a failure, or the text of an error reply, goes to the node's
 * `failure`. */
enum sf_status sf_node_receive(struct sf_redis_node *node, struct sf_response *reply);
/* Reads the reply to a ROLE that was sent. The cause of a failure goes there too. */
enum sf_status sf_nodes_receive_role(struct sf_nodes *nodes, struct sf_redis_node *node);
/* The node at the HOST:PORT that `source` gave in a redirection, or NULL. */
struct sf_redis_node *sf_nodes_at(struct sf_nodes *nodes, const struct sf_redis_node *source,
                                  struct sf_span address);
/* Does this failure say that an ACL, or the node's configuration, forbids the command? */
static inline bool sf_is_forbidden(enum sf_status status)
{
    return status == SF_DENIED || status == SF_UNKNOWN_COMMAND;
}
/* A node that replaces a failed one inherits the doubt about its unconfirmed changes. */
void sf_nodes_give_slots(struct sf_nodes *nodes, struct sf_redis_node *owner, int64_t first,
                         int64_t last);
/* Outside a cluster: asks this primary's replicas whether one has become a primary too, and sets
 * `is_split`. Such a node gets no changes until one of the two steps down. */
void sf_nodes_check_split(struct sf_nodes *nodes, struct sf_redis_node *node);
/* Learns anew who serves each slot, if any node can tell. No reply may be outstanding. */
void sf_nodes_survey(struct sf_nodes *nodes);
/* Asks the nodes that lacked replicas how many they have now, so that the changes which they take
 * at last are confirmed. No reply may be outstanding. */
void sf_nodes_recount_replicas(struct sf_nodes *nodes);

#endif
