#include "common/base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

const char *sf_status_text(enum sf_status status)
{
    switch (status) {
    case SF_OK:
        return "success";
    case SF_NO_MEMORY:
        return "out of memory";
    case SF_INVALID:
        return "invalid argument";
    case SF_CROWDED:
        return "too many keys crowd one bucket";
    case SF_OVERFLOW:
        return "a count would pass 2^64 - 1";
    case SF_IO:
        return "input or output failed";
    case SF_CORRUPT:
        return "the file is damaged";
    case SF_TOO_NEW:
        return "the file has the format of a later release";
    }
    return "unknown status";
}

SF_PRINTF(3, 0)
static void compose(struct sf_error *error, const char *cause, const char *format, va_list args)
{
    if (error == NULL)
        return;
    /* Built in a copy, since the arguments and the cause may be the old message. */
    struct sf_error result;
    int length = vsnprintf(result.message, sizeof result.message, format, args);
    if (cause != NULL && length >= 0 && (size_t)length + 2 < sizeof result.message) {
        char *end = stpcpy(result.message + length, ": ");
        strncat(end, cause, (size_t)(result.message + sizeof result.message - end) - 1);
    }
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
