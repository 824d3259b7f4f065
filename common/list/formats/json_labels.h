/* label-from in JSON. A value takes the labels of the closest object around it that has any, and
 * they may come after it, so it is held until that is known. What goes out is texts with a NUL
 * after each: values, and before them their label, behind SF_JSON_LABEL. */
#ifndef SF_FORMATS_JSON_LABELS_H
#define SF_FORMATS_JSON_LABELS_H

#include "common/base/buffer.h"
#include "common/list/formats/json_values.h"

#define SF_JSON_LABEL '\2'

enum { SF_JSON_LABELS_MAX = 16 /* of one object; more are dropped */, SF_JSON_HELD_MAX = 64 << 20 };

/* Start with {0}. Scope 0 is outside all objects. A lack of memory fails `out`. */
struct sf_json_labels {
    struct sf_buffer held, labels;
    size_t depth;
    struct sf_json_scope {
        size_t held, labels; /* where its own start in those */
        size_t count;        /* of labels */
    } scopes[SF_JSON_DEPTH_MAX + 1];
};

/* For each object that may hold values. */
void sf_json_labels_open(struct sf_json_labels *labels);
void sf_json_labels_close(struct sf_json_labels *labels, struct sf_buffer *out);
/* A label of the innermost such object. */
void sf_json_labels_add(struct sf_json_labels *labels, struct sf_span text);
/* After a value has been added to `held`. */
void sf_json_labels_settle(struct sf_json_labels *labels, struct sf_buffer *out);
void sf_json_labels_free(struct sf_json_labels *labels);

#endif
