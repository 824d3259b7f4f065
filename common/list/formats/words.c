/* Running text: each blank-separated word is a keyword. */
#include "common/list/format.h"

static enum sf_verdict parse_words(struct sf_list_parser *parser, struct sf_span line,
                                   struct sf_span *entry)
{
    (void)parser;
    *entry = sf_text_trim(line);
    return entry->len > 0 ? SF_TAKE : SF_SKIP_BLANK;
}

const struct sf_format sf_format_words = {
    .several = true, .unbounded_lines = true, .parse = parse_words};
