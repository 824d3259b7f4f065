/* Tables of options. A row says all that is known of one option: its name and help, the field that
 * holds its value, and its kind, which parses, formats, compares and copies that value. */
#ifndef SF_BASE_OPTION_H
#define SF_BASE_OPTION_H

#include "common/base/buffer.h"
#include "common/sepfilter.h"

/* A value on its way into an option. */
struct sf_assignment {
    const struct sf_option *option;
    void *target; /* the struct that has the option's field */
    struct sf_span value;
    struct sf_span directory; /* where a relative path starts, with its slash; may be empty */
    struct sf_error *error;   /* may be NULL, but never is for a parser */
};

/* Stores the value, or returns SF_INVALID if it is not what the row expects. A parser sets the
 * error only if it has more to say than that. */
typedef enum sf_status sf_option_parser(const struct sf_assignment *assignment);

/* Each function is given whole targets. Without `same` and `copy`, a value is its field's bytes. */
struct sf_option_kind {
    sf_option_parser *parse;
    /* As a user writes it, for kinds that are shown. A number below its range gives "". */
    struct sf_text (*format)(const struct sf_option *option, const void *target);
    bool (*same)(const struct sf_option *option, const void *a, const void *b);
    enum sf_status (*copy)(const struct sf_option *option, void *to, const void *from);
    bool (*read)(struct sf_span text, uint64_t *number); /* for the kinds that have a range */
};

/* The field of the first five is an unsigned integer, an enum or a bool. */
extern const struct sf_option_kind sf_kind_number, sf_kind_size, sf_kind_duration; /* in a range */
extern const struct sf_option_kind sf_kind_yes_no;
extern const struct sf_option_kind sf_kind_choice; /* an index into `choices` */
extern const struct sf_option_kind sf_kind_rate;   /* a double above 0 and below 1 */
extern const struct sf_option_kind sf_kind_text;   /* an array of char; never given empty */

/* Where # and ; belong to a value in a configuration file, and so start no comment. */
enum sf_signs { SF_SIGNS_IN_WORDS, SF_SIGNS_AT_START, SF_SIGNS_ANYWHERE };

/* A table ends with a row whose name is NULL. A row gives its four texts, then the rest by name. */
struct sf_option {
    const char *name;
    const char *hint;    /* its value as help shows it; NULL for a switch, which takes yes or no */
    const char *expects; /* completes "NAME must be ..."; see sf_option_expects */
    const char *help;

    const struct sf_option_kind *kind; /* NULL if it has only `parse`, and no field */
    sf_option_parser *parse;           /* in place of the kind's, for a syntax like no other */
    size_t offset, size;               /* of its field: see SF_FIELD */
    uint64_t least, most;              /* the range; a `most` of 0 is no limit */
    const char *const *choices;        /* ends with NULL */
    size_t given_offset;               /* of an unsigned in the target, in which... */
    unsigned given_bit;                /* ...setting the option sets this bit, if any */
    unsigned variant;                  /* tells apart the rows that share a `parse` */
    enum sf_signs signs;
    bool repeats;       /* each value adds to those before it */
    bool needs_restart; /* a running daemon cannot change it */
};

/* For a row: the option has this kind, and is kept in this member of its target's type. */
#define SF_FIELD(kind_, type, member) \
    .kind = &(kind_), .offset = offsetof(type, member), .size = sizeof((type *)NULL)->member

static inline void *sf_option_field(const struct sf_option *option, const void *target)
{
    return (char *)target + option->offset;
}

static inline enum sf_status sf_valid_if(bool condition)
{
    return condition ? SF_OK : SF_INVALID;
}

/* NULL if the table has no such row. Case is ignored. */
const struct sf_option *sf_option_find(const struct sf_option *table, struct sf_span name);

enum sf_status sf_option_assign(struct sf_assignment assignment);
/* The same, with no directory. */
enum sf_status sf_option_set(const struct sf_option *option, void *target, struct sf_span value,
                             struct sf_error *error);
bool sf_option_same(const struct sf_option *option, const void *a, const void *b);
/* Frees what `to` had. It can fail only if the value in `from` has memory of its own. */
enum sf_status sf_option_copy(const struct sf_option *option, void *to, const void *from);

/* The row's `expects`, with "a|b|c" written out as "a, b or c". A row that has none expects the
 * choices in its hint, or yes or no if it is a switch. */
struct sf_text sf_option_expects(const struct sf_option *option);
/* Appends "  name=HINT  help" for each option, none of which may be a switch. */
void sf_option_help(const struct sf_option *table, struct sf_buffer *out);

/* In the largest unit that it is a whole number of: "90s", "7d". */
struct sf_text sf_duration_text(uint64_t seconds);

#endif
