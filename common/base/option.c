#include "common/base/option.h"

#include "common/base/error.h"

#include <inttypes.h>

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
    bool is_read = assignment->option->kind->read(assignment->value, &number);
    return is_read ? store(assignment, number) : SF_INVALID;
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

struct sf_text sf_duration_text(uint64_t seconds)
{
    return seconds % 86400 == 0  ? sf_sprintf("%" PRIu64 "d", seconds / 86400)
           : seconds % 3600 == 0 ? sf_sprintf("%" PRIu64 "h", seconds / 3600)
           : seconds % 60 == 0   ? sf_sprintf("%" PRIu64 "m", seconds / 60)
                                 : sf_sprintf("%" PRIu64 "s", seconds);
}

static struct sf_text format_number(const struct sf_option *option, const void *target)
{
    uint64_t number = load(option, target);
    return number >= option->least ? sf_sprintf("%" PRIu64, number) : (struct sf_text){""};
}

static struct sf_text format_duration(const struct sf_option *option, const void *target)
{
    uint64_t seconds = load(option, target);
    return seconds >= option->least ? sf_duration_text(seconds) : (struct sf_text){""};
}

static struct sf_text format_yes_no(const struct sf_option *option, const void *target)
{
    return sf_sprintf("%s", load(option, target) != 0 ? "yes" : "no");
}

static struct sf_text format_choice(const struct sf_option *option, const void *target)
{
    return sf_sprintf("%s", option->choices[load(option, target)]);
}

const struct sf_option_kind sf_kind_number = {parse_number, format_number, .read = sf_parse_u64};
const struct sf_option_kind sf_kind_size = {parse_number, .read = sf_parse_size};
const struct sf_option_kind sf_kind_duration = {parse_number, format_duration,
                                                .read = sf_parse_duration};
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
    struct sf_text out = {""};
    for (int digits = 1; digits <= 17 && read != rate; digits++) {
        out = sf_sprintf("%.*g", digits, rate);
        sf_parse_double(sf_span_of(out.text), &read);
    }
    return out;
}

static enum sf_status parse_text(const struct sf_assignment *assignment)
{
    char *field = sf_option_field(assignment->option, assignment->target);
    memset(field, 0, assignment->option->size); /* so that its bytes can be compared */
    return sf_valid_if(sf_span_terminate(assignment->value, field, assignment->option->size));
}

const struct sf_option_kind sf_kind_rate = {.parse = parse_rate, .format = format_rate};
const struct sf_option_kind sf_kind_text = {.parse = parse_text};

/* ---- Any option ---- */

struct sf_text sf_option_expects(const struct sf_option *option)
{
    const char *text = option->expects != NULL ? option->expects : option->hint;
    struct sf_span rest = sf_span_of(text != NULL ? text : "yes|no"), choice;
    struct sf_text out = {""};
    while (sf_span_cut(rest, '|', &choice, &rest))
        out = sf_sprintf("%s%.*s%s", out.text, (int)choice.len, choice.ptr,
                         strchr(rest.ptr, '|') != NULL ? ", " : " or ");
    return sf_sprintf("%s%s", out.text, rest.ptr);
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
    struct sf_error *error = assignment.error, cause = {""};
    assignment.error = &cause;
    enum sf_status status =
        (option->parse != NULL ? option->parse : option->kind->parse)(&assignment);
    void *given = (char *)assignment.target + option->given_offset;
    if (status == SF_OK && option->given_bit != 0)
        *(unsigned *)given |= option->given_bit;
    if (status != SF_OK && cause.message[0] != '\0')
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
    for (; table->name != NULL; table++)
        sf_buffer_printf(out, "  %-26s  %s\n", sf_sprintf("%s=%s", table->name, table->hint).text,
                         table->help);
}
