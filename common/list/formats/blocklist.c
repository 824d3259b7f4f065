#include "common/list/formats/blocklist.h"

/* ---- Adblock rules ---- */

/* False if an option leaves some of the domain, or some users, out. */
static bool read_rule_options(struct sf_span options, struct sf_rule *rule)
{
    bool whole = true;
    for (bool more = true; more;) {
        struct sf_span option = options;
        more = sf_span_cut(options, ',', &option, &options);
        if (sf_span_is(option, "important"))
            rule->important = true;
        else if (sf_span_is(option, "badfilter"))
            rule->cancels = true;
        else
            whole &= sf_span_is(option, "all");
    }
    return whole;
}

static enum sf_verdict parse_pattern(struct sf_span pattern, struct sf_rule *rule)
{
    *rule = (struct sf_rule){.is_exception = sf_text_starts(pattern, "@@")};
    sf_span_take(&pattern, rule->is_exception ? 2 : 0);
    if (pattern.len > 2 && pattern.ptr[0] == '/' &&
        (sf_text_ends(pattern, "/") || sf_text_has(pattern, "/$")))
        return SF_SKIP_REGEX;

    struct sf_span options;
    bool narrowed =
        sf_span_cut(pattern, '$', &pattern, &options) && !read_rule_options(options, rule);
    if (sf_text_has(pattern, "*"))
        return SF_SKIP_WILDCARD;
    if (!sf_text_starts(pattern, "||"))
        return SF_SKIP_URL_RULE;
    sf_span_take(&pattern, 2);
    size_t closing = sf_text_ends(pattern, "^|") ? 2 : sf_text_ends(pattern, "^");
    rule->name = (struct sf_span){pattern.ptr, pattern.len - closing};
    for (size_t i = 0; i < rule->name.len; i++)
        if (rule->name.ptr[i] != '\0' && strchr("/:^?=&|", rule->name.ptr[i]) != NULL)
            return SF_SKIP_URL_RULE;
    /* Without the ^, "||ads." and "||ads" are the start of any name. */
    if (rule->name.len == 0 ||
        (closing == 0 && (sf_text_ends(pattern, ".") || sf_text_ends(pattern, "-") ||
                          !(sf_text_is_domain(pattern) || sf_text_is_address(pattern)))))
        return SF_SKIP_URL_RULE;
    return narrowed ? SF_SKIP_OPTIONS : SF_TAKE;
}

enum sf_verdict sf_rule_parse(struct sf_span line, struct sf_rule *rule)
{
    struct sf_span rest = line, pattern = sf_text_word(&rest);
    rest = sf_text_trim(rest);
    if (rest.len == 0 || rest.ptr[0] == '#' || rest.ptr[0] == '!')
        return parse_pattern(pattern, rule);
    /* Only an option or a regular expression can hold a blank. */
    bool sound = sf_text_has(pattern, "$") || pattern.ptr[0] == '/';
    return sound ? parse_pattern(line, rule) : SF_SKIP_MALFORMED;
}

enum sf_verdict sf_rule_take(struct sf_list_parser *parser, const struct sf_rule *rule,
                             struct sf_span *entry)
{
    (void)entry;
    sf_parser_give(
        parser, (struct sf_listing){rule->name, .claim = {.effect = rule->is_exception,
                                                          .rank = (uint8_t)(2 * rule->important +
                                                                            rule->is_exception)}});
    return SF_TAKE;
}

bool sf_rule_starts(struct sf_span line)
{
    return sf_text_starts(line, "||") || sf_text_starts(line, "@@||");
}

/* ---- Hosts lines ---- */

bool sf_is_sinkhole(struct sf_span word)
{
    static const char *const usual[] = {"0.0.0.0", "127.0.0.1", "0", "::", "::1", "::0", NULL};
    return sf_parse_choice(word, usual) >= 0;
}

/* Skips the names that every hosts file has for the machine itself. */
static enum sf_verdict check_host(const struct sf_list_parser *parser, struct sf_listing *host)
{
    static const char *const local[] = {
        "localhost",  "localhost.localdomain",   "localhost4", "localhost4.localdomain4",
        "localhost6", "localhost6.localdomain6", "local",      "broadcasthost",
        NULL};
    static const char *const ipv6[] = {"ip6-", NULL};
    if (sf_match_serves(parser->report.match, SF_MATCH_DOMAIN))
        sf_check_wildcard(parser, host);
    struct sf_span name = host->keyword;
    if (name.ptr[name.len - 1] == '.')
        name.len--;
    bool own = sf_parse_choice(name, local) >= 0 ||
               (sf_text_starts_any(name, ipv6) && !sf_text_has(name, "."));
    return own || sf_text_is_address(name) ? SF_SKIP_LOCAL_NAME : SF_TAKE;
}

enum sf_verdict sf_hosts_take(struct sf_list_parser *parser, struct sf_span names,
                              struct sf_span *entry)
{
    *entry = names;
    parser->split = sf_text_word;
    parser->check_keyword = check_host;
    return SF_TAKE;
}

/* ---- Either ---- */

enum sf_verdict sf_blocklist_parse(struct sf_list_parser *parser, struct sf_span line,
                                   struct sf_span *entry)
{
    if (line.ptr[0] == '0' || line.ptr[0] == '1' || line.ptr[0] == ':')
        return sf_is_sinkhole(sf_text_word(&line)) && line.len > 0
                   ? sf_hosts_take(parser, line, entry)
                   : SF_PENDING;
    if (!sf_rule_starts(line))
        return SF_PENDING;
    struct sf_rule rule;
    enum sf_verdict verdict = sf_rule_parse(line, &rule);
    if (verdict != SF_TAKE || rule.cancels)
        return verdict != SF_TAKE ? verdict : SF_SKIP_OPTIONS;
    return sf_rule_take(parser, &rule, entry);
}

/* ---- A DNS server's names ---- */

enum sf_verdict sf_dns_take(struct sf_list_parser *parser, struct sf_last_name *last,
                            struct sf_span name, bool passes)
{
    sf_strip_wildcard(&name);
    name.len -= name.len > 1 && sf_text_ends(name, ".");
    if (name.len == 0)
        return SF_SKIP_MALFORMED;
    if (sf_text_has(name, "*") || sf_span_is(name, "#") || sf_span_is(name, "."))
        return SF_SKIP_WILDCARD;
    if (passes == last->passes && sf_span_equal(name, (struct sf_span){last->text, last->length}))
        return SF_SKIP_REPEATED;
    last->passes = passes;
    last->length = name.len <= sizeof last->text ? name.len : 0;
    memcpy(last->text, name.ptr, last->length);
    sf_parser_give(parser, (struct sf_listing){name, .claim.effect = passes});
    return SF_TAKE;
}
