/* The table's compacting allocator. Each of a fixed number of owners (buckets) has at most one
 * block, and a 32-bit handle that the arena updates whenever it moves that block.
 *
 * With up to SF_BUMP_OWNERS owners it is a bump allocator, which compacts all its blocks at once.
 * With more it is paged, and fills each hole as it opens. arena.c describes both. */
#ifndef SF_TABLE_ARENA_H
#define SF_TABLE_ARENA_H

#include "common/base/bytes.h"
#include "common/table/region.h"

enum {
    /* Kernels may read this many bytes around any block, and write back what they read. The handle
     * 0 means no block, and points at this many zeros. */
    SF_ARENA_MARGIN = 64,
    SF_ARENA_SPARES = 8,   /* the most empty pages kept for reuse */
    SF_BUMP_OWNERS = 1024, /* the most that a bump arena has */
    SF_PAGE_BLOCKS = 512,  /* the most that a page has */
};

/* A block's stride is its size with its tag: the distance from it to the next. */
struct sf_page {
    uint32_t stride;       /* of its blocks; 0 in a spare page */
    uint32_t below, above; /* its neighbours among the pages of that stride */
};

/* The blocks of one stride, in a stack of pages that are all full but the top one. */
struct sf_size_class {
    uint32_t top;
    uint32_t used; /* in the top page; 0 if there is none */
};

struct sf_paging {
    struct sf_region pages; /* an array that describes each */
    uint32_t page_count;
    uint32_t spare_count;
    uint32_t spares[SF_ARENA_SPARES];
    struct sf_size_class classes[SF_PAGE_BLOCKS + 1]; /* by the number of blocks in a page */
};

struct sf_arena {
    uint8_t *base;
    uint8_t unit_shift; /* a handle counts units of 2^unit_shift bytes */
    uint8_t page_shift; /* 0 in a bump arena */
    uint8_t tag;        /* the bytes before each block: its owner, and in a bump arena its stride */
    uint8_t headroom;   /* a block that grows takes this much more, to put off its next move */
    uint32_t largest;   /* the bytes of the largest block allowed */
    struct sf_region memory;

    uint8_t *handles; /* owner i's handle is at handles + i * handle_stride */
    uint32_t handle_stride;
    uint32_t owners;
    size_t expected; /* bytes that it is about to hold, or 0 */

    union {
        struct {
            uint32_t end, dead; /* bump: its next free offset, and its freed bytes */
        };
        struct sf_paging *paging; /* paged: NULL before the first block */
    };
};

/* Allocates nothing. Blocks will be around `typical` bytes, and never over `largest`. */
void sf_arena_init(struct sf_arena *arena, void *handles, size_t handle_stride, size_t owners,
                   size_t typical, size_t largest);
void sf_arena_free(struct sf_arena *arena);
size_t sf_arena_bytes(const struct sf_arena *arena);

/* Gives the owner a block of at least `size` bytes, with the first `kept` bytes of its old one. Any
 * block may move. A size of 0 frees the block and cannot fail. A failure changes no content. */
bool sf_arena_resize(struct sf_arena *arena, size_t owner, size_t kept, size_t size);

/* Is it a bump arena that must be compacted before it can give out a block of this size? */
bool sf_arena_is_full(const struct sf_arena *arena, size_t size);
/* Compacts a bump arena, and leaves `extra` bytes free. Unless `sizes` is NULL, each owner's block,
 * if it has one, grows to at least sizes[owner]. Failure changes nothing. */
bool sf_arena_compact(struct sf_arena *arena, const uint16_t *sizes, size_t extra);

SF_INLINE bool sf_arena_is_paged(const struct sf_arena *arena)
{
    return arena->page_shift > 0;
}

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
    return (struct sf_page *)(void *)arena->paging->pages.base + page;
}

SF_INLINE size_t sf_arena_page_of(const struct sf_arena *arena, uint32_t handle)
{
    return (((size_t)handle << arena->unit_shift) - SF_ARENA_MARGIN) >> arena->page_shift;
}

/* The bytes of a block that its owner may use. */
SF_INLINE size_t sf_arena_capacity(const struct sf_arena *arena, uint32_t handle)
{
    if (handle == 0)
        return 0;
    if (!sf_arena_is_paged(arena))
        return sf_arena_tag(arena, sf_arena_at(arena, handle)) / SF_BUMP_OWNERS - arena->tag;
    return sf_arena_page(arena, sf_arena_page_of(arena, handle))->stride - arena->tag;
}

/* Roughly the bytes between this capacity and the next smaller size class. With n blocks in a page
 * that is page / n - page / (n + 1), or about capacity^2 / page. */
SF_INLINE size_t sf_arena_step(const struct sf_arena *arena, size_t capacity)
{
    return 18 + (size_t)arena->headroom +
           (sf_arena_is_paged(arena) ? capacity * capacity >> arena->page_shift : 0);
}

#endif
