/* The codes that found their bucket full, in a digital search tree: a node's bit d picks its side
 * at depth d. No choice or order of codes makes a path longer than a code's 64 bits, and a search
 * for a code that is far from the others ends within a few steps. */
#ifndef SF_TABLE_OVERFLOW_H
#define SF_TABLE_OVERFLOW_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A block of the heap that nodes are kept in, and that its last user frees. It may lie within. */
struct sf_loan {
    void *block;
    atomic_size_t users;
};

struct sf_node {
    uint64_t code, value;
    struct sf_node *children[2];
    struct sf_loan *loan; /* NULL if the node is a block of its own */
};

/* {0} is empty. */
struct sf_overflow {
    struct sf_node *root;
    uint64_t count;
};

/* NULL if memory is short. */
struct sf_node *sf_node_new(uint64_t code, uint64_t value);
/* Gives up one use. */
void sf_loan_release(struct sf_loan *loan);

/* Each is NULL if there is no such node. The second gives the least code that is not below this. */
struct sf_node *sf_overflow_find(const struct sf_overflow *overflow, uint64_t code);
struct sf_node *sf_overflow_from(const struct sf_overflow *overflow, uint64_t code);

/* Takes a node that has no children, and whose code is not there yet. */
void sf_overflow_add(struct sf_overflow *overflow, struct sf_node *node);
/* The code must be there. */
void sf_overflow_remove(struct sf_overflow *overflow, uint64_t code);
void sf_overflow_free(struct sf_overflow *overflow);

#endif
