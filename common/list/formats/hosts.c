/* A hosts file: an address, then names. */
#include "common/list/format.h"

/* Takes the address off a line. Some lists shorten 0.0.0.0 to 0. */
static bool take_address(struct sf_span *line)
{
    struct sf_span word = sf_text_word(line);
    return line->len > 0 && (sf_span_is(word, "0") || sf_text_is_address(word));
}

static enum sf_verdict parse_hosts(struct sf_list_parser *parser, struct sf_span line,
                                   struct sf_span *entry)
{
    (void)parser;
    enum sf_verdict verdict = sf_strip_comment(&line);
    if (verdict == SF_TAKE && !take_address(&line))
        return SF_SKIP_MALFORMED;
    *entry = line;
    return verdict;
}

/* The names that every hosts file has for the machine itself. */
static enum sf_verdict vet(struct sf_span name)
{
    static const char *const local[] = {
        "localhost",  "localhost.localdomain",   "localhost4", "localhost4.localdomain4",
        "localhost6", "localhost6.localdomain6", "local",      "broadcasthost",
        NULL};
    static const char *const ipv6[] = {"ip6-", NULL};
    if (name.ptr[name.len - 1] == '.')
        name.len--;
    bool own = sf_parse_choice(name, local) >= 0 ||
               (sf_text_starts_any(name, ipv6) && !sf_text_has(name, "."));
    return own || sf_text_is_address(name) ? SF_SKIP_LOCAL_NAME : SF_TAKE;
}

static bool claims_hosts(struct sf_span line)
{
    if (sf_strip_comment(&line) != SF_TAKE)
        return false;
    bool short_address = line.len > 1 && line.ptr[0] == '0' && sf_is_blank(line.ptr[1]);
    if (!take_address(&line))
        return false;
    /* Not "0 degrees", nor an address with a count or a remark: "192.0.2.1 ; spam". */
    struct sf_span name = sf_text_word(&line);
    if (sf_text_run(name, ";,:|/(!") > 0)
        return false;
    return short_address ? sf_text_is_domain(name) : sf_text_run(name, SF_DIGITS) < name.len;
}

const struct sf_format sf_format_hosts = {.expects = "an address and host names",
                                          .match = SF_MATCH_HOST,
                                          .several = true,
                                          .parse = parse_hosts,
                                          .vet = vet,
                                          .claims = claims_hosts};
