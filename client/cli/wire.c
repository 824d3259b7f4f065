#include "client/cli/wire.h"

#include "client/console.h"
#include "common/base/system.h"
#include "proto/address.h"
#include "proto/reply.h"

#include <errno.h>
#include <hiredis.h>
#include <inttypes.h>
#include <limits.h>
#include <poll.h>
#include <sys/socket.h>

enum { CONNECT_SECONDS = 10, REDIAL_MILLISECONDS = 20 };

static enum sf_status dial(struct sf_wire *wire, struct sf_error *error)
{
    struct sf_address address;
    enum sf_status status = sf_address_parse(&address, sf_span_of(wire->address), error);
    if (status != SF_OK)
        return status;

    struct timeval limit = {.tv_sec = CONNECT_SECONDS};
    if (wire->timeout > 0 && wire->timeout < CONNECT_SECONDS)
        limit.tv_sec = (time_t)wire->timeout;
    wire->context = address.is_unix ? redisConnectUnixWithTimeout(address.name, limit)
                                    : redisConnectWithTimeout(address.name, address.port, limit);
    if (wire->context == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    if (wire->context->err != 0)
        return SF_FAIL(error, SF_IO, "cannot connect to %s: %s", wire->address,
                       wire->context->errstr);
    wire->context->reader->maxbuf = 0; /* keep the buffer from one reply to the next */
    return SF_OK;
}

enum sf_status sf_wire_open(struct sf_wire *wire, uint64_t wait, struct sf_error *error)
{
    for (uint64_t start = sf_steady_clock();; poll(NULL, 0, REDIAL_MILLISECONDS)) {
        enum sf_status status = dial(wire, error);
        if (status != SF_OK)
            sf_wire_close(wire);
        if (status != SF_IO || (sf_steady_clock() - start) / 1000 >= wait ||
            sf_console_check(error) != SF_OK)
            return status;
    }
}

void sf_wire_close(struct sf_wire *wire)
{
    redisFree(wire->context);
    sf_buffer_free(&wire->unsent);
    *wire = (struct sf_wire){.address = wire->address, .timeout = wire->timeout};
}

void sf_request_write(struct sf_buffer *out, const char *verb, const char *name,
                      const struct sf_span *words, size_t n)
{
    /* RESP requests look like replies. hiredis would copy twice, and snprintf for each word. */
    struct sf_reply request = {out, SF_STYLE_RESP2};
    sf_reply_array(&request, n + (name != NULL ? 2 : 1));
    sf_reply_text(&request, verb);
    if (name != NULL)
        sf_reply_text(&request, name);
    for (size_t i = 0; i < n; i++)
        sf_reply_string(&request, words[i]);
}

/* Waits until the socket is ready for `events` or has input, and takes in that input. */
static enum sf_status await(struct sf_wire *wire, short events, struct sf_error *error)
{
    struct pollfd socket = {.fd = wire->context->fd, .events = events | POLLIN};
    int limit = wire->timeout > 0 ? (int)SF_MIN(wire->timeout, INT_MAX / 1000) * 1000 : -1;
    int ready = poll(&socket, 1, limit);
    if (ready == 0)
        return SF_FAIL(error, SF_IO, "no reply from %s in %" PRIu64 "s", wire->address,
                       wire->timeout);
    if (ready < 0 && errno == EINTR)
        return sf_console_check_patience(error);
    if (ready < 0)
        return SF_FAIL_ERRNO(error, "cannot wait for %s", wire->address);
    if (socket.revents == POLLOUT)
        return SF_OK;

    char bytes[64 << 10];
    ssize_t got = recv(socket.fd, bytes, sizeof bytes, MSG_DONTWAIT);
    if (got <= 0)
        wire->ended = got == 0 || (errno != EAGAIN && errno != EINTR);
    else if (redisReaderFeed(wire->context->reader, bytes, (size_t)got) != REDIS_OK)
        return sf_explain(error, SF_NO_MEMORY);
    return SF_OK;
}

enum sf_status sf_wire_flush(struct sf_wire *wire, struct sf_error *error)
{
    enum sf_status status = wire->unsent.failed ? sf_explain(error, SF_NO_MEMORY) : SF_OK;
    struct sf_span rest = sf_buffer_span(&wire->unsent);
    wire->unsent.len = 0;
    while (status == SF_OK && rest.len > 0 && !wire->ended) {
        ssize_t sent = send(wire->context->fd, rest.ptr, rest.len, MSG_DONTWAIT | MSG_NOSIGNAL);
        if (sent >= 0)
            sf_span_take(&rest, (size_t)sent);
        else if (errno == EAGAIN || errno == EINTR)
            status = await(wire, POLLOUT, error);
        else if (errno == EPIPE || errno == ECONNRESET)
            break; /* The last replies may say why, so the loss is left for receiving to find. */
        else
            status = SF_FAIL_ERRNO(error, "lost the connection to %s", wire->address);
    }
    return status;
}

enum sf_status sf_wire_receive(struct sf_wire *wire, struct sf_response *reply,
                               struct sf_error *error)
{
    enum sf_status status = sf_wire_flush(wire, error);
    for (; status == SF_OK; status = await(wire, 0, error)) {
        status = sf_response_parse(wire->context->reader, reply);
        if (status == SF_CORRUPT)
            return SF_FAIL(error, status, SF_UNEXPECTED_REPLY, wire->address);
        if (status != SF_LATER)
            return sf_explain(error, status);
        if (wire->ended)
            return SF_FAIL(error, SF_IO, "lost the connection to %s", wire->address);
    }
    return status;
}
