#include "proto/verbs.h"

#define ROW(name, least, most, access, arguments, summary) \
    {#name, least, most, SF_ACCESS_##access, arguments, summary},
const struct sf_verb sf_verbs[] = {SF_VERBS(ROW)};

const struct sf_verb *sf_verb_find(struct sf_span name)
{
    for (const struct sf_verb *verb = sf_verbs; verb < sf_verbs + SF_VERB_COUNT; verb++)
        if (sf_span_is(name, verb->name))
            return verb;
    return NULL;
}

bool sf_name_is_valid(struct sf_span name)
{
    if (name.len == 0 || name.len > SF_NAME_MAX)
        return false;
    for (size_t i = 0; i < name.len; i++) {
        unsigned char byte = (unsigned char)name.ptr[i];
        bool c1_control = byte == 0xc2 && i + 1 < name.len && (name.ptr[i + 1] & 0xe0) == 0x80;
        if (byte <= ' ' || byte == 0x7f || c1_control)
            return false;
    }
    return true;
}
