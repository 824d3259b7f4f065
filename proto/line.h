/* The line protocol. A line is read in two steps, because its verb decides how the rest splits. */
#ifndef SF_PROTO_LINE_H
#define SF_PROTO_LINE_H

#include "proto/request.h"

/* Gives the style and the verb, and in *tail what follows the verb. With `ended`, no more bytes
 * will come, and a last line needs no line end. */
enum sf_parse sf_line_parse(struct sf_parser *parser, struct sf_span *in, bool ended,
                            struct sf_request *request, struct sf_span *tail);

/* Splits `tail` into arguments. Unless `most` is 0, argument number `most` is the rest, trimmed. */
enum sf_parse sf_line_split(struct sf_parser *parser, struct sf_span tail, size_t most,
                            struct sf_request *request);
/* The same, for a name, the words of terms.h up to their end, and keywords. Those words keep their
 * quotes, and do not count towards `most`. */
enum sf_parse sf_line_split_terms(struct sf_parser *parser, struct sf_span tail, size_t most,
                                  struct sf_request *request);

/* Is a line that names no command the start of an HTTP request, or its Host header? */
bool sf_line_is_http(struct sf_span verb, struct sf_span tail);

#endif
