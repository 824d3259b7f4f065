/* RESP replies, parsed by hiredis into one flat array, so that no element needs an allocation. */
#ifndef SF_CLI_RESPONSE_H
#define SF_CLI_RESPONSE_H

#include "common/base/buffer.h"
#include "common/sepfilter.h"

enum sf_item_kind { SF_ITEM_TEXT, SF_ITEM_ERROR, SF_ITEM_INTEGER, SF_ITEM_ARRAY, SF_ITEM_NIL };

struct sf_item {
    enum sf_item_kind kind;
    int64_t number; /* the integer, or the length of the text or the array */
    size_t offset;  /* of the text */
};

/* In `items`, an array's elements follow it. Start with {0}. */
struct sf_response {
    struct sf_item *items;
    size_t count, capacity;
    struct sf_buffer text;
};

void sf_response_free(struct sf_response *reply);
/* Makes it an error whose text ends in a NUL. False for lack of memory. */
bool sf_response_set_error(struct sf_response *reply, const char *message);

/* A reader for one stream, or NULL. Free it with redisReaderFree. */
struct redisReader *sf_response_reader(void);
enum sf_status sf_response_feed(struct redisReader *reader, struct sf_span bytes);
/* Parses what was fed; *whole: the items are the next reply, and else it takes the same `reply`
 * again. Errors: SF_CORRUPT, SF_NO_MEMORY. */
enum sf_status sf_response_parse(struct redisReader *reader, struct sf_response *reply,
                                 bool *whole);

/* The index that follows an item, and its elements if it has any. */
size_t sf_response_skip(const struct sf_response *reply, size_t index);

/* Empty for an item that has no text. */
static inline struct sf_span sf_response_text(const struct sf_response *reply, size_t index)
{
    const struct sf_item *item = &reply->items[index];
    if ((item->kind != SF_ITEM_TEXT && item->kind != SF_ITEM_ERROR) || item->number == 0)
        return sf_span_of("");
    return (struct sf_span){reply->text.data + item->offset, (size_t)item->number};
}

/* Is the item at `index` an array whose elements are all of this kind? Gives their number. */
bool sf_response_is_array(const struct sf_response *reply, size_t index, enum sf_item_kind kind,
                          size_t *length);

#endif
