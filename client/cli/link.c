#include "client/cli/link.h"

#include "client/console.h"
#include "common/base/clock.h"
#include "common/base/error.h"
#include "proto/address.h"
#include "proto/reply.h"

#include <errno.h>
#include <hiredis.h>
#include <inttypes.h>
#include <limits.h>
#include <poll.h>
#include <sys/socket.h>

enum { CONNECT_SECONDS = 10, REDIAL_MILLISECONDS = 20, PORTION_BYTES = 64 << 10 };

static enum sf_status dial(struct sf_link *link, struct sf_error *error)
{
    struct sf_address address;
    enum sf_status status = sf_address_parse(&address, sf_span_of(link->address), error);
    if (status != SF_OK)
        return status;

    struct timeval limit = {.tv_sec = CONNECT_SECONDS};
    if (link->timeout > 0 && link->timeout < CONNECT_SECONDS)
        limit.tv_sec = (time_t)link->timeout;
    link->context = address.is_unix ? redisConnectUnixWithTimeout(address.name, limit)
                                    : redisConnectWithTimeout(address.name, address.port, limit);
    if (link->context == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    if (link->context->err != 0)
        return SF_FAIL(error, SF_IO, "cannot connect to %s: %s (is sepfilterd running there?)",
                       link->address, link->context->errstr);
    return sf_explain(error, sf_response_start(&link->reply));
}

static enum sf_status keep_dialling(struct sf_link *link, struct sf_error *error)
{
    for (uint64_t start = sf_steady_clock();; poll(NULL, 0, REDIAL_MILLISECONDS)) {
        enum sf_status status = dial(link, error);
        if (status != SF_IO || (sf_steady_clock() - start) / 1000 >= link->wait ||
            sf_console_check(error) != SF_OK)
            return status;
        sf_link_close(link);
    }
}

enum sf_status sf_link_open(struct sf_link *link, struct sf_error *error)
{
    if (link->context != NULL)
        return SF_OK;
    enum sf_status status = keep_dialling(link, error);
    if (status == SF_OK && link->token != NULL) {
        sf_link_queue(link, "auth", link->token, NULL, 0);
        status = sf_link_receive(link, error);
        if (status == SF_INVALID)
            sf_error_prefix(error, "SEPFILTER_TOKEN was refused");
    }
    if (status != SF_OK)
        sf_link_close(link);
    return status;
}

void sf_link_close(struct sf_link *link)
{
    if (link->context != NULL)
        redisFree(link->context);
    sf_buffer_free(&link->unsent);
    sf_response_free(&link->reply);
    link->context = NULL;
    link->ended = false;
}

void sf_link_queue(struct sf_link *link, const char *verb, const char *name,
                   const struct sf_span *words, size_t n)
{
    /* RESP requests look like replies. hiredis would copy twice, and snprintf for each word. */
    struct sf_reply request = {&link->unsent, SF_STYLE_RESP2};
    sf_reply_array(&request, n + (name != NULL ? 2 : 1));
    sf_reply_text(&request, verb);
    if (name != NULL)
        sf_reply_text(&request, name);
    for (size_t i = 0; i < n; i++)
        sf_reply_string(&request, words[i]);
}

/* Waits until the socket is ready for `events` or has input, and takes in that input. */
static enum sf_status await(struct sf_link *link, short events, struct sf_error *error)
{
    struct pollfd socket = {.fd = link->context->fd, .events = events | POLLIN};
    int limit = link->timeout > 0 ? (int)SF_MIN(link->timeout, INT_MAX / 1000) * 1000 : -1;
    int ready = poll(&socket, 1, limit);
    if (ready == 0)
        return SF_FAIL(error, SF_IO, "no reply from %s in %" PRIu64 "s", link->address,
                       link->timeout);
    if (ready < 0 && errno == EINTR)
        return sf_console_check_patience(error);
    if (ready < 0)
        return SF_FAIL_ERRNO(error, "cannot wait for %s", link->address);
    if (socket.revents == POLLOUT)
        return SF_OK;

    char bytes[64 << 10];
    ssize_t got = recv(socket.fd, bytes, sizeof bytes, MSG_DONTWAIT);
    if (got > 0)
        return sf_explain(error,
                          sf_response_feed(&link->reply, (struct sf_span){bytes, (size_t)got}));
    link->ended = got == 0 || (errno != EAGAIN && errno != EINTR);
    return SF_OK;
}

enum sf_status sf_link_flush(struct sf_link *link, struct sf_error *error)
{
    enum sf_status status = link->unsent.failed ? sf_explain(error, SF_NO_MEMORY) : SF_OK;
    struct sf_span rest = sf_buffer_span(&link->unsent);
    link->unsent.len = 0;
    while (status == SF_OK && rest.len > 0 && !link->ended) {
        ssize_t sent = send(link->context->fd, rest.ptr, rest.len, MSG_DONTWAIT | MSG_NOSIGNAL);
        if (sent >= 0)
            sf_span_take(&rest, (size_t)sent);
        else if (errno == EAGAIN || errno == EINTR)
            status = await(link, POLLOUT, error);
        else if (errno == EPIPE || errno == ECONNRESET)
            break; /* The last replies may say why, so the loss is left for receiving to find. */
        else
            status = SF_FAIL_ERRNO(error, "lost the connection to %s", link->address);
    }
    return status;
}

static enum sf_status pass_on_refusal(struct sf_span text, struct sf_error *error)
{
    struct sf_buffer line = {0};
    text.len = SF_MIN(text.len, sizeof error->message);
    sf_buffer_printable(&line, text);
    bool needs_token = sf_span_is(sf_span_word(&text), "NOAUTH");
    sf_error_set(error, "%.*s%s", (int)line.len, sf_buffer_span(&line).ptr,
                 needs_token ? " (set SEPFILTER_TOKEN)" : "");
    sf_buffer_free(&line);
    return SF_INVALID;
}

enum sf_status sf_link_receive(struct sf_link *link, struct sf_error *error)
{
    enum sf_status status = sf_link_flush(link, error);
    for (bool whole = false; status == SF_OK; status = await(link, 0, error)) {
        status = sf_response_parse(&link->reply, &whole);
        if (status != SF_OK)
            return status == SF_CORRUPT ? sf_link_unexpected(link, error)
                                        : sf_explain(error, status);
        if (whole && link->reply.items[0].kind == SF_ITEM_ERROR)
            return pass_on_refusal(sf_response_text(&link->reply, 0), error);
        if (whole)
            return SF_OK;
        if (link->ended)
            return SF_FAIL(error, SF_IO, "lost the connection to %s", link->address);
    }
    return status;
}

enum sf_status sf_link_call(struct sf_link *link, const char *verb, const char *name,
                            const struct sf_span *words, size_t n, struct sf_error *error)
{
    enum sf_status status = sf_link_open(link, error);
    if (status != SF_OK)
        return status;
    sf_link_queue(link, verb, name, words, n);
    return sf_link_receive(link, error);
}

/* `storage` is harmless only if it tells of a failed write: a failed sync comes after the change.
 * `busy` may come from a daemon that stopped during the change. */
bool sf_link_changed_nothing(const struct sf_link *link)
{
    static const enum sf_code harmless[] = {SF_ERR_BAD_REQUEST, SF_ERR_NO_SUCH_FILTER,
                                            SF_ERR_NO_MEMORY, SF_ERR_DENIED, SF_ERR_BAD_LIST};
    struct sf_span text = sf_response_text(&link->reply, 0);
    struct sf_span kind = sf_span_word(&text), code = sf_span_word(&text);
    for (size_t i = 0; i < SF_COUNT(harmless); i++)
        if (sf_span_is(code, sf_code_name(harmless[i])))
            return true;
    if (sf_span_is(code, sf_code_name(SF_ERR_STORAGE)))
        return sf_span_is(sf_span_word(&text), "cannot") &&
               sf_span_is(sf_span_word(&text), "write");
    return sf_span_is(kind, "NOAUTH") || sf_span_is(kind, "NOPERM");
}

enum sf_status sf_link_unexpected(const struct sf_link *link, struct sf_error *error)
{
    return SF_FAIL(error, SF_CORRUPT, "%s does not reply as sepfilterd does", link->address);
}

size_t sf_link_portion(const struct sf_span *keywords, size_t n)
{
    size_t count = 0;
    for (size_t bytes = 0; count < n && count < SF_LINK_PORTION && bytes < PORTION_BYTES; count++)
        bytes += keywords[count].len;
    return count;
}
