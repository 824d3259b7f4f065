/* Takes new clients from the listeners, within the process's limit on descriptors. */
#ifndef SF_NET_ACCEPTOR_H
#define SF_NET_ACCEPTOR_H

#include "daemon/net/connection.h"
#include "daemon/net/listener.h"

struct sf_acceptor {
    struct sf_listeners *listeners;
    struct sf_connections *connections;
    size_t polled;    /* how many listeners have their poll set up */
    uv_timer_t retry; /* ends the pause after a failed accept */
    bool failing;     /* accepts fail, and that has been logged */
};

/* Also sets the service's `listeners`, `port` and `max_clients`. Stop it even after a failure. */
enum sf_status sf_acceptor_start(struct sf_acceptor *acceptor, struct sf_listeners *listeners,
                                 struct sf_connections *connections, struct sf_error *error);
/* Until the service has its store, only --metrics takes clients. Call this once it has. */
void sf_acceptor_resume(struct sf_acceptor *acceptor);
/* The loop must run once more to close the polls, before the listeners are closed. */
void sf_acceptor_stop(struct sf_acceptor *acceptor);

#endif
