/* The cells of RFC 4180, and the layout of a table as its first rows show it. */
#ifndef SF_FORMATS_CSV_H
#define SF_FORMATS_CSV_H

#include "common/list/format.h"

/* The separator of a table with one column: no row holds it outside quotes. */
#define SF_CSV_NO_SEPARATOR '\n'
/* The separator of format=columns: any run of blanks. No cell is then quoted. */
#define SF_CSV_BLANKS '\r'

struct sf_cell {
    struct sf_span text; /* trimmed, without its outer quotes, but with "" still doubled */
    bool quoted;
    bool open;   /* its closing quote is missing */
    bool broken; /* something follows its closing quote */
};

/* Takes the first cell off a row that has no line end. True if another follows. */
bool sf_csv_cell(struct sf_span *row, char separator, struct sf_cell *cell);
/* Does this line end inside quotes, given whether it starts inside them? */
bool sf_csv_stays_open(struct sf_span line, char separator, bool open);
/* To tell a header that comes again. */
uint64_t sf_csv_row_hash(struct sf_span row);
/* Is this trimmed line a comment, or the fence of a table that was copied from Markdown? */
bool sf_csv_is_comment(struct sf_span line);

struct sf_csv_layout {
    char separator;
    size_t width;         /* in columns */
    size_t column;        /* from 0 */
    size_t label_column;  /* from 1; 0 for none */
    uint64_t first_line;  /* of the header, or else of the data; lines above are titles */
    uint64_t header_line; /* or 0 */
    uint64_t header_hash; /* to spot the header again in concatenated files */
};

/* Finds the separator, unless the layout has it, the title, the header and the column, and notes
 * them in the report. SF_INVALID, with the columns listed, if the options do not pick one. */
enum sf_status sf_csv_find_layout(const struct sf_sample *sample,
                                  const struct sf_list_options *options,
                                  struct sf_csv_layout *layout, struct sf_line_report *report,
                                  struct sf_error *error);

/* Do nearly all rows have the same number of columns, and more than one? */
bool sf_csv_is_table(const struct sf_sample *sample);

/* For a list that is given `column` or `header` and no format: is it columns rather than csv? */
bool sf_columns_fit(const struct sf_sample *sample, const char *name,
                    const struct sf_list_options *options);

#endif
