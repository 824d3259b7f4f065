#include "common/table/region.h"

#include "common/base/alloc.h"
#include "common/base/util.h"

#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23 /* Linux 5.14 */
#endif

enum {
    HUGE_PAGE = 2 << 20,
    MAPPED_ARRAY = 16 << 10,
    FLAT_LIMIT = 32 * HUGE_PAGE,
    HUGE_ARRAY = 12 * HUGE_PAGE,
};

static atomic_size_t total, mapped_regions;
static bool forgoes_huge_pages;

void sf_region_forgo_huge_pages(void)
{
    forgoes_huge_pages = true;
}

bool sf_region_can_spare_mapping(void)
{
    return mapped_regions < 4096;
}

size_t sf_region_total(void)
{
    return atomic_load_explicit(&total, memory_order_relaxed);
}

void *sf_metered_alloc(size_t size)
{
    void *memory = sf_calloc(1, size);
    if (memory != NULL)
        atomic_fetch_add_explicit(&total, size, memory_order_relaxed);
    return memory;
}

void sf_metered_free(void *memory, size_t size)
{
    if (memory != NULL)
        atomic_fetch_sub_explicit(&total, size, memory_order_relaxed);
    free(memory);
}

static void set_size(struct sf_region *region, size_t size)
{
    atomic_fetch_add_explicit(&total, size - region->size, memory_order_relaxed);
    region->size = size;
}

static size_t page_size(void)
{
    return (size_t)getpagesize();
}

/* Advice costs only time or memory where a kernel declines it, so its result is not needed. */
static void advise(const struct sf_region *region, size_t from, size_t to, int advice)
{
    if (from < to)
        (void)madvise(region->base + from, to - from, advice);
}

/* Each change of protection or advice within a region costs one of the process's mappings, and so
 * does the gap that aligns it. A flat region has none of the three. */
bool sf_region_map_flat(struct sf_region *region, size_t limit)
{
    limit = sf_round_up(limit, page_size());
    uint8_t *base = MAP_FAILED;
    if (sf_alloc_allowed())
        base = mmap(NULL, limit, PROT_READ | PROT_WRITE,
                    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (base == MAP_FAILED)
        return false;
    mapped_regions++;
    *region = (struct sf_region){.base = base, .limit = limit & INT64_MAX, .flat = true};
    advise(region, 0, limit, MADV_NOHUGEPAGE);
    return true;
}

static bool map_aligned(struct sf_region *region, size_t limit)
{
    size_t alignment = limit >= HUGE_PAGE ? HUGE_PAGE : page_size();
    limit = sf_round_up(limit, alignment);
    size_t length = limit + alignment;
    uint8_t *start = MAP_FAILED;
    if (sf_alloc_allowed())
        start = mmap(NULL, length, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED)
        return false;

    /* If an end cannot be cut off, the loss is addresses and no memory. */
    size_t head = sf_round_up((uintptr_t)start, alignment) - (uintptr_t)start;
    if (head > 0)
        (void)munmap(start, head);
    (void)munmap(start + head + limit, alignment - head);
    mapped_regions++;
    *region = (struct sf_region){.base = start + head, .limit = limit & INT64_MAX};
    if (forgoes_huge_pages)
        advise(region, 0, limit, MADV_NOHUGEPAGE);
    return true;
}

bool sf_region_map(struct sf_region *region, size_t limit)
{
    return limit < FLAT_LIMIT && !sf_region_can_spare_mapping() ? sf_region_map_flat(region, limit)
                                                                : map_aligned(region, limit);
}

static bool resize_on_heap(struct sf_region *region, size_t size)
{
    /* Not realloc: malloc caches the slivers that it cuts off, so free space cannot coalesce. */
    uint8_t *base = sf_malloc(size);
    if (base == NULL)
        return false;
    size_t kept = SF_MIN(size, region->size);
    if (kept > 0)
        memcpy(base, region->base, kept);
    memset(base + kept, 0, size - kept);
    free(region->base);
    region->base = base;
    set_size(region, size);
    return true;
}

static bool protect(const struct sf_region *region, size_t from, size_t to, int protection)
{
    return region->flat || mprotect(region->base + from, to - from, protection) == 0;
}

static bool may_be_huge(const struct sf_region *region)
{
    return !region->flat && !forgoes_huge_pages;
}

static void advise_huge(const struct sf_region *region, size_t from)
{
    if (may_be_huge(region))
        advise(region, from / HUGE_PAGE * HUGE_PAGE, region->size / HUGE_PAGE * HUGE_PAGE,
               MADV_HUGEPAGE);
}

static bool resize_mapped(struct sf_region *region, size_t size)
{
    size = sf_round_up(size, page_size());
    if (size > region->size) {
        if (size > region->limit || !sf_alloc_allowed() ||
            !protect(region, region->size, size, PROT_READ | PROT_WRITE))
            return false;
    } else if (size < region->size) {
        if (!protect(region, size, region->size, PROT_NONE))
            return false;
        advise(region, size, region->size, MADV_DONTNEED);
    }
    set_size(region, size);
    return true;
}

bool sf_region_resize(struct sf_region *region, size_t size)
{
    return region->limit == 0 ? resize_on_heap(region, size) : resize_mapped(region, size);
}

bool sf_region_fit(struct sf_region *region, size_t size, size_t expected)
{
    size_t old = region->size;
    size_t whole = SF_MIN(sf_round_up(size, HUGE_PAGE), region->limit);
    if (may_be_huge(region) && (whole <= expected || size >= SF_REGION_HUGE))
        size = size > old ? whole : SF_MIN(whole, old);
    if (!resize_mapped(region, size))
        return false;

    /* Small pages that have come to fill a huge one are joined by the kernel, in its own time:
     * MADV_COLLAPSE would hold up the caller for milliseconds. */
    advise_huge(region, old);
    advise(region, old, region->size, MADV_POPULATE_WRITE);
    return true;
}

bool sf_region_array(struct sf_region *region, size_t size)
{
    if (size >= (sf_region_can_spare_mapping() ? MAPPED_ARRAY : HUGE_PAGE) &&
        !map_aligned(region, size))
        return false;
    if (!sf_region_resize(region, size)) {
        sf_region_free(region);
        return false;
    }
    if (size >= HUGE_ARRAY)
        sf_region_prefer_huge(region);
    return true;
}

void sf_region_prefer_huge(const struct sf_region *region)
{
    if (region->limit > 0)
        advise_huge(region, 0);
}

void sf_region_discard(struct sf_region *region, size_t from, size_t to)
{
    size_t page = page_size();
    if (region->limit > 0)
        advise(region, sf_round_up(from, page), to / page * page, MADV_DONTNEED);
}

void sf_region_free(struct sf_region *region)
{
    if (region->limit == 0) {
        free(region->base);
    } else {
        /* Unmapping locks the address space against every other thread for as long as it takes, so
         * the pages go first, a few at a time. */
        for (size_t at = 0; at < region->size; at += 4 * HUGE_PAGE)
            advise(region, at, SF_MIN(at + 4 * HUGE_PAGE, region->size), MADV_DONTNEED);
        (void)munmap(region->base, region->limit);
        mapped_regions--;
    }
    set_size(region, 0);
    *region = (struct sf_region){0};
}
