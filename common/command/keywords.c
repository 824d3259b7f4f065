#include "common/command/commands.h"

#define CUCKOO_NOT_FOUND "Not found"

/* ---- Getting the results ---- */

static void note_usage(struct sf_usage *usage, const struct sf_batch *batch)
{
    enum sf_action action = batch->form->action;
    uint64_t successes = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < batch->count; i++)
        successes += batch->results[i] != 0 && batch->results[i] != SF_RESULT_INVALID;
    if (sf_action_reads(action)) {
        usage->lookups += batch->count;
        usage->hits += successes;
    } else if (!sf_action_is_on_exceptions(action)) {
        *(sf_action_adds(action) ? &usage->adds : &usage->removes) += successes;
    }
}

/* For a name that has no filter of a type that the command may use, and is to get none. */
static enum sf_status do_without_filter(struct sf_call *call, const struct sf_batch *batch,
                                        bool is_wrong_type)
{
    enum sf_family family = batch->command->family;
    enum sf_action action = batch->form->action;
    if (family == SF_FAMILY_CUCKOO && action == SF_REMOVE)
        return SF_REFUSE(call, REDIS_ERROR, CUCKOO_NOT_FOUND);
    if (is_wrong_type && !(sf_family_is_redisbloom(family) && sf_action_reads(action)))
        return SF_REFUSE(call, REDIS_ERROR, SF_REDIS_WRONG_TYPE);
    if (family == SF_FAMILY_OWN)
        return sf_call_missing(call, batch->name);
    memset(batch->results, 0, batch->count * sizeof *batch->results);
    return SF_OK;
}

enum sf_status sf_batch_apply(struct sf_call *call, const struct sf_batch *batch,
                              struct sf_binding *binding)
{
    enum { COST_BATCH = 16, COST_CHANGE = 10 };
    const struct sf_form *form = batch->form;
    bool reads = sf_action_reads(form->action);
    call->budget -= COST_BATCH + (long)batch->count * (reads ? 1 : COST_CHANGE);
    enum sf_status status = call->keyspace->find(call, batch->name, SF_VIEW_KEYWORDS, binding);
    if (status != SF_OK)
        return status;

    const struct sf_filter *filter = binding->filter;
    bool is_wrong_type = filter != NULL ? !reads && !sf_family_suits(batch->command->family, filter)
                                        : binding->has_other_type;
    if (is_wrong_type || (filter == NULL && (form->needs_filter || !sf_action_adds(form->action))))
        return do_without_filter(call, batch, is_wrong_type);
    if (batch->terms != NULL &&
        (status = sf_terms_check(batch->terms, filter, call->error)) != SF_OK)
        return status;

    struct sf_meter meter = sf_call_meter(call, binding);
    status = reads ? sf_filter_query_within(&meter, filter, form->action, batch->keywords,
                                            batch->count, batch->results)
                   : call->keyspace->change(call, batch, binding);
    if (status == SF_OK)
        note_usage(binding->usage, batch);
    return status;
}

/* ---- Replying ---- */

/* Does an invalid keyword fail its request? Only an array can report it in its own place. */
static bool is_strict(const struct sf_batch *batch)
{
    const struct sf_form *form = batch->form;
    return form->reply != SF_MANY_ANSWERS &&
           (batch->command->family == SF_FAMILY_OWN ? !sf_action_reads(form->action)
                                                    : sf_action_adds(form->action));
}

enum sf_status sf_batch_check_results(const struct sf_batch *batch, const struct sf_filter *filter,
                                      size_t first, size_t n, bool alone, struct sf_error *error)
{
    for (size_t i = first; i < first + n; i++)
        if (batch->results[i] == SF_RESULT_INVALID && is_strict(batch))
            return SF_FAIL(error, SF_INVALID, "the keyword %s is not %s%s",
                           sf_quote(batch->keywords[i]).text,
                           sf_match_kinds[sf_filter_options(filter)->match]->expects,
                           alone && n == 1 ? "" : "; the valid ones were added");
    return SF_OK;
}

uint64_t sf_results_sum(const uint64_t *results, size_t n)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < n; i++)
        sum += results[i] != SF_RESULT_INVALID ? results[i] : 0;
    return sum;
}

static enum sf_status run_batch(struct sf_call *call, const struct sf_batch *batch)
{
    struct sf_binding binding;
    enum sf_status status = sf_batch_apply(call, batch, &binding);
    if (status != SF_OK)
        return status;

    const struct sf_form *form = batch->form;
    bool strict = is_strict(batch);
    for (size_t request = 0, first = 0, n; request < batch->requests; request++, first += n) {
        n = batch->sizes[request];
        if (strict &&
            sf_batch_check_results(batch, binding.filter, first, n, true, call->error) != SF_OK) {
            sf_reply_error(&batch->reply, SF_INVALID, call->error->message);
        } else if (form->reply == SF_SUM_OF_RESULTS) {
            sf_reply_number(&batch->reply, sf_results_sum(batch->results + first, n));
        } else {
            if (form->reply == SF_MANY_ANSWERS)
                sf_reply_array(&batch->reply, n);
            sf_reply_answers(&batch->reply, form->answers, batch->results + first, n);
        }
    }
    return SF_OK;
}

/* ---- The forms ---- */

/* clang-format off */
#define THREE(no, yes, invalid) {SF_ANSWER(no), SF_ANSWER(yes), SF_ANSWER(invalid)}
#define SIMPLE(no, yes, invalid) THREE("+" no "\r\n", "+" yes "\r\n", "+" invalid "\r\n")
#define WORDS(no, yes, invalid) \
    {THREE(no " ", yes " ", invalid " "), SIMPLE(no, yes, invalid), SIMPLE(no, yes, invalid)}
#define ZERO    ":0\r\n"
#define ONE     ":1\r\n"
#define FALSE   "#f\r\n"
#define TRUE    "#t\r\n"
#define INVALID "-ERR invalid\r\n"

static const struct sf_vocabulary
    yes_no         = WORDS("NO", "YES", "NO"),
    yes_no_invalid = WORDS("NO", "YES", "INVALID"),
    added          = WORDS("EXISTS", "ADDED", "INVALID"),
    removed        = WORDS("ABSENT", "REMOVED", "INVALID"),
    /* Redis's. `found` and `member` take an invalid keyword for absent. */
    found   = {.resp2 = THREE(ZERO, ONE, ZERO),    .resp3 = THREE(FALSE, TRUE, FALSE)},
    member  = {.resp2 = THREE(ZERO, ONE, ZERO),    .resp3 = THREE(ZERO, ONE, ZERO)},
    boolean = {.resp2 = THREE(ZERO, ONE, INVALID), .resp3 = THREE(FALSE, TRUE, INVALID)},
    integer = {.resp2 = THREE(ZERO, ONE, INVALID), .resp3 = THREE(ZERO, ONE, INVALID)},
    stored  = {.resp2 = THREE(ONE, ONE, INVALID),  .resp3 = THREE(TRUE, TRUE, INVALID)};

const struct sf_form
    sf_form_lookup      = {SF_LOOKUP,        SF_ONE_ANSWER,     &yes_no,         .run = run_batch},
    sf_form_add         = {SF_ADD,           SF_ONE_ANSWER,     &added,          .run = run_batch},
    sf_form_remove      = {SF_REMOVE,        SF_ONE_ANSWER,     &removed,        .run = run_batch},
    sf_form_count       = {SF_LOOKUP_COUNT,  SF_SUM_OF_RESULTS, NULL,            .run = run_batch},
    sf_form_mlookup     = {SF_LOOKUP,        SF_MANY_ANSWERS,   &yes_no_invalid, .run = run_batch},
    sf_form_madd        = {SF_ADD,           SF_MANY_ANSWERS,   &added,          .run = run_batch},
    sf_form_maddx       = {SF_ADD,           SF_MANY_ANSWERS,   &added,          .needs_filter = true, .run = run_batch},
    sf_form_put         = {SF_ADD,           SF_ONE_ANSWER,     &added,          .needs_filter = true, .run = run_batch},
    sf_form_mremove     = {SF_REMOVE,        SF_MANY_ANSWERS,   &removed,        .run = run_batch},
    sf_form_allow       = {SF_ALLOW,         SF_ONE_ANSWER,     &added,          .run = run_batch},
    sf_form_unallow     = {SF_UNALLOW,       SF_ONE_ANSWER,     &removed,        .run = run_batch},
    sf_form_mallow      = {SF_ALLOW,         SF_MANY_ANSWERS,   &added,          .run = run_batch},
    sf_form_munallow    = {SF_UNALLOW,       SF_MANY_ANSWERS,   &removed,        .run = run_batch},
    sf_form_bf_add      = {SF_ADD,           SF_ONE_ANSWER,     &boolean,        .run = run_batch},
    sf_form_bf_madd     = {SF_ADD,           SF_MANY_ANSWERS,   &boolean,        .run = run_batch},
    sf_form_bf_exists   = {SF_LOOKUP,        SF_ONE_ANSWER,     &found,          .run = run_batch},
    sf_form_bf_mexists  = {SF_LOOKUP,        SF_MANY_ANSWERS,   &found,          .run = run_batch},
    sf_form_cf_add      = {SF_ADD,           SF_ONE_ANSWER,     &stored,         .run = run_batch},
    sf_form_cf_addnx    = {SF_ADD_IF_ABSENT, SF_ONE_ANSWER,     &boolean,        .run = run_batch},
    sf_form_cf_insert   = {SF_ADD,           SF_MANY_ANSWERS,   &stored,         .run = run_batch},
    sf_form_cf_insertnx = {SF_ADD_IF_ABSENT, SF_MANY_ANSWERS,   &integer,        .run = run_batch},
    sf_form_cf_del      = {SF_REMOVE,        SF_ONE_ANSWER,     &found,          .run = run_batch},
    sf_form_sadd        = {SF_ADD_IF_ABSENT, SF_SUM_OF_RESULTS, NULL,            .run = run_batch},
    sf_form_srem        = {SF_REMOVE,        SF_SUM_OF_RESULTS, NULL,            .run = run_batch},
    sf_form_sismember   = {SF_LOOKUP,        SF_ONE_ANSWER,     &member,         .run = run_batch},
    sf_form_smismember  = {SF_LOOKUP,        SF_MANY_ANSWERS,   &member,         .run = run_batch};
/* clang-format on */

/* ---- One request ---- */

enum sf_status sf_keywords_check(const struct sf_span *keywords, size_t n, struct sf_error *error)
{
    for (size_t i = 0; i < n; i++)
        if (keywords[i].len > SF_KEYWORD_MAX)
            return SF_FAIL(error, SF_TOO_LONG, "a keyword is at most %d bytes, and one has %zu",
                           SF_KEYWORD_MAX, keywords[i].len);
    return SF_OK;
}

enum sf_status sf_call_keywords(struct sf_call *call, size_t first, struct sf_batch batch)
{
    size_t count = call->request.count - first;
    batch.command = call->command;
    batch.reply = call->reply;
    batch.name = call->request.args[0];
    batch.keywords = call->request.args + first;
    batch.count = count;
    batch.sizes = &count;
    batch.requests = 1;
    return call->keyspace->serve(call, &batch);
}

enum sf_status sf_run_form(struct sf_call *call)
{
    return sf_call_keywords(call, 1, (struct sf_batch){.form = call->command->form});
}
