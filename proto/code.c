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
