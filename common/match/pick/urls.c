/* Where a URL ends, in a text that does not say. */
#include "common/match/path.h"
#include "common/match/pick/scan.h"

/* These bound how often a byte is read: so many URLs within one are read whole, and later ones so
 * far. */
enum { NESTING_MAX = 4, DEEP_URL_MAX = 128 };

struct url_ends {
    size_t last;   /* the farthest that it can go */
    size_t early;  /* the first place where a text may mean it to end, as at a comma; or 0 */
    bool is_field; /* of a row, as far as can be told, so that is the likelier end */
};

static bool starts_with_scheme(const struct sf_scan *scan, size_t at)
{
    struct sf_span start = sf_passage_span(&scan->passage, at, at + 4);
    return sf_span_is(start, "http") || sf_span_is(start, "hxxp");
}

/* Does something that could be picked start here, perhaps after "KEY="? */
static bool starts_field(const struct sf_scan *scan, size_t at)
{
    struct sf_name name = sf_read_name(scan, at);
    if (sf_is_at(scan, name.end, "="))
        name = sf_read_name(scan, name.end + 1);
    struct sf_span text = sf_passage_span(&scan->passage, name.start, name.end);
    if ((name.classes & SF_BYTE_DOT) == 0)
        return sf_is_digest(text) || sf_is_at(scan, name.end, ":@");
    return sf_is_letter(text.ptr[text.len - 1]) || sf_is_ip_address(text);
}

/* As measure_letter, but a URL may also have an Asian full stop for the dot between two labels. */
static size_t measure_in_url(const struct sf_scan *scan, size_t at, bool *may_end)
{
    size_t length = sf_measure_letter(scan, at, may_end);
    if (length == 0 && sf_byte_at(scan, at + 3) == SF_BYTE_WORDY &&
        sf_host_last_dot(sf_passage_span(&scan->passage, at, at + 3)) == 3) {
        *may_end = true;
        length = 3;
    }
    *may_end &= sf_byte_at(scan, at - 1) == SF_BYTE_WORDY;
    return length;
}

/* The URL at `start` is known to reach `at`. One that is a parameter's value ends at the next
 * parameter. */
static struct url_ends find_url_ends(const struct sf_scan *scan, size_t start, size_t at,
                                     size_t limit)
{
    struct url_ends ends = {.is_field = start > 0 && sf_is_at(scan, start - 1, ",;")};
    bool is_value = start > 0 && sf_is_at(scan, start - 1, "="), in_query = false;
    for (size_t brackets = 0; at < limit && sf_byte_at(scan, at) != SF_BYTE_ENDS_URL;) {
        size_t length = 1;
        bool may_end = false;
        if (sf_byte_at(scan, at) == SF_BYTE_HIGH) {
            length = measure_in_url(scan, at, &may_end);
        } else if ((sf_byte_at(scan, at) & SF_BYTE_MAY_END_URL) == 0) {
            at++;
            continue;
        } else if (sf_is_at(scan, at, "([{")) {
            brackets++;
        } else if (sf_is_at(scan, at, ")]}")) {
            length = brackets-- > 0;
        } else if (sf_is_at(scan, at, "?")) {
            in_query = true;
        } else if (sf_is_at(scan, at, "&")) {
            length = in_query || !is_value;
            may_end = in_query == is_value;
        } else {
            length = !starts_with_scheme(scan, at + 1);
            may_end = true;
            ends.is_field = ends.is_field || starts_field(scan, at + 1);
        }
        if (length == 0)
            break;
        ends.early = ends.early == 0 && may_end ? at : ends.early;
        at += length;
    }
    ends.last = at;
    return ends;
}

static size_t before_punctuation(const struct sf_scan *scan, size_t least, size_t end)
{
    while (end > least && sf_is_at(scan, end - 1, ".,;:!?'*&"))
        end--;
    return end;
}

static bool has_defanged_path(struct sf_span text)
{
    const char *meant;
    for (size_t host = sf_span_before(text, '/').len; text.len > host; text.len--)
        if (sf_defanged_end(text, &meant) > 0)
            return true;
    return false;
}

/* The passage has "/a/../b" for "/a/(.)(.)/b", but a browser goes by what is written. */
static void add_url_pick(struct sf_scan *scan, size_t start, size_t known, size_t end)
{
    struct sf_span rest = sf_passage_written(&scan->passage, known, end);
    if (rest.len > end - known && has_defanged_path(rest))
        sf_add_pick_as(scan, start, end, sf_passage_written(&scan->passage, start, end));
    sf_add_pick(scan, start, end);
}

/* Picks the URL that starts at `start`, if it goes on past `known`. */
static bool pick_url(struct sf_scan *scan, size_t start, size_t known)
{
    scan->nesting = start < scan->outer_end ? scan->nesting + 1 : 0;
    size_t limit = scan->nesting > NESTING_MAX ? known + DEEP_URL_MAX : SIZE_MAX;
    struct url_ends ends = find_url_ends(scan, start, known, limit);
    size_t end = before_punctuation(scan, known, ends.last);
    size_t early = ends.early > known ? before_punctuation(scan, known, ends.early) : end;
    scan->outer_end = SF_MAX(scan->outer_end, ends.last);
    if (end == known)
        return false;
    add_url_pick(scan, start, known, ends.is_field ? early : end);
    if (early != end)
        add_url_pick(scan, start, known, ends.is_field ? end : early);
    if (end < ends.last && !sf_is_at(scan, end, ",;:'"))
        add_url_pick(scan, start, known, end + 1);
    return true;
}

size_t sf_pick_after_scheme(struct sf_scan *scan, struct sf_name scheme)
{
    size_t start = scheme.end, host = scheme.end + strlen("://");
    while (start > scheme.start && sf_is_letter(scan->passage.bytes[start - 1]))
        start--;
    if (!pick_url(scan, start < scheme.end ? start : scheme.start, host))
        return host;
    struct sf_name name = sf_read_name(scan, host);
    return (name.classes & SF_BYTE_HIGH) == 0 && sf_is_at(scan, name.end, "/") ? name.end : host;
}

void sf_pick_host(struct sf_scan *scan, size_t start, size_t end, size_t after, bool is_ip)
{
    if (sf_is_at(scan, after, ":"))
        for (after++; sf_is_digit(scan->passage.bytes[after]);)
            after++;
    /* 192.0.2.1/22 may be an address and its port. */
    if (!sf_is_at(scan, after, "/?") || !pick_url(scan, start, after) || is_ip)
        sf_add_pick(scan, start, end);
}
