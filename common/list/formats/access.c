/* A Postfix access map, access(5): a key, and then an action. */
#include "common/list/format.h"

#include "common/match/network.h"

#include <stdio.h>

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
    if (sf_parse_choice(word, accepting) >= 0)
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

static enum sf_verdict parse_access(struct sf_list_parser *parser, struct sf_span line,
                                    struct sf_span *entry)
{
    bool indented = line.len > 0 && sf_is_blank(line.ptr[0]);
    enum sf_verdict verdict = sf_strip_comment_line(&line);
    if (verdict != SF_TAKE)
        return verdict;
    struct sf_span key = sf_text_word(&line), word = sf_text_word(&line);
    enum access_action action = action_of(word, line);
    if (indented && action == UNKNOWN_ACTION) /* the text of the action above goes on */
        return SF_SKIP_COMMENT;
    if (key.ptr[0] == '/')
        return SF_SKIP_REGEX;
    if (action != REFUSES && action != ACCEPTS)
        return word.len > 0 ? SF_SKIP_PASSES : SF_SKIP_MALFORMED;

    *entry = complete_network(key, parser->state);
    sf_strip_wildcard(entry);
    sf_parser_give(parser, (struct sf_listing){*entry, .claim.effect = action == ACCEPTS});
    return SF_TAKE;
}

/* "192.0.2.1 512 hits" has a number that could be a code, so only the usual codes count. */
static bool claims_access(struct sf_span line)
{
    static const char *const codes[] = {"421", "450", "451", "452", "521", "550",
                                        "551", "553", "554", "571", NULL};
    struct sf_span key = sf_text_word(&line), word = sf_text_word(&line);
    return (sf_text_has(key, ".") || sf_text_has(key, ":") || sf_text_has(key, "@")) &&
           action_of(word, line) != UNKNOWN_ACTION &&
           (!sf_text_is_number(word) || sf_parse_choice(word, codes) >= 0);
}

const struct sf_format sf_format_access = {.expects = "a key and an action",
                                           .match = SF_MATCH_DOMAIN,
                                           .has_rules = true,
                                           .match_by_entries = true,
                                           .state_bytes = SF_NETWORK_ROOM,
                                           .parse = parse_access,
                                           .claims = claims_access};
