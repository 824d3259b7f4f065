/* The configuration of dnsmasq: the names that it answers itself, and does not pass upstream. */
#include "common/list/formats/blocklist.h"

static struct sf_span take_domain(struct sf_span *names)
{
    struct sf_span name = sf_span_take(names, sf_span_before(*names, '/').len);
    sf_span_take(names, names->len > 0);
    return name;
}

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

static enum sf_verdict parse_dnsmasq(struct sf_list_parser *parser, struct sf_span line,
                                     struct sf_span *entry)
{
    enum sf_verdict verdict = sf_strip_comment_line(&line);
    if (verdict != SF_TAKE)
        return verdict;
    struct sf_span key, value;
    if (!cut_directive(line, &key, &value)) {
        key = sf_text_trim(sf_span_before(sf_span_before(line, '='), '#'));
        bool is_setting = sf_text_run(key, SF_DIGITS "abcdefghijklmnopqrstuvwxyz-") == key.len;
        return is_setting && key.len > 0 ? SF_SKIP_SETTING : SF_SKIP_MALFORMED;
    }

    value = sf_text_word(&value); /* a comment may follow */
    sf_span_take(&value, 1);
    const char *slash = memrchr(value.ptr, '/', value.len);
    if (slash == NULL)
        return SF_SKIP_MALFORMED;
    struct sf_span names = sf_span_take(&value, (size_t)(slash - value.ptr));
    /* server=/name/# sends a name to the usual servers after all. */
    bool forwards = !sf_span_is(key, "address") && value.len > 1;
    if (forwards && !sf_span_is(value, "/#"))
        return SF_SKIP_PASSES;
    (void)entry;
    while (names.len > 0)
        verdict = sf_dns_take(parser, parser->state, take_domain(&names), forwards);
    if (!parser->is_queued)
        return verdict == SF_TAKE ? SF_SKIP_WILDCARD : verdict;
    return SF_TAKE;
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
                                            .state_bytes = sizeof(struct sf_last_name),
                                            .parse = parse_dnsmasq,
                                            .is_announced = starts_as_dnsmasq,
                                            .claims = claims_dnsmasq};
