/* A format: how one line of a list turns into keywords, and how such a list is recognised. */
#ifndef SF_LIST_FORMAT_H
#define SF_LIST_FORMAT_H

#include "common/list/input/blocks.h"
#include "common/list/line_report.h"
#include "common/list/text.h"
#include "common/match/hostname.h"
#include "common/match/kinds/address.h"

/* The reach of a name that stands in no rule, which the list's reader settles. */
enum { SF_REACH_PLAIN = SF_REACH_BELOW + 1 };

/* A keyword as it is written, and what the list says of it. */
struct sf_listing {
    struct sf_span keyword;
    struct sf_claim claim;
    bool is_implied; /* a pass that nobody wrote, but that follows from the format's rule */
    bool is_literal; /* it is for sf_match_literal */
};

/* What a format works with while it reads one list. It turns a line into an entry, which is the
 * text of one keyword or of several. */
struct sf_list_parser {
    struct sf_line_report report;
    struct sf_error refusal; /* the reason for SF_REFUSE */
    struct sf_buffer text;   /* for an entry that has to be rewritten or joined from lines */
    void *state;             /* the format's own `state_bytes`, zeroed at the start */
    bool allows;             /* it is an allowlist */
    bool skips_preview;      /* `needs_preview` has found no cause */
    bool line_goes_on;       /* this is a piece of a long line, and not its last */

    /* What `parse` may say of the entry that it gives. */
    uint64_t entry_line;                           /* where it stands, if not on the current line */
    struct sf_span cell;                           /* its label */
    bool is_queued;                                /* it is what sf_parser_give has put in `text` */
    struct sf_span (*split)(struct sf_span *rest); /* takes the first of its several keywords */
    /* May shorten each keyword and widen its reach, or give a reason to skip it; SF_PENDING if it
     * is no keyword at all. */
    enum sf_verdict (*check_keyword)(const struct sf_list_parser *parser,
                                     struct sf_listing *listing);
};

enum { SF_CENSUS_LINES = 2000 };

/* What format=auto knows of a list, from its first SF_CENSUS_LINES entries. An entry here is a
 * trimmed line that is not blank and does not start with #. */
struct sf_census {
    const struct sf_sample *sample;
    struct sf_span file_name;
    bool whole;                /* the list has no more lines */
    uint64_t entries, numbers; /* all of them, and those that are only digits */
    uint64_t of_class[SF_CLASSES];
    struct sf_span first; /* the first entry, and its line number */
    uint64_t first_line;
    struct sf_sighting claimed[SF_FORMAT_COUNT]; /* the entries that each format claims */
    uint64_t comments[SF_FORMAT_COUNT];          /* and those that start with its `comment` */
};

struct sf_format {
    const char *expects;         /* completes "LINE is not ...", if a line can be malformed */
    enum sf_match match;         /* the match that it implies; exact for none */
    bool match_by_entries;       /* which its entries may turn into address: see detect/advice.c */
    bool has_rules;              /* it can hold exceptions */
    bool has_labels;             /* it knows label-from */
    bool any_bytes;              /* a keyword need not be text */
    bool verbatim;               /* no comments are detected in it */
    enum sf_line_cut long_lines; /* how it takes a line of over SF_WINDOW */
    bool multiline;              /* an entry may span lines, so no line can be skipped unread */
    char comment;                /* starts a comment, if that is not # */
    size_t state_bytes;          /* of parser->state */

    /* On SF_TAKE, *entry borrows from the line or from parser->text. */
    enum sf_verdict (*parse)(struct sf_list_parser *parser, struct sf_span line,
                             struct sf_span *entry);

    /* The rest are optional. */

    /* Before the first line. A failure refuses the list. */
    enum sf_status (*start)(struct sf_list_parser *parser, const struct sf_sample *sample,
                            const struct sf_list_options *options, struct sf_error *error);
    /* Gets every line before any is parsed. Detection parses a sample without this. */
    void (*preview)(struct sf_list_parser *parser, struct sf_span line);
    /* Asked first, of all the text in pieces. Unless it says so of one, there is no preview. */
    bool (*needs_preview)(struct sf_span lines);
    /* Copies lines to `keywords` while `parse` would take them unchanged; returns how many. */
    size_t (*take_plain)(const struct sf_span *lines, size_t count, struct sf_span *keywords);
    /* After the last line, as `parse`, for an entry that it has held back; else SF_PENDING. */
    enum sf_verdict (*flush)(struct sf_list_parser *parser, struct sf_span *entry);
    /* Last of all: SF_TAKE or SF_REFUSE. It may add warnings. */
    enum sf_verdict (*finish)(struct sf_list_parser *parser);
    /* Frees what its state holds, however the reading ended. */
    void (*release)(struct sf_list_parser *parser);

    /* Detection asks these in turn. First: does the file's name or first line name the format? */
    bool (*is_announced)(const struct sf_census *census);
    /* Is this an entry that only this format would hold? A format that claims most entries is
     * chosen, unless it has `recognise`. */
    bool (*claims)(struct sf_span entry);
    /* If it claims many entries but not most, the list is refused rather than warned of. */
    bool doubt_refuses;
    /* Last: does the list as a whole look like it? A failure asks the user for a format. */
    enum sf_status (*recognise)(const struct sf_census *census, bool *yes, struct sf_error *error);
};

#define SF_FORMAT_DECLARE(id, name) extern const struct sf_format sf_format_##name;
SF_LIST_FORMATS(SF_FORMAT_DECLARE)

/* Both are indexed by enum sf_list_format. SF_FORMAT_AUTO has a name and no format. */
extern const struct sf_format *const sf_formats[];
extern const char *const sf_format_names[];

/* On a parser that is zeroed but for its report. Release it whatever the outcome. */
enum sf_status sf_parser_start(const struct sf_format *format, struct sf_list_parser *parser,
                               const struct sf_sample *sample,
                               const struct sf_list_options *options, struct sf_error *error);
void sf_parser_release(const struct sf_format *format, struct sf_list_parser *parser);

/* For `parse`, where it has more to say than plain keywords: adds a copy to the line's entry, for
 * which it then need only return SF_TAKE. The claim's texts must be within their limits. */
void sf_parser_give(struct sf_list_parser *parser, struct sf_listing listing);

/* Calls the format's `parse`, or with no line its `flush`. */
enum sf_verdict sf_parse_entry(const struct sf_format *format, struct sf_list_parser *parser,
                               const struct sf_span *line, struct sf_span *entry);
/* Takes a keyword off what is left of an entry, which is not empty. */
enum sf_verdict sf_next_listing(const struct sf_list_parser *parser, struct sf_span *entry,
                                struct sf_listing *listing);
/* A `check_keyword`: under a match of hosts, "*.NAME", ".NAME" and "+.NAME" are a whole domain. */
enum sf_verdict sf_check_wildcard(const struct sf_list_parser *parser, struct sf_listing *listing);

static inline bool sf_is_nearly_all(uint64_t some, uint64_t all)
{
    return some * 10 >= all * 9;
}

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

/* Trims a line of a format where a # at its start does. Likewise. */
static inline enum sf_verdict sf_strip_comment_line(struct sf_span *line)
{
    *line = sf_text_trim(*line);
    if (line->len == 0)
        return SF_SKIP_BLANK;
    return line->ptr[0] == '#' ? SF_SKIP_COMMENT : SF_TAKE;
}

/* Trims a line of any other format, where "#word" may be a keyword. SF_TAKE unless it is blank or a
 * comment. */
static inline enum sf_verdict sf_strip_blanks(struct sf_span *line)
{
    *line = sf_text_trim(*line);
    if (line->len == 0)
        return SF_SKIP_BLANK;
    return sf_text_is_comment(*line) ? SF_SKIP_COMMENT : SF_TAKE;
}

/* Sets the parser's refusal, and yields that verdict. */
#define SF_REFUSE_LIST(parser, ...) (sf_error_set(&(parser)->refusal, __VA_ARGS__), SF_REFUSE)

/* For a server's rule that no claim can express, on this line. To skip one that passes would block
 * more than the server does, so that refuses the list. */
enum sf_verdict sf_cannot_express(struct sf_list_parser *parser, uint64_t line, struct sf_span rule,
                                  bool passes);

#endif
