/* format=auto: each format is asked which lines it would claim. */
#include "common/list/format.h"

#include <inttypes.h>

enum {
    LINES_MAX = 2000,
    /* A format that claims more than half of the lines is chosen, and one that claims under this
     * share is not. In between, the user is asked. */
    DOUBT_PERCENT = 10
};

struct census {
    uint64_t entries; /* lines that are neither blank nor like a comment */
    uint64_t remarks; /* those among them that start with !, as Adblock's comments do */
    uint64_t numbers;
    uint64_t claimed[SF_FORMAT_COUNT], first_line[SF_FORMAT_COUNT];
    struct sf_span example[SF_FORMAT_COUNT];
    struct sf_span first;
    uint64_t first_number;
    bool whole; /* these are all the lines of the list */
};

static void count_line(struct census *census, struct sf_span line, uint64_t number)
{
    if (census->entries++ == 0) {
        census->first = line;
        census->first_number = number;
    }
    census->remarks += line.ptr[0] == '!';
    census->numbers += sf_text_run(line, SF_DIGITS) == line.len;
    for (enum sf_list_format format = SF_FORMAT_LINES; format < SF_FORMAT_COUNT; format++) {
        const struct sf_format *reader = sf_formats[format];
        if (reader->claims != NULL && reader->claims(line) && census->claimed[format]++ == 0) {
            census->first_line[format] = number;
            census->example[format] = line;
        }
    }
}

static struct census take_census(const struct sf_sample *sample)
{
    struct census census = {.first = {"", 0}};
    struct sf_span text = sample->text, line;
    for (uint64_t number = 1; census.entries < LINES_MAX && sf_line_next(&text, &line); number++) {
        line = sf_text_trim(line);
        if (line.len > 0 && line.ptr[0] != '#')
            count_line(&census, line, number);
    }
    census.whole = sample->whole && text.len == 0;
    return census;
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

static enum sf_status ask(uint64_t line, struct sf_span text, enum sf_list_format format,
                          struct sf_error *error)
{
    const char *name = sf_list_format_names[format];
    return SF_FAIL(error, SF_INVALID,
                   "line %" PRIu64 ": %s suggests format=%s, but much of the list does not; give "
                   "format=%s, or format=lines to take whole lines",
                   line, sf_quote(text).text, name, name);
}

/* A password list may start with a number too, so the number alone proves nothing. */
static enum sf_status detect_hunspell(const struct census *census, struct sf_span name,
                                      enum sf_list_format *format, struct sf_error *error)
{
    uint64_t promised = 0, stems = census->entries - 1,
             flagged = census->claimed[SF_FORMAT_HUNSPELL];
    if (!sf_parse_u64(census->first, &promised) || stems == 0 || census->numbers * 2 > stems + 2)
        return SF_OK;
    bool exact = census->whole && promised == stems, named = sf_text_ends(name, ".dic");
    if (flagged * (named ? 20 : 4) > stems || (exact && (named || flagged > 0)))
        *format = SF_FORMAT_HUNSPELL;
    else if (named || (exact && census->numbers == 1))
        return SF_FAIL(error, SF_INVALID,
                       "line %" PRIu64 ": %s may be a keyword, or the count that starts a Hunspell "
                       "dictionary; give format=hunspell, or format=lines to take whole lines",
                       census->first_number, sf_quote(census->first).text);
    return SF_OK;
}

/* An Adblock list may start with thousands of rules that look like nothing in particular. */
static bool has_adblock_heading(const struct census *census)
{
    static const char *const fields[] = {"! Title:", "! Version:", "! Checksum:", NULL};
    return sf_text_starts_any(census->first, fields) ||
           (sf_text_starts(census->first, "[") && sf_format_adblock.claims(census->first));
}

enum sf_status sf_list_detect(const struct sf_sample *sample, const char *name,
                              enum sf_list_format *format, struct sf_error *error)
{
    static const enum sf_list_format rivals[] = {SF_FORMAT_HOSTS, SF_FORMAT_ADBLOCK,
                                                 SF_FORMAT_HASHES};
    struct census census = take_census(sample);
    struct sf_span file = sf_span_of(name);

    const char *foreign = is_indented_json(sample->text) ? "JSON" : foreign_syntax(census.first);
    if (foreign != NULL)
        return SF_FAIL(error, SF_INVALID,
                       "line %" PRIu64 ": %s looks like %s, which no format reads; convert it, or "
                       "give format=lines to take whole lines",
                       census.first_number, sf_quote(census.first).text, foreign);

    *format = SF_FORMAT_CSV;
    if (sf_text_ends(file, ".csv") || sf_text_ends(file, ".tsv"))
        return SF_OK;
    *format = SF_FORMAT_ADBLOCK;
    if (has_adblock_heading(&census))
        return SF_OK;

    enum sf_list_format doubt = SF_FORMAT_AUTO;
    for (size_t i = 0; i < SF_COUNT(rivals); i++) {
        *format = rivals[i];
        uint64_t claimed = census.claimed[*format];
        uint64_t entries = census.entries - (*format == SF_FORMAT_ADBLOCK ? census.remarks : 0);
        if (claimed * 2 > entries)
            return SF_OK;
        if (claimed * 100 >= entries * DOUBT_PERCENT && (claimed > 1 || claimed * 2 == entries) &&
            claimed > 0)
            doubt = *format;
    }

    *format = SF_FORMAT_LINES;
    enum sf_status status = detect_hunspell(&census, file, format, error);
    if (status != SF_OK || *format != SF_FORMAT_LINES)
        return status;
    if (sf_csv_is_table(sample))
        *format = SF_FORMAT_CSV;
    else if (doubt != SF_FORMAT_AUTO)
        return ask(census.first_line[doubt], census.example[doubt], doubt, error);
    return SF_OK;
}

void sf_list_find_marked_domain(const struct sf_sample *sample, struct sf_sighting *marked)
{
    struct sf_span text = sample->text, line;
    uint64_t entries = 0, domains = 0;
    for (uint64_t number = 1; entries < LINES_MAX && sf_line_next(&text, &line); number++) {
        struct sf_span name = line;
        if (sf_strip_comment(&name) != SF_TAKE)
            continue;
        entries++;
        sf_strip_wildcard(&name);
        if (!sf_text_is_domain(name) && !sf_text_is_address(name))
            continue;
        domains++;
        if (name.len < sf_text_trim(line).len && marked->count == 0)
            *marked = (struct sf_sighting){1, number, sf_quote(line)};
    }
    if (domains * 2 <= entries)
        marked->count = 0;
}
