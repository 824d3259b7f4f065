/* Resizable zeroed memory, on the heap or mapped. Every array of a table is a region. */
#ifndef SF_TABLE_REGION_H
#define SF_TABLE_REGION_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* From this size on, a huge page that is still empty costs a key under a fifth of a bit. */
enum { SF_REGION_HUGE = 256 << 20 };

/* {0} is an empty heap region. A heap region moves when it is resized. */
struct sf_region {
    uint8_t *base;
    size_t size;
    size_t limit : 63; /* the addresses reserved for a mapped region; 0 on the heap */
    bool flat : 1;     /* one protection throughout, so the kernel merges it with its neighbours */
};

/* Reserves addresses, and no memory yet, for an empty region. A mapped region never moves, cannot
 * grow past `limit`, and gives memory straight back to the system. When mappings are scarce, one of
 * moderate size is flat: it shares a mapping with others, and goes without huge pages. */
bool sf_region_map(struct sf_region *region, size_t limit);
/* The same, always flat. Such a region also grows without a system call. */
bool sf_region_map_flat(struct sf_region *region, size_t limit);
/* vm.max_map_count limits a process's mappings. Are enough left to spend one on a small region? */
bool sf_region_can_spare_mapping(void);
/* Resizes to at least `size`. Failure changes nothing. */
bool sf_region_resize(struct sf_region *region, size_t size);
/* As sf_region_resize, for a mapped region that fills from its start. It rounds up to a whole huge
 * page once the region is SF_REGION_HUGE bytes, or if that page lies within the `expected` size. */
bool sf_region_fit(struct sf_region *region, size_t size, size_t expected);
/* Makes an empty region a fixed-size array. A large one takes memory only where it is touched. */
bool sf_region_array(struct sf_region *region, size_t size);
/* Asks for huge pages, for an array that is now in use from end to end. */
void sf_region_prefer_huge(const struct sf_region *region);
/* For a process that forks, where one write would copy a whole huge page. Call it first of all. */
void sf_region_forgo_huge_pages(void);
/* Gives back the whole pages in bytes [from, to), which must be zeros. They stay usable. */
void sf_region_discard(struct sf_region *region, size_t from, size_t to);
void sf_region_free(struct sf_region *region);

/* calloc and free, counted in sf_region_total: for the structs of tables and filters. */
void *sf_metered_alloc(size_t size);
void sf_metered_free(void *memory, size_t size);

/* The sizes of all the regions of this process, and all that sf_metered_alloc has given out. */
size_t sf_region_total(void);

#endif
