#include "common/list/formats/json_labels.h"

#include "common/filter/rules/claim.h"
#include "common/list/text.h"

void sf_json_labels_open(struct sf_json_labels *labels)
{
    SF_ASSERT(labels->depth < SF_JSON_DEPTH_MAX);
    labels->scopes[++labels->depth] =
        (struct sf_json_scope){labels->held.len, labels->labels.len, 0};
}

void sf_json_labels_add(struct sf_json_labels *labels, struct sf_span text)
{
    char room[SF_LABEL_MAX];
    struct sf_json_scope *scope = &labels->scopes[labels->depth];
    text = sf_text_printable(text, room, sizeof room);
    if (text.len == 0 || scope->count == SF_JSON_LABELS_MAX)
        return;
    sf_buffer_printf(&labels->labels, "%.*s\n", (int)text.len, text.ptr);
    scope->count++;
}

void sf_json_labels_settle(struct sf_json_labels *labels, struct sf_buffer *out)
{
    const struct sf_json_scope *scope = &labels->scopes[labels->depth];
    struct sf_span values = sf_buffer_span(&labels->held), rest = sf_buffer_span(&labels->labels),
                   label;
    out->failed |= labels->held.failed || labels->labels.failed;
    sf_span_take(&values, scope->held);
    sf_span_take(&rest, scope->labels);
    if (values.len == 0 || (scope->count == 0 && labels->depth > 0))
        return;
    if (scope->count == 0)
        rest = sf_span_of("\n");
    while (sf_span_cut(rest, '\n', &label, &rest)) {
        sf_buffer_add(out, &(char){SF_JSON_LABEL}, 1);
        sf_buffer_add(out, label.ptr, label.len);
        sf_buffer_add(out, "", 1);
        sf_buffer_add(out, values.ptr, values.len);
    }
    labels->held.len = scope->held;
}

void sf_json_labels_close(struct sf_json_labels *labels, struct sf_buffer *out)
{
    SF_ASSERT(labels->depth > 0);
    sf_json_labels_settle(labels, out);
    labels->labels.len = labels->scopes[labels->depth--].labels;
    sf_json_labels_settle(labels, out);
}

void sf_json_labels_free(struct sf_json_labels *labels)
{
    sf_buffer_free(&labels->held);
    sf_buffer_free(&labels->labels);
}
