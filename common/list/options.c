/* The options of a list, and the formats that they can name. */
#include "common/list/format.h"

#define FORMAT(id, name) &sf_format_##name,
#define NAME(id, name) #name,
#define AFTER_BAR(id, name) "|" #name
#define AFTER_COMMA(id, name) ", " #name

const struct sf_format *const sf_formats[] = {NULL, SF_LIST_FORMATS(FORMAT)};
const char *const sf_format_names[] = {"auto", SF_LIST_FORMATS(NAME) NULL};

static enum sf_status set_format(void *target, struct sf_span value)
{
    struct sf_list_options *options = target;
    int choice = sf_parse_choice(value, sf_format_names);
    if (choice < 0)
        return SF_INVALID;
    options->format = (enum sf_list_format)choice;
    return SF_OK;
}

static enum sf_status set_column(void *target, struct sf_span value)
{
    struct sf_list_options *options = target;
    uint64_t number = 0;
    value = sf_span_trim(value);
    if (sf_parse_u64(value, &number) && number == 0)
        return SF_INVALID;
    return sf_span_terminate(value, options->column, sizeof options->column) ? SF_OK : SF_INVALID;
}

static enum sf_status set_header(void *target, struct sf_span value)
{
    struct sf_list_options *options = target;
    bool yes = false;
    if (sf_span_is(value, "auto"))
        options->header = SF_HEADER_AUTO;
    else if (sf_parse_yes_no(value, &yes))
        options->header = yes ? SF_HEADER_YES : SF_HEADER_NO;
    else
        return SF_INVALID;
    return SF_OK;
}

static enum sf_status set_encoding(void *target, struct sf_span value)
{
    struct sf_list_options *options = target;
    char name[sizeof options->encoding] = "";
    if (!sf_span_terminate(value, name, sizeof name) || !sf_encoding_exists(name))
        return SF_INVALID;
    memcpy(options->encoding, name, sizeof name);
    return SF_OK;
}

const struct sf_option sf_list_option_table[] = {
    {"format", "NAME", "auto" SF_LIST_FORMATS(AFTER_BAR), "auto" SF_LIST_FORMATS(AFTER_COMMA),
     set_format},
    {"column", "NUMBER|NAME", "a number from 1, or a name of at most 127 bytes",
     "the column of a CSV file; numbers start at 1", set_column},
    {"header", "auto|yes|no", NULL, "whether a CSV file's first row is a header", set_header},
    {"encoding", "NAME", "a name that iconv knows, such as windows-1252",
     "for a list with no byte-order mark (default: UTF-8)", set_encoding},
    {NULL, NULL, NULL, NULL, NULL},
};
