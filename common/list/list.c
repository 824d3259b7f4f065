/* The way from a file to keywords: stream, blocks, lines, entries, normal forms. */
#include "common/base/alloc.h"
#include "common/list/format.h"
#include "common/list/input/scanner.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    QUEUE_LINES = 256,
    ARENA_BYTES = 2 * SF_KEYWORD_MAX,
    LABEL_MAX = 240,
    STEPS_PER_CHECK = 1024
};

struct sf_list {
    struct sf_text label; /* the path, for messages */
    struct sf_wrapping wrapping;
    const struct sf_format *format; /* NULL for a .sepf file */
    const struct sf_scanner *scanner;
    bool needs_text; /* a keyword must be UTF-8 with no control character */
    struct sf_list_parser parser;

    struct sf_blocks blocks;
    struct sf_span block; /* its lines that are not yet in the queue */
    bool block_sound;     /* no keyword in it needs checking */
    struct sf_span queue[QUEUE_LINES];
    size_t next, queued;

    struct sf_span entry; /* what is left of the current line's keywords */
    bool line_sound, line_taken;

    bool ended;
    enum sf_status status; /* latched: every read after a failure fails too */
    struct sf_error error;

    /* Holds one call's keywords, except those that are returned straight from the block. */
    size_t arena_used;
    char arena[ARENA_BYTES];
    struct sf_match_scratch scratch;
};

/* The caller's array. */
struct batch {
    struct sf_span *keywords;
    size_t count, max;
};

/* ---- Opening ---- */

static struct sf_text label_for(const char *path)
{
    struct sf_text label;
    struct sf_span text = sf_span_of(strcmp(path, "-") == 0 ? "standard input" : path);
    bool cut = text.len > LABEL_MAX;
    if (cut)
        sf_span_take(&text, text.len - LABEL_MAX);
    for (struct sf_span rest = text; rest.len > 0;)
        if (sf_span_take(&rest, sf_printable_length(rest)).len == 0)
            return sf_quote(text);
    snprintf(label.text, sizeof label.text, "%s%.*s", cut ? "..." : "", LABEL_MAX, text.ptr);
    return label;
}

static enum sf_status choose_format(struct sf_list *list, const struct sf_list_options *options,
                                    struct sf_error *error)
{
    enum sf_list_format format = options->format;
    struct sf_line_report *report = &list->parser.report;
    if (options->column[0] != '\0' || options->header != SF_HEADER_AUTO) {
        if (format != SF_FORMAT_AUTO && format != SF_FORMAT_CSV)
            return SF_FAIL(error, SF_INVALID, "column and header are for format=csv, not format=%s",
                           sf_format_names[format]);
        format = SF_FORMAT_CSV;
    }
    report->detected = format == SF_FORMAT_AUTO;

    struct sf_sample sample;
    enum sf_status status = sf_blocks_sample(list->blocks.stream, &sample, error);
    if (status == SF_OK)
        status = sf_list_screen(&sample, format == SF_FORMAT_RAW, error);
    if (status == SF_OK && report->detected)
        status = sf_list_detect(&sample, list->wrapping.name, &format, error);
    if (status != SF_OK)
        return status;

    list->format = sf_formats[format];
    list->needs_text = !list->format->any_bytes;
    list->blocks.by_words = list->format->unbounded_lines;
    report->format = sf_format_names[format];
    report->expects = list->format->expects;
    report->match = list->format->match;
    list->parser.state = sf_calloc(1, list->format->state_bytes + 1);
    if (list->parser.state == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    return list->format->start != NULL ? list->format->start(&list->parser, &sample, options, error)
                                       : SF_OK;
}

static enum sf_status start_list(struct sf_list *list, const char *path,
                                 const struct sf_list_options *options,
                                 const struct sf_watch *watch, struct sf_error *error)
{
    struct sf_stream **top = &list->blocks.stream;
    enum sf_status status = sf_stream_open(top, path, watch, error);
    if (status == SF_OK)
        status = sf_stream_unpack(top, path, &list->wrapping, error);
    if (status == SF_OK)
        status = sf_stream_fill(*top, SF_WINDOW, error);
    if (status != SF_OK || sf_text_starts((*top)->ahead, SF_SEPF_SIGNATURE))
        return status;

    struct sf_span bytes = (*top)->ahead;
    bytes.len = SF_MIN(bytes.len, SF_WINDOW);
    bool like_utf8 = options->encoding[0] != '\0' && list->scanner->check(bytes) == SF_TEXT_UTF8;
    status = sf_stream_decode(top, options->encoding, &list->wrapping, error);
    if (status != SF_OK)
        return status;

    struct sf_line_report *report = &list->parser.report;
    report->encoding = list->wrapping.encoding;
    report->packing = list->wrapping.packing;
    if (like_utf8 && list->wrapping.converted)
        sf_line_report_warn(report, "it is read as encoding=%s, but looks like UTF-8",
                            report->encoding);
    return choose_format(list, options, error);
}

enum sf_status sf_list_open(struct sf_list **list, const char *path,
                            const struct sf_list_options *options,
                            const struct sf_filter_options *filter, const struct sf_watch *watch,
                            struct sf_error *error)
{
    struct sf_text label = label_for(path);
    *list = sf_calloc(1, sizeof **list);
    if (*list == NULL)
        return SF_FAIL(error, SF_NO_MEMORY, "%s: %s", label.text, sf_status_text(SF_NO_MEMORY));
    (*list)->label = label;
    (*list)->scanner = sf_scanner_choose();

    enum sf_status status = start_list(*list, path, options, watch, error);
    if (status != SF_OK) {
        sf_error_prefix(error, "%s", label.text);
        sf_list_close(*list);
        *list = NULL;
    } else if (filter != NULL && sf_options_given(filter, SF_OPTION_MATCH)) {
        sf_list_use_match(*list, filter->match);
    }
    return status;
}

void sf_list_close(struct sf_list *list)
{
    if (list == NULL)
        return;
    sf_stream_close(list->blocks.stream);
    sf_buffer_free(&list->parser.text);
    free(list->parser.state);
    free(list);
}

/* ---- Reading ---- */

static enum sf_status skip(struct sf_list *list, enum sf_verdict reason, struct sf_span text)
{
    static const char hole[16] = {0};
    struct sf_line_report *report = &list->parser.report;
    sf_sighting_add(&report->skipped[reason], report->line, text);
    /* A run of zeros counts as one line, but may be most of a file that was never filled in. */
    if (reason >= SF_FIRST_SOUND && memmem(text.ptr, text.len, hole, sizeof hole) != NULL)
        return SF_FAIL(&list->error, SF_INVALID,
                       "line %" PRIu64 ": binary data: a run of zero bytes, as in a download that "
                       "did not finish",
                       report->line);
    return SF_OK;
}

/* The verdict on a keyword whose line is not all text. */
static enum sf_verdict inspect(struct sf_list *list, struct sf_span keyword)
{
    bool undecodable = memchr(keyword.ptr, SF_UNDECODABLE, keyword.len) != NULL;
    if (!list->needs_text)
        return undecodable ? SF_SKIP_ENCODING : SF_TAKE;
    if (list->scanner->check(keyword) != SF_TEXT_FLAWED)
        return SF_TAKE;
    for (size_t i = 0; i < keyword.len; i++)
        if (sf_is_control(keyword.ptr[i]))
            return SF_SKIP_CONTROL;
    /* SF_UNDECODABLE is seldom a letter in a code page, so it suggests damage instead. */
    if (!undecodable)
        sf_sighting_add(&list->parser.report.code_page, list->parser.report.line, keyword);
    return SF_SKIP_ENCODING;
}

static enum sf_status take_keyword(struct sf_list *list, struct batch *batch)
{
    const struct sf_format *format = list->format;
    struct sf_line_report *report = &list->parser.report;
    struct sf_span keyword =
        format->several ? sf_text_word(&list->entry) : sf_span_take(&list->entry, list->entry.len);

    enum sf_verdict verdict = format->vet != NULL ? format->vet(keyword) : SF_TAKE;
    if (keyword.len > SF_KEYWORD_MAX)
        verdict = SF_SKIP_TOO_LONG;
    if (verdict == SF_TAKE && !list->line_sound)
        verdict = inspect(list, keyword);
    if (verdict != SF_TAKE)
        return skip(list, verdict, keyword);

    struct sf_span normal;
    enum sf_status status = sf_match_normalise(report->match, keyword, &list->scratch, &normal);
    if (status == SF_INVALID)
        return skip(list, SF_SKIP_NO_MATCH, keyword);
    if (status != SF_OK)
        return sf_explain(&list->error, status);

    normal.ptr = memcpy(list->arena + list->arena_used, normal.ptr, normal.len);
    list->arena_used += normal.len;
    batch->keywords[batch->count++] = normal;
    report->keywords++;
    report->lines_taken += !list->line_taken;
    list->line_taken = true;
    return SF_OK;
}

static enum sf_status parse_list_line(struct sf_list *list, struct sf_span line)
{
    struct sf_list_parser *parser = &list->parser;
    bool resumed = list->blocks.resumed;
    list->blocks.resumed = false;
    if (!resumed) {
        parser->report.line++;
        list->line_taken = false;
    }
    if (list->blocks.dropping && list->format->multiline)
        return SF_FAIL(&list->error, SF_INVALID, "line %" PRIu64 ": a row is over 256 KiB",
                       parser->report.line);
    if (list->blocks.dropping)
        return skip(list, SF_SKIP_TOO_LONG, line);

    enum sf_text_kind kind = list->block_sound ? SF_TEXT_ASCII : list->scanner->check(line);
    parser->report.saw_utf8 |= kind == SF_TEXT_UTF8;

    struct sf_span entry = {"", 0};
    enum sf_verdict verdict = list->format->parse(parser, line, &entry);
    if (parser->text.failed)
        return sf_explain(&list->error, SF_NO_MEMORY);
    if (verdict == SF_REFUSE)
        return SF_FAIL(&list->error, SF_INVALID, "%s", parser->refusal.message);
    if (verdict != SF_TAKE)
        return verdict == SF_PENDING || resumed ? SF_OK : skip(list, verdict, line);

    list->entry = entry;
    /* An entry that the format put together may come from earlier lines. */
    list->line_sound = kind != SF_TEXT_FLAWED && parser->text.len == 0;
    return SF_OK;
}

/* Most lines of most lists are keywords as they stand, and go out with no copy. */
static enum sf_status take_lines(struct sf_list *list, struct batch *batch)
{
    struct sf_line_report *report = &list->parser.report;
    if (list->format->take_plain != NULL && list->block_sound && !list->blocks.resumed &&
        report->match == SF_MATCH_EXACT) {
        size_t room = SF_MIN(list->queued - list->next, batch->max - batch->count);
        size_t taken = list->format->take_plain(list->queue + list->next, room,
                                                batch->keywords + batch->count);
        list->next += taken;
        batch->count += taken;
        report->line += taken;
        report->lines_taken += taken;
        report->keywords += taken;
        if (taken == room)
            return SF_OK;
    }
    return parse_list_line(list, list->queue[list->next++]);
}

static enum sf_status finish_list(struct sf_list *list)
{
    list->ended = true;
    if (list->format->finish != NULL && list->format->finish(&list->parser) == SF_REFUSE)
        return SF_FAIL(&list->error, SF_INVALID, "%s", list->parser.refusal.message);
    return sf_line_report_judge(&list->parser.report, &list->error);
}

static enum sf_status next_block(struct sf_list *list)
{
    enum sf_status status = sf_blocks_next(&list->blocks, &list->block, &list->error);
    if (status != SF_OK)
        return status;
    if (list->block.len == 0)
        return finish_list(list);

    bool checked = list->needs_text || list->wrapping.converted;
    enum sf_text_kind kind = checked ? list->scanner->check(list->block) : SF_TEXT_ASCII;
    list->block_sound = kind != SF_TEXT_FLAWED;
    list->parser.report.saw_utf8 |= kind == SF_TEXT_UTF8;
    return SF_OK;
}

static enum sf_status fill_batch(struct sf_list *list, struct batch *batch)
{
    enum sf_status status = SF_OK;
    unsigned steps = 0;
    list->arena_used = 0;
    while (status == SF_OK && !list->ended && batch->count < batch->max &&
           list->arena_used <= ARENA_BYTES - SF_KEYWORD_MAX) {
        if (++steps % STEPS_PER_CHECK == 0) {
            status = sf_watch_check(list->blocks.stream->watch, &list->error);
        } else if (list->entry.len > 0) {
            status = take_keyword(list, batch);
        } else if (list->next < list->queued) {
            status = take_lines(list, batch);
        } else if (list->block.len > 0) {
            list->queued = list->scanner->cut(&list->block, list->queue, QUEUE_LINES);
            list->next = 0;
        } else if (batch->count == 0) {
            status = next_block(list);
        } else {
            break; /* the next block would move the bytes under this batch */
        }
    }
    return status;
}

static enum sf_status list_status(const struct sf_list *list, struct sf_error *error)
{
    if (list->status != SF_OK)
        sf_error_set(error, "%s: %s", list->label.text, list->error.message);
    return list->status;
}

enum sf_status sf_list_read(struct sf_list *list, struct sf_span *keywords, size_t max,
                            size_t *count, struct sf_error *error)
{
    struct batch batch = {keywords, 0, max};
    if (sf_list_is_sepf(list))
        list->status = SF_FAIL(&list->error, SF_INVALID,
                               "it is a .sepf file, which holds fingerprints and no keywords");
    if (list->status == SF_OK)
        list->status = fill_batch(list, &batch);
    *count = list->status == SF_OK ? batch.count : 0;
    return list_status(list, error);
}

static enum sf_status take_bytes(void *stream, struct sf_span *bytes, struct sf_error *error)
{
    struct sf_span *ahead = &((struct sf_stream *)stream)->ahead;
    enum sf_status status = sf_stream_fill(stream, 1, error);
    *bytes = sf_span_take(ahead, status == SF_OK ? ahead->len : 0);
    return status;
}

enum sf_status sf_list_read_bytes(struct sf_list *list, struct sf_span *bytes,
                                  struct sf_error *error)
{
    list->status = take_bytes(list->blocks.stream, bytes, &list->error);
    return list_status(list, error);
}

enum sf_status sf_list_read_filter(struct sf_list *list, struct sf_filter **filter,
                                   const struct sf_filter_options *overrides,
                                   enum sf_sepf_mode mode, struct sf_error *error)
{
    list->status =
        sf_sepf_read(filter, take_bytes, list->blocks.stream, overrides, mode, &list->error);
    return list_status(list, error);
}

/* ---- Facts ---- */

const char *sf_list_label(const struct sf_list *list)
{
    return list->label.text;
}

void sf_list_use_match(struct sf_list *list, enum sf_match match)
{
    list->parser.report.match = match;
}

enum sf_match sf_list_implied_match(const struct sf_list *list)
{
    return sf_list_is_sepf(list) ? SF_MATCH_EXACT : list->format->match;
}

bool sf_list_is_sepf(const struct sf_list *list)
{
    return list->format == NULL;
}

double sf_list_progress(const struct sf_list *list)
{
    return sf_stream_progress(list->blocks.stream);
}

void sf_list_report(const struct sf_list *list, const struct sf_list_listener *listener)
{
    if (!sf_list_is_sepf(list))
        sf_line_report_print(&list->parser.report, list->label.text, listener);
}
