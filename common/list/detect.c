/* format=auto: each format is asked which lines it would claim. */
#include "common/list/format.h"

#include <inttypes.h>

/* A format that claims more than half of the entries is chosen, and one that claims under this
 * share is not. In between, the user is asked. */
enum { DOUBT_PERCENT = 10 };

static void count_entry(struct sf_census *census, struct sf_span entry, uint64_t line)
{
    if (census->entries++ == 0) {
        census->first = entry;
        census->first_line = line;
    }
    census->numbers += sf_text_run(entry, SF_DIGITS) == entry.len;
    for (enum sf_list_format id = SF_FORMAT_AUTO + 1; id < SF_FORMAT_COUNT; id++) {
        const struct sf_format *format = sf_formats[id];
        census->comments[id] += format->comment != '\0' && entry.ptr[0] == format->comment;
        if (format->claims != NULL && format->claims(entry))
            sf_sighting_add(&census->claimed[id], line, entry);
    }
}

static void take_census(struct sf_census *census)
{
    struct sf_span text = census->sample->text, line;
    for (uint64_t number = 1; census->entries < SF_CENSUS_LINES && sf_line_next(&text, &line);
         number++) {
        line = sf_text_trim(line);
        if (line.len > 0 && line.ptr[0] != '#')
            count_entry(census, line, number);
    }
    census->whole = census->sample->whole && text.len == 0;
}

/* What the first entry shows to be in a syntax that no format reads; or NULL. */
static const char *foreign_syntax(struct sf_span first)
{
    static const char *const json[] = {"{\"", "[\"", "[{", "{ \"", "[ \"", "[ {", NULL};
    static const char *const dns[] = {"address=/",   "server=/", "local=/",  "local-zone:",
                                      "local-data:", "$TTL ",    "$ORIGIN ", NULL};
    if (sf_text_starts_any(first, json))
        return "JSON";
    return sf_text_starts_any(first, dns) ? "the configuration of a DNS server" : NULL;
}

/* JSON as it is printed for people: a bracket on a line of its own, then a string or an object. */
static bool is_indented_json(struct sf_span text)
{
    text = sf_text_trim(text);
    struct sf_span bracket = sf_text_word(&text), next = sf_text_word(&text);
    return (sf_span_is(bracket, "{") || sf_span_is(bracket, "[")) && next.len > 0 &&
           (next.ptr[0] == '"' || next.ptr[0] == '{');
}

/* The format that the list announces or that claims most of it; else SF_FORMAT_AUTO, and *doubt
 * receives a format that claims too much to be ignored, if there is one. */
static enum sf_list_format evident_format(const struct sf_census *census,
                                          enum sf_list_format *doubt)
{
    for (enum sf_list_format id = SF_FORMAT_COUNT; --id > SF_FORMAT_AUTO;)
        if (sf_formats[id]->is_announced != NULL && sf_formats[id]->is_announced(census))
            return id;
    for (enum sf_list_format id = SF_FORMAT_COUNT; --id > SF_FORMAT_AUTO;) {
        uint64_t claimed = sf_formats[id]->recognise == NULL ? census->claimed[id].count : 0;
        uint64_t entries = census->entries - census->comments[id];
        if (claimed * 2 > entries)
            return id;
        if (*doubt == SF_FORMAT_AUTO && claimed > 0 && claimed * 100 >= entries * DOUBT_PERCENT &&
            (claimed > 1 || claimed * 2 == entries))
            *doubt = id;
    }
    return SF_FORMAT_AUTO;
}

enum sf_status sf_list_detect(const struct sf_sample *sample, const char *name,
                              enum sf_list_format *format, struct sf_error *error)
{
    struct sf_census census = {.sample = sample, .file_name = sf_span_of(name), .first = {"", 0}};
    take_census(&census);
    const char *foreign = is_indented_json(sample->text) ? "JSON" : foreign_syntax(census.first);
    if (foreign != NULL)
        return SF_FAIL(error, SF_INVALID,
                       "line %" PRIu64 ": %s looks like %s, which no format reads; convert it, or "
                       "give format=lines to take whole lines",
                       census.first_line, sf_quote(census.first).text, foreign);

    enum sf_list_format doubt = SF_FORMAT_AUTO;
    *format = evident_format(&census, &doubt);
    if (*format != SF_FORMAT_AUTO)
        return SF_OK;
    for (*format = SF_FORMAT_COUNT; --*format > SF_FORMAT_AUTO;) {
        const struct sf_format *candidate = sf_formats[*format];
        bool yes = false;
        enum sf_status status =
            candidate->recognise != NULL ? candidate->recognise(&census, &yes, error) : SF_OK;
        if (status != SF_OK || yes)
            return status;
    }
    *format = SF_FORMAT_LINES;
    if (doubt == SF_FORMAT_AUTO)
        return SF_OK;
    return SF_FAIL(error, SF_INVALID,
                   "line %" PRIu64 ": %s suggests format=%s, but much of the list does not; give "
                   "format=%s, or format=lines to take whole lines",
                   census.claimed[doubt].line, census.claimed[doubt].text.text,
                   sf_format_names[doubt], sf_format_names[doubt]);
}
