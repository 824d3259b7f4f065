/* A filter that release 1 fed from lists holds them and the clients' edits as one, and has the
 * edits once more as whole hashes (docs/formats.md). Those become the upper layer. The rest serves
 * as its base until the lists are next loaded. */
#include "common/filter/internal.h"
#include "common/filter/layers.h"

enum { EDIT_REMOVED = 1 };

typedef enum sf_status redo_edit(struct sf_filter *upper, struct sf_filter *base, uint64_t hash,
                                 uint64_t edit);

static enum sf_status redo_prefix(struct sf_filter *upper, struct sf_filter *base, uint64_t hash,
                                  uint64_t edit)
{
    (void)base;
    uint64_t most = sf_section_kind(upper, SF_PREFIXES)->max;
    return sf_section_set(upper, SF_PREFIXES, hash, SF_MIN(edit, most), NULL);
}

static enum sf_status redo_exception(struct sf_filter *upper, struct sf_filter *base, uint64_t hash,
                                     uint64_t edit)
{
    enum sf_status status = sf_section_set(base, SF_EXCEPTIONS, hash, 0, NULL);
    return status == SF_OK
               ? sf_section_set(upper, edit > EDIT_REMOVED ? SF_EXCEPTIONS : SF_UNALLOWED, hash, 1,
                                NULL)
               : status;
}

/* The edit is the adds less the removes, with the sign as its lowest bit. The base has had it. */
static enum sf_status redo_count(struct sf_filter *upper, struct sf_filter *base, uint64_t hash,
                                 uint64_t edit)
{
    bool removes = edit % 2 == 1;
    uint64_t amount = edit / 2 + removes, count;
    unsigned tier = sf_filter_widest_tier(base, hash, &count);
    enum sf_status status =
        sf_section_set(base, tier, hash,
                       removes ? sf_count_sum(count, amount) : count - SF_MIN(count, amount), NULL);
    return status == SF_OK ? sf_section_set(upper, removes ? SF_REMOVALS : 0, hash, amount, NULL)
                           : status;
}

/* The base gets the entry back. Otherwise an add would take back the removal, and the next remove
 * would find nothing below to make one for. An add that expires takes none back. */
static enum sf_status redo_remove(struct sf_filter *upper, struct sf_filter *base, uint64_t hash)
{
    uint64_t added;
    enum sf_status status = sf_section_set(upper, SF_REMOVALS, hash, 1, NULL);
    if (status != SF_OK || upper->scheme == SF_EXPIRING)
        return status;
    return sf_filter_apply(base, (struct sf_deed){SF_ADD, 0}, &hash, 1, &added, NULL);
}

/* The edit is a remove, or one more than the state that an add gave. */
static enum sf_status redo_last(struct sf_filter *upper, struct sf_filter *base, uint64_t hash,
                                uint64_t edit)
{
    if (edit == EDIT_REMOVED)
        return redo_remove(upper, base, hash);
    uint64_t latest = sf_state_added(sf_section_kind(upper, 0), upper->epoch), removed;
    enum sf_status status = sf_section_set(upper, 0, hash, SF_MIN(edit - 1, latest), NULL);
    if (status != SF_OK || upper->scheme != SF_EXPIRING)
        return status;
    /* Nothing in a base expires. */
    return sf_filter_apply(base, (struct sf_deed){SF_REMOVE, 0}, &hash, 1, &removed, NULL);
}

/* The edits come in ascending order, so the table that most of them go to is sized first. */
static enum sf_status redo_section(struct sf_filter *upper, struct sf_filter *base, unsigned edits,
                                   unsigned home, redo_edit *redo)
{
    uint64_t count = sf_section_count(base, edits);
    enum sf_status status = count > 0 ? sf_section_expect(upper, home, count) : SF_OK;
    for (struct sf_cursor cursor = {0}; status == SF_OK && !cursor.done;) {
        uint64_t hashes[SF_CHUNK], states[SF_CHUNK];
        size_t n = sf_section_scan(base, edits, &cursor, hashes, states, SF_CHUNK);
        for (size_t i = 0; status == SF_OK && i < n; i++)
            status = redo(upper, base, hashes[i], states[i]);
    }
    return status;
}

enum sf_status sf_filter_upgrade(struct sf_filter *filter)
{
    struct sf_filter *base;
    enum sf_status status = sf_filter_create_over(&base, &filter->options);
    if (status != SF_OK)
        return status;
    sf_filter_exchange(filter, base);
    sf_expiry_advance(filter, base->epoch);
    if (sf_section_count(base, SF_EDITS) + sf_section_count(base, SF_EXCEPTION_EDITS) > 0)
        sf_shapes_join(filter, base->shapes);
    if ((status = redo_section(filter, base, SF_PREFIX_EDITS, SF_PREFIXES, redo_prefix)) == SF_OK &&
        (status = redo_section(filter, base, SF_EXCEPTION_EDITS, SF_EXCEPTIONS, redo_exception)) ==
            SF_OK)
        status = redo_section(filter, base, SF_EDITS, 0,
                              filter->scheme == SF_COUNTED ? redo_count : redo_last);
    sf_filter_end_load(filter);
    sf_filter_drop_old_edits(base);
    if (status == SF_OK)
        status = sf_filter_lay_over(filter, base, NULL);
    sf_filter_free(base);
    return status;
}

void sf_filter_drop_old_edits(struct sf_filter *filter)
{
    for (unsigned section = SF_PREFIX_EDITS; section < SF_SECTIONS; section++)
        sf_table_free(sf_section_exchange(filter, section, NULL));
}
