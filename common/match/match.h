/* The `match` option, which says what spellings count as one keyword. Each kind of match, in
 * kinds/, turns a keyword into its normal form, and lists the keys that a lookup of it tries.
 * A key is a normal form, unless the kind packs it. Stored fingerprints are hashes of keys, so a
 * key may never change. */
#ifndef SF_MATCH_MATCH_H
#define SF_MATCH_MATCH_H

#include "common/base/buffer.h"
#include "common/sepfilter.h"

/* Each row has a file, kinds/NAME.c. Files store a kind as its place here, so new rows go last. */
#define SF_MATCH_KINDS(X) \
    X(EXACT, exact)       \
    X(NOCASE, nocase)     \
    X(HOST, host)         \
    X(DOMAIN, domain)     \
    X(ADDRESS, address)   \
    X(TEXT, text)

#define SF_MATCH_ID(id, name) SF_MATCH_##id,
enum sf_match { SF_MATCH_KINDS(SF_MATCH_ID) SF_MATCH_COUNT };

enum {
    SF_KEYWORD_MAX = 64 << 10,
    SF_SHAPE_WORDS_MAX = 38, /* the largest `shape_words` */
    SF_KEY_PADDING = 32,     /* bytes after a key that make it quicker to hash */
    SF_PREFIXES_MAX = 6,     /* of one phrase */
    SF_PACKED_MAX = 24,      /* bytes of a packed key */
    SF_UNPACKED_MAX = 48     /* and of its normal form */
};

/* Room for a kind to work on one keyword. It needs no setting up or freeing. */
struct sf_match_scratch {
    char bytes[SF_KEYWORD_MAX];
};

/* The networks that a range stands for, in normal form. An IPv6 range has the most. */
enum { SF_PIECES_MAX = 254 };
struct sf_pieces {
    struct sf_span at[SF_PIECES_MAX];
    char bytes[SF_PIECES_MAX * SF_UNPACKED_MAX];
};

struct sf_keys;
struct sf_picker;

/* A keyword has at most SF_KEYWORD_MAX bytes, and `scratch` has as many. */
struct sf_match_kind {
    const char *expects; /* completes "the keyword is not ..." */
    bool takes_hosts;    /* its keywords are host names, which lists may write as "*.NAME" */
    bool mostly_misses;  /* a lookup tries so many keys that its tables are worth a sieve */
    unsigned covers;     /* a bit for each kind whose every hit is also this one's */

    /* As sf_match_normalise. */
    enum sf_status (*normalise)(struct sf_span keyword, char *scratch, struct sf_span *normal);
    /* Optional. As sf_match_literal. */
    enum sf_status (*spell_literally)(struct sf_span keyword, char *scratch,
                                      struct sf_span *normal);
    /* Optional. Calls sf_keys_add for the other keys that may hold the keyword's own entry. */
    void (*list_aliases)(struct sf_span keyword, char *scratch, struct sf_keys *keys);

    /* Calls sf_keys_add for each key that a lookup tries, most specific first, in linear time. It
     * may add keys and still return SF_INVALID. NULL if the only key is the normal form. */
    enum sf_status (*list_keys)(struct sf_span keyword, char *scratch, struct sf_keys *keys);
    /* Optional. For a keyword of any length, writes a few that a lookup can take, one on each line:
     * it is found if any of them is. `scratch` is twice as long as the keyword. */
    void (*abridge)(struct sf_span keyword, char *scratch, struct sf_buffer *lines);
    /* Optional. Returns how many pieces a keyword stands for; 0 if it stands for itself. The other
     * functions get only the pieces. */
    size_t (*split)(struct sf_span keyword, struct sf_pieces *pieces);

    /* Optional, with shapes. Some keys are quicker to make as bytes than as text. These turn a
     * normal form into its key and back, in a `room` of SF_PACKED_MAX or SF_UNPACKED_MAX, or return
     * it as it is. */
    struct sf_span (*pack)(struct sf_span normal, char *room);
    struct sf_span (*unpack)(struct sf_span key, char *room);

    /* Optional. A key's shape is a small number, such as its count of labels. A filter keeps a bit
     * for each shape that it was given, and a lookup leaves out the keys of any other. */
    size_t shape_words; /* of 64 such bits */
    unsigned (*shape_of)(struct sf_span key);
    unsigned (*most_keys)(const uint64_t *shapes); /* that a lookup tries on one host; NULL for 1 */

    /* For `find`, a kind has one of these two. Either it picks keywords out of a text; or its keys
     * are phrases, and this gives the starts of one by which a search knows to go on. A key whose
     * shape is a multiple of 64 has none. */
    const struct sf_picker *picker;
    size_t (*prefixes)(struct sf_span key, struct sf_span prefixes[SF_PREFIXES_MAX]);
};

static inline bool sf_shapes_have(const uint64_t *shapes, unsigned shape)
{
    return (shapes[shape / 64] >> shape % 64 & 1) != 0;
}

/* How many of the shapes from `from` up to `to` are there. */
static inline unsigned sf_shapes_count(const uint64_t *shapes, unsigned from, unsigned to)
{
    unsigned count = 0;
    for (; from < to; from++)
        count += sf_shapes_have(shapes, from);
    return count;
}

#define SF_MATCH_DECLARE(id, name) extern const struct sf_match_kind sf_match_##name;
SF_MATCH_KINDS(SF_MATCH_DECLARE)

/* Both are indexed by enum sf_match. The names end with NULL. */
extern const struct sf_match_kind *const sf_match_kinds[];
extern const char *const sf_match_names[];

/* The normal form, which borrows from `keyword` or `scratch`; normalising it again changes nothing.
 * SF_INVALID: this kind cannot take the keyword, or either form is over SF_KEYWORD_MAX. */
static inline enum sf_status sf_match_normalise(enum sf_match match, struct sf_span keyword,
                                                struct sf_match_scratch *scratch,
                                                struct sf_span *normal)
{
    if (keyword.len > SF_KEYWORD_MAX)
        return SF_INVALID;
    return sf_match_kinds[match]->normalise(keyword, scratch->bytes, normal);
}

/* The entry that stands for every host name, and its shape, which no name of use has. */
#define SF_ROOT "."
enum { SF_SHAPE_ROOT = 127 };

static inline bool sf_is_root(struct sf_span key)
{
    return key.len == 1 && key.ptr[0] == SF_ROOT[0];
}

/* The same for an entry of a list, whose rules can say two things that a client cannot: SF_ROOT,
 * and a mail address with its +tag. */
static inline enum sf_status sf_match_literal(enum sf_match match, struct sf_span keyword,
                                              struct sf_match_scratch *scratch,
                                              struct sf_span *normal)
{
    if (keyword.len > SF_KEYWORD_MAX || sf_match_kinds[match]->spell_literally == NULL)
        return sf_match_normalise(match, keyword, scratch, normal);
    return sf_match_kinds[match]->spell_literally(keyword, scratch->bytes, normal);
}

static inline struct sf_span sf_key_pack(enum sf_match match, struct sf_span normal,
                                         char room[SF_PACKED_MAX])
{
    return sf_match_kinds[match]->pack != NULL ? sf_match_kinds[match]->pack(normal, room) : normal;
}

static inline struct sf_span sf_key_unpack(enum sf_match match, struct sf_span key,
                                           char room[SF_UNPACKED_MAX])
{
    return sf_match_kinds[match]->unpack != NULL ? sf_match_kinds[match]->unpack(key, room) : key;
}

/* Can a filter with the match `held` take over the keys of one with the narrower match `other`? */
static inline bool sf_match_covers(enum sf_match held, enum sf_match other)
{
    return (sf_match_kinds[held]->covers >> other & 1) != 0;
}

/* Does a filter with the match `held` find all that one with the match `wanted` would? */
static inline bool sf_match_serves(enum sf_match held, enum sf_match wanted)
{
    return wanted == SF_MATCH_EXACT || wanted == held || sf_match_covers(held, wanted);
}

#endif
