#include "daemon/catalog/declarations.h"

#include "common/base/alloc.h"

#include <search.h>

/* A node of the index. */
struct place {
    struct sf_span name;
    size_t index;
};

static int compare_places(const void *one, const void *other)
{
    return sf_span_compare(((const struct place *)one)->name, ((const struct place *)other)->name);
}

static struct sf_declaration *find(const struct sf_declarations *declarations, struct sf_span name)
{
    struct place **place =
        tfind(&(struct place){.name = name}, &declarations->names, compare_places);
    return place != NULL ? &declarations->at[(*place)->index] : NULL;
}

const struct sf_declaration *sf_declarations_find(const struct sf_declarations *declarations,
                                                  struct sf_span name)
{
    return declarations != NULL ? find(declarations, name) : NULL;
}

struct sf_declarations *sf_declarations_new(void)
{
    return sf_declarations_hold(sf_calloc(1, sizeof(struct sf_declarations)));
}

struct sf_declarations *sf_declarations_hold(struct sf_declarations *declarations)
{
    if (declarations != NULL)
        declarations->references++;
    return declarations;
}

void sf_declarations_release(struct sf_declarations *declarations)
{
    if (declarations == NULL || --declarations->references > 0)
        return;
    for (size_t i = 0; i < declarations->count; i++) {
        struct sf_declaration *declaration = &declarations->at[i];
        for (size_t list = 0; list < declaration->list_count; list++)
            free(declaration->lists[list]);
        free(declaration->lists);
        free(declaration->name);
        free(declaration->reply);
    }
    tdestroy(declarations->names, free);
    free(declarations->at);
    free(declarations);
}

struct sf_declaration *sf_declarations_add(struct sf_declarations *declarations,
                                           struct sf_span name)
{
    SF_ASSERT(declarations->references == 1);
    struct sf_declaration *known = find(declarations, name);
    if (known != NULL)
        return known;
    struct sf_declaration *at =
        sf_grow(declarations->at, &declarations->capacity, declarations->count + 1, sizeof *at);
    if (at == NULL)
        return NULL;
    declarations->at = at;

    char *copy = sf_span_copy(name);
    struct place *place = copy != NULL ? sf_malloc(sizeof *place) : NULL;
    if (place != NULL)
        *place = (struct place){{copy, name.len}, declarations->count};
    if (place == NULL || tsearch(place, &declarations->names, compare_places) == NULL) {
        free(copy);
        free(place);
        return NULL;
    }
    at[declarations->count] = (struct sf_declaration){.name = copy};
    return &at[declarations->count++];
}

bool sf_declaration_add_list(struct sf_declaration *declaration, char *path, bool allows)
{
    char **lists = sf_realloc(declaration->lists, (declaration->list_count + 1) * sizeof *lists);
    if (lists == NULL) {
        free(path);
        return false;
    }
    size_t after = allows ? 0 : declaration->allow_count, place = declaration->list_count - after;
    memmove(&lists[place + 1], &lists[place], after * sizeof *lists);
    lists[place] = path;
    declaration->lists = lists;
    declaration->list_count++;
    declaration->allow_count += allows;
    return true;
}
