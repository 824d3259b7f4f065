/* The server's keys as the keyspace of the shared handlers. */
#include "common/base/alloc.h"
#include "common/base/system.h"
#include "common/filter/journal.h"
#include "common/filter/remake/trim_merge.h"
#include "module/call.h"
#include "module/type.h"

static enum sf_status bind_key(struct sf_call *call, sf_key *key, struct sf_value *value,
                               struct sf_span name, struct sf_binding *binding)
{
    if (value == NULL) {
        *binding = (struct sf_binding){.has_other_type = sf_host.KeyType(key) != SF_KEY_IS_EMPTY};
        return SF_OK;
    }
    *binding = (struct sf_binding){.filter = value->filter, .usage = &value->usage};
    if (value->filter == NULL)
        return SF_REFUSE(call, BUSY,
                         "the filter %s has arrived only in part; if no load of it is under way, "
                         "drop it or import it again",
                         sf_quote(name).text);
    if (sf_filter_is_timed(value->filter))
        sf_filter_advance(value->filter, sf_wall_clock());
    return SF_OK;
}

static enum sf_status find(struct sf_call *call, struct sf_span name, enum sf_view view,
                           struct sf_binding *binding)
{
    (void)view; /* nothing is staged here, or fed from lists */
    struct sf_module_call *own = sf_module_call_of(call);
    size_t at = 0;
    while (at + 1 < call->command->verb->filters && call->request.args[at].ptr != name.ptr)
        at++;
    SF_ASSERT(call->command->verb->filters > 0 && call->request.args[at].ptr == name.ptr);
    if (at == 0)
        return bind_key(call, own->key, own->value, name, binding);
    sf_key *key = sf_host.OpenKey(own->context, own->strings[at], SF_OPEN_READ);
    enum sf_status status = bind_key(call, key, sf_value_at(key), name, binding);
    sf_host.CloseKey(key);
    return status;
}

/* ---- Whole filters ---- */

static enum sf_status make_filter(struct sf_call *call, const struct sf_filter_options *options,
                                  struct sf_filter **filter)
{
    uint64_t secret = 0;
    if (!sf_options_given(options, SF_OPTION_SEED) && !sf_secret_get(options, &secret))
        return SF_FAIL_ERRNO(call->error, "cannot get a random seed");
    const char *doubt = sf_options_doubt(options);
    if (doubt != NULL)
        sf_host.Log(sf_module_call_of(call)->context, "warning", "filter %s: %s",
                    sf_quote(call->request.args[0]).text, doubt);
    return sf_filter_create(filter, options, secret, call->error);
}

static enum sf_status create(struct sf_call *call, struct sf_span name,
                             const struct sf_filter_options *options)
{
    struct sf_binding binding;
    if (sf_options_check(options, call->error) != SF_OK)
        return SF_INVALID;
    enum sf_status status = sf_call_find(call, name, SF_VIEW_COMMITTED, &binding);
    if (status != SF_OK)
        return status;
    if (binding.filter != NULL)
        return sf_create_again(name, binding.filter, options, call->error);
    struct sf_filter *filter = NULL;
    status = make_filter(call, options, &filter);
    return status == SF_OK ? sf_module_put(sf_module_call_of(call), filter) : status;
}

/* It takes a filter that has arrived only in part too. */
static enum sf_status drop(struct sf_call *call, struct sf_span name)
{
    struct sf_module_call *own = sf_module_call_of(call);
    struct sf_binding binding;
    if (own->value == NULL && !sf_module_is_replayed(own))
        return sf_call_require(call, name, SF_VIEW_COMMITTED, &binding);
    sf_host.UnlinkKey(own->key);
    sf_host.Replicate(own->context, SF_DROP, "s", own->strings[0]);
    own->value = NULL;
    own->changed = true;
    return SF_OK;
}

static enum sf_status remake(struct sf_call *call, struct sf_span name, const struct sf_remake *how)
{
    struct sf_binding old, source = {0};
    enum sf_status status = sf_call_require(call, name, SF_VIEW_COMMITTED, &old);
    if (status == SF_OK && how->kind == SF_REMAKE_MERGE)
        status = sf_call_require(call, how->source, SF_VIEW_COMMITTED, &source);
    if (status != SF_OK || source.filter == old.filter)
        return sf_call_ok(call, status);

    struct sf_filter *filter;
    if (how->kind == SF_REMAKE_CLEAR)
        status = sf_filter_create_like(&filter, old.filter);
    else if (how->kind == SF_REMAKE_TRIM)
        status = sf_filter_trimmed(&filter, old.filter, how->rate, NULL, call->error);
    else
        status = sf_filter_merged(&filter, old.filter, source.filter, NULL, call->error);
    return sf_call_ok(call,
                      status == SF_OK ? sf_module_put(sf_module_call_of(call), filter) : status);
}

/* ---- Keywords ---- */

static enum sf_status serve(struct sf_call *call, struct sf_batch *batch)
{
    uint64_t few[SF_FEW_ARGUMENTS];
    size_t n = batch->count;
    if (sf_keywords_check(batch->keywords, n, call->error) != SF_OK)
        return SF_TOO_LONG;
    /* The reply gets its room first, so that a change that is made is also reported. */
    if (sf_buffer_room(batch->reply.out, (n + 2) * sizeof(struct sf_answer)) == NULL ||
        (batch->results = n <= SF_COUNT(few) ? few : sf_calloc(n, sizeof *few)) == NULL)
        return SF_NO_MEMORY;
    enum sf_status status = batch->form->run(call, batch);
    if (batch->results != few)
        free(batch->results);
    batch->results = NULL;
    return status;
}

static bool is_within_limit(struct sf_call *call, const struct sf_batch *batch, enum sf_match match)
{
    return sf_work_add_keywords(call->work, match, batch->form->action, batch->keywords,
                                batch->count);
}

static enum sf_status create_with_keywords(struct sf_call *call, const struct sf_batch *batch,
                                           struct sf_binding *binding)
{
    struct sf_module_call *own = sf_module_call_of(call);
    struct sf_filter_options options = sf_batch_options(batch);
    if (!is_within_limit(call, batch, options.match))
        return SF_OVERFLOW;
    struct sf_filter *filter = NULL;
    enum sf_status status = make_filter(call, &options, &filter);
    if (status == SF_OK)
        status = sf_filter_change(filter, batch->form->action, batch->keywords, batch->count,
                                  batch->results, NULL);
    if (status != SF_OK) {
        sf_filter_free(filter);
        return status;
    }
    status = sf_module_put(own, filter);
    return status == SF_OK ? bind_key(call, own->key, own->value, batch->name, binding) : status;
}

/* Replicas get the outcome, which neither their clocks nor their tables can alter. They get it even
 * if it is empty: WAIT then covers the earlier add that made this one needless. */
static enum sf_status change(struct sf_call *call, const struct sf_batch *batch,
                             struct sf_binding *binding)
{
    struct sf_module_call *own = sf_module_call_of(call);
    struct sf_filter *filter = binding->filter;
    if (filter == NULL)
        return create_with_keywords(call, batch, binding);
    if (!is_within_limit(call, batch, sf_filter_options(filter)->match))
        return SF_OVERFLOW;

    struct sf_journal journal = {0};
    struct sf_buffer outcome = {0};
    enum sf_status status =
        sf_filter_change_on(batch->terms, filter, batch->form->action, batch->keywords,
                            batch->count, batch->results, &journal);
    if (status == SF_OK)
        sf_journal_encode(&journal, filter, &outcome);
    if (outcome.failed)
        status = SF_NO_MEMORY;
    if (status == SF_OK) {
        sf_host.Replicate(own->context, SF_REPLAY, "sb", own->strings[0],
                          sf_buffer_span(&outcome).ptr, outcome.len);
        own->changed |= journal.count > 0;
    } else {
        sf_journal_undo(&journal, filter);
    }
    sf_value_touch(own->value);
    sf_journal_free(&journal);
    sf_buffer_free(&outcome);
    return status;
}

const struct sf_keyspace sf_module_keyspace = {.find = find,
                                               .create = create,
                                               .drop = drop,
                                               .remake = remake,
                                               .serve = serve,
                                               .change = change,
                                               .load_chunk = sf_module_load_chunk,
                                               .takes_any_name = true};
