/* The table of formats, and starting a format's parser. */
#include "common/list/format.h"

#include "common/base/alloc.h"

#define FORMAT(id, name) &sf_format_##name,
#define NAME(id, name) #name,

const struct sf_format *const sf_formats[] = {NULL, SF_LIST_FORMATS(FORMAT)};
const char *const sf_format_names[] = {"auto", SF_LIST_FORMATS(NAME) NULL};

enum sf_status sf_parser_start(const struct sf_format *format, struct sf_list_parser *parser,
                               const struct sf_sample *sample,
                               const struct sf_list_options *options, struct sf_error *error)
{
    parser->allows = options->allows;
    parser->state = sf_calloc(1, format->state_bytes + 1);
    if (parser->state == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    return format->start != NULL ? format->start(parser, sample, options, error) : SF_OK;
}

void sf_parser_release(const struct sf_format *format, struct sf_list_parser *parser)
{
    if (parser->state != NULL && format->release != NULL)
        format->release(parser);
    sf_buffer_free(&parser->text);
    free(parser->state);
}
