/* SCANDUMP and LOADCHUNK. The chunks of a dump, joined, are a .sepf file. */
#ifndef SF_COMMAND_DUMP_H
#define SF_COMMAND_DUMP_H

#include "common/command/call.h"

/* Goes before the decoder's message. */
#define SF_DUMP_IS_BAD "ERR received bad data"
#define SF_DUMP_IS_CUT_SHORT SF_DUMP_IS_BAD ": the dump ends before its last chunk"
/* What SF.LOADCHUNK replies in place of OK, until the file has ended. */
#define SF_DUMP_WANTS_MORE "MORE"

enum sf_chunk {
    SF_CHUNK_FIRST, /* starts a load, in place of any that is under way */
    SF_CHUNK_NEXT,
    SF_CHUNK_END /* what SCANDUMP gives after the last; a load that is still under way has failed */
};

bool sf_chunk_is_first(struct sf_span bytes);
/* Tells what the chunk of a LOADCHUNK is, unless it has no place. The caller says whether a load is
 * under way for the name, and whether that has a filter. */
enum sf_status sf_chunk_admit(struct sf_call *call, bool is_loading, bool exists,
                              enum sf_chunk *chunk);

/* May a SCANDUMP of the filter be between two chunks? To free its labels would end that. */
bool sf_dump_is_under_way(const struct sf_filter *filter);

#endif
