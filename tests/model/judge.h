/* Finds the orders in which a round's requests may have run. An order keeps that of each client,
 * puts no request before one that was answered before it was sent, and gets every reply from the
 * model. Clients cannot always tell which order it was, so there is a set of possible worlds. */
#ifndef SF_TESTS_MODEL_JUDGE_H
#define SF_TESTS_MODEL_JUDGE_H

#include "tests/model/round.h"

struct worlds {
    struct world *all; /* to free() */
    size_t count;
};

enum verdict {
    EXPLAINED,
    UNEXPLAINED,
    UNDECIDED, /* there are too many orders to try */
};

/* Replaces the worlds with those that the round may have left; after a signal, on the disk.
 * If no order explains it, writes to `report` where the one that came furthest fails. */
enum verdict judge(struct worlds *worlds, const struct round *round, FILE *report);

#endif
