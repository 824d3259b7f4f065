#include "proto/code.h"

const char *sf_code_name(enum sf_code code)
{
    static const char *const names[] = {
#define SF_CODE_NAME(id, name) [SF_ERR_##id] = (name),
        SF_CODES(SF_CODE_NAME)
#undef SF_CODE_NAME
    };
    return names[code];
}

enum sf_code sf_code_of(enum sf_status status)
{
    if (status == SF_OK)
        return SF_DONE;
    if (status == SF_NO_MEMORY)
        return SF_ERR_NO_MEMORY;
    return status == SF_INVALID || status == SF_OVERFLOW ? SF_ERR_BAD_REQUEST : SF_ERR_STORAGE;
}
