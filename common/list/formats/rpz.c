/* A response policy zone: a zone file (RFC 1035) whose owners are the names and networks to block.
 *
 * A line is normally a directive, or a whole record that gives one entry. It is read against what
 * earlier lines set:
 *
 *     origin          by $ORIGIN: completes a name that has no last dot
 *     apex            by the SOA record, or the first $ORIGIN: comes off the end of each owner
 *     owner           by the last record that named one: stands for a line that starts with a blank
 *     in_parentheses  by a record that goes on over lines: those are skipped, up to the ")"
 *
 * A list that ends in parentheses is refused. */
#include "common/list/formats/blocklist.h"

#include "common/match/network.h"

#include <strings.h>

enum { OWNER_MAX = 512 };

struct zone_name {
    size_t length;
    char text[OWNER_MAX];
};

struct zone {
    struct zone_name apex, origin; /* absolute, with no last dot; empty while unknown */
    struct zone_name owner;        /* of the record before, which a line may leave out */
    bool in_parentheses;
    struct sf_last_name last;
    char network[SF_NETWORK_ROOM];
};

static struct sf_span span_of_name(const struct zone_name *name)
{
    return (struct sf_span){name->text, name->length};
}

/* Resolves a name against the origin. False if that is too long. */
static bool resolve_name(const struct zone *zone, struct sf_span written, struct zone_name *name)
{
    struct zone_name whole = {0};
    bool absolute = sf_text_ends(written, ".");
    struct sf_span origin = absolute ? sf_span_of("") : span_of_name(&zone->origin);
    written.len = sf_span_is(written, "@") ? 0 : written.len - absolute;
    if (written.len + 1 + origin.len >= sizeof whole.text)
        return false;
    char *end = mempcpy(whole.text, written.ptr, written.len);
    if (written.len > 0 && origin.len > 0)
        *end++ = '.';
    whole.length = (size_t)((char *)mempcpy(end, origin.ptr, origin.len) - whole.text);
    *name = whole;
    return true;
}

/* The owner without the zone's own name. */
static struct sf_span trigger_of(const struct zone *zone)
{
    struct sf_span owner = span_of_name(&zone->owner);
    size_t apex = zone->apex.length;
    if (apex > 0 && owner.len >= apex &&
        strncasecmp(owner.ptr + owner.len - apex, zone->apex.text, apex) == 0 &&
        (owner.len == apex || owner.ptr[owner.len - apex - 1] == '.'))
        owner.len -= apex + (owner.len > apex);
    return owner;
}

/* 24.0.2.0.192 is 192.0.2.0/24, and 48.zz.aa.db8.2001 is 2001:db8:aa::/48. */
static bool spell_network(struct sf_span reversed, char *room, struct sf_span *network)
{
    struct sf_span length;
    if (reversed.len + 2 > SF_NETWORK_ROOM || !sf_span_cut(reversed, '.', &length, &reversed))
        return false;
    size_t dots = 0;
    for (size_t i = 0; i < reversed.len; i++)
        dots += reversed.ptr[i] == '.';
    const char *separator = dots == 3 && !sf_text_has(reversed, "zz") ? "." : ":";
    char *end = room;
    for (bool more = true; more;) {
        struct sf_span part = sf_span_after_last(reversed, '.');
        more = part.len < reversed.len;
        reversed.len -= part.len + more;
        if (sf_span_is(part, "zz"))
            part = (struct sf_span){"::", (size_t)(end == room) + !more};
        end = mempcpy(mempcpy(end, part.ptr, part.len), more ? separator : "/", 1);
    }
    *network =
        (struct sf_span){room, (size_t)((char *)mempcpy(end, length.ptr, length.len) - room)};
    return true;
}

/* Takes a record's time to live and class, and gives its type. */
static struct sf_span take_type(struct sf_span *rest)
{
    struct sf_span type = sf_text_word(rest);
    while (type.len > 0 && (sf_is_digit(type.ptr[0]) || sf_span_is(type, "IN")))
        type = sf_text_word(rest);
    return type;
}

static enum sf_verdict take_policy(struct sf_list_parser *parser, struct sf_span type,
                                   struct sf_span target, struct sf_span *entry)
{
    struct zone *zone = parser->state;
    struct sf_span trigger = trigger_of(zone);
    bool redirects = sf_span_is(type, "CNAME");
    if (trigger.len == 0)
        return SF_SKIP_SETTING;
    /* The other triggers are about the client or the name servers, and not the name. */
    if (!(redirects || sf_span_is(type, "A") || sf_span_is(type, "AAAA")) ||
        sf_span_is(target, "rpz-tcp-only.") || sf_text_ends(trigger, ".rpz-client-ip") ||
        sf_text_ends(trigger, ".rpz-nsdname") || sf_text_ends(trigger, ".rpz-nsip"))
        return SF_SKIP_PASSES;

    /* An alias of the name itself is the old way to write rpz-passthru. */
    target.len -= target.len > 0;
    bool passes =
        redirects && (sf_span_is(target, "rpz-passthru") || sf_span_equal(target, trigger));
    (void)entry;
    if (sf_text_ends(trigger, ".rpz-ip")) {
        trigger.len -= strlen(".rpz-ip");
        if (!spell_network(trigger, zone->network, &trigger))
            return SF_SKIP_MALFORMED;
    }
    return sf_dns_take(parser, &zone->last, trigger, passes);
}

static enum sf_verdict parse_zone_directive(struct zone *zone, struct sf_span line)
{
    struct sf_span directive = sf_text_word(&line);
    if (!sf_span_is(directive, "$ORIGIN"))
        return sf_span_is(directive, "$TTL") ? SF_SKIP_SETTING : SF_SKIP_MALFORMED;
    if (!resolve_name(zone, sf_text_word(&line), &zone->origin))
        return SF_SKIP_MALFORMED;
    if (zone->apex.length == 0)
        zone->apex = zone->origin;
    return SF_SKIP_SETTING;
}

static enum sf_verdict parse_rpz(struct sf_list_parser *parser, struct sf_span line,
                                 struct sf_span *entry)
{
    struct zone *zone = parser->state;
    bool has_owner = line.len > 0 && !sf_is_blank(line.ptr[0]);
    bool is_blank_line = sf_text_trim(line).len == 0, continues = zone->in_parentheses;
    line = sf_text_trim(sf_span_before(line, ';'));
    if (line.len == 0 || line.ptr[0] == '#')
        return is_blank_line ? SF_SKIP_BLANK : SF_SKIP_COMMENT;
    if (continues || sf_text_has(sf_span_before(line, '"'), "("))
        zone->in_parentheses = !sf_text_has(line, ")");
    if (continues)
        return SF_SKIP_SETTING;
    if (line.ptr[0] == '$')
        return parse_zone_directive(zone, line);

    if (has_owner && !resolve_name(zone, sf_text_word(&line), &zone->owner))
        return SF_SKIP_MALFORMED;
    struct sf_span type = take_type(&line), target = sf_text_word(&line);
    if (target.len == 0)
        return SF_SKIP_MALFORMED;
    if (sf_span_is(type, "SOA"))
        zone->apex = zone->owner;
    return take_policy(parser, type, target, entry);
}

static enum sf_verdict finish_rpz(struct sf_list_parser *parser)
{
    if (((const struct zone *)parser->state)->in_parentheses)
        return SF_REFUSE_LIST(parser, "a parenthesis is never closed");
    return SF_TAKE;
}

static bool claims_rpz(struct sf_span line)
{
    sf_text_word(&line);
    struct sf_span type = take_type(&line), target = sf_text_word(&line);
    return sf_span_is(type, "CNAME") && sf_text_ends(target, ".");
}

static bool starts_as_zone(const struct sf_census *census)
{
    static const char *const directives[] = {"$TTL ", "$TTL\t", "$ORIGIN ", "$ORIGIN\t", NULL};
    struct sf_span text = census->sample->text, line = {"", 0};
    while (line.len == 0 && sf_line_next(&text, &line))
        line = sf_text_trim(sf_span_before(sf_span_before(line, ';'), '#'));
    if (sf_text_starts_any(line, directives))
        return true;
    sf_text_word(&line);
    return sf_span_is(take_type(&line), "SOA") && sf_text_has(line, ".");
}

const struct sf_format sf_format_rpz = {.expects = "a record such as name CNAME .",
                                        .match = SF_MATCH_DOMAIN,
                                        .has_rules = true,
                                        .match_by_entries = true,
                                        .comment = ';',
                                        .state_bytes = sizeof(struct zone),
                                        .parse = parse_rpz,
                                        .finish = finish_rpz,
                                        .is_announced = starts_as_zone,
                                        .claims = claims_rpz};
