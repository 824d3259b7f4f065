/* A format: how one line of a list turns into keywords. */
#ifndef SF_LIST_FORMAT_H
#define SF_LIST_FORMAT_H

#include "common/list/formats/csv.h"
#include "common/list/input/blocks.h"
#include "common/list/line_report.h"
#include "common/list/text.h"

/* What a format knows and remembers while it reads one list. */
struct sf_parser {
    struct sf_tally tally;
    struct sf_error refusal; /* the reason for SF_REFUSE */
    struct sf_buffer text;   /* for an entry that is not in the line as it stands */
    union {
        struct {
            struct sf_sighting marked_domain;
        } lines;
        struct {
            size_t length; /* of the first digest */
            struct sf_sighting others;
        } hashes;
        struct {
            bool started;
            uint64_t promised;
        } hunspell;
        struct {
            struct sf_csv_layout layout;
            uint64_t open_line; /* where a row that is still inside quotes began, or 0 */
            struct sf_sighting wide_rows;
        } csv;
    };
};

struct sf_format {
    const char *expects;  /* completes "LINE is not ...", if a line can be malformed */
    enum sf_match match;  /* what it implies, where exact is nothing */
    bool any_bytes;       /* a keyword need not be text */
    bool several;         /* an entry is blank-separated keywords */
    bool unbounded_lines; /* and nothing else, so a line can be cut at any blank */
    bool multiline;       /* an entry may span lines, so none can be passed over unread */

    /* On SF_TAKE, *entry borrows from the line or from parser->text. */
    enum sf_verdict (*parse)(struct sf_parser *parser, struct sf_span line, struct sf_span *entry);

    /* The rest are optional. */
    /* A verdict on each of several keywords. */
    enum sf_verdict (*vet)(struct sf_span keyword);
    /* Copies lines to `keywords` while `parse` would take them unchanged; returns how many. */
    size_t (*take_plain)(const struct sf_span *lines, size_t count, struct sf_span *keywords);
    /* After the last line: SF_TAKE or SF_REFUSE. It may add warnings. */
    enum sf_verdict (*finish)(struct sf_parser *parser);
    /* Is this trimmed line one that only this format would hold? */
    bool (*claims)(struct sf_span line);
};

extern const struct sf_format sf_format_lines, sf_format_raw, sf_format_words, sf_format_hosts,
    sf_format_adblock, sf_format_csv, sf_format_hashes, sf_format_hunspell;

/* By enum sf_list_format. SF_FORMAT_AUTO has NULL. */
extern const struct sf_format *const sf_formats[];

/* Refuses a sample that is no list at all: a web page, an archive, binary data. */
enum sf_status sf_list_screen(const struct sf_sample *sample, enum sf_list_format format,
                              struct sf_error *error);

/* Chooses a format for a file called `name`, or asks for one. */
enum sf_status sf_list_detect(const struct sf_sample *sample, const char *name,
                              enum sf_list_format *format, struct sf_error *error);

/* In a list that is mostly domains, finds one with a "*." or a comment, which only a host match
 * would take off. */
void sf_list_find_marked_domain(const struct sf_sample *sample, struct sf_sighting *marked);

/* Takes the "*." or "." off a name that stands for a whole domain. */
static inline void sf_strip_wildcard(struct sf_span *name)
{
    if (name->len > 2 && (name->ptr[0] == '.' || sf_text_starts(*name, "*.")))
        sf_span_take(name, name->ptr[0] == '.' ? 1 : 2);
}

/* Trims a line of a format where any # starts a comment. SF_TAKE if something is left. */
static inline enum sf_verdict sf_strip_comment(struct sf_span *line)
{
    struct sf_span content = sf_text_before(*line, '#');
    bool commented = content.len < line->len;
    *line = sf_text_trim(content);
    if (line->len > 0)
        return SF_TAKE;
    return commented ? SF_SKIP_COMMENT : SF_SKIP_BLANK;
}

/* Trims a line of any other format. SF_TAKE unless it is blank or a comment. */
static inline enum sf_verdict sf_strip_blanks(struct sf_span *line)
{
    *line = sf_text_trim(*line);
    if (line->len == 0)
        return SF_SKIP_BLANK;
    return sf_text_is_comment(*line) ? SF_SKIP_COMMENT : SF_TAKE;
}

#endif
