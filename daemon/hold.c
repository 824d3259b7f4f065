#include "daemon/hold.h"

struct change {
    uint64_t mark;
    size_t start, end; /* offsets in the turn's output */
    size_t count;
    enum sf_style style;
};

static size_t count_changes(const struct sf_held *held)
{
    return held->changes.len / sizeof(struct change);
}

static struct change change_at(const struct sf_held *held, size_t index)
{
    struct change change;
    memcpy(&change, held->changes.data + index * sizeof change, sizeof change);
    return change;
}

void sf_held_free(struct sf_held *held)
{
    sf_buffer_free(&held->changes);
    sf_buffer_free(&held->replies);
}

void sf_held_mark(struct sf_service *service, uint64_t mark, const struct sf_error *failure)
{
    if (failure != NULL) {
        service->lost = mark;
        service->loss = *failure;
    } else {
        service->durable = mark;
    }
}

void sf_held_note(struct sf_held *held, const struct sf_service *service,
                  const struct sf_reply *reply, size_t start, size_t count)
{
    struct change change = {sf_store_unsynced(service->store), start, reply->out->len, count,
                            reply->style};
    if (change.mark == 0)
        return;
    sf_buffer_add(&held->changes, &change, sizeof change);
    reply->out->failed |= held->changes.failed;
}

bool sf_held_withhold(struct sf_held *held, struct sf_buffer *out)
{
    if (count_changes(held) == 0)
        return false;
    size_t start = change_at(held, 0).start;
    sf_buffer_add(&held->replies, out->data + start, out->len - start);
    out->len = start;
    out->failed |= held->replies.failed;
    return true;
}

bool sf_held_release(struct sf_held *held, const struct sf_service *service, struct sf_buffer *out)
{
    size_t count = count_changes(held);
    if (count == 0)
        return true;
    if (change_at(held, count - 1).mark > SF_MAX(service->durable, service->lost))
        return false;

    struct sf_span replies = sf_buffer_span(&held->replies);
    size_t offset = change_at(held, 0).start;
    for (size_t i = 0; i < count && change_at(held, i).mark <= service->lost; i++) {
        struct change change = change_at(held, i);
        sf_buffer_add(out, replies.ptr, change.start - offset);
        sf_span_take(&replies, change.end - offset);
        offset = change.end;
        for (size_t request = 0; request < change.count; request++)
            sf_reply_error(&(struct sf_reply){out, change.style}, SF_ERR_STORAGE,
                           service->loss.message);
    }
    sf_buffer_add(out, replies.ptr, replies.len);
    sf_held_free(held);
    return true;
}
