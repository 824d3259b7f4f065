/* The commands that look up or change keywords. */
#include "common/base/alloc.h"
#include "common/filter/find/search.h"
#include "common/filter/journal.h"
#include "module/handlers.h"
#include "module/type.h"

enum { STEPS_A_MATCH = 6 };

/* The keywords of one command. */
struct errand {
    const struct sf_form *form;
    const struct sf_filter_options *options; /* for a filter that an add must create */
    const struct sf_span *keywords;
    size_t count;
    uint64_t *results; /* all 0 at first */
};

static enum sf_status read_keywords(struct sf_module_call *call, const struct errand *errand)
{
    enum sf_family family = errand->form->family;
    if (call->has_other_type && (family == SF_FAMILY_BLOOM || family == SF_FAMILY_CUCKOO))
        return SF_OK;
    struct sf_filter *filter;
    enum sf_status code =
        family == SF_FAMILY_OWN
            ? sf_module_require(call, &filter)
            : sf_module_filter_of(call, call->key, call->request.args[0], &filter);
    if (code != SF_OK || filter == NULL)
        return code;
    return sf_module_status(call, sf_filter_query_within(&call->work, filter, errand->form->action,
                                                         errand->keywords, errand->count,
                                                         errand->results));
}

static enum sf_status create_with_keywords(struct sf_module_call *call, const struct errand *errand)
{
    struct sf_filter *filter;
    enum sf_status code = sf_module_make(call, errand->options, &filter);
    if (code == SF_OK)
        code =
            sf_module_status(call, sf_filter_change(filter, errand->form->action, errand->keywords,
                                                    errand->count, errand->results, NULL));
    if (code == SF_OK)
        return sf_module_put(call, filter);
    sf_filter_free(filter);
    return code;
}

/* Replicas get the outcome, which neither their clocks nor their tables can alter. They get it even
 * if it is empty: WAIT then covers the earlier add that made this one needless. */
static enum sf_status change_and_replicate(struct sf_module_call *call, const struct errand *errand,
                                           struct sf_filter *filter)
{
    struct sf_journal journal = {0};
    struct sf_buffer outcome = {0};
    enum sf_status status = sf_filter_change(filter, errand->form->action, errand->keywords,
                                             errand->count, errand->results, &journal);
    if (status == SF_OK)
        sf_journal_encode(&journal, filter, &outcome);
    if (status != SF_OK || outcome.failed) {
        status = SF_NO_MEMORY;
        sf_journal_undo(&journal, filter);
    } else {
        sf_host.Replicate(call->context, SF_REPLAY, "sb", call->strings[0],
                          sf_buffer_span(&outcome).ptr, outcome.len);
        call->changed = journal.count > 0;
    }
    sf_value_touch(call->value);
    sf_journal_free(&journal);
    sf_buffer_free(&outcome);
    return sf_module_status(call, status);
}

static enum sf_status change_keywords(struct sf_module_call *call, const struct errand *errand)
{
    const struct sf_form *form = errand->form;
    struct sf_filter *filter;
    enum sf_status code = form->family == SF_FAMILY_OWN && !sf_form_creates(form)
                              ? sf_module_require(call, &filter)
                              : sf_module_find(call, &filter);
    bool lacks_filter = code == SF_OK ? filter == NULL : code != SF_BUSY;
    if (form->family == SF_FAMILY_CUCKOO && form->action == SF_REMOVE && lacks_filter)
        return SF_DECLINE_VERBATIM(call, SF_REDISBLOOM_MISSING_AT_DEL);
    if (code != SF_OK)
        return code;
    enum sf_match match = (filter != NULL ? sf_filter_options(filter) : errand->options)->match;
    if (!sf_work_add_keywords(&call->work, match, form->action, errand->keywords, errand->count))
        return sf_module_status(call, SF_OVERFLOW);
    if (filter != NULL)
        return change_and_replicate(call, errand, filter);
    return sf_form_creates(form) ? create_with_keywords(call, errand) : SF_OK;
}

static enum sf_status run_errand(struct sf_module_call *call, const struct sf_form *form,
                                 size_t first, const struct sf_filter_options *options)
{
    size_t n = call->request.count - first;
    struct errand errand = {form, options, call->request.args + first, n, NULL};
    if (!sf_keywords_fit(errand.keywords, n, call->error))
        return SF_TOO_LONG;
    /* The reply gets its room first, so that a change that is made is also reported. */
    if (sf_buffer_room(call->reply.out, (n + 2) * sizeof(struct sf_answer)) == NULL)
        return sf_module_status(call, SF_NO_MEMORY);
    uint64_t few[SF_FEW_ARGUMENTS];
    errand.results =
        n <= SF_COUNT(few) ? memset(few, 0, n * sizeof *few) : sf_calloc(n, sizeof *few);
    if (errand.results == NULL)
        return sf_module_status(call, SF_NO_MEMORY);

    enum sf_status code =
        (sf_action_reads(form->action) ? read_keywords : change_keywords)(call, &errand);
    if (code == SF_OK && call->value != NULL) {
        sf_usage_note(&call->value->usage, form->action, errand.results, n);
        if (sf_form_is_strict(form) && !sf_results_are_valid(call->value->filter, errand.keywords,
                                                             errand.results, n, true, call->error))
            code = SF_INVALID;
    }
    if (code == SF_OK)
        sf_form_reply(form, &call->reply, errand.results, n);
    if (errand.results != few)
        free(errand.results);
    return code;
}

enum sf_status sf_serve_form(struct sf_module_call *call)
{
    struct sf_filter_options options = sf_family_options(call->command->family);
    return run_errand(call, call->command->form, 1, &options);
}

enum sf_status sf_serve_insert(struct sf_module_call *call)
{
    struct sf_insert insert;
    struct sf_filter *filter;
    enum sf_status code = sf_redisbloom_status(
        call, sf_redisbloom_insert(call->command->name, &call->request, &insert, call->error));
    if (code == SF_OK && !insert.may_create)
        code = sf_module_require(call, &filter);
    return code == SF_OK ? run_errand(call, &insert.form, insert.first, &insert.options) : code;
}

/* ---- find and explain ---- */

struct listing {
    struct sf_module_call *call;
    size_t count;
};

static bool list_found(void *context, const struct sf_found *found)
{
    struct listing *listing = context;
    sf_reply_found(&listing->call->reply, found);
    listing->count++;
    return sf_work_add(&listing->call->work, STEPS_A_MATCH) && !listing->call->reply.out->failed;
}

static void list_explained(void *context, bool is_exception, struct sf_span entry)
{
    struct listing *listing = context;
    sf_reply_explained(&listing->call->reply, is_exception, entry);
    listing->count++;
}

enum sf_status sf_serve_find(struct sf_module_call *call)
{
    struct sf_span text = call->request.args[1];
    if (text.len > SF_REQUEST_MAX)
        return SF_DECLINE(call, TOO_LONG, "a text is at most %d bytes", SF_REQUEST_MAX);
    struct sf_filter *filter;
    enum sf_status code = sf_module_require(call, &filter);
    if (code != SF_OK)
        return code;
    struct listing listing = {call, 0};
    struct sf_search search;
    sf_search_start(&search);
    search.work = &call->work;
    while (!search.done) {
        enum sf_status status =
            sf_search_step(&search, filter, text, SF_SEARCH_STEP, list_found, &listing);
        if (status != SF_OK)
            return sf_module_status(call, status);
    }
    sf_reply_wrap(&call->reply, sf_reply_array, 0, listing.count);
    call->value->usage.lookups++;
    call->value->usage.hits += listing.count > 0;
    return SF_OK;
}

enum sf_status sf_serve_explain(struct sf_module_call *call)
{
    const struct sf_span *keyword = &call->request.args[1];
    if (!sf_keywords_fit(keyword, 1, call->error))
        return SF_TOO_LONG;
    struct sf_filter *filter;
    enum sf_status code = sf_module_require(call, &filter);
    if (code != SF_OK)
        return code;
    struct listing listing = {call, 0};
    code = sf_module_status(call, sf_filter_explain(filter, *keyword, list_explained, &listing));
    sf_reply_wrap(&call->reply, sf_reply_array, 0, listing.count);
    return code;
}
