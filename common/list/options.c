/* The options of a list, and the formats that they can name. */
#include "common/list/format.h"

#include <inttypes.h>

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

static enum sf_status set_field(void *target, struct sf_span value)
{
    struct sf_list_options *options = target;
    return sf_span_terminate(value, options->field, sizeof options->field) ? SF_OK : SF_INVALID;
}

static enum sf_status set_comment(void *target, struct sf_span value)
{
    struct sf_list_options *options = target;
    return sf_span_terminate(sf_span_trim(value), options->comment, sizeof options->comment)
               ? SF_OK
               : SF_INVALID;
}

static enum sf_status set_fetch_limit(void *target, struct sf_span value)
{
    uint64_t *bytes = &((struct sf_list_options *)target)->fetch.bytes;
    return sf_parse_size(value, bytes) && *bytes > 0 ? SF_OK : SF_INVALID;
}

static enum sf_status set_fetch_timeout(void *target, struct sf_span value)
{
    uint64_t *seconds = &((struct sf_list_options *)target)->fetch.seconds;
    return sf_parse_duration(value, seconds) && *seconds > 0 && *seconds <= SF_FETCH_TIMEOUT_MAX
               ? SF_OK
               : SF_INVALID;
}

/* A fraction needs its sign, since 0.5 may be meant as a half. */
static enum sf_status set_min_size(void *target, struct sf_span value)
{
    struct sf_list_options *options = target;
    bool has_sign = sf_text_ends(value, "%");
    value = sf_span_trim((struct sf_span){value.ptr, value.len - has_sign});
    options->has_min_size = (has_sign || sf_parse_u64(value, &(uint64_t){0})) &&
                            sf_parse_double(value, &options->min_size) && options->min_size >= 0 &&
                            options->min_size <= 100;
    return options->has_min_size ? SF_OK : SF_INVALID;
}

enum sf_status sf_list_check_size(const struct sf_list_options *options, struct sf_tally now,
                                  struct sf_tally before, struct sf_error *error)
{
    enum { DEFAULT_PERCENT = 25, FEWEST_JUDGED = 20 };
    double percent = options->has_min_size ? options->min_size : DEFAULT_PERCENT;
    if (before.entries >= FEWEST_JUDGED && now.entries > 0 &&
        (double)now.entries * 100 < (double)before.entries * percent)
        return SF_FAIL(error, SF_INVALID,
                       "it has shrunk from %" PRIu64 " entries to %" PRIu64
                       ", which is under min-size=%g%%",
                       before.entries, now.entries, percent);
    if (now.entries == 0 && (before.entries > 0 || (before.exceptions > 0 && now.exceptions == 0)))
        return SF_FAIL(error, SF_INVALID, "it is suddenly empty%s",
                       now.exceptions > 0 ? ", but for exceptions" : "");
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
     "the column of a table; numbers start at 1", set_column},
    {"header", "auto|yes|no", NULL, "whether a table's first row is a header", set_header},
    {"encoding", "NAME", "a name that iconv knows, such as windows-1252",
     "for a list with no byte-order mark (default: UTF-8)", set_encoding},
    {"field", "PATH", "names joined by dots, at most 255 bytes",
     "the field of a JSON file, such as list or data.url", set_field},
    {"comment", "TEXT", "1 to 15 bytes of text", "what starts a comment", set_comment},
    {"fetch-limit", "SIZE", "a size such as 100M", "the largest download to accept (1G)",
     set_fetch_limit},
    {"fetch-timeout", "DURATION", "a duration from 1s to 1d",
     "the longest that a download may take (5m)", set_fetch_timeout},
    {"min-size", "PERCENT", "a share from 0% to 100%",
     "refuse a download with less than this of the last one's entries (25%)", set_min_size},
    {NULL, NULL, NULL, NULL, NULL},
};
