/* Cutting a row into its cells. */
#include "common/list/formats/csv.h"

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
    if (separator == SF_CSV_BLANKS) {
        *cell = (struct sf_cell){.text = sf_text_word(row)};
        *row = sf_text_trim(*row);
        return row->len > 0;
    }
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
