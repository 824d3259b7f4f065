/* A hosts file: an address, then names. */
#include "common/list/formats/blocklist.h"

#include <inttypes.h>

/* Takes the address off a line. Some lists shorten 0.0.0.0 to 0. */
static bool take_address(struct sf_span *line)
{
    struct sf_span word = sf_text_word(line);
    return line->len > 0 && (sf_span_is(word, "0") || sf_text_is_address(word));
}

static enum sf_verdict parse_hosts(struct sf_list_parser *parser, struct sf_span line,
                                   struct sf_span *entry)
{
    enum sf_verdict verdict = sf_strip_comment(&line);
    if (verdict != SF_TAKE || (verdict = sf_blocklist_parse(parser, line, entry)) != SF_PENDING)
        return verdict;
    struct sf_span names = line;
    if (!take_address(&names)) {
        struct sf_span name = line;
        sf_text_take_wildcard(&name);
        return sf_text_is_domain(name) ? sf_hosts_take(parser, line, entry) : SF_SKIP_MALFORMED;
    }
    if (!sf_text_has(names, ".") && !sf_text_has(line, "::"))
        sf_sighting_add(parser->state, parser->report.line, line);
    return sf_hosts_take(parser, names, entry);
}

/* Real addresses with dotless words after them are more often a list of addresses with remarks. */
static enum sf_verdict finish_hosts(struct sf_list_parser *parser)
{
    const struct sf_sighting *remarked = parser->state;
    if (parser->report.detected && remarked->count * 2 > parser->report.lines_taken)
        sf_line_report_warn(&parser->report,
                            "line %" PRIu64 ": of %s and its like, the words are taken as host "
                            "names; column=1 takes the addresses, and format=hosts keeps it so",
                            remarked->line, remarked->text.text);
    return SF_TAKE;
}

static bool claims_hosts(struct sf_span line)
{
    if (sf_strip_comment(&line) != SF_TAKE)
        return false;
    bool short_address = line.len > 1 && line.ptr[0] == '0' && sf_is_blank(line.ptr[1]);
    struct sf_span rest = line;
    bool blocks = sf_is_sinkhole(sf_text_word(&rest));
    if (!take_address(&line))
        return false;
    /* Not "0 degrees", nor a range, nor an address with a count or a remark: "192.0.2.1 ; spam". */
    struct sf_span name = sf_text_word(&line);
    if (sf_text_run(name, ";,:|/(!") > 0 || sf_span_is(name, "-") ||
        (!blocks && sf_text_is_address(name)))
        return false;
    return short_address ? sf_text_is_domain(name) : sf_text_run(name, SF_DIGITS) < name.len;
}

const struct sf_format sf_format_hosts = {.expects = "an address and host names",
                                          .match = SF_MATCH_HOST,
                                          .state_bytes = sizeof(struct sf_sighting),
                                          .parse = parse_hosts,
                                          .finish = finish_hosts,
                                          .claims = claims_hosts,
                                          .doubt_refuses = true};
