/* A Hunspell dictionary: a count, then STEM/FLAGS on each line. */
#include "common/list/format.h"

#include <ctype.h>
#include <inttypes.h>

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

static enum sf_verdict parse(struct sf_parser *parser, struct sf_span line, struct sf_span *entry)
{
    bool indented = line.len > 0 && line.ptr[0] == '\t';
    enum sf_verdict verdict = sf_strip_blanks(&line);
    if (verdict != SF_TAKE)
        return verdict;
    if (!parser->hunspell.started) {
        parser->hunspell.started = true;
        struct sf_span rest = line;
        if (sf_parse_u64(sf_text_word(&rest), &parser->hunspell.promised))
            return SF_SKIP_HEADER;
    }
    /* Dictionaries carry their licences in lines that have no stem. */
    if (indented || line.ptr[0] == '/')
        return SF_SKIP_COMMENT;
    *entry = unescaped_stem(line, &parser->text);
    return SF_TAKE;
}

static enum sf_verdict finish(struct sf_parser *parser)
{
    struct sf_tally *tally = &parser->tally;
    sf_tally_warn(tally, "a Hunspell dictionary holds stems only: inflected forms are not loaded");
    /* The count is only meant to be near. */
    if (tally->keywords < parser->hunspell.promised - parser->hunspell.promised / 10)
        sf_tally_warn(tally,
                      "it announces %" PRIu64 " stems but holds %" PRIu64 ", and may be cut short",
                      parser->hunspell.promised, tally->keywords);
    return SF_TAKE;
}

static bool claims(struct sf_span line)
{
    struct sf_span stem, flags;
    return sf_span_cut(sf_text_before(line, '\t'), '/', &stem, &flags) && stem.len > 0 &&
           flags.len > 0 && !sf_text_has(flags, "/");
}

const struct sf_format sf_format_hunspell = {.parse = parse, .finish = finish, .claims = claims};
