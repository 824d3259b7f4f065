/* One column of a table. sf_csv_find_layout works out the table from its first rows; then each line
 * finds the parser in one of two states:
 *
 *     between rows   the usual: the line is a comment or a whole row, unless it leaves a quote open
 *     inside quotes  since `open_line`: lines gather in parser->text, until one closes the quote
 *                    and they are parsed as one row
 *
 * A list that ends inside quotes, or stays there for SF_WINDOW bytes, is refused. */
#include "common/list/formats/csv.h"

#include <inttypes.h>

struct csv {
    struct sf_csv_layout layout;
    uint64_t open_line; /* where a row that is still inside quotes began, or 0 */
    struct sf_sighting wide_rows, total_row;
    char label[SF_LABEL_MAX];
};

static enum sf_status start_csv(struct sf_list_parser *parser, const struct sf_sample *sample,
                                const struct sf_list_options *options, struct sf_error *error)
{
    struct csv *csv = parser->state;
    return sf_csv_find_layout(sample, options, &csv->layout, &parser->report, error);
}

/* `out` may overlap the cell, if it starts no later. */
static struct sf_span undouble_quotes(struct sf_span cell, char *out)
{
    size_t length = 0;
    for (size_t i = 0; i < cell.len; i++) {
        char c = cell.ptr[i];
        out[length++] = c;
        i += c == '"';
    }
    return (struct sf_span){out, length};
}

static struct sf_span label_of(struct sf_cell cell, char room[SF_LABEL_MAX])
{
    char doubled[2 * SF_LABEL_MAX];
    struct sf_span text = sf_text_printable(cell.text, doubled, sizeof doubled);
    return sf_text_printable(cell.quoted ? undouble_quotes(text, doubled) : text, room,
                             SF_LABEL_MAX);
}

static enum sf_verdict refuse_open_quote(struct sf_list_parser *parser, uint64_t line)
{
    return SF_REFUSE_LIST(parser,
                          "line %" PRIu64
                          ": a quote opens here and is not closed where its cell ends; "
                          "mend it, or give format=lines",
                          line);
}

static bool is_total(struct sf_span cell)
{
    static const char *const words[] = {"total", "totals", "grand total", "sum", "total:", NULL};
    return sf_parse_choice(cell, words) >= 0;
}

/* An address has no blank in it, so more words in its row are only a longer remark. */
static bool is_whole_anyway(const struct sf_csv_layout *layout, struct sf_span cell)
{
    return layout->separator == SF_CSV_BLANKS && sf_address_classify(cell) > SF_CLASS_WORD;
}

/* `line` is where the row began. */
static enum sf_verdict parse_row(struct sf_list_parser *parser, struct sf_span row, uint64_t line,
                                 struct sf_span *entry)
{
    struct csv *csv = parser->state;
    const struct sf_csv_layout *layout = &csv->layout;
    struct sf_cell cell, wanted = {.text = {NULL, 0}}, label = wanted;
    size_t width = 0, used = 0;
    bool broken = false, sums = false;
    struct sf_span rest = row;
    for (bool more = true; more; width++) {
        more = sf_csv_cell(&rest, layout->separator, &cell);
        broken |= cell.broken;
        sums |= used == 0 && is_total(cell.text);
        used = cell.text.len > 0 ? width + 1 : used;
        if (width == layout->column)
            wanted = cell;
        if (width + 1 == layout->label_column)
            label = cell;
    }

    /* A stray quote has swallowed the rows up to the next one. */
    if (broken && line < parser->report.line)
        return refuse_open_quote(parser, line);
    if (used == 0 && !broken)
        return SF_SKIP_BLANK;
    if (line < layout->first_line)
        return SF_SKIP_TITLE;
    if (line == layout->header_line ||
        (layout->header_line > 0 && width > 1 && sf_csv_row_hash(row) == layout->header_hash))
        return SF_SKIP_HEADER;
    if (broken || width <= layout->column)
        return SF_SKIP_MALFORMED;
    if (wanted.text.len == 0)
        return SF_SKIP_EMPTY_CELL;

    csv->total_row.count = 0; /* only the last row can be one */
    if (sums && used > 1)
        sf_sighting_add(&csv->total_row, parser->report.line, row);
    /* Between blanks, the last column takes the rest of the row: "120 open sesame". */
    bool label_is_rest = layout->separator == SF_CSV_BLANKS && label.text.len > 0 &&
                         layout->label_column == layout->width;
    if (label_is_rest)
        label.text.len = (size_t)(cell.text.ptr + cell.text.len - label.text.ptr);
    if (label.text.len > 0)
        parser->cell = label_of(label, csv->label);
    if (layout->separator == SF_CSV_BLANKS && layout->column > 0 &&
        layout->column + 1 == layout->width)
        wanted.text.len = (size_t)(cell.text.ptr + cell.text.len - wanted.text.ptr);
    else if (used > layout->width && !label_is_rest && !is_whole_anyway(layout, wanted.text))
        sf_sighting_add(&csv->wide_rows, parser->report.line, row);
    *entry = wanted.text;
    if (wanted.quoted && sf_text_has(*entry, "\"")) {
        parser->text.len = 0; /* the cell may lie in it, and then it has the room already */
        char *room = sf_buffer_room(&parser->text, entry->len);
        *entry = room != NULL ? undouble_quotes(*entry, room) : *entry;
        parser->text.len = room != NULL ? entry->len : 0;
    }
    parser->check_keyword = sf_check_wildcard;
    return SF_TAKE;
}

static enum sf_verdict parse_csv(struct sf_list_parser *parser, struct sf_span line,
                                 struct sf_span *entry)
{
    struct csv *csv = parser->state;
    uint64_t first_line = csv->open_line;
    bool was_open = first_line > 0;
    if (!was_open) {
        first_line = parser->report.line;
        if (sf_csv_is_comment(sf_text_trim(line)))
            return first_line == csv->layout.header_line ? SF_SKIP_HEADER : SF_SKIP_COMMENT;
        parser->text.len = 0;
    }
    bool open = sf_csv_stays_open(line, csv->layout.separator, was_open);
    csv->open_line = open ? first_line : 0;
    if (!was_open && !open)
        return parse_row(parser, line, first_line, entry);

    if (parser->text.len + line.len >= SF_WINDOW)
        return refuse_open_quote(parser, first_line);
    sf_buffer_add(&parser->text, line.ptr, line.len);
    if (!open)
        return parse_row(parser, sf_buffer_span(&parser->text), first_line, entry);
    sf_buffer_text(&parser->text, "\n");
    return SF_PENDING;
}

static enum sf_verdict finish_csv(struct sf_list_parser *parser)
{
    struct csv *csv = parser->state;
    if (csv->open_line > 0)
        return refuse_open_quote(parser, csv->open_line);
    const struct sf_sighting *wide = &csv->wide_rows;
    if (wide->count > 0)
        sf_line_report_warn(&parser->report,
                            "line %" PRIu64 ": %s has more than the table's %zu columns (%" PRIu64
                            " in all); %s",
                            wide->line, wide->text.text, csv->layout.width, wide->count,
                            csv->layout.separator == SF_CSV_BLANKS
                                ? "only the last column can hold blanks"
                                : "a cell that holds the separator needs quotes");
    if (csv->total_row.count > 0)
        sf_line_report_warn(&parser->report,
                            "line %" PRIu64 ": %s looks like a spreadsheet's total, but gives a "
                            "keyword like any row; delete it if it is one",
                            csv->total_row.line, csv->total_row.text.text);
    return SF_TAKE;
}

static bool has_table_suffix(struct sf_span file_name)
{
    return sf_text_ends(file_name, ".csv") || sf_text_ends(file_name, ".tsv");
}

static bool is_named_csv(const struct sf_census *census)
{
    return has_table_suffix(census->file_name);
}

static enum sf_status recognise_table(const struct sf_census *census, bool *yes,
                                      struct sf_error *error)
{
    (void)error;
    *yes = sf_csv_is_table(census->sample);
    return SF_OK;
}

const struct sf_format sf_format_csv = {.expects = "a row with that column and well-paired quotes",
                                        .multiline = true,
                                        .has_labels = true,
                                        .match_by_entries = true,
                                        .state_bytes = sizeof(struct csv),
                                        .parse = parse_csv,
                                        .start = start_csv,
                                        .finish = finish_csv,
                                        .is_announced = is_named_csv,
                                        .recognise = recognise_table};

/* ---- format=columns: the cells are parted by blanks, as `uniq -c` and frequency lists are ---- */

static enum sf_status start_columns(struct sf_list_parser *parser, const struct sf_sample *sample,
                                    const struct sf_list_options *options, struct sf_error *error)
{
    ((struct csv *)parser->state)->layout.separator = SF_CSV_BLANKS;
    return start_csv(parser, sample, options, error);
}

/* Has it a count or an address at either end, unlike a phrase? */
static bool has_typed_cell(struct sf_span line)
{
    struct sf_span first = sf_text_word(&line), last = first;
    while (line.len > 0)
        last = sf_text_word(&line);
    return sf_text_is_number(first) || sf_text_is_number(last) ||
           sf_address_classify(first) > SF_CLASS_WORD;
}

bool sf_columns_fit(const struct sf_sample *sample, const char *name,
                    const struct sf_list_options *options)
{
    if (has_table_suffix(sf_span_of(name)) || sf_csv_is_table(sample))
        return false;
    uint64_t rows = 0, wide = 0, typed = 0, separated = 0;
    for (struct sf_span text = sample->text, line;
         rows < SF_CENSUS_LINES && sf_line_next(&text, &line);) {
        if (sf_strip_blanks(&line) != SF_TAKE)
            continue;
        struct sf_span rest = line;
        bool is_wide = sf_text_word(&rest).len < line.len;
        rows++;
        wide += is_wide;
        typed += is_wide && has_typed_cell(line);
        separated += sf_text_has(line, ",") || sf_text_has(line, ";");
    }
    /* The first column of a file with no separator may be meant as its whole line, a phrase. */
    uint64_t number = 0;
    bool later = sf_parse_u64(sf_span_of(options->column), &number) && number > 1;
    return separated * 2 <= rows && (later ? wide : typed) * 4 >= rows * 3 && wide > 0;
}

const struct sf_format sf_format_columns = {.expects = "a row with that column",
                                            .has_labels = true,
                                            .match_by_entries = true,
                                            .state_bytes = sizeof(struct csv),
                                            .parse = parse_csv,
                                            .start = start_columns,
                                            .finish = finish_csv};
