/* A format: how one line of a list turns into keywords, and how such a list is recognised. */
#ifndef SF_LIST_FORMAT_H
#define SF_LIST_FORMAT_H

#include "common/list/input/blocks.h"
#include "common/list/line_report.h"
#include "common/list/text.h"
#include "common/match/hostname.h"

/* What a format works with while it reads one list. */
struct sf_list_parser {
    struct sf_line_report report;
    struct sf_error refusal; /* the reason for SF_REFUSE */
    struct sf_buffer text;   /* for an entry that has to be rewritten or joined from lines */
    void *state;             /* the format's own `state_bytes`, zeroed at the start */
};

enum { SF_CENSUS_LINES = 2000 };

/* What format=auto knows of a list, from its first SF_CENSUS_LINES entries. An entry here is a
 * trimmed line that is not blank and does not start with #. */
struct sf_census {
    const struct sf_sample *sample;
    struct sf_span file_name;
    bool whole;                /* the list has no more lines */
    uint64_t entries, numbers; /* all of them, and those that are only digits */
    struct sf_span first;      /* the first entry, and its line number */
    uint64_t first_line;
    struct sf_sighting claimed[SF_FORMAT_COUNT]; /* the entries that each format claims */
    uint64_t comments[SF_FORMAT_COUNT];          /* and those that start with its `comment` */
};

struct sf_format {
    const char *expects;  /* completes "LINE is not ...", if a line can be malformed */
    enum sf_match match;  /* the match that it implies; exact for none */
    bool any_bytes;       /* a keyword need not be text */
    bool several;         /* an entry is several keywords, separated by blanks */
    bool unbounded_lines; /* lines hold only keywords, so a long one can be cut at any blank */
    bool multiline;       /* an entry may span lines, so no line can be skipped unread */
    char comment;         /* starts a comment, if that is not # */
    size_t state_bytes;

    /* On SF_TAKE, *entry borrows from the line or from parser->text. */
    enum sf_verdict (*parse)(struct sf_list_parser *parser, struct sf_span line,
                             struct sf_span *entry);

    /* The rest are optional. */

    /* Before the first line. A failure refuses the list. */
    enum sf_status (*start)(struct sf_list_parser *parser, const struct sf_sample *sample,
                            const struct sf_list_options *options, struct sf_error *error);
    /* A verdict on each of an entry's several keywords. */
    enum sf_verdict (*vet)(struct sf_span keyword);
    /* Copies lines to `keywords` while `parse` would take them unchanged; returns how many. */
    size_t (*take_plain)(const struct sf_span *lines, size_t count, struct sf_span *keywords);
    /* After the last line: SF_TAKE or SF_REFUSE. It may add warnings. */
    enum sf_verdict (*finish)(struct sf_list_parser *parser);

    /* Detection asks these in turn. First: does the file's name or first line name the format? */
    bool (*is_announced)(const struct sf_census *census);
    /* Is this an entry that only this format would hold? A format that claims most entries is
     * chosen, unless it has `recognise`. */
    bool (*claims)(struct sf_span entry);
    /* Last: does the list as a whole look like it? A failure asks the user for a format. */
    enum sf_status (*recognise)(const struct sf_census *census, bool *yes, struct sf_error *error);
};

#define SF_FORMAT_DECLARE(id, name) extern const struct sf_format sf_format_##name;
SF_LIST_FORMATS(SF_FORMAT_DECLARE)

/* Both are indexed by enum sf_list_format. SF_FORMAT_AUTO has a name and no format. */
extern const struct sf_format *const sf_formats[];
extern const char *const sf_format_names[];

/* Refuses a sample that is a web page, an archive or binary data. `raw`: format=raw was given. */
enum sf_status sf_list_screen(const struct sf_sample *sample, bool raw, struct sf_error *error);
/* Chooses a format for a file called `name`, or fails with a request to give one. */
enum sf_status sf_list_detect(const struct sf_sample *sample, const char *name,
                              enum sf_list_format *format, struct sf_error *error);

/* Trims a line of a format where any # starts a comment. SF_TAKE if something is left. */
static inline enum sf_verdict sf_strip_comment(struct sf_span *line)
{
    struct sf_span content = sf_span_before(*line, '#');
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
