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

/* NULL if the key is missing, or has another type. */
static inline struct sf_value *sf_value_at(sf_key *key)
{
    return sf_host.ModuleTypeGetType(key) == sf_value_type ? sf_host.ModuleTypeGetValue(key) : NULL;
}

bool sf_value_type_create(sf_context *context);

#endif
