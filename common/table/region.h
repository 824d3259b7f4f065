/* A run of zeroed memory that can change its size. All that a table holds is in regions. */
#ifndef SF_TABLE_REGION_H
#define SF_TABLE_REGION_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* From this size on, a huge page that is still empty costs a key under a fifth of a bit. */
enum { SF_REGION_HUGE = 256 << 20 };

/* {0} is empty, and lives on the heap, where it may move as it grows. */
struct sf_region {
    uint8_t *base;
    size_t size;
    size_t limit : 63; /* of a mapped region */
    bool flat : 1;     /* it is alike throughout, so that the kernel joins it with its neighbours */
};

/* Makes an empty region a mapped one: it never moves, cannot pass `limit`, and gives memory
 * straight back to the system. This takes addresses only. Where mappings are scarce, a region of
 * moderate size is flat: it shares one with others, and goes without huge pages. */
bool sf_region_map(struct sf_region *region, size_t limit);
/* A process may have only so many mappings. Are there enough to spend one on a small region? */
bool sf_region_can_spare_mapping(void);
/* Resizes to at least `size`. Failure changes nothing. */
bool sf_region_resize(struct sf_region *region, size_t size);
/* As sf_region_resize, for a mapped region that is filled from its start. It takes a huge page
 * where that is a small part of it, or lies within the `expected` size. */
bool sf_region_fit(struct sf_region *region, size_t size, size_t expected);
/* Makes an empty region an array that is written here and there, and costs only what is touched. */
bool sf_region_array(struct sf_region *region, size_t size);
/* For an array that is now in use from end to end. */
void sf_region_prefer_huge(const struct sf_region *region);
/* Bytes [from, to) are zeros, and will not be needed soon. */
void sf_region_discard(struct sf_region *region, size_t from, size_t to);
void sf_region_free(struct sf_region *region);

/* The struct that owns some regions counts with them. It is not zeroed. NULL if memory is short. */
void *sf_region_owner_new(size_t size);
void sf_region_owner_free(void *owner, size_t size);

/* The sizes of all the regions of this process, and of their owners. */
size_t sf_region_total(void);

#endif
