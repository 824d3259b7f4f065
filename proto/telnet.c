#include "proto/telnet.h"

enum { WILL = 251, WONT, DO, DONT, TIMING_MARK = 6 };

enum sf_parse sf_telnet_parse(struct sf_span *in, struct sf_request *request)
{
    *request = (struct sf_request){.style = SF_STYLE_CRLF};
    size_t length = in->len > 1 && (unsigned char)in->ptr[1] >= WILL ? 3 : 2;
    if (in->len < length)
        return SF_PARSE_PARTIAL;
    request->verb = sf_span_take(in, length);
    return SF_PARSED;
}

/* The client hides all output until its timing mark is answered. Every real option is declined. */
bool sf_telnet_answer(struct sf_buffer *out, struct sf_span command)
{
    unsigned char verb = (unsigned char)command.ptr[1];
    if (verb == DO || verb == WILL) {
        unsigned char option = (unsigned char)command.ptr[2];
        unsigned char answer[] = {SF_TELNET_IAC, option == TIMING_MARK ? WILL : WONT, option};
        if (verb == WILL)
            answer[1] = DONT;
        sf_buffer_add(out, answer, sizeof answer);
    }
    return verb != SF_TELNET_EOF;
}
