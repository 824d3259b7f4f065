/* Every block has a tag before it that names its owner, so whatever moves a block can set that
 * owner's handle. A resize takes a new block, copies, and gives the old one back.
 *
 * In a bump arena, the memory is
 *
 *     | margin | live and dead blocks, up to `end` | free | margin |
 *
 * 1. A block is taken at `end`, and is live while its owner's handle points at it.
 * 2. Once given back it is dead. It stays where it is, and counts in `dead`.
 * 3. When the free bytes run out, or a quarter of the others are dead, one pass compacts the live
 *    blocks and fits the memory to them. If the memory cannot grow, nothing has moved yet.
 *
 * In a paged arena, a page has blocks of one size class, and is
 *
 *     top    the one page of its class that may have room; its blocks fill it from the start
 *     full   below the top, in its class's stack
 *     spare  empty, and kept for any class
 *
 * 1. A block is taken from its class's top page. If that is full, a spare or new one goes on top.
 * 2. When a block is given back, the last one of the top page moves into the hole.
 * 3. A top page that empties becomes a spare. With enough of those, the arena's last page moves
 *    into its place, and the memory shrinks. So no block is ever dead, and giving cannot fail. */
#include "common/table/arena.h"

enum {
    BUMP_TAG = 3, /* the owner in 10 bits, and the stride in 14 */
    BUMP_STEP = 4,
    BUMP_STRIDE_MAX = (1 << 8 * BUMP_TAG) / SF_BUMP_OWNERS - 1,
    SHORT_OWNERS = 8, /* so few blocks are cheap to compact, and need less headroom */
    /* With this many owners a bump arena is mapped: the heap would keep memory that it frees. */
    MAPPED_OWNERS = 64,
    PAGED_HEADROOM = 6,
    WORTH_A_SYSCALL = 64 << 10, /* bytes, to take from the system or give back */
};
#define NO_PAGE UINT32_MAX

static const uint8_t zeros[2 * SF_ARENA_MARGIN];

static uint32_t *handle_of(const struct sf_arena *arena, size_t owner)
{
    return (uint32_t *)(void *)(arena->handles + owner * arena->handle_stride);
}

static uint32_t handle_at(const struct sf_arena *arena, size_t offset)
{
    return (uint32_t)(offset >> arena->unit_shift);
}

static size_t owner_of(const struct sf_arena *arena, uint32_t handle)
{
    uint32_t tag = sf_arena_tag(arena, sf_arena_at(arena, handle));
    return sf_arena_is_paged(arena) ? tag : tag % SF_BUMP_OWNERS;
}

static void set_tag(const struct sf_arena *arena, size_t offset, uint32_t tag)
{
    for (size_t at = offset - arena->tag; at < offset; at++, tag >>= 8)
        arena->base[at] = (uint8_t)tag;
}

/* ---- A bump arena, where a handle is an offset ---- */

static uint32_t bump_stride(size_t size)
{
    SF_ASSERT(size + BUMP_TAG + BUMP_STEP <= BUMP_STRIDE_MAX);
    return (uint32_t)sf_round_up(size + BUMP_TAG, BUMP_STEP);
}

struct move {
    uint32_t from, to;
    uint16_t owner, old_stride, stride;
};

/* Gives each live block its place and its stride once the dead are gone, and returns the end. */
static uint32_t bump_plan(const struct sf_arena *arena, const uint16_t *sizes, struct move *moves,
                          size_t *count)
{
    uint32_t to = SF_ARENA_MARGIN, live = 0;
    *count = 0;
    for (uint32_t from = to, old; from < arena->end; from += old) {
        uint32_t tag = sf_arena_tag(arena, arena->base + from), owner = tag % SF_BUMP_OWNERS;
        old = tag / SF_BUMP_OWNERS;
        SF_ASSERT(owner < arena->owners && old > 0 && from + old <= arena->end);
        if (*handle_of(arena, owner) != from)
            continue;
        live += old;
        uint32_t stride = sizes != NULL ? SF_MAX(old, bump_stride(sizes[owner])) : old;
        moves[(*count)++] =
            (struct move){from, to, (uint16_t)owner, (uint16_t)old, (uint16_t)stride};
        to += stride;
    }
    SF_ASSERT(SF_ARENA_MARGIN + live + arena->dead == arena->end);
    return to;
}

static void bump_move(struct sf_arena *arena, const struct move *move)
{
    SF_ASSERT(*handle_of(arena, move->owner) == move->from && move->stride >= move->old_stride);
    if (move->to != move->from)
        memmove(arena->base + move->to, arena->base + move->from,
                (size_t)move->old_stride - BUMP_TAG);
    set_tag(arena, move->to, (uint32_t)move->stride * SF_BUMP_OWNERS + move->owner);
    *handle_of(arena, move->owner) = move->to;
}

static bool bump_resize(struct sf_arena *arena, size_t size)
{
    if (arena->owners >= MAPPED_OWNERS && arena->memory.base == NULL &&
        sf_region_can_spare_mapping() &&
        !sf_region_map_flat(&arena->memory, 2 * (size_t)arena->owners * (arena->largest + 8)))
        return false;
    if (!sf_region_resize(&arena->memory, size))
        return false;
    arena->base = arena->memory.base;
    return true;
}

bool sf_arena_compact(struct sf_arena *arena, const uint16_t *sizes, size_t extra)
{
    SF_ASSERT(!sf_arena_is_paged(arena));
    struct move moves[SF_BUMP_OWNERS];
    size_t count;
    uint32_t end = bump_plan(arena, sizes, moves, &count);
    size_t needed = end + extra + SF_ARENA_MARGIN;
    /* A large arena gets a little more, for the few blocks that outgrow their headroom early. */
    size_t wanted = needed + (arena->owners >= MAPPED_OWNERS ? end / 32 : 0);
    if (wanted > arena->memory.size && !bump_resize(arena, wanted) && needed > arena->memory.size)
        return false;

    /* In these two orders, no block lands on one that has yet to move. */
    for (size_t i = 0; i < count; i++)
        if (moves[i].to <= moves[i].from)
            bump_move(arena, &moves[i]);
    for (size_t i = count; i-- > 0;)
        if (moves[i].to > moves[i].from)
            bump_move(arena, &moves[i]);
    arena->end = end;
    arena->dead = 0;
    if (wanted + end / 32 < arena->memory.size)
        bump_resize(arena, wanted); /* if that fails, the larger one serves */
    return true;
}

bool sf_arena_is_full(const struct sf_arena *arena, size_t size)
{
    return !sf_arena_is_paged(arena) &&
           arena->end + bump_stride(size) + SF_ARENA_MARGIN > arena->memory.size;
}

static uint32_t bump_take(struct sf_arena *arena, size_t owner, size_t size)
{
    uint32_t stride = bump_stride(size);
    if (sf_arena_is_full(arena, size) && !sf_arena_compact(arena, NULL, stride))
        return 0;
    set_tag(arena, arena->end, stride * SF_BUMP_OWNERS + (uint32_t)owner);
    arena->end += stride;
    SF_ASSERT(arena->end + SF_ARENA_MARGIN <= arena->memory.size);
    return arena->end - stride;
}

static void bump_give(struct sf_arena *arena, uint32_t handle)
{
    arena->dead += sf_arena_tag(arena, sf_arena_at(arena, handle)) / SF_BUMP_OWNERS;
    if (arena->dead > arena->end / 4)
        sf_arena_compact(arena, NULL, 0);
}

/* ---- A paged arena ---- */

static uint32_t page_bytes(const struct sf_arena *arena)
{
    return UINT32_C(1) << arena->page_shift;
}

static size_t page_offset(const struct sf_arena *arena, size_t page)
{
    return sf_round_up(SF_ARENA_MARGIN, (size_t)1 << arena->unit_shift) +
           (page << arena->page_shift);
}

/* There is a size class for each number of blocks in a page, so little of any page is unused. */
static struct sf_size_class *class_for(const struct sf_arena *arena, uint32_t blocks)
{
    SF_ASSERT(blocks >= 1 && blocks <= SF_PAGE_BLOCKS);
    return &arena->paging->classes[blocks];
}

static uint32_t blocks_per_page(const struct sf_arena *arena, size_t size)
{
    size_t least = SF_MAX(size + arena->tag, page_bytes(arena) / SF_PAGE_BLOCKS);
    return page_bytes(arena) / (uint32_t)sf_round_up(least, (size_t)1 << arena->unit_shift);
}

/* Enough for every owner's block at its largest, and for a part-filled page of every class. */
static size_t most_pages(const struct sf_arena *arena)
{
    size_t blocks = blocks_per_page(arena, arena->largest);
    return arena->owners / blocks + SF_PAGE_BLOCKS + SF_ARENA_SPARES + 2;
}

static void paging_free(struct sf_paging *paging)
{
    if (paging != NULL)
        sf_region_free(&paging->pages);
    sf_metered_free(paging, sizeof *paging);
}

static bool pages_start(struct sf_arena *arena)
{
    struct sf_paging *paging = sf_metered_alloc(sizeof *paging);
    if (paging == NULL ||
        !sf_region_map(&paging->pages, most_pages(arena) * sizeof(struct sf_page)) ||
        !sf_region_map(&arena->memory, page_offset(arena, most_pages(arena)) + SF_ARENA_MARGIN)) {
        paging_free(paging);
        return false;
    }
    arena->paging = paging;
    return true;
}

/* How far the memory runs ahead of the pages, to save system calls. */
static size_t slack(const struct sf_arena *arena)
{
    size_t size = arena->memory.size;
    size_t least = SF_MIN(size / 32, WORTH_A_SYSCALL);
    return SF_MAX(size / 1024, SF_MAX(least, page_bytes(arena)));
}

static uint32_t page_take(struct sf_arena *arena)
{
    struct sf_paging *paging = arena->paging;
    if (paging->spare_count > 0) {
        uint32_t spare = paging->spares[--paging->spare_count];
        SF_ASSERT(spare < paging->page_count && sf_arena_page(arena, spare)->stride == 0);
        return spare;
    }

    SF_ASSERT(paging->page_count < most_pages(arena));
    size_t listed = (paging->page_count + 1) * sizeof(struct sf_page);
    if (listed > paging->pages.size && !sf_region_resize(&paging->pages, listed))
        return NO_PAGE;
    size_t needed = page_offset(arena, paging->page_count + 1) + SF_ARENA_MARGIN;
    if (needed > arena->memory.size) {
        size_t size = SF_MIN(needed + slack(arena), arena->memory.limit);
        if (!sf_region_fit(&arena->memory, size, arena->expected))
            return NO_PAGE;
        arena->base = arena->memory.base;
    }
    return paging->page_count++;
}

static void block_move(struct sf_arena *arena, size_t to, size_t from, size_t stride)
{
    uint32_t *handle = handle_of(arena, sf_arena_tag(arena, arena->base + from));
    SF_ASSERT(*handle == handle_at(arena, from));
    *handle = handle_at(arena, to);
    memcpy(arena->base + to - arena->tag, arena->base + from - arena->tag, stride);
}

static void page_move(struct sf_arena *arena, uint32_t to, uint32_t from)
{
    struct sf_page page = *sf_arena_page(arena, from);
    SF_ASSERT(sf_arena_page(arena, to)->stride == 0);
    uint32_t blocks = page_bytes(arena) / page.stride;
    struct sf_size_class *size = class_for(arena, blocks);
    if (size->top == from) {
        size->top = to;
        blocks = size->used;
    } else {
        SF_ASSERT(sf_arena_page(arena, page.above)->below == from);
        sf_arena_page(arena, page.above)->below = to;
    }
    if (page.below != NO_PAGE)
        sf_arena_page(arena, page.below)->above = to;
    *sf_arena_page(arena, to) = page;

    for (size_t at = 0; at < (size_t)blocks * page.stride; at += page.stride)
        block_move(arena, page_offset(arena, to) + at, page_offset(arena, from) + at, page.stride);
}

/* A few empty pages are kept, since a class often grows and shrinks across a page's end. */
static void page_give(struct sf_arena *arena, uint32_t page)
{
    struct sf_paging *paging = arena->paging;
    sf_arena_page(arena, page)->stride = 0;
    if (paging->spare_count < SF_MIN(paging->page_count / 512 + 2, SF_ARENA_SPARES)) {
        paging->spares[paging->spare_count++] = page;
        return;
    }

    uint32_t last = --paging->page_count;
    if (sf_arena_page(arena, last)->stride > 0)
        page_move(arena, page, last);
    for (uint32_t i = 0; i < paging->spare_count; i++)
        if (paging->spares[i] == last)
            paging->spares[i] = page;

    size_t needed = page_offset(arena, paging->page_count) + SF_ARENA_MARGIN;
    if (arena->memory.size > needed + 2 * slack(arena))
        sf_region_fit(&arena->memory, needed + slack(arena), arena->expected);
}

/* A class grows and shrinks at one end, so the block beside the one just used is needed next. */
static void prefetch_block(const struct sf_arena *arena, size_t offset, size_t stride)
{
    for (size_t at = 0; at < stride + SF_CACHE_LINE; at += SF_CACHE_LINE)
        sf_prefetch(arena->base + offset - arena->tag + at);
}

static uint32_t paged_take(struct sf_arena *arena, size_t owner, size_t bytes)
{
    if (arena->paging == NULL && !pages_start(arena))
        return 0;

    uint32_t blocks = blocks_per_page(arena, bytes);
    uint32_t stride = page_bytes(arena) / blocks >> arena->unit_shift << arena->unit_shift;
    struct sf_size_class *size = class_for(arena, blocks);
    if (size->used == 0 || size->used == blocks) {
        uint32_t page = page_take(arena);
        if (page == NO_PAGE)
            return 0;
        uint32_t below = size->used > 0 ? size->top : NO_PAGE;
        if (below != NO_PAGE)
            sf_arena_page(arena, below)->above = page;
        *sf_arena_page(arena, page) = (struct sf_page){stride, below, NO_PAGE};
        *size = (struct sf_size_class){.top = page};
    }

    SF_ASSERT(size->used < blocks && sf_arena_page(arena, size->top)->stride == stride);
    size_t offset = page_offset(arena, size->top) + (size_t)size->used++ * stride;
    set_tag(arena, offset, (uint32_t)owner);
    if (size->used < blocks)
        prefetch_block(arena, offset + stride, stride);
    return handle_at(arena, offset);
}

static void paged_give(struct sf_arena *arena, uint32_t handle)
{
    uint32_t stride = sf_arena_page(arena, sf_arena_page_of(arena, handle))->stride;
    uint32_t blocks = page_bytes(arena) / stride;
    struct sf_size_class *size = class_for(arena, blocks);
    SF_ASSERT(size->used > 0 && sf_arena_page(arena, size->top)->stride == stride);

    size_t hole = (size_t)handle << arena->unit_shift;
    size_t last = page_offset(arena, size->top) + (size_t)--size->used * stride;
    if (last != hole)
        block_move(arena, hole, last, stride);

    if (size->used > 0) {
        prefetch_block(arena, last - stride, stride);
    } else {
        uint32_t empty = size->top;
        size->top = sf_arena_page(arena, empty)->below;
        size->used = size->top != NO_PAGE ? blocks : 0;
        page_give(arena, empty);
    }
}

/* ---- Either kind ---- */

/* Larger pages give finer size classes, but more unused room in the top page of each. The total
 * loss is least when a page holds about cbrt(owners) / 2 blocks. */
static unsigned choose_page_shift(size_t owners, size_t typical, size_t largest)
{
    unsigned balanced = (sf_bit_width(typical * typical * typical / 16 * owners) + 2) / 3;
    unsigned finest = sf_bit_width(typical) + 6;
    return SF_MAX(SF_MIN(balanced, finest), sf_bit_width(largest + sizeof(uint32_t)));
}

void sf_arena_init(struct sf_arena *arena, void *handles, size_t handle_stride, size_t owners,
                   size_t typical, size_t largest)
{
    *arena = (struct sf_arena){
        .base = (uint8_t *)zeros + SF_ARENA_MARGIN, /* read, and never written */
        .handles = handles,
        .handle_stride = (uint32_t)handle_stride,
        .owners = (uint32_t)owners,
        .largest = (uint32_t)largest,
    };
    if (owners <= SF_BUMP_OWNERS) {
        arena->tag = BUMP_TAG;
        arena->headroom = (uint8_t)(typical / (owners > SHORT_OWNERS ? 12 : 40));
        arena->end = SF_ARENA_MARGIN;
        return;
    }
    arena->tag = (uint8_t)((sf_bit_width(owners - 1) + 7) / 8);
    arena->headroom = PAGED_HEADROOM;
    arena->page_shift = (uint8_t)choose_page_shift(owners, typical, largest);
    while (page_offset(arena, most_pages(arena)) >> arena->unit_shift >= UINT32_MAX)
        arena->unit_shift++;
}

void sf_arena_free(struct sf_arena *arena)
{
    sf_region_free(&arena->memory);
    if (sf_arena_is_paged(arena))
        paging_free(arena->paging);
}

size_t sf_arena_bytes(const struct sf_arena *arena)
{
    const struct sf_paging *paging = sf_arena_is_paged(arena) ? arena->paging : NULL;
    return arena->memory.size + (paging != NULL ? sizeof *paging + paging->pages.size : 0);
}

bool sf_arena_resize(struct sf_arena *arena, size_t owner, size_t kept, size_t size)
{
    SF_ASSERT(owner < arena->owners && kept <= size && size <= arena->largest);
    bool paged = sf_arena_is_paged(arena);
    uint32_t *handle = handle_of(arena, owner);
    SF_ASSERT(*handle == 0 || owner_of(arena, *handle) == owner);
    SF_ASSERT(kept <= (*handle != 0 ? sf_arena_capacity(arena, *handle) : SF_ARENA_MARGIN));
    uint32_t fresh = 0;
    if (size > 0) {
        fresh = paged ? paged_take(arena, owner, size) : bump_take(arena, owner, size);
        if (fresh == 0)
            return false;
        SF_ASSERT(sf_arena_capacity(arena, fresh) >= size);
        memcpy(sf_arena_at(arena, fresh), sf_arena_at(arena, *handle), kept);
    }

    uint32_t old = *handle;
    *handle = fresh;
    if (old != 0 && paged)
        paged_give(arena, old);
    else if (old != 0)
        bump_give(arena, old);
    return true;
}
