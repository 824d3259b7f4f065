#include "module/host.h"

#include <stdlib.h>

struct sf_host sf_host;

const char *sf_host_connect(sf_context *context)
{
    /* A context starts with the function that finds all others by name. */
    int (*find)(const char *name, void *call);
    memcpy(&find, context, sizeof find);

    const char *missing = NULL;
#define FIND(result, name, ...)                                  \
    if (find("RedisModule_" #name, &sf_host.name) != SF_HOST_OK) \
        missing = #name;
    SF_HOST_CALLS(FIND)
#undef FIND
    find("RedisModule_SetCommandACLCategories", &sf_host.SetCommandACLCategories);
    find("RedisModule_AddACLCategory", &sf_host.AddACLCategory);
    void (*any)(void);
    sf_host.is_valkey = find("ValkeyModule_Free", &any) == SF_HOST_OK;
    return missing;
}

_Noreturn void sf_host_abort(void)
{
    sf_host.Log(NULL, "warning", "sepfilter is out of memory, and cannot go on without loss");
    abort();
}
