#include "common/table/overflow.h"

#include "common/base/util.h"
#include "common/table/region.h"

#include <stdlib.h>

struct sf_node *sf_node_new(uint64_t code, uint64_t value)
{
    struct sf_node *node = sf_metered_alloc(sizeof *node);
    if (node != NULL)
        *node = (struct sf_node){.code = code, .value = value};
    return node;
}

void sf_node_pool_release(struct sf_node_pool *pool)
{
    if (--pool->users == 0)
        free(pool->memory); /* NOLINT(clang-analyzer-unix.Malloc): it cannot follow the count */
}

/* The link that leads to the code, or the empty one where it belongs. */
static struct sf_node **find_link(struct sf_node **link, uint64_t code)
{
    for (uint64_t path = code; *link != NULL && (*link)->code != code; path <<= 1)
        link = &(*link)->children[path >> 63];
    return link;
}

struct sf_node *sf_overflow_find(const struct sf_overflow *overflow, uint64_t code)
{
    struct sf_node *root = overflow->root;
    return *find_link(&root, code);
}

static size_t first_side(const struct sf_node *node)
{
    return node->children[0] == NULL;
}

struct sf_node *sf_overflow_from(const struct sf_overflow *overflow, uint64_t code)
{
    /* The answer is on the code's path, or on the left edge of the last subtree to its right. */
    struct sf_node *least = NULL;
    struct sf_node *right = NULL;
    uint64_t path = code;
    for (struct sf_node *node = overflow->root; node != NULL; path <<= 1) {
        if (node->code >= code && (least == NULL || node->code < least->code))
            least = node;
        if (path >> 63 == 0 && node->children[1] != NULL)
            right = node->children[1];
        node = node->children[path >> 63];
    }
    for (; right != NULL; right = right->children[first_side(right)])
        if (least == NULL || right->code < least->code)
            least = right;
    return least;
}

void sf_overflow_add(struct sf_overflow *overflow, struct sf_node *node)
{
    struct sf_node **link = find_link(&overflow->root, node->code);
    SF_ASSERT(*link == NULL && node->children[0] == NULL && node->children[1] == NULL);
    *link = node;
    overflow->count++;
}

void sf_overflow_remove(struct sf_overflow *overflow, uint64_t code)
{
    /* Any leaf below the node shares its path, and so can take its place. */
    struct sf_node **link = find_link(&overflow->root, code);
    struct sf_node *node = *link;
    struct sf_node **lowest = link;
    while ((*lowest)->children[first_side(*lowest)] != NULL)
        lowest = &(*lowest)->children[first_side(*lowest)];
    struct sf_node *leaf = *lowest;
    *lowest = NULL;
    if (leaf != node) {
        leaf->children[0] = node->children[0];
        leaf->children[1] = node->children[1];
        *link = leaf;
    }
    overflow->count--;

    if (node->pool != NULL)
        sf_node_pool_release(node->pool);
    else
        sf_metered_free(node, sizeof *node);
}

void sf_overflow_free(struct sf_overflow *overflow)
{
    while (overflow->root != NULL)
        sf_overflow_remove(overflow, overflow->root->code);
}
