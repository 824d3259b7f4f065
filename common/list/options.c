/* The options of a list. */
#include "common/list/format.h"

#include <stdio.h>

#define AFTER_BAR(id, name) "|" #name
#define AFTER_COMMA(id, name) ", " #name

static enum sf_status parse_trimmed(const struct sf_assignment *assignment)
{
    struct sf_assignment trimmed = *assignment;
    trimmed.value = sf_span_trim(trimmed.value);
    return sf_kind_text.parse(&trimmed);
}

static enum sf_status parse_column(const struct sf_assignment *assignment)
{
    uint64_t number;
    bool is_zero = sf_parse_u64(sf_span_trim(assignment->value), &number) && number == 0;
    return is_zero ? SF_INVALID : parse_trimmed(assignment);
}

static enum sf_status parse_header(const struct sf_assignment *assignment)
{
    struct sf_list_options *options = assignment->target;
    bool yes;
    /* It is curl's name for fetch-header, so such a value may be a secret. */
    if (sf_text_has(assignment->value, ":"))
        return SF_FAIL(assignment->error, SF_INVALID,
                       "header is about a table's first row; to send NAME: VALUE with a download, "
                       "give fetch-header");
    if (!sf_parse_yes_no(assignment->value, &yes))
        return sf_kind_choice.parse(assignment);
    options->header = yes ? SF_HEADER_YES : SF_HEADER_NO;
    return SF_OK;
}

static enum sf_status parse_encoding(const struct sf_assignment *assignment)
{
    const struct sf_list_options *options = assignment->target;
    return sf_valid_if(sf_kind_text.parse(assignment) == SF_OK &&
                       sf_encoding_exists(options->encoding));
}

/* A fraction needs its sign, since 0.5 may be meant as a half. */
static enum sf_status parse_min_size(const struct sf_assignment *assignment)
{
    struct sf_list_options *options = assignment->target;
    struct sf_span value = assignment->value;
    bool has_sign = sf_text_ends(value, "%");
    value = sf_span_trim((struct sf_span){value.ptr, value.len - has_sign});
    options->has_min_size = (has_sign || sf_parse_u64(value, &(uint64_t){0})) &&
                            sf_parse_double(value, &options->min_size) && options->min_size >= 0 &&
                            options->min_size <= 100;
    return sf_valid_if(options->has_min_size);
}

static enum sf_status parse_label(const struct sf_assignment *assignment)
{
    return sf_label_is_valid(assignment->value) ? sf_kind_text.parse(assignment) : SF_INVALID;
}

/* RFC 9110, 5.1 and 5.5. It is often a secret, so no message quotes it. */
static enum sf_status parse_fetch_header(const struct sf_assignment *assignment)
{
    static const char token[] =
        SF_DIGITS "!#$%&'*+-.^_`|~abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
    struct sf_span name, value;
    bool is_valid = sf_span_cut(sf_span_trim(assignment->value), ':', &name, &value) &&
                    name.len > 0 && sf_text_run(name, token) == name.len &&
                    (value = sf_span_trim(value)).len > 0;
    for (size_t i = 0; is_valid && i < value.len; i++)
        is_valid = !sf_is_control(value.ptr[i]) && value.ptr[i] != '\r' && value.ptr[i] != '\n';
    if (!is_valid)
        return SF_FAIL(assignment->error, SF_INVALID,
                       "fetch-header must be NAME: VALUE, on one line, and in quotes after a list");

    char *headers = sf_option_field(assignment->option, assignment->target);
    size_t used = strlen(headers), size = assignment->option->size;
    if (used + name.len + value.len + sizeof "\n: " > size)
        return SF_FAIL(assignment->error, SF_INVALID,
                       "fetch-header: the headers are over %zu bytes in all", size - 1);
    snprintf(headers + used, size - used, "%s%.*s: %.*s", used > 0 ? "\n" : "", (int)name.len,
             name.ptr, (int)value.len, value.ptr);
    return SF_OK;
}

static const char *const header_names[] = {"auto", "yes", "no", NULL};

#define FIELD(kind, member) SF_FIELD(kind, struct sf_list_options, member)

/* clang-format off */
const struct sf_option sf_list_option_table[] = {
    {"format", "NAME", "auto" SF_LIST_FORMATS(AFTER_BAR),
     "auto" SF_LIST_FORMATS(AFTER_COMMA),
     FIELD(sf_kind_choice, format), .choices = sf_format_names},
    {"column", "NUMBER|NAME", "a number from 1, or a name of at most 127 bytes",
     "the column of a table; numbers start at 1",
     FIELD(sf_kind_text, column), .parse = parse_column},
    {"header", "auto|yes|no", NULL,
     "whether a table's first row is a header",
     FIELD(sf_kind_choice, header), .choices = header_names, .parse = parse_header},
    {"encoding", "NAME", "a name that iconv knows, such as windows-1252",
     "for a list with no byte-order mark (default: UTF-8)",
     FIELD(sf_kind_text, encoding), .parse = parse_encoding},
    {"field", "PATH", "names joined by dots, at most 255 bytes",
     "the field of a JSON file, such as list or data.url",
     FIELD(sf_kind_text, field)},
    {"comment", "TEXT", "1 to 15 bytes of text",
     "what starts a comment",
     FIELD(sf_kind_text, comment), .parse = parse_trimmed, .signs = SF_SIGNS_AT_START},
    {"label", "TEXT", SF_LABEL_RULE,
     "the label of the entries (default: their list's name)",
     FIELD(sf_kind_text, label), .parse = parse_label},
    {"label-from", "COLUMN|FIELD", "a number from 1, or a name of at most 255 bytes",
     "the column or field that gives each entry a label too",
     FIELD(sf_kind_text, label_from), .parse = parse_column},
    {"important", "yes|no", NULL,
     "whether a list's entries beat allowlists",
     FIELD(sf_kind_yes_no, important)},
    {"fetch-header", "HEADER", "NAME: VALUE",
     "NAME: VALUE, to send with a download; repeatable",
     FIELD(sf_kind_text, fetch.headers), .parse = parse_fetch_header, .repeats = true,
     .signs = SF_SIGNS_ANYWHERE},
    {"fetch-limit", "SIZE", "a size such as 100M",
     "the largest download to accept (1G)",
     FIELD(sf_kind_size, fetch.bytes), .least = 1},
    {"fetch-timeout", "DURATION", "a duration from 1s to 1d",
     "the longest that a download may take (5m)",
     FIELD(sf_kind_duration, fetch.seconds), .least = 1, .most = SF_FETCH_TIMEOUT_MAX},
    {"min-size", "PERCENT", "a share from 0% to 100%",
     "refuse a download with less than this of the last one's entries (25%)",
     FIELD(sf_kind_yes_no, has_min_size), .parse = parse_min_size},
    {0}};
/* clang-format on */
