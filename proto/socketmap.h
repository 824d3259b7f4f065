/* Postfix's socketmap protocol: a netstring each way. */
#ifndef SF_PROTO_SOCKETMAP_H
#define SF_PROTO_SOCKETMAP_H

#include "common/base/buffer.h"
#include "proto/request.h"

/* "NAME KEY" gives two arguments, and text with no space gives one. */
enum sf_parse sf_socketmap_parse(struct sf_parser *parser, struct sf_span *in,
                                 struct sf_request *request);

/* `status` is OK, NOTFOUND, TEMP or PERM. */
void sf_socketmap_reply(struct sf_buffer *out, const char *status, struct sf_span text);

#endif
