/* RedisBloom's commands that are more than a filter and keywords. */
#include "common/command/dump.h"
#include "daemon/command/handlers.h"
#include "daemon/command/registry.h"
#include "daemon/command/staging.h"
#include "daemon/command/wait.h"

/* For a failure whose message common/command/redisbloom.h has put in the call's error. */
static enum sf_status refuse_in_its_words(struct sf_call *call)
{
    call->verbatim = true;
    return SF_INVALID;
}

static enum sf_family family_of(const struct sf_call *call)
{
    return sf_family_of(call->command->verb->name);
}

/* *entry is NULL if there is no such filter. */
static enum sf_status find_typed(struct sf_call *call, struct sf_entry **entry)
{
    struct sf_span name = call->request.args[0];
    enum sf_status code = sf_store_check_loaded(call->service->store, name, call->error);
    *entry = code == SF_OK ? sf_store_find(call->service->store, name) : NULL;
    return *entry != NULL ? sf_family_check(call, family_of(call), *entry) : code;
}

static enum sf_status require_typed(struct sf_call *call, struct sf_entry **entry)
{
    enum sf_status code = find_typed(call, entry);
    return code == SF_OK && *entry == NULL ? SF_REFUSE_VERBATIM(call, SF_REDISBLOOM_MISSING) : code;
}

enum sf_status sf_run_reserve(struct sf_call *call)
{
    struct sf_span name = call->request.args[0];
    struct sf_filter_options options;
    if (sf_redisbloom_reserve(family_of(call), &call->request, &options, call->error) != SF_OK)
        return refuse_in_its_words(call);
    struct sf_entry *entry;
    enum sf_status code = find_typed(call, &entry);
    if (code != SF_OK)
        return code;
    return entry != NULL ? SF_REFUSE_VERBATIM(call, SF_REDISBLOOM_EXISTS)
                         : sf_call_ok(call, sf_call_create(call, name, &options));
}

enum sf_status sf_run_insert(struct sf_call *call)
{
    struct sf_insert insert;
    if (sf_redisbloom_insert(call->command->verb->name, &call->request, &insert, call->error) !=
        SF_OK)
        return refuse_in_its_words(call);
    struct sf_entry *entry;
    enum sf_status code = insert.may_create ? SF_OK : require_typed(call, &entry);
    return code == SF_OK ? sf_serve_keywords(call, &insert.form, insert.first, &insert.options)
                         : code;
}

enum sf_status sf_run_figures(struct sf_call *call)
{
    struct sf_entry *entry;
    enum sf_status code = require_typed(call, &entry);
    if (code == SF_OK && sf_redisbloom_info(&call->reply, &call->request, entry->filter,
                                            &entry->counts, call->error) != SF_OK)
        return refuse_in_its_words(call);
    return code;
}

enum sf_status sf_run_debug(struct sf_call *call)
{
    struct sf_entry *entry;
    enum sf_status code = require_typed(call, &entry);
    if (code == SF_OK)
        sf_redisbloom_debug(&call->reply, entry->filter, &entry->counts);
    return code;
}

enum sf_status sf_run_card(struct sf_call *call)
{
    struct sf_entry *entry;
    enum sf_status code = find_typed(call, &entry);
    const struct sf_entry *staged = sf_staging_find(call->session, call->request.args[0]);
    const struct sf_entry *counted = staged != NULL ? staged : entry;
    if (code == SF_OK)
        sf_reply_number(&call->reply, counted != NULL ? sf_filter_keywords(counted->filter) : 0);
    return code;
}

/* A filter gives memory back as it goes, so there is nothing left to do. */
enum sf_status sf_run_compact(struct sf_call *call)
{
    struct sf_entry *entry;
    if (require_typed(call, &entry) != SF_OK)
        return SF_REFUSE_VERBATIM(call, SF_REDISBLOOM_MISSING_AT_COMPACT);
    return sf_call_ok(call, SF_OK);
}

/* ---- Dumps ---- */

enum sf_status sf_run_scandump(struct sf_call *call)
{
    struct sf_entry *entry;
    enum sf_status code = require_typed(call, &entry);
    if (code != SF_OK)
        return code;
    enum sf_status status = sf_dump_scan(&call->reply, family_of(call), entry->filter,
                                         call->request.args[1], call->error);
    call->budget = 0;
    return status == SF_INVALID ? refuse_in_its_words(call) : sf_call_status(call, status);
}

static enum sf_status reply_to_last_chunk(struct sf_call *call, enum sf_status code)
{
    return code == SF_EXISTS ? SF_REFUSE_VERBATIM(call, SF_REDISBLOOM_EXISTS)
                             : sf_call_ok(call, code);
}

static enum sf_status reply_to_chunk(struct sf_call *call, enum sf_status code)
{
    struct sf_span name = call->request.args[0];
    if (code == SF_BAD_LIST) {
        sf_error_prefix(call->error, SF_DUMP_IS_BAD);
        return refuse_in_its_words(call);
    }
    if (code != SF_OK || sf_staging_park(call->session, name))
        return sf_call_ok(call, code);
    code = sf_staging_commit(call, (struct sf_task){.name = name, .only_if_missing = true});
    return sf_ticket_reply_with(call, code, reply_to_last_chunk);
}

enum sf_status sf_run_loadchunk(struct sf_call *call)
{
    const struct sf_span *args = call->request.args;
    enum sf_chunk chunk;
    enum sf_status code = sf_call_require_resp(call);
    if (code != SF_OK)
        return code;
    bool is_loading = sf_staging_is_parked(call->service, args[0]);
    if (sf_dump_admit(family_of(call), args[1], args[2], is_loading, &chunk, call->error) != SF_OK)
        return refuse_in_its_words(call);
    bool exists = sf_store_find(call->service->store, args[0]) != NULL;
    if (chunk == SF_CHUNK_FIRST && exists)
        return SF_REFUSE_VERBATIM(call, SF_REDISBLOOM_EXISTS);

    code = sf_staging_unpark(call, args[0], chunk);
    if (code == SF_OK && chunk == SF_CHUNK_END)
        return is_loading || !exists ? SF_REFUSE_VERBATIM(call, SF_DUMP_IS_CUT_SHORT)
                                     : sf_call_ok(call, code);
    if (code == SF_OK)
        code = sf_staging_import(call, args[0], args[2]);
    return sf_ticket_reply_with(call, code, reply_to_chunk);
}
