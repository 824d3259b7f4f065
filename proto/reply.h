/* Writes replies in the style of their request. A failure shows in the buffer's `failed`. */
#ifndef SF_PROTO_REPLY_H
#define SF_PROTO_REPLY_H

#include "common/base/buffer.h"
#include "common/base/error.h"
#include "common/filter/report.h"
#include "proto/request.h"

struct sf_reply {
    struct sf_buffer *out;
    enum sf_style style;
};

/* In any style. Control characters in the message become spaces, and an empty message stands for
 * the status's own text. */
void sf_reply_error(const struct sf_reply *reply, enum sf_status status, const char *message);

/* ---- Lines and RESP ---- */

/* A word such as OK. */
void sf_reply_status(const struct sf_reply *reply, const char *word);
void sf_reply_number(const struct sf_reply *reply, uint64_t number);
/* A line, or a bulk string. */
void sf_reply_string(const struct sf_reply *reply, struct sf_span bytes);
void sf_reply_text(const struct sf_reply *reply, const char *text);
/* Starts an array of `count` replies. Lines need no start. */
void sf_reply_array(const struct sf_reply *reply, size_t count);
/* Ends a reply of several lines. RESP needs no end. */
void sf_reply_end(const struct sf_reply *reply);

/* One keyword's answer as it goes on the wire, in 16 bytes so that one move copies it. */
struct sf_answer {
    char text[15];
    unsigned char len;
};
#define SF_ANSWER(text)        \
    {                          \
        text, sizeof(text) - 1 \
    }

/* The answers for a result of 0, above 0, and UINT64_MAX (invalid). Line answers end in a space. */
struct sf_vocabulary {
    struct sf_answer line[3], resp2[3], resp3[3];
};

/* An answer for each of n results, which is at least 1: a line of words, or n RESP replies. */
void sf_reply_answers(const struct sf_reply *reply, const struct sf_vocabulary *vocabulary,
                      const uint64_t *results, size_t n);
/* Turns the last line end back into a space, so that more answers can join that line. */
void sf_reply_reopen(const struct sf_reply *reply);

/* `field value` pairs on their way into a reply: a line for each, or in RESP a map. Open it, give
 * `report` the pairs, and close it. */
struct sf_fields {
    struct sf_report report;
    const struct sf_reply *reply;
    const char *before, *between, *after; /* how text frames each pair; a caller may change them */
    size_t start, count;
};

void sf_fields_open(struct sf_fields *fields, const struct sf_reply *reply);
void sf_fields_close(const struct sf_fields *fields);

/* ---- RESP alone ---- */

void sf_reply_nil(const struct sf_reply *reply);
/* Starts a map of `count` pairs, which is a flat array in RESP2. */
void sf_reply_map(const struct sf_reply *reply, size_t count);

#endif
