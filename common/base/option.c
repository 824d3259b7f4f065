#include "common/base/option.h"

#include "common/base/error.h"

#include <inttypes.h>
#include <stdio.h>

enum { HELP_COLUMN = 30 };

/* ---- The kinds whose field is an integer ---- */

static uint64_t load(const struct sf_option *option, const void *target)
{
    const void *field = sf_option_field(option, target);
    if (option->size == sizeof(uint8_t))
        return *(const uint8_t *)field;
    return option->size == sizeof(uint32_t) ? *(const uint32_t *)field : *(const uint64_t *)field;
}

static enum sf_status store(const struct sf_assignment *assignment, uint64_t number)
{
    const struct sf_option *option = assignment->option;
    void *field = sf_option_field(option, assignment->target);
    if (number < option->least || (option->most > 0 && number > option->most))
        return SF_INVALID;
    SF_ASSERT(option->size == 1 || option->size == 4 || option->size == 8);
    if (option->size == sizeof(uint8_t))
        *(uint8_t *)field = (uint8_t)number;
    else if (option->size == sizeof(uint32_t))
        *(uint32_t *)field = (uint32_t)number;
    else
        *(uint64_t *)field = number;
    SF_ASSERT(load(option, assignment->target) == number); /* the range suits the field */
    return SF_OK;
}

static enum sf_status parse_number(const struct sf_assignment *assignment)
{
    uint64_t number;
    return sf_parse_u64(assignment->value, &number) ? store(assignment, number) : SF_INVALID;
}

static enum sf_status parse_size(const struct sf_assignment *assignment)
{
    uint64_t bytes;
    return sf_parse_size(assignment->value, &bytes) ? store(assignment, bytes) : SF_INVALID;
}

static enum sf_status parse_duration(const struct sf_assignment *assignment)
{
    uint64_t seconds;
    return sf_parse_duration(assignment->value, &seconds) ? store(assignment, seconds) : SF_INVALID;
}

static enum sf_status parse_yes_no(const struct sf_assignment *assignment)
{
    bool yes;
    return sf_parse_yes_no(assignment->value, &yes) ? store(assignment, yes) : SF_INVALID;
}

static enum sf_status parse_choice(const struct sf_assignment *assignment)
{
    int choice = sf_parse_choice(assignment->value, assignment->option->choices);
    return choice >= 0 ? store(assignment, (uint64_t)choice) : SF_INVALID;
}

static struct sf_text word(const char *text)
{
    struct sf_text out;
    snprintf(out.text, sizeof out.text, "%s", text);
    return out;
}

static struct sf_text with_unit(uint64_t number, const char *unit)
{
    struct sf_text out;
    snprintf(out.text, sizeof out.text, "%" PRIu64 "%s", number, unit);
    return out;
}

struct sf_text sf_duration_text(uint64_t seconds)
{
    return seconds % 86400 == 0  ? with_unit(seconds / 86400, "d")
           : seconds % 3600 == 0 ? with_unit(seconds / 3600, "h")
           : seconds % 60 == 0   ? with_unit(seconds / 60, "m")
                                 : with_unit(seconds, "s");
}

static struct sf_text format_number(const struct sf_option *option, const void *target)
{
    uint64_t number = load(option, target);
    return number >= option->least ? with_unit(number, "") : word("");
}

static struct sf_text format_duration(const struct sf_option *option, const void *target)
{
    uint64_t seconds = load(option, target);
    return seconds >= option->least ? sf_duration_text(seconds) : word("");
}

static struct sf_text format_yes_no(const struct sf_option *option, const void *target)
{
    return word(load(option, target) != 0 ? "yes" : "no");
}

static struct sf_text format_choice(const struct sf_option *option, const void *target)
{
    return word(option->choices[load(option, target)]);
}

const struct sf_option_kind sf_kind_number = {.parse = parse_number, .format = format_number};
const struct sf_option_kind sf_kind_size = {.parse = parse_size, .format = format_number};
const struct sf_option_kind sf_kind_duration = {.parse = parse_duration, .format = format_duration};
const struct sf_option_kind sf_kind_yes_no = {.parse = parse_yes_no, .format = format_yes_no};
const struct sf_option_kind sf_kind_choice = {.parse = parse_choice, .format = format_choice};

/* ---- Rates and texts ---- */

static enum sf_status parse_rate(const struct sf_assignment *assignment)
{
    double rate;
    if (!sf_parse_double(assignment->value, &rate) || rate <= 0 || rate >= 1)
        return SF_INVALID;
    *(double *)sf_option_field(assignment->option, assignment->target) = rate;
    return SF_OK;
}

/* In the fewest digits that read back as the same number. */
static struct sf_text format_rate(const struct sf_option *option, const void *target)
{
    double rate = *(const double *)sf_option_field(option, target), read = 0;
    struct sf_text out = word("");
    for (int digits = 1; digits <= 17 && read != rate; digits++) {
        snprintf(out.text, sizeof out.text, "%.*g", digits, rate);
        sf_parse_double(sf_span_of(out.text), &read);
    }
    return out;
}

static enum sf_status parse_text(const struct sf_assignment *assignment)
{
    char *field = sf_option_field(assignment->option, assignment->target);
    return sf_valid_if(sf_span_terminate(assignment->value, field, assignment->option->size));
}

static bool same_text(const struct sf_option *option, const void *a, const void *b)
{
    return strcmp(sf_option_field(option, a), sf_option_field(option, b)) == 0;
}

const struct sf_option_kind sf_kind_rate = {.parse = parse_rate, .format = format_rate};
const struct sf_option_kind sf_kind_text = {.parse = parse_text, .same = same_text};

/* ---- Any option ---- */

struct sf_text sf_option_expects(const struct sf_option *option)
{
    const char *text = option->expects != NULL ? option->expects : option->hint;
    struct sf_span rest = sf_span_of(text != NULL ? text : "yes|no"), choice;
    struct sf_text out = {""};
    for (bool more = true; more;) {
        size_t used = strlen(out.text);
        choice = rest;
        more = sf_span_cut(rest, '|', &choice, &rest);
        snprintf(out.text + used, sizeof out.text - used, "%s%.*s",
                 used == 0 ? ""
                 : more    ? ", "
                           : " or ",
                 (int)choice.len, choice.ptr);
    }
    return out;
}

const struct sf_option *sf_option_find(const struct sf_option *table, struct sf_span name)
{
    for (; table->name != NULL; table++)
        if (sf_span_is(name, table->name))
            return table;
    return NULL;
}

enum sf_status sf_option_assign(struct sf_assignment assignment)
{
    const struct sf_option *option = assignment.option;
    struct sf_error *error = assignment.error, cause;
    cause.message[0] = '\0';
    assignment.error = &cause;
    sf_option_parser *parse = option->parse != NULL ? option->parse : option->kind->parse;
    enum sf_status status = parse(&assignment);
    if (status == SF_OK) {
        if (option->given_bit != 0)
            *(unsigned *)(void *)((char *)assignment.target + option->given_offset) |=
                option->given_bit;
        return SF_OK;
    }
    if (cause.message[0] != '\0')
        return SF_FAIL(error, status, "%s", cause.message);
    if (status == SF_INVALID)
        return SF_FAIL(error, status, "%s must be %s, not %s", option->name,
                       sf_option_expects(option).text, sf_quote(assignment.value).text);
    return sf_explain(error, status);
}

enum sf_status sf_option_set(const struct sf_option *option, void *target, struct sf_span value,
                             struct sf_error *error)
{
    return sf_option_assign((struct sf_assignment){option, target, value, sf_span_of(""), error});
}

struct sf_text sf_option_format(const struct sf_option *option, const void *target)
{
    return option->kind->format(option, target);
}

bool sf_option_same(const struct sf_option *option, const void *a, const void *b)
{
    if (option->kind != NULL && option->kind->same != NULL)
        return option->kind->same(option, a, b);
    return memcmp(sf_option_field(option, a), sf_option_field(option, b), option->size) == 0;
}

enum sf_status sf_option_copy(const struct sf_option *option, void *to, const void *from)
{
    if (option->kind != NULL && option->kind->copy != NULL)
        return option->kind->copy(option, to, from);
    memmove(sf_option_field(option, to), sf_option_field(option, from), option->size);
    return SF_OK;
}

void sf_option_help(const struct sf_option *table, struct sf_buffer *out)
{
    for (; table->name != NULL; table++) {
        size_t start = out->len;
        sf_buffer_printf(out, "  %s=%s", table->name, table->hint);
        size_t width = out->len - start;
        int padding = width + 2 > HELP_COLUMN ? 2 : (int)(HELP_COLUMN - width);
        sf_buffer_printf(out, "%*s%s\n", padding, "", table->help);
    }
}
