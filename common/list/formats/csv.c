/* One column of a table. */
#include "common/list/format.h"

#include <inttypes.h>
#include <xxhash.h>

/* The rest of a quoted cell, whose opening quote has been taken. */
static bool take_quoted(struct sf_span *row, char separator, struct sf_cell *cell)
{
    *cell = (struct sf_cell){.text = *row, .quoted = true};
    struct sf_span inside, rest = *row;
    for (;; sf_span_take(&rest, 1)) {
        if (!sf_span_cut(rest, '"', &inside, &rest)) {
            cell->open = true;
            return false;
        }
        if (rest.len == 0 || rest.ptr[0] != '"')
            break;
    }
    cell->text = sf_text_trim((struct sf_span){row->ptr, (size_t)(rest.ptr - row->ptr) - 1});
    bool more = sf_span_cut(rest, separator, &rest, row);
    cell->broken = sf_text_trim(rest).len > 0;
    return more;
}

bool sf_csv_cell(struct sf_span *row, char separator, struct sf_cell *cell)
{
    struct sf_span head = *row, rest = *row;
    bool more = sf_span_cut(*row, separator, &head, &rest);
    head = sf_text_trim(head);
    if (head.len > 0 && head.ptr[0] == '"') {
        sf_span_take(row, (size_t)(head.ptr - row->ptr) + 1);
        return take_quoted(row, separator, cell);
    }
    *cell = (struct sf_cell){.text = head};
    *row = rest;
    return more;
}

bool sf_csv_stays_open(struct sf_span line, char separator, bool open)
{
    if (memchr(line.ptr, '"', line.len) == NULL)
        return open;
    struct sf_cell cell;
    bool more = open ? take_quoted(&line, separator, &cell) : sf_csv_cell(&line, separator, &cell);
    while (more)
        more = sf_csv_cell(&line, separator, &cell);
    return cell.open;
}

bool sf_csv_is_comment(struct sf_span line)
{
    return sf_text_is_comment(line) || sf_text_starts(line, "```");
}

uint64_t sf_csv_row_hash(struct sf_span row)
{
    row = sf_text_trim(row);
    return XXH3_64bits(row.ptr, row.len);
}

/* The cell may already lie in `text`, past its start. */
static struct sf_span undouble_quotes(struct sf_span cell, struct sf_buffer *text)
{
    text->len = 0;
    char *out = sf_buffer_room(text, cell.len);
    for (size_t i = 0; out != NULL && i < cell.len; i++) {
        char c = cell.ptr[i];
        out[text->len++] = c;
        i += c == '"';
    }
    return sf_buffer_span(text);
}

static enum sf_verdict refuse_open_quote(struct sf_parser *parser, uint64_t line)
{
    return SF_FAIL(&parser->refusal, SF_REFUSE,
                   "line %" PRIu64 ": a quote opens here and is not closed where its cell ends; "
                   "mend it, or give format=lines",
                   line);
}

/* `line` is where the row began. */
static enum sf_verdict parse_row(struct sf_parser *parser, struct sf_span row, uint64_t line,
                                 struct sf_span *entry)
{
    const struct sf_csv_layout *layout = &parser->csv.layout;
    struct sf_cell cell, wanted = {.text = {NULL, 0}};
    size_t width = 0, used = 0;
    bool broken = false;
    struct sf_span rest = row;
    for (bool more = true; more; width++) {
        more = sf_csv_cell(&rest, layout->separator, &cell);
        broken |= cell.broken;
        used = cell.text.len > 0 ? width + 1 : used;
        if (width == layout->column)
            wanted = cell;
    }

    /* A stray quote has swallowed the rows up to the next one. */
    if (broken && line < parser->tally.line)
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

    if (used > layout->width)
        sf_tally_sight(&parser->tally, &parser->csv.wide_rows, row);
    *entry = wanted.text;
    if (wanted.quoted && sf_text_has(*entry, "\""))
        *entry = undouble_quotes(*entry, &parser->text);
    if (sf_match_kinds[parser->tally.match]->takes_hosts)
        sf_strip_wildcard(entry);
    return SF_TAKE;
}

static enum sf_verdict parse(struct sf_parser *parser, struct sf_span line, struct sf_span *entry)
{
    uint64_t first_line = parser->csv.open_line;
    bool was_open = first_line > 0;
    if (!was_open) {
        first_line = parser->tally.line;
        if (sf_csv_is_comment(sf_text_trim(line)))
            return first_line == parser->csv.layout.header_line ? SF_SKIP_HEADER : SF_SKIP_COMMENT;
        parser->text.len = 0;
    }
    bool open = sf_csv_stays_open(line, parser->csv.layout.separator, was_open);
    parser->csv.open_line = open ? first_line : 0;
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

static enum sf_verdict finish(struct sf_parser *parser)
{
    if (parser->csv.open_line > 0)
        return refuse_open_quote(parser, parser->csv.open_line);
    const struct sf_sighting *wide = &parser->csv.wide_rows;
    if (wide->count > 0)
        sf_tally_warn(&parser->tally,
                      "line %" PRIu64 ": %s has more than the table's %zu columns (%" PRIu64
                      " in all); a cell that holds the separator needs quotes",
                      wide->line, wide->text.text, parser->csv.layout.width, wide->count);
    return SF_TAKE;
}

const struct sf_format sf_format_csv = {.expects = "a row with that column and well-paired quotes",
                                        .multiline = true,
                                        .parse = parse,
                                        .finish = finish};
