/* A keyword on each line, trimmed of blanks. */
#include "common/list/formats/blocklist.h"

/* In a URL, a # starts a fragment and not a comment, but the entry is the same. */
static enum sf_verdict parse_name(struct sf_list_parser *parser, struct sf_span line,
                                  struct sf_span *entry)
{
    enum sf_verdict verdict = sf_strip_comment(&line);
    if (verdict != SF_TAKE || (verdict = sf_blocklist_parse(parser, line, entry)) != SF_PENDING)
        return verdict;
    *entry = line;
    parser->check_keyword = sf_check_wildcard;
    return SF_TAKE;
}

static enum sf_verdict parse_line(struct sf_list_parser *parser, struct sf_span line,
                                  struct sf_span *entry)
{
    if (sf_match_kinds[parser->report.match]->takes_hosts)
        return parse_name(parser, line, entry);
    *entry = line;
    enum sf_verdict verdict = sf_strip_blanks(entry);
    parser->report.trimmed += verdict == SF_TAKE && entry->len < line.len;
    return verdict;
}

/* Bytes that may, at that place in a line, belong to a comment or a blank (see sf_text_trim). */
enum { FIRST = 1, LAST = 2, LAST_BUT_ONE = 4 };
static const uint8_t edge_bytes[256] = {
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
        /* ORed, the three lookups cost one branch. A false positive only takes the slow path. */
        if (length < 2 || length > SF_KEYWORD_MAX ||
            ((edge_bytes[bytes[0]] & FIRST) | (edge_bytes[bytes[length - 1]] & LAST) |
             (edge_bytes[bytes[length - 2]] & LAST_BUT_ONE)) != 0)
            return i;
        keywords[i] = lines[i];
    }
    return count;
}

const struct sf_format sf_format_lines = {
    .match_by_entries = true, .parse = parse_line, .take_plain = take_plain_lines};
