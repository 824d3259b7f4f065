/* A keyword on each line, byte for byte. */
#include "common/list/format.h"

static enum sf_verdict parse_raw(struct sf_list_parser *parser, struct sf_span line,
                                 struct sf_span *entry)
{
    (void)parser;
    *entry = line;
    return line.len > 0 ? SF_TAKE : SF_SKIP_BLANK;
}

static size_t take_raw_lines(const struct sf_span *lines, size_t count, struct sf_span *keywords)
{
    size_t i = 0;
    for (; i < count && lines[i].len > 0 && lines[i].len <= SF_KEYWORD_MAX; i++)
        keywords[i] = lines[i];
    return i;
}

const struct sf_format sf_format_raw = {
    .any_bytes = true, .verbatim = true, .parse = parse_raw, .take_plain = take_raw_lines};
