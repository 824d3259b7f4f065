/* RedisBloom's commands that are more than a filter and keywords. */
#include "daemon/command/handlers.h"
#include "daemon/command/registry.h"
#include "proto/redisbloom.h"

/* For a failure whose message proto/redisbloom.h has put in the call's error. */
static enum sf_code refuse_in_its_words(struct sf_call *call)
{
    call->verbatim = true;
    return SF_ERR_BAD_REQUEST;
}

/* By the first letter of BF.* or CF.*. */
static enum sf_family family_of(const struct sf_call *call)
{
    return call->command->verb->name[0] == 'c' ? SF_FAMILY_CUCKOO : SF_FAMILY_BLOOM;
}

/* *entry is NULL if there is no such filter. */
static enum sf_code find_typed(struct sf_call *call, struct sf_entry **entry)
{
    *entry = sf_store_find(call->service->store, call->request.args[0]);
    return *entry != NULL ? sf_family_check(call, family_of(call), *entry) : SF_DONE;
}

static enum sf_code require_typed(struct sf_call *call, struct sf_entry **entry)
{
    enum sf_code code = find_typed(call, entry);
    return *entry == NULL ? SF_REFUSE_VERBATIM(call, SF_REDISBLOOM_MISSING) : code;
}

enum sf_code sf_run_reserve(struct sf_call *call)
{
    enum sf_family family = family_of(call);
    struct sf_span name = call->request.args[0];
    struct sf_filter_options options;
    if (sf_redisbloom_reserve(family == SF_FAMILY_CUCKOO, &call->request, &options, call->error) !=
        SF_OK)
        return refuse_in_its_words(call);
    struct sf_entry *entry;
    enum sf_code code = find_typed(call, &entry);
    if (entry != NULL)
        return code != SF_DONE ? code : SF_REFUSE_VERBATIM(call, SF_REDISBLOOM_EXISTS);
    code = sf_call_check_name(call, name);
    if (code == SF_DONE)
        code = sf_store_create(call->service->store, name, &options, call->error);
    return sf_call_ok(call, code);
}

static enum sf_code insert_items(struct sf_call *call, enum sf_action action,
                                 const struct sf_vocabulary *answers)
{
    struct sf_form form = {family_of(call), action, SF_SHAPE_MANY, answers};
    struct sf_insert insert;
    if (sf_redisbloom_insert(form.family == SF_FAMILY_CUCKOO, &call->request, &insert,
                             call->error) != SF_OK)
        return refuse_in_its_words(call);
    if (insert.first == 0)
        return sf_call_misused(call);
    struct sf_entry *entry;
    enum sf_code code = insert.may_create ? SF_DONE : require_typed(call, &entry);
    return code == SF_DONE ? sf_serve_keywords(call, &form, insert.first, &insert.options) : code;
}

enum sf_code sf_run_bf_insert(struct sf_call *call)
{
    return insert_items(call, SF_ADD, &sf_answers_boolean);
}

enum sf_code sf_run_cf_insert(struct sf_call *call)
{
    return insert_items(call, SF_ADD, &sf_answers_stored);
}

enum sf_code sf_run_cf_insertnx(struct sf_call *call)
{
    return insert_items(call, SF_ADD_IF_ABSENT, &sf_answers_integer);
}

enum sf_code sf_run_figures(struct sf_call *call)
{
    struct sf_entry *entry;
    enum sf_code code = require_typed(call, &entry);
    if (code != SF_DONE)
        return code;
    struct sf_figures figures = sf_redisbloom_info(family_of(call) == SF_FAMILY_CUCKOO,
                                                   entry->filter, entry->counts.removes);
    bool picked = call->request.count > 1;
    if (picked && sf_redisbloom_pick(&figures, call->request.args[1], call->error) != SF_OK)
        return refuse_in_its_words(call);
    bool labelled = !picked || call->reply.style == SF_STYLE_RESP3;
    (labelled ? sf_reply_map : sf_reply_array)(&call->reply, figures.count);
    for (size_t i = 0; i < figures.count; i++) {
        if (labelled)
            sf_reply_status(&call->reply, figures.at[i].label);
        sf_reply_number(&call->reply, figures.at[i].value);
    }
    return SF_DONE;
}

enum sf_code sf_run_bf_card(struct sf_call *call)
{
    struct sf_entry *entry;
    enum sf_code code = find_typed(call, &entry);
    return code == SF_DONE ? sf_run_scard(call) : code;
}

/* A filter gives memory back as it goes, so there is nothing left to do. */
enum sf_code sf_run_cf_compact(struct sf_call *call)
{
    struct sf_entry *entry;
    if (require_typed(call, &entry) != SF_DONE)
        return SF_REFUSE_VERBATIM(call, SF_REDISBLOOM_MISSING_AT_COMPACT);
    return sf_call_ok(call, SF_DONE);
}
