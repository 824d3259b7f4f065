#include "common/list/formats/cidr.h"

#include <xxhash.h>

static bool is_same_network(const struct sf_network *a, const struct sf_network *b)
{
    return a->bits == b->bits && memcmp(a->bytes, b->bytes, a->bits / 8) == 0;
}

static bool contains(const struct sf_network *outer, struct sf_network inner)
{
    if (inner.length < outer->length)
        return false;
    sf_network_widen(&inner, outer->length);
    return is_same_network(outer, &inner);
}

bool sf_cidr_parse(struct sf_span text, struct sf_cidr_pattern *pattern)
{
    pattern->is_negated = sf_span_take(&text, sf_text_run(text, "!")).len % 2 == 1;
    /* The brackets may go around the length too. */
    if (sf_text_starts(text, "[") && sf_text_ends(text, "]"))
        text = (struct sf_span){text.ptr + 1, text.len - 2};
    struct sf_network address;
    return sf_network_parse(text, &pattern->network) &&
           sf_ip_parse(sf_span_before(text, '/'), &address) &&
           is_same_network(&address, &pattern->network);
}

static uint64_t hash_network(const struct sf_network *network)
{
    return XXH3_64bits_withSeed(network->bytes, network->bits / 8, network->length);
}

static bool is_taken(const struct sf_cidr *table, struct sf_network network)
{
    for (unsigned length = network.length + 1; length-- > 0;) {
        if (!table->has_length[length])
            continue;
        sf_network_widen(&network, length);
        if (sf_table_find(table->taken, hash_network(&network), NULL))
            return true;
    }
    return false;
}

static void take_network(struct sf_cidr *table, struct sf_list_parser *parser,
                         const struct sf_network *network, const struct sf_claim *claim)
{
    if (is_taken(table, *network))
        return;
    if ((table->taken == NULL && sf_table_new(&table->taken, 64, 0, SF_KEYS_UNIFORM) != SF_OK) ||
        sf_table_insert(table->taken, hash_network(network), 0, NULL) != SF_OK) {
        parser->text.failed = true;
        return;
    }
    table->has_length[network->length] = true;
    char room[SF_NETWORK_ROOM];
    sf_parser_give(parser, (struct sf_listing){.keyword = {room, sf_network_write(network, room)},
                                               .claim = *claim});
}

enum fit { OUTSIDE, PARTLY, INSIDE };

/* Narrows the network to the conditions that are not negated, and tells how it then meets them all.
 */
static enum fit fit_network(const struct sf_cidr *table, struct sf_network *network)
{
    enum fit fit = INSIDE;
    for (size_t i = 0; i <= table->depth; i++) {
        const struct sf_cidr_pattern *condition = &table->conditions[i];
        if (condition->network.bits != network->bits)
            return OUTSIDE;
        if (!condition->is_negated && contains(network, condition->network))
            *network = condition->network;
    }
    for (size_t i = 0; i <= table->depth; i++) {
        const struct sf_cidr_pattern *condition = &table->conditions[i];
        if (contains(&condition->network, *network) == condition->is_negated)
            return OUTSIDE;
        if (condition->is_negated && contains(network, condition->network))
            fit = PARTLY;
    }
    return fit;
}

bool sf_cidr_give(struct sf_cidr *table, struct sf_list_parser *parser,
                  struct sf_cidr_pattern pattern, const struct sf_claim *claim)
{
    /* A network that is partly outside is halved, so no more wait than an address has bits. */
    struct sf_network waiting[SF_IPV6_BITS + 1];
    waiting[0] = (struct sf_network){.bits = pattern.network.bits};
    table->conditions[table->depth] = pattern;
    for (size_t count = 1; count > 0;) {
        struct sf_network network = waiting[--count];
        enum fit fit = fit_network(table, &network);
        if (fit == INSIDE)
            take_network(table, parser, &network, claim);
        if (fit != PARTLY)
            continue;
        unsigned bit = network.length++;
        waiting[count] = waiting[count + 1] = network;
        waiting[count].bytes[bit / 8] |= (uint8_t)(0x80 >> bit % 8);
        count += 2;
    }
    return parser->is_queued;
}

void sf_cidr_free(struct sf_cidr *table)
{
    sf_table_free(table->taken);
}
