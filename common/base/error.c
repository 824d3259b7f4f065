#include "common/base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

const char *sf_status_text(enum sf_status status)
{
    static const char *const texts[] = {[SF_OK] = "success",
                                        [SF_NO_MEMORY] = "out of memory",
                                        [SF_INVALID] = "invalid argument",
                                        [SF_CROWDED] = "too many keys crowd one bucket",
                                        [SF_OVERFLOW] = "a count would pass 2^64 - 1",
                                        [SF_IO] = "input or output failed",
                                        [SF_CORRUPT] = "the file is damaged",
                                        [SF_TOO_NEW] =
                                            "the file has the format of a later release"};
    return (size_t)status < SF_COUNT(texts) ? texts[status] : "unknown status";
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
