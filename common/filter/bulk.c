/* A radix sort: codes are dealt into piles by their top byte, and each pile sorts in the cache. */
#include "common/filter/bulk.h"

#include "common/base/error.h"
#include "common/filter/hash/hash.h"
#include "common/filter/internal.h"
#include "common/filter/remake/trim_merge.h"

#include <stdlib.h>

enum {
    PILE_BITS = 8,
    PILES = 1 << PILE_BITS,
    PAGE_CODES = 512,
    PAGE_BYTES = PAGE_CODES * sizeof(uint64_t),
    PILE_PAGES = 128,
    PILE_CODES = PILE_PAGES * PAGE_CODES,
    GROWTH_BYTES = 2 << 20,
    /* From this size on, the first pile is checked for duplicates each time it doubles. */
    FIRST_CHECK = 4 * PAGE_CODES,
    LONG_STREAK = 1 << 17,
    FAR = 64, /* sort_roughly leaves no uniform code this far from its sorted place */
};

struct index {
    size_t pages_used;
    size_t sizes[PILES];
    uint64_t *next[PILES]; /* where a pile's next code goes, if its last page is not full */
    uint16_t pages[PILES][PILE_PAGES];

    uint32_t bins[PILE_CODES];
    uint64_t sorted[PILE_CODES];
};

static struct index *index_of(const struct sf_piles *piles)
{
    return (struct index *)(void *)piles->index.base;
}

/* The page of a pile that starts at its code `at`. */
static uint64_t *page_at(const struct sf_piles *piles, size_t pile, size_t at, size_t *count)
{
    const struct index *index = index_of(piles);
    *count = SF_MIN(index->sizes[pile] - at, PAGE_CODES);
    return (uint64_t *)(void *)piles->pages.base +
           (size_t)index->pages[pile][at / PAGE_CODES] * PAGE_CODES;
}

/* ---- Sorting ---- */

/* A counting sort on the bits below the pile's byte: enough of them for about a code a bin. */
static void sort_roughly(const struct sf_piles *piles, size_t pile)
{
    struct index *index = index_of(piles);
    size_t size = index->sizes[pile], count;
    unsigned bits = sf_bit_width((size - 1) | 1), shift = 64 - bits; /* | 1: never a shift of 64 */
    memset(index->bins, 0, sizeof *index->bins << bits);

    for (size_t at = 0; at < size; at += count) {
        const uint64_t *codes = page_at(piles, pile, at, &count);
        for (size_t i = 0; i < count; i++)
            index->bins[codes[i] << PILE_BITS >> shift]++;
    }
    for (uint32_t bin = 0, start = 0; bin < 1U << bits; bin++) {
        uint32_t length = index->bins[bin];
        index->bins[bin] = start;
        start += length;
    }
    for (size_t at = 0; at < size; at += count) {
        const uint64_t *codes = page_at(piles, pile, at, &count);
        for (size_t i = 0; i < count; i++)
            index->sorted[index->bins[codes[i] << PILE_BITS >> shift]++] = codes[i];
    }
}

/* An insertion sort that drops duplicates, and returns how many codes are left. If a code is over
 * FAR places out of order it returns 0, and the array still holds every distinct code. */
SF_INLINE size_t sort_finely(uint64_t *sorted, size_t size)
{
    size_t kept = 1;
    for (size_t i = 1; i < size; i++) {
        uint64_t code = sorted[i];
        if (code > sorted[kept - 1]) {
            sorted[kept++] = code;
            continue;
        }
        size_t place = kept;
        while (place > 0 && sorted[place - 1] > code)
            if (kept - --place > FAR)
                return 0;
        if (place > 0 && sorted[place - 1] == code)
            continue;
        for (; place < kept; place++)
            SF_SWAP(uint64_t, code, sorted[place]);
        sorted[kept++] = code;
    }
    return kept;
}

/* Leaves a pile's distinct codes in `sorted`, and returns how many they are. */
static size_t sort_pile(const struct sf_piles *piles, size_t pile)
{
    struct index *index = index_of(piles);
    size_t size = index->sizes[pile], kept;
    if (size == 0)
        return 0;
    sort_roughly(piles, pile);
    while ((kept = sort_finely(index->sorted, size)) == 0)
        qsort(index->sorted, size, sizeof *index->sorted, sf_compare_u64);
    return kept;
}

/* Sorts each pile in its own pages, and returns the number of distinct codes. */
static uint64_t sort_all(const struct sf_piles *piles)
{
    struct index *index = index_of(piles);
    uint64_t total = 0;
    for (size_t pile = 0; piles->gathered > 0 && pile < PILES; pile++) {
        index->sizes[pile] = sort_pile(piles, pile);
        total += index->sizes[pile];
        for (size_t at = 0, count; at < index->sizes[pile]; at += count) {
            uint64_t *codes = page_at(piles, pile, at, &count);
            memcpy(codes, index->sorted + at, count * sizeof *codes);
        }
    }
    return total;
}

/* ---- Gathering ---- */

static bool add_page(struct sf_piles *piles, size_t pile)
{
    struct index *index = index_of(piles);
    size_t size = index->sizes[pile], count;
    if (size == PILE_CODES)
        return false;
    /* At each power of two, give up if most are duplicates: adds take those fast, in no memory. */
    if (pile == 0 && size >= FIRST_CHECK && (size & (size - 1)) == 0 &&
        sort_pile(piles, 0) < size / 2)
        return false;
    if (index->pages_used * PAGE_BYTES == piles->pages.size &&
        !sf_region_fit(&piles->pages, piles->pages.size + GROWTH_BYTES, SIZE_MAX))
        return false;
    index->pages[pile][size / PAGE_CODES] = (uint16_t)index->pages_used++;
    index->next[pile] = page_at(piles, pile, size, &count);
    return true;
}

/* Deals the hashes' codes into their piles, and returns how many there was room for. */
static size_t gather_codes(struct sf_piles *piles, uint64_t mask, const uint64_t *hashes, size_t n)
{
    if (piles->index.base == NULL &&
        (!sf_region_array(&piles->index, sizeof(struct index)) ||
         !sf_region_map(&piles->pages, (size_t)PILES * PILE_PAGES * PAGE_BYTES)))
        return 0;
    struct index *index = index_of(piles);
    size_t i = 0;
    for (; i < n; i++) {
        size_t pile = hashes[i] >> (64 - PILE_BITS);
        if (SF_UNLIKELY(index->sizes[pile] % PAGE_CODES == 0) && !add_page(piles, pile))
            break;
        *index->next[pile]++ = hashes[i] & mask;
        index->sizes[pile]++;
    }
    piles->gathered += i;
    return i;
}

/* How many of n more keywords are sure to belong in the first tier. */
static size_t room_for(const struct sf_bulk *bulk, size_t n)
{
    const struct sf_filter *filter = bulk->filter;
    if (bulk->direct || !sf_tiers_have_rules(filter) || filter->keeps_repeats ||
        sf_tiers_count(filter) > 0)
        return 0;
    return filter->tiers > 1 ? (size_t)SF_MIN(n, filter->first_limit - bulk->piles.gathered) : n;
}

static enum sf_status add_chunk(struct sf_bulk *bulk, const struct sf_order *order,
                                const uint64_t *hashes, size_t n)
{
    size_t room = order->section == 0 && order->deed.rule == 0 ? room_for(bulk, n) : 0;
    size_t done =
        room > 0 ? gather_codes(&bulk->piles, sf_section_mask(bulk->filter, 0), hashes, room) : 0;
    if (done == n)
        return SF_OK;
    enum sf_status status = order->section == 0 && !bulk->direct ? sf_bulk_flush(bulk) : SF_OK;
    if (status != SF_OK)
        return status;
    uint64_t results[SF_CHUNK];
    return sf_order_apply(order, bulk->filter, hashes + done, n - done, results, NULL);
}

static enum sf_status make_order(const struct sf_bulk *bulk, const struct sf_claim *claim,
                                 struct sf_order *order)
{
    return sf_order_make(order, bulk->filter, SF_ADD, &(struct sf_terms){*claim, 0},
                         bulk->piles.gathered == 0);
}

enum sf_status sf_bulk_add_hashes(struct sf_bulk *bulk, const struct sf_claim *claim,
                                  const uint64_t *hashes, size_t n)
{
    struct sf_order order;
    enum sf_status status = make_order(bulk, claim, &order);
    for (size_t at = 0; status == SF_OK && at < n; at += SF_CHUNK)
        status = add_chunk(bulk, &order, hashes + at, SF_MIN(n - at, SF_CHUNK));
    return status;
}

/* Notes their shapes too. Copies those that have prefixes to `phrases`, and returns how many. */
static size_t hash_keywords(struct sf_filter *filter, const struct sf_span *keywords, size_t n,
                            uint64_t *hashes, struct sf_span *phrases)
{
    const struct sf_filter_options *options = &filter->options;
    size_t phrase_count = 0;
    const struct sf_match_kind *kind = sf_match_kinds[options->match];
    sf_hash_many(options, keywords, n, false, hashes);
    for (size_t i = 0; kind->shape_of != NULL && i < n; i++) {
        char room[SF_PACKED_MAX];
        struct sf_span key = sf_key_pack(options->match, keywords[i], room);
        if (key.ptr == room)
            sf_hash_many(options, &key, 1, false, &hashes[i]);
        unsigned shape = kind->shape_of(key);
        filter->shapes[shape / 64] |= UINT64_C(1) << shape % 64;
        if (kind->prefixes != NULL && shape % 64 > 0)
            phrases[phrase_count++] = key;
    }
    return phrase_count;
}

static enum sf_status add_prefixes(struct sf_bulk *bulk, uint64_t deadline, const uint64_t *hashes,
                                   size_t n)
{
    /* What finds no room goes straight to the table, and the piles join it there later. */
    bool gathers = !bulk->direct && !bulk->prefixes.is_full &&
                   sf_state_is_set(sf_section_kind(bulk->filter, SF_PREFIXES));
    size_t done = gathers ? gather_codes(&bulk->prefixes, UINT64_MAX, hashes, n) : 0;
    bulk->prefixes.is_full |= done < n;
    return sf_prefixes_keep(bulk->filter, deadline, hashes + done, n - done, NULL);
}

enum sf_status sf_bulk_add_prefixes(struct sf_bulk *bulk, const uint64_t *hashes, size_t n)
{
    return add_prefixes(bulk, SF_FOREVER, hashes, n);
}

enum sf_status sf_bulk_add(struct sf_bulk *bulk, const struct sf_claim *claim,
                           const struct sf_span *keywords, size_t n)
{
    struct sf_order order;
    enum sf_status status = make_order(bulk, claim, &order);
    for (size_t take; n > 0 && status == SF_OK; n -= take, keywords += take) {
        take = SF_MIN(n, SF_CHUNK);
        uint64_t hashes[SF_CHUNK];
        struct sf_span phrases[SF_CHUNK];
        size_t left = hash_keywords(bulk->filter, keywords, take, hashes, phrases);
        status = add_chunk(bulk, &order, hashes, take);
        const struct sf_span *rest = phrases;
        for (size_t count; status == SF_OK && (count = sf_prefixes_hash(&bulk->filter->options,
                                                                        &rest, &left, hashes)) > 0;)
            status = add_prefixes(bulk, order.deadline, hashes, count);
    }
    return status;
}

enum sf_status sf_bulk_put(struct sf_bulk *bulk, struct sf_filter *filter, unsigned section,
                           const uint64_t *codes, size_t n)
{
    if (bulk->filter != filter || bulk->section != section) {
        enum sf_status status = sf_bulk_flush(bulk);
        if (status != SF_OK)
            return status;
        bulk->filter = filter;
        bulk->section = section;
    }
    bulk->streak += n;
    size_t done = 0;
    if (bulk->streak > LONG_STREAK) {
        done = gather_codes(&bulk->piles, sf_section_mask(filter, section), codes, n);
        enum sf_status status = done < n ? sf_bulk_flush(bulk) : SF_OK;
        if (status != SF_OK)
            return status;
    }
    bool changed[SF_CHUNK];
    return sf_section_set_many(filter, section, codes + done, n - done, true, changed, NULL);
}

/* ---- Flushing ---- */

/* Copies a sorted pile to `sorted`, cut to `mask` and without the duplicates that this makes. */
static size_t cut_pile(const struct sf_piles *piles, size_t pile, uint64_t mask)
{
    struct index *index = index_of(piles);
    uint64_t last = ~(uint64_t)pile << (64 - PILE_BITS); /* no code of this pile */
    size_t kept = 0;
    for (size_t at = 0, count; at < index->sizes[pile]; at += count) {
        const uint64_t *codes = page_at(piles, pile, at, &count);
        for (size_t i = 0; i < count; i++) {
            uint64_t code = index->sorted[kept] = codes[i] & mask;
            kept += code != last;
            last = code;
        }
    }
    return kept;
}

/* `distinct` comes from sort_all. */
static enum sf_status load_piles(const struct sf_piles *piles, uint64_t distinct,
                                 struct sf_filter *filter, unsigned section)
{
    if (distinct == 0)
        return SF_OK;
    enum sf_status status =
        sf_section_expect(filter, section, sf_section_count(filter, section) + distinct);
    /* A pile is one run, since a bucket that two runs share is filled the slow way. */
    for (size_t pile = 0; status == SF_OK && pile < PILES; pile++)
        status = sf_codes_load(sf_section_table(filter, section), index_of(piles)->sorted, NULL,
                               cut_pile(piles, pile, sf_section_mask(filter, section)));
    return status;
}

static enum sf_status flush_sorted(struct sf_bulk *bulk, uint64_t distinct)
{
    enum sf_status status = load_piles(&bulk->piles, distinct, bulk->filter, bulk->section);
    if (status == SF_OK)
        status = load_piles(&bulk->prefixes, sort_all(&bulk->prefixes), bulk->filter, SF_PREFIXES);
    if (bulk->piles.gathered + bulk->prefixes.gathered > 0)
        sf_filter_end_load(bulk->filter);
    sf_bulk_free(bulk);
    return status;
}

enum sf_status sf_bulk_flush(struct sf_bulk *bulk)
{
    return flush_sorted(bulk, sort_all(&bulk->piles));
}

enum sf_status sf_bulk_finish(struct sf_bulk *bulk, double rate, uint64_t *keywords,
                              const struct sf_watch *watch, struct sf_error *error)
{
    /* Keywords are gathered only while the filter has none, so no keyword counts twice. */
    uint64_t distinct = sort_all(&bulk->piles);
    *keywords = sf_filter_keywords(bulk->filter) + distinct;
    enum sf_status status =
        rate > 0 ? sf_filter_trim_ahead(bulk->filter, rate, distinct, watch, error) : SF_OK;
    return status == SF_OK ? sf_explain(error, flush_sorted(bulk, distinct)) : status;
}

static void free_piles(struct sf_piles *piles)
{
    sf_region_free(&piles->pages);
    sf_region_free(&piles->index);
    piles->gathered = 0;
}

void sf_bulk_free(struct sf_bulk *bulk)
{
    free_piles(&bulk->piles);
    free_piles(&bulk->prefixes);
    bulk->streak = 0;
    bulk->direct = true;
}
