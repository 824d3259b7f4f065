/* EXPIRE and its kin, which drop a whole filter at a set time. */
#include "daemon/command/handlers.h"

enum { NX = 1, XX = 2, GT = 4, LT = 8 };

static int64_t time_unit_of(const struct sf_call *call)
{
    return (call->command->variant & SF_IN_MILLISECONDS) != 0 ? 1 : 1000;
}

/* In the store's time. Clients give dates by the wall clock. */
static int64_t origin_of(const struct sf_call *call, int64_t now)
{
    bool is_date = (call->command->variant & SF_SINCE_1970) != 0;
    return is_date ? (int64_t)sf_catalog_lead(sf_catalog_of(call)) : now;
}

static enum sf_status take_conditions(struct sf_call *call, unsigned *conditions)
{
    static const char *const words[] = {"NX", "XX", "GT", "LT", NULL};
    *conditions = 0;
    for (size_t i = 2; i < call->request.count; i++) {
        int word = sf_parse_choice(call->request.args[i], words);
        if (word < 0)
            return SF_REFUSE(call, REDIS_ERROR, "ERR Unsupported option %s",
                             sf_quote(call->request.args[i]).text);
        *conditions |= 1U << word;
    }
    if ((*conditions & NX) != 0 && *conditions != NX)
        return SF_REFUSE(call, REDIS_ERROR,
                         "ERR NX and XX, GT or LT options at the same time are not compatible");
    if ((*conditions & GT) != 0 && (*conditions & LT) != 0)
        return SF_REFUSE(call, REDIS_ERROR,
                         "ERR GT and LT options at the same time are not compatible");
    return SF_OK;
}

static bool meets_conditions(const struct sf_named_filter *named, int64_t at, unsigned conditions)
{
    int64_t old = (int64_t)named->expires_at;
    unsigned met = old == 0 ? NX | LT : XX | (at > old ? GT : 0) | (at < old ? LT : 0);
    return (conditions & ~met) == 0;
}

enum sf_status sf_run_expire(struct sf_call *call)
{
    struct sf_catalog *catalog = sf_catalog_of(call);
    int64_t now = (int64_t)sf_catalog_now(catalog), at;
    unsigned conditions;
    enum sf_status status = take_conditions(call, &conditions);
    if (status != SF_OK)
        return status;
    if (!sf_parse_i64(call->request.args[1], &at))
        return SF_REFUSE(call, REDIS_ERROR, "ERR value is not an integer or out of range");
    if (__builtin_mul_overflow(at, time_unit_of(call), &at) ||
        __builtin_add_overflow(at, origin_of(call, now), &at))
        return SF_REFUSE(call, REDIS_ERROR, "ERR invalid expire time in '%s' command",
                         call->command->verb->name);

    struct sf_named_filter *named = sf_catalog_look_up(catalog, call->request.args[0]);
    bool applies = named != NULL && meets_conditions(named, at, conditions);
    if (applies)
        status = at <= now ? sf_call_drop(call, named)
                           : sf_call_audit(call,
                                           sf_change_expiry(sf_persist_of(call), named,
                                                            (uint64_t)at, call->error),
                                           SF_EVENT_SET_EXPIRY, call->request.args[0]);
    if (status == SF_OK)
        sf_reply_number(&call->reply, applies);
    return status;
}

enum sf_status sf_run_ttl(struct sf_call *call)
{
    struct sf_catalog *catalog = sf_catalog_of(call);
    uint64_t origin = (uint64_t)origin_of(call, (int64_t)sf_catalog_now(catalog));
    const struct sf_named_filter *named = sf_catalog_look_up(catalog, call->request.args[0]);
    uint64_t unit = (uint64_t)time_unit_of(call);
    if (named == NULL || named->expires_at == 0)
        sf_buffer_text(call->reply.out, named == NULL ? ":-2\r\n" : ":-1\r\n");
    else
        sf_reply_number(&call->reply,
                        (SF_MAX(named->expires_at, origin) - origin + unit / 2) / unit);
    return SF_OK;
}

enum sf_status sf_run_persist(struct sf_call *call)
{
    struct sf_catalog *catalog = sf_catalog_of(call);
    struct sf_named_filter *named = sf_catalog_look_up(catalog, call->request.args[0]);
    bool applies = named != NULL && named->expires_at != 0;
    enum sf_status status =
        applies ? sf_change_expiry(sf_persist_of(call), named, 0, call->error) : SF_OK;
    if (status == SF_OK)
        sf_reply_number(&call->reply, applies);
    return status;
}
