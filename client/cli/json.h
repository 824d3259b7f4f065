/* Writes JSON values that are valid whatever bytes they are made from, and safe on a terminal.
 *
 * Each call puts a comma first where one is due, which it tells from the buffer's last byte. So a
 * document must start a line, and stay in the buffer until it is whole. */
#ifndef SF_CLI_JSON_H
#define SF_CLI_JSON_H

#include "common/base/buffer.h"

/* Text that is JSON already: null, or the bracket that opens an array or an object. */
void sf_json_literal(struct sf_buffer *out, struct sf_span text);
/* Escapes all that is not printable. A byte that is no part of a character becomes U+FFFD. */
void sf_json_string(struct sf_buffer *out, struct sf_span text);
/* A number if the text is one as JSON writes them, and otherwise a string. */
void sf_json_value(struct sf_buffer *out, struct sf_span text);

#endif
