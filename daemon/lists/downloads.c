/* All downloads run side by side, in one job that lasts while there are any. It hops onto the loop
 * to hand over the answers, and to take the requests that have been made meanwhile. */
#include "common/base/alloc.h"
#include "daemon/lists/state.h"

enum { WAIT_MS = 1000 };

/* Lets go of what a request held while it was under way. Its feed gets it if it was `answered`. */
static void end_request(struct sf_lists *lists, struct sf_request_for_list *request, bool answered)
{
    struct sf_feed *feed = request->feed;
    struct sf_declared *declared = request->declared;
    feed->asked = NULL;
    if (answered)
        SF_SWAP(struct sf_request_for_list *, feed->answered, request);
    sf_request_free(request);
    if (answered)
        lists->answered(lists, declared, feed);
    sf_feed_release(feed);
    sf_declared_release(declared);
}

struct exchange {
    struct sf_lists *lists;
    struct sf_request_queue answered, asked;
    bool is_over;
};

static void exchange_requests(void *argument)
{
    struct exchange *exchange = argument;
    struct sf_lists *lists = exchange->lists;
    for (struct sf_request_for_list *request = TAILQ_FIRST(&exchange->answered), *next;
         request != NULL; request = next) {
        next = TAILQ_NEXT(request, link);
        end_request(lists, request, true);
    }
    if (!TAILQ_EMPTY(&exchange->answered))
        lists->all_answered(lists);
    TAILQ_CONCAT(&exchange->asked, &lists->to_ask, link);
    exchange->is_over = lists->workers->stopping ||
                        (TAILQ_EMPTY(&exchange->asked) && TAILQ_EMPTY(&lists->under_way));
}

bool sf_downloads_turn(struct sf_lists *lists, unsigned wait_ms)
{
    struct exchange exchange = {.lists = lists};
    TAILQ_INIT(&exchange.answered);
    TAILQ_INIT(&exchange.asked);
    for (struct sf_fetch *fetch; !TAILQ_EMPTY(&lists->under_way) &&
                                 (fetch = sf_downloader_next(lists->downloader, wait_ms)) != NULL;
         wait_ms = 0) {
        struct sf_request_for_list *request =
            SF_CONTAINER(fetch, struct sf_request_for_list, fetch);
        TAILQ_REMOVE(&lists->under_way, request, link);
        TAILQ_INSERT_TAIL(&exchange.answered, request, link);
    }
    sf_workers_hop(lists->workers, exchange_requests, &exchange);
    for (struct sf_request_for_list *request = TAILQ_FIRST(&exchange.asked); request != NULL;
         request = TAILQ_NEXT(request, link))
        sf_downloader_add(lists->downloader, &request->fetch);
    TAILQ_CONCAT(&lists->under_way, &exchange.asked, link);
    return !exchange.is_over;
}

static void run_downloads(struct sf_job *job)
{
    while (sf_downloads_turn(SF_CONTAINER(job, struct sf_lists, download_job), WAIT_MS))
        continue;
}

static void end_downloads(struct sf_job *job)
{
    struct sf_lists *lists = SF_CONTAINER(job, struct sf_lists, download_job);
    lists->is_downloading = false;
    sf_downloads_tick(lists);
}

void sf_downloads_tick(struct sf_lists *lists)
{
    if (lists->is_downloading) {
        if (!TAILQ_EMPTY(&lists->to_ask) || lists->workers->stopping)
            sf_downloader_wake(lists->downloader);
    } else if (sf_workers_in_service(lists->workers) &&
               !(TAILQ_EMPTY(&lists->to_ask) && TAILQ_EMPTY(&lists->under_way))) {
        lists->is_downloading = true;
        lists->download_job = (struct sf_job){.run = run_downloads, .end = end_downloads};
        sf_workers_push(lists->workers, SF_LANE_DOWNLOADS, &lists->download_job);
    }
}

bool sf_downloads_ask(struct sf_lists *lists, struct sf_declared *declared, size_t index)
{
    const struct sf_list_spec *spec = &declared->declaration->lists[index];
    struct sf_feed *feed = declared->feeds[index];
    struct sf_request_for_list *request = sf_calloc(1, sizeof *request);
    if (request == NULL)
        return false;
    request->known = feed->validators;
    request->fetch =
        (struct sf_fetch){spec->path, &spec->options.fetch,
                          feed->validated_options == sf_feed_options(spec) ? &request->known : NULL,
                          .download.fd = -1};
    request->declarations = sf_declarations_hold(lists->catalog->declarations);
    request->feed = feed;
    request->declared = declared;
    feed->references++;
    declared->references++;
    feed->asked = request;
    if (lists->downloader == NULL && (request->fetch.status = sf_downloader_new(
                                          &lists->downloader, &request->fetch.error)) != SF_OK)
        end_request(lists, request, true);
    else
        TAILQ_INSERT_TAIL(&lists->to_ask, request, link);
    return true;
}

void sf_downloads_free(struct sf_lists *lists)
{
    sf_downloader_free(lists->downloader);
    TAILQ_CONCAT(&lists->to_ask, &lists->under_way, link);
    for (struct sf_request_for_list *request = TAILQ_FIRST(&lists->to_ask), *next; request != NULL;
         request = next) {
        next = TAILQ_NEXT(request, link);
        end_request(lists, request, false);
    }
}
