/* Opening a list: stacking its streams, and choosing its format from its start. */
#include "common/base/alloc.h"
#include "common/base/file.h"
#include "common/list/formats/blocklist.h"
#include "common/list/formats/csv.h"
#include "common/list/reader.h"
#include "common/list/shown_path.h"

#include <unistd.h>
#include <xxhash.h>

/* ---- The format ---- */

/* The format that the options call for, or SF_FORMAT_AUTO. */
static enum sf_status format_asked(const struct sf_list_options *options,
                                   const struct sf_sample *sample, const char *name,
                                   enum sf_list_format *format, struct sf_error *error)
{
    bool tabular = options->column[0] != '\0' || options->header != SF_HEADER_AUTO;
    *format = options->format;
    if (*format == SF_FORMAT_AUTO && options->field[0] != '\0')
        *format = SF_FORMAT_JSON;
    if (*format == SF_FORMAT_AUTO && tabular)
        *format = sf_columns_fit(sample, name, options) ? SF_FORMAT_COLUMNS : SF_FORMAT_CSV;

    if (tabular && *format != SF_FORMAT_CSV && *format != SF_FORMAT_COLUMNS)
        return SF_FAIL(error, SF_INVALID,
                       "column and header are for format=csv or format=columns, not format=%s",
                       sf_format_names[*format]);
    if (options->field[0] != '\0' && *format != SF_FORMAT_JSON)
        return SF_FAIL(error, SF_INVALID, "field is for format=json, not format=%s",
                       sf_format_names[*format]);
    return SF_OK;
}

static struct sf_comments choose_comments(const struct sf_list *list,
                                          const struct sf_sample *sample)
{
    const struct sf_list_options *options = &list->options;
    if (options->comment[0] != '\0')
        return (struct sf_comments){1, {options->comment}, SF_ANYWHERE};
    /* format=lines is the way to ask for every line as it is. */
    bool as_they_are = options->format == SF_FORMAT_LINES &&
                       !sf_match_kinds[list->parser.report.match]->takes_hosts;
    return as_they_are ||
                   (options->format != SF_FORMAT_AUTO && sf_formats[options->format]->verbatim)
               ? (struct sf_comments){0}
               : sf_comments_detect(sample);
}

/* A # inside a line means something else in some formats, and so does any mark inside quotes. */
static void fit_comments(struct sf_list *list, enum sf_list_format format)
{
    struct sf_comments *comments = &list->comments;
    bool detected = list->options.comment[0] == '\0';
    if (detected && comments->count > 0 && comments->marks[0][0] == '#' &&
        format != SF_FORMAT_LINES && format != SF_FORMAT_COLUMNS)
        comments->marks[0] = comments->marks[--comments->count];
    if (format == SF_FORMAT_CSV || format == SF_FORMAT_JSON)
        comments->place = SF_AT_LINE_START;
}

static bool has_rule_line(struct sf_span text)
{
    if (!sf_text_has(text, "||"))
        return false;
    for (struct sf_span line; sf_line_next(&text, &line);)
        if (sf_rule_starts(sf_text_trim(line)))
            return true;
    return false;
}

static enum sf_status start_format(struct sf_list *list, enum sf_list_format format,
                                   const struct sf_sample *sample, struct sf_error *error)
{
    struct sf_line_report *report = &list->parser.report;
    list->format = sf_formats[format];
    list->blocks.cut = list->format->long_lines;
    list->advice.implied = list->format->match;
    list->advice.beside = format == SF_FORMAT_HASHES ? SF_MATCH_ADDRESS : list->format->match;
    list->advice.has_rules =
        list->format->has_rules ||
        ((format == SF_FORMAT_LINES || format == SF_FORMAT_HOSTS) && has_rule_line(sample->text));
    report->format = sf_format_names[format];
    report->expects = list->format->expects;
    report->is_secret = format == SF_FORMAT_RAW;
    if (list->options.label_from[0] != '\0' && !list->format->has_labels && !list->options.inherits)
        return SF_FAIL(error, SF_INVALID,
                       "label-from is for format=csv, columns or json, not format=%s",
                       report->format);
    enum sf_status status =
        sf_parser_start(list->format, &list->parser, sample, &list->options, error);
    if (status != SF_OK)
        return status;
    if (list->format->match_by_entries &&
        sf_advise_on_match(list->format, sample, &list->options, &list->advice) != SF_OK)
        return sf_explain(error, SF_NO_MEMORY);
    /* Lines that end in a semicolon pass for a table of one column. */
    bool takes_lines =
        format == SF_FORMAT_LINES || (format == SF_FORMAT_CSV && !sf_text_has(sample->text, "\""));
    if (takes_lines && report->detected && list->advice.on_lines.message[0] == '\0')
        sf_advise_on_lines(sample, format == SF_FORMAT_CSV, &list->advice);
    return SF_OK;
}

/* `room` is for a copy of the sample without its comments. */
static enum sf_status choose_format(struct sf_list *list, struct sf_buffer *room,
                                    struct sf_error *error)
{
    const struct sf_list_options *options = &list->options;
    const char *name = list->wrapping.name;
    struct sf_sample whole;
    enum sf_status status = sf_blocks_sample(list->blocks.stream, &whole, error);
    if (status != SF_OK)
        return status;
    list->digest = XXH3_64bits(whole.text.ptr, whole.text.len);
    status = sf_list_refuse_non_list(&whole, options->format == SF_FORMAT_RAW, error);
    if (status != SF_OK)
        return status;

    list->comments = choose_comments(list, &whole);
    struct sf_sample sample = sf_comments_strip(&list->comments, &whole, room);
    enum sf_list_format format;
    status = format_asked(options, &sample, name, &format, error);
    if (status != SF_OK)
        return status;
    list->parser.report.detected = format == SF_FORMAT_AUTO;
    if (format == SF_FORMAT_AUTO)
        status = sf_list_detect(&sample, name, &format, &list->advice.on_lines, error);
    if (status != SF_OK)
        return status;

    fit_comments(list, format);
    sample = sf_comments_strip(&list->comments, &whole, room);
    return room->failed ? sf_explain(error, SF_NO_MEMORY)
                        : start_format(list, format, &sample, error);
}

/* ---- Options that were given for several lists ---- */

/* Could a column be picked from any line? A blocklist's 0.0.0.0 is none. */
static bool may_have_cells(struct sf_span text)
{
    for (struct sf_span line; sf_line_next(&text, &line);) {
        if (sf_strip_comment(&line) != SF_TAKE)
            continue;
        struct sf_span first = sf_text_word(&line);
        if ((line.len > 0 && !sf_is_sinkhole(first)) || sf_text_has(first, ",") ||
            sf_text_has(first, ";") || sf_text_has(first, "|"))
            return true;
    }
    return false;
}

/* For a list that has just been detected without the `given` options: were they not meant for it?
 */
static bool is_of_another_kind(const struct sf_list *list, const struct sf_list_options *given)
{
    const struct sf_format *format = list->format;
    bool tabular = given->column[0] != '\0' || given->header != SF_HEADER_AUTO;
    /* Where the options could pick another column or field than detection does, they do. */
    if (format == &sf_format_json || format == &sf_format_csv)
        return format == &sf_format_json ? given->field[0] == '\0' : !tabular;
    if (given->allows || !tabular || (format->has_rules && format != &sf_format_access))
        return true;
    struct sf_span text = list->blocks.stream->ahead;
    text.len = SF_MIN(text.len, SF_WINDOW);
    /* A first line that is no address may be a header. */
    return given->header != SF_HEADER_YES && !may_have_cells(text) &&
           (format != &sf_format_lines || list->advice.addresses >= 1);
}

/* An allowlist is often a few plain lines, whatever the other lists are, and a column or a field is
 * only for the lists that have them. So the list is first tried without. On false, it is as it was,
 * but with only one of a column and a field. */
static bool reads_without_options(struct sf_list *list, struct sf_buffer *room)
{
    struct sf_list_options given = list->options;
    const struct sf_line_report report = list->parser.report;
    bool tabular = given.column[0] != '\0' || given.header != SF_HEADER_AUTO;
    if (given.format == SF_FORMAT_AUTO
            ? !tabular && given.field[0] == '\0'
            : !given.allows || given.format == SF_FORMAT_LINES || given.format == SF_FORMAT_RAW ||
                  given.format == SF_FORMAT_WORDS)
        return false;
    list->options.format = SF_FORMAT_AUTO;
    list->options.header = SF_HEADER_AUTO;
    list->options.column[0] = list->options.field[0] = '\0';
    struct sf_error ignored;
    bool is_chosen = choose_format(list, room, &ignored) == SF_OK;
    if (is_chosen && list->advice.on_lines.message[0] == '\0' && is_of_another_kind(list, &given))
        return true;

    if (given.format == SF_FORMAT_AUTO && tabular && list->format != &sf_format_json) {
        given.field[0] = '\0';
    } else if (given.format == SF_FORMAT_AUTO) {
        given.column[0] = '\0';
        given.header = SF_HEADER_AUTO;
    }
    if (list->format != NULL)
        sf_parser_release(list->format, &list->parser);
    list->format = NULL;
    list->parser = (struct sf_list_parser){.report = report};
    list->advice = (struct sf_advice){0};
    list->options = given;
    return false;
}

/* ---- The streams ---- */

/* A URL is downloaded, unless `fd` stands in for it. */
static enum sf_status open_input(struct sf_list *list, const char *path, int fd,
                                 const struct sf_watch *watch, struct sf_error *error)
{
    if (fd < 0 && sf_is_url(sf_span_of(path))) {
        struct sf_download download;
        enum sf_status status = sf_fetch(path, list->options.fetch, NULL, watch, &download, error);
        if (status != SF_OK)
            return status;
        fd = list->temporary = download.fd;
    }
    enum sf_status status = sf_stream_open(&list->blocks.stream, path, fd, watch, error);
    if (status == SF_IO && fd < 0 && strstr(path, "://") != NULL)
        return SF_FAIL(error, SF_INVALID, "a list's URL must be http or https");
    return status;
}

/* What the file is called, which may tell its compression and its format. */
static struct sf_text file_name_of_url(const char *url)
{
    struct sf_span file = sf_span_after_last((struct sf_span){url, strcspn(url, "?#")}, '/');
    sf_span_take(&file, file.len - SF_MIN(file.len, NAME_MAX));
    return sf_sprintf("%.*s", (int)file.len, file.ptr);
}

static enum sf_status decode(struct sf_list *list, struct sf_error *error)
{
    struct sf_stream **top = &list->blocks.stream;
    const struct sf_list_options *options = &list->options;
    struct sf_span bytes = {(*top)->ahead.ptr, SF_MIN((*top)->ahead.len, SF_WINDOW)};
    bool like_utf8 = options->encoding[0] != '\0' && sf_text_kind_of(bytes) == SF_TEXT_UTF8;
    enum sf_status status = sf_stream_decode(top, options->encoding, &list->wrapping, error);
    if (status != SF_OK)
        return status;
    if (like_utf8 && list->wrapping.converted && !list->begun)
        sf_line_report_warn(&list->parser.report, "it is read as encoding=%s, but looks like UTF-8",
                            list->wrapping.encoding);
    if (options->format != SF_FORMAT_AUTO && options->format != SF_FORMAT_HASHES)
        return SF_OK;
    return sf_stream_pwned_file(top, &list->wrapping, error);
}

/* Stacks on the file all that turns it into UTF-8 text, unless it is a .sepf file. */
static enum sf_status unwrap(struct sf_list *list, const char *path, bool *is_sepf,
                             struct sf_error *error)
{
    struct sf_stream **top = &list->blocks.stream;
    *is_sepf = false;
    if (sf_stream_is_directory(*top))
        return sf_stream_pwned_directory(top, path, &list->wrapping, error);

    enum sf_status status = sf_stream_unpack(top, path, &list->wrapping, error);
    if (status != SF_OK)
        return status;
    status = sf_stream_fill(*top, SF_WINDOW, error);
    if (status != SF_OK)
        return status;
    *is_sepf = sf_text_starts((*top)->ahead, SF_SEPF_SIGNATURE);
    return *is_sepf ? SF_OK : decode(list, error);
}

static enum sf_status start_list(struct sf_list *list, const char *path, int fd,
                                 const struct sf_watch *watch, struct sf_error *error)
{
    bool is_url = sf_is_url(sf_span_of(path)), is_sepf;
    enum sf_status status = open_input(list, path, fd, watch, error);
    if (status != SF_OK)
        return status;
    status = unwrap(list, is_url ? file_name_of_url(path).text : path, &is_sepf, error);
    if (status != SF_OK)
        return status;
    if (is_sepf && list->options.allows)
        return SF_FAIL(error, SF_INVALID, "a .sepf file cannot be an allowlist");
    if (is_sepf)
        return SF_OK;

    struct sf_buffer room = {0};
    list->parser.report.wrapping = &list->wrapping;
    if (!list->options.inherits || !reads_without_options(list, &room))
        status = choose_format(list, &room, error);
    sf_buffer_free(&room);
    if (list->match_given)
        sf_list_use_match(list, list->parser.report.match, SF_REACH_ALL);
    else
        sf_list_use_match(list, list->advice.implied, SF_REACH_NAME);
    return status;
}

enum sf_status sf_list_open(struct sf_list **list, const char *path, int fd,
                            const struct sf_list_options *options,
                            const struct sf_filter_options *filter, const struct sf_watch *watch,
                            struct sf_error *error)
{
    struct sf_text shown = sf_path_shown(path);
    struct sf_list *made = *list = sf_calloc(1, sizeof *made);
    if (made == NULL)
        return SF_FAIL(error, SF_NO_MEMORY, "%s: %s", shown.text, sf_status_text(SF_NO_MEMORY));
    made->shown_path = shown;
    made->options = *options;
    if (options->allows)
        made->options.label_from[0] = '\0';
    made->temporary = -1;
    made->match_given = filter != NULL && sf_options_given(filter, SF_OPTION_MATCH);
    made->parser.report.match = made->match_given ? filter->match : SF_MATCH_EXACT;

    enum sf_status status = start_list(made, path, fd, watch, error);
    if (status != SF_OK) {
        sf_error_prefix(error, "%s", shown.text);
        sf_list_close(made);
        *list = NULL;
    }
    return status;
}

void sf_list_use_match(struct sf_list *list, enum sf_match match, enum sf_reach plain)
{
    list->parser.report.match = match;
    list->plain = match == SF_MATCH_HOST               ? SF_REACH_NAME
                  : sf_match_kinds[match]->takes_hosts ? plain
                                                       : SF_REACH_ALL;
}

void sf_list_close(struct sf_list *list)
{
    if (list == NULL)
        return;
    sf_stream_close(list->blocks.stream);
    if (list->temporary >= 0)
        sf_fs.close(list->temporary);
    if (list->format != NULL)
        sf_parser_release(list->format, &list->parser);
    free(list);
}

/* ---- Looking ahead ---- */

typedef void block_visitor(struct sf_list *list, struct sf_span block);

static void seek_cause(struct sf_list *list, struct sf_span block)
{
    list->parser.skips_preview = list->parser.skips_preview && !list->format->needs_preview(block);
}

static void preview_lines(struct sf_list *list, struct sf_span block)
{
    for (struct sf_span line; sf_line_next(&block, &line);) {
        sf_comments_cut(&list->comments, &line);
        list->format->preview(&list->parser, line);
    }
}

/* Leaves the list at its start again. Its stream must not be a pipe. */
static enum sf_status visit_blocks(struct sf_list *list, block_visitor *visit, bool is_spooled)
{
    struct sf_blocks blocks = {.stream = list->blocks.stream};
    struct sf_span block;
    enum sf_status status;
    while ((status = sf_blocks_next(&blocks, &block, &list->error)) == SF_OK && block.len > 0)
        if (!blocks.dropping)
            visit(list, block);
    if (status == SF_OK)
        status = sf_stream_rewind(&list->blocks.stream, &list->error);
    if (status != SF_OK || is_spooled)
        return status;
    bool is_sepf;
    list->wrapping = (struct sf_wrapping){.name = ""};
    return unwrap(list, "", &is_sepf, &list->error);
}

/* Puts a temporary file with all of a pipe's text in the pipe's place. */
static enum sf_status spool(struct sf_list *list, struct sf_error *error)
{
    struct sf_stream *pipe = list->blocks.stream;
    SF_ASSERT(list->temporary < 0);
    enum sf_status status = sf_temporary_open(&list->temporary, error);
    while (status == SF_OK && (status = sf_stream_fill(pipe, 1, error)) == SF_OK &&
           pipe->ahead.len > 0)
        if (!sf_file_write(list->temporary, sf_span_take(&pipe->ahead, pipe->ahead.len)))
            return SF_FAIL_ERRNO(error, "cannot copy it to a temporary file");
    if (status != SF_OK)
        return status;
    if (lseek(list->temporary, 0, SEEK_SET) != 0)
        return SF_FAIL_ERRNO(error, "cannot read it again");
    struct sf_stream *file = NULL;
    status = sf_stream_open(&file, "", list->temporary, pipe->watch, error);
    sf_stream_close(status == SF_OK ? pipe : file);
    list->blocks.stream = status == SF_OK ? file : pipe;
    return status;
}

static enum sf_status visit_all(struct sf_list *list, block_visitor *visit, bool *is_spooled)
{
    struct sf_sample sample;
    enum sf_status status = sf_blocks_sample(list->blocks.stream, &sample, &list->error);
    if (status == SF_OK && sample.whole)
        visit(list, sample.text);
    if (status != SF_OK || sample.whole)
        return status;
    if (sf_stream_progress(list->blocks.stream) < 0) {
        *is_spooled = true;
        status = spool(list, &list->error);
    }
    return status == SF_OK ? visit_blocks(list, visit, *is_spooled) : status;
}

enum sf_status sf_list_preview(struct sf_list *list)
{
    struct sf_list_parser *parser = &list->parser;
    bool is_spooled = false;
    parser->skips_preview = list->format->needs_preview != NULL;
    enum sf_status status =
        parser->skips_preview ? visit_all(list, seek_cause, &is_spooled) : SF_OK;
    if (status == SF_OK && !parser->skips_preview)
        status = visit_all(list, preview_lines, &is_spooled);
    return status == SF_OK && parser->text.failed ? sf_explain(&list->error, SF_NO_MEMORY) : status;
}
