#include "proto/verbs.h"

#include "common/base/error.h"

#define ROW(name, least, most, access, filters, served, traits, arguments, summary) \
    {#name, least, most, SF_ACCESS_##access, filters, traits, arguments, summary},
const struct sf_verb sf_verbs[] = {SF_VERBS(ROW)};

const struct sf_verb *sf_verb_find(struct sf_span name)
{
    for (const struct sf_verb *verb = sf_verbs; verb < sf_verbs + SF_VERB_COUNT; verb++)
        if (sf_span_is(name, verb->name))
            return verb;
    return NULL;
}

enum sf_status sf_create_again(struct sf_span name, const struct sf_filter *filter,
                               const struct sf_filter_options *options, struct sf_error *error)
{
    /* A hash that is left out agrees with any. */
    unsigned among = options->given | ~(1U << SF_OPTION_HASH);
    enum sf_filter_option option = sf_options_differ(sf_filter_options(filter), options, among);
    if (option == SF_OPTION_COUNT)
        return SF_OK;
    return SF_FAIL(error, SF_EXISTS, "the filter %s exists, and its option `%s` differs",
                   sf_quote(name).text, sf_filter_option_table[option].name);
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
