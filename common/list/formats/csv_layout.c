/* Works out how a table is laid out, from its first rows. */
#include "common/list/formats/csv.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    ROWS_MAX = 200,
    TITLE_ROWS_MAX = 10,
    TYPED_ROWS = 20,   /* how many rows show what a column holds */
    TYPED_COLUMNS = 32 /* how many columns are examined */
};

struct row {
    struct sf_span text;
    uint64_t line;
    size_t width, filled; /* cells, and those that are not empty */
    bool broken;
    bool after_gap; /* a blank row stands above it */
};

struct table {
    char separator;
    size_t count;
    struct row rows[ROWS_MAX];
    size_t width, regular; /* the commonest width, and how many rows have it */
    struct sf_span top;    /* from the start of the sample to the first row */
};

static struct row measure_row(struct sf_span text, uint64_t line, char separator)
{
    struct row row = {.text = text, .line = line};
    struct sf_cell cell;
    for (bool more = true; more; row.width++) {
        more = sf_csv_cell(&text, separator, &cell);
        row.filled += cell.text.len > 0;
        row.broken |= cell.broken || cell.open;
    }
    return row;
}

/* Empty if the row has no such column. */
static struct sf_span cell_at(const struct table *table, const struct row *row, size_t column)
{
    struct sf_span rest = row->text;
    struct sf_cell cell = {.text = {rest.ptr, 0}};
    for (size_t i = 0; column < row->width && i <= column; i++)
        sf_csv_cell(&rest, table->separator, &cell);
    return cell.text;
}

/* Excel's way to name the separator: a first line of sep=; */
static char declared_separator(struct sf_span text)
{
    struct sf_span line;
    bool declared = sf_line_next(&text, &line) && line.len == 5 && sf_text_starts(line, "sep=");
    return declared && line.ptr[4] != '"' ? line.ptr[4] : '\0';
}

static void find_width(struct table *table)
{
    table->width = 1;
    table->regular = 0;
    for (size_t i = 0; i < table->count; i++) {
        size_t width = table->rows[i].width, alike = 0;
        for (size_t j = 0; j < table->count; j++)
            alike += table->rows[j].width == width && !table->rows[j].broken;
        if (alike > table->regular || (alike == table->regular && width > table->width)) {
            table->width = width;
            table->regular = alike;
        }
    }
}

static void read_table(struct table *table, struct sf_span text, char separator)
{
    table->separator = separator;
    table->count = 0;
    table->top = text;
    bool gap = false, declared = declared_separator(text) != '\0';
    struct sf_span line;
    for (uint64_t number = 1; table->count < ROWS_MAX && sf_line_next(&text, &line); number++) {
        if ((number == 1 && declared) || sf_csv_is_comment(sf_text_trim(line)))
            continue;
        struct sf_span whole = line;
        uint64_t first = number;
        for (bool open = false;
             (open = sf_csv_stays_open(line, separator, open)) && sf_line_next(&text, &line);
             number++)
            whole.len = (size_t)(line.ptr - whole.ptr) + line.len;

        struct row row = measure_row(whole, first, separator);
        row.after_gap = gap;
        gap = row.filled == 0 && !row.broken;
        if (!gap)
            table->rows[table->count++] = row;
    }
    if (table->count > 0)
        table->top.len = (size_t)(table->rows[0].text.ptr - table->top.ptr);
    find_width(table);
}

/* The separator that gives the most rows one width. A tie goes to the one that is rarer in text,
 * since a table with semicolons has decimal commas. */
static void read_best_table(struct table *table, struct sf_span text)
{
    char best = declared_separator(text);
    size_t most = 0;
    for (const char *next = best != '\0' ? "" : "\t;,"; *next != '\0'; next++) {
        read_table(table, text, *next);
        if (table->width > 1 && table->regular > most) {
            best = *next;
            most = table->regular;
        }
    }
    read_table(table, text, best != '\0' ? best : SF_CSV_NO_SEPARATOR);
}

/* ---- The header ---- */

enum cell_type { EMPTY, WORDS, NUMBER, DIGEST, ADDRESS };

static enum cell_type type_of(struct sf_span cell)
{
    if (cell.len == 0)
        return EMPTY;
    if (cell.len >= 16 && sf_text_run(cell, SF_HEX_DIGITS) == cell.len)
        return DIGEST;
    /* Dates, times and IPv4 addresses too. */
    if (sf_text_run(cell, SF_DIGITS "+-.,:/% TZ") == cell.len &&
        sf_text_run(cell, "+-.,:/% TZ") < cell.len)
        return NUMBER;
    sf_strip_wildcard(&cell);
    bool mail = sf_text_has(cell, "@") && sf_text_has(cell, ".");
    return sf_text_is_domain(cell) || mail || sf_text_has(cell, "://") ? ADDRESS : WORDS;
}

/* The type of nearly all of a column from row `from` down, that row included; or WORDS. */
static enum cell_type column_type(const struct table *table, size_t from, size_t column)
{
    enum cell_type first = EMPTY;
    size_t seen = 0, alike = 0;
    for (size_t i = from; i < SF_MIN(table->count, from + TYPED_ROWS); i++) {
        enum cell_type type = type_of(cell_at(table, &table->rows[i], column));
        first = first == EMPTY ? type : first;
        seen += type != EMPTY;
        alike += type != EMPTY && type == first;
    }
    return seen > 0 && alike * 4 >= seen * 3 ? first : WORDS;
}

/* A header's cell may carry the # that hides the line from other programs. */
static struct sf_span name_at(const struct table *table, const struct row *row, size_t column)
{
    struct sf_span name = cell_at(table, row, column);
    if (column == 0 && name.len > 1 && name.ptr[0] == '#')
        sf_span_take(&name, 1);
    return sf_text_trim(name);
}

static bool is_usual_name(struct sf_span name)
{
    static const char *const usual[] = {
        "address",   "category", "comment", "count",    "date", "description", "digest", "domain",
        "domains",   "e-mail",   "email",   "hash",     "host", "hostname",    "id",     "ip",
        "indicator", "key",      "keyword", "keywords", "md5",  "name",        "note",   "notes",
        "phrase",    "rank",     "sha1",    "sha256",   "term", "terms",       "type",   "url",
        "value",     "word",     "words",   "username", NULL};
    return sf_parse_choice(name, usual) >= 0;
}

/* What speaks for a row being the header, or against. */
struct evidence {
    bool unlike; /* it has words above a column of numbers, digests or addresses */
    bool alike;  /* it has one of those itself */
    bool named;  /* it has a word that headers often have */
};

static struct evidence weigh(const struct table *table, size_t index)
{
    struct evidence evidence = {false, false, false};
    const struct row *row = &table->rows[index];
    for (size_t column = 0; column < SF_MIN(row->width, TYPED_COLUMNS); column++) {
        struct sf_span name = name_at(table, row, column);
        enum cell_type own = type_of(name), below = column_type(table, index + 1, column);
        evidence.unlike |= own == WORDS && below != WORDS;
        evidence.alike |= own > WORDS && (own == below || index + 1 == table->count);
        evidence.named |= is_usual_name(name);
    }
    return evidence;
}

static bool is_header(struct evidence evidence)
{
    return evidence.alike ? evidence.unlike && evidence.named : evidence.unlike || evidence.named;
}

/* A title is one cell, or a few, in a wider table. A spreadsheet pads it with empty ones. */
static bool is_title(const struct table *table, size_t index)
{
    const struct row *row = &table->rows[index], *next = row + 1;
    struct evidence own = weigh(table, index), below = weigh(table, index + 1);
    if (own.alike && !next->after_gap)
        return false;
    if (below.unlike && below.named && !below.alike)
        return true;
    if (next->after_gap && is_header(below) && !(is_header(own) && row->filled > 1))
        return true;

    size_t fuller = 0;
    for (size_t i = index + 1; i < table->count; i++)
        fuller += table->rows[i].filled > row->filled;
    bool sparse = row->filled == 1 || row->width < table->width;
    bool heading = sf_text_has(sf_text_trim(row->text), " ") || row->text.ptr[0] == '#' ||
                   next->after_gap || is_header(below);
    return sparse && heading && !(own.named && row->filled > 1) &&
           fuller * 2 > table->count - index - 1;
}

static size_t count_titles(const struct table *table)
{
    size_t titles = 0;
    while (titles < TITLE_ROWS_MAX && titles + 1 < table->count && is_title(table, titles))
        titles++;
    return titles;
}

bool sf_csv_is_table(const struct sf_sample *sample)
{
    struct table table;
    read_best_table(&table, sample->text);
    if (table.width == 1 || table.regular < 2)
        return false;
    size_t titles = 0, full = 0;
    while (titles < TITLE_ROWS_MAX && table.rows[titles].width < table.width)
        titles++;
    size_t rows = table.count - titles;
    for (size_t i = titles; i < table.count; i++)
        full += table.rows[i].filled > 1;

    /* Tabs around lone words are only blanks. */
    if (table.separator == '\t' && full * 2 <= rows)
        return false;
    /* Under what is plainly a header, more rows may be ragged. */
    if (weigh(&table, titles).named && table.regular * 2 > rows)
        return true;
    return table.regular > titles && table.regular * 10 >= rows * 9;
}

static bool find_name(const struct table *table, const struct row *row, const char *name,
                      size_t *column)
{
    struct sf_span rest = row->text;
    struct sf_cell cell;
    for (*column = 0; *column < row->width; ++*column) {
        sf_csv_cell(&rest, table->separator, &cell);
        if (sf_span_is(cell.text, name) ||
            (*column == 0 && sf_span_is(name_at(table, row, 0), name)))
            return true;
    }
    return false;
}

/* The last comment above the table that is as wide as it, and holds `name` if that is not NULL. */
static bool find_commented_header(const struct table *table, const char *name, struct row *header)
{
    struct sf_span text = table->top, line;
    bool found = false;
    for (uint64_t number = 1; sf_line_next(&text, &line); number++) {
        line = sf_text_trim(line);
        if (!sf_text_is_comment(line))
            continue;
        sf_span_take(&line, 1);
        struct row row = measure_row(line, number, table->separator);
        size_t column;
        if (name != NULL ? (row.width == table->width || table->count == 0) &&
                               find_name(table, &row, name, &column)
                         : row.width == table->width && row.width > 1) {
            *header = row;
            found = true;
        }
    }
    return found;
}

/* ---- The column ---- */

static enum sf_status list_columns(const struct table *table, const struct row *row,
                                   const char *problem, const char *advice, struct sf_error *error)
{
    enum { LIST_BYTES = 430 }; /* so that the advice still fits in the message */
    struct sf_error list = {""};
    size_t column = 0;
    for (; column < row->width && strlen(list.message) < LIST_BYTES; column++) {
        struct sf_span name = name_at(table, row, column);
        name.len = SF_MIN(name.len, 32);
        sf_error_append(&list, "%s%zu %s", column > 0 ? ", " : "", column + 1, sf_quote(name).text);
    }
    return SF_FAIL(error, SF_INVALID, "line %" PRIu64 ": %s: %s%s; %s", row->line, problem,
                   list.message, column < row->width ? ", ..." : "", advice);
}

/* The one column that is not empty, as when every row ends in a separator. */
static bool find_only_column(const struct table *table, size_t from, size_t *column)
{
    *column = 0;
    while (cell_at(table, &table->rows[from], *column).len == 0 && *column < TYPED_COLUMNS)
        ++*column;
    for (size_t i = from; i < table->count; i++)
        if (table->rows[i].filled > 1 || cell_at(table, &table->rows[i], *column).len == 0)
            return false;
    return true;
}

static void use_as_header(struct sf_csv_layout *layout, const struct row *header)
{
    layout->first_line = layout->header_line = header->line;
    layout->header_hash = sf_csv_row_hash(header->text);
    layout->width = SF_MAX(layout->width, header->width);
}

static bool locate_name(const struct table *table, size_t titles, const char *name,
                        struct sf_csv_layout *layout)
{
    /* Try the row after the titles, then the comments, then the other rows near the top. */
    struct row header = {.text = {"", 0}};
    bool found =
        titles < table->count && find_name(table, &table->rows[titles], name, &layout->column);
    if (found)
        header = table->rows[titles];
    else
        found = find_commented_header(table, name, &header);
    for (size_t i = 0; !found && i < SF_MIN(table->count, TITLE_ROWS_MAX + 1); i++) {
        header = table->rows[i];
        found = find_name(table, &header, name, &layout->column) &&
                (i <= titles || !weigh(table, i).alike);
    }
    if (found) {
        find_name(table, &header, name, &layout->column);
        use_as_header(layout, &header);
    }
    return found;
}

/* For a column picked by number, only the look of the first row tells a header from data. */
static void locate_header(const struct table *table, size_t titles, enum sf_list_header given,
                          struct sf_csv_layout *layout, struct sf_line_report *report)
{
    const struct row *first = &table->rows[titles];
    struct evidence evidence = weigh(table, titles);
    layout->first_line = first->line;
    if (given == SF_HEADER_YES || (given == SF_HEADER_AUTO && is_header(evidence)))
        use_as_header(layout, first);
    if (titles > 0 && layout->header_line == 0)
        sf_line_report_warn(report,
                            "line %" PRIu64 ": %s is skipped as a title; header=no would take it",
                            table->rows[0].line, sf_quote(table->rows[0].text).text);
    if (given != SF_HEADER_AUTO || evidence.alike != evidence.unlike)
        return;

    struct sf_text cell = sf_quote(cell_at(table, first, layout->column));
    sf_line_report_warn(report, "line %" PRIu64 ": %s is %s", first->line, cell.text,
                        layout->header_line == 0 ? "taken as a keyword; header=yes would skip it"
                                                 : "skipped as a header; header=no would take it");
}

/* Its name also finds the header. */
static bool locate_label(const struct table *table, size_t titles, size_t width, const char *wanted,
                         struct sf_csv_layout *layout)
{
    uint64_t number;
    if (sf_parse_u64(sf_span_of(wanted), &number)) {
        layout->label_column = (size_t)number;
        return number <= width;
    }
    bool found = locate_name(table, titles, wanted, layout);
    layout->label_column = layout->column + 1;
    layout->column = 0;
    return found;
}

enum sf_status sf_csv_find_layout(const struct sf_sample *sample,
                                  const struct sf_list_options *options,
                                  struct sf_csv_layout *layout, struct sf_line_report *report,
                                  struct sf_error *error)
{
    struct table table;
    if (layout->separator != '\0')
        read_table(&table, sample->text, layout->separator);
    else
        read_best_table(&table, sample->text);
    *layout = (struct sf_csv_layout){.separator = table.separator, .width = table.width};
    if (table.count == 0) {
        layout->first_line = declared_separator(sample->text) != '\0' ? 2 : 0;
        return sample->whole ? SF_OK
                             : SF_FAIL(error, SF_INVALID, "no row stands in its first 256 KiB");
    }

    size_t titles = options->header == SF_HEADER_NO ? 0 : count_titles(&table);
    struct row shown = table.rows[titles];
    if (!is_header(weigh(&table, titles)))
        find_commented_header(&table, NULL, &shown);
    const char *advice = report->detected ? "give column=NUMBER or column=NAME, or format=lines to "
                                            "take whole lines"
                                          : "give column=NUMBER or column=NAME";

    struct sf_span column = sf_span_of(options->column);
    struct sf_error problem;
    uint64_t number = 0;
    sf_error_set(&problem, "there is no column %s for label-from among these",
                 sf_quote(sf_span_of(options->label_from)).text);
    if (options->label_from[0] != '\0' &&
        !locate_label(&table, titles, SF_MAX(table.width, shown.width), options->label_from,
                      layout))
        return list_columns(&table, &shown, problem.message,
                            "give label-from=NUMBER or label-from=NAME", error);
    if (column.len > 0 && !sf_parse_u64(column, &number)) {
        sf_error_set(&problem, "no column is named %s among these", sf_quote(column).text);
        if (!locate_name(&table, titles, options->column, layout))
            return list_columns(&table, &shown, problem.message, advice, error);
        snprintf(report->detail, sizeof report->detail, " column=%s", sf_quote(column).text);
        return SF_OK;
    }

    sf_error_set(&problem, "there is no column %" PRIu64 " among these", number);
    if (number > SF_MAX(table.width, shown.width))
        return list_columns(&table, &shown, problem.message, advice, error);
    if (number > 0)
        layout->column = (size_t)number - 1;
    else if (table.width > 1 && !find_only_column(&table, titles, &layout->column))
        return list_columns(&table, &shown, "it is a table with several columns", advice, error);
    if (layout->header_line == 0)
        locate_header(&table, titles, options->header, layout, report);
    snprintf(report->detail, sizeof report->detail, " column=%zu", layout->column + 1);
    return SF_OK;
}
