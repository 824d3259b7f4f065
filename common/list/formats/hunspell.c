/* A Hunspell dictionary: a count, then STEM/FLAGS on each line. */
#include "common/list/format.h"

#include <ctype.h>
#include <inttypes.h>

struct dictionary {
    bool started;
    uint64_t promised; /* the count on its first line */
};

/* A tab, or a field such as " po:noun", starts the description of a word. */
static bool starts_description(struct sf_span rest)
{
    return rest.ptr[0] == '\t' ||
           (rest.ptr[0] == ' ' && rest.len > 4 && rest.ptr[3] == ':' &&
            islower((unsigned char)rest.ptr[1]) && islower((unsigned char)rest.ptr[2]));
}

static struct sf_span unescaped_stem(struct sf_span line, struct sf_buffer *stem)
{
    stem->len = 0;
    while (line.len > 0 && line.ptr[0] != '/' && !starts_description(line)) {
        if (line.len > 1 && line.ptr[0] == '\\' && line.ptr[1] == '/')
            sf_span_take(&line, 1);
        sf_buffer_add(stem, sf_span_take(&line, 1).ptr, 1);
    }
    return sf_text_trim(sf_buffer_span(stem));
}

static enum sf_verdict parse_hunspell(struct sf_list_parser *parser, struct sf_span line,
                                      struct sf_span *entry)
{
    bool indented = line.len > 0 && line.ptr[0] == '\t';
    enum sf_verdict verdict = sf_strip_blanks(&line);
    if (verdict != SF_TAKE)
        return verdict;
    struct dictionary *dictionary = parser->state;
    if (!dictionary->started) {
        dictionary->started = true;
        struct sf_span rest = line;
        if (sf_parse_u64(sf_text_word(&rest), &dictionary->promised))
            return SF_SKIP_HEADER;
    }
    /* Dictionaries carry their licences in lines that have no stem. */
    if (indented || line.ptr[0] == '/')
        return SF_SKIP_COMMENT;
    *entry = unescaped_stem(line, &parser->text);
    return SF_TAKE;
}

static enum sf_verdict finish_hunspell(struct sf_list_parser *parser)
{
    const struct dictionary *dictionary = parser->state;
    struct sf_line_report *report = &parser->report;
    sf_line_report_warn(report,
                        "a Hunspell dictionary holds stems only: inflected forms are not loaded");
    /* The count is only meant to be near. */
    if (report->keywords < dictionary->promised - dictionary->promised / 10)
        sf_line_report_warn(
            report, "it announces %" PRIu64 " stems but holds %" PRIu64 ", and may be cut short",
            dictionary->promised, report->keywords);
    return SF_TAKE;
}

static bool claims_hunspell(struct sf_span line)
{
    struct sf_span stem, flags;
    return sf_span_cut(sf_span_before(line, '\t'), '/', &stem, &flags) && stem.len > 0 &&
           flags.len > 0 && !sf_text_has(flags, "/");
}

/* A password list may start with a number too, so the number alone proves nothing. */
static enum sf_status recognise_dictionary(const struct sf_census *census, bool *yes,
                                           struct sf_error *error)
{
    uint64_t promised = 0, stems = census->entries - 1;
    uint64_t flagged = census->claimed[SF_FORMAT_HUNSPELL].count;
    if (!sf_parse_u64(census->first, &promised) || stems == 0 || census->numbers * 2 > stems + 2)
        return SF_OK;
    bool exact = census->whole && promised == stems;
    bool named = sf_text_ends(census->file_name, ".dic");
    *yes = flagged * (named ? 20 : 4) > stems || (exact && (named || flagged > 0));
    if (!*yes && (named || (exact && census->numbers == 1)))
        return SF_FAIL(error, SF_INVALID,
                       "line %" PRIu64 ": %s may be a keyword, or the count that starts a Hunspell "
                       "dictionary; give format=hunspell, or format=lines to take whole lines",
                       census->first_line, sf_quote(census->first).text);
    return SF_OK;
}

const struct sf_format sf_format_hunspell = {.state_bytes = sizeof(struct dictionary),
                                             .parse = parse_hunspell,
                                             .finish = finish_hunspell,
                                             .claims = claims_hunspell,
                                             .recognise = recognise_dictionary};
