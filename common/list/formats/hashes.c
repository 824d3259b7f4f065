/* Hexadecimal digests: bare, DIGEST:count, as sha256sum prints them, or as BSD does. */
#include "common/list/format.h"

#include <inttypes.h>

enum { DIGITS_MIN = 8 }; /* CRC-32 */

struct digest_lengths {
    size_t first;
    struct sf_sighting others;
};

/* The digest of a line, or nothing. It ends the line or stands before one of `followers`. */
static struct sf_span digest_of(struct sf_span line, const char *followers)
{
    /* sha256sum marks a line whose file name it escaped. */
    if (line.ptr[0] == '\\')
        sf_span_take(&line, 1);
    struct sf_span rest = line, digest = sf_span_take(&rest, sf_text_run(line, SF_HEX_DIGITS));
    struct sf_span next = rest, after_blanks = sf_text_word(&next);
    if (digest.len >= DIGITS_MIN &&
        (rest.len == 0 || after_blanks.ptr > rest.ptr || sf_text_run(rest, followers) > 0))
        return digest;

    /* SHA256 (file) = DIGEST */
    struct sf_span head = sf_span_take(&line, line.len - sf_span_after_last(line, ' ').len);
    bool tagged = (sf_text_ends(head, ") = ") || sf_text_ends(head, ")= ")) &&
                  line.len >= DIGITS_MIN && sf_text_run(line, SF_HEX_DIGITS) == line.len;
    return (struct sf_span){line.ptr, tagged ? line.len : 0};
}

static enum sf_verdict parse_hashes(struct sf_list_parser *parser, struct sf_span line,
                                    struct sf_span *entry)
{
    enum sf_verdict verdict = sf_strip_comment_line(&line);
    if (verdict != SF_TAKE)
        return verdict;
    *entry = digest_of(line, ":,;|#");
    if (entry->len == 0 && parser->report.match == SF_MATCH_ADDRESS) {
        *entry = line;
        return SF_TAKE;
    }
    if (entry->len == 0)
        return SF_SKIP_MALFORMED;

    /* Pwned Passwords pads a range with made-up digests, which have a count of 0. */
    if (parser->report.wrapping->ranges > 0 && sf_text_ends(line, ":0"))
        return SF_SKIP_PASSES;

    struct digest_lengths *lengths = parser->state;
    if (lengths->first == 0)
        lengths->first = entry->len;
    if (entry->len != lengths->first)
        sf_sighting_add(&lengths->others, parser->report.line, *entry);
    return SF_TAKE;
}

static enum sf_verdict finish_hashes(struct sf_list_parser *parser)
{
    const struct digest_lengths *lengths = parser->state;
    const struct sf_sighting *others = &lengths->others;
    if (others->count > 0)
        sf_line_report_warn(&parser->report,
                            "line %" PRIu64 ": the digests are of mixed lengths: the first has %zu "
                            "digits, unlike %s (%" PRIu64 " in all)",
                            others->line, lengths->first, others->text.text, others->count);
    return SF_TAKE;
}

/* MD5, SHA-1 and the sizes of SHA-2. Anything shorter may as well be a number or a word. */
static bool claims_hashes(struct sf_span line)
{
    size_t digits = digest_of(line, ":").len;
    return digits == 32 || digits == 40 || digits == 56 || digits == 64 || digits == 96 ||
           digits == 128;
}

const struct sf_format sf_format_hashes = {.expects = "a hexadecimal digest",
                                           .match = SF_MATCH_NOCASE,
                                           .state_bytes = sizeof(struct digest_lengths),
                                           .parse = parse_hashes,
                                           .finish = finish_hashes,
                                           .claims = claims_hashes,
                                           .doubt_refuses = true};
