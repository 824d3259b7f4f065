#include "common/base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

/* clang-format off */
static const struct {
    const char *code, *text;
} statuses[] = {
    [SF_OK]              = {"",                   "success"},
    [SF_NO_MEMORY]       = {"no-memory",          "out of memory"},
    [SF_INVALID]         = {"bad-request",        "invalid argument"},
    [SF_CROWDED]         = {"no-memory",          "an entry or its filter has too many labels"},
    [SF_OVERFLOW]        = {"bad-request",        "a count would pass 2^64 - 1"},
    [SF_IO]              = {"storage",            "input or output failed"},
    [SF_CORRUPT]         = {"storage",            "the file is damaged"},
    [SF_TOO_NEW]         = {"storage",            "the file has the format of a later release"},
    [SF_UNKNOWN_COMMAND] = {"unknown-command",    "there is no such command"},
    [SF_NO_SUCH_FILTER]  = {"no-such-filter",     "there is no such filter"},
    [SF_EXISTS]          = {"exists",             "the filter exists"},
    [SF_TOO_LONG]        = {"too-long",           "the request is too long"},
    [SF_DENIED]          = {"denied",             "the request is not allowed"},
    [SF_BAD_LIST]        = {"bad-list",           "a list was refused"},
    [SF_BUSY]            = {"busy",               "the server is busy"},
    [SF_UNWRITTEN]       = {"storage unwritten:", "the change could not be stored"},
    [SF_UNSYNCED]        = {"storage unsynced:",  "the change may not outlast a power cut"},
    [SF_REDIS_ERROR]     = {"",                   "the server refused the request"},
    [SF_LATER]           = {"",                   "the request has not ended"}};
/* clang-format on */

const char *sf_status_text(enum sf_status status)
{
    return (size_t)status < SF_COUNT(statuses) ? statuses[status].text : "unknown status";
}

const char *sf_status_code(enum sf_status status)
{
    return statuses[status].code;
}

enum sf_status sf_status_of_code(struct sf_span text)
{
    enum sf_status found = SF_OK;
    for (size_t i = 0; i < SF_COUNT(statuses); i++) {
        size_t length = strlen(statuses[i].code);
        if (length > strlen(statuses[found].code) && length <= text.len &&
            memcmp(text.ptr, statuses[i].code, length) == 0 &&
            (length == text.len || text.ptr[length] == ' '))
            found = (enum sf_status)i;
    }
    return found;
}

void sf_error_append(struct sf_error *error, const char *format, ...)
{
    size_t used = strlen(error->message);
    va_list args;
    va_start(args, format);
    vsnprintf(error->message + used, sizeof error->message - used, format, args);
    va_end(args);
}

SF_PRINTF(3, 0)
static void compose(struct sf_error *error, const char *cause, const char *format, va_list args)
{
    if (error == NULL)
        return;
    /* Built in a copy, since the arguments and the cause may be the old message. */
    struct sf_error result;
    vsnprintf(result.message, sizeof result.message, format, args);
    if (cause != NULL)
        sf_error_append(&result, ": %s", cause);
    *error = result;
}

void sf_error_set(struct sf_error *error, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    compose(error, NULL, format, args);
    va_end(args);
}

void sf_error_set_errno(struct sf_error *error, const char *format, ...)
{
    int cause = errno;
    char text[128];
    va_list args;
    va_start(args, format);
    compose(error, strerror_r(cause, text, sizeof text), format, args);
    va_end(args);
    errno = cause;
}

void sf_error_prefix(struct sf_error *error, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    compose(error, error != NULL ? error->message : NULL, format, args);
    va_end(args);
}
