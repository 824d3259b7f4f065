#include "proto/address.h"

#include "common/base/error.h"

#include <sys/un.h>

enum sf_status sf_address_parse(struct sf_address *address, struct sf_span text,
                                struct sf_error *error)
{
    *address = (struct sf_address){0};
    struct sf_span host = {0}, rest = {0};
    bool split = sf_span_cut(text, ':', &host, &rest);

    if (split && sf_span_is(host, "unix")) {
        size_t room = sizeof((struct sockaddr_un *)NULL)->sun_path;
        address->is_unix = true;
        if (!sf_span_terminate(rest, address->name, room))
            return SF_FAIL(error, SF_INVALID, "address %s: a socket's path takes 1 to %zu bytes",
                           sf_quote(text).text, room - 1);
        return SF_OK;
    }

    if (split && text.ptr[0] == '[') {
        split = sf_span_cut(text, ']', &host, &rest) && rest.len > 0 &&
                *sf_span_take(&rest, 1).ptr == ':';
        if (split)
            sf_span_take(&host, 1);
    }
    uint64_t port = 0;
    if (!split || !sf_span_terminate(host, address->name, sizeof address->name) ||
        !sf_parse_u64(rest, &port))
        return SF_FAIL(error, SF_INVALID, "address %s is not HOST:PORT, [IPV6]:PORT or unix:PATH",
                       sf_quote(text).text);
    for (size_t i = 0; i < host.len; i++)
        if (host.ptr[i] <= ' ' || host.ptr[i] > '~')
            return SF_FAIL(error, SF_INVALID,
                           "address %s: a host is printable ASCII with no blanks",
                           sf_quote(text).text);
    if (port > UINT16_MAX)
        return SF_FAIL(error, SF_INVALID, "address %s: the port must be 0 to 65535",
                       sf_quote(text).text);
    address->port = (uint16_t)port;
    return SF_OK;
}
