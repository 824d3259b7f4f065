/* What a list has said of each name, as bits that its format defines, for rules that depend on one
 * another. Only hashes are kept, in about 10 bytes a name. The root is the empty name. */
#ifndef SF_FORMATS_MARKS_H
#define SF_FORMATS_MARKS_H

#include "common/list/format.h"

/* Start with {0}. A list that `skips_preview` needs only the last name, which may come twice in a
 * row, and so it keeps no more. */
struct sf_marks {
    struct sf_table *table;
    uint64_t last_hash;
    unsigned last_marks;
};

/* Spellings of one host name, or of other text in ASCII's two cases, have one hash. */
uint64_t sf_name_hash(struct sf_span name, uint64_t seed);

unsigned sf_marks_of(const struct sf_marks *marks, struct sf_span name);
/* Those of the name, or else of its closest parent, that has any of `wanted`; or 0. */
unsigned sf_marks_closest(const struct sf_marks *marks, struct sf_span name, unsigned wanted);
/* Returns those that the name had before. A lack of memory sets parser->text.failed. */
unsigned sf_marks_change(struct sf_marks *marks, struct sf_list_parser *parser, struct sf_span name,
                         unsigned removed, unsigned added);
void sf_marks_free(struct sf_marks *marks);

static inline unsigned sf_marks_add(struct sf_marks *marks, struct sf_list_parser *parser,
                                    struct sf_span name, unsigned added)
{
    return sf_marks_change(marks, parser, name, 0, added);
}

/* The parent of a name that is not the root. */
static inline struct sf_span sf_name_parent(struct sf_span name)
{
    sf_span_take(&name, SF_MIN(sf_span_before(name, '.').len + 1, name.len));
    return name;
}

/* Without the dot that may end it. */
static inline struct sf_span sf_name_undotted(struct sf_span name)
{
    return (struct sf_span){name.ptr, name.len - (name.len > 0 && name.ptr[name.len - 1] == '.')};
}

/* The listing of such a name. */
static inline struct sf_listing sf_name_listing(struct sf_span name, bool passes,
                                                enum sf_reach reach)
{
    bool is_root = name.len == 0;
    return (struct sf_listing){.keyword = is_root ? sf_span_of(SF_ROOT) : name,
                               .claim = {.effect = passes ? SF_PASSES : SF_BLOCKS,
                                         .reach = is_root ? SF_REACH_ALL : (uint8_t)reach},
                               .is_literal = is_root};
}

#endif
