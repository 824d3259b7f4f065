/* EXPIRE and its kin, which drop a whole filter at a set time. */
#include "daemon/command/handlers.h"
#include "daemon/command/registry.h"

enum { NX = 1, XX = 2, GT = 4, LT = 8 };

/* The commands that start with a P count in milliseconds, and the others in seconds. */
static int64_t time_unit_of(const struct sf_call *call)
{
    return call->command->verb->name[0] == 'p' ? 1 : 1000;
}

/* EXPIREAT and EXPIRETIME count from 1970 by the wall clock, and EXPIRE and TTL from now. */
static int64_t origin_of(const struct sf_call *call, int64_t now)
{
    const char *name = call->command->verb->name;
    bool is_date = strstr(name, "expireat") != NULL || strstr(name, "expiretime") != NULL;
    return is_date ? (int64_t)sf_store_lead(call->service->store) : now;
}

static enum sf_status take_conditions(struct sf_call *call, unsigned *conditions)
{
    static const char *const words[] = {"NX", "XX", "GT", "LT", NULL};
    *conditions = 0;
    for (size_t i = 2; i < call->request.count; i++) {
        int word = sf_parse_choice(call->request.args[i], words);
        if (word < 0)
            return SF_REFUSE_VERBATIM(call, "ERR Unsupported option %s",
                                      sf_quote(call->request.args[i]).text);
        *conditions |= 1U << word;
    }
    if ((*conditions & NX) != 0 && *conditions != NX)
        return SF_REFUSE_VERBATIM(
            call, "ERR NX and XX, GT or LT options at the same time are not compatible");
    if ((*conditions & GT) != 0 && (*conditions & LT) != 0)
        return SF_REFUSE_VERBATIM(call,
                                  "ERR GT and LT options at the same time are not compatible");
    return SF_OK;
}

static bool meets_conditions(const struct sf_entry *entry, int64_t at, unsigned conditions)
{
    int64_t old = (int64_t)entry->expires_at;
    unsigned met = old == 0 ? NX | LT : XX | (at > old ? GT : 0) | (at < old ? LT : 0);
    return (conditions & ~met) == 0;
}

enum sf_status sf_run_expire(struct sf_call *call)
{
    struct sf_store *store = call->service->store;
    int64_t now = (int64_t)sf_store_now(store), at;
    unsigned conditions;
    enum sf_status code = take_conditions(call, &conditions);
    if (code != SF_OK)
        return code;
    if (!sf_parse_i64(call->request.args[1], &at))
        return SF_REFUSE_VERBATIM(call, "ERR value is not an integer or out of range");
    if (__builtin_mul_overflow(at, time_unit_of(call), &at) ||
        __builtin_add_overflow(at, origin_of(call, now), &at))
        return SF_REFUSE_VERBATIM(call, "ERR invalid expire time in '%s' command",
                                  call->command->verb->name);

    struct sf_entry *entry = sf_store_find(store, call->request.args[0]);
    bool applies = entry != NULL && meets_conditions(entry, at, conditions);
    if (applies)
        code = at <= now
                   ? sf_call_drop(call, entry)
                   : sf_call_audit(call, sf_store_expire(store, entry, (uint64_t)at, call->error),
                                   SF_EVENT_SET_EXPIRY, call->request.args[0]);
    if (code == SF_OK)
        sf_reply_number(&call->reply, applies);
    return code;
}

enum sf_status sf_run_ttl(struct sf_call *call)
{
    struct sf_store *store = call->service->store;
    uint64_t origin = (uint64_t)origin_of(call, (int64_t)sf_store_now(store));
    const struct sf_entry *entry = sf_store_find(store, call->request.args[0]);
    uint64_t unit = (uint64_t)time_unit_of(call);
    if (entry == NULL || entry->expires_at == 0)
        sf_buffer_text(call->reply.out, entry == NULL ? ":-2\r\n" : ":-1\r\n");
    else
        sf_reply_number(&call->reply,
                        (SF_MAX(entry->expires_at, origin) - origin + unit / 2) / unit);
    return SF_OK;
}

enum sf_status sf_run_persist(struct sf_call *call)
{
    struct sf_store *store = call->service->store;
    struct sf_entry *entry = sf_store_find(store, call->request.args[0]);
    bool applies = entry != NULL && entry->expires_at != 0;
    enum sf_status code = applies ? sf_store_expire(store, entry, 0, call->error) : SF_OK;
    if (code == SF_OK)
        sf_reply_number(&call->reply, applies);
    return code;
}
