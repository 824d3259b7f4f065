/* The verbs that tell which entries match, and why: `explain` and `labels` for a keyword, and
 * `find` and `findlabels` in a text. */
#include "common/base/alloc.h"
#include "common/command/commands.h"
#include "common/filter/find/search.h"
#include "common/filter/rules/labels.h"

enum { BYTES_A_LOOKUP = 8, COST_BATCH = 16, STEPS_A_MATCH = 6, SHORT_STEP_BYTES = 4 << 10 };
enum { MATCHES_MIB = 128 }; /* of one reply: only labels can make it so long */

static void end_with_entry(const struct sf_reply *reply, struct sf_span entry)
{
    if (sf_style_is_resp(reply->style)) {
        sf_reply_string(reply, entry);
        return;
    }
    sf_buffer_printable(reply->out, entry);
    sf_reply_text(reply, "");
}

static void reply_labels(const struct sf_reply *reply, const struct sf_labels *labels)
{
    sf_reply_array(reply, labels->count);
    for (size_t i = 0; i < labels->count; i++) {
        if (!sf_style_is_resp(reply->style))
            sf_buffer_text(reply->out, "label ");
        end_with_entry(reply, labels->at[i]);
    }
}

/* ---- explain and labels ---- */

static enum sf_status require_for_keyword(struct sf_call *call, struct sf_binding *binding)
{
    const struct sf_span *args = call->request.args;
    if (sf_keywords_check(&args[1], 1, call->error) != SF_OK)
        return SF_TOO_LONG;
    return sf_call_require(call, args[0], SF_VIEW_KEYWORDS, binding);
}

static void reply_explained(void *call, bool is_exception, struct sf_span entry)
{
    struct sf_reply reply = sf_call_element(call);
    const char *word = is_exception ? "allowed" : "entry";
    if (sf_style_is_resp(reply.style)) {
        sf_reply_array(&reply, 2);
        sf_reply_text(&reply, word);
    } else {
        sf_buffer_printf(reply.out, "%s ", word);
    }
    end_with_entry(&reply, entry);
}

enum sf_status sf_run_explain(struct sf_call *call)
{
    const struct sf_span *args = call->request.args;
    struct sf_binding binding;
    enum sf_status status = require_for_keyword(call, &binding);
    if (status != SF_OK)
        return status;
    return sf_call_reply_elements(
        call, sf_filter_explain(binding.filter, args[1], reply_explained, call));
}

enum sf_status sf_run_labels(struct sf_call *call)
{
    const struct sf_span *args = call->request.args;
    struct sf_binding binding;
    enum sf_status status = require_for_keyword(call, &binding);
    if (status != SF_OK)
        return status;
    struct sf_meter meter = sf_call_meter(call, &binding);
    struct sf_labels labels = {.name = args[0]};
    status = sf_filter_label(&meter, binding.filter, SF_LOOKUP, args[1], &labels);
    if (status == SF_OK) {
        binding.usage->lookups++;
        binding.usage->hits += labels.found;
        reply_labels(&call->reply, &labels);
        sf_reply_end(&call->reply);
    }
    sf_labels_free(&labels);
    return status;
}

/* ---- find and findlabels, in one text of any length ---- */

struct finder {
    struct sf_call *call;
    struct sf_labels *labels; /* of each match in turn; NULL if they are not wanted */
};

static bool reply_found(void *context, const struct sf_found *found)
{
    const struct finder *finder = context;
    struct sf_reply reply = sf_call_element(finder->call);
    size_t start = reply.out->len;
    if (sf_style_is_resp(reply.style)) {
        sf_reply_array(&reply, finder->labels != NULL ? 4 : 3);
        sf_reply_number(&reply, found->start);
        sf_reply_number(&reply, found->length);
    } else {
        sf_buffer_printf(reply.out, "found %zu %zu ", found->start, found->length);
    }
    end_with_entry(&reply, (struct sf_span){found->keyword, found->keyword_length});
    uint64_t steps = STEPS_A_MATCH;
    if (finder->labels != NULL) {
        reply_labels(&reply, finder->labels);
        steps += finder->labels->count + (reply.out->len - start) / BYTES_A_LOOKUP;
    }
    return sf_work_add(finder->call->work, steps) && !reply.out->failed &&
           reply.out->len <= MATCHES_MIB << 20;
}

/* The search so far, or a new one. NULL for lack of memory. */
static struct sf_search *resume_search(struct sf_call *call, enum sf_match match)
{
    struct sf_continuation *continuation = call->continuation;
    struct {
        enum sf_match match;
        struct sf_search search;
    } *kept = continuation->state;
    /* Between turns, the filter may be replaced by one of another match. */
    if (kept != NULL && kept->match == match)
        return &kept->search;
    if ((kept = sf_call_keep(call, sizeof *kept, call->command->run, free)) == NULL)
        return NULL;
    kept->match = match;
    sf_search_start(&kept->search);
    continuation->count = continuation->text.len = 0;
    return &kept->search;
}

static enum sf_status find_in_text(struct sf_call *call, struct sf_labels *labels)
{
    struct sf_span text = call->request.args[1];
    if (text.len > SF_REQUEST_MAX)
        return SF_REFUSE(call, TOO_LONG, "a text is at most %d bytes", SF_REQUEST_MAX);
    struct sf_binding binding;
    enum sf_status status =
        sf_call_require(call, call->request.args[0], SF_VIEW_KEYWORDS, &binding);
    if (status != SF_OK)
        return status;
    struct sf_search *search = resume_search(call, sf_filter_options(binding.filter)->match);
    if (search == NULL)
        return SF_NO_MEMORY;
    struct sf_meter meter = sf_call_meter(call, &binding);
    search->meter = &meter;
    search->labels = labels;

    bool takes_turns = call->keyspace->is_late != NULL;
    size_t step =
        takes_turns ? SHORT_STEP_BYTES / sf_filter_heft(binding.filter) + 1 : SF_SEARCH_STEP;
    while (!search->done) {
        status = sf_search_step(search, binding.filter, text, step, reply_found,
                                &(struct finder){call, labels});
        if (status != SF_OK)
            return status;
        if (!search->done && takes_turns && call->keyspace->is_late(call))
            return sf_call_yield(call);
    }
    if (call->continuation->text.len > MATCHES_MIB << 20)
        return SF_REFUSE(call, TOO_LONG, "the reply would be over %d MiB: send the text in parts",
                         MATCHES_MIB);
    binding.usage->lookups++;
    binding.usage->hits += call->continuation->count > 0;
    return sf_call_reply_elements(call, SF_OK);
}

enum sf_status sf_run_find(struct sf_call *call)
{
    return find_in_text(call, NULL);
}

enum sf_status sf_run_findlabels(struct sf_call *call)
{
    struct sf_labels labels = {.name = call->request.args[0]};
    enum sf_status status = find_in_text(call, &labels);
    sf_labels_free(&labels);
    return status;
}

/* ---- find, in a batch of short texts: they are searched as the lines of one ---- */

struct joined_texts {
    const struct sf_batch *batch;
    struct sf_call call; /* of the request that is next to be answered */
    size_t start;        /* of that request's text */
    size_t answered, hits;
};

static void answer_next(struct joined_texts *texts)
{
    struct sf_continuation *matches = texts->call.continuation;
    sf_call_reply_elements(&texts->call, SF_OK);
    texts->hits += matches->count > 0;
    matches->count = matches->text.len = 0;
    texts->start += texts->batch->keywords[texts->answered++].len + 1;
}

static bool deal_match(void *context, const struct sf_found *found)
{
    struct joined_texts *texts = context;
    while (found->start > texts->start + texts->batch->keywords[texts->answered].len)
        answer_next(texts);
    struct sf_found own = *found;
    own.start -= texts->start;
    return reply_found(&(struct finder){&texts->call, NULL}, &own);
}

static enum sf_status find_in_batch(struct sf_call *call, const struct sf_batch *batch)
{
    struct sf_binding binding;
    enum sf_status status = call->keyspace->find(call, batch->name, SF_VIEW_KEYWORDS, &binding);
    if (status != SF_OK)
        return status;
    if (binding.filter == NULL)
        return sf_call_missing(call, batch->name);
    /* In the input, at least a byte of framing follows each text. */
    char joined[2 * SF_BATCHED_TEXT_BYTES + 1], *end = joined;
    for (size_t i = 0; i < batch->count; i++) {
        SF_ASSERT(batch->keywords[i].len < (size_t)(joined + sizeof joined - end));
        end = mempcpy(end, batch->keywords[i].ptr, batch->keywords[i].len);
        *end++ = '\n';
    }
    call->budget -= COST_BATCH + (end - joined) / BYTES_A_LOOKUP;

    size_t replied = batch->reply.out->len;
    struct sf_continuation matches = {0};
    struct joined_texts texts = {batch, {.reply = batch->reply, .continuation = &matches}, 0, 0, 0};
    struct sf_meter meter = sf_call_meter(call, &binding);
    status = sf_search_all(&meter, NULL, binding.filter,
                           (struct sf_span){joined, (size_t)(end - joined)}, deal_match, &texts);
    while (texts.answered < batch->count)
        answer_next(&texts);
    if (status != SF_OK || matches.text.failed) {
        batch->reply.out->len = replied;
        status = SF_NO_MEMORY;
    } else {
        binding.usage->lookups += batch->count;
        binding.usage->hits += texts.hits;
    }
    sf_continuation_free(&matches);
    return status;
}

const struct sf_form sf_form_find = {SF_LOOKUP, SF_MATCHES_IN_TEXT, .run = find_in_batch};
