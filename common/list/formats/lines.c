/* The formats with no syntax to speak of: lines, raw and words. */
#include "common/list/format.h"

#include <inttypes.h>

static enum sf_verdict parse_line(struct sf_parser *parser, struct sf_span line,
                                  struct sf_span *entry)
{
    *entry = line;
    if (sf_match_kinds[parser->tally.match]->takes_hosts) {
        enum sf_verdict verdict = sf_strip_comment(entry);
        sf_strip_wildcard(entry);
        return verdict;
    }
    enum sf_verdict verdict = sf_strip_blanks(entry);
    parser->tally.trimmed += verdict == SF_TAKE && entry->len < line.len;
    return verdict;
}

static enum sf_verdict finish_lines(struct sf_parser *parser)
{
    const struct sf_sighting *marked = &parser->lines.marked_domain;
    if (marked->count > 0 && !sf_match_kinds[parser->tally.match]->takes_hosts)
        sf_tally_warn(&parser->tally,
                      "line %" PRIu64
                      ": %s is taken as it stands; for a list of domains or addresses, give "
                      "match=domain or match=host",
                      marked->line, marked->text.text);
    return SF_TAKE;
}

/* The bytes that give away a comment, or a blank at either end of a line (see sf_text_trim). */
enum { FIRST = 1, LAST = 2, LAST_BUT_ONE = 4 };
static const uint8_t telltales[256] = {
    [' '] = FIRST | LAST,  ['\t'] = FIRST | LAST,
    ['#'] = FIRST,         [0xe2] = FIRST,
    [0xe3] = FIRST,        [0xef] = FIRST,
    [0x80] = LAST_BUT_ONE, [0xc2] = FIRST | LAST_BUT_ONE,
    [0x81] = LAST_BUT_ONE, [0xbb] = LAST_BUT_ONE,
};

static size_t take_plain_lines(const struct sf_span *lines, size_t count, struct sf_span *keywords)
{
    for (size_t i = 0; i < count; i++) {
        const unsigned char *bytes = (const unsigned char *)lines[i].ptr;
        size_t length = lines[i].len;
        if (length < 2 || length > SF_KEYWORD_MAX ||
            ((telltales[bytes[0]] & FIRST) | (telltales[bytes[length - 1]] & LAST) |
             (telltales[bytes[length - 2]] & LAST_BUT_ONE)) != 0)
            return i;
        keywords[i] = lines[i];
    }
    return count;
}

static enum sf_verdict parse_raw(struct sf_parser *parser, struct sf_span line,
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

static enum sf_verdict parse_words(struct sf_parser *parser, struct sf_span line,
                                   struct sf_span *entry)
{
    return parse_raw(parser, sf_text_trim(line), entry);
}

const struct sf_format sf_format_lines = {
    .parse = parse_line, .take_plain = take_plain_lines, .finish = finish_lines};

const struct sf_format sf_format_raw = {
    .any_bytes = true, .parse = parse_raw, .take_plain = take_raw_lines};

const struct sf_format sf_format_words = {
    .several = true, .unbounded_lines = true, .parse = parse_words};
