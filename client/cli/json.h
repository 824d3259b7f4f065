/* JSON values that are valid whatever bytes they are made from. */
#ifndef SF_CLI_JSON_H
#define SF_CLI_JSON_H

#include "common/base/buffer.h"

/* Escapes all that is not printable. A byte that is no part of a character becomes U+FFFD. */
void sf_json_string(struct sf_buffer *out, struct sf_span text);
/* A number if the text is one as JSON writes them, and otherwise a string. */
void sf_json_value(struct sf_buffer *out, struct sf_span text);

#endif
