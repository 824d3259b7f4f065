/* Requests in the Redis protocol: an array of bulk strings. They look alike in RESP2 and RESP3. */
#ifndef SF_PROTO_RESP_H
#define SF_PROTO_RESP_H

#include "proto/request.h"

#define SF_RESP_START '*'

enum sf_parse sf_resp_parse(struct sf_parser *parser, struct sf_span *in,
                            struct sf_request *request);
/* Takes the next string of an already parsed request. *rest starts at the CRLF before it. */
struct sf_span sf_resp_next_string(struct sf_span *rest);

#endif
