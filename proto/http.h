/* As much HTTP as a metrics page needs: one request without a body, one response, and a close. */
#ifndef SF_PROTO_HTTP_H
#define SF_PROTO_HTTP_H

#include "common/base/buffer.h"
#include "proto/request.h"

enum { SF_HTTP_REQUEST_MAX = 16 << 10 };

/* The verb is the method. The arguments are the path without its query, and the bearer token,
 * which is empty if there is none. */
enum sf_parse sf_http_parse(struct sf_parser *parser, struct sf_span *in,
                            struct sf_request *request);

/* Appends the status line and headers for a body of `length` bytes. `status` is like "200 OK".
 * `headers` are whole lines, or NULL for a plain-text body. */
void sf_http_head(struct sf_buffer *out, const char *status, const char *headers, size_t length);

#endif
