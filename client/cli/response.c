#include "client/cli/response.h"

#include "common/base/alloc.h"

#include <hiredis.h>

#if HIREDIS_MAJOR >= 1
typedef size_t array_length;
#else
typedef int array_length;
#endif

static bool append_item(struct sf_response *reply, enum sf_item_kind kind, int64_t number,
                        struct sf_span text)
{
    if (reply->count == reply->capacity) {
        struct sf_item *items =
            sf_grow(reply->items, &reply->capacity, reply->count + 1, sizeof *items);
        if (items == NULL)
            return false;
        reply->items = items;
    }
    reply->items[reply->count++] = (struct sf_item){kind, number, reply->text.len};
    sf_buffer_add(&reply->text, text.ptr, text.len);
    return !reply->text.failed;
}

bool sf_response_set_error(struct sf_response *reply, const char *message)
{
    size_t length = strlen(message);
    reply->count = reply->text.len = 0;
    return append_item(reply, SF_ITEM_ERROR, (int64_t)length,
                       (struct sf_span){message, length + 1});
}

/* To hiredis, NULL is a lack of memory, and any other pointer is a handle it never follows. */
static void *add_item(const redisReadTask *task, enum sf_item_kind kind, int64_t number,
                      struct sf_span text)
{
    struct sf_response *reply = task->privdata;
    if (task->parent == NULL)
        reply->count = reply->text.len = 0;
    return append_item(reply, kind, number, text) ? reply : NULL;
}

static void *add_string(const redisReadTask *task, char *bytes, size_t length)
{
    return add_item(task, task->type == REDIS_REPLY_ERROR ? SF_ITEM_ERROR : SF_ITEM_TEXT,
                    (int64_t)length, (struct sf_span){bytes, length});
}

static void *add_array(const redisReadTask *task, array_length length)
{
    return add_item(task, SF_ITEM_ARRAY, (int64_t)length, (struct sf_span){0});
}

static void *add_integer(const redisReadTask *task, long long number)
{
    return add_item(task, SF_ITEM_INTEGER, number, (struct sf_span){0});
}

static void *add_nil(const redisReadTask *task)
{
    return add_item(task, SF_ITEM_NIL, 0, (struct sf_span){0});
}

struct redisReader *sf_response_reader(void)
{
    static redisReplyObjectFunctions functions = {
        .createString = add_string,
        .createArray = add_array,
        .createInteger = add_integer,
        .createNil = add_nil,
    };
    struct redisReader *reader = redisReaderCreateWithFunctions(&functions);
    if (reader != NULL)
        reader->maxbuf = 0; /* keep the buffer from one reply to the next */
    return reader;
}

void sf_response_free(struct sf_response *reply)
{
    free(reply->items);
    sf_buffer_free(&reply->text);
    *reply = (struct sf_response){0};
}

enum sf_status sf_response_feed(struct redisReader *reader, struct sf_span bytes)
{
    return redisReaderFeed(reader, bytes.ptr, bytes.len) == REDIS_OK ? SF_OK : SF_NO_MEMORY;
}

enum sf_status sf_response_parse(struct redisReader *reader, struct sf_response *reply, bool *whole)
{
    reader->privdata = reply;
    void *handle = NULL;
    if (redisReaderGetReply(reader, &handle) != REDIS_OK)
        return reader->err == REDIS_ERR_OOM ? SF_NO_MEMORY : SF_CORRUPT;
    *whole = handle != NULL;
    /* Any other handle is hiredis's own, for a RESP3 type that was never asked for. */
    return handle == NULL || handle == reply ? SF_OK : SF_CORRUPT;
}

size_t sf_response_skip(const struct sf_response *reply, size_t index)
{
    for (size_t left = 1; left > 0 && index < reply->count; left--, index++)
        left += reply->items[index].kind == SF_ITEM_ARRAY ? (size_t)reply->items[index].number : 0;
    return index;
}

bool sf_response_is_array(const struct sf_response *reply, size_t index, enum sf_item_kind kind,
                          size_t *length)
{
    if (index >= reply->count || reply->items[index].kind != SF_ITEM_ARRAY)
        return false;
    *length = (size_t)reply->items[index].number;
    if (*length >= reply->count - index)
        return false;
    for (size_t i = 1; i <= *length; i++)
        if (reply->items[index + i].kind != kind)
            return false;
    return true;
}
