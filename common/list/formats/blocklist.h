/* What the formats of blocklists share: the lines that they mix, which are Adblock rules, hosts
 * lines and bare names, and the records of a DNS server. */
#ifndef SF_FORMATS_BLOCKLIST_H
#define SF_FORMATS_BLOCKLIST_H

#include "common/list/format.h"

/* An Adblock rule about whole names, as AdGuard's DNS filtering reads it. */
struct sf_adblock_rule {
    struct sf_span name; /* empty for every name */
    enum sf_reach reach;
    bool is_exception, important;
    bool cancels;          /* $badfilter: the same rule without this option does not count */
    bool rewrites;         /* $dnsrewrite... */
    struct sf_span answer; /* ...to this, if it says */
    struct sf_span spared; /* $denyallow: domains, parted by | */
};

/* An exception to $dnsrewrite may name an answer, and then holds only for the rules that give it.
 * So each such answer, by its hash, has a group of claims. Start with {0}. */
enum { SF_ANSWERS_MAX = 64 };
struct sf_answers {
    bool has_exceptions; /* to any rewrite */
    size_t count;
    uint64_t hashes[SF_ANSWERS_MAX];
};

/* On a trimmed line that is no comment. Any other verdict than SF_TAKE tells the kind of rule. */
enum sf_verdict sf_rule_parse(struct sf_span line, struct sf_adblock_rule *rule);
/* Notes the rule's answer, if it is such an exception and there is room. */
void sf_answers_note(struct sf_answers *answers, const struct sf_adblock_rule *rule);
/* Gives its claims, unless it is an exception whose answer was not noted. */
enum sf_verdict sf_rule_take(struct sf_list_parser *parser, const struct sf_adblock_rule *rule,
                             const struct sf_answers *answers);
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

/* Takes a DNS record's time to live and class, and gives its type. */
struct sf_span sf_record_take_type(struct sf_span *rest);

#endif
