/* What the formats of blocklists share: the lines that they mix, which are Adblock rules, hosts
 * lines and bare names, and the names in a DNS server's configuration. */
#ifndef SF_FORMATS_BLOCKLIST_H
#define SF_FORMATS_BLOCKLIST_H

#include "common/list/format.h"

/* An Adblock rule about a whole domain. */
struct sf_rule {
    struct sf_span name;
    bool is_exception, important;
    bool cancels; /* $badfilter: the same rule without this option does not count */
};

/* On a trimmed line that is no comment. Any other verdict than SF_TAKE tells the kind of rule. */
enum sf_verdict sf_rule_parse(struct sf_span line, struct sf_rule *rule);
/* Makes it the entry. */
enum sf_verdict sf_rule_take(struct sf_list_parser *parser, const struct sf_rule *rule,
                             struct sf_span *entry);
/* Does it start as such a rule does? */
bool sf_rule_starts(struct sf_span line);

/* Is this word an address that a blocklist sends names to, such as 0.0.0.0? */
bool sf_is_sinkhole(struct sf_span word);
/* Makes the entry of a hosts line out of what follows its address. */
enum sf_verdict sf_hosts_take(struct sf_list_parser *parser, struct sf_span names,
                              struct sf_span *entry);

/* For a line in a list of another format: a rule, or a hosts line with a sinkhole. SF_PENDING if it
 * is neither. The line is trimmed, and has no # comment. */
enum sf_verdict sf_blocklist_parse(struct sf_list_parser *parser, struct sf_span line,
                                   struct sf_span *entry);

/* A DNS server's list often gives a name twice in a row: for IPv4 and IPv6, or with and without
 * "*.". */
struct sf_last_name {
    bool passes;
    size_t length;
    char text[SF_HOST_MAX];
};

/* Makes the name the entry, without its wildcard and its last dot, unless it is a repetition. */
enum sf_verdict sf_dns_take(struct sf_list_parser *parser, struct sf_last_name *last,
                            struct sf_span name, bool passes);

#endif
