#include "client/cli/redis/nodes.h"

#include "client/console.h"
#include "common/base/alloc.h"
#include "common/base/system.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>

/* ---- Who is known ---- */

static struct sf_redis_node *node_named(struct sf_nodes *nodes, const char *address)
{
    struct sf_redis_node *node;
    TAILQ_FOREACH (node, &nodes->all, others)
        if (strcmp(node->address, address) == 0)
            return node;
    if ((node = sf_calloc(1, sizeof *node)) == NULL)
        return NULL;
    snprintf(node->address, sizeof node->address, "%s", address);
    node->wire = (struct sf_wire){.address = node->address, .timeout = nodes->timeout};
    TAILQ_INSERT_TAIL(&nodes->all, node, others);
    return node;
}

/* An empty host stands for the source's own. */
static struct sf_redis_node *node_at(struct sf_nodes *nodes, const struct sf_redis_node *source,
                                     struct sf_span host, uint64_t port)
{
    struct sf_address parsed;
    if (host.len == 0 && sf_address_parse(&parsed, sf_span_of(source->address), NULL) == SF_OK)
        host = sf_span_of(parsed.name);
    if (host.len == 0 || host.len >= sizeof parsed.name || port == 0 || port > UINT16_MAX)
        return NULL;
    char address[SF_NODE_ADDRESS_BYTES];
    bool is_ipv6 = memchr(host.ptr, ':', host.len) != NULL;
    snprintf(address, sizeof address, "%s%.*s%s:%u", is_ipv6 ? "[" : "", (int)host.len, host.ptr,
             is_ipv6 ? "]" : "", (uint16_t)port);
    if (sf_address_parse(&parsed, sf_span_of(address), NULL) != SF_OK || parsed.is_unix)
        return NULL;
    return node_named(nodes, address);
}

struct sf_redis_node *sf_nodes_at(struct sf_nodes *nodes, const struct sf_redis_node *source,
                                  struct sf_span address)
{
    struct sf_span digits = sf_span_after_last(address, ':');
    uint64_t port = 0;
    if (digits.len == address.len || !sf_parse_u64(digits, &port))
        return NULL;
    return node_at(nodes, source, sf_span_take(&address, address.len - digits.len - 1), port);
}

/* The node whose host and port are the reply's items from `at` on, or NULL. */
static struct sf_redis_node *node_in_reply(struct sf_nodes *nodes,
                                           const struct sf_redis_node *source, size_t at)
{
    const struct sf_response *reply = &nodes->reply;
    uint64_t port = 0;
    if (at + 1 >= reply->count)
        return NULL;
    if (!sf_parse_u64(sf_response_text(reply, at + 1), &port))
        port = (uint64_t)reply->items[at + 1].number;
    return node_at(nodes, source, sf_response_text(reply, at), port);
}

void sf_nodes_give_slots(struct sf_nodes *nodes, struct sf_redis_node *owner, int64_t first,
                         int64_t last)
{
    for (int64_t slot = SF_MAX(first, 0); slot <= last && slot < SF_SLOTS_OF_CLUSTER; slot++) {
        const struct sf_redis_node *old = nodes->owners[slot];
        nodes->owners[slot] = owner;
        if (old != NULL && old != owner && old->has_unconfirmed && nodes->has_replicas &&
            (old->wire.context == NULL || old->role == SF_NODE_REPLICA || old->may_have_lost))
            owner->has_changes = owner->may_have_lost = true;
    }
}

/* ---- Asking one ---- */

enum sf_status sf_node_receive(struct sf_redis_node *node, struct sf_response *reply)
{
    node->is_putting_off = false;
    enum sf_status status = sf_wire_receive(&node->wire, reply, &node->failure);
    if (status != SF_OK)
        return status;
    node->is_putting_off = sf_response_check(reply, &node->failure) == SF_LATER;
    node->lacks_replicas |= sf_response_is_error(reply, "NOREPLICAS");
    return SF_OK;
}

/* Returns the reply's status, or closes the connection if that has failed. */
static enum sf_status receive(struct sf_nodes *nodes, struct sf_redis_node *node)
{
    enum sf_status status = sf_node_receive(node, &nodes->reply);
    if (status == SF_OK)
        return nodes->reply.status;
    sf_wire_close(&node->wire);
    return status;
}

static enum sf_status ask(struct sf_nodes *nodes, struct sf_redis_node *node, const char *verb,
                          const char *word, const char *more)
{
    struct sf_span last = sf_span_of(more != NULL ? more : "");
    sf_request_write(&node->wire.unsent, verb, word, &last, more != NULL);
    return receive(nodes, node);
}

/* A primary gives an offset and then its replicas, and a replica its primary. An ACL may refuse the
 * question, and then no replica is known. */
enum sf_status sf_nodes_receive_role(struct sf_nodes *nodes, struct sf_redis_node *node)
{
    enum { FIRST_REPLICA = 4 };
    const struct sf_response *reply = &nodes->reply;
    enum sf_status status = receive(nodes, node);
    node->role = status != SF_OK || reply->count < FIRST_REPLICA    ? SF_NODE_UNTOLD
                 : sf_span_is(sf_response_text(reply, 1), "master") ? SF_NODE_PRIMARY
                                                                    : SF_NODE_REPLICA;
    node->replicas = 0;
    node->primary = node->role == SF_NODE_REPLICA ? node_in_reply(nodes, node, 2) : NULL;
    nodes->has_replicas |= node->primary != NULL;
    if (node->role == SF_NODE_REPLICA && nodes->is_cluster) /* it answers for no slot now */
        node->has_changes = node->may_have_lost = false;
    for (size_t at = FIRST_REPLICA; node->role == SF_NODE_PRIMARY && at < reply->count;
         at = sf_response_skip(reply, at), node->replicas++)
        nodes->has_replicas |= node_in_reply(nodes, node, at + 1) != NULL;
    return sf_is_forbidden(status) ? SF_OK : status;
}

/* The value in the reply to INFO that follows `label`; empty if there is none. */
static struct sf_span info_value(const struct sf_nodes *nodes, const char *label)
{
    struct sf_span text = sf_response_text(&nodes->reply, 0);
    const char *found = memmem(text.ptr, text.len, label, strlen(label));
    sf_span_take(&text, found != NULL ? (size_t)(found - text.ptr) + strlen(label) : text.len);
    return sf_span_before(text, '\r');
}

static struct sf_redis_id info_id(const struct sf_nodes *nodes, const char *label)
{
    struct sf_redis_id id = {0};
    sf_span_terminate(info_value(nodes, label), id.text, sizeof id.text);
    return id;
}

static bool is_same_id(struct sf_redis_id one, struct sf_redis_id other)
{
    return one.text[0] != '\0' && strcmp(one.text, other.text) == 0;
}

/* An ACL may refuse INFO too, and then every new connection may be to a new process. */
static enum sf_status ask_history_and_role(struct sf_nodes *nodes, struct sf_redis_node *node,
                                           bool is_reconnection)
{
    enum sf_status status = ask(nodes, node, "INFO", NULL, NULL);
    if (status != SF_OK && !sf_is_forbidden(status))
        return status;
    if (sf_span_is(info_value(nodes, "_mode:"), "sentinel"))
        return SF_FAIL(&node->failure, SF_INVALID,
                       "%s is a Sentinel: give the address of the primary or of a replica",
                       node->address);
    struct sf_redis_id process = info_id(nodes, "\nrun_id:");
    node->may_have_lost |= is_reconnection && !is_same_id(process, node->process);
    node->was_greeted = true;
    node->process = process;
    node->history = info_id(nodes, "\nmaster_replid:");
    node->former_history = info_id(nodes, "\nmaster_replid2:");
    if (!sf_parse_u64(info_value(nodes, "\nsecond_repl_offset:"), &node->promoted_at))
        node->promoted_at = 0;
    node->had_replicas = sf_span_is(info_value(nodes, "\nrepl_backlog_active:"), "1");
    node->is_cut_off = sf_span_is(info_value(nodes, "\nmaster_link_status:"), "down");
    sf_request_write(&node->wire.unsent, "ROLE", NULL, NULL, 0);
    return sf_nodes_receive_role(nodes, node);
}

static enum sf_status log_in(struct sf_nodes *nodes, struct sf_redis_node *node)
{
    const struct sf_redis_url *url = nodes->url;
    if (url->user[0] != '\0' || url->password[0] != '\0') {
        enum sf_status status =
            ask(nodes, node, "AUTH", url->user[0] != '\0' ? url->user : NULL, url->password);
        if (status != SF_OK && node->wire.context != NULL && !node->is_putting_off)
            sf_error_prefix(&node->failure, "%s refused the password", node->address);
        if (status != SF_OK)
            return status;
    }
    if (url->database == 0)
        return SF_OK;
    return ask(nodes, node, "SELECT", sf_sprintf("%" PRIu64, url->database).text, NULL);
}

/* SF_IO: it is out of reach. SF_DENIED: it has answered with an error. */
static enum sf_status greet(struct sf_nodes *nodes, struct sf_redis_node *node)
{
    node->is_putting_off = false;
    enum sf_status status = sf_wire_open(&node->wire, 0, &node->failure);
    if (status != SF_OK)
        return status;
    status = log_in(nodes, node);
    if (status == SF_OK)
        status = ask_history_and_role(nodes, node, node->was_greeted);
    if (status == SF_OK || node->wire.context == NULL)
        return status;
    sf_wire_close(&node->wire);
    return SF_DENIED;
}

bool sf_nodes_reach(struct sf_nodes *nodes, struct sf_redis_node *node)
{
    return node->wire.context != NULL || greet(nodes, node) == SF_OK;
}

/* ---- In a cluster ---- */

/* Each range has its first and last slot, and then its primary and any replicas. */
static bool ask_slots(struct sf_nodes *nodes, struct sf_redis_node *node)
{
    enum { PRIMARY = 3 };
    const struct sf_response *reply = &nodes->reply;
    if (ask(nodes, node, "CLUSTER", "SLOTS", NULL) != SF_OK)
        return false;
    for (size_t range = 1, end; range < reply->count; range = end) {
        end = sf_response_skip(reply, range);
        for (size_t at = range + PRIMARY; at < end; at = sf_response_skip(reply, at)) {
            struct sf_redis_node *member = node_in_reply(nodes, node, at + 1);
            nodes->has_replicas |= at > range + PRIMARY;
            if (member != NULL && at == range + PRIMARY)
                sf_nodes_give_slots(nodes, member, reply->items[range + 1].number,
                                    reply->items[range + 2].number);
        }
    }
    return true;
}

static void survey_cluster(struct sf_nodes *nodes)
{
    struct sf_redis_node *node = NULL;
    for (int failing = 0; failing < 2 && node == NULL; failing++)
        TAILQ_FOREACH (node, &nodes->all, others)
            if ((node->failing_since != 0) == failing && sf_nodes_reach(nodes, node) &&
                ask_slots(nodes, node))
                break;
    /* Next time another is asked, since this one may be cut off from the rest. */
    if (node != NULL) {
        TAILQ_REMOVE(&nodes->all, node, others);
        TAILQ_INSERT_TAIL(&nodes->all, node, others);
    }
}

/* ---- Outside a cluster ---- */

/* Learns anew what a node is, through the connection that it has or else a new one. */
static bool revisit(struct sf_nodes *nodes, struct sf_redis_node *node, uint64_t timeout)
{
    node->wire.timeout = timeout;
    if (node->wire.context != NULL && ask_history_and_role(nodes, node, false) != SF_OK)
        sf_wire_close(&node->wire);
    bool answers = sf_nodes_reach(nodes, node);
    node->wire.timeout = nodes->timeout;
    return answers;
}

static bool descends_from(const struct sf_redis_node *node, struct sf_redis_id history)
{
    return is_same_id(node->history, history) || is_same_id(node->former_history, history);
}

/* The primary that carries on the owner's history, or NULL; of several, the last to be promoted.
 * An address alone proves little: behind NAT, it may lead to an unrelated server. */
static struct sf_redis_node *find_successor(struct sf_nodes *nodes, uint64_t timeout)
{
    const struct sf_redis_node *old = nodes->owners[0];
    struct sf_redis_node *node, *successor = NULL;
    TAILQ_FOREACH (node, &nodes->all, others) {
        if (node == old || !revisit(nodes, node, timeout) || node->role != SF_NODE_PRIMARY)
            continue;
        /* A replica has its primary's history only once it is in sync. */
        if (node == old->primary && (old->is_cut_off || descends_from(node, old->history)))
            return node;
        if ((descends_from(node, nodes->history) || descends_from(node, old->history)) &&
            (successor == NULL || node->promoted_at > successor->promoted_at))
            successor = node;
    }
    return successor;
}

void sf_nodes_check_split(struct sf_nodes *nodes, struct sf_redis_node *node)
{
    if (nodes->is_cluster)
        return;
    /* The primary answers, so a replica that hangs must not hold it up for long. */
    const struct sf_redis_node *promoted = find_successor(nodes, 1);
    node->is_split = promoted != NULL;
    if (promoted != NULL)
        sf_error_set(&node->failure, "both %s and its former replica %s act as the primary",
                     node->address, promoted->address);
}

/* A replica may also be promoted to split it off, so it wins only once the old primary is gone. */
static void find_primary(struct sf_nodes *nodes)
{
    struct sf_redis_node *old = nodes->owners[0];
    if (revisit(nodes, old, nodes->timeout) && old->role != SF_NODE_REPLICA) {
        sf_nodes_check_split(nodes, old);
        if (!old->is_split && !old->may_have_lost)
            nodes->history = old->history;
        return;
    }
    old->is_split = false;
    struct sf_redis_node *successor = find_successor(nodes, nodes->timeout);
    if (successor == NULL)
        return;
    /* A restart does no harm if the successor had parted from the old primary by then. */
    successor->may_have_lost = old->may_have_lost && !descends_from(successor, nodes->history);
    successor->has_changes = old->has_changes;
    sf_nodes_give_slots(nodes, successor, 0, SF_SLOTS_OF_CLUSTER - 1);
    old->has_unconfirmed = false;
    nodes->history = successor->history;
}

/* ---- Either ---- */

void sf_nodes_survey(struct sf_nodes *nodes)
{
    const struct sf_redis_node *old = nodes->owners[0];
    (nodes->is_cluster ? survey_cluster : find_primary)(nodes);
    if (!nodes->is_cluster && nodes->owners[0] != old)
        sf_console_say("going on with %s, which has taken the place of %s",
                       nodes->owners[0]->address, old->address);
}

void sf_nodes_recount_replicas(struct sf_nodes *nodes)
{
    struct sf_redis_node *node;
    TAILQ_FOREACH (node, &nodes->all, others) {
        if (node->lacks_replicas && node->wire.context != NULL) {
            node->has_slow_replica = false;
            sf_request_write(&node->wire.unsent, "ROLE", NULL, NULL, 0);
            sf_nodes_receive_role(nodes, node);
        }
        node->lacks_replicas = false;
    }
}

/* A server that is loading tells its role, but perhaps not yet whether it is in a cluster. */
static enum sf_status meet_first(struct sf_nodes *nodes, struct sf_redis_node *first, uint64_t wait)
{
    for (uint64_t start = sf_steady_clock();; poll(NULL, 0, SF_RETRY_MS)) {
        first->was_greeted = false; /* a restart before the first request has lost it nothing */
        enum sf_status status = greet(nodes, first);
        nodes->is_cluster = status == SF_OK && ask_slots(nodes, first);
        first->failing_since = first->is_putting_off ? start : 0;
        if ((status != SF_IO && !first->is_putting_off) ||
            (sf_steady_clock() - start) / 1000 >= wait)
            return status;
        sf_wire_close(&first->wire);
        if ((status = sf_console_check(&first->failure)) != SF_OK)
            return status;
    }
}

enum sf_status sf_nodes_open(struct sf_nodes *nodes, const struct sf_redis_url *url,
                             uint64_t timeout, uint64_t wait, struct sf_error *error)
{
    nodes->url = url;
    nodes->timeout = timeout;
    TAILQ_INIT(&nodes->all);
    struct sf_redis_node *first = node_named(nodes, url->address);
    if (first == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    sf_nodes_give_slots(nodes, first, 0, SF_SLOTS_OF_CLUSTER - 1);
    enum sf_status status = meet_first(nodes, first, wait);
    if (status != SF_OK)
        return SF_FAIL(error, status, "%s", first->failure.message);
    nodes->history = first->history;
    if (!nodes->is_cluster && first->role == SF_NODE_REPLICA)
        find_primary(nodes);
    return SF_OK;
}

void sf_nodes_close(struct sf_nodes *nodes)
{
    for (struct sf_redis_node *node = TAILQ_FIRST(&nodes->all), *next; node != NULL; node = next) {
        next = TAILQ_NEXT(node, others);
        if (node->has_unconfirmed && node->wire.context == NULL)
            sf_console_say("warning: %s has failed, and no replica had confirmed its changes; if "
                           "it has lost them, make them again",
                           node->address);
        sf_wire_close(&node->wire);
        free(node);
    }
    sf_response_free(&nodes->reply);
}
