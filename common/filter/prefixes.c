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
    sf_hash_many(options, prefixes, count, false, hashes);
    return count;
}

enum sf_status sf_prefixes_keep(struct sf_filter *filter, uint64_t deadline, const uint64_t *hashes,
                                size_t n, struct sf_journal *journal)
{
    const struct sf_state_kind *kind = sf_section_kind(filter, SF_PREFIXES);
    bool changed[SF_CHUNK];
    if (sf_state_is_set(kind))
        return sf_section_set_many(filter, SF_PREFIXES, hashes, n, true, changed, journal);

    uint64_t epoch = SF_MAX(filter->epoch, sf_epoch_at(&filter->options, deadline * 1000));
    uint64_t state = deadline == SF_FOREVER ? kind->max : sf_state_added(kind, epoch);
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < n; i++)
        status = sf_section_merge(filter, SF_PREFIXES, hashes[i], state, journal);
    return status;
}
