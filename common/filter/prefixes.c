/* The prefixes of a filter's phrases (common/match/kinds/text.h). One that is lost hides every
 * phrase below it, and counts of references would drift through collisions, merges and expiry. So
 * they keep all 64 bits, every add writes them, and no remove takes them away. Under a ttl, a
 * prefix's state is the epoch of its last add, so that it expires with the last of its phrases. */
#include "common/filter/hash/hash.h"
#include "common/filter/internal.h"

_Static_assert((int)SF_PREFIX_HASHES <= SF_CHUNK, "they are served as one chunk");

size_t sf_prefixes_hash(const struct sf_filter_options *options, const struct sf_span **keywords,
                        size_t *n, uint64_t hashes[SF_PREFIX_HASHES])
{
    const struct sf_match_kind *kind = sf_match_kinds[options->match];
    if (kind->prefixes == NULL)
        return 0;
    struct sf_span prefixes[SF_PREFIX_HASHES];
    size_t count = 0;
    for (; *n > 0 && count <= SF_PREFIX_HASHES - SF_PREFIXES_MAX; --*n)
        count += kind->prefixes(*(*keywords)++, prefixes + count);
    sf_hash_many(options->hash, options->seed, prefixes, count, hashes);
    return count;
}

static unsigned last_prefix_part(const struct sf_filter *filter)
{
    return filter->tracks_edits ? SF_PREFIX_EDITS : SF_PREFIXES;
}

enum sf_status sf_prefix_prolong(struct sf_filter *filter, uint64_t hash, uint64_t state,
                                 struct sf_journal *journal)
{
    enum sf_status status = SF_OK;
    for (unsigned part = SF_PREFIXES; status == SF_OK && part <= last_prefix_part(filter); part++)
        if (sf_part_get_one(filter, part, hash) < state)
            status = sf_part_set(filter, part, hash, state, journal);
    return status;
}

enum sf_status sf_prefixes_keep(struct sf_filter *filter, enum sf_action action,
                                const uint64_t *hashes, size_t n, struct sf_journal *journal)
{
    enum sf_status status = SF_OK;
    if (filter->options.ttl > 0) {
        uint64_t state = action == SF_ALLOW ? SF_COUNT_MAX : filter->epoch;
        for (size_t i = 0; status == SF_OK && i < n; i++)
            status = sf_prefix_prolong(filter, hashes[i], state, journal);
        return status;
    }
    bool changed[SF_CHUNK];
    for (unsigned part = SF_PREFIXES; status == SF_OK && part <= last_prefix_part(filter); part++)
        status = sf_part_set_many(filter, part, hashes, n, true, changed, journal);
    return status;
}
