/* The server's data type for a struct sf_value: how it is saved, loaded, copied and freed. */
#ifndef SF_MODULE_TYPE_H
#define SF_MODULE_TYPE_H

#include "module/host.h"

/* The commands that replicas and the AOF receive (docs/formats.md). */
#define SF_LOADCHUNK "sf.loadchunk"
#define SF_DISCARD "sf.discard"
#define SF_DROP "sf.drop"
#define SF_REPLAY "sf.replay"

extern sf_type *sf_value_type;

bool sf_value_type_create(sf_context *context);

#endif
