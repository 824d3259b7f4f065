/* match=address: hosts, networks, URL prefixes, mail addresses and digests. An entry has one key,
 * and a lookup tries the key of each entry that could cover it, so both must spell a key alike. */
#include "common/match/kinds/address.h"

#include "common/match/hostname.h"
#include "common/match/kinds/host.h"
#include "common/match/network.h"
#include "common/match/path.h"
#include "common/match/pick/pick.h"

enum {
    RANGE_TEXT_MAX = 160,
    PARAMETERS_MAX = 16, /* of a query that is found with more after it */
    /* Literal or not, keeping empty segments or not, and as it is written or respelled. */
    PATH_STYLES = 2 * 2 * (1 + SF_RESPELLINGS)
};

/* ---- Keys and their shapes ---- */

/* The shapes, as files number them. Those below SHAPE_IPV4 are host names, by their labels. */
enum {
    SHAPE_IP_AS_TEXT = 0, /* an entry from when the filter, or its list, had match=host or domain */
    SHAPE_IPV4 = 128,     /* plus the prefix length */
    SHAPE_MAIL = SHAPE_IPV4 + SF_IPV4_BITS + 1,
    SHAPE_DIGEST,
    SHAPE_TAGGED_MAIL,
    SHAPE_IPV6 = 192, /* plus the prefix length */
    SHAPE_URL = 384,  /* see url_shape */
    URL_LABELS_MAX = 31,
    URL_SHAPES_A_HOST = 2 * (SF_PATH_SEGMENTS + 1),
    SHAPES = SHAPE_URL + (URL_LABELS_MAX + 1) * URL_SHAPES_A_HOST
};

_Static_assert((int)SF_NETWORK_ROOM <= SF_UNPACKED_MAX, "callers have room for a network");
_Static_assert(SHAPES / 64 <= SF_SHAPE_WORDS_MAX, "callers have room for the shapes");

/* An IP address counts as no labels. */
static inline unsigned url_shape(size_t labels, size_t depth, bool query)
{
    return (unsigned)(SHAPE_URL + labels * URL_SHAPES_A_HOST + 2 * depth + query);
}

/* A network's key is a zero, the prefix length, the bytes of the address and two zeros. No other
 * key both starts and ends with a zero. */
enum { PACKED_IPV4 = 4 + SF_IPV4_BITS / 8, PACKED_IPV6 = 4 + SF_IPV6_BITS / 8 };

static inline struct sf_span pack_network(const struct sf_network *network, char *room)
{
    room[0] = 0;
    room[1] = (char)network->length;
    memset(mempcpy(room + 2, network->bytes, network->bits / 8), 0, 2);
    return (struct sf_span){room, 4 + network->bits / 8};
}

static bool unpack_network(struct sf_span key, struct sf_network *network)
{
    if ((key.len != PACKED_IPV4 && key.len != PACKED_IPV6) || key.ptr[0] != 0 ||
        key.ptr[key.len - 1] != 0)
        return false;
    *network =
        (struct sf_network){.bits = 8 * ((unsigned)key.len - 4), .length = (uint8_t)key.ptr[1]};
    memcpy(network->bytes, key.ptr + 2, key.len - 4);
    return true;
}

static struct sf_span pack_address(struct sf_span normal, char *room)
{
    struct sf_network network;
    return sf_network_parse(normal, &network) ? pack_network(&network, room) : normal;
}

static struct sf_span unpack_address(struct sf_span key, char *room)
{
    struct sf_network network;
    return unpack_network(key, &network) ? (struct sf_span){room, sf_network_write(&network, room)}
                                         : key;
}

static bool has_tag(struct sf_span local)
{
    size_t untagged = sf_span_before(local, '+').len;
    return untagged > 0 && untagged < local.len;
}

static unsigned shape_of_address(struct sf_span key)
{
    struct sf_network network;
    if (unpack_network(key, &network))
        return (network.bits == SF_IPV4_BITS ? SHAPE_IPV4 : SHAPE_IPV6) + network.length;
    if (sf_is_digest(key))
        return SHAPE_DIGEST;
    if (!sf_has_either(key, '/', '@'))
        return sf_host_shape(key);
    struct sf_span host = sf_span_before(key, '/');
    if (sf_span_before(host, '@').len < host.len)
        return has_tag(sf_span_before(host, '@')) ? SHAPE_TAGGED_MAIL : SHAPE_MAIL;
    struct sf_span path = sf_span_before(key, '?');
    size_t depth = 0;
    for (size_t i = host.len; i + 1 < path.len; i++)
        depth += path.ptr[i] == '/';
    return url_shape(sf_host_labels(host), depth, path.len < key.len);
}

/* ---- Spelling ---- */

static inline struct sf_span lower_digest(struct sf_span digest, char *room)
{
    if (sf_is_alphanumeric_to(digest, 'f', 0))
        return digest;
    for (size_t i = 0; i < digest.len; i++)
        room[i] = (char)(digest.ptr[i] | 0x20); /* digits have that bit already */
    return (struct sf_span){room, digest.len};
}

/* False unless it is a digest or a host name in ASCII, with nothing around it. */
static inline bool normalise_bare_name(struct sf_span text, char *room, struct sf_span *normal)
{
    if (!sf_is_digest(text))
        return sf_host_normalise_ascii(text, room, normal) &&
               !(sf_is_digit(normal->ptr[normal->len - 1]) && sf_host_is_address(*normal));
    *normal = lower_digest(text, room);
    return true;
}

static inline bool is_numeric(struct sf_span text)
{
    while (text.len > 0 && (sf_is_digit(text.ptr[0]) || text.ptr[0] == '.'))
        sf_span_take(&text, 1);
    return text.len == 0;
}

/* One reading of a keyword, and room to spell it in normal form. The host goes just before the
 * path, so that the key of each parent and of each depth is one stretch of `text`. */
struct spelling {
    struct sf_reading reading;
    struct sf_path_style style;
    struct sf_url_path path;
    char text[SF_HOST_MAX + 2 * SF_PATH_BYTES + 1];
    char query[SF_PATH_BYTES];
};

/* Puts the host in place and reads the path. Returns where the host starts. */
static const char *start_url(struct spelling *spelling, struct sf_span host)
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

/* Ends the URL at a depth, and returns that end. It overwrites the deeper segments. */
static const char *end_url(struct spelling *spelling, bool on_ip, size_t depth, bool query)
{
    char *path = spelling->text + SF_HOST_MAX, *end = path + spelling->path.ends[depth];
    /* The slash keeps the URL 192.0.2.7/24/ apart from a network. */
    if (depth == 0 || (depth == 1 && on_ip && !query &&
                       is_numeric((struct sf_span){path + 1, (size_t)(end - path) - 1})))
        *end++ = '/';
    return query ? mempcpy(end, spelling->query, spelling->path.query_length) : end;
}

/* *mail is empty if the local part is "*" or empty, as in an entry that stands for a whole domain.
 * False if it is too long. */
static bool spell_mail(struct spelling *spelling, bool keeps_tag, struct sf_span host,
                       struct sf_span *mail)
{
    if (!sf_local_part_normalise(spelling->reading.local, keeps_tag, spelling->text, mail))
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

/* Without the blanks that may stand around a defanged @, or the "*." before a whole domain. */
static struct sf_reading tidy(struct sf_reading reading)
{
    reading.local = sf_span_trim(reading.local);
    reading.host = sf_span_trim(reading.host);
    if (reading.local.len == 0 || sf_span_is(reading.local, "*"))
        sf_strip_wildcard(&reading.host);
    return reading;
}

static size_t split_range(struct sf_span keyword, struct sf_pieces *pieces)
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

/* ---- The normal form of an entry ---- */

static bool has_blank(struct sf_span text)
{
    while (text.len > 0 && (unsigned char)text.ptr[0] > ' ')
        sf_span_take(&text, 1);
    return text.len > 0;
}

static bool spell_url(struct spelling *spelling, struct sf_span host, struct sf_span *normal)
{
    struct sf_url_path *path = &spelling->path;
    struct sf_span written = spelling->reading.path;
    const char *start = start_url(spelling, host), *segments = spelling->text + SF_HOST_MAX;
    /* A last segment of "*" says what every entry means. */
    while (path->depth > 0 && path->query_length == 0 &&
           memcmp(segments + path->ends[path->depth] - 2, "/*", 2) == 0)
        path->depth--;
    unsigned labels = sf_host_labels(host);
    *normal = host;
    if (path->depth == 0 && path->query_length == 0)
        return path->whole;
    /* With no scheme, 192.0.2.0/33 is a mistake in a network. */
    if (labels == 0 && !spelling->reading.is_url &&
        is_numeric((struct sf_span){written.ptr + 1, written.len - 1}))
        return false;
    const char *end = end_url(spelling, labels == 0, path->depth, path->query_length > 0);
    *normal = (struct sf_span){start, (size_t)(end - start)};
    return path->whole && labels <= URL_LABELS_MAX;
}

/* A blank inside is far likelier the start of a remark than a part of the entry. */
static enum sf_status normalise_reading(struct sf_reading reading, bool keeps_tag, char *scratch,
                                        struct sf_span *normal)
{
    struct spelling spelling;
    char written[SF_KEYWORD_MAX], room[SF_HOST_MAX];
    struct sf_span host = sf_url_host(reading, written), spelled;
    struct sf_range range;
    spelling.reading = reading;
    spelling.style = (struct sf_path_style){0};
    if (!(reading.is_url && sf_host_normalise_number(host, room, &host)) &&
        sf_host_normalise(host, room, &host) != SF_OK)
        return SF_INVALID;
    if (has_blank(reading.local) || has_blank(reading.path) || sf_range_parse(host, &range) ||
        !spell_mail(&spelling, keeps_tag, host, &spelled) ||
        (spelled.len == 0 && !spell_url(&spelling, host, &spelled)))
        return SF_INVALID;
    *normal = (struct sf_span){memcpy(scratch, spelled.ptr, spelled.len), spelled.len};
    return SF_OK;
}

static bool normalise_if_bare(struct sf_span text, char *scratch, struct sf_span *normal)
{
    struct sf_network network;
    struct sf_range range;
    /* The range 192.0.2.8-12 would pass for a name. */
    if (!sf_network_parse(text, &network))
        return normalise_bare_name(text, scratch, normal) &&
               !(sf_is_digit(normal->ptr[0]) && sf_has_either(*normal, '-', '-') &&
                 sf_range_parse(*normal, &range));
    *normal = (struct sf_span){scratch, sf_network_write(&network, scratch)};
    return true;
}

static enum sf_status spell_entry(struct sf_span keyword, bool keeps_tag, char *scratch,
                                  struct sf_span *normal)
{
    if (SF_LIKELY(normalise_if_bare(keyword, scratch, normal)))
        return SF_OK;
    struct sf_span text = sf_span_trim(sf_refang(keyword, scratch));
    if (text.len < keyword.len && normalise_if_bare(text, scratch, normal))
        return SF_OK;
    struct sf_range range;
    struct sf_reading readings[SF_READINGS_MAX];
    size_t count = sf_range_parse(text, &range) ? 0 : sf_url_read(text, false, readings);
    enum sf_status status = SF_INVALID;
    for (size_t i = 0; i < count && status != SF_OK; i++)
        status = normalise_reading(tidy(readings[i]), keeps_tag, scratch, normal);
    return status;
}

static enum sf_status normalise_address(struct sf_span keyword, char *scratch,
                                        struct sf_span *normal)
{
    return spell_entry(keyword, false, scratch, normal);
}

static enum sf_status spell_address(struct sf_span keyword, char *scratch, struct sf_span *normal)
{
    *normal = keyword;
    return sf_is_root(keyword) ? SF_OK : spell_entry(keyword, true, scratch, normal);
}

static void list_aliases(struct sf_span keyword, char *scratch, struct sf_keys *keys)
{
    struct sf_span literal;
    sf_host_add_if_root(keyword, scratch, keys);
    if ((!sf_keys_want_rare(keys, SHAPE_IP_AS_TEXT) &&
         !sf_keys_want_rare(keys, SHAPE_TAGGED_MAIL)) ||
        spell_entry(keyword, true, scratch, &literal) != SF_OK)
        return;
    struct sf_network address;
    if (sf_ip_parse(literal, &address) || shape_of_address(literal) == SHAPE_TAGGED_MAIL)
        sf_keys_add(keys, literal);
}

/* ---- The keys of a lookup ---- */

/* The hot path: pack_network for each prefix length, a key in one store. */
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
        *key = pack_network(&network, room);
    }
}

static void add_networks(struct sf_keys *keys, const struct sf_network *network)
{
    char text[SF_NETWORK_ROOM];
    if (sf_keys_want_rare(keys, SHAPE_IP_AS_TEXT) && network->length == network->bits)
        sf_keys_add(keys, (struct sf_span){text, sf_network_write(network, text)});
    if (network->bits == SF_IPV4_BITS)
        add_ipv4_networks(keys, network);
    else
        add_ipv6_networks(keys, *network);
}

static void add_names(struct sf_keys *keys, struct sf_span name, bool whole)
{
    /* A lone label of hexadecimal digits is stored as a digest. */
    if (sf_is_digest(name) && sf_keys_want(keys, SHAPE_DIGEST))
        sf_keys_add(keys, name);
    else
        sf_host_add_parents(keys, name, whole);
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
static void add_shorter_queries(struct sf_keys *keys, struct spelling *spelling, const char *start,
                                unsigned labels)
{
    const char *end = end_url(spelling, labels == 0, spelling->path.depth, true);
    const char *ends[PARAMETERS_MAX], *at = end - spelling->path.query_length;
    size_t count = 0;
    while (count < PARAMETERS_MAX && (at = memchr(at, '&', (size_t)(end - at))) != NULL)
        ends[count++] = at++;
    while (count > 0)
        add_urls_to(keys, start, ends[--count], labels, url_shape(0, spelling->path.depth, true));
}

/* In the spelling's style, which spells these classes of characters otherwise than the URL does. */
static void add_urls(struct sf_keys *keys, struct spelling *spelling, struct sf_span host,
                     unsigned respelled)
{
    const struct sf_url_path *path = &spelling->path;
    const char *start = start_url(spelling, host);
    unsigned labels = sf_host_labels(host);
    for (size_t depth = path->depth + 1; depth-- > 0;) {
        if (path->query_length > 0 && !path->query_cut)
            add_urls_to(keys, start, end_url(spelling, labels == 0, depth, true), labels,
                        url_shape(0, depth, true));
        if (path->query_length > 0 && depth == path->depth) {
            sf_keys_set_loose(keys, true);
            add_shorter_queries(keys, spelling, start, labels);
            sf_keys_set_loose(keys, respelled != 0);
        }
        if (depth > 0 && respelled != SF_RESERVED_IN_QUERY)
            add_urls_to(keys, start, end_url(spelling, labels == 0, depth, false), labels,
                        url_shape(0, depth, false));
    }
}

/* As it is written; then with each class of its reserved characters all escaped or all plain. */
static void add_spellings(struct sf_keys *keys, struct spelling *spelling, struct sf_span host)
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
    struct sf_buffer *lines; /* of abridge */
    bool as_mail;
    char *scratch, *host_scratch; /* each as long as the keyword */
    bool any_valid, any_defanged;
    struct spelling spelling;
};

static void add_covering_keys(void *context, struct sf_span host, bool whole)
{
    struct walk *walk = context;
    struct spelling *spelling = &walk->spelling;
    struct sf_keys *keys = walk->keys;
    struct sf_span mail;
    struct sf_network address;
    if (whole && sf_keys_want_rare(keys, SHAPE_TAGGED_MAIL) && has_tag(spelling->reading.local) &&
        spell_mail(spelling, true, host, &mail))
        sf_keys_add(keys, mail);
    if (whole && sf_keys_want(keys, SHAPE_MAIL) && spell_mail(spelling, false, host, &mail) &&
        mail.len > 0)
        sf_keys_add(keys, mail);
    if (spelling->reading.path.len > 0 && wants_urls(keys))
        add_spellings(keys, spelling, host);
    if (sf_host_is_address(host) && sf_ip_parse(host, &address))
        add_networks(keys, &address);
    else
        add_names(keys, host, whole);
}

/* False unless it is a network, a digest or a host name in ASCII, with nothing around it. */
static bool add_if_bare(struct sf_keys *keys, struct sf_span text)
{
    struct sf_network network;
    char room[SF_HOST_MAX];
    if (sf_network_parse(text, &network))
        add_networks(keys, &network);
    else if (normalise_bare_name(text, room, &text))
        add_names(keys, text, true);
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
    struct spelling *spelling = &walk->spelling;
    struct sf_reading readings[SF_READINGS_MAX];
    for (size_t i = 0, count = sf_url_read(text, walk->as_mail, readings); i < count; i++) {
        spelling->reading = tidy(readings[i]);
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
    walk.as_mail = sf_use_is_mail(keys->use);
    walk.scratch = scratch;
    walk.host_scratch = written;
    walk.keys = keys;
    visit_all_readings(&walk, keyword, refanged);
    return walk.any_valid ? SF_OK : SF_INVALID;
}

static enum sf_status list_keys(struct sf_span keyword, char *scratch, struct sf_keys *keys)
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
    struct spelling *spelling = &walk->spelling;
    struct sf_span text;
    if (spelling->reading.path.len > 0) {
        text.ptr = start_url(spelling, host);
        text.len = (size_t)(end_url(spelling, true, spelling->path.depth, true) - text.ptr);
        sf_buffer_text(walk->lines, "http://");
    } else if (!whole || !spell_mail(spelling, false, host, &text) || text.len == 0) {
        text = host;
    }
    sf_host_write_line(walk->lines, text, whole);
}

static void abridge(struct sf_span keyword, char *scratch, struct sf_buffer *lines)
{
    struct sf_span refanged = sf_refang(keyword, scratch), text = sf_span_trim(refanged);
    struct walk walk = {.visit = write_reading,
                        .scratch = scratch,
                        .host_scratch = scratch + keyword.len,
                        .lines = lines};
    struct sf_network network;
    struct sf_pieces pieces;
    if (sf_is_digest(text) || sf_network_parse(text, &network) || split_range(text, &pieces) > 0)
        sf_host_write_line(lines, text, true);
    else
        visit_all_readings(&walk, keyword, refanged);
}

/* For hosts of so many labels. Only one depth is tried with shorter queries. */
static unsigned most_url_keys(const uint64_t *shapes, size_t labels)
{
    bool any_query = false;
    for (size_t depth = 0; depth <= SF_PATH_SEGMENTS; depth++)
        any_query |= sf_shapes_have(shapes, url_shape(labels, depth, true));
    return PATH_STYLES *
           (sf_shapes_count(shapes, url_shape(labels, 0, false), url_shape(labels + 1, 0, false)) +
            (any_query ? PARAMETERS_MAX : 0));
}

static unsigned most_keys(const uint64_t *shapes)
{
    unsigned for_ip = SF_MAX(sf_shapes_count(shapes, SHAPE_IPV4, SHAPE_MAIL),
                             sf_shapes_count(shapes, SHAPE_IPV6, SHAPE_URL)) +
                      most_url_keys(shapes, 0);
    unsigned for_name = sf_shapes_count(shapes, 0, SHAPE_IPV4);
    for (size_t labels = 1; labels <= URL_LABELS_MAX; labels++)
        for_name += most_url_keys(shapes, labels);
    return SF_MAX(for_ip, for_name) + sf_shapes_count(shapes, SHAPE_MAIL, SHAPE_MAIL + 1);
}

const struct sf_match_kind sf_match_address = {
    .expects = "a host, a network, a URL, a mail address or a digest",
    .takes_hosts = true,
    .mostly_misses = true,
    .covers = 1U << SF_MATCH_HOST | 1U << SF_MATCH_DOMAIN,
    .normalise = normalise_address,
    .spell_literally = spell_address,
    .list_aliases = list_aliases,
    .list_keys = list_keys,
    .abridge = abridge,
    .split = split_range,
    .pack = pack_address,
    .unpack = unpack_address,
    .shape_words = SHAPES / 64,
    .shape_of = shape_of_address,
    .most_keys = most_keys,
    .picker = &sf_picker_addresses};

/* ---- Guessing ---- */

/* Does it end in what could be a top-level domain, unlike "and" or "e.g"? */
static bool is_likely_host(struct sf_span host)
{
    const char *dot = memrchr(host.ptr, '.', host.len);
    return sf_host_is_address(host) ||
           (dot != NULL && host.ptr + host.len - dot > 2 && sf_is_letter(dot[1]));
}

enum sf_address_class sf_address_classify(struct sf_span text)
{
    struct sf_match_scratch scratch;
    struct sf_pieces pieces;
    struct sf_span key, local, host;
    if (split_range(text, &pieces) > 0)
        return SF_CLASS_NETWORK;
    if (text.len > SF_KEYWORD_MAX || normalise_address(text, scratch.bytes, &key) != SF_OK)
        return SF_CLASS_NONE;
    char packed[SF_PACKED_MAX];
    unsigned shape = shape_of_address(pack_address(key, packed));
    host = sf_span_before(key, '/');
    if (shape == SHAPE_DIGEST)
        return SF_CLASS_DIGEST;
    if (shape == SHAPE_MAIL)
        sf_span_cut(key, '@', &local, &host);
    if (!is_likely_host(host))
        return host.len == text.len ? SF_CLASS_WORD : SF_CLASS_NONE;
    if (shape == SHAPE_MAIL)
        return SF_CLASS_MAIL;
    if (shape >= SHAPE_URL || memmem(text.ptr, text.len, "//", 2) != NULL)
        return SF_CLASS_URL;
    if (sf_span_before(text, '/').len + 1 < text.len && shape >= SHAPE_IPV4)
        return SF_CLASS_NETWORK;
    return shape < SHAPE_IPV4 ? SF_CLASS_NAME : SF_CLASS_IP;
}
