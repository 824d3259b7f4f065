/* Writes JSON that is valid whatever bytes it is made from, and safe to show on a terminal.
 *
 * Each call puts a comma first where one is due, which it tells from the buffer's last byte. So a
 * document must start a line, and stay in the buffer until it is whole. */
#ifndef SF_CLI_JSON_H
#define SF_CLI_JSON_H

#include "common/base/buffer.h"

/* Starts an object for '{', or an array for '['. */
void sf_json_begin(struct sf_buffer *out, char bracket);
/* Ends one with '}' or ']'. sf_json_end_line also ends the document's line. */
void sf_json_end(struct sf_buffer *out, char bracket);
void sf_json_end_line(struct sf_buffer *out, char bracket);

/* The name of an object's next member. */
void sf_json_name(struct sf_buffer *out, struct sf_span name);
/* Escapes all that is not printable. A byte that is no part of a character becomes U+FFFD. */
void sf_json_string(struct sf_buffer *out, struct sf_span text);
/* Text that is JSON already, such as null. */
void sf_json_literal(struct sf_buffer *out, struct sf_span text);
/* A number if the text is one as JSON writes them, and otherwise a string. */
void sf_json_value(struct sf_buffer *out, struct sf_span text);

/* A whole member: its name and its value. */
void sf_json_put_text(struct sf_buffer *out, const char *name, struct sf_span text);
void sf_json_put_number(struct sf_buffer *out, const char *name, uint64_t number);

#endif
