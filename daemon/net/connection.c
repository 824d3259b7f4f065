/* A connection's state is why its session last stopped (`pause`), and whether it lingers:
 *
 *   reading    SF_NEEDS_INPUT. It polls for input, unless too many replies are unsent. Half a
 *              request has until request-timeout to become whole.
 *   ready      SF_YIELDED. It has work left, and is in the `ready` queue, unless too many replies
 *              are unsent.
 *   waiting    SF_WAITING. Its session's `wake` will put it in the `ready` queue; or it is in the
 *              `waiting` queue, all of which goes there when the store resumes.
 *   finished   SF_FINISHED. Its session is closed. It sends what is left, and discards input.
 *   lingering  It has sent all and shut its side, and discards input for a while: closing over
 *              unread bytes would reset it, and could destroy the last reply.
 *
 * The normal path stays in `reading`: in its turn a connection reads once, runs what has come, and
 * writes once. What the socket will not take goes to its backlog. It reads no more until every
 * whole request has been answered and its client has taken most of the replies, so the kernel's
 * buffers push back on a client that sends too fast.
 *
 * Every turn ends in schedule_next, which sets what the connection waits for. A broken socket or a
 * lack of memory closes it from any state. */
#include "daemon/net/connection.h"

#include "common/base/alloc.h"
#include "daemon/session/session.h"

#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    /* Unsent bytes at which reading stops. The limit is long while memory is plentiful, since some
     * clients send a whole pipeline before they read. */
    LONG_BACKLOG = 8 << 20,
    SHORT_BACKLOG = 64 << 10,
    CARRIED_INPUT_MAX = 8 << 10,  /* see read_and_run */
    LONG_INPUT = 8 << 10,         /* so many bytes go behind those who are ready */
    COSTLY_INPUT = 256,           /* fewer bytes are quick to answer under any match */
    CROWDED_TURN_NS = 300 * 1000, /* from then on in a turn, costly input waits for the next */
    READY_TURN_NS = 100 * 1000,   /* the ready queue's share of a turn */
    KEPT_REPLY_ROOM = 1 << 20,
    LINGER_MS = 2000,
    DEADLINES_EVERY_MS = 250,
    SPARE_SCRAPERS = 4 /* metrics clients let in past --max-clients, to report the overload */
};

struct sf_connection {
    struct sf_session session;
    struct sf_connections *owner;
    int fd;
    int events;          /* what the poll is set for */
    enum sf_pause pause; /* why the session last stopped running */
    bool ended;          /* the client has shut its side */
    bool lingering;      /* we have shut ours */
    uint64_t deadline;   /* by the loop's clock, or 0 */

    struct sf_buffer input;   /* not yet answered */
    struct sf_buffer backlog; /* replies, of which `sent` bytes have gone */
    size_t sent;
    size_t charged; /* what it adds to the service's buffer_bytes */

    struct sf_connection_queue *queue; /* ready, waiting, or NULL */
    TAILQ_ENTRY(sf_connection) in_queue, in_all;
    uv_poll_t poll;
};

static void on_socket(uv_poll_t *poll, int status, int events);
static void on_next_turn(uv_idle_t *idle);
static void on_deadlines(uv_timer_t *timer);

static void move_to_queue(struct sf_connection *connection, struct sf_connection_queue *queue)
{
    struct sf_connections *owner = connection->owner;
    if (connection->queue == queue)
        return;
    if (connection->queue != NULL)
        TAILQ_REMOVE(connection->queue, connection, in_queue);
    connection->queue = queue;
    if (queue != NULL)
        TAILQ_INSERT_TAIL(queue, connection, in_queue);
    if (queue == &owner->ready)
        uv_idle_start(&owner->next_turn, on_next_turn);
}

static void wake(struct sf_session *session)
{
    struct sf_connection *connection = SF_CONTAINER(session, struct sf_connection, session);
    move_to_queue(connection, &connection->owner->ready);
}

static void charge(struct sf_connection *connection, size_t bytes)
{
    uint64_t *total = &connection->owner->service->counts.buffer_bytes;
    SF_ASSERT(*total >= connection->charged);
    *total = *total - connection->charged + bytes;
    connection->charged = bytes;
}

static void free_connection(uv_handle_t *poll)
{
    free(poll->data);
}

/* Its memory stays until the end of the loop's turn. */
static void close_connection(struct sf_connection *connection)
{
    sf_session_close(&connection->session);
    sf_buffer_free(&connection->input);
    sf_buffer_free(&connection->backlog);
    charge(connection, 0);
    move_to_queue(connection, NULL);
    TAILQ_REMOVE(&connection->owner->all, connection, in_all);
    connection->owner->service->counts.clients--;
    uv_close((uv_handle_t *)&connection->poll, free_connection);
    close(connection->fd);
}

/* ---- Writing ---- */

/* Takes off *bytes what the socket will have now. False if it is broken. */
static bool send_some(int fd, struct sf_span *bytes)
{
    ssize_t sent = bytes->len > 0 ? send(fd, bytes->ptr, bytes->len, MSG_NOSIGNAL) : 0;
    if (sent < 0)
        return errno == EAGAIN || errno == EINTR;
    sf_span_take(bytes, (size_t)sent);
    return true;
}

static bool send_backlog(struct sf_connection *connection)
{
    struct sf_buffer *backlog = &connection->backlog;
    struct sf_span unsent = sf_buffer_span(backlog);
    sf_span_take(&unsent, connection->sent);
    bool ok = send_some(connection->fd, &unsent);
    connection->sent = backlog->len - unsent.len;
    if (connection->sent >= unsent.len) {
        sf_buffer_drop(backlog, connection->sent);
        connection->sent = 0;
    }
    if (unsent.len == 0)
        sf_buffer_free(backlog);
    return ok;
}

/* Sends the shared replies, or keeps what must wait, and leaves them empty for the next. */
static bool send_replies(struct sf_connection *connection)
{
    struct sf_buffer *replies = &connection->owner->replies;
    struct sf_span unsent = sf_buffer_span(replies);
    bool ok =
        !replies->failed && (connection->backlog.len > 0 || send_some(connection->fd, &unsent));
    if (ok)
        sf_buffer_add(&connection->backlog, unsent.ptr, unsent.len);
    replies->len = 0;
    if (replies->failed || replies->cap > KEPT_REPLY_ROOM)
        sf_buffer_free(replies);
    return ok && !connection->backlog.failed;
}

/* ---- Deciding what a connection waits for ---- */

static bool is_backed_up(const struct sf_connection *connection)
{
    const struct sf_service *service = connection->owner->service;
    size_t unsent = connection->backlog.len - connection->sent;
    /* A backlog's buffer may be four times what is unsent, so the margin is wide. */
    bool plentiful = service->counts.buffer_bytes < service->settings->max_buffers / 4;
    return unsent > (plentiful ? LONG_BACKLOG : SHORT_BACKLOG);
}

static bool wants_input(const struct sf_connection *connection)
{
    return !connection->ended &&
           (connection->pause == SF_FINISHED ||
            (connection->pause == SF_NEEDS_INPUT && !is_backed_up(connection)));
}

static void set_deadline(struct sf_connection *connection, uint64_t milliseconds)
{
    uv_timer_t *timer = &connection->owner->deadlines;
    connection->deadline = uv_now(timer->loop) + milliseconds;
    if (!uv_is_active((uv_handle_t *)timer))
        uv_timer_start(timer, on_deadlines, DEADLINES_EVERY_MS, DEADLINES_EVERY_MS);
}

static bool poll_for(struct sf_connection *connection, int events)
{
    if (events == connection->events)
        return true;
    connection->events = events;
    if (events == 0)
        return uv_poll_stop(&connection->poll) == 0;
    return uv_poll_start(&connection->poll, events, on_socket) == 0;
}

/* These hold between a connection's turns. */
static void assert_invariants(const struct sf_connection *connection)
{
    bool finished = connection->pause == SF_FINISHED;
    SF_ASSERT(connection->sent == 0 || connection->sent < connection->backlog.len);
    SF_ASSERT(!finished || (connection->input.len == 0 && connection->queue == NULL));
    SF_ASSERT(!connection->lingering || (finished && connection->backlog.len == 0));
    SF_ASSERT(connection->queue != &connection->owner->waiting || connection->pause == SF_WAITING);
    SF_ASSERT(connection->deadline == 0 || connection->lingering ||
              connection->pause == SF_NEEDS_INPUT);
}

static void linger(struct sf_connection *connection)
{
    if (connection->lingering)
        return;
    connection->lingering = true;
    shutdown(connection->fd, SHUT_WR);
    set_deadline(connection, LINGER_MS);
}

/* A scraper connects only to send a request, so its time runs before the first byte too. */
static bool is_mid_request(const struct sf_connection *connection)
{
    return connection->pause == SF_NEEDS_INPUT &&
           (connection->input.len > 0 || connection->session.protocol == SF_PROTOCOL_METRICS);
}

/* Sets the connection's deadline, queue and poll for what it needs next. False if it is over. */
static bool schedule_next(struct sf_connection *connection)
{
    struct sf_connections *owner = connection->owner;
    bool reads = wants_input(connection);
    if (connection->pause == SF_FINISHED && connection->backlog.len == 0) {
        if (connection->ended)
            return false;
        linger(connection);
    } else if (!reads || !is_mid_request(connection)) {
        connection->deadline = 0;
    } else if (connection->deadline == 0) {
        set_deadline(connection, owner->service->settings->request_timeout * 1000);
    }

    /* Other writers wait for a sliced change, so no slow or departing client may stall it. */
    bool midway = sf_session_blocks_writers(&connection->session);
    if (connection->pause == SF_YIELDED && (midway || !is_backed_up(connection)))
        move_to_queue(connection, &owner->ready);
    else if (connection->pause == SF_WAITING && connection->queue == NULL &&
             !connection->session.held.waiting)
        move_to_queue(connection, &owner->waiting);

    charge(connection, connection->input.cap + connection->backlog.cap +
                           sf_session_bytes(&connection->session));
    assert_invariants(connection);
    if (midway)
        return poll_for(connection, 0);
    /* Most pauses end before more input comes, so the poll stays set until some does. */
    int readable = reads ? UV_READABLE : connection->events & UV_READABLE;
    return poll_for(connection, readable | (connection->backlog.len > 0 ? UV_WRITABLE : 0));
}

static void finish_session(struct sf_connection *connection)
{
    sf_session_close(&connection->session);
    sf_buffer_free(&connection->input);
    connection->pause = SF_FINISHED;
    move_to_queue(connection, NULL);
}

/* Ends a connection with an error, which follows the replies that it is owed. */
static void dismiss(struct sf_connection *connection, enum sf_status status, const char *message)
{
    struct sf_session *session = &connection->session;
    enum sf_style style = sf_session_style(session, sf_buffer_span(&connection->input));
    if (connection->input.len == 0 && session->transaction.state != SF_MULTI_NONE)
        style = session->resp;
    sf_reply_error(&(struct sf_reply){&connection->owner->replies, style}, status, message);
    finish_session(connection);
    if (!send_replies(connection) || !schedule_next(connection))
        close_connection(connection);
}

/* Closes the connections that hold the most, until all together are within the cap. */
static void enforce_buffer_cap(struct sf_connections *connections)
{
    struct sf_service *service = connections->service;
    while (SF_UNLIKELY(service->counts.buffer_bytes > service->settings->max_buffers)) {
        struct sf_connection *largest = TAILQ_FIRST(&connections->all);
        for (struct sf_connection *other = largest; other != NULL;
             other = TAILQ_NEXT(other, in_all))
            if (other->charged > largest->charged)
                largest = other;
        if (largest == NULL)
            return;
        service->counts.evicted++;
        /* With replies still owed, the error could be taken for that of a request that did run. */
        if (largest->pause == SF_NEEDS_INPUT && largest->backlog.len == 0)
            dismiss(
                largest, SF_NO_MEMORY,
                "the connections' buffers have reached max-buffers, and this one held the most");
        else
            close_connection(largest);
    }
}

static void end_turn(struct sf_connection *connection, bool ok)
{
    struct sf_connections *owner = connection->owner;
    if (!ok || !schedule_next(connection))
        close_connection(connection);
    enforce_buffer_cap(owner);
}

/* ---- Reading and running ---- */

/* Keeps `rest` as the connection's input, in no more memory than it needs. */
static void keep_input(struct sf_connection *connection, struct sf_span rest)
{
    if (rest.len == connection->input.len)
        return;
    struct sf_buffer kept = {0};
    sf_buffer_add(&kept, rest.ptr, rest.len);
    sf_buffer_free(&connection->input);
    connection->input = kept;
}

/* Runs the session on its input and what has just come. False if the connection is broken. */
static bool run_session(struct sf_connection *connection, struct sf_span fresh)
{
    struct sf_span in = fresh;
    if (connection->input.len > 0) {
        sf_buffer_add(&connection->input, fresh.ptr, fresh.len);
        if (connection->input.failed)
            return false;
        in = sf_buffer_span(&connection->input);
    }
    size_t offered = in.len;
    SF_ASSERT(connection->owner->replies.len == 0); /* or another client would get them */
    connection->pause =
        sf_session_run(&connection->session, &in, connection->ended, &connection->owner->replies);
    if (in.len < offered)
        connection->deadline = 0;

    if (connection->pause == SF_FINISHED)
        finish_session(connection);
    else
        keep_input(connection, in);
    return send_replies(connection) && !connection->input.failed;
}

/* Fairness: a large input joins the ready queue rather than run at once, so that a short request
 * waits for one busy connection's turn, and not for one of each. */
static bool must_queue(const struct sf_connection *connection, size_t got)
{
    const struct sf_connections *owner = connection->owner;
    if (got >= LONG_INPUT && connection->input.len == 0 && !TAILQ_EMPTY(&owner->ready))
        return true;
    return connection->input.len + got >= COSTLY_INPUT &&
           uv_hrtime() - owner->service->turns.began > CROWDED_TURN_NS;
}

static bool read_and_run(struct sf_connection *connection)
{
    if (!wants_input(connection))
        return poll_for(connection, connection->events & ~UV_READABLE);
    /* A short partial request is copied in front of the new bytes: cheaper than the reverse. */
    char *room = connection->owner->input;
    size_t carried = connection->input.len <= CARRIED_INPUT_MAX ? connection->input.len : 0;
    ssize_t got = recv(connection->fd, room + carried, SF_READ_BYTES - carried, 0);
    if (got < 0)
        return errno == EAGAIN || errno == EINTR;
    connection->ended = got == 0;
    if (carried > 0) {
        memcpy(room, connection->input.data, carried);
        sf_buffer_free(&connection->input);
    }
    struct sf_span fresh = {room, carried + (size_t)got};
    if (connection->pause == SF_FINISHED)
        return true;
    if (!must_queue(connection, fresh.len))
        return run_session(connection, fresh);
    sf_buffer_add(&connection->input, fresh.ptr, fresh.len);
    connection->pause = SF_YIELDED;
    return !connection->input.failed;
}

static void on_socket(uv_poll_t *poll, int status, int events)
{
    struct sf_connection *connection = poll->data;
    sf_turns_enter(&connection->owner->service->turns);
    bool ok = status == 0;
    if (ok && (events & UV_WRITABLE))
        ok = send_backlog(connection);
    if (ok && (events & UV_READABLE))
        ok = read_and_run(connection);
    end_turn(connection, ok);
}

/* Gives turns to those that are ready, in rotation, and soon goes back to the sockets. */
static void on_next_turn(uv_idle_t *idle)
{
    struct sf_connections *connections = idle->data;
    uint64_t end = uv_hrtime() + READY_TURN_NS;
    while (!TAILQ_EMPTY(&connections->ready)) {
        struct sf_connection *connection = TAILQ_FIRST(&connections->ready);
        move_to_queue(connection, NULL);
        end_turn(connection, run_session(connection, sf_span_of("")));
        if (uv_hrtime() >= end)
            break;
    }
    if (TAILQ_EMPTY(&connections->ready))
        uv_idle_stop(idle);
}

static void on_deadlines(uv_timer_t *timer)
{
    struct sf_connections *connections = timer->data;
    bool pending = false;
    struct sf_connection *next = TAILQ_FIRST(&connections->all);
    for (struct sf_connection *connection = next; connection != NULL; connection = next) {
        next = TAILQ_NEXT(connection, in_all);
        pending |= connection->deadline != 0;
        if (connection->deadline == 0 || connection->deadline > uv_now(timer->loop))
            continue;
        if (connection->lingering) {
            close_connection(connection);
            continue;
        }
        connections->service->counts.timed_out++;
        dismiss(connection, SF_INVALID,
                "timed out: the request stayed half sent for longer than request-timeout");
    }
    if (!pending)
        uv_timer_stop(timer);
}

/* ---- Coming and going ---- */

static void turn_away(struct sf_connections *connections, int fd, enum sf_protocol protocol,
                      enum sf_status status, const char *message)
{
    /* If the client has spoken yet, its first byte tells the dialect. */
    ssize_t got = recv(fd, connections->input, SF_READ_BYTES, 0);
    struct sf_span in = {connections->input, got > 0 ? (size_t)got : 0};
    struct sf_session unopened = {.protocol = protocol, .resp = SF_STYLE_RESP2};
    struct sf_buffer text = {0};
    sf_reply_error(&(struct sf_reply){&text, sf_session_style(&unopened, in)}, status, message);
    struct sf_span unsent = sf_buffer_span(&text);
    if (!text.failed)
        send_some(fd, &unsent);
    sf_buffer_free(&text);
    close(fd);
    connections->service->counts.refused++;
}

void sf_connections_adopt(struct sf_connections *connections, int fd, enum sf_protocol protocol,
                          struct sf_peer peer)
{
    struct sf_service *service = connections->service;
    struct sf_service_counts *counts = &service->counts;
    if (counts->clients >=
        counts->max_clients + (protocol == SF_PROTOCOL_METRICS ? SPARE_SCRAPERS : 0)) {
        turn_away(connections, fd, protocol, SF_BUSY, "too many clients: max-clients is reached");
        return;
    }
    struct sf_connection *connection = sf_calloc(1, sizeof *connection);
    if (connection == NULL || uv_poll_init_socket(service->loop, &connection->poll, fd) != 0) {
        free(connection);
        turn_away(connections, fd, protocol, SF_NO_MEMORY, sf_status_text(SF_NO_MEMORY));
        return;
    }
    connection->poll.data = connection;
    connection->owner = connections;
    connection->fd = fd;
    connection->pause = SF_NEEDS_INPUT;
    sf_session_open(&connection->session, service, protocol, peer, wake);
    TAILQ_INSERT_TAIL(&connections->all, connection, in_all);
    counts->clients++;
    end_turn(connection, true);
}

void sf_connections_wake(struct sf_connections *connections)
{
    while (!TAILQ_EMPTY(&connections->waiting))
        move_to_queue(TAILQ_FIRST(&connections->waiting), &connections->ready);
}

void sf_connections_init(struct sf_connections *connections, struct sf_service *service)
{
    connections->service = service;
    connections->replies = (struct sf_buffer){0};
    TAILQ_INIT(&connections->all);
    TAILQ_INIT(&connections->ready);
    TAILQ_INIT(&connections->waiting);
    uv_idle_init(service->loop, &connections->next_turn);
    uv_timer_init(service->loop, &connections->deadlines);
    connections->next_turn.data = connections->deadlines.data = connections;
}

void sf_connections_close(struct sf_connections *connections)
{
    while (!TAILQ_EMPTY(&connections->all)) {
        struct sf_connection *connection = TAILQ_FIRST(&connections->all);
        struct sf_span in = sf_buffer_span(&connection->input);
        sf_held_release(&connection->session, &in, &connections->replies);
        if (send_replies(connection))
            send_backlog(connection);
        close_connection(connection);
    }
    SF_ASSERT(connections->service->counts.clients == 0);
    SF_ASSERT(connections->service->counts.buffer_bytes == 0);
    sf_buffer_free(&connections->replies);
    uv_close((uv_handle_t *)&connections->next_turn, NULL);
    uv_close((uv_handle_t *)&connections->deadlines, NULL);
}
