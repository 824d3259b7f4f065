/* Picks host names, IP addresses, URLs, mail addresses and digests out of logs and prose. It goes
 * from one name to the next, and sees what each one starts.
 * It also goes through the inside of each URL, where others may hide. */
#include "common/match/path.h"
#include "common/match/pick/scan.h"

enum {
    STEP_MAX = SF_PASSAGE_MAX / 6, /* so that a URL is seen for 16 KiB at least */
    IPV6_TEXT_MAX = 64,
    ESCAPE_WIDTH_MAX = 18 /* of a %XX in the text, which bounds the rounds of decoding */
};

/* This and pick_mail return where to go on from, or 0 if there is none at their start. */
static size_t pick_ipv6(struct sf_scan *scan, size_t start)
{
    const char *bytes = scan->passage.bytes;
    size_t end = start, colons = 0, last_colon = start;
    bool is_short = false;
    for (; end - start < IPV6_TEXT_MAX; end++) {
        if (bytes[end] == ':') {
            colons++;
            is_short |= bytes[end + 1] == ':';
            last_colon = end;
        } else if (sf_hex_value(bytes[end]) < 0 && bytes[end] != '.') {
            break;
        }
    }
    if (!is_short && colons < 6) /* a time of day, or a MAC address */
        return 0;
    if (sf_byte_at(scan, end) == SF_BYTE_WORDY && bytes[end - 1] != '.')
        end = last_colon;
    while (bytes[end - 1] == '.' ||
           (bytes[end - 1] == ':' && end - start > 1 && bytes[end - 2] != ':'))
        end--;
    if (!sf_is_ip_address(sf_passage_span(&scan->passage, start, end))) {
        while (end > start && sf_is_digit(bytes[end - 1])) /* a port */
            end--;
        if (end-- <= start || !sf_is_at(scan, end, ":.") ||
            !sf_is_ip_address(sf_passage_span(&scan->passage, start, end)))
            return 0;
    }
    if (end - start <= strlen("::"))
        return 0;
    sf_pick_host(scan, start, end, end, true);
    /* An IPv4 address at its end counts by itself, too. */
    return last_colon < end && memchr(bytes + last_colon, '.', end - last_colon) ? last_colon : end;
}

static size_t pick_mail(struct sf_scan *scan, struct sf_name local)
{
    size_t at = local.end;
    bool in_tag = false;
    while (at - local.start < SF_LOCAL_PART_BYTES &&
           (sf_is_at(scan, at, "+'") || (in_tag && sf_is_at(scan, at, "=")))) {
        in_tag |= sf_is_at(scan, at, "+");
        at = sf_read_name(scan, at + 1).end;
    }
    scan->passage.reread += at - local.end;
    if (!sf_is_at(scan, at, "@"))
        return 0;
    struct sf_name host = sf_trim_name(scan, sf_read_name(scan, at + 1));
    if (memchr(scan->passage.bytes + host.start, '.', host.end - host.start) == NULL)
        return 0;
    sf_add_pick(scan, local.start, host.end);
    return at + 1;
}

/* Picks the IPv4 addresses between a name's dashes, and the digests between those or its dots. */
static void pick_within(struct sf_scan *scan, struct sf_name name)
{
    const struct sf_passage *passage = &scan->passage;
    for (size_t start = name.start, end; start < name.end; start = end + 1) {
        for (end = start; end < name.end && sf_byte_at(scan, end) != SF_BYTE_DASH;)
            end++;
        if (end - start < name.end - name.start && sf_is_digit(passage->bytes[start]) &&
            sf_is_ip_address(sf_passage_span(passage, start, end)))
            sf_add_pick(scan, start, end);
        for (size_t label = start, length; label + SF_DIGEST_MIN <= end; label += length + 1) {
            length = sf_span_before(sf_passage_span(passage, label, end), '.').len;
            if (sf_is_digest(sf_passage_span(passage, label, label + length)))
                sf_add_pick(scan, label, label + length);
        }
    }
}

static void pick_name(struct sf_scan *scan, struct sf_name whole)
{
    struct sf_name name = sf_trim_name(scan, whole);
    struct sf_span text = sf_passage_span(&scan->passage, name.start, name.end);
    if ((name.classes & SF_BYTE_DOT) != 0 &&
        (name.end == whole.end || memchr(text.ptr, '.', text.len) != NULL)) {
        bool is_number = sf_is_digit(text.ptr[text.len - 1]) && sf_host_is_address(text);
        if (!is_number || sf_is_ip_address(text))
            sf_pick_host(scan, name.start, name.end, whole.end, is_number);
    }
    if ((name.classes & (SF_BYTE_DOT | SF_BYTE_DASH)) == (SF_BYTE_DOT | SF_BYTE_DASH) ||
        text.len >= SF_DIGEST_MIN)
        pick_within(scan, name);
}

/* ---- The scan ---- */

static bool has_escape_at(const struct sf_scan *scan, size_t at)
{
    const struct sf_passage *passage = &scan->passage;
    struct sf_span rest = sf_passage_span(passage, at, passage->length);
    char byte;
    return sf_take_escape(&rest, &byte) &&
           sf_passage_written(passage, at, at + 3).len <= ESCAPE_WIDTH_MAX;
}

/* In a passage that was cut, only what starts early in the text is sure to be seen whole. */
static void place_stop(struct sf_scan *scan, size_t least)
{
    const struct sf_passage *passage = &scan->passage;
    scan->stop = passage->cut ? SF_MAX(scan->stop, least) : passage->length;
    while (scan->stop < passage->length && passage->origins[scan->stop] < STEP_MAX)
        scan->stop++;
}

/* Decodes from `start` to the end of a URL's parameter, and returns where that now starts. */
static size_t decode_value(struct sf_scan *scan, size_t start)
{
    char *bytes = scan->passage.bytes;
    sf_flush_picks(scan); /* they point into what will change */
    size_t end = start;
    while (sf_byte_at(scan, end) != SF_BYTE_ENDS_URL && bytes[end] != '&')
        end++;
    if (bytes[end] == '&') /* to tell it from one that was escaped */
        bytes[end] = ' ';
    size_t moved = sf_passage_unescape(&scan->passage, start, end);
    bytes[moved - 1] = start > 0 ? bytes[start - 1] : ' ';
    place_stop(scan, moved);
    return moved;
}

/* Picks what starts at `start`, and returns where to go on from. */
static size_t pick_from(struct sf_scan *scan, size_t start)
{
    const char *bytes = scan->passage.bytes;
    struct sf_name name = sf_read_name(scan, start);
    size_t next = 0, length = name.end - start;
    if (bytes[name.end] == '%' && has_escape_at(scan, name.end))
        return decode_value(scan, start);
    if (bytes[name.end] == ':') {
        if (length > 0 && bytes[name.end + 1] == '/' && bytes[name.end + 2] == '/')
            return sf_pick_after_scheme(scan, name);
        if (length > 0 ? length <= 4
                       : bytes[start + 1] == ':' &&
                             (start == 0 || sf_byte_at(scan, start - 1) != SF_BYTE_WORDY))
            next = pick_ipv6(scan, start);
    } else if (length > 0 && sf_is_at(scan, name.end, "@+'")) {
        next = pick_mail(scan, name);
    }
    if (next > 0)
        return next;
    if ((name.classes & SF_BYTE_DOT) != 0 || length >= SF_DIGEST_MIN)
        pick_name(scan, name);
    return SF_MAX(name.end, start + 1);
}

/* Most words start nothing. Whatever is picked has a dot, an @, a %, "::" or ":/", or else enough
 * hexadecimal digits and colons to fill any eight bytes. Returns the place of the next such clue,
 * or `stop`. */
static size_t find_clue(const struct sf_scan *scan, size_t at, size_t stop)
{
    for (; at < stop; at += 8) {
        sf_eight bytes = sf_scan_eight(scan, at), next = sf_scan_eight(scan, at + 1),
                 colons = sf_eight_is(bytes, ':');
        sf_eight clues = sf_eight_is(bytes, '.') | sf_eight_is(bytes, '@') |
                         sf_eight_is(bytes, '%') |
                         (colons & (sf_eight_is(next, ':') | sf_eight_is(next, '/')));
        if ((uint64_t)clues != 0 ||
            (uint64_t)(sf_eight_alphanumeric(bytes, 'f', 0x20) | colons) == UINT64_MAX)
            return SF_MIN(at + sf_eight_before(clues), stop);
    }
    return stop;
}

/* Picks all that starts before the stop, and returns where the next thing may start. */
static size_t pick_before_stop(struct sf_scan *scan)
{
    size_t at = 0;
    while (at < scan->stop) {
        size_t passed = at, clue = find_clue(scan, at, scan->stop);
        for (at = clue; at > passed &&
                        (sf_byte_at(scan, at - 1) & (SF_BYTE_WORDY | SF_BYTE_DASH | SF_BYTE_HIGH |
                                                     SF_BYTE_COLON | SF_BYTE_LOCAL)) != 0;)
            at--;
        while (at <= clue && at < scan->stop) {
            bool starts =
                (sf_byte_at(scan, at) & (SF_BYTE_WORDY | SF_BYTE_HIGH | SF_BYTE_COLON)) != 0 ||
                sf_is_at(scan, at, "_%");
            at = starts ? pick_from(scan, at) : at + 1;
        }
    }
    return at;
}

static void pick_addresses(struct sf_word_cursor *cursor, struct sf_span text, size_t most,
                           sf_pick_consumer *consume, void *context)
{
    struct sf_scan scan; /* an initialiser would clear its arrays too */
    struct sf_passage *passage = &scan.passage;
    scan.consume = consume;
    scan.context = context;
    scan.count = scan.outer_end = scan.nesting = scan.stop = 0;
    sf_passage_read(passage, text, cursor->read, SF_MIN(most, STEP_MAX));
    place_stop(&scan, 0);
    size_t next = pick_before_stop(&scan);
    sf_flush_picks(&scan);
    cursor->reread += passage->reread;
    /* What is left of a name that runs up to the cut must still be too long to pass for one. */
    cursor->read += passage->cut && next == passage->length ? SF_PASSAGE_MAX - 2 * SF_HOST_MAX
                                                            : passage->origins[next];
}

static bool is_address(struct sf_span normal)
{
    return sf_is_digest(normal) || sf_has_either(normal, '.', ':');
}

const struct sf_picker sf_picker_addresses = {
    pick_addresses, is_address,
    "host names with a dot, addresses, URLs and digests; words need match=text"};
