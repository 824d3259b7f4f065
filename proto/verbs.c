#include "proto/verbs.h"

#include "common/base/error.h"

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

enum sf_status sf_request_options(const struct sf_request *request,
                                  struct sf_filter_options *options, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    *options = (struct sf_filter_options){0};
    for (size_t i = 1; i < request->count && status == SF_OK; i++)
        status = sf_options_parse_word(options, request->args[i], error);
    return status;
}

enum sf_status sf_request_rate(const struct sf_request *request, double *rate,
                               struct sf_error *error)
{
    struct sf_filter_options options;
    enum sf_status status = sf_request_options(request, &options, error);
    *rate = options.error;
    if (status == SF_OK && !sf_options_given(&options, SF_OPTION_ERROR))
        return SF_FAIL(error, SF_INVALID, "trim takes error=E, not %s",
                       sf_quote(request->args[1]).text);
    return status;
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
