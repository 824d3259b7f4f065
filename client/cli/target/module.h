/* A .sepf file on its way into the module or out of it, in chunks. */
#ifndef SF_CLI_CHUNKS_H
#define SF_CLI_CHUNKS_H

#include "client/cli/link.h"
#include "common/filter/sepf/sepf.h"

/* Makes the file the filter NAME, if all of it is sound. A failure says whether NAME is unchanged.
 */
enum sf_status sf_chunks_upload(struct sf_link *link, const char *name, sf_sepf_source *source,
                                void *context, struct sf_error *error);

/* The next chunk of a dump, in link->reply, or none at its end. *iterator starts as 0. */
enum sf_status sf_chunks_next(struct sf_link *link, const char *name, int64_t *iterator,
                              struct sf_span *chunk, struct sf_error *error);

#endif
