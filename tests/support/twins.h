/* Twins: two keywords that collide in plain MurmurHash3 x64_128 under every seed. */
#ifndef SF_TESTS_TWINS_H
#define SF_TESTS_TWINS_H

#include "common/base/span.h"

enum { TWIN_ROOM = 16 };

/* Writes a twin of the same length, which takes 24 bytes or more. False if there is none. */
bool equal_twin(struct sf_span keyword, char *twin);
/* Writes one that has `length` bytes, and as many whole blocks. Few keywords have one. `twin` needs
 * TWIN_ROOM bytes more than the keyword. */
bool unequal_twin(struct sf_span keyword, size_t length, char *twin);

#endif
