/* Counts the (k+1)-mers of a text, and works out its empirical entropy up to order k. */
#ifndef SF_ENTROPY_COUNTER_H
#define SF_ENTROPY_COUNTER_H

#include "client/entropy/counts.h"
#include "common/base/span.h"

enum { SF_ORDER_MAX = 7 };

struct sf_counter {
    struct sf_counts counts;
    unsigned order;
    uint64_t length; /* of the text so far */
    uint64_t tail;   /* its last eight bytes, the latest lowest */
};

/* After a failure of any call, only sf_counter_free may follow. */
enum sf_status sf_counter_start(struct sf_counter *counter, unsigned order);
void sf_counter_free(struct sf_counter *counter);

/* Both append to the text. A run of one byte takes the same time whatever its length. */
enum sf_status sf_counter_add(struct sf_counter *counter, struct sf_span bytes);
enum sf_status sf_counter_add_run(struct sf_counter *counter, unsigned char byte, uint64_t length);

/* Sets entropy[k], in bits per byte, for k from `lowest` to the order. It consumes the counts. */
enum sf_status sf_counter_finish(struct sf_counter *counter, unsigned lowest, double *entropy);

#endif
