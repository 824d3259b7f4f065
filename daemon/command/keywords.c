#include "daemon/command/keywords.h"

#include "common/base/alloc.h"
#include "daemon/command/handlers.h"
#include "daemon/command/staging.h"
#include "daemon/command/table.h"
#include "proto/socketmap.h"

#define DEFAULT_POSTFIX_ACTION "REJECT"
#define BLOOM_ERROR 0.01
#define CUCKOO_ERROR 1e-4

enum { COST_WHICH = 8 };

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

static bool only_reads(enum sf_action action)
{
    return action == SF_LOOKUP || action == SF_TALLY;
}

static bool adds(enum sf_action action)
{
    return action == SF_ADD || action == SF_ADD_IF_ABSENT;
}

struct sf_filter_options sf_family_options(enum sf_family family)
{
    struct sf_filter_options options = {0};
    if (family == SF_FAMILY_BLOOM || family == SF_FAMILY_CUCKOO) {
        options.counted = family == SF_FAMILY_CUCKOO;
        options.error = options.counted ? CUCKOO_ERROR : BLOOM_ERROR;
        options.given = 1U << SF_OPTION_ERROR | 1U << SF_OPTION_COUNTED;
    }
    return options;
}

enum sf_code sf_family_check(struct sf_call *call, enum sf_family family,
                             const struct sf_entry *entry)
{
    if (family == (sf_filter_options(entry->filter)->counted ? SF_FAMILY_BLOOM : SF_FAMILY_CUCKOO))
        return SF_REFUSE_VERBATIM(
            call, "WRONGTYPE Operation against a key holding the wrong kind of value");
    return SF_DONE;
}

/* ---- Getting the results ---- */

static void keep_counts(struct sf_entry *entry, const struct sf_job *job, const uint64_t *results)
{
    uint64_t successes = 0;
    for (size_t i = 0; i < job->count; i++)
        successes += results[i] != 0 && results[i] != SF_RESULT_INVALID;
    if (only_reads(job->form->action)) {
        entry->lookups += job->count;
        entry->hits += successes;
    } else {
        *(adds(job->form->action) ? &entry->adds : &entry->removes) += successes;
    }
}

static enum sf_code apply(struct sf_call *call, const struct sf_job *job, struct sf_entry *entry,
                          bool staged, uint64_t *results)
{
    const struct sf_form *form = job->form;
    if (only_reads(form->action))
        return sf_call_status(
            call, sf_filter_query(entry->filter, form->action, job->keywords, job->count, results));

    enum sf_code code = sf_family_check(call, form->family, entry);
    if (code != SF_DONE)
        return form->action == SF_REMOVE ? SF_REFUSE_VERBATIM(call, "Not found") : code;
    if (staged)
        return sf_staging_change(call, entry, form->action, job->keywords, job->count, results);
    return sf_store_change(call->service->store, entry, form->action, job->keywords, job->count,
                           results, call->error);
}

static enum sf_code create_and_apply(struct sf_call *call, const struct sf_job *job,
                                     struct sf_entry **entry, uint64_t *results)
{
    struct sf_store *store = call->service->store;
    struct sf_filter_options options =
        job->options != NULL ? *job->options : sf_family_options(job->form->family);
    enum sf_code code = sf_call_check_name(call, job->name);
    if (code == SF_DONE)
        code = sf_store_create(store, job->name, &options, call->error);
    if (code != SF_DONE)
        return code;

    *entry = sf_store_find(store, job->name);
    code = apply(call, job, *entry, false, results);
    if (code != SF_DONE && code != SF_LATER) {
        /* Left behind, the empty filter would answer NO where a missing one is an error. */
        struct sf_error ignored;
        sf_store_drop(store, *entry, &ignored);
    }
    return code;
}

/* *entry is left NULL where Redis takes a missing key for an empty one. */
static enum sf_code find_and_apply(struct sf_call *call, const struct sf_job *job,
                                   struct sf_entry **entry, uint64_t *results)
{
    const struct sf_form *form = job->form;
    *entry = sf_staging_find(call->session, job->name);
    if (*entry != NULL)
        return apply(call, job, *entry, true, results);
    *entry = sf_store_find(call->service->store, job->name);
    if (*entry != NULL)
        return apply(call, job, *entry, false, results);

    if (adds(form->action))
        return create_and_apply(call, job, entry, results);
    if (form->family == SF_FAMILY_OWN)
        return sf_call_find(call, job->name, entry);
    if (form->family == SF_FAMILY_CUCKOO && form->action == SF_REMOVE)
        return SF_REFUSE_VERBATIM(call, "Not found");
    memset(results, 0, job->count * sizeof *results);
    return SF_DONE;
}

/* ---- Replying ---- */

static void reply_invalid(struct sf_call *call, const struct sf_job *job,
                          const struct sf_entry *entry, struct sf_span keyword, bool alone)
{
    sf_error_set(call->error, "the keyword %s is not %s%s", sf_quote(keyword).text,
                 sf_match_expects(sf_filter_options(entry->filter)->match),
                 alone ? "" : "; the valid ones were added");
    sf_call_reply_error(call, &job->reply, SF_ERR_BAD_REQUEST);
}

static void reply_action(const struct sf_job *job, const struct sf_entry *entry, uint64_t result)
{
    const char *action = entry->declaration != NULL ? entry->declaration->reply : NULL;
    if (result == 0 || result == SF_RESULT_INVALID)
        sf_socketmap_reply(job->reply.out, "NOTFOUND", "");
    else
        sf_socketmap_reply(job->reply.out, "OK", action != NULL ? action : DEFAULT_POSTFIX_ACTION);
}

static void reply_number(const struct sf_job *job, const uint64_t *results, size_t n)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < n; i++)
        sum += results[i] != SF_RESULT_INVALID ? results[i] : 0;
    sf_reply_number(&job->reply, sum);
}

/* The place of the first invalid keyword, or n. */
static size_t first_invalid(const uint64_t *results, size_t n)
{
    size_t at = 0;
    while (at < n && results[at] != SF_RESULT_INVALID)
        at++;
    return at;
}

static void reply_to_each(struct sf_call *call, const struct sf_job *job,
                          const struct sf_entry *entry, const uint64_t *results)
{
    const struct sf_form *form = job->form;
    /* Only an array has a place to mark a keyword that was not stored. */
    bool strict = entry != NULL && form->shape != SF_SHAPE_MANY &&
                  (form->family == SF_FAMILY_OWN ? !only_reads(form->action) : adds(form->action));
    const struct sf_span *keywords = job->keywords;
    for (size_t request = 0; request < job->requests; request++) {
        size_t n = job->sizes[request];
        size_t invalid = strict ? first_invalid(results, n) : n;
        if (invalid < n) {
            reply_invalid(call, job, entry, keywords[invalid], n == 1);
        } else if (form->answers != NULL) {
            if (form->shape == SF_SHAPE_MANY)
                sf_reply_array(&job->reply, n);
            sf_reply_answers(&job->reply, form->answers, results, n);
        } else if (form->shape == SF_SHAPE_ACTION && entry != NULL) {
            reply_action(job, entry, *results);
        } else {
            reply_number(job, results, n);
        }
        keywords += n;
        results += n;
    }
}

enum sf_code sf_job_run(struct sf_call *call, const struct sf_job *job)
{
    uint64_t *large = NULL;
    if (job->count > SF_BATCH_MAX && (large = sf_calloc(job->count, sizeof *large)) == NULL)
        return sf_call_status(call, SF_NO_MEMORY);
    uint64_t *results = large != NULL ? large : call->service->results;
    call->budget -=
        SF_COST_BATCH + (long)job->count * (only_reads(job->form->action) ? 1 : SF_COST_CHANGE);

    struct sf_entry *entry = NULL;
    enum sf_code code = find_and_apply(call, job, &entry, results);
    if (code == SF_DONE) {
        if (entry != NULL)
            keep_counts(entry, job, results);
        reply_to_each(call, job, entry, results);
    }
    free(large);
    return code;
}

static enum sf_code check_lengths(struct sf_call *call, const struct sf_span *keywords, size_t n)
{
    for (size_t i = 0; i < n; i++)
        if (keywords[i].len > SF_KEYWORD_MAX)
            return SF_REFUSE(call, TOO_LONG, "a keyword is at most %d bytes, and one has %zu",
                             SF_KEYWORD_MAX, keywords[i].len);
    return SF_DONE;
}

enum sf_code sf_job_run_alone(struct sf_call *call, const struct sf_form *form, size_t first,
                              const struct sf_filter_options *options)
{
    const struct sf_request *request = &call->request;
    size_t count = request->count - first;
    struct sf_job job = {.form = form,
                         .reply = call->reply,
                         .name = request->args[0],
                         .keywords = request->args + first,
                         .count = count,
                         .sizes = &count,
                         .requests = 1,
                         .options = options};
    enum sf_code code = check_lengths(call, job.keywords, count);
    return code == SF_DONE ? sf_job_run(call, &job) : code;
}

enum sf_code sf_run_keywords(struct sf_call *call)
{
    return sf_job_run_alone(call, call->command->form, 1, NULL);
}

static bool name_if_holding(struct sf_call *call, struct sf_entry *entry,
                            const struct sf_reply *text)
{
    uint64_t result = 0;
    if (sf_filter_query(entry->filter, SF_LOOKUP, call->request.args, 1, &result) != SF_OK)
        text->out->failed = true;
    if (result != 1)
        return false;
    if (!sf_style_is_resp(text->style))
        sf_buffer_text(text->out, "filter ");
    sf_reply_string(text, entry->name);
    return true;
}

enum sf_code sf_run_which(struct sf_call *call)
{
    const struct sf_span *keyword = call->request.args;
    enum sf_code code = check_lengths(call, keyword, 1);
    if (code == SF_DONE)
        code = sf_call_walk(call, name_if_holding, COST_WHICH + (long)keyword->len / 8);
    if (code == SF_DONE)
        sf_call_reply_walked(call);
    return code;
}

struct sf_span sf_socketmap_keyword(const struct sf_call *call)
{
    struct sf_span key = call->request.args[1];
    const char *at = memrchr(key.ptr, '@', key.len);
    struct sf_entry *entry = sf_store_find(call->service->store, call->request.args[0]);
    if (at == NULL || entry == NULL ||
        !sf_match_takes_hosts(sf_filter_options(entry->filter)->match))
        return key;
    const char *end = key.ptr + key.len;
    return (struct sf_span){at, (size_t)(end - at) - (end[-1] == '>')};
}
