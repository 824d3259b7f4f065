/* Takes new clients from the listeners, within the process's limit on descriptors. */
#ifndef SF_NET_ACCEPTOR_H
#define SF_NET_ACCEPTOR_H

#include "daemon/net/connection.h"
#include "daemon/net/listener.h"

struct sf_acceptor {
    struct sf_listeners *listeners;
    struct sf_connections *connections;
    size_t polled; /* the listeners whose poll is set up */
    uv_timer_t rest;
    bool starved;
};

/* Also sets the service's max_clients. Stop it even after a failure. */
enum sf_status sf_acceptor_start(struct sf_acceptor *acceptor, struct sf_listeners *listeners,
                                 struct sf_connections *connections, struct sf_error *error);
/* The loop must run to finish it, before the listeners are closed. */
void sf_acceptor_stop(struct sf_acceptor *acceptor);

#endif
