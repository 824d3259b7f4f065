/* What the list reader needs to know of match=address. */
#ifndef SF_KINDS_ADDRESS_H
#define SF_KINDS_ADDRESS_H

#include "common/match/match.h"

enum sf_address_class {
    SF_CLASS_NONE,
    SF_CLASS_WORD, /* valid only as a host name without a dot; all later classes are addresses */
    SF_CLASS_NAME,
    SF_CLASS_IP,
    SF_CLASS_NETWORK, /* or a range */
    SF_CLASS_URL,
    SF_CLASS_MAIL,
    SF_CLASS_DIGEST,
    SF_CLASSES
};

/* What kind of entry the text would be. It is for guessing, so "and/or" is not taken for a URL. */
enum sf_address_class sf_address_classify(struct sf_span text);

#endif
