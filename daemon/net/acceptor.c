#include "daemon/net/acceptor.h"

#include "common/base/error.h"
#include "daemon/base/messages.h"

#include <errno.h>
#include <netinet/tcp.h>

enum { ACCEPTS_PER_TURN = 64, REST_MS = 100, KEEPALIVE_IDLE_SECONDS = 300 };

/* Best effort: a connection works without these. */
static void tune_tcp(int fd)
{
    int on = 1;
    int idle = KEEPALIVE_IDLE_SECONDS;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &on, sizeof on);
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &idle, sizeof idle);
}

static void on_client(uv_poll_t *poll, int status, int events);

static void on_rested(uv_timer_t *timer)
{
    struct sf_acceptor *acceptor = timer->data;
    for (size_t i = 0; i < acceptor->polled; i++)
        uv_poll_start(&acceptor->listeners->at[i].poll, UV_READABLE, on_client);
}

/* Backs off after a failed accept: the client stays queued, so polling on would spin. */
static void rest(struct sf_acceptor *acceptor, const char *cause)
{
    if (!acceptor->starved)
        sf_warn("cannot accept connections for now: %s", cause);
    acceptor->starved = true;
    for (size_t i = 0; i < acceptor->polled; i++)
        uv_poll_stop(&acceptor->listeners->at[i].poll);
    uv_timer_start(&acceptor->rest, on_rested, REST_MS, 0);
}

static void on_client(uv_poll_t *poll, int status, int events)
{
    (void)status, (void)events;
    struct sf_acceptor *acceptor = poll->data;
    const struct sf_listener *listener = SF_CONTAINER(poll, struct sf_listener, poll);
    for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
        int fd = accept4(listener->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd >= 0) {
            if (listener->address.any.sa_family != AF_UNIX)
                tune_tcp(fd);
            sf_connections_adopt(acceptor->connections, fd, listener->protocol,
                                 sf_listener_is_local(listener));
        } else if (errno == EAGAIN) {
            acceptor->starved = false;
            return;
        } else if (errno != ECONNABORTED && errno != EINTR) {
            rest(acceptor, strerror(errno));
            return;
        }
    }
}

enum sf_status sf_acceptor_start(struct sf_acceptor *acceptor, struct sf_listeners *listeners,
                                 struct sf_connections *connections, struct sf_error *error)
{
    struct sf_service *service = connections->service;
    *acceptor = (struct sf_acceptor){.listeners = listeners, .connections = connections};
    uv_timer_init(service->loop, &acceptor->rest);
    acceptor->rest.data = acceptor;
    service->listeners = listeners->count;
    service->counts.max_clients = sf_settings_fit_clients(service->settings, service->listeners);

    for (; acceptor->polled < listeners->count; acceptor->polled++) {
        struct sf_listener *listener = &listeners->at[acceptor->polled];
        int failure = uv_poll_init_socket(service->loop, &listener->poll, listener->fd);
        if (failure != 0)
            return SF_FAIL(error, SF_IO, "cannot watch %s: %s", sf_listener_name(listener).text,
                           uv_strerror(failure));
        listener->poll.data = acceptor;
        if (service->port == 0 && listener->protocol == SF_PROTOCOL_REQUESTS)
            service->port = sf_listener_port(listener);
    }
    on_rested(&acceptor->rest);
    return SF_OK;
}

void sf_acceptor_stop(struct sf_acceptor *acceptor)
{
    for (size_t i = 0; i < acceptor->polled; i++)
        uv_close((uv_handle_t *)&acceptor->listeners->at[i].poll, NULL);
    uv_close((uv_handle_t *)&acceptor->rest, NULL);
}
