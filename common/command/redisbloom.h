/* RedisBloom's rules for arguments, and its error texts, for any server that takes its commands.
 * A request must have the least arguments that its command takes.
 * Failures are SF_INVALID, with a message to send as it is. */
#ifndef SF_PROTO_REDISBLOOM_H
#define SF_PROTO_REDISBLOOM_H

#include "common/command/keywords.h"

/* The releases whose commands and replies are imitated, as reported to clients. */
#define SF_REDIS_VERSION "7.0.0"
enum { SF_REDISBLOOM_VERSION = 20820 };

#define SF_REDIS_WRONG_TYPE "WRONGTYPE Operation against a key holding the wrong kind of value"
#define SF_REDIS_WRONG_ARITY "ERR wrong number of arguments for '%s' command"
#define SF_REDIS_NO_SUBCOMMAND "ERR unknown subcommand or wrong number of arguments for %s"
#define SF_REDISBLOOM_EXISTS "ERR item exists"
#define SF_REDISBLOOM_MISSING "ERR not found"
#define SF_REDISBLOOM_MISSING_AT_DEL "Not found"
#define SF_REDISBLOOM_MISSING_AT_COMPACT "Cuckoo filter was not found"

/* The commands that are more than a form. Each server has a handler for each of the last words. */
/* clang-format off */
/*    name            least, most access handler */
#define SF_REDISBLOOM_COMMANDS(X) \
    X("bf.reserve",   3, SF_ANY, WRITE, reserve) \
    X("bf.insert",    3, SF_ANY, WRITE, insert) \
    X("bf.card",      1, 1,      READ,  card) \
    X("bf.info",      1, 2,      READ,  figures) \
    X("bf.debug",     1, 1,      READ,  debug) \
    X("bf.scandump",  2, 2,      WRITE, scandump) \
    X("bf.loadchunk", 3, 3,      WRITE, loadchunk) \
    X("cf.reserve",   2, SF_ANY, WRITE, reserve) \
    X("cf.insert",    3, SF_ANY, WRITE, insert) \
    X("cf.insertnx",  3, SF_ANY, WRITE, insert) \
    X("cf.info",      1, 1,      READ,  figures) \
    X("cf.debug",     1, 1,      READ,  debug) \
    X("cf.compact",   1, 1,      READ,  compact) \
    X("cf.scandump",  2, 2,      WRITE, scandump) \
    X("cf.loadchunk", 3, 3,      WRITE, loadchunk) \
    X("scard",        1, 1,      READ,  card)
/* clang-format on */

/* Of one of those commands, or of SF_REDIS_FORMS. */
static inline enum sf_family sf_family_of(const char *command)
{
    if (command[0] == 's')
        return SF_FAMILY_SET;
    return command[0] == 'c' ? SF_FAMILY_CUCKOO : SF_FAMILY_BLOOM;
}

/* BF.* take no counted filter, and CF.* no other, except to look up. */
static inline bool sf_family_suits(enum sf_family family, const struct sf_filter *filter)
{
    return family != (sf_filter_options(filter)->counted ? SF_FAMILY_BLOOM : SF_FAMILY_CUCKOO);
}

/* The options of a filter that an add creates because it is missing. */
struct sf_filter_options sf_family_options(enum sf_family family);
/* The options that RESERVE asks for. */
enum sf_status sf_redisbloom_reserve(enum sf_family family, const struct sf_request *request,
                                     struct sf_filter_options *options, struct sf_error *error);

struct sf_insert {
    struct sf_form form;
    struct sf_filter_options options;
    bool may_create;
    size_t first; /* the argument after ITEMS */
};

enum sf_status sf_redisbloom_insert(const char *command, const struct sf_request *request,
                                    struct sf_insert *insert, struct sf_error *error);

/* The replies to INFO and DEBUG, on a filter that suits the command. */
enum sf_status sf_redisbloom_info(const struct sf_reply *reply, const struct sf_request *request,
                                  const struct sf_filter *filter, const struct sf_usage *usage,
                                  struct sf_error *error);
void sf_redisbloom_debug(const struct sf_reply *reply, const struct sf_filter *filter,
                         const struct sf_usage *usage);

#endif
