/* The clients' sockets: moves bytes between each and its session, fairly and within the limits. */
#ifndef SF_NET_CONNECTION_H
#define SF_NET_CONNECTION_H

#include "daemon/service/service.h"

#include <sys/queue.h>

enum { SF_READ_BYTES = 64 << 10 };

TAILQ_HEAD(sf_connection_queue, sf_connection);

struct sf_connections {
    struct sf_service *service;
    struct sf_connection_queue all;
    struct sf_connection_queue ready;   /* have work left for the next turn */
    struct sf_connection_queue waiting; /* for the store */
    uv_idle_t next_turn;                /* runs while any is ready */
    uv_timer_t deadlines;               /* runs while any connection has one */

    /* Shared buffers: a connection uses them during its turn, and copies out only what is left. */
    struct sf_buffer replies;
    char input[SF_READ_BYTES];
};

void sf_connections_init(struct sf_connections *connections, struct sf_service *service);
/* Closes all, after a last try at sending their replies. The loop must then run to free them. */
void sf_connections_close(struct sf_connections *connections);

/* Takes over a non-blocking socket, and serves it or turns it away. */
void sf_connections_adopt(struct sf_connections *connections, int fd, enum sf_protocol protocol,
                          struct sf_peer peer);
/* Lets all that wait for the store try again. */
void sf_connections_wake(struct sf_connections *connections);

#endif
