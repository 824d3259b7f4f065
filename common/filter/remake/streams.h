/* Tables are in code order, and cutting codes short keeps that order. So a section of a new filter
 * is one pass over the sections that feed it, merged as sorted streams. */
#ifndef SF_REMAKE_STREAMS_H
#define SF_REMAKE_STREAMS_H

#include "common/filter/remake/source.h"

enum { SF_RUN = 4096 };

struct sf_streams {
    /* The latest run. */
    size_t count;
    uint64_t codes[SF_RUN], states[SF_RUN];

    /* Private. */
    struct sf_filter *into;
    unsigned section;
    uint64_t mask;
    size_t room; /* for codes, in each stream */
    struct sf_stream_of_codes *all;
    uint64_t *memory;
    struct sf_stream_head {
        uint64_t code;
        struct sf_stream_of_codes *stream;
    } * heap; /* of those that have not ended */
    size_t opened, left;
    struct sf_buffer rules; /* of the code being merged */
};

/* For up to `most` streams at a time. NULL for lack of memory. */
struct sf_streams *sf_streams_new(size_t most);
void sf_streams_free(struct sf_streams *streams);

/* Begins a pass that gives codes of so many bits. If `into` is NULL it gives no states. Otherwise
 * they are for that section of it, whose rules and repeats the pass adds as it goes. */
void sf_streams_begin(struct sf_streams *streams, unsigned bits, struct sf_filter *into,
                      unsigned section);
enum sf_status sf_streams_add(struct sf_streams *streams, struct sf_remake_source *source,
                              unsigned section);
/* Makes the next run, which is empty at the end. */
enum sf_status sf_streams_next(struct sf_streams *streams);

#endif
