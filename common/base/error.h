/* A failure is a status, which callers and clients act on, and a message, which is only for people.
 * The status that a function returns is the code that a server sends, and that its client returns.
 */
#ifndef SF_BASE_ERROR_H
#define SF_BASE_ERROR_H

#include "common/base/span.h"
#include "common/sepfilter.h"

/* What follows ERR in the reply for a failure. */
const char *sf_status_code(enum sf_status status);
/* The reverse, for the text after ERR. SF_OK if that starts with no code. */
enum sf_status sf_status_of_code(struct sf_span text);

/* Adds to the message as much as fits. */
void sf_error_append(struct sf_error *error, const char *format, ...) SF_PRINTF(2, 3);

/* Each of these does nothing if `error` is NULL. */
void sf_error_set(struct sf_error *error, const char *format, ...) SF_PRINTF(2, 3);
/* Appends ": " and the text of errno, which keeps its value. */
void sf_error_set_errno(struct sf_error *error, const char *format, ...) SF_PRINTF(2, 3);
/* Puts context and ": " before the message that is there. */
void sf_error_prefix(struct sf_error *error, const char *format, ...) SF_PRINTF(2, 3);

/* Set the message and yield a status: `return SF_FAIL(error, SF_INVALID, "...");` */
#define SF_FAIL(error, status, ...) (sf_error_set(error, __VA_ARGS__), (enum sf_status)(status))
#define SF_FAIL_ERRNO(error, ...) (sf_error_set_errno(error, __VA_ARGS__), SF_IO)

/* Returns `status`. If that is a failure, sets the message to its standard text. */
static inline enum sf_status sf_explain(struct sf_error *error, enum sf_status status)
{
    if (status != SF_OK)
        sf_error_set(error, "%s", sf_status_text(status));
    return status;
}

/* Lets the caller of a long job stop it. The job calls `check` many times a second, or once while a
 * download is silent. It ends with the first failure that this returns. */
struct sf_watch {
    enum sf_status (*check)(void *context, struct sf_error *error);
    void *context;
};

/* A NULL watch never stops a job. */
static inline enum sf_status sf_watch_check(const struct sf_watch *watch, struct sf_error *error)
{
    return watch != NULL ? watch->check(watch->context, error) : SF_OK;
}

#endif
