/* The reloads that clients, signals and timers ask for. Each filter's lists are read on a thread
 * apart from the other tasks, so a list that is slow to come keeps nothing waiting.
 *
 * Loads still go one at a time while each is quick, to spare the memory and the processors. */
#include "daemon/lists/state.h"

#include "common/base/alloc.h"
#include "common/base/system.h"
#include "proto/verbs.h"

enum { PATIENCE_MS = 1000, LARGE_KEYWORDS = 1000 * 1000, WAITING_MAX = 10 * SF_FILTERS_MAX };

/* A task, which ends with the last of its loads. The timed loads of one tick are one. */
struct request {
    size_t left, failures;
    enum sf_status status; /* of the first failure */
    struct sf_error error;
    struct sf_task asked; /* its name is not kept */
    bool everything;
};

struct sf_load {
    TAILQ_ENTRY(sf_load) link;
    struct request *request;
    struct run *run; /* NULL while it waits */
    enum sf_occasion occasion;
    char name[];
};

struct run {
    struct sf_job job;
    struct sf_load *load;
    struct sf_declarations *declarations; /* held, since a reload may replace them meanwhile */
    struct sf_reload reload;
    uint64_t started_at;
    enum sf_status status;
    struct sf_error error;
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
        sf_error_prefix(&request->error, "%zu filters were not loaded; the first",
                        request->failures);
    sf_workers_end_task(lists->workers, request->asked.done, request->asked.context,
                        request->status, &request->error);
    free(request);
}

static void free_run(struct run *run)
{
    if (run == NULL)
        return;
    sf_declarations_release(run->declarations);
    sf_feeds_release(run->reload.feeds);
    free(run);
}

void sf_loads_plan(struct sf_lists *lists, struct sf_declared *declared, enum sf_occasion occasion)
{
    const struct sf_feeds *feeds = declared->feeds;
    uint64_t now = sf_steady_clock(), refresh = declared->declaration->refresh;
    if (occasion != SF_LOAD_RETRY)
        declared->refresh_at = refresh > 0 ? now + refresh * 1000 : SF_NEVER;

    bool backs_off =
        feeds->failure != NULL && !feeds->is_current && (feeds->has_url || refresh > 0);
    declared->failures = backs_off ? declared->failures + 1 : 0;
    declared->retry_at = sf_feeds_due_at(feeds);
    /* A start that did without the network has a first chance to mend its failure at once. */
    if (backs_off && (occasion != SF_LOAD_RESUMED || declared->retry_at > now))
        declared->retry_at = now + sf_pace_back_off(declared->failures);
    lists->due_at = 0;
}

static void end_load(struct sf_lists *lists, struct sf_load *load, enum sf_status status,
                     const struct sf_error *error)
{
    struct sf_declared *declared = sf_declared_find(lists, sf_span_of(load->name));
    if (declared != NULL && sf_has_lists(declared->declaration))
        sf_loads_plan(lists, declared, load->occasion);
    note_outcome(load->request, status, error);
    release_request(lists, load->request);
    free_run(load->run);
    free(load);
}

/* ---- Running one ---- */

static void schedule(struct sf_lists *lists);

static void run_reload(struct sf_job *job)
{
    struct run *run = SF_CONTAINER(job, struct run, job);
    run->status = sf_reload_run(&run->reload, &run->error);
}

static void end_reload(struct sf_job *job)
{
    struct run *run = SF_CONTAINER(job, struct run, job);
    struct sf_lists *lists = run->reload.lists;
    TAILQ_REMOVE(&lists->running, run->load, link);
    /* A reload of everything has not failed for leaving out what is no longer declared. */
    bool excused = run->reload.cancelled && run->load->request->everything;
    end_load(lists, run->load, excused ? SF_OK : run->status, &run->error);
    schedule(lists);
}

static void start_load(struct sf_lists *lists, struct sf_load *load)
{
    struct sf_error error;
    struct sf_span name = sf_span_of(load->name);
    const struct sf_declared *declared = sf_declared_find(lists, name);
    if (lists->workers->stopping) {
        end_load(lists, load, SF_FAIL(&error, SF_BUSY, SF_STOPPING), &error);
        return;
    }
    if (declared == NULL || !(sf_has_lists(declared->declaration) || declared->is_new)) {
        sf_error_set(&error, "the filter %s is not fed from lists", sf_quote(name).text);
        end_load(lists, load, load->request->everything ? SF_OK : SF_INVALID, &error);
        return;
    }
    struct run *run = load->run = sf_calloc(1, sizeof *run);
    if (run == NULL) {
        end_load(lists, load, sf_explain(&error, SF_NO_MEMORY), &error);
        return;
    }
    run->job = (struct sf_job){.run = run_reload, .end = end_reload};
    run->load = load;
    run->declarations = sf_declarations_hold(lists->catalog->declarations);
    run->started_at = uv_now(lists->workers->loop);
    run->reload.lists = lists;
    run->reload.now = sf_catalog_now(lists->catalog);
    run->reload.declaration = declared->declaration;
    run->reload.feeds = sf_feeds_share(declared->feeds);
    run->reload.occasion = load->occasion;
    run->reload.revert = load->request->asked.kind == SF_TASK_REVERT;
    TAILQ_INSERT_TAIL(&lists->running, load, link);
    sf_workers_push(lists->workers, SF_LANE_LISTS, &run->job);
}

/* ---- Which is next ---- */

static bool has_room(const struct sf_lists *lists)
{
    size_t running = 0;
    for (const struct sf_load *load = TAILQ_FIRST(&lists->running); load != NULL;
         load = TAILQ_NEXT(load, link), running++)
        if (uv_now(lists->workers->loop) - load->run->started_at < PATIENCE_MS)
            return false;
    return running < SF_LANE_THREADS_MAX;
}

/* A filter's loads keep their order, and memory is never needed for two large copies at once. */
static bool must_wait(const struct sf_lists *lists, const struct sf_load *load)
{
    const struct sf_named_filter *named = sf_catalog_find(lists->catalog, sf_span_of(load->name));
    bool large = named != NULL && sf_filter_keywords(named->filter) >= LARGE_KEYWORDS;
    for (const struct sf_load *other = TAILQ_FIRST(&lists->running); other != NULL;
         other = TAILQ_NEXT(other, link))
        if (strcmp(other->name, load->name) == 0 ||
            (large && other->run->reload.keywords_read >= LARGE_KEYWORDS))
            return true;
    return false;
}

/* Starts the queued loads that may start; once the daemon is stopping, it fails them all. */
static void schedule(struct sf_lists *lists)
{
    for (struct sf_load *load = TAILQ_FIRST(&lists->waiting), *next;
         load != NULL && (lists->workers->stopping || has_room(lists)); load = next) {
        next = TAILQ_NEXT(load, link);
        if (lists->workers->stopping || !must_wait(lists, load)) {
            TAILQ_REMOVE(&lists->waiting, load, link);
            lists->waiting_count--;
            start_load(lists, load);
        }
    }
}

void sf_loads_reconsider(struct sf_lists *lists)
{
    for (struct sf_load *load = TAILQ_FIRST(&lists->running); load != NULL;
         load = TAILQ_NEXT(load, link))
        if (!sf_declarations_share_lists(
                load->run->reload.declaration,
                sf_declarations_find(lists->catalog->declarations, sf_span_of(load->name))))
            load->run->reload.cancelled = true;
}

/* ---- Asking for them ---- */

static void queue_load(struct sf_lists *lists, struct request *request, struct sf_span name,
                       enum sf_occasion occasion)
{
    struct sf_load *load =
        lists->waiting_count < WAITING_MAX ? sf_calloc(1, sizeof *load + name.len + 1) : NULL;
    if (load == NULL) {
        struct sf_error error;
        sf_error_set(&error, "filter %s: there is no room for one more load to wait",
                     sf_quote(name).text);
        note_outcome(request, SF_NO_MEMORY, &error);
        return;
    }
    memcpy(load->name, name.ptr, name.len);
    load->request = request;
    load->occasion = occasion;
    request->left++;
    TAILQ_INSERT_TAIL(&lists->waiting, load, link);
    lists->waiting_count++;
}

enum sf_status sf_lists_reload(struct sf_lists *lists, const struct sf_task *asked,
                               struct sf_error *error)
{
    if (asked->name.len > 0 &&
        !sf_has_lists(sf_declarations_find(lists->catalog->declarations, asked->name))) {
        struct sf_text name = sf_quote(asked->name);
        if (sf_catalog_find(lists->catalog, asked->name) == NULL)
            return SF_FAIL(error, SF_NO_SUCH_FILTER, SF_NO_FILTER_NAMED, name.text);
        return SF_FAIL(error, SF_INVALID, "the filter %s is not fed from lists", name.text);
    }
    struct request *request = sf_malloc(sizeof *request);
    if (request == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    lists->workers->tasks++;
    *request = (struct request){.left = 1, .asked = *asked, .everything = asked->name.len == 0};
    if (!request->everything)
        queue_load(lists, request, asked->name, asked->force ? SF_LOAD_FORCED : SF_LOAD_ASKED);
    for (size_t i = 0; request->everything && i < lists->count; i++) {
        const struct sf_declared *declared = &lists->declared[i];
        if (sf_has_lists(declared->declaration) || declared->is_new)
            queue_load(lists, request, declared->name, SF_LOAD_ASKED);
    }
    schedule(lists);
    release_request(lists, request);
    return SF_OK;
}

/* False if there is no room for it now. */
static bool queue_timed_load(struct sf_lists *lists, struct request **request,
                             const struct sf_declared *declared, enum sf_occasion occasion)
{
    if (*request == NULL && (*request = sf_malloc(sizeof **request)) != NULL) {
        **request = (struct request){.left = 1, .everything = true};
        lists->workers->tasks++;
    }
    size_t before = lists->waiting_count;
    if (*request != NULL)
        queue_load(lists, *request, declared->name, occasion);
    return lists->waiting_count > before;
}

/* A filter has no times while its timed load waits or runs, so those never pile up. */
static void queue_due(struct sf_lists *lists)
{
    uint64_t now = sf_steady_clock();
    if (now < lists->due_at || lists->workers->stopping)
        return;
    struct request *request = NULL;
    lists->due_at = SF_NEVER;
    for (size_t i = 0; i < lists->count; i++) {
        struct sf_declared *declared = &lists->declared[i];
        bool refreshes = now >= declared->refresh_at;
        if ((refreshes || now >= declared->retry_at) &&
            queue_timed_load(lists, &request, declared,
                             refreshes ? SF_LOAD_REFRESH : SF_LOAD_RETRY)) {
            declared->retry_at = SF_NEVER;
            declared->refresh_at = refreshes ? SF_NEVER : declared->refresh_at;
        }
        lists->due_at = SF_MIN(lists->due_at, SF_MIN(declared->refresh_at, declared->retry_at));
    }
    if (request != NULL)
        release_request(lists, request);
}

void sf_lists_tick(struct sf_lists *lists)
{
    queue_due(lists);
    schedule(lists);
}
