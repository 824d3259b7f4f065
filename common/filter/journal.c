#include "common/base/alloc.h"
#include "common/base/bytes.h"
#include "common/filter/internal.h"

#include <stdlib.h>

enum { VARINT_MAX = 10 };

void sf_journal_free(struct sf_journal *journal)
{
    free(journal->changes);
    *journal = (struct sf_journal){0};
}

/* The capacity in which an undo can reuse n changes as table nodes, with their pool after them. */
static size_t capacity_to_undo(size_t n)
{
    size_t bytes = n * sizeof(struct sf_node) + sizeof(struct sf_node_pool);
    return bytes / sizeof(struct sf_change) + 1;
}

bool sf_journal_reserve(struct sf_journal *journal, size_t more)
{
    struct sf_change *changes = sf_grow(journal->changes, &journal->capacity,
                                        capacity_to_undo(journal->count + more), sizeof *changes);
    if (changes != NULL)
        journal->changes = changes;
    return changes != NULL;
}

static enum sf_status restore(struct sf_filter *filter, unsigned section, uint64_t code,
                              uint64_t state)
{
    if (section != SF_SHAPES)
        return sf_section_set(filter, section, code, state, NULL);
    return sf_shapes_set(filter, code, state > 0) ? SF_OK : SF_CORRUPT;
}

void sf_journal_undo(struct sf_journal *journal, struct sf_filter *filter)
{
    _Static_assert(sizeof(struct sf_node) >= sizeof(struct sf_change),
                   "node i must overwrite no change before change i");
    SF_ASSERT(journal->count == 0 || capacity_to_undo(journal->count) <= journal->capacity);
    struct sf_node *nodes = (void *)journal->changes;
    struct sf_node_pool *pool = NULL;
    while (journal->count > 0) {
        const struct sf_change change = journal->changes[--journal->count];
        if (restore(filter, change.section, change.code, change.before) == SF_OK)
            continue;
        SF_ASSERT(change.section != SF_SHAPES && change.before > 0); /* or it takes no memory */
        if (pool == NULL) {
            pool = (void *)&nodes[journal->count + 1];
            *pool = (struct sf_node_pool){.memory = nodes, .users = 1};
        }
        sf_section_set_in_node(filter, change.section, change.code, change.before,
                               &nodes[journal->count], pool);
    }
    if (pool != NULL) {
        *journal = (struct sf_journal){0};
        sf_node_pool_release(pool);
    }
}

static size_t code_bytes(const struct sf_filter *filter, unsigned section)
{
    return ((section == SF_SHAPES ? SF_SHAPE_BITS : sf_section_bits(filter, section)) + 7) / 8;
}

static char *put_varint(char *at, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        *at++ = (char)(number | 0x80);
    *at++ = (char)number;
    return at;
}

static bool take_varint(struct sf_span *bytes, uint64_t *number)
{
    *number = 0;
    for (unsigned shift = 0; shift < 64 && bytes->len > 0; shift += 7) {
        uint8_t byte = (uint8_t)*sf_span_take(bytes, 1).ptr;
        *number |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return true;
    }
    return false;
}

void sf_journal_encode(const struct sf_journal *journal, const struct sf_filter *filter,
                       struct sf_buffer *out)
{
    const struct sf_change *changes = journal->changes;
    for (size_t from = 0, to = 0; from < journal->count; from = to) {
        const struct sf_change *first = &changes[from];
        while (to < journal->count && changes[to].section == first->section &&
               changes[to].after == first->after)
            to++;

        size_t size = code_bytes(filter, first->section);
        char *at = sf_buffer_room(out, 1 + 2 * VARINT_MAX + (to - from) * size + 8);
        if (at == NULL)
            return;
        *at++ = (char)(first->section == SF_SHAPES ? SF_SHAPES : sf_section_number(first->section));
        at = put_varint(put_varint(at, first->after), to - from);
        /* Each store writes 8 bytes, of which the next overwrites all but the code's `size`. */
        for (size_t i = from; i < to; i++, at += size)
            sf_store64(at, changes[i].code >> (64 - 8 * size));
        out->len = (size_t)(at - out->data);
    }
}

/* Takes up to SF_CHUNK codes of `size` bytes. A load reads 8, and the shift drops the excess. */
static size_t take_codes(struct sf_span *run, size_t size, uint64_t *codes)
{
    size_t n = 0;
    for (; n < SF_CHUNK && run->len >= 8; n++)
        codes[n] = sf_load64(sf_span_take(run, size).ptr) << (64 - 8 * size);
    for (; n < SF_CHUNK && run->len > 0; n++) {
        uint8_t word[8] = {0};
        memcpy(word + 8 - size, sf_span_take(run, size).ptr, size);
        codes[n] = sf_load64(word);
    }
    return n;
}

static enum sf_status replay_in_set(struct sf_filter *filter, unsigned section, bool present,
                                    struct sf_span run, struct sf_bulk *bulk)
{
    enum sf_status status = !present && bulk != NULL ? sf_bulk_flush(bulk) : SF_OK;
    while (status == SF_OK && run.len > 0) {
        uint64_t codes[SF_CHUNK];
        bool changed[SF_CHUNK];
        size_t n = take_codes(&run, code_bytes(filter, section), codes);
        status = present && bulk != NULL
                     ? sf_bulk_put(bulk, filter, section, codes, n)
                     : sf_section_set_many(filter, section, codes, n, present, changed, NULL);
    }
    return status;
}

static enum sf_status replay_each(struct sf_filter *filter, unsigned section, uint64_t state,
                                  struct sf_span run)
{
    enum sf_status status = SF_OK;
    while (status == SF_OK && run.len > 0) {
        uint64_t codes[SF_CHUNK];
        size_t n = take_codes(&run, code_bytes(filter, section), codes);
        for (size_t i = 0; status == SF_OK && i < n; i++)
            status = restore(filter, section, codes[i], state);
    }
    return status;
}

/* A run is codes of one section that all came to one state. */
static enum sf_status replay_run(struct sf_filter *filter, struct sf_span *bytes,
                                 struct sf_bulk *bulk)
{
    uint8_t number = (uint8_t)*sf_span_take(bytes, 1).ptr;
    unsigned section = number == SF_SHAPES ? SF_SHAPES : sf_section_numbered(filter, number);
    uint64_t state, count;
    if (section == SF_SECTIONS || !take_varint(bytes, &state) || !take_varint(bytes, &count) ||
        count > bytes->len / code_bytes(filter, section))
        return SF_CORRUPT;
    struct sf_span run = sf_span_take(bytes, count * code_bytes(filter, section));
    if (section == SF_SHAPES)
        return state <= 1 ? replay_each(filter, section, state, run) : SF_CORRUPT;

    const struct sf_state_kind *kind = sf_section_kind(filter, section);
    if (state > kind->max)
        return SF_CORRUPT;
    if (sf_state_is_set(kind))
        return replay_in_set(filter, section, state > 0, run, bulk);
    sf_expiry_catch_up(filter, section, state);
    return replay_each(filter, section, state, run);
}

enum sf_status sf_journal_replay(struct sf_filter *filter, struct sf_span bytes,
                                 struct sf_bulk *bulk)
{
    enum sf_status status = SF_OK;
    while (status == SF_OK && bytes.len > 0)
        status = replay_run(filter, &bytes, bulk);
    return status;
}
