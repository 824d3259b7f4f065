#include "daemon/command/bundle.h"

#include "daemon/command/staging.h"
#include "proto/redisbloom.h"
#include "proto/socketmap.h"

#define DEFAULT_POSTFIX_ACTION "REJECT"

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

const struct sf_vocabulary
    sf_answers_yes_no         = WORDS("NO", "YES", "NO"),
    sf_answers_yes_no_invalid = WORDS("NO", "YES", "INVALID"),
    sf_answers_added          = WORDS("EXISTS", "ADDED", "INVALID"),
    sf_answers_removed        = WORDS("ABSENT", "REMOVED", "INVALID"),
    sf_answers_found   = {.resp2 = THREE(ZERO, ONE, ZERO),    .resp3 = THREE(FALSE, TRUE, FALSE)},
    sf_answers_member  = {.resp2 = THREE(ZERO, ONE, ZERO),    .resp3 = THREE(ZERO, ONE, ZERO)},
    sf_answers_boolean = {.resp2 = THREE(ZERO, ONE, INVALID), .resp3 = THREE(FALSE, TRUE, INVALID)},
    sf_answers_integer = {.resp2 = THREE(ZERO, ONE, INVALID), .resp3 = THREE(ZERO, ONE, INVALID)},
    sf_answers_stored  = {.resp2 = THREE(ONE, ONE, INVALID),  .resp3 = THREE(TRUE, TRUE, INVALID)};
/* clang-format on */

static bool adds(enum sf_action action)
{
    return action == SF_ADD || action == SF_ADD_IF_ABSENT;
}

struct sf_filter_options sf_family_options(enum sf_family family)
{
    if (family == SF_FAMILY_BLOOM || family == SF_FAMILY_CUCKOO)
        return sf_redisbloom_defaults(family == SF_FAMILY_CUCKOO);
    return (struct sf_filter_options){0};
}

enum sf_code sf_family_check(struct sf_call *call, enum sf_family family,
                             const struct sf_entry *entry)
{
    if (family == (sf_filter_options(entry->filter)->counted ? SF_FAMILY_BLOOM : SF_FAMILY_CUCKOO))
        return SF_REFUSE_VERBATIM(call, SF_REDIS_WRONG_TYPE);
    return SF_DONE;
}

/* ---- Getting the results ---- */

enum sf_match sf_bundle_match(const struct sf_call *call, struct sf_span name)
{
    const struct sf_entry *entry = sf_staging_find(call->session, name);
    if (entry == NULL)
        entry = sf_store_find(call->service->store, name);
    return entry != NULL ? sf_filter_options(entry->filter)->match : SF_MATCH_EXACT;
}

static void keep_counts(struct sf_entry *entry, const struct sf_bundle *bundle,
                        const uint64_t *results)
{
    uint64_t successes = 0;
    for (size_t i = 0; i < bundle->count; i++)
        successes += results[i] != 0 && results[i] != SF_RESULT_INVALID;
    if (sf_action_reads(bundle->form->action)) {
        entry->counts.lookups += bundle->count;
        entry->counts.hits += successes;
    } else if (!sf_action_is_on_exceptions(bundle->form->action)) {
        *(adds(bundle->form->action) ? &entry->counts.adds : &entry->counts.removes) += successes;
    }
}

static enum sf_code change(struct sf_call *call, const struct sf_bundle *bundle,
                           struct sf_entry *entry, uint64_t *results)
{
    struct sf_store *store = call->service->store;
    struct sf_partial *partial = bundle->partial;
    enum sf_action action = bundle->form->action;
    if (call->staged)
        return sf_staging_change(call, entry, action, bundle->keywords, bundle->count, results,
                                 partial != NULL ? &partial->journal : NULL);
    if (partial == NULL)
        return sf_store_change(store, entry, action, bundle->keywords, bundle->count, results,
                               call->error);
    enum sf_code code = SF_DONE;
    if (partial->series == NULL)
        code = sf_series_begin(store, &partial->series, entry, action, call->error);
    if (code != SF_DONE)
        return code;
    return sf_series_add(store, partial->series, bundle->keywords, bundle->count, results,
                         call->error);
}

static enum sf_code apply_to_entry(struct sf_call *call, const struct sf_bundle *bundle,
                                   struct sf_entry *entry, uint64_t *results)
{
    const struct sf_form *form = bundle->form;
    if (sf_action_reads(form->action))
        return sf_call_status(call, sf_filter_query(entry->filter, form->action, bundle->keywords,
                                                    bundle->count, results));

    enum sf_code code = sf_family_check(call, form->family, entry);
    if (code != SF_DONE)
        return form->action == SF_REMOVE ? SF_REFUSE_VERBATIM(call, SF_REDISBLOOM_MISSING_AT_DEL)
                                         : code;
    return change(call, bundle, entry, results);
}

/* Left behind, the empty filter would answer NO where a missing one is an error. */
void sf_bundle_uncreate(struct sf_call *call, struct sf_span name)
{
    struct sf_entry *entry = sf_store_find(call->service->store, name);
    if (entry != NULL && sf_filter_is_empty(entry->filter))
        sf_store_drop(call->service->store, entry, NULL);
}

static enum sf_code create_and_apply(struct sf_call *call, const struct sf_bundle *bundle,
                                     struct sf_entry **entry, uint64_t *results)
{
    struct sf_store *store = call->service->store;
    struct sf_filter_options options =
        bundle->options != NULL ? *bundle->options : sf_family_options(bundle->form->family);
    enum sf_code code = sf_call_check_name(call, bundle->name);
    if (code == SF_DONE)
        code = sf_store_create(store, bundle->name, &options, call->error);
    if (code != SF_DONE)
        return code;

    *entry = sf_store_find(store, bundle->name);
    code = apply_to_entry(call, bundle, *entry, results);
    if (bundle->partial != NULL)
        bundle->partial->created = code != SF_LATER;
    else if (code != SF_DONE && code != SF_LATER)
        sf_bundle_uncreate(call, bundle->name);
    return code;
}

static enum sf_code find_and_apply(struct sf_call *call, const struct sf_bundle *bundle,
                                   struct sf_entry **entry, uint64_t *results)
{
    const struct sf_form *form = bundle->form;
    *entry = sf_staging_find(call->session, bundle->name);
    call->staged = *entry != NULL;
    if (*entry == NULL)
        *entry = sf_store_find(call->service->store, bundle->name);
    if (*entry != NULL)
        return apply_to_entry(call, bundle, *entry, results);

    if (adds(form->action))
        return create_and_apply(call, bundle, entry, results);
    if (form->family == SF_FAMILY_OWN)
        return sf_call_find(call, bundle->name, entry);
    if (form->family == SF_FAMILY_CUCKOO && form->action == SF_REMOVE)
        return SF_REFUSE_VERBATIM(call, SF_REDISBLOOM_MISSING_AT_DEL);
    memset(results, 0, bundle->count * sizeof *results);
    return SF_DONE;
}

enum sf_code sf_bundle_apply(struct sf_call *call, const struct sf_bundle *bundle,
                             struct sf_entry **entry, uint64_t *results)
{
    call->budget -=
        SF_COST_BATCH +
        (long)bundle->count * (sf_action_reads(bundle->form->action) ? 1 : SF_COST_CHANGE);
    enum sf_code code = find_and_apply(call, bundle, entry, results);
    if (code == SF_DONE && *entry != NULL)
        keep_counts(*entry, bundle, results);
    return code;
}

/* ---- Replying ---- */

void sf_bundle_blame(const struct sf_entry *entry, struct sf_span keyword, bool alone,
                     struct sf_error *error)
{
    sf_error_set(error, "the keyword %s is not %s%s", sf_quote(keyword).text,
                 sf_match_kinds[sf_filter_options(entry->filter)->match]->expects,
                 alone ? "" : "; the valid ones were added");
}

static void reply_action(const struct sf_call *call, const struct sf_bundle *bundle,
                         uint64_t result)
{
    if (result == 0 || result == SF_RESULT_INVALID) {
        sf_socketmap_reply(bundle->reply.out, "NOTFOUND", "");
        return;
    }
    const struct sf_declaration *declaration =
        sf_store_declaration(call->service->store, bundle->name);
    const char *action = declaration != NULL ? declaration->reply : NULL;
    sf_socketmap_reply(bundle->reply.out, "OK", action != NULL ? action : DEFAULT_POSTFIX_ACTION);
}

uint64_t sf_results_sum(const uint64_t *results, size_t n)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < n; i++)
        sum += results[i] != SF_RESULT_INVALID ? results[i] : 0;
    return sum;
}

/* Does an invalid keyword fail the request? Only an array can report it in its own place. */
static bool is_strict(const struct sf_form *form, const struct sf_entry *entry)
{
    return entry != NULL && form->shape != SF_SHAPE_MANY &&
           (form->family == SF_FAMILY_OWN ? !sf_action_reads(form->action) : adds(form->action));
}

const struct sf_span *sf_bundle_invalid(const struct sf_bundle *bundle,
                                        const struct sf_entry *entry, size_t first, size_t n,
                                        const uint64_t *results)
{
    if (!is_strict(bundle->form, entry))
        return NULL;
    for (size_t at = first; at < first + n; at++)
        if (results[at] == SF_RESULT_INVALID)
            return &bundle->keywords[at];
    return NULL;
}

static void reply_to_each(struct sf_call *call, const struct sf_bundle *bundle,
                          const struct sf_entry *entry, const uint64_t *results)
{
    const struct sf_form *form = bundle->form;
    bool strict = is_strict(form, entry);
    for (size_t request = 0, first = 0; request < bundle->requests; request++) {
        size_t n = bundle->sizes[request];
        const struct sf_span *invalid =
            strict ? sf_bundle_invalid(bundle, entry, first, n, results) : NULL;
        if (invalid != NULL) {
            sf_bundle_blame(entry, *invalid, n == 1, call->error);
            sf_call_reply_error(call, &bundle->reply, SF_ERR_BAD_REQUEST);
        } else if (form->answers != NULL) {
            if (form->shape == SF_SHAPE_MANY)
                sf_reply_array(&bundle->reply, n);
            sf_reply_answers(&bundle->reply, form->answers, results + first, n);
        } else if (form->shape == SF_SHAPE_ACTION) {
            reply_action(call, bundle, results[first]);
        } else {
            sf_reply_number(&bundle->reply, sf_results_sum(results + first, n));
        }
        first += n;
    }
}

enum sf_code sf_bundle_run(struct sf_call *call, const struct sf_bundle *bundle)
{
    struct sf_entry *entry = NULL;
    enum sf_code code = sf_bundle_apply(call, bundle, &entry, call->service->results);
    if (code == SF_DONE)
        reply_to_each(call, bundle, entry, call->service->results);
    return code;
}
