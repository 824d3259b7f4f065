/* The listening sockets: those that systemd passes in, and those that the settings name. */
#ifndef SF_NET_LISTENER_H
#define SF_NET_LISTENER_H

#include "daemon/config/settings.h"

#include <netinet/in.h>
#include <sys/un.h>

#define SF_GROUP_RULE "the daemon's user must be in socket-group (SupplementaryGroups= in a unit)"

struct sf_listener {
    enum sf_protocol protocol;
    int fd;                /* -1 until it is bound */
    bool inherited;        /* from systemd */
    ino_t file;            /* the inode of the socket file that it made, or 0 */
    const char *host_name; /* as the settings give it, if not a number; valid until a reload */
    socklen_t length;
    union {
        sa_family_t family;
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
        struct sockaddr_un path;
    } address;
    uv_poll_t poll; /* for acceptor.c */
};

/* Start with {0}. */
struct sf_listeners {
    struct sf_listener *at;
    size_t count, capacity;
};

/* Resolves every address, and binds none. Beyond loopback it demands --auth-file or --no-auth. */
enum sf_status sf_listeners_plan(struct sf_listeners *listeners, const struct sf_settings *settings,
                                 struct sf_error *error);
/* Binds them, and logs each. Clients queue from then on. */
enum sf_status sf_listeners_open(struct sf_listeners *listeners, const struct sf_settings *settings,
                                 struct sf_error *error);
/* Also removes the socket files that they made. */
void sf_listeners_close(struct sf_listeners *listeners);

/* The first that serves requests, of which a plan has one at least; or NULL. */
const struct sf_listener *sf_listeners_main(const struct sf_listeners *listeners);
/* 0 for a Unix socket. */
unsigned sf_listener_port(const struct sf_listener *listener);
/* Its address, as --listen would take it. */
struct sf_text sf_listener_name(const struct sf_listener *listener);

#endif
