/* match=address: hosts, networks, URL prefixes, mail addresses and digests, as entries. */
#include "common/match/kinds/address.h"

#include "common/match/kinds/address_keys.h"
#include "common/match/pick/pick.h"

/* ---- Keys and their shapes ---- */

static unsigned network_shape(unsigned bits, unsigned length)
{
    return (bits == SF_IPV4_BITS ? SHAPE_IPV4 : SHAPE_IPV6) + length;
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
    return sf_network_parse(normal, &network) ? sf_pack_network(&network, room) : normal;
}

static struct sf_span unpack_address(struct sf_span key, char *room)
{
    struct sf_network network;
    return unpack_network(key, &network) ? (struct sf_span){room, sf_network_write(&network, room)}
                                         : key;
}

static unsigned shape_of_address(struct sf_span key)
{
    struct sf_network network;
    if (unpack_network(key, &network))
        return network_shape(network.bits, network.length);
    if (sf_is_digest(key))
        return SHAPE_DIGEST;
    if (!sf_has_either(key, '/', '@'))
        return sf_host_labels(key);
    struct sf_span host = sf_span_before(key, '/');
    if (sf_span_before(host, '@').len < host.len)
        return SHAPE_MAIL;
    struct sf_span path = sf_span_before(key, '?');
    size_t depth = 0;
    for (size_t i = host.len; i + 1 < path.len; i++)
        depth += path.ptr[i] == '/';
    return sf_url_shape(sf_host_labels(host), depth, path.len < key.len);
}

/* ---- The normal form ---- */

static bool has_blank(struct sf_span text)
{
    while (text.len > 0 && (unsigned char)text.ptr[0] > ' ')
        sf_span_take(&text, 1);
    return text.len > 0;
}

static bool spell_url(struct sf_spelling *spelling, struct sf_span host, struct sf_span *normal)
{
    struct sf_url_path *path = &spelling->path;
    struct sf_span written = spelling->reading.path;
    const char *start = sf_spelling_start_url(spelling, host),
               *segments = spelling->text + SF_HOST_MAX;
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
        sf_is_numeric((struct sf_span){written.ptr + 1, written.len - 1}))
        return false;
    const char *end =
        sf_spelling_end_url(spelling, labels == 0, path->depth, path->query_length > 0);
    *normal = (struct sf_span){start, (size_t)(end - start)};
    return path->whole && labels <= URL_LABELS_MAX;
}

/* A blank inside is far likelier the start of a remark than a part of the entry. */
static enum sf_status normalise_reading(struct sf_reading reading, char *scratch,
                                        struct sf_span *normal)
{
    struct sf_spelling spelling;
    char written[SF_KEYWORD_MAX], room[SF_HOST_MAX];
    struct sf_span host = sf_url_host(reading, written), spelled;
    struct sf_range range;
    spelling.reading = reading;
    spelling.style = (struct sf_path_style){0};
    if (!(reading.is_url && sf_host_normalise_number(host, room, &host)) &&
        sf_host_normalise(host, room, &host) != SF_OK)
        return SF_INVALID;
    if (has_blank(reading.local) || has_blank(reading.path) || sf_range_parse(host, &range) ||
        !sf_spelling_of_mail(&spelling, host, &spelled) ||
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
        return sf_normalise_bare_name(text, scratch, normal) &&
               !(sf_is_digit(normal->ptr[0]) && sf_has_either(*normal, '-', '-') &&
                 sf_range_parse(*normal, &range));
    *normal = (struct sf_span){scratch, sf_network_write(&network, scratch)};
    return true;
}

static enum sf_status normalise_address(struct sf_span keyword, char *scratch,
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
        status = normalise_reading(sf_reading_tidy(readings[i]), scratch, normal);
    return status;
}

const struct sf_match_kind sf_match_address = {
    .expects = "a host, a network, a URL, a mail address or a digest",
    .takes_hosts = true,
    .mostly_misses = true,
    .covers = 1U << SF_MATCH_HOST | 1U << SF_MATCH_DOMAIN,
    .normalise = normalise_address,
    .list_keys = sf_address_list_keys,
    .abridge = sf_address_abridge,
    .split = sf_address_split,
    .pack = pack_address,
    .unpack = unpack_address,
    .shape_words = SHAPES / 64,
    .shape_of = shape_of_address,
    .most_keys = sf_address_most_keys,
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
    if (sf_address_split(text, &pieces) > 0)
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
