/* Adblock rules. Only ||name^ blocks a whole domain; the others are counted by kind. */
#include "common/list/format.h"

#include <ctype.h>
#include <inttypes.h>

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

/* Do these $options leave the rule blocking all of the domain, for everyone? */
static bool blocks_all(struct sf_span options)
{
    for (bool more = true; more;) {
        struct sf_span option = options;
        more = sf_span_cut(options, ',', &option, &options);
        if (!sf_span_is(option, "important") && !sf_span_is(option, "all"))
            return false;
    }
    return true;
}

static enum sf_verdict parse_network_rule(struct sf_span rule, struct sf_span *name)
{
    if (sf_text_starts(rule, "@@"))
        return SF_SKIP_EXCEPTION;
    if (rule.len > 2 && rule.ptr[0] == '/' && (sf_text_ends(rule, "/") || sf_text_has(rule, "/$")))
        return SF_SKIP_REGEX;
    /* Such lines belong in a list of another format, and may be much of this one. */
    if (isalnum((unsigned char)rule.ptr[0]) && sf_text_is_domain(rule))
        return SF_SKIP_MALFORMED;

    struct sf_span options;
    bool narrowed = sf_span_cut(rule, '$', &rule, &options) && !blocks_all(options);
    if (sf_text_has(rule, "*"))
        return SF_SKIP_WILDCARD;
    if (sf_text_ends(rule, "^|"))
        rule.len--;
    if (!sf_text_starts(rule, "||") || !sf_text_ends(rule, "^") || rule.len < 4)
        return SF_SKIP_URL_RULE;
    *name = (struct sf_span){rule.ptr + 2, rule.len - 3};
    for (size_t i = 0; i < name->len; i++)
        if (name->ptr[i] != '\0' && strchr("/:^?=&|", name->ptr[i]) != NULL)
            return SF_SKIP_URL_RULE;
    return narrowed ? SF_SKIP_OPTIONS : SF_TAKE;
}

static enum sf_verdict parse_adblock(struct sf_list_parser *parser, struct sf_span line,
                                     struct sf_span *entry)
{
    (void)parser;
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

    struct sf_span rest = line, rule = sf_text_word(&rest);
    rest = sf_text_trim(rest);
    if (rest.len == 0 || rest.ptr[0] == '#' || rest.ptr[0] == '!')
        return parse_network_rule(rule, entry);
    /* Only an option or a regular expression can hold a blank. */
    bool sound = sf_text_has(rule, "$") || rule.ptr[0] == '/';
    return sound ? parse_network_rule(line, entry) : SF_SKIP_MALFORMED;
}

static enum sf_verdict finish_adblock(struct sf_list_parser *parser)
{
    const struct sf_sighting *exceptions = &parser->report.skipped[SF_SKIP_EXCEPTION];
    if (exceptions->count > 0)
        sf_line_report_warn(&parser->report,
                            "line %" PRIu64 ": exceptions such as %s are not applied (%" PRIu64
                            " in all): a name under a listed domain is still found",
                            exceptions->line, exceptions->text.text, exceptions->count);
    return SF_TAKE;
}

static bool claims_adblock(struct sf_span line)
{
    if (sf_text_starts(line, "@@"))
        sf_span_take(&line, 2);
    if (sf_text_starts(line, "||"))
        return sf_text_has(line, ".") || sf_text_has(line, "^");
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
                                            .comment = '!',
                                            .parse = parse_adblock,
                                            .finish = finish_adblock,
                                            .is_announced = has_adblock_heading,
                                            .claims = claims_adblock};
