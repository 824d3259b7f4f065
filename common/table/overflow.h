/* The overflow: codes whose bucket was full, in a digital search tree. At depth d, a code's bit d
 * from the top picks the child. So no choice or order of codes makes a path longer than 64, and a
 * search for a code that is far from the others ends within a few steps. */
#ifndef SF_TABLE_OVERFLOW_H
#define SF_TABLE_OVERFLOW_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Nodes that were made in memory that a caller had at hand, since no more was to be had. It is
 * freed with the last of them. This struct may lie in that memory too. */
struct sf_node_pool {
    void *memory;
    atomic_size_t users;
};

struct sf_node {
    uint64_t code, value;
    struct sf_node *children[2];
    struct sf_node_pool *pool; /* NULL if the node came from sf_node_new */
};

/* {0} is empty. */
struct sf_overflow {
    struct sf_node *root;
    uint64_t count;
};

/* NULL if memory is short. */
struct sf_node *sf_node_new(uint64_t code, uint64_t value);
/* Drops one reference, and frees the memory with the last. */
void sf_node_pool_release(struct sf_node_pool *pool);

/* The node with this code, and the node with the least code >= it. NULL if there is none. */
struct sf_node *sf_overflow_find(const struct sf_overflow *overflow, uint64_t code);
struct sf_node *sf_overflow_from(const struct sf_overflow *overflow, uint64_t code);

/* Takes a node that has no children, and whose code is not there yet. */
void sf_overflow_add(struct sf_overflow *overflow, struct sf_node *node);
/* The code must be there. */
void sf_overflow_remove(struct sf_overflow *overflow, uint64_t code);
void sf_overflow_free(struct sf_overflow *overflow);

#endif
