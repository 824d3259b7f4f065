#include "client/cli/redis/nodes.h"

#include "client/console.h"
#include "common/base/alloc.h"
#include "common/base/clock.h"
#include "common/base/error.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>

/* ---- Who is known ---- */

static struct sf_server *node_named(struct sf_nodes *nodes, const char *address)
{
    struct sf_server *node;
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

/* An empty host stands for the teller's own. */
static struct sf_server *node_told(struct sf_nodes *nodes, const struct sf_server *teller,
                                   struct sf_span host, uint64_t port)
{
    struct sf_address parsed;
    if (host.len == 0 && sf_address_parse(&parsed, sf_span_of(teller->address), NULL) == SF_OK)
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

struct sf_server *sf_nodes_at(struct sf_nodes *nodes, const struct sf_server *teller,
                              struct sf_span address)
{
    const char *colon = memrchr(address.ptr, ':', address.len);
    uint64_t port = 0;
    if (colon == NULL)
        return NULL;
    struct sf_span host = sf_span_take(&address, (size_t)(colon - address.ptr));
    sf_span_take(&address, 1);
    return sf_parse_u64(address, &port) ? node_told(nodes, teller, host, port) : NULL;
}

/* The node whose host and port are the reply's items from `at` on, or NULL. */
static struct sf_server *node_in_reply(struct sf_nodes *nodes, const struct sf_server *teller,
                                       size_t at)
{
    const struct sf_response *reply = &nodes->reply;
    uint64_t port = 0;
    if (at + 1 >= reply->count)
        return NULL;
    if (!sf_parse_u64(sf_response_text(reply, at + 1), &port))
        port = (uint64_t)reply->items[at + 1].number;
    return node_told(nodes, teller, sf_response_text(reply, at), port);
}

void sf_nodes_give_slot(struct sf_nodes *nodes, unsigned slot, struct sf_server *owner)
{
    const struct sf_server *old = nodes->owners[slot];
    nodes->owners[slot] = owner;
    if (old != NULL && old != owner && old->has_unconfirmed && nodes->has_replicas &&
        (old->wire.context == NULL || old->role == SF_SERVER_REPLICA || old->may_have_lost))
        owner->has_changes = owner->may_have_lost = true;
}

static void give_slots(struct sf_nodes *nodes, struct sf_server *owner, int64_t first, int64_t last)
{
    for (int64_t slot = SF_MAX(first, 0); slot <= last && slot < SF_SLOTS_OF_CLUSTER; slot++)
        sf_nodes_give_slot(nodes, (unsigned)slot, owner);
}

/* ---- Asking one ---- */

bool sf_server_forbids(const struct sf_server *node)
{
    return strstr(node->failure.message, "NOPERM") != NULL ||
           strstr(node->failure.message, "unknown command") != NULL;
}

static bool failure_starts_with(const struct sf_server *node, const char *start)
{
    return strncmp(node->failure.message, start, strlen(start)) == 0;
}

enum sf_status sf_server_receive(struct sf_server *node, struct sf_response *reply)
{
    /* These are about the node and not the request, which has not run. */
    static const char *const passing[] = {
        "CLUSTERDOWN ", "TRYAGAIN ",   "LOADING ", "MASTERDOWN ", "READONLY ",
        "BUSY ",        "NOREPLICAS ", "MOVED ",   "ASK ",        "ERR max number of clients"};
    enum sf_status status = sf_wire_receive(&node->wire, reply, &node->failure);
    node->is_putting_off = false;
    for (size_t i = 0; status == SF_INVALID && i < SF_COUNT(passing); i++)
        node->is_putting_off |= failure_starts_with(node, passing[i]);
    node->lacks_replicas |= status == SF_INVALID && failure_starts_with(node, "NOREPLICAS ");
    return status;
}

static enum sf_status hear_node(struct sf_nodes *nodes, struct sf_server *node)
{
    enum sf_status status = sf_server_receive(node, &nodes->reply);
    if (status != SF_OK && status != SF_INVALID)
        sf_wire_close(&node->wire);
    return status;
}

static enum sf_status ask_node(struct sf_nodes *nodes, struct sf_server *node, const char *verb,
                               const char *word, const char *more)
{
    struct sf_span last = sf_span_of(more != NULL ? more : "");
    sf_request_write(&node->wire.unsent, verb, word, &last, more != NULL);
    return hear_node(nodes, node);
}

/* A primary gives an offset and then its replicas, and a replica its primary. An ACL may refuse the
 * question, and then no replica is known. */
static enum sf_status hear_role(struct sf_nodes *nodes, struct sf_server *node)
{
    enum { FIRST_REPLICA = 4 };
    const struct sf_response *reply = &nodes->reply;
    enum sf_status status = hear_node(nodes, node);
    node->role = status != SF_OK || reply->count < FIRST_REPLICA    ? SF_SERVER_UNTOLD
                 : sf_span_is(sf_response_text(reply, 1), "master") ? SF_SERVER_PRIMARY
                                                                    : SF_SERVER_REPLICA;
    node->replicas = 0;
    node->primary = node->role == SF_SERVER_REPLICA ? node_in_reply(nodes, node, 2) : NULL;
    nodes->has_replicas |= node->primary != NULL;
    if (node->role == SF_SERVER_REPLICA && nodes->is_cluster) /* it answers for no slot now */
        node->has_changes = node->may_have_lost = false;
    for (size_t at = FIRST_REPLICA; node->role == SF_SERVER_PRIMARY && at < reply->count;
         at = sf_response_skip(reply, at), node->replicas++)
        nodes->has_replicas |= node_in_reply(nodes, node, at + 1) != NULL;
    return status == SF_INVALID && sf_server_forbids(node) ? SF_OK : status;
}

bool sf_nodes_take_role(struct sf_nodes *nodes, struct sf_server *node)
{
    return hear_role(nodes, node) == SF_OK;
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
    struct sf_span value = info_value(nodes, label);
    snprintf(id.text, sizeof id.text, "%.*s", (int)SF_MIN(value.len, sizeof id.text - 1),
             value.ptr);
    return id;
}

static bool is_same_id(struct sf_redis_id one, struct sf_redis_id other)
{
    return one.text[0] != '\0' && strcmp(one.text, other.text) == 0;
}

/* An ACL may refuse this too, and then every new connection may be to a new process. */
static enum sf_status ask_history(struct sf_nodes *nodes, struct sf_server *node, bool is_redial)
{
    enum sf_status status = ask_node(nodes, node, "INFO", NULL, NULL);
    if (status != SF_OK && (status != SF_INVALID || !sf_server_forbids(node)))
        return status;
    if (sf_span_is(info_value(nodes, "_mode:"), "sentinel"))
        return SF_FAIL(&node->failure, SF_INVALID,
                       "%s is a Sentinel: give the address of the primary or of a replica",
                       node->address);
    struct sf_redis_id process = info_id(nodes, "\nrun_id:");
    node->may_have_lost |= is_redial && !is_same_id(process, node->process);
    node->was_greeted = true;
    node->process = process;
    node->history = info_id(nodes, "\nmaster_replid:");
    node->former_history = info_id(nodes, "\nmaster_replid2:");
    if (!sf_parse_u64(info_value(nodes, "\nsecond_repl_offset:"), &node->promoted_at))
        node->promoted_at = 0;
    node->had_replicas = sf_span_is(info_value(nodes, "\nrepl_backlog_active:"), "1");
    node->is_cut_off = sf_span_is(info_value(nodes, "\nmaster_link_status:"), "down");
    return SF_OK;
}

static enum sf_status ask_standing(struct sf_nodes *nodes, struct sf_server *node, bool is_redial)
{
    enum sf_status status = ask_history(nodes, node, is_redial);
    if (status != SF_OK)
        return status;
    sf_request_write(&node->wire.unsent, "ROLE", NULL, NULL, 0);
    return hear_role(nodes, node);
}

static enum sf_status greet_node(struct sf_nodes *nodes, struct sf_server *node)
{
    const struct sf_redis_url *url = nodes->url;
    node->is_putting_off = false;
    enum sf_status status = sf_wire_open(&node->wire, 0, &node->failure);
    if (status == SF_OK && (url->user[0] != '\0' || url->password[0] != '\0')) {
        status =
            ask_node(nodes, node, "AUTH", url->user[0] != '\0' ? url->user : NULL, url->password);
        if (status == SF_INVALID && !node->is_putting_off)
            sf_error_prefix(&node->failure, "%s refused the password", node->address);
    }
    if (status == SF_OK && url->database != 0) {
        char number[24];
        snprintf(number, sizeof number, "%" PRIu64, url->database);
        status = ask_node(nodes, node, "SELECT", number, NULL);
    }
    if (status == SF_OK)
        status = ask_standing(nodes, node, node->was_greeted);
    if (status != SF_OK)
        sf_wire_close(&node->wire);
    return status;
}

bool sf_nodes_reach(struct sf_nodes *nodes, struct sf_server *node)
{
    return node->wire.context != NULL || greet_node(nodes, node) == SF_OK;
}

/* ---- In a cluster ---- */

/* Each range has its first and last slot, and then its primary and any replicas. */
static bool ask_slots(struct sf_nodes *nodes, struct sf_server *node)
{
    enum { PRIMARY = 3 };
    const struct sf_response *reply = &nodes->reply;
    if (ask_node(nodes, node, "CLUSTER", "SLOTS", NULL) != SF_OK)
        return false;
    for (size_t range = 1, end; range < reply->count; range = end) {
        end = sf_response_skip(reply, range);
        for (size_t at = range + PRIMARY; at < end; at = sf_response_skip(reply, at)) {
            struct sf_server *member = node_in_reply(nodes, node, at + 1);
            nodes->has_replicas |= at > range + PRIMARY;
            if (member != NULL && at == range + PRIMARY)
                give_slots(nodes, member, reply->items[range + 1].number,
                           reply->items[range + 2].number);
        }
    }
    return true;
}

static void survey_cluster(struct sf_nodes *nodes)
{
    struct sf_server *node = NULL;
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
static bool revisit(struct sf_nodes *nodes, struct sf_server *node, uint64_t timeout)
{
    node->wire.timeout = timeout;
    if (node->wire.context != NULL && ask_standing(nodes, node, false) != SF_OK)
        sf_wire_close(&node->wire);
    bool answers = sf_nodes_reach(nodes, node);
    node->wire.timeout = nodes->timeout;
    return answers;
}

static bool descends_from(const struct sf_server *node, struct sf_redis_id history)
{
    return is_same_id(node->history, history) || is_same_id(node->former_history, history);
}

/* The primary that carries on the owner's history, or NULL; of several, the last to be promoted.
 * An address alone proves little: behind NAT, it may lead to an unrelated server. */
static struct sf_server *find_heir(struct sf_nodes *nodes, uint64_t timeout)
{
    const struct sf_server *old = nodes->owners[0];
    struct sf_server *node, *heir = NULL;
    TAILQ_FOREACH (node, &nodes->all, others) {
        if (node == old || !revisit(nodes, node, timeout) || node->role != SF_SERVER_PRIMARY)
            continue;
        /* A replica has its primary's history only once it is in sync. */
        if (node == old->primary && (old->is_cut_off || descends_from(node, old->history)))
            return node;
        if ((descends_from(node, nodes->history) || descends_from(node, old->history)) &&
            (heir == NULL || node->promoted_at > heir->promoted_at))
            heir = node;
    }
    return heir;
}

static void set_rival(struct sf_server *node, const struct sf_server *rival)
{
    node->has_rival = rival != NULL;
    if (rival != NULL)
        sf_error_set(&node->failure, "both %s and its former replica %s act as the primary",
                     node->address, rival->address);
}

bool sf_nodes_find_rival(struct sf_nodes *nodes, struct sf_server *node)
{
    /* The primary answers, so a replica that hangs must not hold it up for long. */
    if (!nodes->is_cluster)
        set_rival(node, find_heir(nodes, 1));
    return node->has_rival;
}

/* A replica may also be promoted to split it off, so it wins only once the old primary is gone. */
static void find_primary(struct sf_nodes *nodes)
{
    struct sf_server *old = nodes->owners[0];
    if (revisit(nodes, old, nodes->timeout) && old->role != SF_SERVER_REPLICA) {
        if (!sf_nodes_find_rival(nodes, old) && !old->may_have_lost)
            nodes->history = old->history;
        return;
    }
    old->has_rival = false;
    struct sf_server *heir = find_heir(nodes, nodes->timeout);
    if (heir == NULL)
        return;
    /* A restart does no harm if the heir had parted from the old primary by then. */
    heir->may_have_lost = old->may_have_lost && !descends_from(heir, nodes->history);
    heir->has_changes = old->has_changes;
    give_slots(nodes, heir, 0, SF_SLOTS_OF_CLUSTER - 1);
    old->has_unconfirmed = false;
    nodes->history = heir->history;
}

/* ---- Either ---- */

void sf_nodes_survey(struct sf_nodes *nodes)
{
    const struct sf_server *old = nodes->owners[0];
    (nodes->is_cluster ? survey_cluster : find_primary)(nodes);
    if (!nodes->is_cluster && nodes->owners[0] != old)
        sf_console_say("going on with %s, which has taken the place of %s",
                       nodes->owners[0]->address, old->address);
}

void sf_nodes_recount_replicas(struct sf_nodes *nodes)
{
    struct sf_server *node;
    TAILQ_FOREACH (node, &nodes->all, others) {
        if (node->lacks_replicas && node->wire.context != NULL) {
            node->has_laggard = false;
            sf_request_write(&node->wire.unsent, "ROLE", NULL, NULL, 0);
            hear_role(nodes, node);
        }
        node->lacks_replicas = false;
    }
}

/* A server that is loading tells its role, but perhaps not yet whether it is in a cluster. */
static enum sf_status meet_first(struct sf_nodes *nodes, struct sf_server *first, uint64_t wait)
{
    for (uint64_t start = sf_steady_clock();; poll(NULL, 0, SF_RETRY_MS)) {
        first->was_greeted = false; /* a restart before the first request has lost it nothing */
        enum sf_status status = greet_node(nodes, first);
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
    struct sf_server *first = node_named(nodes, url->address);
    if (first == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    give_slots(nodes, first, 0, SF_SLOTS_OF_CLUSTER - 1);
    enum sf_status status = meet_first(nodes, first, wait);
    if (status != SF_OK)
        return SF_FAIL(error, status, "%s", first->failure.message);
    nodes->history = first->history;
    if (!nodes->is_cluster && first->role == SF_SERVER_REPLICA)
        find_primary(nodes);
    return SF_OK;
}

void sf_nodes_close(struct sf_nodes *nodes)
{
    for (struct sf_server *node = TAILQ_FIRST(&nodes->all), *next; node != NULL; node = next) {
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
