/* Running text: each blank-separated word is a keyword. */
#include "common/list/format.h"

static enum sf_verdict parse_words(struct sf_list_parser *parser, struct sf_span line,
                                   struct sf_span *entry)
{
    parser->split = sf_text_word;
    *entry = sf_text_trim(line);
    return entry->len > 0 ? SF_TAKE : SF_SKIP_BLANK;
}

const struct sf_format sf_format_words = {
    .verbatim = true, .long_lines = SF_CUT_AT_BLANKS, .parse = parse_words};
