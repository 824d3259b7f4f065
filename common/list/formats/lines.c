/* A keyword on each line, trimmed of blanks. */
#include "common/list/format.h"

#include <inttypes.h>

static enum sf_verdict parse_line(struct sf_list_parser *parser, struct sf_span line,
                                  struct sf_span *entry)
{
    *entry = line;
    if (sf_match_kinds[parser->report.match]->takes_hosts) {
        enum sf_verdict verdict = sf_strip_comment(entry);
        sf_strip_wildcard(entry);
        return verdict;
    }
    enum sf_verdict verdict = sf_strip_blanks(entry);
    parser->report.trimmed += verdict == SF_TAKE && entry->len < line.len;
    return verdict;
}

/* In a list mostly of domains, finds a "*." or a comment, which only the host matches strip. */
static enum sf_status find_marked_domain(struct sf_list_parser *parser,
                                         const struct sf_sample *sample,
                                         const struct sf_list_options *options,
                                         struct sf_error *error)
{
    (void)options, (void)error;
    struct sf_sighting *marked = parser->state;
    struct sf_span text = sample->text, line;
    uint64_t entries = 0, domains = 0;
    for (uint64_t number = 1; entries < SF_CENSUS_LINES && sf_line_next(&text, &line); number++) {
        struct sf_span name = line;
        if (sf_strip_comment(&name) != SF_TAKE)
            continue;
        entries++;
        sf_strip_wildcard(&name);
        if (!sf_text_is_domain(name) && !sf_text_is_address(name))
            continue;
        domains++;
        if (name.len < sf_text_trim(line).len)
            sf_sighting_add(marked, number, line);
    }
    if (domains * 2 <= entries)
        marked->count = 0;
    return SF_OK;
}

static enum sf_verdict finish_lines(struct sf_list_parser *parser)
{
    const struct sf_sighting *marked = parser->state;
    if (marked->count > 0 && !sf_match_kinds[parser->report.match]->takes_hosts)
        sf_line_report_warn(&parser->report,
                            "line %" PRIu64
                            ": %s is taken as it stands; for a list of domains or addresses, give "
                            "match=domain or match=host",
                            marked->line, marked->text.text);
    return SF_TAKE;
}

/* Bytes that may, at that place in a line, belong to a comment or a blank (see sf_text_trim). */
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
        /* ORed, the three lookups cost one branch. A false positive only takes the slow path. */
        if (length < 2 || length > SF_KEYWORD_MAX ||
            ((telltales[bytes[0]] & FIRST) | (telltales[bytes[length - 1]] & LAST) |
             (telltales[bytes[length - 2]] & LAST_BUT_ONE)) != 0)
            return i;
        keywords[i] = lines[i];
    }
    return count;
}

const struct sf_format sf_format_lines = {.state_bytes = sizeof(struct sf_sighting),
                                          .parse = parse_line,
                                          .start = find_marked_domain,
                                          .take_plain = take_plain_lines,
                                          .finish = finish_lines};
