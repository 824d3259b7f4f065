#include "common/list/line_report.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    /* A list is refused if more than this share of its entries is unusable... */
    UNUSABLE_PERCENT = 10,
    /* ...unless they are this few, and no more than the usable ones. */
    STRAY_LINES = 3,
    CODE_PAGE_PERCENT = 1
};

#define ENCODING_ADVICE                                                                          \
    "give its encoding, such as encoding=windows-1252, or format=raw to take the bytes as they " \
    "are"

static const char *const reason_names[SF_VERDICTS] = {
    [SF_SKIP_BLANK] = "blank",
    [SF_SKIP_COMMENT] = "comment",
    [SF_SKIP_TITLE] = "title",
    [SF_SKIP_HEADER] = "header",
    [SF_SKIP_LOCAL_NAME] = "local name",
    [SF_SKIP_SETTING] = "setting",
    [SF_SKIP_REPEATED] = "repeated",
    [SF_SKIP_EMPTY_CELL] = "empty cell",
    [SF_SKIP_PASSES] = "not blocking",
    [SF_SKIP_CANCELLED] = "for $badfilter",
    [SF_SKIP_COSMETIC] = "cosmetic",
    [SF_SKIP_REGEX] = "regular expression",
    [SF_SKIP_OPTIONS] = "with options",
    [SF_SKIP_WILDCARD] = "wildcard",
    [SF_SKIP_URL_RULE] = "URL pattern",
    [SF_SKIP_UNSUPPORTED] = "unsupported",
    [SF_SKIP_ENCODING] = "wrongly encoded",
    [SF_SKIP_CONTROL] = "with control characters",
    [SF_SKIP_TOO_LONG] = "too long",
    [SF_SKIP_NO_MATCH] = "invalid for the match",
    [SF_SKIP_MALFORMED] = "malformed",
};

void sf_line_report_warn(struct sf_line_report *report, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    if (report->note_count < SF_NOTES_MAX)
        vsnprintf(report->notes[report->note_count++].message, sizeof report->notes->message,
                  format, args);
    va_end(args);
}

void sf_list_say(const struct sf_list_listener *listener, bool warning, const char *format, ...)
{
    struct sf_error line;
    va_list args;
    va_start(args, format);
    vsnprintf(line.message, sizeof line.message, format, args);
    va_end(args);
    if (listener->say != NULL)
        listener->say(listener->context, warning, line.message);
}

/* The first line that was unusable for this reason, what is wrong with it, and what would help. */
static struct sf_error complaint(const struct sf_line_report *report, enum sf_verdict reason)
{
    const struct sf_sighting *first = &report->skipped[reason];
    struct sf_error line = {""};
    sf_error_append(&line, "line %" PRIu64 ": %s ", first->line,
                    report->is_secret ? SF_SECRET_ENTRY : first->text.text);

    if (reason == SF_SKIP_ENCODING)
        sf_error_append(&line, "is not %s; " ENCODING_ADVICE,
                        report->wrapping->encoding[0] != '\0' ? report->wrapping->encoding
                                                              : "UTF-8");
    else if (reason == SF_SKIP_CONTROL)
        sf_error_append(&line, "holds a control character; format=raw would take it");
    else if (reason == SF_SKIP_TOO_LONG)
        sf_error_append(&line, "is over 64 KiB%s",
                        report->is_secret ? "" : "; format=words would split running text");
    else if (reason == SF_SKIP_NO_MATCH)
        sf_error_append(&line, "is not %s, as match=%s needs",
                        sf_match_kinds[report->match]->expects, sf_match_names[report->match]);
    else
        sf_error_append(&line, "is not %s, as format=%s needs", report->expects, report->format);
    if (reason == SF_SKIP_NO_MATCH && report->would_take != SF_MATCH_EXACT)
        sf_error_append(&line, "; match=%s would take it", sf_match_names[report->would_take]);
    return line;
}

/* The sum of the reasons from `from` up to `to`, and the commonest of them. */
static uint64_t sum(const struct sf_line_report *report, enum sf_verdict from, enum sf_verdict to,
                    enum sf_verdict *commonest)
{
    uint64_t total = 0;
    *commonest = from;
    for (enum sf_verdict reason = from; reason < to; reason++) {
        total += report->skipped[reason].count;
        if (report->skipped[reason].count > report->skipped[*commonest].count)
            *commonest = reason;
    }
    return total;
}

enum sf_status sf_line_report_judge(const struct sf_line_report *report, struct sf_error *error)
{
    enum sf_verdict flaw, kind;
    uint64_t unusable = sum(report, SF_FIRST_UNUSABLE, SF_VERDICTS, &flaw);
    uint64_t keywordless = sum(report, SF_FIRST_SOUND, SF_FIRST_UNUSABLE, &kind);
    uint64_t taken = report->keywords + report->exceptions;
    uint64_t entries = taken + keywordless + unusable;

    /* Skipping lines in a code page would lose just the words with accents, so few are allowed. */
    const struct sf_sighting *legacy = &report->code_page;
    if (report->wrapping->encoding[0] == '\0' && !report->saw_utf8 &&
        (legacy->count > STRAY_LINES || legacy->count * 100 > entries * CODE_PAGE_PERCENT))
        return SF_FAIL(error, SF_INVALID,
                       "line %" PRIu64 ": %s is not UTF-8, and the list seems to be in a legacy "
                       "code page; " ENCODING_ADVICE,
                       legacy->line, legacy->text.text);

    if (unusable * 100 > entries * UNUSABLE_PERCENT && (unusable > STRAY_LINES || unusable > taken))
        return SF_FAIL(error, SF_INVALID,
                       "%" PRIu64 " of %" PRIu64 " entries cannot be used, which is over %d%%: %s",
                       unusable, entries, UNUSABLE_PERCENT, complaint(report, flaw).message);

    if (taken == 0 && keywordless > 0)
        return SF_FAIL(error, SF_INVALID,
                       "read as format=%s%s, no entry holds a keyword: line %" PRIu64
                       ": %s is skipped (%s)",
                       report->format, report->detail, report->skipped[kind].line,
                       report->skipped[kind].text.text, reason_names[kind]);
    return SF_OK;
}

static struct sf_error summary(const struct sf_line_report *report)
{
    struct sf_error line = {""};
    sf_error_append(&line, "format=%s%s%s match=%s", report->format,
                    report->detected ? " (detected)" : "", report->detail,
                    sf_match_names[report->match]);
    if (report->wrapping->encoding[0] != '\0')
        sf_error_append(&line, " encoding=%s", report->wrapping->encoding);
    if (report->wrapping->packing != NULL)
        sf_error_append(&line, ", %s", report->wrapping->packing);
    if (report->wrapping->ranges > 0)
        sf_error_append(&line, ", %" PRIu64 " range%s of Pwned Passwords", report->wrapping->ranges,
                        sf_plural(report->wrapping->ranges));
    sf_error_append(&line, ": %" PRIu64 " keyword%s", report->keywords,
                    sf_plural(report->keywords));
    if (report->exceptions > 0)
        sf_error_append(&line, " and %" PRIu64 " exception%s", report->exceptions,
                        sf_plural(report->exceptions));
    sf_error_append(&line, " from %" PRIu64 " of %" PRIu64 " line%s", report->lines_taken,
                    report->line, sf_plural(report->line));
    if (report->trimmed > 0)
        sf_error_append(&line, ", %" PRIu64 " trimmed of blanks", report->trimmed);
    if (report->names_alone > 0)
        sf_error_append(&line, ", %" PRIu64 " without subdomains", report->names_alone);

    const char *lead = "; skipped";
    for (enum sf_verdict reason = SF_FIRST_SKIP; reason < SF_VERDICTS; reason++) {
        if (report->skipped[reason].count > 0) {
            sf_error_append(&line, "%s %" PRIu64 " %s", lead, report->skipped[reason].count,
                            reason_names[reason]);
            lead = ",";
        }
    }
    return line;
}

void sf_line_report_print(const struct sf_line_report *report, const char *path,
                          const struct sf_list_listener *listener)
{
    sf_list_say(listener, false, "%s: %s", path, summary(report).message);
    for (enum sf_verdict reason = SF_FIRST_UNUSABLE; reason < SF_VERDICTS; reason++) {
        uint64_t count = report->skipped[reason].count;
        if (count > 0)
            sf_list_say(listener, true, "%s: skipped %" PRIu64 " unusable entr%s: %s", path, count,
                        count == 1 ? "y" : "ies, first", complaint(report, reason).message);
    }
    const struct sf_sighting *unsupported = &report->skipped[SF_SKIP_UNSUPPORTED];
    if (unsupported->count > 0)
        sf_list_say(listener, true,
                    "%s: line %" PRIu64 ": %s is skipped, since a filter cannot follow it (%" PRIu64
                    " in all)",
                    path, unsupported->line, unsupported->text.text, unsupported->count);
    for (size_t i = 0; i < report->note_count; i++)
        sf_list_say(listener, true, "%s: %s", path, report->notes[i].message);
}
