/* Ranges of IP addresses in the first two columns, as DShield has them, or as NAME:FIRST-LAST. */
#include "common/list/format.h"

#include "common/match/network.h"

/* Takes an address and the separator after it. */
static struct sf_span take_bound(struct sf_span *line)
{
    struct sf_span bound = sf_span_take(line, sf_text_run(*line, SF_HEX_DIGITS ".:"));
    sf_span_take(line, sf_text_run(*line, " \t,;-"));
    return bound;
}

/* Routers write a network as ADDRESS NETMASK. The only ranges that end so high start at 224 or 0.
 */
static bool could_be_netmask(struct sf_span first, struct sf_span last)
{
    struct sf_network address;
    return sf_text_starts(last, "255.") && last.ptr[-1] != '-' &&
           sf_network_parse(first, &address) && address.bytes[0] > 0 && address.bytes[0] < 224;
}

/* Writes FIRST-LAST or ADDRESS/NETMASK in `room`. False unless that is sound. */
static bool spell_range(struct sf_span line, char room[2 * SF_NETWORK_ROOM], struct sf_span *text)
{
    struct sf_span first = take_bound(&line), last = take_bound(&line);
    if (first.len >= SF_NETWORK_ROOM || last.len >= SF_NETWORK_ROOM || sf_text_is_number(last))
        return false;
    bool is_masked = could_be_netmask(first, last);
    char *end = mempcpy(mempcpy(room, first.ptr, first.len), is_masked ? "/" : "-", 1);
    *text = (struct sf_span){room, (size_t)((char *)mempcpy(end, last.ptr, last.len) - room)};
    struct sf_range range;
    return is_masked ? sf_network_parse(*text, &range.first)
                     : sf_range_parse(*text, &range) && !range.done;
}

static bool read_range(struct sf_span line, char room[2 * SF_NETWORK_ROOM], struct sf_span *text)
{
    if (spell_range(line, room, text))
        return true;
    struct sf_span unnamed = sf_span_after_last(line, ':');
    return unnamed.len < line.len && spell_range(unnamed, room, text);
}

static enum sf_verdict parse_ranges(struct sf_list_parser *parser, struct sf_span line,
                                    struct sf_span *entry)
{
    enum sf_verdict verdict = sf_strip_comment_line(&line);
    if (verdict != SF_TAKE)
        return verdict;
    if (read_range(line, parser->state, entry))
        return SF_TAKE;
    return parser->report.lines_taken == 0 && sf_text_run(line, SF_DIGITS) == 0 &&
                   parser->report.skipped[SF_SKIP_HEADER].count == 0
               ? SF_SKIP_HEADER
               : SF_SKIP_MALFORMED;
}

static bool claims_range(struct sf_span line)
{
    char room[2 * SF_NETWORK_ROOM];
    struct sf_span text;
    return read_range(line, room, &text) && !sf_span_equal(text, line);
}

/* Two addresses may also be a source and a destination, but those do not always ascend. */
static enum sf_status recognise_ranges(const struct sf_census *census, bool *yes,
                                       struct sf_error *error)
{
    (void)error;
    uint64_t claimed = census->claimed[SF_FORMAT_RANGES].count;
    uint64_t header = census->claimed[SF_FORMAT_RANGES].line != census->first_line;
    *yes = claimed > 0 && claimed + header == census->entries;
    return SF_OK;
}

const struct sf_format sf_format_ranges = {.expects = "the first and the last address of a range",
                                           .match = SF_MATCH_ADDRESS,
                                           .state_bytes = 2 * SF_NETWORK_ROOM,
                                           .parse = parse_ranges,
                                           .claims = claims_range,
                                           .recognise = recognise_ranges};
