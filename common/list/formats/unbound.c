/* The configuration of Unbound: the local zones that block, and the names with a local address. */
#include "common/list/formats/blocklist.h"

/* A word, or what stands in quotes of either kind. */
static struct sf_span take_value(struct sf_span *rest)
{
    struct sf_span value;
    *rest = sf_text_trim(*rest);
    if (sf_text_run(*rest, "\"'") > 0 &&
        sf_span_cut((struct sf_span){rest->ptr + 1, rest->len - 1}, rest->ptr[0], &value, rest))
        return value;
    return sf_text_word(rest);
}

static enum sf_verdict parse_zone(struct sf_span rest, struct sf_span *name, bool *passes)
{
    static const char *const blocking[] = {"always_deny",     "always_nodata", "always_null",
                                           "always_nxdomain", "always_refuse", "deny",
                                           "inform_deny",     "redirect",      "inform_redirect",
                                           "refuse",          "static",        NULL};
    static const char *const passing[] = {"block_a",     "inform",          "nodefault", "noview",
                                          "transparent", "typetransparent", NULL};
    *name = take_value(&rest);
    struct sf_span type = take_value(&rest);
    if (sf_span_is(type, "always_transparent"))
        *passes = true;
    if (*passes || sf_parse_choice(type, blocking) >= 0)
        return SF_TAKE;
    return sf_parse_choice(type, passing) >= 0 ? SF_SKIP_PASSES : SF_SKIP_MALFORMED;
}

static enum sf_verdict parse_local_data(struct sf_span rest, struct sf_span *name)
{
    struct sf_span record = take_value(&rest), type;
    *name = sf_text_word(&record);
    while (sf_text_is_number(type = sf_text_word(&record)) || sf_span_is(type, "IN"))
        continue;
    if (sf_text_trim(record).len == 0)
        return SF_SKIP_MALFORMED;
    return sf_span_is(type, "A") || sf_span_is(type, "AAAA") ? SF_TAKE : SF_SKIP_PASSES;
}

static enum sf_verdict parse_unbound(struct sf_list_parser *parser, struct sf_span line,
                                     struct sf_span *entry)
{
    enum sf_verdict verdict = sf_strip_comment(&line);
    if (verdict != SF_TAKE)
        return verdict;
    struct sf_span key, name;
    if (!sf_span_cut(line, ':', &key, &line) || sf_text_has(key, "."))
        return SF_SKIP_MALFORMED;
    if (sf_span_is(key, "server") && sf_span_cut(line, ':', &key, &line))
        key = sf_text_trim(key);
    (void)entry;
    bool passes = false;
    if (sf_span_is(key, "local-zone"))
        verdict = parse_zone(line, &name, &passes);
    else if (sf_span_is(key, "local-data"))
        verdict = parse_local_data(line, &name);
    else
        return SF_SKIP_SETTING;
    return verdict == SF_TAKE ? sf_dns_take(parser, parser->state, name, passes) : verdict;
}

static bool claims_unbound(struct sf_span line)
{
    static const char *const keys[] = {"local-zone:", "local-data:", "server: local-", NULL};
    return sf_text_starts_any(line, keys);
}

static bool starts_as_unbound(const struct sf_census *census)
{
    return claims_unbound(census->first) ||
           (sf_span_is(census->first, "server:") && census->claimed[SF_FORMAT_UNBOUND].count > 0);
}

const struct sf_format sf_format_unbound = {.expects =
                                                "a setting such as local-zone: \"name\" refuse",
                                            .match = SF_MATCH_DOMAIN,
                                            .has_rules = true,
                                            .match_by_entries = true,
                                            .state_bytes = sizeof(struct sf_last_name),
                                            .parse = parse_unbound,
                                            .is_announced = starts_as_unbound,
                                            .claims = claims_unbound};
