/* RedisBloom's rules for arguments, and its error texts, for any server that takes its commands.
 * `cuckoo` picks CF.* over BF.*. A request must have the least arguments that its command takes.
 * Failures are SF_INVALID, with a message to send as it is. */
#ifndef SF_PROTO_REDISBLOOM_H
#define SF_PROTO_REDISBLOOM_H

#include "common/filter/filter.h"
#include "proto/request.h"

/* The releases whose commands and replies are imitated, as reported to clients. */
#define SF_REDIS_VERSION "7.0.0"
enum { SF_REDISBLOOM_VERSION = 20820 };

#define SF_REDIS_WRONG_TYPE "WRONGTYPE Operation against a key holding the wrong kind of value"
#define SF_REDISBLOOM_EXISTS "ERR item exists"
#define SF_REDISBLOOM_MISSING "ERR not found"
#define SF_REDISBLOOM_MISSING_AT_DEL "Not found"
#define SF_REDISBLOOM_MISSING_AT_COMPACT "Cuckoo filter was not found"

/* The options of a filter that an add creates. */
struct sf_filter_options sf_redisbloom_defaults(bool cuckoo);
/* The options that RESERVE asks for. */
enum sf_status sf_redisbloom_reserve(bool cuckoo, const struct sf_request *request,
                                     struct sf_filter_options *options, struct sf_error *error);

struct sf_insert {
    struct sf_filter_options options;
    bool may_create;
    size_t first; /* the argument after ITEMS; 0 if there is none, an error of arity */
};

enum sf_status sf_redisbloom_insert(bool cuckoo, const struct sf_request *request,
                                    struct sf_insert *insert, struct sf_error *error);

struct sf_figures {
    size_t count;
    struct sf_figure {
        const char *label;
        uint64_t value;
    } at[8];
};

/* The fields of BF.INFO or CF.INFO. `deleted` is for CF.INFO's "Number of items deleted". */
struct sf_figures sf_redisbloom_info(bool cuckoo, const struct sf_filter *filter, uint64_t deleted);
/* Keeps only the figure that BF.INFO's last argument names. */
enum sf_status sf_redisbloom_pick(struct sf_figures *figures, struct sf_span field,
                                  struct sf_error *error);

#endif
