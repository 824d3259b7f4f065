/* The keys of match=address: how one is spelled, which an entry and a lookup must do alike, and
 * which of them a lookup tries. */
#ifndef SF_KINDS_ADDRESS_KEYS_H
#define SF_KINDS_ADDRESS_KEYS_H

#include "common/match/ascii.h"
#include "common/match/hostname.h"
#include "common/match/kinds/host.h"
#include "common/match/network.h"
#include "common/match/path.h"

/* The shapes, as files number them. Those below SHAPE_IPV4 are host names, by their labels. */
enum {
    SHAPE_IPV4 = 128, /* plus the prefix length */
    SHAPE_MAIL = SHAPE_IPV4 + SF_IPV4_BITS + 1,
    SHAPE_DIGEST,
    SHAPE_IPV6 = 192, /* plus the prefix length */
    SHAPE_URL = 384,  /* see sf_url_shape */
    URL_LABELS_MAX = 31,
    URL_SHAPES_A_HOST = 2 * (SF_PATH_SEGMENTS + 1),
    SHAPES = SHAPE_URL + (URL_LABELS_MAX + 1) * URL_SHAPES_A_HOST
};

_Static_assert((int)SF_NETWORK_ROOM <= SF_UNPACKED_MAX, "callers have room for a network");
_Static_assert(SHAPES / 64 <= SF_SHAPE_WORDS_MAX, "callers have room for the shapes");

/* An IP address counts as no labels. */
static inline unsigned sf_url_shape(size_t labels, size_t depth, bool query)
{
    return (unsigned)(SHAPE_URL + labels * URL_SHAPES_A_HOST + 2 * depth + query);
}

/* ---- Names and digests ---- */

static inline struct sf_span sf_lower_digest(struct sf_span digest, char *room)
{
    if (sf_is_alphanumeric_to(digest, 'f', 0))
        return digest;
    for (size_t i = 0; i < digest.len; i++)
        room[i] = (char)(digest.ptr[i] | 0x20); /* digits have that bit already */
    return (struct sf_span){room, digest.len};
}

/* False unless it is a digest or a host name in ASCII, with nothing around it. */
static inline bool sf_normalise_bare_name(struct sf_span text, char *room, struct sf_span *normal)
{
    if (!sf_is_digest(text))
        return sf_host_normalise_ascii(text, room, normal) &&
               !(sf_is_digit(normal->ptr[normal->len - 1]) && sf_host_is_address(*normal));
    *normal = sf_lower_digest(text, room);
    return true;
}

/* ---- The key of a network ----
 * A zero, the prefix length, the bytes of the address and two zeros. No other key both starts and
 * ends with a zero. */

enum { PACKED_IPV4 = 4 + SF_IPV4_BITS / 8, PACKED_IPV6 = 4 + SF_IPV6_BITS / 8 };

static inline struct sf_span sf_pack_network(const struct sf_network *network, char *room)
{
    room[0] = 0;
    room[1] = (char)network->length;
    memset(mempcpy(room + 2, network->bytes, network->bits / 8), 0, 2);
    return (struct sf_span){room, 4 + network->bits / 8};
}

/* ---- URLs and mail addresses ---- */

static inline bool sf_is_numeric(struct sf_span text)
{
    while (text.len > 0 && (sf_is_digit(text.ptr[0]) || text.ptr[0] == '.'))
        sf_span_take(&text, 1);
    return text.len == 0;
}

/* One reading of a keyword, and room to spell it in normal form. The host goes just before the
 * path, so that the key of each parent and of each depth is one stretch of `text`. */
struct sf_spelling {
    struct sf_reading reading;
    struct sf_path_style style;
    struct sf_url_path path;
    char text[SF_HOST_MAX + 2 * SF_PATH_BYTES + 1];
    char query[SF_PATH_BYTES];
};

/* Puts the host in place and reads the path. Returns where the host starts. */
const char *sf_spelling_start_url(struct sf_spelling *spelling, struct sf_span host);
/* Ends the URL at a depth, and returns that end. It overwrites the deeper segments. */
const char *sf_spelling_end_url(struct sf_spelling *spelling, bool on_ip, size_t depth, bool query);
/* *mail is empty if the local part is "*" or empty, as in an entry that stands for a whole domain.
 * False if it is too long. */
bool sf_spelling_of_mail(struct sf_spelling *spelling, struct sf_span host, struct sf_span *mail);
/* Without the blanks around its parts, or the "*." before a whole domain. */
struct sf_reading sf_reading_tidy(struct sf_reading reading);

/* ---- Hooks of struct sf_match_kind ---- */

/* The networks that a range stands for; 0 if the keyword is none. */
size_t sf_address_split(struct sf_span keyword, struct sf_pieces *pieces);
/* Every entry that could cover the keyword, as far as the filter has entries of that shape. */
enum sf_status sf_address_list_keys(struct sf_span keyword, char *scratch, struct sf_keys *keys);
void sf_address_abridge(struct sf_span keyword, char *scratch, struct sf_buffer *lines);
unsigned sf_address_most_keys(const uint64_t *shapes);

#endif
