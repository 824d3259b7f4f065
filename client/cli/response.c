#include "client/cli/response.h"

#include "common/base/alloc.h"

#include <hiredis.h>

#if HIREDIS_MAJOR >= 1
typedef size_t array_length;
#else
typedef int array_length;
#endif

/* ---- Errors ---- */

/* Those of Redis. sepfilter's own are ERR and the code of a status. */
static const struct {
    const char *code;
    enum sf_status status;
} redis_errors[] = {
    {"NOPERM", SF_DENIED},
    {"NOAUTH", SF_INVALID}, /* unlike NOPERM, it leaves no other command to try */
    {"WRONGTYPE", SF_INVALID},
    {"OOM", SF_NO_MEMORY},
    {SF_REDIS_UNKNOWN_COMMAND, SF_UNKNOWN_COMMAND},
    {"MOVED", SF_LATER},
    {"ASK", SF_LATER},
    {"TRYAGAIN", SF_LATER},
    {"CLUSTERDOWN", SF_LATER},
    {"MASTERDOWN", SF_LATER},
    {"LOADING", SF_LATER},
    {"READONLY", SF_LATER},
    {"BUSY", SF_LATER},
    {"NOREPLICAS", SF_LATER},
    {"ERR max number of clients", SF_LATER},
};

bool sf_response_is_error(const struct sf_response *reply, const char *code)
{
    if (reply->count == 0 || reply->items[0].kind != SF_ITEM_ERROR)
        return false;
    const char *text = sf_response_text(reply, 0).ptr;
    size_t length = strlen(code);
    return strncmp(text, code, length) == 0 && (text[length] == '\0' || text[length] == ' ');
}

static enum sf_status status_of_error(const struct sf_response *reply)
{
    for (size_t i = 0; i < SF_COUNT(redis_errors); i++)
        if (sf_response_is_error(reply, redis_errors[i].code))
            return redis_errors[i].status;
    struct sf_span text = sf_response_text(reply, 0);
    sf_span_word(&text);
    enum sf_status status = sf_status_of_code(sf_span_trim(text));
    return status != SF_OK ? status : SF_IO;
}

enum sf_status sf_response_check(const struct sf_response *reply, struct sf_error *error)
{
    if (reply->status != SF_OK)
        sf_error_set(error, "%s%s", sf_response_text(reply, 0).ptr,
                     sf_response_is_error(reply, "NOAUTH") ? " (set SEPFILTER_TOKEN)" : "");
    return reply->status;
}

/* ---- Parsing ---- */

/* To hiredis, NULL is a lack of memory, and any other pointer is a handle it never follows. */
static void *add_item(const redisReadTask *task, enum sf_item_kind kind, int64_t number)
{
    struct sf_response *reply = task->privdata;
    if (task->parent == NULL)
        reply->count = reply->text.len = 0;
    if (reply->count == reply->capacity) {
        struct sf_item *items =
            sf_grow(reply->items, &reply->capacity, reply->count + 1, sizeof *items);
        if (items == NULL)
            return NULL;
        reply->items = items;
    }
    reply->items[reply->count++] = (struct sf_item){kind, number, reply->text.len};
    return reply;
}

static void *add_string(const redisReadTask *task, char *bytes, size_t length)
{
    struct sf_response *reply = add_item(
        task, task->type == REDIS_REPLY_ERROR ? SF_ITEM_ERROR : SF_ITEM_TEXT, (int64_t)length);
    char *room = reply != NULL ? sf_buffer_room(&reply->text, length + 1) : NULL;
    if (room == NULL)
        return NULL;
    room[length] = '\0';
    memcpy(room, bytes, length);
    reply->text.len += length + 1;
    return reply;
}

static void *add_array(const redisReadTask *task, array_length length)
{
    return add_item(task, SF_ITEM_ARRAY, (int64_t)length);
}

static void *add_integer(const redisReadTask *task, long long number)
{
    return add_item(task, SF_ITEM_INTEGER, number);
}

static void *add_nil(const redisReadTask *task)
{
    return add_item(task, SF_ITEM_NIL, 0);
}

enum sf_status sf_response_parse(struct redisReader *reader, struct sf_response *reply)
{
    static redisReplyObjectFunctions functions = {
        .createString = add_string,
        .createArray = add_array,
        .createInteger = add_integer,
        .createNil = add_nil,
    };
    reader->fn = &functions;
    reader->privdata = reply;
    void *handle = NULL;
    if (redisReaderGetReply(reader, &handle) != REDIS_OK)
        return reader->err == REDIS_ERR_OOM ? SF_NO_MEMORY : SF_CORRUPT;
    if (handle == NULL)
        return SF_LATER;
    if (handle != reply) /* it is hiredis's own, for a RESP3 type that was never asked for */
        return SF_CORRUPT;
    reply->status = reply->items[0].kind == SF_ITEM_ERROR ? status_of_error(reply) : SF_OK;
    return SF_OK;
}

bool sf_response_set_error(struct sf_response *reply, const char *message)
{
    redisReadTask task = {.type = REDIS_REPLY_ERROR, .privdata = reply};
    reply->status = SF_IO;
    return add_string(&task, (char *)message, strlen(message)) != NULL;
}

void sf_response_free(struct sf_response *reply)
{
    free(reply->items);
    sf_buffer_free(&reply->text);
    *reply = (struct sf_response){0};
}

/* ---- Reading ---- */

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

bool sf_response_read_map(const struct sf_response *reply, size_t index,
                          const struct sf_report *report)
{
    size_t length = 0;
    if (!sf_response_is_array(reply, index, SF_ITEM_TEXT, &length) || length % 2 != 0)
        return false;
    for (size_t i = index + 1; report != NULL && i < index + length; i += 2)
        sf_report_text(report, sf_response_text(reply, i).ptr, sf_response_text(reply, i + 1).ptr);
    return true;
}
