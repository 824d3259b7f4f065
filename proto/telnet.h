/* The commands that a telnet client sends between lines, as on Ctrl-C (RFC 854 and 860). */
#ifndef SF_PROTO_TELNET_H
#define SF_PROTO_TELNET_H

#include "common/base/buffer.h"
#include "proto/request.h"

enum { SF_TELNET_IAC = 255, SF_TELNET_EOF = 236 /* the lowest command */ };

/* Might the input, which is not empty, start with one? */
static inline bool sf_telnet_starts(struct sf_span in)
{
    return (unsigned char)in.ptr[0] == SF_TELNET_IAC &&
           (in.len == 1 || ((unsigned char)in.ptr[1] >= SF_TELNET_EOF &&
                            (unsigned char)in.ptr[1] < SF_TELNET_IAC));
}

/* The request's verb is the whole command. */
enum sf_parse sf_telnet_parse(struct sf_span *in, struct sf_request *request);
/* Appends the answer, if the command needs one. False if the user has ended the input. */
bool sf_telnet_answer(struct sf_buffer *out, struct sf_span command);

#endif
