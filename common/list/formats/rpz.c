/* A response policy zone: a zone file (RFC 1035) whose owners are the names and networks to block.
 *
 * A line is normally a directive, or a whole record that gives one entry. It is read against what
 * earlier lines set:
 *
 *     origin          by $ORIGIN: completes a name that has no last dot
 *     apex            by the SOA record, or else the first absolute $ORIGIN: comes off each owner
 *     owner           by the last record that named one: stands for a line that starts with a blank
 *     in_parentheses  by a record that goes on over lines: those are skipped, up to the ")"
 *
 * A list that ends in parentheses is refused. The zone is previewed, since a wildcard does not
 * reach a name that exists in it, even only as the parent of another, nor what is below that (RFC
 * 4592). */
#include "common/list/formats/blocklist.h"
#include "common/list/formats/marks.h"

#include "common/match/network.h"

#include <inttypes.h>
#include <strings.h>

enum { OWNER_MAX = 512 };

struct zone_name {
    bool is_absolute; /* else it is relative to a zone whose name is not known */
    size_t length;
    char text[OWNER_MAX];
};

struct zone {
    struct zone_name apex, origin; /* with no last dot; empty while unknown */
    struct zone_name owner;        /* of the record before, which a line may leave out */
    bool in_parentheses;
};

/* A name's marks. Those of the owner "*.NAME" stand BELOW_SHIFT bits higher. */
enum { BLOCKS = 1, PASSES = 2, GIVEN = 4, BELOW_SHIFT = 3, HOLE_GIVEN = 1 << 2 * BELOW_SHIFT };

struct rpz {
    struct zone read, previewed;
    struct sf_marks marks;
    bool has_wildcards; /* that block */
};

/* What a record says of its owner. */
struct policy {
    struct sf_span trigger; /* without its wildcard */
    unsigned shift, action; /* BLOCKS or PASSES */
};

static struct sf_span span_of_name(const struct zone_name *name)
{
    return (struct sf_span){name->text, name->length};
}

/* Resolves a name against the origin. False if that is too long. */
static bool resolve_name(const struct zone *zone, struct sf_span written, struct zone_name *name)
{
    bool absolute = sf_text_ends(written, ".");
    struct sf_span origin = absolute ? sf_span_of("") : span_of_name(&zone->origin);
    written.len = sf_span_is(written, "@") ? 0 : written.len - absolute;
    if (written.len + 1 + origin.len >= sizeof name->text)
        return false;
    size_t start = written.len + (written.len > 0 && origin.len > 0);
    memmove(name->text + start, origin.ptr, origin.len); /* the name may be the origin */
    memcpy(name->text, written.ptr, written.len);
    if (start > written.len)
        name->text[written.len] = '.';
    name->length = start + origin.len;
    name->is_absolute = absolute || zone->origin.is_absolute;
    return true;
}

/* The owner without the zone's own name. False if it is outside the zone. */
static bool find_trigger(const struct zone *zone, struct sf_span *trigger)
{
    struct sf_span owner = span_of_name(&zone->owner);
    size_t apex = zone->apex.length;
    bool is_inside = apex > 0 && owner.len >= apex &&
                     strncasecmp(owner.ptr + owner.len - apex, zone->apex.text, apex) == 0 &&
                     (owner.len == apex || owner.ptr[owner.len - apex - 1] == '.');
    *trigger = (struct sf_span){owner.ptr, owner.len - (is_inside ? apex + (owner.len > apex) : 0)};
    return is_inside || apex == 0 || !zone->owner.is_absolute;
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

/* ---- Records ---- */

static enum sf_verdict read_policy(const struct zone *zone, struct sf_span type,
                                   struct sf_span target, struct policy *policy)
{
    static const char *const upkeep[] = {"NSEC", "NSEC3", "RRSIG", NULL};
    static const char *const delegating[] = {"DNAME", "NS", NULL};
    struct sf_span trigger;
    if (!find_trigger(zone, &trigger))
        return SF_SKIP_UNSUPPORTED;
    if (trigger.len == 0 || sf_parse_choice(type, upkeep) >= 0)
        return SF_SKIP_SETTING;
    if (sf_parse_choice(type, delegating) >= 0)
        return SF_SKIP_UNSUPPORTED;

    /* An alias of the name itself is the old way to write rpz-passthru. Data of any other type
     * stands in for all that the name has. */
    bool passes =
        sf_span_is(type, "CNAME") &&
        (sf_span_is(target, "rpz-passthru.") || sf_span_is(target, "rpz-tcp-only.") ||
         (target.len == trigger.len + 1 && strncasecmp(target.ptr, trigger.ptr, trigger.len) == 0));
    bool is_wildcard = sf_span_is(sf_span_before(trigger, '.'), "*");
    *policy = (struct policy){is_wildcard ? sf_name_parent(trigger) : trigger,
                              is_wildcard ? BELOW_SHIFT : 0, passes ? PASSES : BLOCKS};
    return SF_TAKE;
}

static enum sf_verdict read_zone_directive(struct zone *zone, struct sf_span line)
{
    struct sf_span directive = sf_text_word(&line), name = sf_text_word(&line);
    if (sf_span_is(directive, "$INCLUDE") || sf_span_is(directive, "$GENERATE"))
        return SF_SKIP_UNSUPPORTED;
    if (!sf_span_is(directive, "$ORIGIN"))
        return sf_span_is(directive, "$TTL") ? SF_SKIP_SETTING : SF_SKIP_MALFORMED;
    if (!resolve_name(zone, name, &zone->origin))
        return SF_SKIP_MALFORMED;
    if (zone->apex.length > 0 || zone->origin.length == 0 || !zone->origin.is_absolute)
        return SF_SKIP_SETTING;
    /* After a policy it is as likely a name in the zone as the zone's own. */
    zone->apex = zone->origin;
    return zone->owner.length > 0 ? SF_REFUSE : SF_SKIP_SETTING;
}

static enum sf_verdict read_record(struct zone *zone, struct sf_span line, struct policy *policy)
{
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
        return read_zone_directive(zone, line);

    if (has_owner && !resolve_name(zone, sf_text_word(&line), &zone->owner))
        return SF_SKIP_MALFORMED;
    struct sf_span type = sf_record_take_type(&line), target = sf_text_word(&line);
    if (target.len == 0)
        return SF_SKIP_MALFORMED;
    if (sf_span_is(type, "SOA"))
        zone->apex = zone->owner;
    return read_policy(zone, type, target, policy);
}

static void preview_rpz(struct sf_list_parser *parser, struct sf_span line)
{
    struct rpz *rpz = parser->state;
    struct policy policy;
    if (read_record(&rpz->previewed, line, &policy) != SF_TAKE)
        return;
    sf_marks_add(&rpz->marks, parser, policy.trigger, policy.action << policy.shift);
    rpz->has_wildcards |= policy.shift > 0 && policy.action == BLOCKS;
}

/* ---- Claims ---- */

/* BLOCKS, PASSES, or 0 if there is no such owner. */
static unsigned action_of(unsigned marks, unsigned shift)
{
    return (marks >> shift & BLOCKS) != 0 ? BLOCKS : marks >> shift & PASSES;
}

/* Lets the name and its parents out of the wildcards above them. A name's own blocks win the tie.
 */
static void give_holes(struct sf_list_parser *parser, struct sf_marks *marks, struct sf_span name,
                       unsigned own)
{
    while (name.len > 0 && (own & HOLE_GIVEN) == 0) {
        unsigned above = sf_marks_of(marks, sf_name_parent(name));
        if (action_of(above, BELOW_SHIFT) == BLOCKS &&
            (action_of(own, 0) == 0 || action_of(own, BELOW_SHIFT) == 0)) {
            struct sf_listing hole = sf_name_listing(name, true, SF_REACH_ALL);
            hole.is_implied = true;
            sf_parser_give(parser, hole);
            sf_marks_add(marks, parser, name, HOLE_GIVEN);
        }
        name = sf_name_parent(name);
        own = above;
    }
}

/* A name and its wildcard with one action are one claim. */
static enum sf_verdict give_name(struct sf_list_parser *parser, const struct policy *policy)
{
    struct rpz *rpz = parser->state;
    unsigned marks =
        sf_marks_add(&rpz->marks, parser, policy->trigger, (unsigned)GIVEN << policy->shift) |
        policy->action << policy->shift;
    bool is_whole = action_of(marks, 0) == action_of(marks, BELOW_SHIFT);
    bool passes = action_of(marks, policy->shift) == PASSES;
    if ((marks & (is_whole ? GIVEN | GIVEN << BELOW_SHIFT : (unsigned)GIVEN << policy->shift)) != 0)
        return SF_SKIP_REPEATED;
    if (passes && policy->trigger.len == 0)
        return SF_SKIP_PASSES;
    enum sf_reach reach = is_whole            ? SF_REACH_ALL
                          : policy->shift > 0 ? SF_REACH_BELOW
                                              : SF_REACH_NAME;
    sf_parser_give(parser, sf_name_listing(policy->trigger, passes, reach));
    if (rpz->has_wildcards)
        give_holes(parser, &rpz->marks, policy->trigger, marks);
    return SF_TAKE;
}

static enum sf_verdict parse_rpz(struct sf_list_parser *parser, struct sf_span line,
                                 struct sf_span *entry)
{
    (void)entry;
    struct policy policy;
    enum sf_verdict verdict = read_record(&((struct rpz *)parser->state)->read, line, &policy);
    if (verdict == SF_REFUSE)
        return SF_REFUSE_LIST(parser,
                              "line %" PRIu64 ": the zone's own name cannot be told from %s; start "
                              "the file with $ORIGIN and that name",
                              parser->report.line, sf_quote(line).text);
    if (verdict != SF_TAKE)
        return verdict;
    struct sf_span trigger = policy.trigger, kind = sf_span_after_last(trigger, '.');
    bool passes = policy.action == PASSES;
    /* A policy for a client comes before those for names, and one for a name server after them. */
    if (sf_span_is(kind, "rpz-client-ip"))
        return sf_cannot_express(parser, parser->report.line, line, passes);
    if (sf_span_is(kind, "rpz-nsdname") || sf_span_is(kind, "rpz-nsip") ||
        sf_text_has(trigger, "*"))
        return SF_SKIP_UNSUPPORTED;
    if (!sf_text_ends(trigger, ".rpz-ip"))
        return give_name(parser, &policy);

    char network[SF_NETWORK_ROOM];
    trigger.len -= strlen(".rpz-ip");
    if (policy.shift > 0 || !spell_network(trigger, network, &trigger))
        return SF_SKIP_MALFORMED;
    sf_parser_give(parser, sf_name_listing(trigger, passes, SF_REACH_ALL));
    return SF_TAKE;
}

static void release_rpz(struct sf_list_parser *parser)
{
    sf_marks_free(&((struct rpz *)parser->state)->marks);
}

static enum sf_verdict finish_rpz(struct sf_list_parser *parser)
{
    if (((const struct rpz *)parser->state)->read.in_parentheses)
        return SF_REFUSE_LIST(parser, "a parenthesis is never closed");
    return SF_TAKE;
}

/* ---- Detection ---- */

static bool claims_rpz(struct sf_span line)
{
    sf_text_word(&line);
    struct sf_span type = sf_record_take_type(&line), target = sf_text_word(&line);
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
    return sf_span_is(sf_record_take_type(&line), "SOA") && sf_text_has(line, ".");
}

const struct sf_format sf_format_rpz = {.expects = "a record such as name CNAME .",
                                        .match = SF_MATCH_DOMAIN,
                                        .has_rules = true,
                                        .match_by_entries = true,
                                        .comment = ';',
                                        .state_bytes = sizeof(struct rpz),
                                        .preview = preview_rpz,
                                        .release = release_rpz,
                                        .parse = parse_rpz,
                                        .finish = finish_rpz,
                                        .is_announced = starts_as_zone,
                                        .claims = claims_rpz};
