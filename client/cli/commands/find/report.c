#include "client/cli/commands/find/find.h"

#include "client/cli/json.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

enum { FLUSH_BYTES = 256 << 10 };

/* grep's colours. */
#define MATCH "01;31"
#define FILE_NAME "35"
#define NUMBER "32"
#define SEPARATOR "36"
#define PLAIN ""

/* What is left of a block to print. */
struct cursor {
    struct sf_find_report *report;
    const struct sf_block *block;
    const struct sf_block_match *match, *end;
    struct sf_span details;
};

struct match {
    struct sf_span text, keyword;
    struct sf_span labels; /* with a NUL after each */
};

static bool prints_lines(const struct sf_cli *cli)
{
    return !cli->quiet && !cli->count && !cli->find.files_with_matches;
}

struct sf_find_report sf_find_report_start(struct sf_cli *cli, size_t files)
{
    struct sf_find_report report = {.cli = cli,
                                    .names_files = files > 1 || cli->find.with_filename,
                                    .on_terminal = isatty(STDOUT_FILENO)};
    const char *terminal = getenv("TERM");
    bool can_color = report.on_terminal && terminal != NULL && strcmp(terminal, "dumb") != 0;
    report.colors =
        cli->find.color == SF_COLOR_AUTO ? can_color : cli->find.color == SF_COLOR_ALWAYS;
    bool needs_labels = cli->json || cli->find.labels;
    if (prints_lines(cli) && !cli->invert &&
        (needs_labels || cli->find.only_matching || report.colors))
        report.detail = needs_labels ? SF_KEYWORDS_AND_LABELS : SF_EVERY_MATCH;
    return report;
}

bool sf_find_report_has_enough(const struct sf_find_report *report)
{
    const struct sf_cli *cli = report->cli;
    return report->selected >= cli->find.max_count ||
           (report->selected > 0 && (cli->quiet || cli->find.files_with_matches));
}

/* ---- The pieces of a line ---- */

static void begin_color(const struct sf_find_report *report, const char *color)
{
    if (report->colors)
        sf_buffer_printf(&report->cli->out, "\033[%sm\033[K", color);
}

static void paint(const struct sf_find_report *report, const char *color, struct sf_span text)
{
    begin_color(report, color);
    sf_buffer_add(&report->cli->out, text.ptr, text.len);
    begin_color(report, PLAIN);
}

/* A program at the end of a pipe needs the name as it is. Colours are for eyes, as in a pager. */
static void paint_name(const struct sf_find_report *report, const struct sf_block *block)
{
    struct sf_span name = sf_buffer_span(&block->name);
    begin_color(report, FILE_NAME);
    if (report->on_terminal || report->colors)
        sf_buffer_printable(&report->cli->out, name);
    else
        sf_buffer_add(&report->cli->out, name.ptr, name.len);
    begin_color(report, PLAIN);
}

static void print_file_name(const struct sf_find_report *report, const struct sf_block *block)
{
    if (report->cli->find.no_filename || !(report->names_files || block->in_directory))
        return;
    paint_name(report, block);
    paint(report, SEPARATOR, sf_span_of(":"));
}

static void print_place(const struct cursor *cursor)
{
    const struct sf_find_report *report = cursor->report;
    print_file_name(report, cursor->block);
    if (!report->cli->find.line_number)
        return;
    paint(report, NUMBER, sf_span_of(sf_sprintf("%" PRIu64, report->lines).text));
    paint(report, SEPARATOR, sf_span_of(":"));
}

/* Takes the next match, if it is in the line. */
static bool take_match(struct cursor *cursor, struct sf_span line, struct match *match)
{
    const char *base = cursor->block->text.data;
    if (cursor->match == cursor->end || base + cursor->match->start > line.ptr + line.len)
        return false;
    match->text = (struct sf_span){base + cursor->match->start, cursor->match->length};
    match->keyword = sf_span_take(&cursor->details, cursor->match->keyword_length);
    match->labels = sf_span_take(&cursor->details, cursor->match++->labels_length);
    return true;
}

static void gather_labels(struct sf_find_report *report, struct sf_span labels)
{
    for (struct sf_span label; sf_span_cut(labels, '\0', &label, &labels);)
        sf_buffer_add(&report->labels, &label, sizeof label);
}

static int compare_labels(const void *a, const void *b)
{
    return sf_span_compare(*(const struct sf_span *)a, *(const struct sf_span *)b);
}

/* Prints each that was gathered once, and forgets them. */
static void print_labels(struct sf_find_report *report)
{
    struct sf_buffer *out = &report->cli->out;
    struct sf_span *labels = (void *)report->labels.data;
    size_t count = report->labels.len / sizeof *labels;
    if (count > 1)
        qsort(labels, count, sizeof *labels, compare_labels);
    for (size_t i = 0; i < count; i++)
        if (i == 0 || !sf_span_equal(labels[i - 1], labels[i])) {
            sf_buffer_text(out, i > 0 ? "," : "");
            sf_buffer_printable(out, labels[i]);
        }
    sf_buffer_text(out, "\t");
    out->failed |= report->labels.failed;
    report->labels.len = 0;
}

static void print_labels_of_line(struct cursor ahead, struct sf_span line)
{
    struct sf_span last = {0};
    for (struct match match; take_match(&ahead, line, &match); last = match.labels)
        if (!sf_span_equal(match.labels, last))
            gather_labels(ahead.report, match.labels);
    print_labels(ahead.report);
}

static void print_object(const struct cursor *cursor, struct sf_span line, struct match match)
{
    struct sf_buffer *out = &cursor->report->cli->out;
    sf_buffer_text(out, "{\"file\":");
    sf_json_string(out, sf_buffer_span(&cursor->block->name));
    sf_buffer_printf(out, ",\"line\":%" PRIu64 ",\"start\":%td,\"length\":%zu,\"text\":",
                     cursor->report->lines, match.text.ptr - line.ptr, match.text.len);
    sf_json_string(out, match.text);
    sf_buffer_text(out, ",\"keyword\":");
    sf_json_string(out, match.keyword);
    sf_buffer_text(out, ",\"labels\":[");
    for (struct sf_span label; sf_span_cut(match.labels, '\0', &label, &match.labels);)
        sf_json_string(out, label);
    sf_buffer_text(out, "]}\n");
}

/* ---- Lines ---- */

static enum sf_status print_matches(struct cursor *cursor, struct sf_span line,
                                    struct sf_error *error)
{
    struct sf_cli *cli = cursor->report->cli;
    enum sf_status status = SF_OK;
    for (struct match match; status == SF_OK && take_match(cursor, line, &match);) {
        if (cli->json) {
            print_object(cursor, line, match);
        } else {
            if (cli->find.labels) {
                gather_labels(cursor->report, match.labels);
                print_labels(cursor->report);
            }
            print_place(cursor);
            paint(cursor->report, MATCH, match.text);
            sf_buffer_text(&cli->out, "\n");
        }
        if (cli->out.len >= FLUSH_BYTES)
            status = sf_console_flush(&cli->out, error);
    }
    return status;
}

static void print_line(struct cursor *cursor, struct sf_span line)
{
    struct sf_find_report *report = cursor->report;
    struct sf_buffer *out = &report->cli->out;
    if (report->on_terminal && !report->cli->find.as_text &&
        memchr(line.ptr, '\0', line.len) != NULL) {
        report->hid_binary = true;
        return;
    }
    if (report->cli->find.labels)
        print_labels_of_line(*cursor, line);
    print_place(cursor);
    for (struct match match; take_match(cursor, line, &match);) {
        struct sf_span text = match.text;
        sf_buffer_add(out, line.ptr, (size_t)(text.ptr - line.ptr));
        paint(report, MATCH, text);
        sf_span_take(&line, (size_t)(text.ptr + text.len - line.ptr));
    }
    sf_buffer_add(out, line.ptr, line.len);
    sf_buffer_text(out, "\n");
}

/* Passes over the lines before the next match, where they are neither selected nor numbered. */
static void skip_to_match(const struct cursor *cursor, struct sf_span *rest)
{
    const struct sf_cli *cli = cursor->report->cli;
    if (cli->invert || cli->json || cli->find.line_number)
        return;
    if (cursor->match == cursor->end) {
        rest->len = 0;
        return;
    }
    size_t before = (size_t)(cursor->block->text.data + cursor->match->start - rest->ptr);
    const char *line_end = memrchr(rest->ptr, '\n', before);
    sf_span_take(rest, line_end != NULL ? (size_t)(line_end + 1 - rest->ptr) : 0);
}

static enum sf_status select_lines(struct cursor *cursor, struct sf_error *error)
{
    struct sf_find_report *report = cursor->report;
    const struct sf_cli *cli = report->cli;
    if (!prints_lines(cli) && !cli->invert) { /* then each match is a line's first */
        uint64_t lines = report->selected + cursor->block->matches.len / sizeof *cursor->match;
        report->selected = SF_MIN(lines, cli->find.max_count);
        return SF_OK;
    }
    enum sf_status status = SF_OK;
    struct sf_span rest = sf_buffer_span(&cursor->block->text);
    struct match match;
    while (status == SF_OK && !sf_find_report_has_enough(report) &&
           (skip_to_match(cursor, &rest), rest.len > 0)) {
        struct sf_span line = sf_span_before(rest, '\n');
        sf_span_take(&rest, SF_MIN(line.len + 1, rest.len));
        report->lines++;
        struct cursor ahead = *cursor;
        bool selected = take_match(&ahead, line, &match) != cli->invert;
        report->selected += selected;
        if (selected && prints_lines(cli) && (cli->json || cli->find.only_matching))
            status = print_matches(cursor, line, error);
        else if (selected && prints_lines(cli))
            print_line(cursor, line);
        while (take_match(cursor, line, &match))
            continue;
    }
    return status;
}

/* ---- Files ---- */

static enum sf_status sum_up_file(struct sf_find_report *report, const struct sf_block *block,
                                  struct sf_error *error)
{
    struct sf_cli *cli = report->cli;
    struct sf_span name = sf_buffer_span(&block->name);
    if (cli->find.files_with_matches && !cli->quiet && report->selected > 0) {
        paint_name(report, block);
        sf_buffer_text(&cli->out, "\n");
    } else if (cli->count && !cli->find.files_with_matches && !cli->quiet && !block->unopened) {
        print_file_name(report, block);
        sf_buffer_printf(&cli->out, "%" PRIu64 "\n", report->selected);
    }
    enum sf_status status = sf_console_flush(&cli->out, error);
    if (report->hid_binary)
        sf_console_say("%.*s: binary file matches", (int)name.len, name.ptr);
    if (block->status != SF_OK && (block->unopened || !sf_find_report_has_enough(report))) {
        sf_console_say("%.*s: %s", (int)name.len, name.ptr, block->error.message);
        report->any_unread = true;
    }
    return status;
}

enum sf_status sf_find_report_block(struct sf_find_report *report, const struct sf_block *block,
                                    struct sf_error *error)
{
    if (block->file != report->file) {
        report->file = block->file;
        report->lines = report->selected = 0;
        report->hid_binary = false;
    }
    const struct sf_block_match *matches = (const void *)block->matches.data;
    size_t count = block->matches.len / sizeof *matches;
    struct cursor cursor = {report, block, matches, count > 0 ? matches + count : matches,
                            sf_buffer_span(&block->details)};
    enum sf_status status = select_lines(&cursor, error);
    report->any_selected |= report->selected > 0;
    if (status != SF_OK)
        return status;
    return block->is_last ? sum_up_file(report, block, error)
                          : sf_console_flush(&report->cli->out, error);
}
