/* The servers behind a redis:// URL, and which of them serves each hash slot. A server that is no
 * cluster serves them all, until one of its replicas takes its place. */
#ifndef SF_CLI_NODES_H
#define SF_CLI_NODES_H

#include "client/cli/redis/url.h"
#include "client/cli/wire.h"

#include <sys/queue.h>

enum { SF_RETRY_MS = 100 }; /* the pause before a node that has failed is tried again */

/* Of a process, or of a history of changes that a primary and its replicas share. Empty if an ACL
 * hides it. */
struct sf_redis_id {
    char text[41];
};

struct sf_server {
    TAILQ_ENTRY(sf_server) others;
    struct sf_wire wire;
    uint64_t failing_since; /* by the steady clock; 0 if its last reply was an answer */
    struct sf_error failure;
    bool is_putting_off; /* it is there, but its last reply was a refusal that will pass */
    bool lacks_replicas; /* it has said NOREPLICAS since they were last counted */

    /* What it said when it was last asked. */
    enum { SF_SERVER_UNTOLD, SF_SERVER_PRIMARY, SF_SERVER_REPLICA } role;
    unsigned replicas;         /* that were online */
    struct sf_server *primary; /* of a replica */
    bool had_replicas;
    bool is_cut_off; /* a replica whose link to its primary is down */
    bool was_greeted;
    struct sf_redis_id process, history;
    struct sf_redis_id former_history; /* the one that it had until it was promoted */
    uint64_t promoted_at;              /* how much of that history it has */

    /* How safe the changes are that it has acknowledged. */
    bool has_changes;
    bool has_unconfirmed; /* no replica has the last ones */
    bool may_have_lost;   /* it has restarted, or replaced a node that had unconfirmed changes */
    bool has_laggard;     /* a replica failed to confirm in time, so no more are looked for */
    bool has_rival;       /* a replica has been promoted, and it has yet to step down */

    /* Of the requests that are being sent. */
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
    TAILQ_HEAD(, sf_server) all;
    struct sf_server *owners[SF_SLOTS_OF_CLUSTER];
    struct sf_response reply; /* to a request of this file's own */
};

/* Connects to the URL's server, and asks it for the others. It tries for `wait` seconds, while the
 * server is out of reach or puts it off. Close the nodes even after a failure. */
enum sf_status sf_nodes_open(struct sf_nodes *nodes, const struct sf_redis_url *url,
                             uint64_t timeout, uint64_t wait, struct sf_error *error);
void sf_nodes_close(struct sf_nodes *nodes);

/* Connects and authenticates, unless that is done. On false, the node's `failure` has the cause. */
bool sf_nodes_reach(struct sf_nodes *nodes, struct sf_server *node);
/* As sf_wire_receive, and it notes whether the node is putting requests off. */
enum sf_status sf_server_receive(struct sf_server *node, struct sf_response *reply);
/* Reads the reply to a ROLE that was sent. On false, the node's `failure` has the cause. */
bool sf_nodes_take_role(struct sf_nodes *nodes, struct sf_server *node);
/* The node at the HOST:PORT that `teller` gave in a redirection, or NULL. */
struct sf_server *sf_nodes_at(struct sf_nodes *nodes, const struct sf_server *teller,
                              struct sf_span address);
/* Was its last error that an ACL or its configuration forbids the command? */
bool sf_server_forbids(const struct sf_server *node);
/* A node that replaces a failed one inherits the doubt about its unconfirmed changes. */
void sf_nodes_give_slot(struct sf_nodes *nodes, unsigned slot, struct sf_server *owner);
/* Outside a cluster: has one of this primary's replicas become a primary too? If so, it gets no
 * changes until one of the two steps down. */
bool sf_nodes_find_rival(struct sf_nodes *nodes, struct sf_server *node);
/* Learns anew who serves each slot, if any node can tell. No reply may be outstanding. */
void sf_nodes_survey(struct sf_nodes *nodes);
/* Asks the nodes that lacked replicas how many they have now, so that the changes which they take
 * at last are confirmed. No reply may be outstanding. */
void sf_nodes_recount_replicas(struct sf_nodes *nodes);

#endif
