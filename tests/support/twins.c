#include "tests/support/twins.h"

#include "common/base/bytes.h"

enum { BLOCK = 16 };
static const uint64_t factors[] = {0x87c37b91114253d5, 0x4cf5ad432745937f};

static uint64_t rotated(uint64_t word, unsigned bits)
{
    return word << bits | word >> (64 - bits);
}

/* Newton's iteration doubles the bits that are right. */
static uint64_t inverse(uint64_t odd)
{
    uint64_t guess = odd;
    for (int i = 0; i < 5; i++)
        guess *= 2 - odd * guess;
    return guess;
}

/* Changes the first or second word of a block so that these bits flip in its scrambled form. */
static void flip_scrambled(char *block, unsigned half, uint64_t bits)
{
    uint64_t before = factors[half], after = factors[!half];
    unsigned turn = half ? 33 : 31;
    uint64_t scrambled = rotated(sf_load64(block + 8 * half) * before, turn) * after ^ bits;
    sf_store64(block + 8 * half, rotated(scrambled * inverse(after), 64 - turn) * inverse(before));
}

/* The first block leaves a difference in only the top bit of the state's first half, where no carry
 * can spread it, and the word after that block takes it out. */
bool equal_twin(struct sf_span keyword, char *twin)
{
    if (keyword.len < BLOCK + 8)
        return false;
    memcpy(twin, keyword.ptr, keyword.len);
    flip_scrambled(twin, 0, UINT64_C(1) << (63 - 27));
    flip_scrambled(twin, 1, UINT64_C(1) << (63 - 31));
    flip_scrambled(twin + BLOCK, 0, UINT64_C(1) << 63);
    return true;
}

/* The tail and the length are both xored into the state, so one can make up for the other. The
 * tail's second word then needs all 8 bytes, which it never has, unless the block before it also
 * flips the top bit. So no two keywords under 16 bytes are twins. */
bool unequal_twin(struct sf_span keyword, size_t length, char *twin)
{
    size_t tail = keyword.len / BLOCK * BLOCK;
    if (tail == 0 || length == keyword.len || length / BLOCK != keyword.len / BLOCK)
        return false;
    memset(twin + tail, 0, BLOCK);
    memcpy(twin, keyword.ptr, keyword.len);
    flip_scrambled(twin + tail - BLOCK, 1, UINT64_C(1) << (63 - 31));
    flip_scrambled(twin + tail, 0, keyword.len ^ length);
    flip_scrambled(twin + tail, 1, keyword.len ^ length ^ UINT64_C(1) << 63);
    return memcmp(twin + length, (const char[BLOCK]){0}, tail + BLOCK - length) == 0;
}
