/* A server's reply in RESP2, parsed by hiredis into one flat array, so that no element needs an
 * allocation. */
#ifndef SF_CLI_RESPONSE_H
#define SF_CLI_RESPONSE_H

#include "common/base/buffer.h"
#include "common/base/error.h"
#include "common/filter/report.h"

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
    /* SF_OK unless the reply is an error. SF_LATER: Redis has put the request off, and has not run
     * it. SF_IO also stands for an error with no known code. */
    enum sf_status status;
};

void sf_response_free(struct sf_response *reply);
/* Makes it an SF_IO error. False for lack of memory. */
bool sf_response_set_error(struct sf_response *reply, const char *message);
/* Returns its status, and gives an error's text as the message. */
enum sf_status sf_response_check(const struct sf_response *reply, struct sf_error *error);
/* Is it an error that starts with these whole words, such as MOVED? */
bool sf_response_is_error(const struct sf_response *reply, const char *code);
/* Redis has no better code for this. The name of the command follows it. */
#define SF_REDIS_UNKNOWN_COMMAND "ERR unknown command"

/* Parses what hiredis's reader was fed. On SF_LATER, feed it more and call again with the same
 * `reply`. Fails with SF_CORRUPT or SF_NO_MEMORY. */
struct redisReader;
enum sf_status sf_response_parse(struct redisReader *reader, struct sf_response *reply);

/* The index that follows an item, and its elements if it has any. */
size_t sf_response_skip(const struct sf_response *reply, size_t index);

/* A NUL follows it. Empty for an item that has no text. */
static inline struct sf_span sf_response_text(const struct sf_response *reply, size_t index)
{
    const struct sf_item *item = &reply->items[index];
    if (item->kind != SF_ITEM_TEXT && item->kind != SF_ITEM_ERROR)
        return sf_span_of("");
    return (struct sf_span){reply->text.data + item->offset, (size_t)item->number};
}

/* Is the item at `index` an array whose elements are all of this kind? Gives their number. */
bool sf_response_is_array(const struct sf_response *reply, size_t index, enum sf_item_kind kind,
                          size_t *length);
/* Is it an array of texts that are names and values by turns? Gives them to `report`, if any. */
bool sf_response_read_map(const struct sf_response *reply, size_t index,
                          const struct sf_report *report);

#endif
