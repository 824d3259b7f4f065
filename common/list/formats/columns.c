/* One column of a table whose cells are parted by blanks, as `uniq -c` and frequency lists are. */
#include "common/list/formats/csv.h"

#include "common/match/kinds/address.h"

static enum sf_status start_columns(struct sf_list_parser *parser, const struct sf_sample *sample,
                                    const struct sf_list_options *options, struct sf_error *error)
{
    struct sf_csv *table = parser->state;
    table->layout.separator = SF_CSV_BLANKS;
    return sf_csv_find_layout(sample, options, &table->layout, &parser->report, error);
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
    if (sf_csv_is_named(sf_span_of(name)) || sf_csv_is_table(sample))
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
                                            .match_by_entries = true,
                                            .state_bytes = sizeof(struct sf_csv),
                                            .parse = sf_csv_parse,
                                            .start = start_columns,
                                            .finish = sf_csv_finish};
