#include "common/filter/edits.h"

#include "common/base/error.h"
#include "common/filter/internal.h"

void sf_edits_track(struct sf_filter *filter, bool on)
{
    filter->tracks_edits = on;
    struct sf_edits edits = {0};
    if (!on)
        sf_edits_exchange(filter, &edits);
    sf_edits_free(&edits);
}

void sf_edits_exchange(struct sf_filter *filter, struct sf_edits *edits)
{
    edits->of_keywords = sf_section_exchange(filter, SF_EDITS, edits->of_keywords);
    edits->of_exceptions = sf_section_exchange(filter, SF_EXCEPTION_EDITS, edits->of_exceptions);
    edits->of_prefixes = sf_section_exchange(filter, SF_PREFIX_EDITS, edits->of_prefixes);
}

void sf_edits_free(struct sf_edits *edits)
{
    sf_table_free(edits->of_keywords);
    sf_table_free(edits->of_exceptions);
    sf_table_free(edits->of_prefixes);
    *edits = (struct sf_edits){0};
}

uint64_t sf_edits_count(const struct sf_filter *filter)
{
    return sf_section_count(filter, SF_EDITS) + sf_section_count(filter, SF_EXCEPTION_EDITS);
}

/* ---- Noting them ---- */

static enum sf_status note_exceptions(struct sf_filter *filter, bool allowed,
                                      const uint64_t *hashes, size_t n, const uint64_t *results,
                                      struct sf_journal *journal)
{
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < n; i++)
        if (allowed || results[i] > 0)
            status = sf_section_set(filter, SF_EXCEPTION_EDITS, hashes[i],
                                    SF_EDIT_REMOVED + allowed, journal);
    return status;
}

enum sf_status sf_edits_note(struct sf_filter *filter, enum sf_action action,
                             const uint64_t *hashes, size_t n, const uint64_t *results,
                             struct sf_journal *journal)
{
    if (sf_action_is_on_exceptions(action))
        return note_exceptions(filter, action == SF_ALLOW, hashes, n, results, journal);
    const struct sf_state_kind *kind = sf_section_kind(filter, SF_EDITS);
    uint64_t edit = action == SF_REMOVE ? SF_EDIT_REMOVED : sf_state_added(kind, filter->epoch);
    uint64_t earlier[SF_CHUNK];
    sf_section_get(filter, SF_EDITS, hashes, n, earlier); /* also prefetches the buckets */

    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < n; i++)
        if (results[i] > 0 || kind->is_edit_anyway(action, earlier[i]))
            status = sf_section_merge(filter, SF_EDITS, hashes[i], edit, journal);
    return status;
}

/* ---- Carrying them over ---- */

/* The first tier with room for all the edits. They come in ascending order, so a tier that filled
 * up midway would get only the lowest of them, crowded into a few buckets. */
static unsigned tier_for(const struct sf_filter *filter, uint64_t edits)
{
    struct sf_plan plan = sf_filter_plan(filter);
    unsigned tier = 0;
    while (tier + 1 < plan.count && sf_section_count(filter, tier) + edits > plan.tiers[tier].limit)
        tier++;
    return tier;
}

/* These apply one edit to a filter, and keep it there. New codes go to the tier `home`. */
typedef enum sf_status redo_edit(struct sf_filter *filter, unsigned home, uint64_t hash,
                                 uint64_t edit);

static enum sf_status redo_prefix(struct sf_filter *filter, unsigned home, uint64_t hash,
                                  uint64_t edit)
{
    (void)home;
    return sf_prefix_keep(filter, hash, edit, NULL);
}

static enum sf_status redo_exception(struct sf_filter *filter, unsigned home, uint64_t hash,
                                     uint64_t edit)
{
    (void)home;
    enum sf_status status =
        sf_section_set(filter, SF_EXCEPTIONS, hash, edit > SF_EDIT_REMOVED, NULL);
    return status == SF_OK ? sf_section_set(filter, SF_EXCEPTION_EDITS, hash, edit, NULL) : status;
}

/* A remove that finds no add to cancel is dropped, or it would cancel the next add. */
static enum sf_status cancel_adds(struct sf_filter *filter, uint64_t hash, uint64_t removes)
{
    uint64_t taken = 0;
    while (taken < removes) {
        uint64_t count;
        unsigned tier = sf_filter_widest_tier(filter, hash, &count);
        if (count == 0)
            break;
        uint64_t share = SF_MIN(count, removes - taken);
        enum sf_status status = sf_section_set(filter, tier, hash, count - share, NULL);
        if (status != SF_OK)
            return status;
        taken += share;
    }
    return sf_section_set(filter, SF_EDITS, hash, sf_edit_of_sum(-(int64_t)taken), NULL);
}

static enum sf_status redo_if_remove(struct sf_filter *filter, unsigned home, uint64_t hash,
                                     uint64_t edit)
{
    (void)home;
    int64_t effect = sf_section_kind(filter, SF_EDITS)->effect(edit);
    if (effect > 0)
        return SF_OK;
    if (sf_section_kind(filter, 0)->counts_adds)
        return cancel_adds(filter, hash, -(uint64_t)effect);
    uint64_t removed;
    enum sf_status status = sf_filter_apply(filter, SF_REMOVE, &hash, 1, &removed, NULL);
    return status == SF_OK ? sf_section_set(filter, SF_EDITS, hash, edit, NULL) : status;
}

static enum sf_status redo_if_add(struct sf_filter *filter, unsigned home, uint64_t hash,
                                  uint64_t edit)
{
    int64_t effect = sf_section_kind(filter, SF_EDITS)->effect(edit);
    if (effect < 0)
        return SF_OK;
    /* Only a count can be above what an add would give now, whatever a file has said. */
    const struct sf_state_kind *kind = sf_section_kind(filter, 0);
    uint64_t most = kind->counts_adds ? kind->max : sf_state_added(kind, filter->epoch), present;
    unsigned tier = sf_filter_widest_tier(filter, hash, &present);
    enum sf_status status = sf_section_merge(filter, present > 0 ? tier : home, hash,
                                             SF_MIN((uint64_t)effect, most), NULL);
    return status == SF_OK ? sf_section_set(filter, SF_EDITS, hash, edit, NULL) : status;
}

static enum sf_status redo_section(struct sf_filter *fresh, unsigned home,
                                   const struct sf_filter *old, unsigned section, redo_edit *redo)
{
    struct sf_state_range expired =
        sf_states_expired(sf_section_kind(fresh, section), fresh->epoch);
    enum sf_status status = SF_OK;
    for (struct sf_cursor cursor = {0}; status == SF_OK && !cursor.done;) {
        uint64_t hashes[SF_CHUNK], edits[SF_CHUNK];
        size_t n = sf_section_scan(old, section, &cursor, hashes, edits, SF_CHUNK);
        for (size_t i = 0; status == SF_OK && i < n; i++)
            if (!sf_state_is_in(expired, edits[i]))
                status = redo(fresh, home, hashes[i], edits[i]);
    }
    return status;
}

/* The edits come in ascending order, so each table is sized first, and kept from shrinking. */
static enum sf_status expect_edits(struct sf_filter *filter, unsigned home,
                                   const struct sf_filter *old)
{
    uint64_t coming[SF_SECTIONS] = {0};
    coming[home] = coming[SF_EDITS] = sf_section_count(old, SF_EDITS);
    coming[SF_EXCEPTIONS] = coming[SF_EXCEPTION_EDITS] = sf_section_count(old, SF_EXCEPTION_EDITS);
    coming[SF_PREFIXES] = coming[SF_PREFIX_EDITS] = sf_section_count(old, SF_PREFIX_EDITS);
    enum sf_status status = SF_OK;
    for (unsigned section = 0; status == SF_OK && section < SF_SECTIONS; section++) {
        uint64_t total = sf_section_count(filter, section) + coming[section];
        if (total > 0)
            status = sf_section_expect(filter, section, total);
    }
    return status;
}

enum sf_status sf_edits_carry(struct sf_filter *fresh, const struct sf_filter *old,
                              struct sf_error *error)
{
    fresh->tracks_edits = true;
    if (sf_edits_count(old) == 0)
        return SF_OK;
    enum sf_filter_option option = sf_filter_mismatch(fresh, old);
    if (option != SF_OPTION_COUNT)
        return SF_FAIL(error, SF_INVALID,
                       "the adds and removes made at run time cannot follow a change of %s",
                       sf_filter_option_table[option].name);
    sf_expiry_advance(fresh, old->epoch);
    sf_shapes_join(fresh, old->shapes);

    /* Removes go first, so that none takes out an added keyword that has the same fingerprint. */
    static const struct {
        unsigned section;
        redo_edit *redo;
    } passes[] = {{SF_PREFIX_EDITS, redo_prefix},
                  {SF_EXCEPTION_EDITS, redo_exception},
                  {SF_EDITS, redo_if_remove},
                  {SF_EDITS, redo_if_add}};
    unsigned home = tier_for(fresh, sf_section_count(old, SF_EDITS));
    enum sf_status status = expect_edits(fresh, home, old);
    for (size_t i = 0; status == SF_OK && i < SF_COUNT(passes); i++)
        status = redo_section(fresh, home, old, passes[i].section, passes[i].redo);
    sf_filter_end_load(fresh);
    return sf_explain(error, status);
}
