/* A claim is what one list, or a client, says of one key: that it blocks or passes, how far that
 * reaches, and under which labels. {0} is a client's plain add.
 *
 * Of the claims that match a keyword, one that blocks *stands* unless a claim that passes beats it.
 * That must be of the same list, of the same group or of none, and stronger: by rank, and then by
 * how specific its key is. At one key, SF_REACH_BELOW is the more specific, and in a tie the block
 * stands. The rule of every format is put in these terms as its list is read. */
#ifndef SF_RULES_CLAIM_H
#define SF_RULES_CLAIM_H

#include "common/base/buffer.h"
#include "common/match/match.h"

/* Added to the group of a claim that passes, this makes it one of no group, but void wherever its
 * list has a claim of that group that passes. */
#define SF_UNLESS_GROUP (UINT32_C(1) << 31)

enum { SF_LABEL_MAX = 255, SF_REPLY_MAX = 1000, SF_RANK_MAX = 255 };

/* The numbers of these two are stored in files. */
enum sf_effect {
    SF_BLOCKS,
    SF_PASSES, /* an exception that holds for its own list alone */
    SF_ALLOWS  /* an allowlist's: it beats every block that is not important */
};

/* Of a host name. Any other key has nothing below it but what its match finds. */
enum sf_reach { SF_REACH_ALL, SF_REACH_NAME, SF_REACH_BELOW };

struct sf_claim { /* NOLINT(clang-analyzer-optin.performance.Padding): grouped by their source */
    /* What the list's own text says. */
    uint8_t effect, reach; /* an enum sf_effect, and an enum sf_reach */
    uint8_t rank;
    uint32_t group;        /* for an exception to one rule, and that rule; else 0 */
    struct sf_span cell;   /* a label of this entry alone, by label-from */
    struct sf_span action; /* what an access map would tell Postfix */

    /* What the list's options say. */
    uint64_t list;     /* tells it from every other list; 0 for a client */
    uint32_t place;    /* among its filter's lists, from 1; 0 for a client */
    uint32_t subplace; /* and among the lists of a .sepf file that is one of those */
    bool important;
    struct sf_span label, reply;

    uint64_t until; /* if it ends before its entry does: then, in seconds since 1970 */
};

/* What a list's options give to each of its claims. */
struct sf_stamp {
    uint64_t list;
    uint32_t place;
    bool important;
    bool is_allowlist;
    bool label_is_default; /* so a claim that has a label keeps that */
    struct sf_span label, reply;
};

/* A claim that is from a list already stays apart from those of other such lists. */
struct sf_claim sf_claim_stamped(struct sf_claim claim, const struct sf_stamp *stamp);

/* Is it {0}? */
bool sf_claim_is_plain(const struct sf_claim *claim);

/* Is it printable UTF-8, of 1 to SF_LABEL_MAX bytes? */
bool sf_label_is_valid(struct sf_span label);
#define SF_LABEL_RULE "1 to 255 bytes of printable text"

/* Appends the bytes that stand for a claim in files, in logs and on the wire: at most
 * SF_CLAIM_BYTES, and the same for equal claims. */
enum { SF_CLAIM_BYTES = 64 + 2 * SF_LABEL_MAX + 2 * SF_REPLY_MAX };
void sf_claim_encode(const struct sf_claim *claim, struct sf_buffer *out);
/* Takes such bytes off the span, from which the claim then borrows. False if they are none. */
bool sf_claim_decode(struct sf_span *bytes, struct sf_claim *claim);
/* The same for bytes of our own making: it does not look into the texts. */
bool sf_claim_read(struct sf_span *bytes, struct sf_claim *claim);

#endif
