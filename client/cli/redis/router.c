/* Each request is an exchange, whose normal path is
 *
 *     UNSENT -> SENT -> ANSWERED                  a read, or a change on a node with no replicas
 *     UNSENT -> SENT -> UNCONFIRMED -> ANSWERED   a change, until a WAIT says that replicas have it
 *
 * MOVED or ASK makes it REDIRECTED. It is FAILED if its node is lost or puts it off. Either holds
 * all further sending, so that no later request passes it. Then `recover` collects the replies that
 * are under way, surveys the nodes, and makes it UNSENT again; or, once its patience has run out,
 * ANSWERED by its failure. */
#include "client/cli/redis/nodes.h"
#include "client/console.h"
#include "common/base/alloc.h"
#include "common/base/system.h"

#include <inttypes.h>
#include <poll.h>

enum {
    USUAL_SECONDS = 30, /* twice the time that a cluster usually takes to fail over */
    CONFIRM_MS = 5000,
    HOPS_MAX = 16 /* more redirections than this are a failure, which may pass */
};

/* A request and its reply. */
struct sf_exchange {
    STAILQ_ENTRY(sf_exchange) later;
    enum { UNSENT, SENT, UNCONFIRMED, REDIRECTED, FAILED, ANSWERED } state;
    enum sf_repetition effect;
    unsigned slot, hops;
    struct sf_redis_node *node;
    bool needs_asking;  /* it follows an ASK, so ASKING goes before it */
    bool is_covered;    /* it is a change, and a WAIT will answer for it */
    bool may_reconnect; /* at once: servers close idle connections */
    enum { NOTHING, WAIT, ROLE } followed_by;
    struct sf_buffer request;
    struct sf_response reply;
};

struct sf_router {
    struct sf_nodes nodes;
    uint64_t wait;
    STAILQ_HEAD(, sf_exchange) exchanges;
    bool has_unsent;
    bool is_held; /* some must be sent again, and no later one may pass them */
    bool lacks_memory;
    bool said_waiting, said_stale;
};

#define EACH_EXCHANGE(exchange, router) STAILQ_FOREACH(exchange, &(router)->exchanges, later)

enum sf_status sf_router_open(struct sf_router **router, const struct sf_redis_url *url,
                              uint64_t timeout, uint64_t wait, struct sf_error *error)
{
    if ((*router = sf_calloc(1, sizeof **router)) == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    (*router)->wait = wait;
    STAILQ_INIT(&(*router)->exchanges);
    return sf_nodes_open(&(*router)->nodes, url, timeout > 0 ? timeout : USUAL_SECONDS, wait,
                         error);
}

static void drop_first(struct sf_router *router)
{
    struct sf_exchange *first = STAILQ_FIRST(&router->exchanges);
    STAILQ_REMOVE_HEAD(&router->exchanges, later);
    sf_buffer_free(&first->request);
    sf_response_free(&first->reply);
    free(first);
}

void sf_router_close(struct sf_router *router)
{
    if (router == NULL)
        return;
    while (!STAILQ_EMPTY(&router->exchanges))
        drop_first(router);
    sf_nodes_close(&router->nodes);
    free(router);
}

void sf_router_queue(struct sf_router *router, enum sf_repetition effect, const char *verb,
                     const char *name, const struct sf_span *words, size_t n)
{
    struct sf_exchange *exchange = sf_calloc(1, sizeof *exchange);
    if (exchange != NULL) {
        exchange->effect = effect;
        exchange->slot = name != NULL ? sf_key_slot(sf_span_of(name))
                         : n > 0      ? sf_key_slot(words[0])
                                      : 0;
        sf_request_write(&exchange->request, verb, name, words, n);
        STAILQ_INSERT_TAIL(&router->exchanges, exchange, later);
    }
    router->has_unsent = true;
    router->lacks_memory |= exchange == NULL || exchange->request.failed;
}

/* ---- Failures ---- */

/* The cause is in the node's `failure`. */
static void note_failure(struct sf_router *router, struct sf_exchange *exchange)
{
    exchange->state = FAILED;
    exchange->may_reconnect = false;
    router->is_held = true;
    router->lacks_memory |=
        !sf_response_set_error(&exchange->reply, exchange->node->failure.message);
    if (exchange->node->failing_since == 0)
        exchange->node->failing_since = sf_steady_clock();
}

/* The changes under way may or may not have been made. */
static void lose_node(struct sf_router *router, struct sf_redis_node *node)
{
    bool was_closed = node->wire.ended;
    sf_wire_close(&node->wire);
    struct sf_exchange *exchange;
    EACH_EXCHANGE (exchange, router) {
        if (exchange->node != node || (exchange->state != SENT && exchange->state != UNCONFIRMED))
            continue;
        note_failure(router, exchange);
        exchange->may_reconnect = was_closed && exchange->hops++ == 0;
        if (exchange->effect == SF_CHANGES_ONCE)
            exchange->state = ANSWERED;
    }
}

/* ---- Sending ---- */

static void send_one(struct sf_router *router, struct sf_exchange *exchange)
{
    if (!exchange->needs_asking)
        exchange->node = router->nodes.owners[exchange->slot];
    struct sf_redis_node *node = exchange->node;
    node->is_unreachable = node->is_unreachable ||
                           (node->is_split && exchange->effect >= SF_CHANGES) ||
                           !sf_nodes_reach(&router->nodes, node);
    if (node->is_unreachable) {
        exchange->needs_asking = false;
        note_failure(router, exchange);
        return;
    }
    if (exchange->needs_asking)
        sf_request_write(&node->wire.unsent, "ASKING", NULL, NULL, 0);
    sf_buffer_add(&node->wire.unsent, exchange->request.data, exchange->request.len);
    exchange->state = SENT;
    exchange->is_covered = exchange->effect >= SF_CHANGES && node->replicas > 0;
    exchange->followed_by = NOTHING;
    node->last_sent = exchange;
    node->gets_changes |= exchange->effect >= SF_CHANGES;
}

/* Follows the changes with a WAIT; or with a ROLE, since a promoted node has no replicas at first.
 */
static void ask_about_replicas(const struct sf_router *router, struct sf_redis_node *node)
{
    if (node->replicas > 0) {
        uint64_t limit = SF_MIN(SF_MIN(node->wire.timeout, USUAL_SECONDS) * 1000 / 2, CONFIRM_MS);
        struct sf_text text = sf_sprintf("%" PRIu64, limit);
        struct sf_span last = sf_span_of(text.text);
        sf_request_write(&node->wire.unsent, "WAIT", sf_sprintf("%u", node->replicas).text, &last,
                         1);
        node->last_sent->followed_by = WAIT;
    } else if (router->nodes.has_replicas && !node->has_slow_replica) {
        sf_request_write(&node->wire.unsent, "ROLE", NULL, NULL, 0);
        node->last_sent->followed_by = ROLE;
    }
}

static void send_unsent(struct sf_router *router)
{
    struct sf_exchange *exchange;
    EACH_EXCHANGE (exchange, router)
        if (exchange->state == UNSENT)
            send_one(router, exchange);
    router->has_unsent = false;

    struct sf_redis_node *node;
    TAILQ_FOREACH (node, &router->nodes.all, others) {
        if (node->gets_changes)
            ask_about_replicas(router, node);
        if (node->last_sent != NULL && !router->lacks_memory &&
            sf_wire_flush(&node->wire, &node->failure) != SF_OK)
            lose_node(router, node);
        node->is_unreachable = node->gets_changes = false;
        node->last_sent = NULL;
    }
}

enum sf_status sf_router_flush(struct sf_router *router, struct sf_error *error)
{
    if (router->has_unsent && !router->is_held && !router->lacks_memory)
        send_unsent(router);
    return sf_explain(error, router->lacks_memory ? SF_NO_MEMORY : SF_OK);
}

/* ---- Receiving ---- */

/* Acts on an error that is about the node and not the request, if this is one. */
static void redirect_or_fail(struct sf_router *router, struct sf_exchange *exchange)
{
    struct sf_span text = sf_response_text(&exchange->reply, 0);
    sf_span_word(&text); /* the code; then come the slot and the address */
    bool moved = sf_response_is_error(&exchange->reply, "MOVED");
    bool needs_asking = sf_response_is_error(&exchange->reply, "ASK");
    struct sf_redis_node *to = NULL;
    if ((moved || needs_asking) && ++exchange->hops % HOPS_MAX != 0 && sf_span_word(&text).len > 0)
        to = sf_nodes_at(&router->nodes, exchange->node, sf_span_word(&text));

    if (to != NULL) {
        exchange->state = REDIRECTED;
        exchange->needs_asking = needs_asking;
        exchange->node = to;
        router->is_held = router->nodes.is_cluster = true;
        if (moved)
            sf_nodes_give_slots(&router->nodes, to, exchange->slot, exchange->slot);
    } else if (exchange->node->is_putting_off) {
        sf_error_prefix(&exchange->node->failure, "%s", exchange->node->address);
        note_failure(router, exchange);
    }
}

static bool awaits_confirmation(const struct sf_router *router, const struct sf_redis_node *node)
{
    const struct sf_exchange *exchange;
    EACH_EXCHANGE (exchange, router)
        if (exchange->node == node && exchange->state == UNCONFIRMED)
            return true;
    return false;
}

/* Reads the reply to the WAIT after `last`, and answers the changes that it covers. A failure means
 * that the node is lost, or is the one primary no more. */
static enum sf_status take_confirmation(struct sf_router *router, const struct sf_exchange *last,
                                        struct sf_redis_node *node)
{
    const struct sf_response *reply = &router->nodes.reply;
    enum sf_status status = sf_node_receive(node, &router->nodes.reply);
    if (status != SF_OK || !awaits_confirmation(router, node)) /* they may have been refused */
        return status;
    bool is_forbidden = sf_is_forbidden(reply->status);
    if (reply->status != SF_OK && !is_forbidden)
        return reply->status;
    int64_t confirmed = is_forbidden ? 0 : SF_MAX(reply->items[0].number, 0);
    if (confirmed < node->replicas) {
        sf_nodes_check_split(&router->nodes, node);
        if (node->is_split)
            return SF_IO;
        sf_console_say("warning: %" PRId64 " of the %u replicas of %s confirmed the changes, so a "
                       "failover may lose some%s",
                       confirmed, node->replicas, node->address,
                       is_forbidden ? " (the server refuses WAIT)" : "");
        node->replicas = (unsigned)confirmed;
        node->has_slow_replica = true;
    }
    struct sf_exchange *exchange;
    EACH_EXCHANGE (exchange, router) {
        if (exchange->node == node && exchange->state == UNCONFIRMED) {
            exchange->state = ANSWERED;
            node->has_unconfirmed = confirmed == 0;
            node->failing_since = 0;
        }
        if (exchange == last)
            break;
    }
    return SF_OK;
}

static void note_change(struct sf_exchange *exchange)
{
    struct sf_redis_node *node = exchange->node;
    bool is_first_at_risk = !exchange->is_covered && !node->has_unconfirmed;
    if (is_first_at_risk && node->role == SF_NODE_UNTOLD)
        sf_console_say("warning: %s refuses ROLE, so no replica is waited for", node->address);
    else if (is_first_at_risk && node->had_replicas)
        sf_console_say("warning: %s has no replica online, so a failover may lose the changes",
                       node->address);
    node->has_changes = true;
    node->has_unconfirmed |= !exchange->is_covered;
    if (exchange->is_covered)
        exchange->state = UNCONFIRMED;
}

/* A primary that restarts before a failover has only what it had saved, and so, soon, have its
 * replicas. To go on in silence would hide that. */
static void note_answer(struct sf_router *router, struct sf_exchange *exchange)
{
    struct sf_redis_node *node = exchange->node;
    if (node->may_have_lost && node->has_changes) {
        sf_error_set(&node->failure,
                     "%s seems to have restarted or taken over, and may lack the changes so far; "
                     "make them again",
                     node->address);
        router->lacks_memory |= !sf_response_set_error(&exchange->reply, node->failure.message);
        return;
    }
    if (node->may_have_lost)
        sf_console_say("warning: %s seems to have restarted, and may have lost keywords",
                       node->address);
    node->may_have_lost = false;
    if (!router->nodes.is_cluster && !router->said_stale &&
        (node->role == SF_NODE_REPLICA || node->is_cut_off)) {
        router->said_stale = true;
        sf_console_say("warning: %s is a replica, and its primary is out of reach, so its answers "
                       "may be out of date",
                       node->address);
    }
    if (exchange->effect >= SF_CHANGES)
        note_change(exchange);
}

/* The exchange must be the first that its node has yet to reply to. */
static void collect_reply(struct sf_router *router, struct sf_exchange *exchange)
{
    struct sf_redis_node *node = exchange->node;
    SF_ASSERT(exchange->state == SENT);
    enum sf_status status =
        exchange->needs_asking ? sf_node_receive(node, &exchange->reply) : SF_OK;
    exchange->needs_asking = false;
    if (status != SF_OK || sf_node_receive(node, &exchange->reply) != SF_OK) {
        lose_node(router, node);
        return;
    }

    exchange->state = ANSWERED;
    if (exchange->reply.status != SF_OK)
        redirect_or_fail(router, exchange);
    else
        note_answer(router, exchange);
    if (exchange->state == ANSWERED)
        node->failing_since = 0;
    if (exchange->followed_by == WAIT)
        status = take_confirmation(router, exchange, node);
    else if (exchange->followed_by == ROLE)
        status = sf_nodes_receive_role(&router->nodes, node);
    if (status != SF_OK)
        lose_node(router, node);
}

/* ---- Trying again ---- */

/* With no replica anywhere, no failover will come, so only --wait makes it wait for a lost node. */
static uint64_t patience_with(const struct sf_router *router, const struct sf_redis_node *node)
{
    bool is_lost = node->wire.context == NULL && !node->is_putting_off;
    return router->wait > 0                         ? router->wait
           : router->nodes.has_replicas || !is_lost ? USUAL_SECONDS
                                                    : 0;
}

/* Makes it UNSENT; or ANSWERED, if its slot has the same node still, and that has failed for too
 * long. */
static void retry_or_give_up(struct sf_router *router, struct sf_exchange *exchange,
                             bool *must_pause)
{
    exchange->state = UNSENT;
    const struct sf_redis_node *node = exchange->node;
    uint64_t seconds = (sf_steady_clock() - node->failing_since) / 1000;
    bool has_moved = router->nodes.owners[exchange->slot] != node;
    if (node->failing_since == 0 || exchange->may_reconnect ||
        (has_moved && exchange->hops < HOPS_MAX))
        return;
    if (exchange->effect == SF_READS_NOW || seconds >= patience_with(router, node)) {
        exchange->state = ANSWERED;
        return;
    }
    if (seconds > 0 && !router->said_waiting && !router->lacks_memory)
        sf_console_say("waiting up to %" PRIu64 "s for a primary: %s", patience_with(router, node),
                       sf_response_text(&exchange->reply, 0).ptr);
    router->said_waiting |= seconds > 0;
    *must_pause = true;
}

static enum sf_status recover(struct sf_router *router, struct sf_error *error)
{
    struct sf_exchange *exchange;
    bool any_failed = false, must_pause = false;
    EACH_EXCHANGE (exchange, router)
        if (exchange->state == SENT)
            collect_reply(router, exchange);
    EACH_EXCHANGE (exchange, router)
        any_failed |= exchange->state == FAILED;
    if (any_failed)
        sf_nodes_survey(&router->nodes);

    EACH_EXCHANGE (exchange, router)
        if (exchange->state == REDIRECTED)
            exchange->state = UNSENT;
        else if (exchange->state == FAILED)
            retry_or_give_up(router, exchange, &must_pause);
    router->is_held = false;
    router->has_unsent = true;
    if (must_pause)
        poll(NULL, 0, SF_RETRY_MS);
    sf_nodes_recount_replicas(&router->nodes);
    return any_failed ? sf_console_check(error) : SF_OK;
}

enum sf_status sf_router_receive(struct sf_router *router, struct sf_response *reply,
                                 struct sf_error *error)
{
    struct sf_exchange *first = STAILQ_FIRST(&router->exchanges);
    SF_ASSERT(first != NULL || router->lacks_memory);
    enum sf_status status;
    while ((status = sf_router_flush(router, error)) == SF_OK && first->state != ANSWERED) {
        for (struct sf_exchange *next = first;
             next != NULL && (first->state == SENT || first->state == UNCONFIRMED);
             next = STAILQ_NEXT(next, later))
            if (next->state == SENT)
                collect_reply(router, next);
        if (first->state != ANSWERED && (status = recover(router, error)) != SF_OK)
            return status;
    }
    if (status != SF_OK)
        return status;
    SF_SWAP(struct sf_response, *reply, first->reply);
    drop_first(router);
    return SF_OK;
}
