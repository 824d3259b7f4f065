/* A table of named options: the one declaration behind parsing, validation and help. */
#ifndef SF_BASE_OPTION_H
#define SF_BASE_OPTION_H

#include "common/base/buffer.h"
#include "common/sepfilter.h"

/* A table ends with a row whose name is NULL. */
struct sf_option {
    const char *name;
    const char *hint;    /* its value as help shows it; NULL for a switch, which takes yes or no */
    const char *expects; /* completes "NAME must be ..."; see sf_option_expects */
    const char *help;
    /* Returns SF_INVALID if the value is not what `expects` says. */
    enum sf_status (*set)(void *target, struct sf_span value);
};

/* Defines set_FIELD, which parses the value into owner->field. `owner` may refer to `target`. */
#define SF_SETTER(owner, field, parse)                                    \
    static enum sf_status set_##field(void *target, struct sf_span value) \
    {                                                                     \
        return parse(value, &(owner)->field) ? SF_OK : SF_INVALID;        \
    }
#define SF_SWITCH_SETTER(owner, field) SF_SETTER(owner, field, sf_parse_yes_no)

/* The row's `expects`, with "a|b|c" written out as "a, b or c". A row that has none expects the
 * choices in its hint, or yes or no if it is a switch. */
struct sf_text sf_option_expects(const struct sf_option *option);

const struct sf_option *sf_option_find(const struct sf_option *table, struct sf_span name);
enum sf_status sf_option_set(const struct sf_option *option, void *target, struct sf_span value,
                             struct sf_error *error);
/* Appends "  name=HINT  help" for each option, none of which may be a switch. */
void sf_option_help(const struct sf_option *table, struct sf_buffer *out);

#endif
