/* SCANDUMP and LOADCHUNK, for any server that has them. The chunks of a dump, joined, are a .sepf
 * file. SF_INVALID comes with a message to send as it is. */
#ifndef SF_PROTO_DUMP_H
#define SF_PROTO_DUMP_H

#include "common/command/keywords.h"

/* Goes before the decoder's message. */
#define SF_DUMP_IS_BAD "ERR received bad data"
#define SF_DUMP_IS_CUT_SHORT SF_DUMP_IS_BAD ": the dump ends before its last chunk"
/* What SF.LOADCHUNK replies in place of OK, until the file has ended. */
#define SF_DUMP_WANTS_MORE "MORE"

/* Replies with the next iterator and chunk. An iterator stands for the state of an encoder, so any
 * connection can go on with it, until the process has given out 4,096 more. Not thread-safe. */
enum sf_status sf_dump_scan(const struct sf_reply *reply, enum sf_family family,
                            const struct sf_filter *filter, struct sf_span iterator,
                            struct sf_error *error);

enum sf_chunk {
    SF_CHUNK_FIRST, /* starts a load, in place of any that is under way */
    SF_CHUNK_NEXT,
    SF_CHUNK_END /* what SCANDUMP gives after the last; a load that is still under way has failed */
};

bool sf_chunk_is_first(struct sf_span bytes);
/* Tells what the arguments of LOADCHUNK are, unless they have no place. */
enum sf_status sf_dump_admit(enum sf_family family, struct sf_span iterator, struct sf_span bytes,
                             bool is_loading, enum sf_chunk *chunk, struct sf_error *error);

#endif
