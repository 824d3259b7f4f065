#include "daemon/command/find.h"

#include "common/base/alloc.h"
#include "common/filter/find/search.h"
#include "daemon/command/handlers.h"
#include "daemon/command/staging.h"

enum { BYTES_A_LOOKUP = 8, STEP_BYTES = 4 << 10 };

/* The filter may be replaced between turns, by one of another match. */
struct sf_long_search {
    enum sf_match match;
    struct sf_search search;
};

/* Adds a match to those that the session's progress has gathered. */
static void gather_match(struct sf_progress *progress, enum sf_style style, struct sf_found found)
{
    progress->count++;
    sf_reply_found(&(struct sf_reply){&progress->text, style}, &found);
}

/* ---- Short texts: they are searched as the lines of one ---- */

struct joined_texts {
    const struct sf_bundle *bundle;
    struct sf_progress matches; /* of the request that is next to be answered */
    size_t answered, hits;
    size_t start; /* of that request's text */
};

static void answer_next(struct joined_texts *texts)
{
    const struct sf_reply *reply = &texts->bundle->reply;
    struct sf_progress *matches = &texts->matches;
    sf_reply_array(reply, matches->count);
    sf_buffer_add(reply->out, matches->text.data, matches->text.len);
    sf_reply_end(reply);
    texts->hits += matches->count > 0;
    matches->count = matches->text.len = 0;
    texts->start += texts->bundle->keywords[texts->answered++].len + 1;
}

static bool deal_match(void *context, const struct sf_found *found)
{
    struct joined_texts *texts = context;
    while (found->start > texts->start + texts->bundle->keywords[texts->answered].len)
        answer_next(texts);
    struct sf_found own = *found;
    own.start -= texts->start;
    gather_match(&texts->matches, texts->bundle->reply.style, own);
    return true;
}

enum sf_status sf_find_in_bundle(struct sf_call *call, const struct sf_bundle *bundle)
{
    struct sf_entry *entry;
    enum sf_status code = sf_staging_or_stored(call, bundle->name, &entry);
    if (code != SF_OK)
        return code;
    /* In the input, at least a byte of framing follows each text. */
    char joined[2 * SF_BATCHED_TEXT_BYTES + 1], *end = joined;
    for (size_t i = 0; i < bundle->count; i++) {
        end = mempcpy(end, bundle->keywords[i].ptr, bundle->keywords[i].len);
        *end++ = '\n';
    }
    call->budget -= SF_COST_BATCH + (end - joined) / BYTES_A_LOOKUP;

    size_t replied = bundle->reply.out->len;
    struct joined_texts texts = {.bundle = bundle};
    enum sf_status status =
        sf_filter_find(entry->filter, joined, (size_t)(end - joined), deal_match, &texts);
    while (texts.answered < bundle->count)
        answer_next(&texts);
    if (status != SF_OK || texts.matches.text.failed) {
        bundle->reply.out->len = replied;
        code = sf_call_status(call, SF_NO_MEMORY);
    } else {
        entry->counts.lookups += bundle->count;
        entry->counts.hits += texts.hits;
    }
    sf_buffer_free(&texts.matches.text);
    return code;
}

/* ---- A long text ---- */

static bool note_found(void *context, const struct sf_found *found)
{
    struct sf_call *call = context;
    gather_match(&call->session->progress, call->reply.style, *found);
    return !call->session->progress.text.failed;
}

/* The search so far, or a new one. NULL for lack of memory. */
static struct sf_search *resume_search(struct sf_progress *progress, enum sf_match match)
{
    struct sf_long_search *kept = (void *)progress->state.data;
    if (kept == NULL || kept->match != match) {
        if ((kept = (void *)sf_buffer_room(&progress->state, sizeof *kept)) == NULL)
            return NULL;
        kept->match = match;
        sf_search_start(&kept->search);
        progress->count = progress->text.len = 0;
    }
    return &kept->search;
}

enum sf_status sf_run_find(struct sf_call *call)
{
    struct sf_progress *progress = &call->session->progress;
    struct sf_span name = call->request.args[0], text = call->request.args[1];
    struct sf_entry *entry;
    enum sf_status code = sf_staging_or_stored(call, name, &entry);
    if (code != SF_OK)
        return code;
    struct sf_search *search = resume_search(progress, sf_filter_options(entry->filter)->match);
    enum sf_status status = search != NULL ? SF_OK : SF_NO_MEMORY;
    while (status == SF_OK && !search->done) {
        if (sf_call_is_late(call))
            return sf_call_yield(call);
        status = sf_search_step(search, entry->filter, text, STEP_BYTES, note_found, call);
        sf_call_clock(call, call->command, name);
    }
    if (status != SF_OK || progress->text.failed)
        return sf_call_status(call, SF_NO_MEMORY);
    entry->counts.lookups++;
    entry->counts.hits += progress->count > 0;
    return sf_call_reply_walked(call, SF_OK);
}
