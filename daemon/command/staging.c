#include "daemon/command/staging.h"

#include "common/base/alloc.h"
#include "common/command/dump.h"
#include "common/filter/remake/trim_merge.h"
#include "common/filter/sepf/sepf.h"

enum {
    STAGED_MAX = 64,
    RUNNING_MAX = 2, /* of slow work, so that the other chores always find a thread */
    PARKED_MS = 10 * 60 * 1000,
    DECODER_BYTES = 192 << 10, /* a decoder's most beside its filter: a frame and a block */
};

struct sf_staged {
    struct sf_staged *next;
    struct sf_named_filter named;    /* `filter` is NULL during an import or a trim */
    struct sf_sepf_decoder *decoder; /* of an import; NULL while a worker has it */
    uint64_t parked_at;              /* by the steady clock */
    bool is_spoiled;                 /* see sf_staging_note */
    char name[SF_NAME_MAX + 1];
};

/* The link that points to what a list has under this name, or the NULL one at its end. */
static struct sf_staged **link_to(struct sf_staged **link, struct sf_span name)
{
    while (*link != NULL && !sf_span_equal((*link)->named.name, name))
        link = &(*link)->next;
    return link;
}

static size_t count_staged(const struct sf_staged *list)
{
    size_t count = 0;
    for (; list != NULL; list = list->next)
        count++;
    return count;
}

static void discard_decoder(struct sf_service *service, struct sf_sepf_decoder *decoder)
{
    if (decoder != NULL)
        sf_catalog_discard(&service->store->catalog, sf_sepf_salvage(decoder));
    sf_sepf_decoder_free(decoder);
}

static void unstage(struct sf_service *service, struct sf_staged **link)
{
    struct sf_staged *staged = *link;
    if (staged == NULL)
        return;
    *link = staged->next;
    sf_catalog_discard(&service->store->catalog, staged->named.filter);
    discard_decoder(service, staged->decoder);
    free(staged);
    service->staged--;
}

/* Puts an empty place for `name` at the head of the session's list, replacing any that it had. */
static enum sf_status make_place(struct sf_call *call, struct sf_span name)
{
    struct sf_session *session = sf_session_of(call);
    struct sf_service *service = sf_service_of(call);
    if (sf_call_check_name(call, name) != SF_OK)
        return SF_INVALID;
    unstage(service, link_to(&session->staged, name));

    if (count_staged(session->staged) >= STAGED_MAX)
        return SF_REFUSE(call, BUSY, "a connection may stage %d filters at a time", STAGED_MAX);
    bool replaces = sf_catalog_look_up(&service->store->catalog, name) != NULL;
    if (service->staged + (replaces ? 0 : service->store->catalog.count) >= SF_FILTERS_MAX)
        return SF_REFUSE(call, NO_MEMORY, "there may be %d filters, staged ones included",
                         SF_FILTERS_MAX);
    if (sf_catalog_check_memory(&service->store->catalog, call->error) != SF_OK)
        return SF_NO_MEMORY;

    struct sf_staged *staged = sf_calloc(1, sizeof *staged);
    if (staged == NULL)
        return SF_NO_MEMORY;
    staged->named.name = (struct sf_span){memcpy(staged->name, name.ptr, name.len), name.len};
    staged->next = session->staged;
    session->staged = staged;
    service->staged++;
    return SF_OK;
}

struct sf_named_filter *sf_staging_find(struct sf_session *session, struct sf_span name)
{
    struct sf_staged *staged = *link_to(&session->staged, name);
    if (staged == NULL || staged->named.filter == NULL)
        return NULL;
    sf_filter_advance(staged->named.filter, sf_catalog_now(&session->service->store->catalog));
    return &staged->named;
}

enum sf_status sf_run_stage(struct sf_call *call)
{
    struct sf_catalog *catalog = sf_catalog_of(call);
    struct sf_span name = call->request.args[0];
    struct sf_filter_options options;
    sf_turn_of(call)->is_unlogged = true;
    enum sf_status status = sf_call_options(call, &options);
    if (status != SF_OK)
        return status;
    /* No rollback reaches the options that a staged filter has inherited. */
    if (sf_change_await_name(sf_persist_of(call), name) == SF_LATER)
        return SF_LATER;
    const struct sf_named_filter *existing = sf_catalog_look_up(catalog, name);
    if (existing != NULL)
        sf_options_inherit(&options, sf_filter_options(existing->filter));

    struct sf_filter *filter = NULL;
    status = sf_filter_create(&filter, &options, sf_catalog_secret(catalog, &options), call->error);
    if (status != SF_OK)
        return status;
    status = make_place(call, name);
    if (status == SF_OK)
        sf_session_of(call)->staged->named.filter = filter;
    else
        sf_filter_free(filter);
    return sf_call_ok(call, status);
}

enum sf_status sf_staging_note(struct sf_session *session, const struct sf_batch *batch,
                               enum sf_status status)
{
    if (status == SF_OK || status == SF_LATER ||
        (batch != NULL && sf_action_reads(batch->form->action)))
        return status;
    for (struct sf_staged *staged = session->staged; staged != NULL; staged = staged->next)
        staged->is_spoiled |= batch == NULL || sf_span_equal(staged->named.name, batch->name);
    return status;
}

enum sf_status sf_staging_change(struct sf_call *call, const struct sf_batch *batch,
                                 struct sf_filter *filter, struct sf_journal *earlier)
{
    enum sf_action action = batch->form->action;
    struct sf_journal own = {0}, *journal = earlier != NULL ? earlier : &own;
    enum sf_status status = sf_action_takes_away(action)
                                ? SF_OK
                                : sf_catalog_check_memory(sf_catalog_of(call), call->error);
    if (status == SF_OK)
        status = sf_filter_change_on(batch->terms, filter, action, batch->keywords, batch->count,
                                     batch->results, journal);
    if (status != SF_OK)
        sf_journal_undo(journal, filter);
    sf_journal_free(&own);
    return status;
}

/* A damaged file is the client's fault, not the storage's. */
static enum sf_status blame_file(enum sf_status status)
{
    return status == SF_CORRUPT || status == SF_TOO_NEW ? SF_BAD_LIST : status;
}

static enum sf_status commit(struct sf_call *call, bool only_if_missing, sf_outcome_handler *then)
{
    struct sf_span name = call->request.args[0];
    struct sf_staged **link = link_to(&sf_session_of(call)->staged, name);
    struct sf_staged *staged = *link;
    if (staged == NULL)
        return SF_REFUSE(call, INVALID, "this connection has staged nothing as %s",
                         sf_quote(name).text);

    enum sf_status status = SF_OK;
    if (staged->is_spoiled)
        status = SF_REFUSE(
            call, INVALID,
            "a change to what was staged as %s has failed, so it is incomplete; stage it again",
            sf_quote(name).text);
    else if (staged->decoder != NULL)
        status = blame_file(sf_sepf_finish(staged->decoder, &staged->named.filter, call->error));
    struct sf_task task = {SF_TASK_INSTALL, name, .filter = staged->named.filter,
                           .only_if_missing = only_if_missing};
    if (status == SF_OK)
        staged->named.filter = NULL;
    unstage(sf_service_of(call), link);
    return status == SF_OK ? sf_wait_for_task(call, task, then) : status;
}

enum sf_status sf_run_commit(struct sf_call *call)
{
    const struct sf_span *args = call->request.args;
    bool only_if_missing = call->request.count > 1;
    if (only_if_missing && !sf_span_is(args[1], "new"))
        return SF_REFUSE(call, INVALID, "only `new` may follow the name, not %s",
                         sf_quote(args[1]).text);
    if (only_if_missing &&
        sf_has_lists(sf_declarations_find(sf_catalog_of(call)->declarations, args[0]))) {
        unstage(sf_service_of(call), link_to(&sf_session_of(call)->staged, args[0]));
        return SF_REFUSE(call, EXISTS, "the filter %s is fed from lists", sf_quote(args[0]).text);
    }
    return commit(call, only_if_missing, sf_call_ok);
}

/* ---- Slow work: a trim, or the decoding of a piece of an import, a few bytes of which can make
 * its table double many times. Only its session can see a staged filter, so the work takes that
 * away to a thread, with no lock, while the session waits ---- */

struct sf_staged_work {
    struct sf_job job;
    struct sf_staged_work *next;
    struct sf_service *service;
    struct sf_wait *wait;
    struct sf_staged *staged; /* gone once the wait is abandoned */
    enum sf_status status;
    struct sf_error error;

    struct sf_filter *filter, *trimmed; /* of a trim */
    double rate;
    struct sf_sepf_decoder *decoder; /* of an import */
    size_t length;
    char bytes[];
};

static enum sf_status watch_trim(void *context, struct sf_error *error)
{
    const struct sf_staged_work *work = context;
    if (work->wait->abandoned)
        return SF_FAIL(error, SF_INVALID, "the connection has closed");
    return sf_catalog_check_memory(&work->service->store->catalog, error);
}

static void run_work(struct sf_job *job)
{
    struct sf_staged_work *work = SF_CONTAINER(job, struct sf_staged_work, job);
    struct sf_watch watch = {watch_trim, work};
    struct sf_span piece = {work->bytes, work->length};
    work->status =
        work->decoder != NULL
            ? blame_file(sf_sepf_decode(work->decoder, piece, &work->error))
            : sf_filter_trimmed(&work->trimmed, work->filter, work->rate, &watch, &work->error);
}

/* Gives back what the work took, and frees it. */
static void finish_work(struct sf_staged_work *work)
{
    struct sf_catalog *catalog = &work->service->store->catalog;
    if (work->filter != NULL && work->status == SF_OK) {
        sf_catalog_discard(catalog, work->filter);
        work->filter = work->trimmed;
    }
    if (work->wait->abandoned) {
        sf_catalog_discard(catalog, work->filter);
        discard_decoder(work->service, work->decoder);
    } else {
        work->staged->named.filter = work->filter;
        work->staged->decoder = work->decoder;
        if (work->decoder != NULL && work->status != SF_OK)
            unstage(work->service, link_to(&work->wait->session->staged, work->staged->named.name));
    }
    sf_wait_end(work->wait, work->status, &work->error);
    free(work);
}

static void start_next_work(struct sf_service *service)
{
    struct sf_staged_queue *queue = &service->staged_queue;
    struct sf_staged_work *work = queue->first;
    if (work == NULL || queue->running == RUNNING_MAX)
        return;
    queue->first = work->next;
    queue->running++;
    sf_workers_push(&service->store->workers, SF_LANE_CHORES, &work->job);
}

static void end_work(struct sf_job *job)
{
    struct sf_staged_work *work = SF_CONTAINER(job, struct sf_staged_work, job);
    struct sf_service *service = work->service;
    finish_work(work);
    service->staged_queue.running--;
    start_next_work(service);
}

/* Trims the staged filter to `rate`, or if it is being imported decodes `piece`. SF_LATER, unless
 * memory fails. */
static enum sf_status queue_work(struct sf_call *call, struct sf_staged *staged, double rate,
                                 struct sf_span piece, sf_outcome_handler *then)
{
    struct sf_staged_work *work = sf_calloc(1, sizeof *work + piece.len);
    if (work == NULL || (work->wait = sf_wait_begin(call, then)) == NULL) {
        free(work);
        return SF_NO_MEMORY;
    }
    work->job = (struct sf_job){.run = run_work, .end = end_work};
    work->service = sf_service_of(call);
    work->staged = staged;
    work->rate = rate;
    work->length = piece.len;
    memcpy(work->bytes, piece.ptr, piece.len);
    SF_SWAP(struct sf_filter *, work->filter, staged->named.filter);
    SF_SWAP(struct sf_sepf_decoder *, work->decoder, staged->decoder);

    struct sf_staged_queue *queue = &work->service->staged_queue;
    *(queue->first != NULL ? &queue->last->next : &queue->first) = work;
    queue->last = work;
    start_next_work(work->service);
    return SF_LATER;
}

/* Ends the queued work of closed sessions, since no limit counts its memory any more. */
static void prune_work(struct sf_service *service)
{
    for (struct sf_staged_work **link = &service->staged_queue.first, *work;
         (work = *link) != NULL;) {
        if (work->wait->abandoned) {
            *link = work->next;
            work->status = SF_INVALID;
            finish_work(work);
        } else {
            service->staged_queue.last = work;
            link = &work->next;
        }
    }
}

enum sf_status sf_staging_trim(struct sf_call *call, struct sf_named_filter *named, double rate)
{
    struct sf_staged *staged = SF_CONTAINER(named, struct sf_staged, named);
    return queue_work(call, staged, rate, sf_span_of(""), sf_call_ok);
}

/* ---- Imports ---- */

/* Stages the next bytes of a .sepf file. SF_LATER, or an error. */
static enum sf_status import(struct sf_call *call, struct sf_span bytes, sf_outcome_handler *then)
{
    struct sf_span name = call->request.args[0];
    struct sf_staged **link = link_to(&sf_session_of(call)->staged, name);
    enum sf_status status = SF_OK;
    if (*link == NULL || (*link)->decoder == NULL) {
        status = make_place(call, name);
        link = &sf_session_of(call)->staged;
    }
    if (status != SF_OK || *link == NULL)
        return status;

    status = sf_catalog_check_memory(sf_catalog_of(call), call->error);
    if (status == SF_OK && (*link)->decoder == NULL)
        status = sf_sepf_decoder_new(&(*link)->decoder, NULL);
    if (status == SF_OK)
        status = queue_work(call, *link, 0, bytes, then);
    if (status != SF_LATER)
        unstage(sf_service_of(call), link);
    return status;
}

enum sf_status sf_run_import(struct sf_call *call)
{
    if (sf_call_require_resp(call) != SF_OK)
        return SF_INVALID;
    return import(call, call->request.args[1], sf_call_ok);
}

/* ---- LOADCHUNK. The chunks of one dump may come on different connections, so between them their
 * import is parked with the service. ---- */

static void move_staged(struct sf_staged **link, struct sf_staged **list)
{
    struct sf_staged *staged = *link;
    *link = staged->next;
    staged->next = *list;
    *list = staged;
}

static enum sf_status end_last_chunk(struct sf_call *call, enum sf_status outcome)
{
    return outcome == SF_EXISTS ? SF_REFUSE(call, REDIS_ERROR, SF_REDISBLOOM_EXISTS)
                                : sf_call_ok(call, outcome);
}

static enum sf_status end_chunk(struct sf_call *call, enum sf_status outcome)
{
    struct sf_service *service = sf_service_of(call);
    struct sf_span name = call->request.args[0];
    if (outcome == SF_BAD_LIST) {
        sf_error_prefix(call->error, SF_DUMP_IS_BAD);
        return SF_REDIS_ERROR;
    }
    if (outcome != SF_OK)
        return outcome;
    struct sf_staged **link = link_to(&sf_session_of(call)->staged, name);
    if (*link == NULL || sf_sepf_has_ended((*link)->decoder))
        return commit(call, true, end_last_chunk);
    (*link)->parked_at = sf_steady_clock();
    unstage(service, link_to(&service->parked, name));
    move_staged(link, &service->parked);
    return sf_call_ok(call, SF_OK);
}

enum sf_status sf_staging_load_chunk(struct sf_call *call)
{
    struct sf_service *service = sf_service_of(call);
    struct sf_session *session = sf_session_of(call);
    struct sf_span name = call->request.args[0];
    struct sf_staged **parked = link_to(&service->parked, name);
    bool is_loading = *parked != NULL,
         exists = sf_catalog_look_up(&service->store->catalog, name) != NULL;
    enum sf_chunk chunk;
    if (sf_call_require_resp(call) != SF_OK)
        return SF_INVALID;
    if (sf_chunk_admit(call, is_loading, exists, &chunk) != SF_OK)
        return SF_REDIS_ERROR;

    unstage(service, link_to(&session->staged, name));
    if (chunk == SF_CHUNK_NEXT && is_loading)
        move_staged(parked, &session->staged);
    else
        unstage(service, parked);
    if (chunk == SF_CHUNK_END)
        return is_loading || !exists ? SF_REFUSE(call, REDIS_ERROR, SF_DUMP_IS_CUT_SHORT)
                                     : sf_call_ok(call, SF_OK);
    if (chunk == SF_CHUNK_FIRST && count_staged(service->parked) >= STAGED_MAX)
        return SF_REFUSE(call, BUSY, "%d dumps are being loaded already", STAGED_MAX);
    return import(call, call->request.args[2], end_chunk);
}

void sf_staging_prune_parked(struct sf_service *service, bool all)
{
    for (struct sf_staged **link = &service->parked; *link != NULL;)
        if (all || sf_steady_clock() - (*link)->parked_at >= PARKED_MS)
            unstage(service, link);
        else
            link = &(*link)->next;
}

/* ---- The end of a session ---- */

size_t sf_staging_bytes(const struct sf_session *session)
{
    size_t bytes = 0;
    for (const struct sf_staged *staged = session->staged; staged != NULL; staged = staged->next)
        bytes += staged->decoder != NULL ? DECODER_BYTES : 0;
    return bytes;
}

void sf_staging_discard(struct sf_session *session)
{
    if (session->staged != NULL)
        prune_work(session->service);
    while (session->staged != NULL)
        unstage(session->service, &session->staged);
}
