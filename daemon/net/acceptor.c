#include "daemon/net/acceptor.h"

#include "common/base/error.h"
#include "daemon/base/messages.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <stdio.h>

enum { ACCEPTS_PER_TURN = 64, RETRY_MS = 100, KEEPALIVE_IDLE_SECONDS = 300 };

/* Best effort: a connection works without these. */
static void tune_tcp(int fd)
{
    int on = 1;
    int idle = KEEPALIVE_IDLE_SECONDS;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &on, sizeof on);
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &idle, sizeof idle);
}

static struct sf_peer name_peer(int fd, const struct sf_listener *far_end)
{
    struct sf_peer peer = {"unix"};
    struct ucred process;
    if (far_end->address.family != AF_UNIX)
        snprintf(peer.text, sizeof peer.text, "%.63s", sf_listener_name(far_end).text);
    else if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &process, &(socklen_t){sizeof process}) == 0)
        snprintf(peer.text, sizeof peer.text, "unix:pid=%d,uid=%u", process.pid, process.uid);
    return peer;
}

static void on_client(uv_poll_t *poll, int status, int events);

void sf_acceptor_resume(struct sf_acceptor *acceptor)
{
    for (size_t i = 0; i < acceptor->polled; i++) {
        struct sf_listener *listener = &acceptor->listeners->at[i];
        if (acceptor->connections->service->store != NULL ||
            listener->protocol == SF_PROTOCOL_METRICS)
            uv_poll_start(&listener->poll, UV_READABLE, on_client);
    }
}

static void on_retry(uv_timer_t *timer)
{
    sf_acceptor_resume(timer->data);
}

/* After a failed accept the client stays queued, so polling on would spin. */
static void back_off(struct sf_acceptor *acceptor, const char *cause)
{
    if (!acceptor->failing)
        sf_warn("cannot accept connections for now: %s", cause);
    acceptor->failing = true;
    for (size_t i = 0; i < acceptor->polled; i++)
        uv_poll_stop(&acceptor->listeners->at[i].poll);
    uv_timer_start(&acceptor->retry, on_retry, RETRY_MS, 0);
}

static void on_client(uv_poll_t *poll, int status, int events)
{
    (void)status, (void)events;
    struct sf_acceptor *acceptor = poll->data;
    const struct sf_listener *listener = SF_CONTAINER(poll, struct sf_listener, poll);
    for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
        struct sf_listener far_end = {.length = sizeof far_end.address};
        int fd = accept4(listener->fd, &far_end.address.any, &far_end.length,
                         SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd >= 0) {
            if (listener->address.family != AF_UNIX)
                tune_tcp(fd);
            sf_connections_adopt(acceptor->connections, fd, listener->protocol,
                                 name_peer(fd, &far_end));
        } else if (errno == EAGAIN) {
            acceptor->failing = false;
            return;
        } else if (errno != ECONNABORTED && errno != EINTR) {
            back_off(acceptor, strerror(errno));
            return;
        }
    }
}

enum sf_status sf_acceptor_start(struct sf_acceptor *acceptor, struct sf_listeners *listeners,
                                 struct sf_connections *connections, struct sf_error *error)
{
    struct sf_service *service = connections->service;
    *acceptor = (struct sf_acceptor){.listeners = listeners, .connections = connections};
    uv_timer_init(service->loop, &acceptor->retry);
    acceptor->retry.data = acceptor;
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
    sf_acceptor_resume(acceptor);
    return SF_OK;
}

void sf_acceptor_stop(struct sf_acceptor *acceptor)
{
    for (size_t i = 0; i < acceptor->polled; i++)
        uv_close((uv_handle_t *)&acceptor->listeners->at[i].poll, NULL);
    uv_close((uv_handle_t *)&acceptor->retry, NULL);
}
