/* What became of a list's lines: the count for the report, and the grounds for refusing it. */
#ifndef SF_LIST_LINE_REPORT_H
#define SF_LIST_LINE_REPORT_H

#include "common/list/input/stream.h"
#include "common/list/list.h"

/* What a line, or one keyword of it, turns out to be. */
enum sf_verdict {
    SF_TAKE,
    SF_PENDING, /* the entry goes on in the next line */
    SF_REFUSE,  /* the list cannot be read past this line */

    /* No entry was meant. */
    SF_SKIP_BLANK,
    SF_SKIP_COMMENT,
    SF_SKIP_TITLE,
    SF_SKIP_HEADER,
    SF_SKIP_LOCAL_NAME,
    SF_SKIP_SETTING,
    SF_SKIP_REPEATED,

    /* A well-formed entry that holds no keyword. */
    SF_SKIP_EMPTY_CELL,
    SF_SKIP_PASSES, /* it blocks nothing */
    SF_SKIP_CANCELLED,
    SF_SKIP_COSMETIC,
    SF_SKIP_REGEX,
    SF_SKIP_OPTIONS,
    SF_SKIP_WILDCARD,
    SF_SKIP_URL_RULE,
    SF_SKIP_UNSUPPORTED, /* a server's rule that no claim can express; it gets a warning */

    /* Unusable. */
    SF_SKIP_ENCODING,
    SF_SKIP_CONTROL,
    SF_SKIP_TOO_LONG,
    SF_SKIP_NO_MATCH,
    SF_SKIP_MALFORMED,

    SF_VERDICTS,
    SF_FIRST_SKIP = SF_SKIP_BLANK,
    SF_FIRST_SOUND = SF_SKIP_EMPTY_CELL,
    SF_FIRST_UNUSABLE = SF_SKIP_ENCODING
};

/* How often something was seen, and where first. */
struct sf_sighting {
    uint64_t count;
    uint64_t line;
    struct sf_text text;
};

static inline void sf_sighting_add(struct sf_sighting *sighting, uint64_t line, struct sf_span text)
{
    if (sighting->count++ == 0)
        *sighting = (struct sf_sighting){1, line, sf_quote(text)};
}

enum { SF_NOTES_MAX = 6 };

/* Start with {0}, and set the first group of fields. */
struct sf_line_report {
    const char *format;
    const char *expects; /* completes "LINE is not ..." */
    bool detected;       /* the user did not name the format */
    bool is_secret;      /* it may be a list of passwords, so no message shows an entry */
    enum sf_match match;
    const struct sf_wrapping *wrapping;
    char detail[300]; /* what the format adds: the column */

    uint64_t line; /* the one being read, and in the end how many there are */
    uint64_t lines_taken, keywords, exceptions, trimmed;
    uint64_t names_alone; /* plain names that cover no subdomains, though `match` finds those */
    struct sf_sighting skipped[SF_VERDICTS];
    struct sf_sighting code_page; /* keywords that seem to be in a legacy code page */
    struct sf_sighting narrowed;  /* rules for whole domains, under a match without subdomains */
    enum sf_match would_take;     /* the first keyword that `match` refused; exact if none would */
    bool saw_utf8;                /* beyond ASCII */

    size_t note_count;
    struct sf_error notes[SF_NOTES_MAX];
};

/* Warnings after the first SF_NOTES_MAX are dropped. */
void sf_line_report_warn(struct sf_line_report *report, const char *format, ...) SF_PRINTF(2, 3);

/* At the end of the list: SF_INVALID if too little of it could be used. */
enum sf_status sf_line_report_judge(const struct sf_line_report *report, struct sf_error *error);
void sf_line_report_print(const struct sf_line_report *report, const char *path,
                          const struct sf_list_listener *listener);

/* Formats one line for a listener, which may have no `say`. */
void sf_list_say(const struct sf_list_listener *listener, bool warning, const char *format, ...)
    SF_PRINTF(3, 4);

/* What a message says in place of an entry that `is_secret`. */
#define SF_SECRET_ENTRY "an entry"

static inline const char *sf_plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

#endif
