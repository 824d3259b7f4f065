#include "common/list/formats/blocklist.h"

#include "common/list/formats/marks.h"

/* ---- Adblock rules ---- */

/* RCODE;TYPE;VALUE is the long form of VALUE, or with none of RCODE. */
static struct sf_span short_answer(struct sf_span answer)
{
    struct sf_span value = sf_span_after_last(answer, ';');
    return value.len > 0 ? value : sf_span_before(answer, ';');
}

static bool are_names(struct sf_span names)
{
    char room[SF_HOST_MAX];
    for (bool more = true; more;) {
        struct sf_span name = names;
        more = sf_span_cut(names, '|', &name, &names);
        if (sf_host_normalise(name, room, &name) != SF_OK)
            return false;
    }
    return true;
}

/* False if an option leaves some users or some requests out, or has no claims to stand for it. */
static bool read_rule_options(struct sf_span options, struct sf_adblock_rule *rule)
{
    bool whole = true;
    for (bool more = true; more;) {
        struct sf_span option = options, value = {"", 0};
        more = sf_span_cut(options, ',', &option, &options);
        sf_span_cut(option, '=', &option, &value);
        if (sf_span_is(option, "important")) {
            rule->important = true;
        } else if (sf_span_is(option, "badfilter")) {
            rule->cancels = true;
        } else if (sf_span_is(option, "dnsrewrite")) {
            rule->rewrites = true;
            rule->answer = short_answer(value);
        } else if (sf_span_is(option, "denyallow")) {
            rule->spared = value;
            whole &= are_names(value);
        } else {
            whole &= sf_span_is(option, "all");
        }
    }
    return whole;
}

/* Takes off the start of a pattern that is bound to the start of a label, and gives its reach. */
static bool take_anchor(struct sf_span *pattern, enum sf_reach *reach)
{
    static const struct {
        const char *text;
        enum sf_reach reach;
    } anchors[] = {{"||*.", SF_REACH_BELOW}, {"||", SF_REACH_ALL},   {"|*.", SF_REACH_BELOW},
                   {"|", SF_REACH_NAME},     {"://", SF_REACH_NAME}, {"*.", SF_REACH_BELOW},
                   {".", SF_REACH_BELOW}};
    for (size_t i = 0; i < SF_COUNT(anchors); i++) {
        if (sf_text_starts(*pattern, anchors[i].text)) {
            sf_span_take(pattern, strlen(anchors[i].text));
            *reach = anchors[i].reach;
            return true;
        }
    }
    return false;
}

static enum sf_verdict read_name(struct sf_span pattern, struct sf_adblock_rule *rule)
{
    /* AdGuard takes the shortest of these only with an option that limits them. */
    static const char *const everything[] = {"||*^", "||*", "|*^", NULL}, *const too_wide[] = {
                                                                              "*", "*^", "", NULL};
    if (sf_parse_choice(pattern, everything) >= 0 ||
        (rule->spared.len > 0 && sf_parse_choice(pattern, too_wide) >= 0))
        return SF_TAKE;

    bool is_usual = sf_text_starts(pattern, "||"),
         is_anchored = take_anchor(&pattern, &rule->reach);
    if (sf_text_has(pattern, "*"))
        return SF_SKIP_WILDCARD;
    size_t closing =
        sf_text_ends(pattern, "^|") ? 2 : sf_text_ends(pattern, "^") || sf_text_ends(pattern, "|");
    struct sf_span name = rule->name = (struct sf_span){pattern.ptr, pattern.len - closing};
    if (!is_anchored || name.len == 0)
        return SF_SKIP_URL_RULE;
    static const bool is_of_url[256] = {['/'] = true, [':'] = true, ['^'] = true, ['?'] = true,
                                        ['='] = true, ['&'] = true, ['|'] = true};
    for (size_t i = 0; i < name.len; i++)
        if (is_of_url[(unsigned char)name.ptr[i]])
            return SF_SKIP_URL_RULE;
    if (is_usual && closing > 0)
        return SF_TAKE;
    /* Without the ^, "||ads." and "||ads" are the start of any name. And ".gif|" is for a path. */
    return (is_usual || closing > 0) && !sf_text_ends(name, ".") && !sf_text_ends(name, "-") &&
                   (sf_text_is_domain(name) ||
                    (rule->reach != SF_REACH_BELOW && sf_text_is_address(name)))
               ? SF_TAKE
               : SF_SKIP_URL_RULE;
}

static enum sf_verdict parse_pattern(struct sf_span pattern, struct sf_adblock_rule *rule)
{
    struct sf_span none = {"", 0}, options;
    *rule = (struct sf_adblock_rule){.name = none,
                                     .is_exception = sf_text_starts(pattern, "@@"),
                                     .answer = none,
                                     .spared = none};
    sf_span_take(&pattern, rule->is_exception ? 2 : 0);
    if (pattern.len > 2 && pattern.ptr[0] == '/' &&
        (sf_text_ends(pattern, "/") || sf_text_has(pattern, "/$")))
        return SF_SKIP_REGEX;
    bool narrowed =
        sf_span_cut(pattern, '$', &pattern, &options) && !read_rule_options(options, rule);
    enum sf_verdict verdict = read_name(pattern, rule);
    return verdict == SF_TAKE && narrowed ? SF_SKIP_OPTIONS : verdict;
}

enum sf_verdict sf_rule_parse(struct sf_span line, struct sf_adblock_rule *rule)
{
    struct sf_span rest = line, pattern = sf_text_word(&rest);
    rest = sf_text_trim(rest);
    if (rest.len == 0 || rest.ptr[0] == '#' || rest.ptr[0] == '!')
        return parse_pattern(pattern, rule);
    /* Only an option or a regular expression can hold a blank. */
    bool sound = sf_text_has(pattern, "$") || pattern.ptr[0] == '/';
    return sound ? parse_pattern(line, rule) : SF_SKIP_MALFORMED;
}

/* Its place among them, or their count. */
static size_t find_answer(const struct sf_answers *answers, struct sf_span answer)
{
    uint64_t hash = sf_name_hash(answer, 0);
    size_t place = 0;
    while (place < answers->count && answers->hashes[place] != hash)
        place++;
    return place;
}

void sf_answers_note(struct sf_answers *answers, const struct sf_adblock_rule *rule)
{
    answers->has_exceptions |= rule->is_exception && rule->rewrites;
    if (rule->is_exception && rule->answer.len > 0 && answers->count < SF_ANSWERS_MAX &&
        find_answer(answers, rule->answer) == answers->count)
        answers->hashes[answers->count++] = sf_name_hash(rule->answer, 0);
}

/* The groups: one for each noted answer, one for all other rewrites, and then one for each line
 * with $denyallow. */
enum { FIRST_ANSWER_GROUP = 1, FIRST_LINE_GROUP = FIRST_ANSWER_GROUP + SF_ANSWERS_MAX + 1 };

static void give_with_spared(struct sf_list_parser *parser, struct sf_listing listing,
                             struct sf_span spared)
{
    uint32_t group =
        FIRST_LINE_GROUP + (uint32_t)(parser->report.line % (SF_UNLESS_GROUP - FIRST_LINE_GROUP));
    listing.claim.group = listing.claim.effect == SF_BLOCKS ? group : group + SF_UNLESS_GROUP;
    sf_parser_give(parser, listing);
    for (bool more = true; more;) {
        struct sf_listing hole = {
            .keyword = spared,
            .claim = {.effect = SF_PASSES, .rank = SF_RANK_MAX, .group = group},
            .is_implied = true};
        more = sf_span_cut(spared, '|', &hole.keyword, &spared);
        sf_parser_give(parser, hole);
    }
}

enum sf_verdict sf_rule_take(struct sf_list_parser *parser, const struct sf_adblock_rule *rule,
                             const struct sf_answers *answers)
{
    struct sf_listing listing = sf_name_listing(rule->name, rule->is_exception, rule->reach);
    /* An exception beats a block, $important beats both, and $dnsrewrite all three. */
    listing.claim.rank = (uint8_t)(4 * rule->rewrites + 2 * rule->important + rule->is_exception);
    if (rule->spared.len > 0) {
        if (parser->allows || (rule->rewrites && (rule->is_exception || answers->has_exceptions)))
            return SF_SKIP_OPTIONS;
        give_with_spared(parser, listing, rule->spared);
    } else if (rule->rewrites) {
        bool is_for_all = rule->is_exception && rule->answer.len == 0;
        size_t last = is_for_all ? answers->count : find_answer(answers, rule->answer);
        if (rule->is_exception && !is_for_all && last == answers->count)
            return SF_SKIP_OPTIONS;
        for (size_t place = is_for_all ? 0 : last; place <= last; place++) {
            listing.claim.group = FIRST_ANSWER_GROUP + (uint32_t)place;
            listing.is_implied = place < last;
            sf_parser_give(parser, listing);
        }
    } else {
        sf_parser_give(parser, listing);
    }
    return SF_TAKE;
}

bool sf_rule_starts(struct sf_span line)
{
    return sf_text_starts(line, "||") || sf_text_starts(line, "@@|");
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
    static const struct sf_answers none;
    struct sf_adblock_rule rule;
    enum sf_verdict verdict = sf_rule_parse(line, &rule);
    if (verdict != SF_TAKE || rule.cancels)
        return verdict != SF_TAKE ? verdict : SF_SKIP_OPTIONS;
    return sf_rule_take(parser, &rule, &none);
}

/* ---- DNS records ---- */

struct sf_span sf_record_take_type(struct sf_span *rest)
{
    struct sf_span type = sf_text_word(rest);
    while (type.len > 0 && (sf_is_digit(type.ptr[0]) || sf_span_is(type, "IN")))
        type = sf_text_word(rest);
    return type;
}
