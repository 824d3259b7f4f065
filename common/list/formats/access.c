/* A Postfix access map, access(5): a key, and then an action. The most specific key decides, and of
 * two equal ones the first; but among networks that are written as in a cidr table, the first.
 *
 * Indented lines go on with the rule above, so each rule is held until the next one starts. */
#include "common/list/formats/cidr.h"
#include "common/list/formats/marks.h"

#include <inttypes.h>
#include <stdio.h>

/* A key's marks. */
enum { GIVEN = 1, GIVEN_BELOW = 2 };

struct access {
    struct sf_buffer rule;
    uint64_t line; /* where it began */
    struct sf_marks marks;
    struct sf_cidr cidr;
};

enum access_action { UNKNOWN_ACTION, REFUSES, ACCEPTS, NEITHER };

static enum access_action action_of(struct sf_span word, struct sf_span text)
{
    static const char *const refusing[] = {"REJECT", "DEFER", "DEFER_IF_PERMIT", "DISCARD", NULL};
    static const char *const accepting[] = {"OK", "PERMIT", NULL};
    static const char *const others[] = {"BCC",  "DEFER_IF_REJECT", "DUNNO",    "FILTER", "HOLD",
                                         "INFO", "PREPEND",         "REDIRECT", "WARN",   NULL};
    /* A code refuses only with a text after it. */
    bool is_code = word.len == 3 && sf_text_is_number(word) && sf_text_run(word, "45") > 0;
    if (sf_parse_choice(word, refusing) >= 0 || (is_code && sf_text_trim(text).len > 0))
        return REFUSES;
    if (sf_parse_choice(word, accepting) >= 0 ||
        (sf_text_is_number(word) && sf_text_trim(text).len == 0))
        return ACCEPTS;
    return sf_parse_choice(word, others) >= 0 ? NEITHER : UNKNOWN_ACTION;
}

/* Postfix writes 192.0.2.0/24 as 192.0.2. Gives any other key as it is. */
static struct sf_span complete_network(struct sf_span key, char *room)
{
    int octets = 1;
    for (size_t i = 0; i < key.len; i++)
        octets += key.ptr[i] == '.';
    if (octets > 3 || key.len > strlen("255.255.255") || sf_text_run(key, SF_DIGITS ".") < key.len)
        return key;
    int length = snprintf(room, SF_NETWORK_ROOM, "%.*s%.*s/%d", (int)key.len, key.ptr,
                          2 * (4 - octets), ".0.0.0", 8 * octets);
    return (struct sf_span){room, (size_t)length};
}

/* Takes the word, with any ! that stands apart before it. */
static bool take_pattern(struct sf_span *rest, struct sf_cidr_pattern *pattern)
{
    bool is_negated = false;
    struct sf_span word;
    while (sf_span_is(word = sf_text_word(rest), "!"))
        is_negated = !is_negated;
    bool is_valid = sf_cidr_parse(word, pattern);
    pattern->is_negated ^= is_negated;
    return is_valid;
}

static enum sf_verdict open_condition(struct sf_list_parser *parser, struct sf_span rule,
                                      struct sf_span rest)
{
    struct access *map = parser->state;
    if (map->cidr.depth == SF_CIDR_DEPTH_MAX)
        return SF_REFUSE_LIST(parser, "line %" PRIu64 ": if is nested over %d deep", map->line,
                              SF_CIDR_DEPTH_MAX);
    if (!take_pattern(&rest, &map->cidr.conditions[map->cidr.depth]) || rest.len > 0)
        return SF_REFUSE_LIST(parser, "line %" PRIu64 ": in %s, the condition is not a network",
                              map->line, sf_quote(rule).text);
    map->cidr.depth++;
    return SF_SKIP_SETTING;
}

static enum sf_verdict give_key(struct sf_list_parser *parser, struct sf_span key,
                                struct sf_claim claim)
{
    struct access *map = parser->state;
    enum sf_match match = parser->report.match;
    bool passes = claim.effect == SF_PASSES, is_mail = sf_text_has(key, "@");
    /* Postfix tries these last, so they are no exceptions to anything. */
    if (sf_text_ends(key, "@") || sf_span_is(key, "<>"))
        return passes ? SF_SKIP_PASSES : SF_SKIP_UNSUPPORTED;
    if (passes && is_mail && (match == SF_MATCH_HOST || match == SF_MATCH_DOMAIN))
        return SF_REFUSE_LIST(parser, "line %" PRIu64 ": the exception %s needs match=address",
                              map->line, sf_quote(key).text);

    char room[SF_NETWORK_ROOM];
    key = complete_network(key, room);
    if (sf_is_root(key))
        return SF_SKIP_MALFORMED;
    bool is_below = !is_mail && sf_text_take_wildcard(&key);
    unsigned mark = is_below ? GIVEN_BELOW : GIVEN;
    if ((sf_marks_add(&map->marks, parser, key, mark) & mark) != 0)
        return SF_SKIP_REPEATED;
    claim.reach = is_below ? SF_REACH_BELOW : SF_REACH_ALL;
    sf_parser_give(parser,
                   (struct sf_listing){.keyword = key, .claim = claim, .is_literal = is_mail});
    return SF_TAKE;
}

static enum sf_verdict give_rule(struct sf_list_parser *parser, struct sf_span rule)
{
    struct access *map = parser->state;
    struct sf_span rest = rule, key = sf_text_word(&rest);
    if (sf_span_is(key, "if"))
        return open_condition(parser, rule, rest);
    if (sf_span_is(rule, "endif") && map->cidr.depth > 0) {
        map->cidr.depth--;
        return SF_SKIP_SETTING;
    }

    struct sf_cidr_pattern pattern;
    rest = rule;
    bool is_network = take_pattern(&rest, &pattern);
    struct sf_span text = rest, word = sf_text_word(&text);
    if (word.len == 0)
        return SF_SKIP_MALFORMED;
    enum access_action action = action_of(word, text);
    if (parser->allows && action != REFUSES && action != ACCEPTS)
        return SF_SKIP_PASSES;
    char room[SF_REPLY_MAX];
    struct sf_claim claim = {.effect = action == REFUSES ? SF_BLOCKS : SF_PASSES};
    if (action == REFUSES && !sf_span_is(sf_text_trim(rest), "REJECT"))
        claim.action = sf_text_printable(rest, room, sizeof room);

    if (is_network)
        return sf_cidr_give(&map->cidr, parser, pattern, &claim) ? SF_TAKE : SF_SKIP_REPEATED;
    if (key.ptr[0] == '/' || sf_text_starts(key, "!/"))
        return sf_cannot_express(parser, map->line, rule, action != REFUSES);
    if (map->cidr.depth > 0 || key.ptr[0] == '!' ||
        (sf_text_has(key, "/") && !sf_text_has(key, "@")))
        return SF_SKIP_MALFORMED;
    return give_key(parser, key, claim);
}

static enum sf_verdict flush_access(struct sf_list_parser *parser, struct sf_span *entry)
{
    (void)entry;
    struct access *map = parser->state;
    struct sf_span rule = sf_buffer_span(&map->rule);
    enum sf_verdict verdict = rule.len > 0 ? give_rule(parser, rule) : SF_PENDING;
    map->rule.len = 0;
    parser->entry_line = map->line;
    if (verdict < SF_FIRST_SKIP)
        return verdict;
    sf_sighting_add(&parser->report.skipped[verdict], map->line, rule);
    return SF_PENDING;
}

static enum sf_verdict parse_access(struct sf_list_parser *parser, struct sf_span line,
                                    struct sf_span *entry)
{
    struct access *map = parser->state;
    bool indented = line.len > 0 && sf_is_blank(line.ptr[0]);
    enum sf_verdict verdict = sf_strip_comment_line(&line);
    if (verdict != SF_TAKE)
        return verdict;
    if (indented && map->rule.len == 0)
        return SF_SKIP_MALFORMED;
    verdict = indented ? SF_PENDING : flush_access(parser, entry);
    if (!indented)
        map->line = parser->report.line;
    /* No more is of any use, since the action is cut. */
    if (map->rule.len < SF_KEYWORD_MAX) {
        sf_buffer_text(&map->rule, indented ? " " : "");
        sf_buffer_add(&map->rule, line.ptr, line.len);
    }
    parser->text.failed |= map->rule.failed;
    return verdict;
}

static void release_access(struct sf_list_parser *parser)
{
    struct access *map = parser->state;
    sf_buffer_free(&map->rule);
    sf_marks_free(&map->marks);
    sf_cidr_free(&map->cidr);
}

/* "192.0.2.1 512 hits" has a number that could be a code, so only the usual codes count. */
static bool claims_access(struct sf_span line)
{
    static const char *const codes[] = {"421", "450", "451", "452", "521", "550",
                                        "551", "553", "554", "571", NULL};
    struct sf_span key = sf_text_word(&line), word = sf_text_word(&line);
    if (sf_span_is(key, "if") || sf_span_is(key, "endif"))
        return sf_span_is(key, "if")
                   ? line.len == 0 && sf_cidr_parse(word, &(struct sf_cidr_pattern){0})
                   : word.len == 0;
    return (sf_text_has(key, ".") || sf_text_has(key, ":") || sf_text_has(key, "@")) &&
           action_of(word, line) != UNKNOWN_ACTION &&
           (!sf_text_is_number(word) || (sf_parse_choice(word, codes) >= 0 && line.len > 0));
}

const struct sf_format sf_format_access = {.expects = "a key and an action",
                                           .match = SF_MATCH_DOMAIN,
                                           .has_rules = true,
                                           .match_by_entries = true,
                                           .state_bytes = sizeof(struct access),
                                           .flush = flush_access,
                                           .release = release_access,
                                           .parse = parse_access,
                                           .claims = claims_access};
