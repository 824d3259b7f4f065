#include "common/list/formats/marks.h"

#include <limits.h>
#include <xxhash.h>

uint64_t sf_name_hash(struct sf_span name, uint64_t seed)
{
    char room[SF_HOST_MAX];
    struct sf_span host;
    if (sf_host_normalise(name, room, &host) == SF_OK)
        return XXH3_64bits_withSeed(host.ptr, host.len, seed);
    do {
        struct sf_span part = sf_span_take(&name, SF_MIN(name.len, sizeof room));
        for (size_t i = 0; i < part.len; i++)
            room[i] = sf_to_lower(part.ptr[i]);
        seed = XXH3_64bits_withSeed(room, part.len, seed);
    } while (name.len > 0);
    return seed;
}

static unsigned marks_at(const struct sf_marks *marks, uint64_t hash)
{
    uint64_t found;
    if (hash == marks->last_hash)
        return marks->last_marks;
    return marks->table != NULL && sf_table_find(marks->table, hash, &found) ? (unsigned)found : 0;
}

unsigned sf_marks_of(const struct sf_marks *marks, struct sf_span name)
{
    return marks_at(marks, sf_name_hash(name, 0));
}

unsigned sf_marks_closest(const struct sf_marks *marks, struct sf_span name, unsigned wanted)
{
    for (;; name = sf_name_parent(name)) {
        /* What is too long to be a name would take quadratic time. */
        unsigned found = name.len <= SF_HOST_MAX ? sf_marks_of(marks, name) : 0;
        if ((found & wanted) != 0)
            return found;
        if (name.len == 0)
            return 0;
    }
}

unsigned sf_marks_change(struct sf_marks *marks, struct sf_list_parser *parser, struct sf_span name,
                         unsigned removed, unsigned added)
{
    uint64_t hash = sf_name_hash(name, 0);
    unsigned old = marks_at(marks, hash), new = (old & ~removed) | added;
    marks->last_hash = hash;
    marks->last_marks = new;
    if (new != old && !parser->skips_preview)
        parser->text.failed |=
            (marks->table == NULL && sf_table_new(&marks->table, 64, CHAR_BIT,
                                                  SF_KEYS_UNIFORM | SF_POLICY_HALF) != SF_OK) ||
            sf_table_put(marks->table, hash, new) != SF_OK;
    return old;
}

void sf_marks_free(struct sf_marks *marks)
{
    sf_table_free(marks->table);
}
