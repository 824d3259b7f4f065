/* Lets the caller of a long job stop it. */
#ifndef SF_BASE_WATCH_H
#define SF_BASE_WATCH_H

#include "common/sepfilter.h"

/* The job calls `check` many times a second, or once while a download is silent. It ends with the
 * first failure that this returns. */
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
