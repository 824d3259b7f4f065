/* Streams JSON through yajl, and tells of each string and number with the field that holds it. */
#ifndef SF_FORMATS_JSON_VALUES_H
#define SF_FORMATS_JSON_VALUES_H

#include "common/base/span.h"
#include "common/sepfilter.h"

#include <setjmp.h>

enum { SF_JSON_DEPTH_MAX = 64, SF_JSON_FIELD_MAX = 255, SF_JSON_TOKEN_MAX = 4 << 20 };

struct sf_json_item {
    struct sf_span field; /* the names that lead to it, joined by dots; "." for none */
    struct sf_span text;
    bool is_string, in_array;
    bool has_lone_surrogate; /* so the text is not what was meant */
};

/* How far the escapes of the current string have been read. */
struct sf_json_escapes {
    unsigned taken; /* bytes of an unfinished escape */
    unsigned code;
    bool awaits_low, any_lone; /* of surrogates */
};

/* Start with `take` and `context`. It must not move, and must be closed. */
struct sf_json_reader {
    void (*take)(void *context, const struct sf_json_item *item);
    /* Optional. An object opens or closes; its field is empty at the top. */
    void (*enclose)(void *context, struct sf_span field, bool opens);
    void *context;
    uint64_t documents; /* the values begun at the top level */

    struct yajl_handle_t *handle;
    jmp_buf out_of_memory;
    size_t unbroken; /* the bytes since the last token ended */
    struct sf_json_escapes escapes;
    bool ends_flawed_string; /* yajl is being given the closing quote of one */
    size_t depth, arrays;
    size_t field_length; /* over SF_JSON_FIELD_MAX: too long to name */
    size_t outer_lengths[SF_JSON_DEPTH_MAX];
    char field[SF_JSON_FIELD_MAX];
};

/* Takes the next bytes, cut anywhere, or none at the end. SF_INVALID comes with the reason. */
enum sf_status sf_json_read(struct sf_json_reader *reader, struct sf_span bytes,
                            struct sf_error *error);
void sf_json_close(struct sf_json_reader *reader);

#endif
