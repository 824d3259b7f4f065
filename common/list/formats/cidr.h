/* Turns the rules of a Postfix cidr table, cidr_table(5), where the first match decides, into
 * networks among which the longest does: a rule loses all that an earlier one has taken. */
#ifndef SF_FORMATS_CIDR_H
#define SF_FORMATS_CIDR_H

#include "common/list/format.h"
#include "common/match/network.h"

enum { SF_CIDR_DEPTH_MAX = 16 };

/* It matches only addresses of its own family, negated or not. */
struct sf_cidr_pattern {
    struct sf_network network;
    bool is_negated;
};

/* Start with {0}. */
struct sf_cidr {
    size_t depth;
    struct sf_cidr_pattern conditions[SF_CIDR_DEPTH_MAX + 1]; /* of each open "if", and one spare */
    struct sf_table *taken;                                   /* hashes of networks */
    bool has_length[SF_IPV6_BITS + 1];                        /* is any of them so long? */
};

/* [!]ADDRESS[/LENGTH]. False if it is none, or has bits set past its length. */
bool sf_cidr_parse(struct sf_span text, struct sf_cidr_pattern *pattern);
/* Gives the claim to each network that is left of the pattern; false if there is none. */
bool sf_cidr_give(struct sf_cidr *table, struct sf_list_parser *parser,
                  struct sf_cidr_pattern pattern, const struct sf_claim *claim);
void sf_cidr_free(struct sf_cidr *table);

#endif
