/* One field of JSON or JSON Lines. The text is read twice:
 *
 *     the sample  note_field learns the fields; the user's is chosen, or the only one that fits
 *     the list    take_item gathers the chosen field's values; those of a line are its entry
 *
 * If the sample showed no field that fits, the first to come in the list is chosen. A list that has
 * fields, but no value in the chosen one, is refused. */
#include "common/list/format.h"
#include "common/list/formats/json_labels.h"

#include <inttypes.h>
#include <stdio.h>

enum { FIELDS_MAX = 24 };

/* What a field holds. Beside an array, a lone value is rather a title or a date than an entry. */
enum { HAS_TEXT = 1, HAS_TEXTS = 2, HAS_NUMBER = 4, HAS_NUMBERS = 8 };

struct json_field {
    unsigned holds;
    size_t length;
    char name[SF_JSON_FIELD_MAX];
};

struct json {
    struct sf_json_reader reader;
    struct json_field fields[FIELDS_MAX]; /* the first that were seen */
    size_t field_count;
    struct json_field chosen; /* with no length, the first that is an array of text */
    bool given, in_rows;      /* the user chose; the list is JSON Lines */
    struct sf_sighting others;

    struct json_field label_from; /* with no length, there are no labels */
    bool may_lack_labels;         /* that option was given for several lists */
    struct sf_json_labels labels;
    struct sf_span label; /* of the values that are being taken off the entry */
};

static struct sf_span name_of_field(const struct json_field *field)
{
    return (struct sf_span){field->name, field->length};
}

static void name_field(struct json_field *field, struct sf_span name)
{
    memcpy(field->name, name.ptr, name.len);
    field->length = name.len;
}

/* ---- Labels ---- */

/* Is this the field of an object that the chosen one is in? */
static bool encloses_chosen(const struct json *json, struct sf_span field)
{
    struct sf_span chosen = name_of_field(&json->chosen);
    return field.len == 0 || (field.len < chosen.len && chosen.ptr[field.len] == '.' &&
                              memcmp(field.ptr, chosen.ptr, field.len) == 0);
}

/* Does the field end in label-from? *outer is what comes before that. */
static bool ends_as_label(const struct json *json, struct sf_span field, struct sf_span *outer)
{
    struct sf_span name = name_of_field(&json->label_from);
    if (name.len == 0 || name.len > field.len)
        return false;
    *outer = sf_span_take(&field, field.len - name.len);
    return sf_span_equal(field, name) && (outer->len == 0 || outer->ptr[--outer->len] == '.');
}

static void enclose_values(void *context, struct sf_span field, bool opens)
{
    struct sf_list_parser *parser = context;
    struct json *json = parser->state;
    if (!encloses_chosen(json, field))
        return;
    if (opens)
        sf_json_labels_open(&json->labels);
    else
        sf_json_labels_close(&json->labels, &parser->text);
}

/* ---- Choosing the field ---- */

static void note_field(void *context, const struct sf_json_item *item)
{
    struct json *json = context;
    size_t i = 0;
    while (i < json->field_count && !sf_span_equal(name_of_field(&json->fields[i]), item->field))
        i++;
    if (i == FIELDS_MAX)
        return;
    if (i == json->field_count)
        name_field(&json->fields[json->field_count++], item->field);
    json->fields[i].holds |= (unsigned)(item->is_string ? HAS_TEXT : HAS_NUMBER) << item->in_array;
}

/* Such as: "list", "name". */
static struct sf_error list_fields(const struct json *json, unsigned holding)
{
    struct sf_error list = {""};
    for (size_t i = 0; i < json->field_count && strlen(list.message) < sizeof list.message / 2; i++)
        if ((json->fields[i].holds & holding) != 0)
            sf_error_append(&list, "%s%s", list.message[0] != '\0' ? ", " : "",
                            sf_quote(name_of_field(&json->fields[i])).text);
    return list;
}

static size_t count_fields(const struct json *json, unsigned holding, struct json_field *last)
{
    size_t count = 0;
    for (size_t i = 0; i < json->field_count; i++) {
        if ((json->fields[i].holds & holding) == 0 ||
            ends_as_label(json, name_of_field(&json->fields[i]), &(struct sf_span){0}))
            continue;
        *last = json->fields[i];
        count++;
    }
    return count;
}

static enum sf_status choose_field(struct json *json, bool whole, struct sf_error *error)
{
    unsigned holding = json->in_rows ? HAS_TEXT | HAS_TEXTS : HAS_TEXTS;
    size_t count = count_fields(json, holding, &json->chosen);
    if (count == 0 && (whole || json->in_rows || json->field_count == 1)) {
        holding = json->in_rows ? HAS_NUMBER | HAS_NUMBERS : HAS_NUMBERS;
        count = count_fields(json, holding, &json->chosen);
    }
    if (count > 1)
        return SF_FAIL(error, SF_INVALID, "it is JSON with several fields: %s; give field=NAME",
                       list_fields(json, holding).message);
    return SF_OK;
}

static void take_item(void *context, const struct sf_json_item *item)
{
    struct sf_list_parser *parser = context;
    struct json *json = parser->state;
    bool has_labels = json->label_from.length > 0;
    struct sf_span outer;
    bool is_label = ends_as_label(json, item->field, &outer) && encloses_chosen(json, outer);
    if (is_label) {
        json->label_from.holds = HAS_TEXT;
        sf_json_labels_add(&json->labels, item->text);
    }
    bool is_candidate =
        !json->given && !is_label && item->is_string && (item->in_array || json->in_rows);
    if (json->chosen.length == 0 && is_candidate)
        name_field(&json->chosen, item->field);
    if (!sf_span_equal(name_of_field(&json->chosen), item->field)) {
        if (is_candidate)
            sf_sighting_add(&json->others, parser->report.line, item->field);
        return;
    }

    /* Each value gets a NUL after it. One inside, or a label's mark, becomes another control. */
    json->chosen.holds = HAS_TEXT;
    struct sf_buffer *out = has_labels ? &json->labels.held : &parser->text;
    size_t start = out->len;
    sf_buffer_add(out, item->text.ptr, item->text.len);
    for (size_t i = start; i < out->len; i++)
        out->data[i] = (char)((unsigned char)out->data[i] > SF_JSON_LABEL ? out->data[i] : '\1');
    sf_buffer_add(out, &(char){SF_UNDECODABLE}, item->has_lone_surrogate);
    sf_buffer_add(out, "", 1);
    if (has_labels)
        sf_json_labels_settle(&json->labels, &parser->text);
}

static enum sf_status start_json(struct sf_list_parser *parser, const struct sf_sample *sample,
                                 const struct sf_list_options *options, struct sf_error *error)
{
    struct json *json = parser->state;
    json->reader = (struct sf_json_reader){.take = note_field, .context = json};
    /* A fault in the text is left for the reading, which knows its line. */
    enum sf_status sampled = sf_json_read(&json->reader, sample->text, error);
    json->in_rows = json->reader.documents > 1;
    sf_json_close(&json->reader);
    json->reader = (struct sf_json_reader){.take = take_item, .context = parser};
    if (sampled == SF_NO_MEMORY)
        return sampled;

    json->given = options->field[0] != '\0';
    name_field(&json->chosen, sf_span_of(options->field));
    name_field(&json->label_from, sf_span_of(options->label_from));
    json->may_lack_labels = options->inherits;
    enum sf_status status = json->given ? SF_OK : choose_field(json, sample->whole, error);
    json->chosen.holds = 0;
    if (status != SF_OK || json->label_from.length == 0)
        return status;
    if (json->chosen.length == 0 && !sample->whole)
        return SF_FAIL(error, SF_INVALID,
                       "label-from needs field=NAME, since its start has no entry");
    json->reader.enclose = json->chosen.length > 0 ? enclose_values : NULL;
    return status;
}

/* ---- Reading ---- */

static struct sf_span take_json_value(struct sf_span *values)
{
    struct sf_span value = *values;
    sf_span_cut(*values, '\0', &value, values);
    return sf_text_trim(value);
}

static enum sf_verdict check_json_value(const struct sf_list_parser *parser,
                                        struct sf_listing *value)
{
    struct json *json = parser->state;
    if (value->keyword.len > 0 && value->keyword.ptr[0] == SF_JSON_LABEL) {
        json->label = (struct sf_span){value->keyword.ptr + 1, value->keyword.len - 1};
        return SF_PENDING;
    }
    value->claim.cell = json->label;
    return value->keyword.len > 0 ? sf_check_wildcard(parser, value) : SF_SKIP_EMPTY_CELL;
}

static enum sf_verdict read_json(struct sf_list_parser *parser, struct sf_span bytes)
{
    struct json *json = parser->state;
    enum sf_status status = sf_json_read(&json->reader, bytes, &parser->refusal);
    if (status == SF_OK && json->labels.held.len > SF_JSON_HELD_MAX)
        status = SF_FAIL(&parser->refusal, SF_INVALID,
                         "over %d MiB of entries wait for the field of label-from",
                         SF_JSON_HELD_MAX >> 20);
    parser->text.failed |= status == SF_NO_MEMORY;
    if (status == SF_OK)
        return SF_TAKE;
    sf_error_prefix(&parser->refusal, "line %" PRIu64, parser->report.line);
    return SF_REFUSE;
}

static enum sf_verdict parse_json(struct sf_list_parser *parser, struct sf_span line,
                                  struct sf_span *entry)
{
    parser->text.len = 0;
    if ((line.len > 0 && read_json(parser, line) == SF_REFUSE) ||
        (!parser->line_goes_on && read_json(parser, sf_span_of("\n")) == SF_REFUSE))
        return SF_REFUSE;
    *entry = sf_buffer_span(&parser->text);
    parser->split = take_json_value;
    parser->check_keyword = check_json_value;
    return entry->len > 0 ? SF_TAKE : SF_PENDING;
}

static enum sf_verdict finish_json(struct sf_list_parser *parser)
{
    const struct json *json = parser->state;
    struct sf_text chosen = sf_quote(name_of_field(&json->chosen));
    if (parser->report.line > 0 && read_json(parser, sf_span_of("")) == SF_REFUSE)
        return SF_REFUSE;
    if (json->chosen.holds == 0 && json->given && json->field_count > 0)
        return SF_REFUSE_LIST(parser, "no value is in the field %s; there are: %s", chosen.text,
                              list_fields(json, ~0U).message);
    /* Such as {"error": "too many requests"}. */
    if (json->chosen.holds == 0 && json->field_count > 0)
        return SF_REFUSE_LIST(parser,
                              "it is JSON with no array of entries; give field=NAME, one of: %s",
                              list_fields(json, ~0U).message);
    if (json->chosen.holds != 0 && json->label_from.length > 0 && json->label_from.holds == 0) {
        sf_error_set(&parser->refusal, "no value is in the field %s for label-from; there are: %s",
                     sf_quote(name_of_field(&json->label_from)).text,
                     list_fields(json, ~0U).message);
        if (!json->may_lack_labels)
            return SF_REFUSE;
        sf_line_report_warn(&parser->report, "%s", parser->refusal.message);
    }
    if (json->others.count > 0)
        sf_line_report_warn(&parser->report,
                            "line %" PRIu64
                            ": only the field %s is read, but %s has text too; give "
                            "field= to choose",
                            json->others.line, chosen.text, json->others.text.text);
    if (json->chosen.length > 0 && !sf_span_is(name_of_field(&json->chosen), "."))
        snprintf(parser->report.detail, sizeof parser->report.detail, " field=%s", chosen.text);
    return SF_TAKE;
}

static void release_json(struct sf_list_parser *parser)
{
    struct json *json = parser->state;
    sf_json_close(&json->reader);
    sf_json_labels_free(&json->labels);
}

/* A bracket, and then what can only be a name, a string or more of them. */
static bool starts_as_json(const struct sf_census *census)
{
    struct sf_span text = sf_text_trim(census->sample->text), name = census->file_name;
    bool is_named = sf_text_ends(name, ".json") || sf_text_ends(name, ".jsonl") ||
                    sf_text_ends(name, ".ndjson");
    /* Below a comment or a fence it is still JSON, and the parser says what is wrong. */
    if (sf_text_run(text, "[{") == 0)
        return is_named && (sf_text_has(text, "\n{") || sf_text_has(text, "\n["));
    if (is_named)
        return true;
    sf_span_take(&text, sf_text_run(text, "[{ \t\r\n"));
    return sf_text_starts(text, "\"") ||
           (text.len > 0 && sf_text_run(text, "]} \t\r\n") == text.len);
}

const struct sf_format sf_format_json = {.match_by_entries = true,
                                         .verbatim = true,
                                         .has_labels = true,
                                         .long_lines = SF_CUT_ANYWHERE,
                                         .state_bytes = sizeof(struct json),
                                         .parse = parse_json,
                                         .start = start_json,
                                         .finish = finish_json,
                                         .release = release_json,
                                         .is_announced = starts_as_json};
