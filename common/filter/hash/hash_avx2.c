/* Four keywords at once. AVX2 masks loads by 4-byte words, so the last few bytes are read apart. */
#include "common/base/bytes.h"
#include "common/filter/hash/hash_kernel.h"

enum {
    STEP = 2 * SF_MURMUR_BLOCK,
    SHORT_KEYWORD = 4,
    WORD = 8,
    /* All lanes wait for the longest keyword. From this length on, the library is faster. */
    LONG_KEYWORD = 64,
    UNFINISHED_MAX = 32,
};

/* A load from n bytes before its middle is a mask for the first n bytes. */
static const int64_t masks[] = {-1, -1, -1, -1, 0, 0, 0, 0};

SF_INLINE bool any(sf_lengths truths)
{
    return _mm256_movemask_epi8((__m256i)truths) != 0;
}

/* The two blocks at `offset` of a keyword, with zeros past its end. Unless it is padded, it has
 * at least 4 bytes. */
SF_INLINE __m256i two_blocks(struct sf_span keyword, size_t offset, bool padded)
{
    if (padded) {
        size_t from = SF_MIN(offset, keyword.len), kept = SF_MIN(keyword.len - from, STEP);
        return _mm256_loadu_si256((const void *)(keyword.ptr + from)) &
               _mm256_loadu_si256((const void *)((const char *)masks + STEP - kept));
    }
    const __m256i places = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    __m256i fours = _mm256_set1_epi32((int)(keyword.len / 4) - (int)(offset / 4));
    /* The last len % 4 bytes, shifted out of the last four; they follow the last whole word. */
    uint64_t few = (uint64_t)sf_load32(keyword.ptr + keyword.len - 4) << keyword.len % 4 * 8 >> 32;
    return _mm256_maskload_epi32((const void *)(keyword.ptr + offset),
                                 _mm256_cmpgt_epi32(fours, places)) |
           (_mm256_cmpeq_epi32(fours, places) & _mm256_set1_epi32((int)few));
}

SF_INLINE struct sf_halves absorb_four(struct sf_murmur murmur, const struct sf_span *keywords,
                                       sf_lengths lengths, bool padded)
{
    struct sf_halves state = sf_murmur_start(murmur);
    sf_lengths left = lengths;
    for (size_t offset = 0;; offset += STEP, left -= STEP) {
        __m256i a = two_blocks(keywords[0], offset, padded),
                b = two_blocks(keywords[1], offset, padded);
        __m256i c = two_blocks(keywords[2], offset, padded),
                d = two_blocks(keywords[3], offset, padded);
        /* A 4x4 transpose, from a keyword in each vector to a keyword in each lane. */
        __m256i ab_first = _mm256_unpacklo_epi64(a, b), ab_second = _mm256_unpackhi_epi64(a, b);
        __m256i cd_first = _mm256_unpacklo_epi64(c, d), cd_second = _mm256_unpackhi_epi64(c, d);
#define BLOCK(pick)                                                                     \
    ((struct sf_halves){(sf_hashes)_mm256_permute2x128_si256(ab_first, cd_first, pick), \
                        (sf_hashes)_mm256_permute2x128_si256(ab_second, cd_second, pick)})
        /* A block that is whole in no lane is the last, and takes fewer steps. */
        if (offset > 0 && !any(left > SF_MURMUR_BLOCK - 1)) {
            sf_murmur_absorb(murmur, &state, BLOCK(0x20), left, true);
            break;
        }
        sf_murmur_absorb(murmur, &state, BLOCK(0x20), left, false);
        if (SF_LIKELY(!any(left > STEP - 1))) {
            sf_murmur_absorb(murmur, &state, BLOCK(0x31), left - SF_MURMUR_BLOCK, true);
            break;
        }
        sf_murmur_absorb(murmur, &state, BLOCK(0x31), left - SF_MURMUR_BLOCK, false);
#undef BLOCK
    }
    return state;
}

/* Up to three bytes from the end of a keyword that is not empty, as a little-endian number. The
 * places are clamped, not tested, since words of one to three letters come in no order. */
SF_INLINE uint32_t last_few(struct sf_span keyword)
{
    const uint8_t *bytes = (const uint8_t *)keyword.ptr;
    size_t last = keyword.len - 1, few = keyword.len % 4, first = SF_MIN(keyword.len - few, last);
    uint32_t three = bytes[first] | (uint32_t)bytes[(first + keyword.len) / 2] << 8 |
                     (uint32_t)bytes[last] << 16;
    return _bzhi_u32(three, 8 * (unsigned)few);
}

/* The block of a keyword of 1 to 15 bytes, with zeros past its end. */
SF_INLINE __m128i short_block(struct sf_span keyword, bool padded)
{
    if (padded)
        return _mm_loadu_si128((const void *)keyword.ptr) &
               _mm_loadu_si128((const void *)((const char *)masks + STEP - keyword.len));
    const __m128i places = _mm_setr_epi32(0, 1, 2, 3);
    __m128i fours = _mm_set1_epi32((int)(keyword.len / 4));
    return _mm_maskload_epi32((const void *)keyword.ptr, _mm_cmpgt_epi32(fours, places)) |
           (_mm_cmpeq_epi32(fours, places) & _mm_set1_epi32((int)last_few(keyword)));
}

/* Keywords with no whole block, as the words of a text are, need half of the steps. */
SF_INLINE struct sf_halves absorb_tails(struct sf_murmur murmur, struct sf_halves tails,
                                        sf_lengths lengths)
{
    struct sf_halves state = sf_murmur_start(murmur);
    sf_murmur_absorb(murmur, &state, tails, lengths, true);
    return state;
}

SF_INLINE struct sf_halves short_tails(const struct sf_span *keywords, bool padded)
{
    __m256i ac =
        _mm256_setr_m128i(short_block(keywords[0], padded), short_block(keywords[2], padded));
    __m256i bd =
        _mm256_setr_m128i(short_block(keywords[1], padded), short_block(keywords[3], padded));
    return (struct sf_halves){(sf_hashes)_mm256_unpacklo_epi64(ac, bd),
                              (sf_hashes)_mm256_unpackhi_epi64(ac, bd)};
}

/* The keys of IPv4 networks are one word each. */
SF_INLINE struct sf_halves one_word_tails(const struct sf_span *keywords)
{
    return (struct sf_halves){.first = {sf_load64(keywords[0].ptr), sf_load64(keywords[1].ptr),
                                        sf_load64(keywords[2].ptr), sf_load64(keywords[3].ptr)}};
}

/* Four hashes that lack only their last steps. */
struct unfinished {
    struct sf_halves state;
    sf_lengths lengths;
    uint64_t *hashes;
};

/* A hash is one long chain of multiplications, and few chains fit in the scheduler at once. Cut in
 * two loops, more of them overlap. */
SF_INLINE void hash_by_fours(const struct sf_murmur *given, bool keyed,
                             const struct sf_span *keywords, size_t n, bool padded,
                             uint64_t *hashes)
{
    const struct sf_murmur murmur = sf_murmur_as(given, keyed);
    for (size_t done = 0; done < n;) {
        struct unfinished fours[UNFINISHED_MAX], *end = fours;
        for (; done < n && end < fours + UNFINISHED_MAX; done += SF_HASH_LANES) {
            size_t i = SF_MIN(done, n - SF_HASH_LANES); /* the last step overlaps the one before */
            const __m256i *spans = (const void *)(keywords + i);
            /* The unpack picks the spans' lengths in the order 0 2 1 3, and 0xd8 sorts them. */
            sf_lengths lengths = (sf_lengths)_mm256_permute4x64_epi64(
                _mm256_unpackhi_epi64(_mm256_loadu_si256(spans), _mm256_loadu_si256(spans + 1)),
                0xd8);
            end->lengths = lengths;
            end->hashes = hashes + i;
            if (!any(lengths != WORD))
                end++->state =
                    absorb_tails(murmur, one_word_tails(keywords + i), (sf_lengths){0} + WORD);
            else if (!any((lengths < 1) | (lengths > SF_MURMUR_BLOCK - 1)))
                end++->state = absorb_tails(murmur, short_tails(keywords + i, padded), lengths);
            else if (any((lengths < (padded ? 0 : SHORT_KEYWORD)) | (lengths > LONG_KEYWORD - 1)))
                sf_murmur_many(given, keywords + i, SF_HASH_LANES, hashes + i);
            else
                end++->state = padded ? absorb_four(murmur, keywords + i, lengths, true)
                                      : absorb_four(murmur, keywords + i, lengths, false);
        }
        for (const struct unfinished *four = fours; four < end; four++)
            _mm256_storeu_si256((void *)four->hashes,
                                (__m256i)sf_murmur_finish(murmur, four->state, four->lengths));
    }
}

void sf_murmur_many_avx2(const struct sf_murmur *murmur, const struct sf_span *keywords, size_t n,
                         bool padded, uint64_t *hashes)
{
    if (murmur->keyed)
        hash_by_fours(murmur, true, keywords, n, padded, hashes);
    else
        hash_by_fours(murmur, false, keywords, n, padded, hashes);
}
