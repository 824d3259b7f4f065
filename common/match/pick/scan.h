/* A scan of one passage for addresses, and what its files share. Places are offsets in the passage.
 * A name is a run of what host names are made of. */
#ifndef SF_PICK_SCAN_H
#define SF_PICK_SCAN_H

#include "common/match/hostname.h"
#include "common/match/pick/unescaped.h"
#include "common/match/pick/pick.h"

struct sf_scan {
    sf_pick_consumer *consume;
    void *context;
    size_t count;
    struct sf_span written[SF_PICKS_MAX], keywords[SF_PICKS_MAX];
    size_t outer_end, nesting; /* of the outermost URL so far, and how many have begun within it */
    size_t stop;               /* nothing is picked that starts here or later */
    struct sf_passage passage;
};

enum {
    SF_BYTE_WORDY = 1, /* a letter or digit of ASCII */
    SF_BYTE_DOT = 2,
    SF_BYTE_DASH = 4, /* or underscore */
    SF_BYTE_HIGH = 8,
    SF_BYTE_COLON = 16,
    SF_BYTE_LOCAL = 32, /* it may join names before an @ */
    SF_BYTE_ENDS_URL = 64,
    SF_BYTE_MAY_END_URL = 128
};

struct sf_name {
    size_t start, end;
    unsigned classes; /* of its bytes */
};

extern const uint8_t sf_byte_classes[256];

SF_INLINE unsigned sf_byte_at(const struct sf_scan *scan, size_t at)
{
    return sf_byte_classes[(unsigned char)scan->passage.bytes[at]];
}

SF_INLINE sf_eight sf_scan_eight(const struct sf_scan *scan, size_t at)
{
    return sf_eight_load(scan->passage.bytes + at);
}

SF_INLINE bool sf_is_at(const struct sf_scan *scan, size_t at, const char *choices)
{
    bool is = false;
#pragma GCC unroll 16
    for (size_t i = 0; i < strlen(choices); i++)
        is |= scan->passage.bytes[at] == choices[i];
    return is;
}

/* ---- scan.c ---- */

/* The length of the character at `at` if a name may hold it, or else 0. *abuts tells if its script
 * sets no blank between itself and a Latin word. */
size_t sf_measure_letter(const struct sf_scan *scan, size_t at, bool *abuts);
/* It ends before two dots, and where Chinese or the like meets ASCII. */
struct sf_name sf_read_name(const struct sf_scan *scan, size_t start);
/* Without a full stop or dashes after it, or the underscores of _emphasis_. */
struct sf_name sf_trim_name(const struct sf_scan *scan, struct sf_name name);
void sf_flush_picks(struct sf_scan *scan);
void sf_add_pick(struct sf_scan *scan, size_t start, size_t end);
void sf_add_pick_as(struct sf_scan *scan, size_t start, size_t end, struct sf_span keyword);
bool sf_is_ip_address(struct sf_span text);

/* ---- urls.c ---- */

/* Returns where to go on from: after the URL's host, if that needs no picking of its own. */
size_t sf_pick_after_scheme(struct sf_scan *scan, struct sf_name scheme);
/* Picks a host, with the path or prefix length that follows at `after`, if any. */
void sf_pick_host(struct sf_scan *scan, size_t start, size_t end, size_t after, bool is_ip);

#endif
