/* /metrics, in Prometheus's text format, and /healthz. */
#include "common/base/simd.h"
#include "common/list/shown_path.h"
#include "daemon/command/figures.h"
#include "daemon/command/handlers.h"
#include "proto/http.h"

#include <inttypes.h>

#define PLAIN "Content-Type: text/plain; charset=utf-8\r\n"
#define EXPOSITION "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n"

enum { COST_SAMPLE = 16 };

enum of_filter {
    KEYWORDS,
    EXCEPTIONS,
    BYTES,
    ERROR_RATE,
    LOOKUPS,
    HITS,
    ADDS,
    REMOVES,
    RELOADED,
    RELOAD_OK,
    FETCHED,
    FETCH_OK,
    LIST_ENTRIES,
    LIST_HITS,
    LIST_AGE,
    LIST_STATE,
    OF_FILTERS
};
static const struct sf_metric of_filters[OF_FILTERS] = {
    [KEYWORDS] = {"filter_keywords", "gauge", "Keywords in the filter."},
    [EXCEPTIONS] = {"filter_exceptions", "gauge", "Exceptions in the filter."},
    [BYTES] = {"filter_bytes", "gauge", "Memory that the filter takes."},
    [ERROR_RATE] = {"filter_error_rate", "gauge",
                    "False-positive rate at the filter's present size."},
    [LOOKUPS] = {"filter_lookups_total", "counter", "Keywords looked up."},
    [HITS] = {"filter_hits_total", "counter", "Keywords looked up and found."},
    [ADDS] = {"filter_adds_total", "counter", "Keywords added by requests."},
    [REMOVES] = {"filter_removes_total", "counter", "Keywords removed by requests."},
    [RELOADED] = {"filter_last_reload_timestamp_seconds", "gauge",
                  "When its lists last loaded well."},
    [RELOAD_OK] = {"filter_last_reload_successful", "gauge",
                   "1 if the last load of its lists went well."},
    [FETCHED] = {"list_last_fetch_timestamp_seconds", "gauge",
                 "When the list's server last answered well."},
    [FETCH_OK] = {"list_last_fetch_successful", "gauge",
                  "1 if the last try to fetch the list went well."},
    [LIST_ENTRIES] = {"list_entries", "gauge", "Entries that the list gives its filter."},
    [LIST_HITS] = {"list_hits_total", "counter",
                   "Keywords that the list has found, or as an allowlist let through."},
    [LIST_AGE] = {"list_age_seconds", "gauge",
                  "Since its server last answered well, or its file changed."},
    [LIST_STATE] = {"list_state", "gauge", "1 for its state: loading, fresh, stale or missing."}};

static void describe_metric(struct sf_buffer *page, const struct sf_metric *metric)
{
    sf_buffer_printf(page, "# HELP sepfilter_%s %s\n# TYPE sepfilter_%s %s\n", metric->name,
                     metric->help, metric->name, metric->type);
}

static void write_times(struct sf_buffer *page, const char *name, const char *help,
                        const struct sf_histogram *times)
{
    describe_metric(page, &(struct sf_metric){name, "histogram", help});
    sf_histogram_expose(times, name, page);
}

static void write_daemon(const struct sf_service *service, struct sf_buffer *page)
{
    describe_metric(page, &(struct sf_metric){"build_info", "gauge",
                                              "The release, and the vector code in use."});
    sf_buffer_printf(page, "sepfilter_build_info{version=\"%s\",simd=\"%s\"} 1\n", SF_VERSION,
                     sf_simd_names[sf_simd_level()]);
    struct sf_figures figures;
    sf_figures_read(&figures, service);
    for (const struct sf_figure *at = figures.at; at < figures.at + figures.count; at++) {
        if (at->metric.name == NULL)
            continue;
        describe_metric(page, &at->metric);
        sf_buffer_printf(page, "sepfilter_%s %" PRIu64 "\n", at->metric.name, at->number);
    }
    write_times(page, "loop_turn_duration_seconds", "Turns of the event loop.",
                &service->turns.times);
    write_times(page, "log_write_duration_seconds", "Writes of the log.",
                sf_persist_write_times(service->store->persist));
}

/* A label must be UTF-8, and may be shown on a terminal. An unprintable byte becomes "(byte XX)",
 * whose space keeps it from colliding with a real name. */
static void write_label(struct sf_buffer *page, struct sf_span name)
{
    while (name.len > 0) {
        size_t length = sf_printable_length(name);
        struct sf_span character = sf_span_take(&name, SF_MAX(length, 1));
        if (*character.ptr == '"' || *character.ptr == '\\')
            sf_buffer_text(page, "\\");
        if (length > 0)
            sf_buffer_add(page, character.ptr, character.len);
        else
            sf_buffer_printf(page, "(byte %02x)", (unsigned char)*character.ptr);
    }
}

/* Two lists may differ only in what is hidden, so each has its number too. */
static void write_feed(struct sf_buffer *page, enum of_filter metric, struct sf_span name,
                       size_t index, const struct sf_list_spec *spec,
                       const struct sf_feed_status *feed)
{
    const uint64_t values[OF_FILTERS] = {
        [FETCHED] = feed->dated_at / 1000, [FETCH_OK] = feed->failure == NULL,
        [LIST_ENTRIES] = feed->entries,    [LIST_HITS] = feed->hits,
        [LIST_AGE] = sf_feed_age(feed),    [LIST_STATE] = 1};
    bool is_of_urls = metric <= FETCH_OK;
    if ((is_of_urls && !sf_is_url(sf_span_of(spec->path))) ||
        (metric == LIST_AGE && feed->dated_at == 0))
        return;
    sf_buffer_printf(page, "sepfilter_%s{filter=\"", of_filters[metric].name);
    write_label(page, name);
    sf_buffer_printf(page, "\",list=\"%zu\",%s=\"", index + 1, is_of_urls ? "url" : "label");
    write_label(
        page, sf_span_of((is_of_urls ? sf_path_shown(spec->path) : sf_source_of(spec).label).text));
    if (metric == LIST_STATE)
        sf_buffer_printf(page, "\",state=\"%s", sf_feed_state_names[feed->state]);
    sf_buffer_printf(page, "\"} %" PRIu64 "\n", values[metric]);
}

static void write_feeds(struct sf_call *call, const struct sf_named_filter *named,
                        const struct sf_declaration *declaration, enum of_filter metric,
                        struct sf_buffer *page)
{
    for (size_t i = 0; i < declaration->list_count; i++) {
        struct sf_feed_status feed =
            sf_lists_feed(&sf_store_of(call)->lists, declaration, named, i);
        write_feed(page, metric, sf_span_of(declaration->name), i, &declaration->lists[i], &feed);
        call->budget -= COST_SAMPLE;
    }
}

static void write_sample(struct sf_call *call, struct sf_named_filter *named)
{
    struct sf_buffer *page = &call->continuation->text;
    enum of_filter metric = (enum of_filter)call->continuation->cursor;
    const struct sf_declaration *declaration =
        metric >= RELOADED ? sf_declarations_find(sf_catalog_of(call)->declarations, named->name)
                           : NULL;
    if (metric >= RELOADED && !sf_has_lists(declaration))
        return;
    if (metric >= FETCHED) {
        write_feeds(call, named, declaration, metric, page);
        return;
    }
    /* The first two take counting. */
    const uint64_t values[OF_FILTERS] = {
        [KEYWORDS] = metric == KEYWORDS ? sf_filter_keywords(named->filter) : 0,
        [EXCEPTIONS] = metric == EXCEPTIONS ? sf_filter_exceptions(named->filter) : 0,
        [BYTES] = sf_filter_bytes(named->filter),
        [LOOKUPS] = named->counts.lookups,
        [HITS] = named->counts.hits,
        [ADDS] = named->counts.adds,
        [REMOVES] = named->counts.removes,
        [RELOADED] = named->reloaded_at,
        [RELOAD_OK] = named->reload_failure == NULL};
    sf_buffer_printf(page, "sepfilter_%s{filter=\"", of_filters[metric].name);
    write_label(page, named->name);
    if (metric == ERROR_RATE)
        sf_buffer_printf(page, "\"} %g\n", sf_filter_error_rate(named->filter));
    else
        sf_buffer_printf(page, "\"} %" PRIu64 "\n", values[metric]);
}

/* The lists of a filter that has never loaded are those that most need to be seen. */
static void write_unloaded(struct sf_call *call, enum of_filter metric)
{
    const struct sf_declarations *all = sf_catalog_of(call)->declarations;
    for (size_t i = 0; sf_store_of(call)->lists.unloaded > 0 && i < all->count; i++)
        if (sf_catalog_find(sf_catalog_of(call), sf_span_of(all->at[i].name)) == NULL)
            write_feeds(call, NULL, &all->at[i], metric, &call->continuation->text);
}

/* A metric's samples must stand together, so there is a walk for each. */
static enum sf_status write_page(struct sf_call *call)
{
    struct sf_continuation *progress = call->continuation;
    if (progress->text.len == 0)
        write_daemon(sf_service_of(call), &progress->text);
    for (; progress->cursor < OF_FILTERS; progress->cursor++) {
        bool resumed = progress->state != NULL;
        if (!resumed)
            describe_metric(&progress->text, &of_filters[progress->cursor]);
        enum sf_status status = sf_call_walk(call, write_sample, COST_SAMPLE);
        if (status != SF_OK)
            return status;
        if (progress->cursor >= FETCHED)
            write_unloaded(call, (enum of_filter)progress->cursor);
    }
    return SF_OK;
}

static enum sf_status respond(struct sf_call *call, const char *status, const char *headers,
                              struct sf_span body)
{
    sf_http_head(call->reply.out, status, headers, body.len);
    if (!sf_span_is(call->request.verb, "HEAD"))
        sf_buffer_add(call->reply.out, body.ptr, body.len);
    return SF_OK;
}

/* Anyone may read this, so it names no filter and no path. NULL if all is well. */
static const char *trouble_of(const struct sf_store *store)
{
    if (store == NULL)
        return "starting: the filters are being loaded\n";
    if (sf_persist_failure(store->persist) != NULL)
        return "storage has failed: writes are refused\n";
    return store->lists.unloaded > 0 ? "a filter has not been loaded from its lists\n" : NULL;
}

static enum sf_status route(struct sf_call *call)
{
    struct sf_span path = call->request.args[0];
    if (!sf_span_is(call->request.verb, "GET") && !sf_span_is(call->request.verb, "HEAD"))
        return respond(call, "405 Method Not Allowed", PLAIN "Allow: GET, HEAD\r\n",
                       sf_span_of("only GET and HEAD are served\n"));
    if (sf_span_is(path, "/healthz") || sf_store_of(call) == NULL) {
        const char *trouble = trouble_of(sf_store_of(call));
        return respond(call, trouble != NULL ? "503 Service Unavailable" : "200 OK", PLAIN,
                       sf_span_of(trouble != NULL ? trouble : "ok\n"));
    }
    if (!sf_span_is(path, "/metrics"))
        return respond(call, "404 Not Found", PLAIN, sf_span_of("try /metrics or /healthz\n"));
    struct sf_span token = call->request.args[1];
    if (sf_session_of(call)->access == SF_ACCESS_NONE &&
        sf_tokens_check(&sf_service_of(call)->tokens, token) == SF_ACCESS_NONE) {
        sf_service_of(call)->counts.bad_tokens += token.len > 0;
        return respond(call, "401 Unauthorized", PLAIN "WWW-Authenticate: Bearer\r\n",
                       sf_span_of("send a token as Authorization: Bearer TOKEN\n"));
    }

    enum sf_status status = write_page(call);
    if (status != SF_OK)
        return status;
    return respond(call, "200 OK", EXPOSITION, sf_buffer_span(&call->continuation->text));
}

enum sf_status sf_run_http(struct sf_call *call)
{
    enum sf_status status = route(call);
    sf_session_of(call)->finished = status != SF_LATER;
    return status;
}
