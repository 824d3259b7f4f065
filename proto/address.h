/* An ADDR: HOST:PORT, [IPV6]:PORT or unix:PATH. */
#ifndef SF_PROTO_ADDRESS_H
#define SF_PROTO_ADDRESS_H

#include "common/base/span.h"
#include "common/sepfilter.h"

#define SF_DEFAULT_ADDRESS "127.0.0.1:7347"

struct sf_address {
    bool is_unix;
    char name[256]; /* the host, without brackets, or the path */
    uint16_t port;
};

/* Checks the form alone: no name is resolved. */
enum sf_status sf_address_parse(struct sf_address *address, struct sf_span text,
                                struct sf_error *error);

#endif
