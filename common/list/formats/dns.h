/* What the formats of DNS servers share. */
#ifndef SF_FORMATS_DNS_H
#define SF_FORMATS_DNS_H

#include "common/list/format.h"

/* Such lists often give a name twice in a row: for IPv4 and IPv6, or with and without "*.". */
struct sf_last_name {
    enum sf_role role;
    size_t length;
    char text[SF_HOST_MAX];
};

/* Makes the name the entry, without its wildcard and its last dot, unless it is a repetition. */
static inline enum sf_verdict sf_dns_take(struct sf_list_parser *parser, struct sf_last_name *last,
                                          struct sf_span name, struct sf_span *entry)
{
    sf_strip_wildcard(&name);
    name.len -= name.len > 1 && sf_text_ends(name, ".");
    if (name.len == 0)
        return SF_SKIP_MALFORMED;
    if (sf_text_has(name, "*") || sf_span_is(name, "#") || sf_span_is(name, "."))
        return SF_SKIP_WILDCARD;
    if (parser->role == last->role &&
        sf_span_equal(name, (struct sf_span){last->text, last->length}))
        return SF_SKIP_REPEATED;
    last->role = parser->role;
    last->length = name.len <= sizeof last->text ? name.len : 0;
    memcpy(last->text, name.ptr, last->length);
    *entry = name;
    return SF_TAKE;
}

#endif
