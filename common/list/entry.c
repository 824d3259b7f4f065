/* The entry that a format makes of a line, and taking its listings off it. A queued entry is
 * listings, each with the bytes of its three texts after it. */
#include "common/list/format.h"

#include <inttypes.h>

void sf_parser_give(struct sf_list_parser *parser, struct sf_listing listing)
{
    struct sf_buffer *queue = &parser->text;
    if (!parser->is_queued)
        queue->len = 0;
    parser->is_queued = true;
    sf_buffer_add(queue, &listing, sizeof listing);
    sf_buffer_add(queue, listing.keyword.ptr, listing.keyword.len);
    sf_buffer_add(queue, listing.claim.cell.ptr, listing.claim.cell.len);
    sf_buffer_add(queue, listing.claim.action.ptr, listing.claim.action.len);
}

enum sf_verdict sf_parse_entry(const struct sf_format *format, struct sf_list_parser *parser,
                               const struct sf_span *line, struct sf_span *entry)
{
    *entry = parser->cell = (struct sf_span){"", 0};
    if (parser->is_queued)
        parser->text.len = 0;
    parser->is_queued = false;
    parser->entry_line = parser->report.line;
    parser->split = NULL;
    parser->check_keyword = NULL;
    enum sf_verdict verdict = line != NULL            ? format->parse(parser, *line, entry)
                              : format->flush != NULL ? format->flush(parser, entry)
                                                      : SF_PENDING;
    if (parser->is_queued && !parser->text.failed)
        *entry = sf_buffer_span(&parser->text);
    return verdict;
}

enum sf_verdict sf_next_listing(const struct sf_list_parser *parser, struct sf_span *entry,
                                struct sf_listing *listing)
{
    if (parser->is_queued) {
        memcpy(listing, sf_span_take(entry, sizeof *listing).ptr, sizeof *listing);
        listing->keyword = sf_span_take(entry, listing->keyword.len);
        listing->claim.cell = sf_span_take(entry, listing->claim.cell.len);
        listing->claim.action = sf_span_take(entry, listing->claim.action.len);
    } else {
        static const struct sf_listing plain = {.claim.reach = SF_REACH_PLAIN};
        *listing = plain;
        listing->keyword =
            parser->split != NULL ? parser->split(entry) : sf_span_take(entry, entry->len);
        listing->claim.cell = parser->cell;
    }
    return parser->check_keyword != NULL ? parser->check_keyword(parser, listing) : SF_TAKE;
}

enum sf_verdict sf_cannot_express(struct sf_list_parser *parser, uint64_t line, struct sf_span rule,
                                  bool passes)
{
    if (!passes)
        return SF_SKIP_UNSUPPORTED;
    return SF_REFUSE_LIST(parser,
                          "line %" PRIu64 ": a filter cannot follow the exception %s, and without "
                          "it would block more than the list does",
                          line, sf_quote(rule).text);
}

enum sf_verdict sf_check_wildcard(const struct sf_list_parser *parser, struct sf_listing *listing)
{
    if (sf_match_kinds[parser->report.match]->takes_hosts &&
        sf_text_take_wildcard(&listing->keyword))
        listing->claim.reach = SF_REACH_ALL;
    return SF_TAKE;
}
