/* The configuration of dnsmasq: the names that it answers itself, and does not pass upstream. The
 * longest domain decides. Of the rules for one, an address beats a server, which beats "local". */
#include "common/list/formats/marks.h"

/* A name's marks. Those of its rules for "*.NAME" stand BELOW_SHIFT bits higher. */
enum { ADDRESS = 1, FORWARDS = 2, LOCAL = 4, GIVEN = 8, BELOW_SHIFT = 4 };
enum { MAY_BLOCK = (ADDRESS | LOCAL) << BELOW_SHIFT | ADDRESS | LOCAL };

struct directive {
    struct sf_span domains; /* each with a slash after it */
    unsigned kind;          /* ADDRESS, FORWARDS or LOCAL */
    bool is_exception;      /* server=/name/#, which has no other use */
};

struct domain {
    struct sf_span name;
    unsigned shift;
    bool is_pattern; /* it stands for names with no dot, or for an ending that is no whole label */
};

/* KEY=/NAME/.../TARGET, for the keys that can block. */
static bool cut_directive(struct sf_span line, struct sf_span *key, struct sf_span *value)
{
    static const char *const keys[] = {"address", "local", "server", NULL};
    if (!sf_span_cut(line, '=', key, value))
        return false;
    *key = sf_text_trim(*key);
    *value = sf_text_trim(*value);
    return sf_parse_choice(*key, keys) >= 0 && sf_text_starts(*value, "/");
}

static enum sf_verdict read_directive(struct sf_span line, struct directive *directive)
{
    static const char *const includes[] = {"addn-hosts", "conf-dir",     "conf-file", "conf-script",
                                           "hostsdir",   "servers-file", NULL};
    enum sf_verdict verdict = sf_strip_comment_line(&line);
    if (verdict != SF_TAKE)
        return verdict;
    struct sf_span key, value;
    if (!cut_directive(line, &key, &value)) {
        key = sf_text_trim(sf_span_before(sf_span_before(line, '='), '#'));
        /* A server for no domain is one for every domain. */
        *directive = (struct directive){sf_span_of("#/"), FORWARDS, false};
        if (sf_span_is(key, "server"))
            return SF_TAKE;
        if (key.len == 0 || sf_text_run(key, SF_DIGITS "abcdefghijklmnopqrstuvwxyz-") < key.len)
            return SF_SKIP_MALFORMED;
        return sf_parse_choice(key, includes) >= 0 ? SF_SKIP_UNSUPPORTED : SF_SKIP_SETTING;
    }

    value = sf_text_word(&value); /* a comment may follow */
    sf_span_take(&value, 1);
    struct sf_span target = sf_span_after_last(value, '/');
    directive->domains = (struct sf_span){value.ptr, value.len - target.len};
    directive->kind = target.len == 0 ? LOCAL : sf_span_is(key, "address") ? ADDRESS : FORWARDS;
    directive->is_exception = sf_span_is(target, "#");
    return directive->domains.len > 0 ? SF_TAKE : SF_SKIP_MALFORMED;
}

static struct domain take_domain(struct sf_span *domains)
{
    struct sf_span name = *domains;
    sf_span_cut(*domains, '/', &name, domains);
    if (sf_span_is(name, "#") || sf_span_is(name, "*"))
        return (struct domain){.name = {"", 0}};
    bool is_below = sf_text_starts(name, "*.");
    sf_span_take(&name, is_below);
    sf_span_take(&name, sf_text_run(name, "."));
    name = sf_name_undotted(name);
    return (struct domain){name, is_below ? BELOW_SHIFT : 0,
                           name.len == 0 || sf_text_has(name, "*")};
}

static bool may_forward(struct sf_span lines)
{
    static const char *const keys[] = {"local", "server", NULL};
    for (struct sf_span line; sf_line_next(&lines, &line);) {
        line = sf_text_trim(line);
        if (line.len > 0 && line.ptr[line.len - 1] != '/' && sf_text_starts_any(line, keys))
            return true;
    }
    return false;
}

static void preview_dnsmasq(struct sf_list_parser *parser, struct sf_span line)
{
    struct directive directive;
    if (read_directive(line, &directive) != SF_TAKE)
        return;
    while (directive.domains.len > 0) {
        struct domain domain = take_domain(&directive.domains);
        if (!domain.is_pattern)
            sf_marks_add(parser->state, parser, domain.name, directive.kind << domain.shift);
    }
}

static enum sf_verdict give_domain(struct sf_list_parser *parser, struct sf_span line,
                                   const struct directive *directive, struct domain domain)
{
    struct sf_marks *marks = parser->state;
    bool forwards = directive->kind == FORWARDS;
    /* Names with no dot are blocked only with all others. */
    if (domain.is_pattern && forwards && domain.name.len == 0 &&
        (sf_marks_of(marks, domain.name) & MAY_BLOCK) == 0)
        return SF_SKIP_PASSES;
    if (domain.is_pattern)
        return sf_cannot_express(parser, parser->report.line, line, forwards);

    unsigned rules =
        directive->kind |
        sf_marks_add(marks, parser, domain.name, (unsigned)GIVEN << domain.shift) >> domain.shift;
    if ((rules & GIVEN) != 0)
        return SF_SKIP_REPEATED;
    bool passes = (rules & (ADDRESS | FORWARDS)) == FORWARDS;
    if (passes && (domain.name.len == 0 || !(directive->is_exception || parser->allows ||
                                             sf_marks_closest(marks, domain.name, MAY_BLOCK) != 0)))
        return SF_SKIP_PASSES;
    sf_parser_give(parser, sf_name_listing(domain.name, passes,
                                           domain.shift > 0 ? SF_REACH_BELOW : SF_REACH_ALL));
    return SF_TAKE;
}

static enum sf_verdict parse_dnsmasq(struct sf_list_parser *parser, struct sf_span line,
                                     struct sf_span *entry)
{
    (void)entry;
    struct directive directive;
    enum sf_verdict verdict = read_directive(line, &directive);
    if (verdict != SF_TAKE)
        return verdict;
    while (directive.domains.len > 0) {
        struct domain domain = take_domain(&directive.domains);
        verdict = give_domain(parser, line, &directive, domain);
        if (verdict == SF_REFUSE)
            return verdict;
        if (verdict != SF_TAKE)
            sf_sighting_add(&parser->report.skipped[verdict], parser->report.line, line);
    }
    return parser->is_queued ? SF_TAKE : SF_PENDING;
}

static void release_dnsmasq(struct sf_list_parser *parser)
{
    sf_marks_free(parser->state);
}

static bool claims_dnsmasq(struct sf_span line)
{
    struct sf_span key, value;
    return cut_directive(line, &key, &value);
}

static bool starts_as_dnsmasq(const struct sf_census *census)
{
    return claims_dnsmasq(census->first);
}

const struct sf_format sf_format_dnsmasq = {.expects = "a setting such as address=/name/",
                                            .match = SF_MATCH_DOMAIN,
                                            .has_rules = true,
                                            .match_by_entries = true,
                                            .state_bytes = sizeof(struct sf_marks),
                                            .preview = preview_dnsmasq,
                                            .needs_preview = may_forward,
                                            .release = release_dnsmasq,
                                            .parse = parse_dnsmasq,
                                            .is_announced = starts_as_dnsmasq,
                                            .claims = claims_dnsmasq};
