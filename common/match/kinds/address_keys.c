#include "common/match/kinds/address_keys.h"

enum {
    RANGE_TEXT_MAX = 160,
    PARAMETERS_MAX = 16, /* of a query that is found with more after it */
    /* Literal or not, keeping empty segments or not, and as it is written or respelled. */
    PATH_STYLES = 2 * 2 * (1 + SF_RESPELLINGS)
};

/* ---- Spelling ---- */

const char *sf_spelling_start_url(struct sf_spelling *spelling, struct sf_span host)
{
    bool brackets = memchr(host.ptr, ':', host.len) != NULL;
    char *path = spelling->text + SF_HOST_MAX, *start = path - host.len - brackets;
    memcpy(start, host.ptr, host.len);
    if (brackets) {
        *--start = '[';
        path[-1] = ']';
    }
    sf_path_normalise(spelling->reading.path, spelling->style, &spelling->path, path,
                      spelling->query);
    return start;
}

const char *sf_spelling_end_url(struct sf_spelling *spelling, bool on_ip, size_t depth, bool query)
{
    char *path = spelling->text + SF_HOST_MAX, *end = path + spelling->path.ends[depth];
    /* The slash keeps the URL 192.0.2.7/24/ apart from a network. */
    if (depth == 0 || (depth == 1 && on_ip && !query &&
                       sf_is_numeric((struct sf_span){path + 1, (size_t)(end - path) - 1})))
        *end++ = '/';
    return query ? mempcpy(end, spelling->query, spelling->path.query_length) : end;
}

bool sf_spelling_of_mail(struct sf_spelling *spelling, struct sf_span host, struct sf_span *mail)
{
    if (!sf_local_part_normalise(spelling->reading.local, spelling->text, mail))
        return false;
    if (sf_span_is(*mail, "*"))
        mail->len = 0;
    if (mail->len > 0) {
        spelling->text[mail->len++] = '@';
        memcpy(spelling->text + mail->len, host.ptr, host.len);
        mail->len += host.len;
    }
    return true;
}

/* Blanks may stand around a defanged @. */
struct sf_reading sf_reading_tidy(struct sf_reading reading)
{
    reading.local = sf_span_trim(reading.local);
    reading.host = sf_span_trim(reading.host);
    if (reading.local.len == 0 || sf_span_is(reading.local, "*"))
        sf_strip_wildcard(&reading.host);
    return reading;
}

size_t sf_address_split(struct sf_span keyword, struct sf_pieces *pieces)
{
    char room[RANGE_TEXT_MAX];
    struct sf_range range;
    if (keyword.len > sizeof room || sf_span_before(keyword, '-').len == keyword.len ||
        !sf_range_parse(sf_refang(keyword, room), &range))
        return 0;
    size_t count = 0;
    char *at = pieces->bytes;
    for (struct sf_network network; sf_range_next(&range, &network); at += pieces->at[count++].len)
        pieces->at[count] = (struct sf_span){at, sf_network_write(&network, at)};
    return count;
}

/* ---- The keys of a lookup ---- */

/* The hot path: sf_pack_network for each prefix length, a key in one store. */
static void add_ipv4_networks(struct sf_keys *keys, const struct sf_network *network)
{
    uint64_t lengths = keys->shapes != NULL ? keys->shapes[SHAPE_IPV4 / 64] : UINT64_MAX;
    lengths &= sf_low_bits(network->length + 1);
    size_t n = (size_t)__builtin_popcountll(lengths);
    char *room;
    struct sf_span *key = sf_keys_claim(keys, n, n * PACKED_IPV4, &room) + n;
    uint64_t address = (uint64_t)__builtin_bswap32(sf_load32(network->bytes)) << 16;
    for (; lengths != 0; lengths &= lengths - 1, room += PACKED_IPV4) {
        uint64_t length = (uint64_t)__builtin_ctzll(lengths);
        uint64_t prefix = address & ~(sf_low_bits(48) >> length);
        sf_store64(room, __builtin_bswap64(length << 48 | prefix));
        *--key = (struct sf_span){room, PACKED_IPV4};
    }
}

static void add_ipv6_networks(struct sf_keys *keys, struct sf_network network)
{
    for (unsigned length = network.length + 1; length-- > 0;) {
        if (!sf_keys_want(keys, SHAPE_IPV6 + length))
            continue;
        char *room;
        struct sf_span *key = sf_keys_claim(keys, 1, PACKED_IPV6, &room);
        sf_network_widen(&network, length);
        *key = sf_pack_network(&network, room);
    }
}

static void add_networks(struct sf_keys *keys, const struct sf_network *network)
{
    if (network->bits == SF_IPV4_BITS)
        add_ipv4_networks(keys, network);
    else
        add_ipv6_networks(keys, *network);
}

static void add_names(struct sf_keys *keys, struct sf_span name)
{
    /* A lone label of hexadecimal digits is stored as a digest. */
    if (sf_is_digest(name) && sf_keys_want(keys, SHAPE_DIGEST))
        sf_keys_add(keys, name);
    else
        sf_host_add_parents(keys, name);
}

/* The URLs that end at `end`, on the host at `start` and on each of its parents. */
static void add_urls_to(struct sf_keys *keys, const char *start, const char *end, unsigned labels,
                        unsigned shape)
{
    do {
        if (labels <= URL_LABELS_MAX && sf_keys_want(keys, shape + labels * URL_SHAPES_A_HOST))
            sf_keys_add(keys, (struct sf_span){start, (size_t)(end - start)});
        if (labels > 1)
            start = (const char *)memchr(start, '.', (size_t)(end - start)) + 1;
    } while (labels-- > 1);
}

/* The URL with only its first parameter, its first two, and so on; the longest first. */
static void add_shorter_queries(struct sf_keys *keys, struct sf_spelling *spelling,
                                const char *start, unsigned labels)
{
    const char *end = sf_spelling_end_url(spelling, labels == 0, spelling->path.depth, true);
    const char *ends[PARAMETERS_MAX], *at = end - spelling->path.query_length;
    size_t count = 0;
    while (count < PARAMETERS_MAX && (at = memchr(at, '&', (size_t)(end - at))) != NULL)
        ends[count++] = at++;
    while (count > 0)
        add_urls_to(keys, start, ends[--count], labels,
                    sf_url_shape(0, spelling->path.depth, true));
}

/* In the spelling's style, which spells these classes of characters otherwise than the URL does. */
static void add_urls(struct sf_keys *keys, struct sf_spelling *spelling, struct sf_span host,
                     unsigned respelled)
{
    const struct sf_url_path *path = &spelling->path;
    const char *start = sf_spelling_start_url(spelling, host);
    unsigned labels = sf_host_labels(host);
    for (size_t depth = path->depth + 1; depth-- > 0;) {
        if (path->query_length > 0 && !path->query_cut)
            add_urls_to(keys, start, sf_spelling_end_url(spelling, labels == 0, depth, true),
                        labels, sf_url_shape(0, depth, true));
        if (path->query_length > 0 && depth == path->depth) {
            sf_keys_set_loose(keys, true);
            add_shorter_queries(keys, spelling, start, labels);
            sf_keys_set_loose(keys, respelled != 0);
        }
        if (depth > 0 && respelled != SF_RESERVED_IN_QUERY)
            add_urls_to(keys, start, sf_spelling_end_url(spelling, labels == 0, depth, false),
                        labels, sf_url_shape(0, depth, false));
    }
}

/* As it is written; then with each class of its reserved characters all escaped or all plain. */
static void add_spellings(struct sf_keys *keys, struct sf_spelling *spelling, struct sf_span host)
{
    add_urls(keys, spelling, host, 0);
    struct sf_path_style *style = &spelling->style, others = spelling->path.others;
    unsigned classes = others.escaped | others.plain;
    if (classes == 0)
        return;
    sf_keys_set_loose(keys, true);
    for (unsigned escaped = 0; escaped < SF_RESPELLINGS; escaped++) {
        style->escaped = escaped;
        style->plain = ~escaped;
        unsigned respelled = (style->escaped & others.escaped) | (style->plain & others.plain);
        if ((escaped & ~classes) == 0 && respelled != 0)
            add_urls(keys, spelling, host, respelled);
    }
    sf_keys_set_loose(keys, false);
    style->escaped = style->plain = 0;
    spelling->path.others = others;
}

static bool wants_urls(const struct sf_keys *keys)
{
    uint64_t any = keys->shapes == NULL;
    for (size_t word = SHAPE_URL / 64; any == 0 && word < SHAPES / 64; word++)
        any = keys->shapes[word];
    return any != 0;
}

/* A walk over the readings of a keyword. */
struct walk {
    sf_host_visitor *visit;  /* its context is the walk, and it writes to one of these two: */
    struct sf_keys *keys;    /* of a lookup, or NULL */
    struct sf_buffer *lines; /* of sf_address_abridge */
    bool as_mail;
    char *scratch, *host_scratch; /* each as long as the keyword */
    bool any_valid, any_defanged;
    struct sf_spelling spelling;
};

static void add_covering_keys(void *context, struct sf_span host, bool whole)
{
    struct walk *walk = context;
    struct sf_spelling *spelling = &walk->spelling;
    struct sf_keys *keys = walk->keys;
    struct sf_span mail;
    struct sf_network address;
    if (whole && sf_keys_want(keys, SHAPE_MAIL) && sf_spelling_of_mail(spelling, host, &mail) &&
        mail.len > 0)
        sf_keys_add(keys, mail);
    if (spelling->reading.path.len > 0 && wants_urls(keys))
        add_spellings(keys, spelling, host);
    if (sf_host_is_address(host) && sf_ip_parse(host, &address))
        add_networks(keys, &address);
    else
        add_names(keys, host);
}

/* False unless it is a network, a digest or a host name in ASCII, with nothing around it. */
static bool add_if_bare(struct sf_keys *keys, struct sf_span text)
{
    struct sf_network network;
    char room[SF_HOST_MAX];
    if (sf_network_parse(text, &network))
        add_networks(keys, &network);
    else if (sf_normalise_bare_name(text, room, &text))
        add_names(keys, text);
    else
        return false;
    return true;
}

/* ---- The readings of a lookup ---- */

/* Could a browser go there? Any bracket in its host but an IPv6 address's would stop it. */
static bool is_browsable(struct sf_reading reading)
{
    return (reading.is_url || reading.path.len > 0) &&
           sf_span_before(reading.host, ']').len + 1 >= reading.host.len;
}

/* Servers merge the slashes of "/a//../b" first, and browsers do not. */
static void visit_readings(struct walk *walk, struct sf_span text, bool literal)
{
    struct sf_spelling *spelling = &walk->spelling;
    struct sf_reading readings[SF_READINGS_MAX];
    for (size_t i = 0, count = sf_url_read(text, walk->as_mail, readings); i < count; i++) {
        spelling->reading = sf_reading_tidy(readings[i]);
        if (literal && !is_browsable(spelling->reading))
            continue;
        spelling->path.others = (struct sf_path_style){0};
        for (int keeps_empty = 0; keeps_empty <= spelling->path.others.keeps_empty; keeps_empty++) {
            spelling->style =
                (struct sf_path_style){.literal = literal, .keeps_empty = keeps_empty};
            if (walk->keys != NULL)
                sf_keys_next_reading(walk->keys);
            walk->any_valid |=
                sf_host_visit_reading(spelling->reading, walk->host_scratch, walk->visit, walk);
            walk->any_defanged |= spelling->path.others.literal;
        }
    }
}

/* `refanged` may be in the walk's scratch. */
static void visit_all_readings(struct walk *walk, struct sf_span keyword, struct sf_span refanged)
{
    walk->any_valid = false;
    walk->any_defanged = refanged.len < keyword.len;
    visit_readings(walk, refanged, false);
    if (walk->any_defanged)
        visit_readings(walk, sf_url_strip(keyword, walk->scratch), true);
}

static SF_NOINLINE enum sf_status list_readings(struct sf_span keyword, struct sf_span refanged,
                                                char *scratch, struct sf_keys *keys)
{
    char written[SF_KEYWORD_MAX];
    struct walk walk; /* an initialiser would clear its arrays too */
    walk.visit = add_covering_keys;
    walk.as_mail = keys->use == SF_MATCH_LOOKUP_MAIL;
    walk.scratch = scratch;
    walk.host_scratch = written;
    walk.keys = keys;
    visit_all_readings(&walk, keyword, refanged);
    return walk.any_valid ? SF_OK : SF_INVALID;
}

enum sf_status sf_address_list_keys(struct sf_span keyword, char *scratch, struct sf_keys *keys)
{
    if (SF_LIKELY(add_if_bare(keys, keyword)))
        return SF_OK;
    struct sf_span refanged = sf_refang(keyword, scratch), text = sf_span_trim(refanged);
    if (text.len < keyword.len && add_if_bare(keys, text))
        return SF_OK;
    return list_readings(keyword, refanged, scratch, keys);
}

/* What lies past the limits of an entry is left out, since no key has it. */
static void write_reading(void *context, struct sf_span host, bool whole)
{
    struct walk *walk = context;
    struct sf_spelling *spelling = &walk->spelling;
    struct sf_span text;
    if (spelling->reading.path.len > 0) {
        text.ptr = sf_spelling_start_url(spelling, host);
        text.len =
            (size_t)(sf_spelling_end_url(spelling, true, spelling->path.depth, true) - text.ptr);
        sf_buffer_text(walk->lines, "http://");
    } else if (!whole || !sf_spelling_of_mail(spelling, host, &text) || text.len == 0) {
        text = host;
    }
    sf_host_write_line(walk->lines, text, whole);
}

void sf_address_abridge(struct sf_span keyword, char *scratch, struct sf_buffer *lines)
{
    struct sf_span refanged = sf_refang(keyword, scratch), text = sf_span_trim(refanged);
    struct walk walk = {.visit = write_reading,
                        .scratch = scratch,
                        .host_scratch = scratch + keyword.len,
                        .lines = lines};
    struct sf_network network;
    struct sf_pieces pieces;
    if (sf_is_digest(text) || sf_network_parse(text, &network) ||
        sf_address_split(text, &pieces) > 0)
        sf_host_write_line(lines, text, true);
    else
        visit_all_readings(&walk, keyword, refanged);
}

/* For hosts of so many labels. Only one depth is tried with shorter queries. */
static unsigned most_url_keys(const uint64_t *shapes, size_t labels)
{
    bool any_query = false;
    for (size_t depth = 0; depth <= SF_PATH_SEGMENTS; depth++)
        any_query |= sf_shapes_have(shapes, sf_url_shape(labels, depth, true));
    return PATH_STYLES * (sf_shapes_count(shapes, sf_url_shape(labels, 0, false),
                                          sf_url_shape(labels + 1, 0, false)) +
                          (any_query ? PARAMETERS_MAX : 0));
}

unsigned sf_address_most_keys(const uint64_t *shapes)
{
    unsigned for_ip = SF_MAX(sf_shapes_count(shapes, SHAPE_IPV4, SHAPE_MAIL),
                             sf_shapes_count(shapes, SHAPE_IPV6, SHAPE_URL)) +
                      most_url_keys(shapes, 0);
    unsigned for_name = sf_shapes_count(shapes, 0, SHAPE_IPV4);
    for (size_t labels = 1; labels <= URL_LABELS_MAX; labels++)
        for_name += most_url_keys(shapes, labels);
    return SF_MAX(for_ip, for_name) + sf_shapes_count(shapes, SHAPE_MAIL, SHAPE_MAIL + 1);
}
