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

struct sf_named_list {
    char *text, *directory;
    bool allows;
};

static void free_named(struct sf_declaration *declaration)
{
    for (size_t i = 0; declaration->named != NULL && i < declaration->list_count; i++) {
        free(declaration->named[i].text);
        free(declaration->named[i].directory);
    }
    free(declaration->named);
    declaration->named = NULL;
}

void sf_declarations_release(struct sf_declarations *declarations)
{
    if (declarations == NULL || --declarations->references > 0)
        return;
    for (size_t i = 0; i < declarations->count; i++) {
        struct sf_declaration *declaration = &declarations->at[i];
        free_named(declaration);
        for (size_t list = 0; declaration->lists != NULL && list < declaration->list_count; list++)
            sf_list_spec_free(&declaration->lists[list]);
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

enum sf_status sf_declaration_add_list(struct sf_declaration *declaration, struct sf_span text,
                                       struct sf_span directory, bool allows,
                                       struct sf_error *error)
{
    /* It is parsed now too, so that a mistake is told with its line. */
    struct sf_list_spec spec;
    enum sf_status status = sf_list_spec_parse(&spec, text, directory, NULL, error);
    if (status != SF_OK)
        return status;
    sf_list_spec_free(&spec);

    struct sf_named_list *all = sf_grow(declaration->named, &declaration->capacity,
                                        declaration->list_count + 1, sizeof *all);
    if (all == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    declaration->named = all;
    struct sf_named_list *named = &all[declaration->list_count++];
    *named = (struct sf_named_list){sf_span_copy(text), sf_span_copy(directory), allows};
    return sf_explain(error,
                      named->text != NULL && named->directory != NULL ? SF_OK : SF_NO_MEMORY);
}

static enum sf_status finish_lists(struct sf_declaration *declaration, struct sf_error *error)
{
    struct sf_list_spec *spec = declaration->lists =
        sf_calloc(declaration->list_count, sizeof *spec);
    enum sf_status status = sf_explain(error, spec != NULL ? SF_OK : SF_NO_MEMORY);
    for (int allows = 0; allows < 2; allows++) {
        for (size_t i = 0; status == SF_OK && i < declaration->list_count; i++) {
            const struct sf_named_list *named = &declaration->named[i];
            if (named->allows != allows)
                continue;
            status = sf_list_spec_parse(spec, sf_span_of(named->text), sf_span_of(named->directory),
                                        &declaration->list_options, error);
            if (status != SF_OK)
                spec->path = NULL;
            spec++->options.allows = allows;
        }
    }
    free_named(declaration);
    return status;
}

enum sf_status sf_declarations_finish(struct sf_declarations *declarations, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    size_t inputs = 0;
    for (size_t i = 0; status == SF_OK && i < declarations->count; i++) {
        struct sf_declaration *declaration = &declarations->at[i];
        if (declaration->named != NULL)
            status = finish_lists(declaration, error);
        for (size_t list = 0; status == SF_OK && list < declaration->list_count; list++)
            inputs += strcmp(declaration->lists[list].path, "-") == 0;
    }
    return inputs > 1 ? SF_FAIL(error, SF_INVALID, SF_INPUT_TWICE) : status;
}
