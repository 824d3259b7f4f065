#include "daemon/net/listener.h"

#include "common/base/alloc.h"
#include "common/base/error.h"
#include "daemon/base/messages.h"

#include <arpa/inet.h>
#include <errno.h>
#include <netdb.h>
#include <sys/stat.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

enum { LOOPBACK_NETWORK = 127 };

unsigned sf_listener_port(const struct sf_listener *listener)
{
    if (listener->address.family == AF_UNIX)
        return 0;
    return ntohs(listener->address.family == AF_INET ? listener->address.v4.sin_port
                                                     : listener->address.v6.sin6_port);
}

/* Can only this machine reach it? */
static bool is_local(const struct sf_listener *listener)
{
    const struct in6_addr *v6 = &listener->address.v6.sin6_addr;
    if (listener->address.family == AF_INET)
        return ntohl(listener->address.v4.sin_addr.s_addr) >> 24 == LOOPBACK_NETWORK;
    if (listener->address.family == AF_INET6)
        return IN6_IS_ADDR_LOOPBACK(v6) ||
               (IN6_IS_ADDR_V4MAPPED(v6) && v6->s6_addr[12] == LOOPBACK_NETWORK);
    return listener->address.family == AF_UNIX;
}

struct sf_text sf_listener_name(const struct sf_listener *listener)
{
    const char *path = listener->address.path.sun_path;
    if (listener->address.family == AF_UNIX)
        return path[0] == '\0' ? sf_sprintf("unix:@%.107s", path + 1)
                               : sf_sprintf("unix:%.107s", path);
    char host[INET6_ADDRSTRLEN + 16] = "?";
    getnameinfo(&listener->address.any, listener->length, host, sizeof host, NULL, 0,
                NI_NUMERICHOST);
    return sf_sprintf(listener->address.family == AF_INET6 ? "[%s]:%u" : "%s:%u", host,
                      sf_listener_port(listener));
}

/* ---- Planning ---- */

static bool is_same_address(const struct sf_listener *a, const struct sf_listener *b)
{
    return (a->address.family == AF_UNIX || sf_listener_port(a) != 0) &&
           strcmp(sf_listener_name(a).text, sf_listener_name(b).text) == 0;
}

static enum sf_status add_listener(struct sf_listeners *listeners,
                                   const struct sf_listener *listener, struct sf_error *error)
{
    for (size_t i = 0; i < listeners->count; i++) {
        struct sf_listener *other = &listeners->at[i];
        if (!is_same_address(listener, other))
            continue;
        /* The settings may say what a socket from systemd is for. */
        if (other->protocol != listener->protocol && !other->inherited)
            return SF_FAIL(error, SF_INVALID, "%s cannot serve both %s and %s",
                           sf_listener_name(listener).text, sf_protocol_names[other->protocol],
                           sf_protocol_names[listener->protocol]);
        other->protocol = listener->protocol;
        return SF_OK;
    }
    struct sf_listener *at =
        sf_grow(listeners->at, &listeners->capacity, listeners->count + 1, sizeof *at);
    if (at == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    listeners->at = at;
    at[listeners->count++] = *listener;
    return SF_OK;
}

static enum sf_status inherit(struct sf_listeners *listeners, int fd, const char *name,
                              struct sf_error *error)
{
    int protocol = sf_parse_choice(sf_span_of(name), sf_protocol_names);
    struct sf_listener listener = {.protocol = (enum sf_protocol)SF_MAX(protocol, 0),
                                   .fd = fd,
                                   .inherited = true,
                                   .length = sizeof listener.address};
    if (sd_is_socket(fd, AF_UNSPEC, SOCK_STREAM, 1) <= 0 ||
        getsockname(fd, &listener.address.any, &listener.length) != 0)
        return SF_FAIL(error, SF_INVALID,
                       "descriptor %d from systemd is not a listening stream socket: the socket "
                       "unit needs ListenStream= and Accept=no",
                       fd);
    return add_listener(listeners, &listener, error);
}

static enum sf_status plan_inherited(struct sf_listeners *listeners, struct sf_error *error)
{
    char **names = NULL;
    int count = sd_listen_fds_with_names(1, &names);
    if (count < 0)
        return SF_FAIL(error, SF_INVALID, "cannot take systemd's sockets: %s", strerror(-count));
    enum sf_status status = SF_OK;
    for (int i = 0; i < count; i++) {
        if (status == SF_OK)
            status = inherit(listeners, SD_LISTEN_FDS_START + i, names[i], error);
        free(names[i]);
    }
    free(names);
    return status;
}

/* Is the address one that this machine could never bind, as ::1 is without IPv6? */
static bool is_unusable(const struct addrinfo *found)
{
    int fd = socket(found->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return errno == EAFNOSUPPORT;
    int on = 1;
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    bool unusable = bind(fd, found->ai_addr, found->ai_addrlen) != 0 && errno == EADDRNOTAVAIL;
    close(fd);
    return unusable;
}

/* A host name gets a listener for each of its addresses. */
static enum sf_status plan_address(struct sf_listeners *listeners, enum sf_protocol protocol,
                                   const struct sf_address *address, struct sf_error *error)
{
    struct sf_listener listener = {.protocol = protocol, .fd = -1};
    if (address->is_unix) {
        listener.address.path.sun_family = AF_UNIX;
        memcpy(listener.address.path.sun_path, address->name, strlen(address->name));
        listener.length = sizeof listener.address.path;
        return add_listener(listeners, &listener, error);
    }

    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *all = NULL;
    int failure = getaddrinfo(address->name, sf_sprintf("%u", address->port).text, &hints, &all);
    if (failure != 0)
        return SF_FAIL(error, SF_IO, "cannot resolve %s: %s",
                       sf_quote(sf_span_of(address->name)).text, gai_strerror(failure));
    enum sf_status status = SF_OK;
    size_t before = listeners->count;
    struct in_addr number;
    if (strchr(address->name, ':') == NULL && inet_aton(address->name, &number) == 0)
        listener.host_name = address->name;
    for (const struct addrinfo *found = all; found != NULL && status == SF_OK;
         found = found->ai_next) {
        bool has_others = found->ai_next != NULL || listeners->count > before;
        if (has_others && is_unusable(found))
            continue;
        memcpy(&listener.address, found->ai_addr, found->ai_addrlen);
        listener.length = found->ai_addrlen;
        status = add_listener(listeners, &listener, error);
    }
    freeaddrinfo(all);
    return status;
}

const struct sf_listener *sf_listeners_main(const struct sf_listeners *listeners)
{
    for (size_t i = 0; i < listeners->count; i++)
        if (listeners->at[i].protocol == SF_PROTOCOL_REQUESTS)
            return &listeners->at[i];
    return NULL;
}

static enum sf_status check_exposure(const struct sf_listener *listener,
                                     const struct sf_settings *settings, struct sf_error *error)
{
    if (is_local(listener) || settings->no_auth || settings->auth_file != NULL)
        return SF_OK;
    return SF_FAIL(error, SF_INVALID,
                   "%s reaches beyond loopback: give --auth-file, or --no-auth to let anyone in",
                   sf_listener_name(listener).text);
}

/* Postfix would defer all mail, so the cause should be in the log before the first does. */
static void warn_if_useless(const struct sf_listener *listener, const struct sf_settings *settings)
{
    bool answers = listener->protocol != SF_PROTOCOL_SOCKETMAP || settings->auth_file == NULL;
    for (size_t i = 0; i < settings->store.declarations->count; i++)
        answers |= settings->store.declarations->at[i].public;
    if (!answers)
        sf_warn("with an auth-file, the socketmap on %s answers only for filters with public=yes, "
                "and none has that",
                sf_listener_name(listener).text);
}

static enum sf_status plan_given(struct sf_listeners *listeners, const struct sf_settings *settings,
                                 struct sf_error *error)
{
    for (enum sf_protocol protocol = 0; protocol < SF_PROTOCOLS; protocol++) {
        const struct sf_addresses *addresses = &settings->listen[protocol];
        for (size_t i = 0; i < addresses->count; i++) {
            enum sf_status status = plan_address(listeners, protocol, &addresses->at[i], error);
            if (status != SF_OK)
                return status;
        }
    }
    if (sf_listeners_main(listeners) != NULL)
        return SF_OK;
    struct sf_address usual;
    sf_address_parse(&usual, sf_span_of(SF_DEFAULT_ADDRESS), NULL);
    return plan_address(listeners, SF_PROTOCOL_REQUESTS, &usual, error);
}

enum sf_status sf_listeners_plan(struct sf_listeners *listeners, const struct sf_settings *settings,
                                 struct sf_error *error)
{
    enum sf_status status = plan_inherited(listeners, error);
    if (status == SF_OK)
        status = plan_given(listeners, settings, error);
    for (size_t i = 0; i < listeners->count && status == SF_OK; i++) {
        status = check_exposure(&listeners->at[i], settings, error);
        warn_if_useless(&listeners->at[i], settings);
    }
    return status;
}

/* ---- Binding ---- */

static enum sf_status remove_if_stale(const struct sf_listener *listener, struct sf_error *error)
{
    const char *path = listener->address.path.sun_path;
    struct stat file;
    if (lstat(path, &file) != 0)
        return SF_OK;
    if (!S_ISSOCK(file.st_mode))
        return SF_FAIL(error, SF_IO, "a file that is not a socket is in the way");

    int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (probe < 0)
        return SF_FAIL(error, SF_IO, "%s", strerror(errno));
    int outcome = connect(probe, &listener->address.any, listener->length) == 0 ? 0 : errno;
    close(probe);
    if (outcome == 0 || outcome == EAGAIN)
        return SF_FAIL(error, SF_IO, "the socket is in use by a running process");
    if (outcome != ECONNREFUSED)
        return SF_FAIL(error, SF_IO, "cannot tell if the socket is in use: %s", strerror(outcome));
    return unlink(path) == 0 ? SF_OK : SF_FAIL_ERRNO(error, "cannot remove the stale socket");
}

/* This and bind_port set errno on failure. */
static bool bind_path(struct sf_listener *listener, mode_t mode)
{
    mode_t usual = umask(~mode & 0777);
    int result = bind(listener->fd, &listener->address.any, listener->length);
    umask(usual);
    struct stat file;
    if (result != 0 || lstat(listener->address.path.sun_path, &file) != 0)
        return false;
    listener->file = file.st_ino;
    return true;
}

static bool bind_port(struct sf_listener *listener)
{
    /* [::] leaves IPv4 alone, so that 0.0.0.0 can have the same port. */
    int on = 1;
    bool v6_only = listener->address.family == AF_INET6 &&
                   !IN6_IS_ADDR_V4MAPPED(&listener->address.v6.sin6_addr);
    return setsockopt(listener->fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
           (!v6_only || setsockopt(listener->fd, IPPROTO_IPV6, IPV6_V6ONLY, &on, sizeof on) == 0) &&
           bind(listener->fd, &listener->address.any, listener->length) == 0 &&
           getsockname(listener->fd, &listener->address.any, &listener->length) == 0;
}

static enum sf_status open_one(struct sf_listener *listener, const struct sf_settings *settings,
                               struct sf_error *error)
{
    bool is_unix = listener->address.family == AF_UNIX;
    if (is_unix && remove_if_stale(listener, error) != SF_OK)
        return SF_IO;
    listener->fd = socket(listener->address.family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (listener->fd < 0 ||
        !(is_unix ? bind_path(listener, settings->socket_mode) : bind_port(listener)))
        return SF_FAIL(error, SF_IO, "%s", strerror(errno));
    if (is_unix && settings->socket_group != (gid_t)-1 &&
        lchown(listener->address.path.sun_path, (uid_t)-1, settings->socket_group) != 0)
        return SF_FAIL_ERRNO(error, "cannot set its group; " SF_GROUP_RULE);
    return listen(listener->fd, SOMAXCONN) == 0 ? SF_OK
                                                : SF_FAIL(error, SF_IO, "%s", strerror(errno));
}

enum sf_status sf_listeners_open(struct sf_listeners *listeners, const struct sf_settings *settings,
                                 struct sf_error *error)
{
    for (size_t i = 0; i < listeners->count; i++) {
        struct sf_listener *listener = &listeners->at[i];
        enum sf_status status = listener->inherited ? SF_OK : open_one(listener, settings, error);
        if (status != SF_OK) {
            sf_error_prefix(error, "cannot listen on %s", sf_listener_name(listener).text);
            return status;
        }
        sf_say("listening for %s on %s", sf_protocol_names[listener->protocol],
               sf_listener_name(listener).text);
    }
    return SF_OK;
}

void sf_listeners_close(struct sf_listeners *listeners)
{
    for (size_t i = 0; i < listeners->count; i++) {
        const struct sf_listener *listener = &listeners->at[i];
        const char *path = listener->address.path.sun_path;
        struct stat file;
        if (listener->file != 0 && lstat(path, &file) == 0 && file.st_ino == listener->file)
            unlink(path);
        if (listener->fd >= 0)
            close(listener->fd);
    }
    free(listeners->at);
    *listeners = (struct sf_listeners){0};
}
