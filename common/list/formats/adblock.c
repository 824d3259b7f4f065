/* Adblock rules. Only those about whole names are entries; the others are counted by kind. */
#include "common/list/formats/blocklist.h"
#include "common/list/formats/marks.h"

#include <inttypes.h>

struct adblock {
    struct sf_table *rules; /* the hashes of those that $badfilter names; NULL for none */
    struct sf_answers answers;
    struct sf_sighting unapplied; /* exceptions that no claim can express */
};

static bool is_version_line(struct sf_span line)
{
    static const char *const starts[] = {"[Adblock", "[AdGuard", "[uBlock", NULL};
    return sf_text_starts_any(line, starts) && sf_text_ends(line, "]");
}

/* A rule about the elements of a page: SITES##SELECTOR and its kin. */
static bool is_cosmetic(struct sf_span rule)
{
    static const char *const marks[] = {"##",   "#@#",  "#?#",   "#@?#", "#$#", "#@$#", "#%#",
                                        "#@%#", "#$?#", "#@$?#", "$$",   "$@$", NULL};
    while (rule.len > 0 && strchr("#$/|^ \t", rule.ptr[0]) == NULL)
        sf_span_take(&rule, 1);
    /* A row of # signs, or "## Heading", is a comment. */
    size_t signs = sf_text_run(rule, "#");
    if (signs == rule.len || (signs > 0 && sf_is_blank(rule.ptr[signs])))
        return false;
    return sf_text_starts_any(rule, marks);
}

/* ---- Rules about other rules ---- */

static uint64_t hash_rule(const struct sf_adblock_rule *rule)
{
    uint64_t kind =
        8U * rule->reach + 4U * rule->rewrites + 2U * rule->important + rule->is_exception;
    return sf_name_hash(rule->name, sf_name_hash(rule->answer, sf_name_hash(rule->spared, kind)));
}

static bool may_refer_to_others(struct sf_span lines)
{
    return sf_text_has(lines, "badfilter") || sf_text_has(lines, "dnsrewrite");
}

static void preview_adblock(struct sf_list_parser *parser, struct sf_span line)
{
    struct adblock *state = parser->state;
    struct sf_adblock_rule rule;
    if (sf_span_before(line, '$').len == line.len ||
        sf_rule_parse(sf_text_trim(line), &rule) != SF_TAKE)
        return;
    sf_answers_note(&state->answers, &rule);
    if (!rule.cancels)
        return;
    parser->text.failed |=
        (state->rules == NULL && sf_table_new(&state->rules, 64, 0, SF_KEYS_UNIFORM) != SF_OK) ||
        sf_table_insert(state->rules, hash_rule(&rule), 0, NULL) != SF_OK;
}

static enum sf_verdict finish_adblock(struct sf_list_parser *parser)
{
    const struct adblock *state = parser->state;
    const struct sf_sighting *unapplied = &state->unapplied;
    if (unapplied->count > 0)
        sf_line_report_warn(
            &parser->report,
            "line %" PRIu64
            ": the exception %s is not applied, since it is not about whole names (%" PRIu64
            " in all)",
            unapplied->line, unapplied->text.text, unapplied->count);
    return SF_TAKE;
}

static void release_adblock(struct sf_list_parser *parser)
{
    sf_table_free(((struct adblock *)parser->state)->rules);
}

/* ---- Lines ---- */

static enum sf_verdict parse_adblock(struct sf_list_parser *parser, struct sf_span line,
                                     struct sf_span *entry)
{
    line = sf_text_trim(line);
    if (line.len == 0)
        return SF_SKIP_BLANK;
    if (line.ptr[0] == '!')
        return SF_SKIP_COMMENT;
    if (is_version_line(line))
        return SF_SKIP_HEADER;
    if (is_cosmetic(line))
        return SF_SKIP_COSMETIC;
    if (line.ptr[0] == '#')
        return SF_SKIP_COMMENT;

    if (line.ptr[0] != '|' && line.ptr[0] != '@') {
        struct sf_span bare = sf_text_trim(sf_span_before(line, '#'));
        enum sf_verdict verdict = sf_blocklist_parse(parser, bare, entry);
        if (verdict != SF_PENDING)
            return verdict;
        struct sf_span name = bare;
        bool is_domain = bare.ptr[0] != '.' && sf_text_take_wildcard(&name);
        if (name.ptr[0] != '-' && name.ptr[0] != '_' && !sf_text_ends(bare, ".") &&
            (sf_text_is_domain(name) || sf_text_is_address(name))) {
            sf_parser_give(parser,
                           (struct sf_listing){name, .claim.reach = is_domain ? SF_REACH_ALL
                                                                              : SF_REACH_PLAIN});
            return SF_TAKE;
        }
    }
    struct adblock *state = parser->state;
    struct sf_adblock_rule rule;
    enum sf_verdict verdict = sf_rule_parse(line, &rule);
    if (verdict == SF_TAKE && state->rules != NULL &&
        sf_table_find(state->rules, hash_rule(&rule), NULL))
        return SF_SKIP_CANCELLED;
    if (verdict == SF_TAKE)
        verdict = sf_rule_take(parser, &rule, &state->answers);
    if (verdict != SF_TAKE && sf_text_starts(line, "@@"))
        sf_sighting_add(&state->unapplied, parser->report.line, line);
    return verdict;
}

static bool claims_adblock(struct sf_span line)
{
    if (sf_text_starts(line, "@@"))
        sf_span_take(&line, 2);
    if (sf_text_starts(line, "||"))
        return sf_text_has(line, ".") || sf_text_has(line, "^");
    struct sf_adblock_rule rule;
    if ((sf_text_has(line, "^") || sf_text_has(line, "$denyallow=") || sf_text_starts(line, "|")) &&
        sf_rule_parse(line, &rule) == SF_TAKE)
        return true;
    struct sf_span sites = sf_span_before(line, '#');
    return is_version_line(line) ||
           (is_cosmetic(line) && sf_text_is_domain(sf_span_before(sites, ',')));
}

/* An Adblock list may start with thousands of rules that look like nothing in particular. */
static bool has_adblock_heading(const struct sf_census *census)
{
    static const char *const fields[] = {"! Title:", "! Version:", "! Checksum:", NULL};
    return sf_text_starts_any(census->first, fields) || is_version_line(census->first);
}

const struct sf_format sf_format_adblock = {.expects = "a rule such as ||name^",
                                            .match = SF_MATCH_DOMAIN,
                                            .has_rules = true,
                                            .comment = '!',
                                            .state_bytes = sizeof(struct adblock),
                                            .parse = parse_adblock,
                                            .preview = preview_adblock,
                                            .needs_preview = may_refer_to_others,
                                            .release = release_adblock,
                                            .doubt_refuses = true,
                                            .finish = finish_adblock,
                                            .is_announced = has_adblock_heading,
                                            .claims = claims_adblock};
