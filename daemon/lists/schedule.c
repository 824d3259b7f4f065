/* When lists are asked for, and when their filters are loaded: for clients, signals and timers.
 *
 * A filter wants a load once a file is due, or a server has answered. The load waits a little for
 * the filter's other downloads, and then goes without them; their answers bring another. A client
 * is told when a load has had the answers to all that it asked.
 *
 * Loads go one at a time while each is quick, to spare the memory and the processors. */
#include "common/base/alloc.h"
#include "common/base/system.h"
#include "common/filter/layers.h"
#include "common/list/shown_path.h"
#include "daemon/base/messages.h"
#include "daemon/lists/state.h"
#include "proto/verbs.h"

#include <inttypes.h>

enum {
    QUICK_MS = 1000,
    LEAST_PATIENCE_MS = 200,
    LARGE_KEYWORDS = 1000 * 1000,
    WAITERS_MAX = 10 * SF_FILTERS_MAX
};

/* ---- Those who wait ---- */

/* A task, which ends with the last of its filters. */
struct request {
    size_t left, failures;
    enum sf_status status; /* of the first failure */
    struct sf_error error;
    struct sf_task asked; /* its name is not kept */
    bool everything;
};

struct sf_waiter {
    struct sf_waiter *next;
    struct request *request;
};

static void note_outcome(struct request *request, enum sf_status status,
                         const struct sf_error *error)
{
    if (status != SF_OK && request->failures++ == 0) {
        request->status = status;
        request->error = *error;
    }
}

static void release_request(struct sf_lists *lists, struct request *request)
{
    if (--request->left > 0)
        return;
    if (request->failures > 1)
        sf_error_prefix(&request->error, "%zu filters had a failure; the first", request->failures);
    sf_workers_end_task(lists->workers, request->asked.done, request->asked.context,
                        request->status, &request->error);
    free(request);
}

/* What became of a load, for those who wait for it. */
struct outcome {
    enum sf_status status;
    struct sf_error error;
    bool is_only_a_list; /* a revert has not failed by that: its edits are gone */
    bool is_undeclared;  /* a reload of everything has not failed for leaving that out */
};

static void tell_waiters(struct sf_lists *lists, struct sf_waiter *waiter,
                         const struct outcome *outcome)
{
    for (struct sf_waiter *next; waiter != NULL; waiter = next) {
        struct request *request = waiter->request;
        bool is_excused = request->everything
                              ? outcome->is_undeclared
                              : outcome->is_only_a_list && request->asked.kind == SF_TASK_REVERT;
        next = waiter->next;
        free(waiter);
        lists->waiters--;
        note_outcome(request, is_excused ? SF_OK : outcome->status, &outcome->error);
        release_request(lists, request);
    }
}

/* ---- Asking for lists ---- */

static void want_load(struct sf_lists *lists, struct sf_declared *declared)
{
    if (declared->wants_load)
        return;
    declared->wants_load = true;
    declared->wanted_at = sf_steady_clock();
    declared->references++;
    if (declared->load == NULL)
        TAILQ_INSERT_TAIL(&lists->waiting, declared, link);
}

/* With `awaited`, for a reload: then only a request that begins after it will do. */
static void ask_for(struct sf_lists *lists, struct sf_declared *declared, size_t index,
                    bool awaited)
{
    enum { RETRY_MS = 2000 };
    struct sf_feed *feed = declared->feeds[index];
    feed->due_at = SF_NEVER;
    if (!feed->is_url) {
        feed->is_due = true;
        want_load(lists, declared);
        return;
    }
    feed->is_awaited |= awaited;
    if (feed->asked != NULL) {
        feed->asks_again |= awaited;
    } else if (!sf_downloads_ask(lists, declared, index)) {
        feed->is_awaited = false;
        feed->due_at = sf_steady_clock() + RETRY_MS;
        lists->due_at = 0;
    }
}

void sf_schedule_due(struct sf_lists *lists, struct sf_declared *declared)
{
    uint64_t now = sf_steady_clock();
    for (size_t i = 0; i < declared->feed_count; i++) {
        if (declared->feeds[i]->due_at <= now)
            ask_for(lists, declared, i, false);
        lists->due_at = SF_MIN(lists->due_at, declared->feeds[i]->due_at);
    }
    if (declared->retry_at <= now) {
        declared->retry_at = SF_NEVER;
        want_load(lists, declared);
    }
    lists->due_at = SF_MIN(lists->due_at, declared->retry_at);
}

static void schedule(struct sf_lists *lists);

void sf_schedule_answered(struct sf_lists *lists, struct sf_declared *declared,
                          struct sf_feed *feed)
{
    bool again = feed->asks_again;
    feed->is_awaited = feed->asks_again = false;
    for (size_t i = 0; again && i < declared->feed_count; i++)
        if (declared->feeds[i] == feed)
            ask_for(lists, declared, i, true);
    if (declared->declaration != NULL)
        want_load(lists, declared);
}

/* ---- A load's end ---- */

/* Tells the loop's side of a feed what the load has learned. Returns whether its server is to be
 * asked at once, for all of the list. */
static bool publish(const struct sf_loading *list, bool is_held_up)
{
    struct sf_feed *feed = list->feed;
    bool serves = list->state != SF_LIST_MISSING || feed->has_copy;
    struct sf_feed_status *status = &feed->status;
    status->state = serves ? (feed->failure != NULL || is_held_up ? SF_FEED_STALE : SF_FEED_FRESH)
                           : (feed->failure != NULL ? SF_FEED_MISSING : SF_FEED_LOADING);
    uint64_t entries =
        list->note.is_allowlist ? list->note.tally.exceptions : list->note.tally.entries;
    status->entries = !serves ? 0 : is_held_up && status->entries > 0 ? status->entries : entries;
    status->dated_at =
        SF_MAX(serves ? list->note.time : 0, feed->is_url ? feed->pace.answered_at : 0);
    status->copy = list->copy;
    free(status->failure);
    status->failure = feed->failure != NULL ? sf_span_copy(sf_span_of(feed->failure)) : NULL;

    feed->validators = feed->note.validators;
    feed->validated_options = feed->has_copy && !feed->wants_body ? feed->note.options : 0;
    bool is_idle = feed->asked == NULL && feed->answered == NULL && !feed->is_due;
    feed->due_at = is_idle ? feed->pace.due_at : SF_NEVER;
    return is_idle && feed->is_url && feed->body.fd < 0 && feed->failure == NULL &&
           (feed->wants_body || !feed->has_copy);
}

static void warn_of_failure(const struct sf_load *load, const struct sf_named_filter *named)
{
    const char *outcome = "gives errors until it is";
    if (!load->declared->is_unloaded)
        outcome = named == NULL                  ? "stays missing"
                  : sf_ref_has_lists(named->ref) ? "serves as it was"
                                                 : "serves with nothing from its lists";
    sf_warn("filter %s was not loaded, and %s: %s", sf_quote(load->swap.name).text, outcome,
            load->error.message);
}

static bool is_retried(const struct sf_declaration *declaration)
{
    bool is = false;
    for (size_t i = 0; i < declaration->list_count; i++)
        is |= sf_declaration_refresh(declaration, i) > 0 ||
              sf_is_url(sf_span_of(declaration->lists[i].path));
    return is;
}

static const char *first_failure(const struct sf_load *load)
{
    for (size_t i = 0; i < load->declaration->list_count; i++)
        if (load->at[i].feed->failure != NULL)
            return load->at[i].feed->failure;
    return NULL;
}

static void record_outcome(struct sf_load *load, const struct outcome *outcome)
{
    struct sf_declared *declared = load->declared;
    struct sf_named_filter *named = sf_catalog_find(load->lists->catalog, load->swap.name);

    /* A list that has failed is tried again by itself. */
    bool is_loaded = load->status == SF_OK || load->swap.committed;
    bool backs_off = !is_loaded && is_retried(load->declaration) &&
                     (first_failure(load) == NULL || load->status != SF_INVALID);
    declared->failures = backs_off ? declared->failures + 1 : 0;
    declared->retry_at =
        backs_off ? sf_steady_clock() + sf_pace_back_off(declared->failures) : SF_NEVER;
    if (!is_loaded)
        warn_of_failure(load, named);
    const struct sf_error *failure = outcome->status != SF_OK ? &outcome->error : NULL;
    sf_keep_failure(&declared->failure, failure);
    if (named == NULL)
        return;
    sf_keep_failure(&named->reload_failure, failure);
    if (failure == NULL)
        named->reloaded_at = sf_wall_clock() / 1000;
}

static void take_up_results(struct sf_load *load, struct outcome *outcome)
{
    struct sf_lists *lists = load->lists;
    struct sf_declared *declared = load->declared;
    bool is_current = !load->cancelled && !lists->workers->stopping, asks = false;
    if (load->declaration->list_count == 0) {
        declared->is_new &= load->status != SF_OK;
        return;
    }
    if (load->swap.committed) {
        sf_declared_remember(lists, declared, &load->options);
        sf_say("filter %s is loaded; keywords: %" PRIu64, sf_quote(load->swap.name).text,
               load->keywords);
    }
    if (load->swap.committed || load->status == SF_OK)
        sf_declared_set_unloaded(lists, declared, false);
    bool is_held_up =
        is_current && !load->swap.committed && load->status != SF_OK && load->status != SF_LATER;
    for (size_t i = 0; i < load->declaration->list_count; i++) {
        if (!load->at[i].feed->is_resumed || !publish(&load->at[i], is_held_up) || !is_current)
            continue;
        ask_for(lists, declared, i, load->waiters != NULL);
        asks = true;
    }
    lists->due_at = 0;
    if (load->status == SF_OK && first_failure(load) != NULL) {
        outcome->status =
            SF_FAIL(&outcome->error, SF_BAD_LIST,
                    "%s; the filter serves all else, and any last good copy of that list",
                    first_failure(load));
        outcome->is_only_a_list = true;
    }
    if (is_current && load->status != SF_LATER)
        record_outcome(load, outcome);

    /* Those who wait go on to the load that will have the whole lists. */
    struct sf_waiter **end = &declared->waiters;
    while (asks && *end != NULL)
        end = &(*end)->next;
    if (asks && load->waiters != NULL) {
        SF_SWAP(struct sf_waiter *, *end, load->waiters);
        declared->occasion = SF_MAX(declared->occasion, load->occasion);
        declared->reverts |= load->reverts && !load->swap.committed;
    }
}

static void free_load(struct sf_load *load)
{
    for (size_t i = 0; load->at != NULL && i < load->declaration->list_count; i++) {
        sf_request_free(load->at[i].answer);
        sf_feed_release(load->at[i].feed);
    }
    sf_declarations_release(load->declarations);
    free(load->at);
    free(load);
}

static void end_load(struct sf_load *load)
{
    enum { PATIENCE_PER_MS_OF_WORK = 3 };
    struct sf_lists *lists = load->lists;
    struct sf_declared *declared = load->declared;
    bool is_storage =
        load->status == SF_NO_MEMORY || load->status == SF_UNWRITTEN || load->status == SF_UNSYNCED;
    struct outcome outcome = {load->status == SF_OK || is_storage ? load->status : SF_BAD_LIST,
                              load->error, .is_undeclared = load->cancelled};
    take_up_results(load, &outcome);
    sf_hide_quoted(&outcome.error);
    sf_error_prefix(&outcome.error, "filter %s", sf_quote(load->swap.name).text);

    declared->patience = PATIENCE_PER_MS_OF_WORK * (sf_steady_clock() - load->started_at);
    declared->load = NULL;
    TAILQ_REMOVE(&lists->running, declared, link);
    if (declared->wants_load)
        TAILQ_INSERT_TAIL(&lists->waiting, declared, link);
    struct sf_waiter *waiters = load->waiters;
    free_load(load);
    sf_declared_release(declared);
    tell_waiters(lists, waiters, &outcome);
}

/* ---- A load's start ---- */

static void run_load(struct sf_job *job)
{
    sf_load_run(SF_CONTAINER(job, struct sf_load, job));
}

static void end_job(struct sf_job *job)
{
    struct sf_lists *lists = SF_CONTAINER(job, struct sf_load, job)->lists;
    end_load(SF_CONTAINER(job, struct sf_load, job));
    schedule(lists);
    sf_workers_end_task(lists->workers, NULL, NULL, SF_OK, NULL);
}

static bool has_download(const struct sf_declared *declared, bool only_awaited)
{
    for (size_t i = 0; i < declared->feed_count; i++)
        if (declared->feeds[i]->asked != NULL && (!only_awaited || declared->feeds[i]->is_awaited))
            return true;
    return false;
}

static struct sf_load *new_load(struct sf_lists *lists, struct sf_declared *declared)
{
    struct sf_load *load = sf_calloc(1, sizeof *load);
    if (load == NULL ||
        (load->at = sf_calloc(declared->feed_count + 1, sizeof *load->at)) == NULL) {
        free(load);
        return NULL;
    }
    load->job = (struct sf_job){.run = run_load, .end = end_job};
    load->lists = lists;
    load->declared = declared;
    load->declarations = sf_declarations_hold(lists->catalog->declarations);
    load->declaration = declared->declaration;
    load->occasion = declared->occasion;
    load->now = sf_catalog_now(lists->catalog);
    load->started_at = sf_steady_clock();
    for (size_t i = 0; i < declared->feed_count; i++) {
        struct sf_feed *feed = declared->feeds[i];
        load->at[i] = (struct sf_loading){feed, feed->answered, .is_due = feed->is_due,
                                          .is_coming = feed->asked != NULL};
        feed->references++;
        feed->answered = NULL;
        feed->is_due = false;
    }
    if (!has_download(declared, true)) {
        SF_SWAP(struct sf_waiter *, load->waiters, declared->waiters);
        SF_SWAP(bool, load->reverts, declared->reverts);
        declared->occasion = SF_LOAD_TIMED;
    }
    return load;
}

/* Takes it off the queue. Its load is NULL if it needs or gets none: its waiters have been told. */
static struct sf_load *begin_load(struct sf_lists *lists, struct sf_declared *declared)
{
    struct outcome outcome = {.status = SF_INVALID, .is_undeclared = true};
    TAILQ_REMOVE(&lists->waiting, declared, link);
    declared->wants_load = false;
    if (lists->workers->stopping)
        outcome = (struct outcome){SF_BUSY, .error = {SF_STOPPING}};
    else if (declared->declaration == NULL ||
             !(sf_has_lists(declared->declaration) || declared->is_new))
        sf_error_set(&outcome.error, "the filter %s is not fed from lists",
                     sf_quote(sf_span_of(declared->name)).text);
    else if ((declared->load = new_load(lists, declared)) == NULL)
        outcome = (struct outcome){SF_NO_MEMORY, .error = {"out of memory"}};
    struct sf_load *load = declared->load;
    if (load != NULL) {
        TAILQ_INSERT_TAIL(&lists->running, declared, link);
        return load;
    }
    struct sf_waiter *waiters = declared->waiters;
    declared->waiters = NULL;
    declared->reverts = false;
    declared->occasion = SF_LOAD_TIMED;
    if (outcome.status == SF_NO_MEMORY)
        declared->retry_at = sf_steady_clock() + sf_pace_back_off(1);
    lists->due_at = 0;
    sf_declared_release(declared);
    tell_waiters(lists, waiters, &outcome);
    return NULL;
}

void sf_schedule_load_now(struct sf_lists *lists, struct sf_declared *declared, bool only_resumes)
{
    for (size_t i = 0; !only_resumes && i < declared->feed_count; i++)
        declared->feeds[i]->is_due = !declared->feeds[i]->is_url;
    declared->occasion = SF_LOAD_ASKED;
    want_load(lists, declared);
    struct sf_load *load = begin_load(lists, declared);
    if (load == NULL)
        return;
    load->only_resumes = only_resumes;
    sf_load_run(load);
    end_load(load);
}

/* ---- Which is next ---- */

static bool has_room(const struct sf_lists *lists)
{
    size_t running = 0;
    for (const struct sf_declared *other = TAILQ_FIRST(&lists->running); other != NULL;
         other = TAILQ_NEXT(other, link), running++)
        if (sf_steady_clock() - other->load->started_at < QUICK_MS)
            return false;
    return running < SF_LANE_THREADS_MAX;
}

static bool must_wait(const struct sf_lists *lists, const struct sf_declared *declared)
{
    if (declared->declaration == NULL)
        return false;
    if (has_download(declared, false) &&
        sf_steady_clock() < declared->wanted_at + SF_MAX(declared->patience, LEAST_PATIENCE_MS))
        return true;
    /* Memory is never needed for two large bases at once. */
    const struct sf_named_filter *named =
        sf_catalog_find(lists->catalog, sf_span_of(declared->name));
    const struct sf_filter_ref *base = named != NULL ? named->ref->base : NULL;
    bool is_large = base != NULL && sf_filter_own_codes(base->filter) >= LARGE_KEYWORDS;
    for (const struct sf_declared *other = TAILQ_FIRST(&lists->running); other != NULL;
         other = TAILQ_NEXT(other, link))
        if (strcmp(other->name, declared->name) == 0 ||
            (is_large && other->load->keywords_read >= LARGE_KEYWORDS))
            return true;
    return false;
}

/* Starts the loads that may start; once the daemon is stopping, it fails them all. */
static void schedule(struct sf_lists *lists)
{
    bool stopping = lists->workers->stopping;
    for (struct sf_declared *declared = TAILQ_FIRST(&lists->waiting), *next;
         declared != NULL && (stopping || has_room(lists)); declared = next) {
        next = TAILQ_NEXT(declared, link);
        if (!stopping && must_wait(lists, declared))
            continue;
        struct sf_load *load = begin_load(lists, declared);
        if (load != NULL) {
            lists->workers->tasks++;
            sf_workers_push(lists->workers, SF_LANE_LISTS, &load->job);
        } else {
            next = TAILQ_FIRST(&lists->waiting); /* those who were told may have asked for more */
        }
    }
    sf_downloads_tick(lists);
}

void sf_schedule_run(struct sf_lists *lists)
{
    if (lists->workers->serving)
        schedule(lists);
}

void sf_schedule_dismiss(struct sf_lists *lists, struct sf_declared *declared)
{
    if (declared->waiters != NULL)
        want_load(lists, declared);
}

void sf_lists_tick(struct sf_lists *lists)
{
    bool is_due = !lists->workers->stopping && sf_steady_clock() >= lists->due_at;
    lists->due_at = is_due ? SF_NEVER : lists->due_at;
    for (size_t i = 0; is_due && i < lists->count; i++)
        sf_schedule_due(lists, lists->declared[i]);
    for (size_t i = 0; lists->workers->stopping && i < lists->count; i++)
        sf_schedule_dismiss(lists, lists->declared[i]);
    schedule(lists);
}

/* ---- Reloads ---- */

static void reload(struct sf_lists *lists, struct request *request, struct sf_declared *declared)
{
    struct sf_waiter *waiter = lists->waiters < WAITERS_MAX ? sf_malloc(sizeof *waiter) : NULL;
    if (waiter == NULL) {
        struct sf_error error;
        sf_error_set(&error, "filter %s: there is no room for one more load to wait",
                     sf_quote(sf_span_of(declared->name)).text);
        note_outcome(request, SF_NO_MEMORY, &error);
        return;
    }
    *waiter = (struct sf_waiter){declared->waiters, request};
    declared->waiters = waiter;
    lists->waiters++;
    request->left++;
    declared->occasion =
        SF_MAX(declared->occasion, request->asked.force ? SF_LOAD_FORCED : SF_LOAD_ASKED);
    declared->reverts |= request->asked.kind == SF_TASK_REVERT;
    for (size_t i = 0; i < declared->feed_count; i++)
        ask_for(lists, declared, i, true);
    want_load(lists, declared);
}

enum sf_status sf_lists_reload(struct sf_lists *lists, const struct sf_task *asked,
                               struct sf_error *error)
{
    struct sf_declared *one = asked->name.len > 0 ? sf_declared_find(lists, asked->name) : NULL;
    if (asked->name.len > 0 && (one == NULL || !sf_has_lists(one->declaration))) {
        struct sf_text name = sf_quote(asked->name);
        if (sf_catalog_find(lists->catalog, asked->name) == NULL)
            return SF_FAIL(error, SF_NO_SUCH_FILTER, SF_NO_FILTER_NAMED, name.text);
        return SF_FAIL(error, SF_INVALID, "the filter %s is not fed from lists", name.text);
    }
    struct request *request = sf_malloc(sizeof *request);
    if (request == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    lists->workers->tasks++;
    *request = (struct request){.left = 1, .asked = *asked, .everything = one == NULL};
    if (one != NULL)
        reload(lists, request, one);
    for (size_t i = 0; one == NULL && i < lists->count; i++)
        if (sf_has_lists(lists->declared[i]->declaration) || lists->declared[i]->is_new)
            reload(lists, request, lists->declared[i]);
    schedule(lists);
    release_request(lists, request);
    return SF_OK;
}
