/* Encodes one label of an international name in ASCII as browsers do: UTS 46, non-transitional.
 * That mapping is NFKC_Casefold with a few exceptions, so utf8proc can do it. libidn2 refuses names
 * that browsers open, and its spellings differ between its releases. */
#ifndef SF_MATCH_IDN_H
#define SF_MATCH_IDN_H

#include "common/base/span.h"

enum { SF_LABEL_MAX = 63, SF_IDN_ROOM = 256 };

enum sf_idn_flags {
    /* Leave a character that utf8proc does not know as it is, rather than refuse it. A later
     * release may map it, so this is not for names that are stored. */
    SF_IDN_UNASSIGNED = 1,
    /* Spell the capital sharp s as "ss", as UTS 46 did before Unicode 15.1. */
    SF_IDN_OLD_SHARP_S = 2
};

/* Points *label at its ASCII form in `room`, of SF_IDN_ROOM bytes, unless it is ASCII already.
 * False if it has none. The caller checks the length and the characters of the result. */
bool sf_idn_encode(struct sf_span *label, unsigned flags, char *room);

/* Could SF_IDN_OLD_SHARP_S change the spelling of this text? */
bool sf_idn_has_old_spelling(struct sf_span text);

#endif
