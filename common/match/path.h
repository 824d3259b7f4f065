/* The normal form of what match=address keeps beside a host: a URL's path and query, and a mail
 * address's local part. Each is escaped so that reading it again gives the same. */
#ifndef SF_MATCH_PATH_H
#define SF_MATCH_PATH_H

#include "common/match/ascii.h"

/* The limits of an entry. A lookup may exceed them, and is found by the entries that it starts
 * with. */
enum { SF_PATH_SEGMENTS = 31, SF_PATH_BYTES = 8 << 10, SF_LOCAL_PART_BYTES = 256 };

/* Reports "defang" an address with marks such as "[.]", so that nobody clicks on it. This gives the
 * text with those undone, and without tabs and line breaks, as browsers read a URL. It borrows from
 * `text`, or from `room`, which is no shorter. */
struct sf_span sf_refang(struct sf_span text, char *room);

/* The closing brackets, at which such a mark may end. */
SF_INLINE sf_eight sf_eight_closes(sf_eight bytes)
{
    return sf_eight_is(bytes, ')') | sf_eight_is(bytes | 0x20, '}');
}

/* The length of such a mark at the end of `text`, which is not empty, and its meaning; or 0. */
size_t sf_defanged_end(struct sf_span text, const char **meant);

/* The classes of reserved characters that programs escape or leave, each as a whole. Those that
 * give a URL its parts are in none. */
enum {
    SF_RESERVED_MARKS = 1, /* those that encodeURIComponent leaves */
    SF_RESERVED_IN_PATH = 2,
    SF_RESERVED_IN_QUERY = 4,
    SF_RESPELLINGS = 8
};

/* How to read a path. All zeros give the normal form. */
struct sf_path_style {
    bool literal;            /* "(.)" and its kin are what they are, as to a browser */
    bool keeps_empty;        /* ".." takes back an empty segment, as in a browser */
    unsigned escaped, plain; /* the classes to spell so; any other stays as it is written */
};

struct sf_url_path {
    struct sf_path_style style;
    size_t depth;                      /* the segments that are kept */
    size_t ends[SF_PATH_SEGMENTS + 1]; /* the length of the path to each depth */
    size_t query_length;               /* with its "?"; 0 for none */
    bool query_cut;                    /* that is only its start */
    bool whole;                        /* nothing was left out for being over a limit */
    struct sf_path_style others;       /* what would, if set in the style, make a difference */
};

/* Reads all that follows a URL's authority. Writes "/a/b" to `segments` and "?q" to `query`, of
 * SF_PATH_BYTES each. */
void sf_path_normalise(struct sf_span text, struct sf_path_style style, struct sf_url_path *path,
                       char *segments, char *query);

/* Without its +tag and in lower case. False if it passes the SF_LOCAL_PART_BYTES of `room`. */
bool sf_local_part_normalise(struct sf_span text, bool keeps_tag, char *room,
                             struct sf_span *normal);

#endif
