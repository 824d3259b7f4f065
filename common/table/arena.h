/* The table's compacting allocator. Each of a fixed number of owners (buckets) has at most one
 * block, and a 32-bit handle that the arena updates whenever it moves that block.
 *
 * An arena with few owners is a strip: a bump allocator that slides its blocks together when full.
 * A larger one is cut into pages, each with blocks of one size class. A class has no holes, because
 * its last block moves into any that opens; likewise the last page moves into one that empties. */
#ifndef SF_TABLE_ARENA_H
#define SF_TABLE_ARENA_H

#include "common/base/bytes.h"
#include "common/table/region.h"

enum {
    /* Kernels may read this many bytes around any block, and write back what they read. The handle
     * 0 means no block, and points at this many zeros. */
    SF_ARENA_MARGIN = 192,
    SF_ARENA_SPARES = 8,    /* the most empty pages kept for reuse */
    SF_STRIP_OWNERS = 1024, /* the most that a strip has */
    /* A block that grows takes this much more, so that several keys share the cost of its move. */
    SF_ARENA_HEADROOM = 6,
};

struct sf_page {
    uint32_t stride;       /* of its blocks, tag included; 0 in a spare page */
    uint32_t below, above; /* its neighbours among the pages of that stride */
};

struct sf_arena {
    uint8_t *base;
    unsigned unit_shift; /* a handle counts units of 2^unit_shift bytes */
    unsigned page_shift; /* 0 in a strip */
    unsigned tag;        /* the bytes before each block: its owner, and in a strip its stride */
    uint32_t largest;    /* the bytes of the largest block allowed */
    struct sf_region memory;

    uint8_t *handles; /* owner i's handle is at handles + i * handle_stride */
    uint32_t handle_stride;
    uint32_t owners;
    size_t expected; /* bytes that it is about to hold, or 0 */

    uint32_t end, dead; /* of a strip: its next free offset, and the bytes of freed blocks */

    struct sf_region pages, sizes; /* arrays that describe each page and each size class */
    uint32_t page_count;
    uint32_t spare_count;
    uint32_t spares[SF_ARENA_SPARES];
};

/* Allocates nothing. Blocks will be around `typical` bytes, and never over `largest`. */
void sf_arena_init(struct sf_arena *arena, void *handles, size_t handle_stride, size_t owners,
                   size_t typical, size_t largest);
void sf_arena_free(struct sf_arena *arena);
size_t sf_arena_bytes(const struct sf_arena *arena);

/* Gives the owner a block of at least `size` bytes, with the first `kept` bytes of its old one. Any
 * block may move. A size of 0 frees the block and cannot fail. A failure changes no content. */
bool sf_arena_resize(struct sf_arena *arena, size_t owner, size_t kept, size_t size);

SF_INLINE uint8_t *sf_arena_at(const struct sf_arena *arena, uint32_t handle)
{
    return arena->base + ((size_t)handle << arena->unit_shift);
}

/* The tag's 1 to 4 bytes are the top of the word that ends where the block starts. */
SF_INLINE uint32_t sf_arena_tag(const struct sf_arena *arena, const uint8_t *block)
{
    return sf_load32(block - 4) >> (32 - 8 * arena->tag);
}

SF_INLINE struct sf_page *sf_arena_page(const struct sf_arena *arena, size_t page)
{
    return (struct sf_page *)(void *)arena->pages.base + page;
}

SF_INLINE size_t sf_arena_page_of(const struct sf_arena *arena, uint32_t handle)
{
    return (((size_t)handle << arena->unit_shift) - SF_ARENA_MARGIN) >> arena->page_shift;
}

SF_INLINE size_t sf_arena_capacity(const struct sf_arena *arena, uint32_t handle)
{
    if (handle == 0)
        return 0;
    if (arena->page_shift == 0)
        return sf_arena_tag(arena, sf_arena_at(arena, handle)) / SF_STRIP_OWNERS - arena->tag;
    return sf_arena_page(arena, sf_arena_page_of(arena, handle))->stride - arena->tag;
}

/* Roughly the bytes between this capacity and the next smaller size class. With n blocks in a page
 * that is page / n - page / (n + 1), or about capacity^2 / page. */
SF_INLINE size_t sf_arena_step(const struct sf_arena *arena, size_t capacity)
{
    return 24 + (arena->page_shift > 0 ? capacity * capacity >> arena->page_shift : 0);
}

#endif
