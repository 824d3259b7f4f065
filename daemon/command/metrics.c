/* /metrics, in Prometheus's text format, and /healthz. */
#include "common/base/simd.h"
#include "common/list/label.h"
#include "daemon/command/handlers.h"
#include "proto/http.h"

#include <inttypes.h>

#define PLAIN "Content-Type: text/plain; charset=utf-8\r\n"
#define EXPOSITION "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n"

enum { COST_SAMPLE = 16 };

struct metric {
    const char *name, *help;
};

enum series {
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
    SERIES
};
static const struct metric of_filters[SERIES] = {
    [KEYWORDS] = {"filter_keywords", "Keywords in the filter."},
    [EXCEPTIONS] = {"filter_exceptions", "Exceptions in the filter."},
    [BYTES] = {"filter_bytes", "Memory that the filter takes."},
    [ERROR_RATE] = {"filter_error_rate", "False-positive rate at the filter's present size."},
    [LOOKUPS] = {"filter_lookups_total", "Keywords looked up."},
    [HITS] = {"filter_hits_total", "Keywords looked up and found."},
    [ADDS] = {"filter_adds_total", "Keywords added by requests."},
    [REMOVES] = {"filter_removes_total", "Keywords removed by requests."},
    [RELOADED] = {"filter_last_reload_timestamp_seconds", "When its lists last loaded well."},
    [RELOAD_OK] = {"filter_last_reload_successful", "1 if the last load of its lists went well."},
    [FETCHED] = {"list_last_fetch_timestamp_seconds", "When the list's server last answered well."},
    [FETCH_OK] = {"list_last_fetch_successful", "1 if the last try to fetch the list went well."}};

static void describe_metric(struct sf_buffer *page, const struct metric *metric)
{
    const char *type = strstr(metric->name, "_total") != NULL ? "counter" : "gauge";
    if (strstr(metric->name, "_duration_") != NULL)
        type = "histogram";
    sf_buffer_printf(page, "# HELP sepfilter_%s %s\n# TYPE sepfilter_%s %s\n", metric->name,
                     metric->help, metric->name, type);
}

static void write_times(struct sf_buffer *page, struct metric metric,
                        const struct sf_histogram *times)
{
    describe_metric(page, &metric);
    sf_histogram_expose(times, metric.name, page);
}

static void write_daemon(const struct sf_service *service, struct sf_buffer *page)
{
    const struct sf_service_counts *counts = &service->counts;
    const struct {
        struct metric metric;
        uint64_t value;
    } samples[] = {
        {{"uptime_seconds", "Time since the start."}, sf_service_uptime(service)},
        {{"filters", "Filters that exist."}, sf_store_count(service->store)},
        {{"unloaded_filters", "Filters that wait for a first good load of their lists."},
         sf_store_unloaded(service->store)},
        {{"memory_bytes", "Memory that all filters take."}, sf_filter_total_bytes()},
        {{"max_memory_bytes", "The limit on it, or 0."}, service->settings->store.max_memory},
        {{"buffer_bytes", "Memory in the connections' buffers."}, counts->buffer_bytes},
        {{"clients", "Open connections."}, counts->clients},
        {{"max_clients", "The limit on open connections."}, counts->max_clients},
        {{"requests_total", "Requests answered."}, counts->requests},
        {{"connections_total", "Connections accepted."}, counts->connections},
        {{"connections_refused_total", "Connections past the limit."}, counts->refused},
        {{"connections_timed_out_total", "Closed for a half-sent request."}, counts->timed_out},
        {{"connections_evicted_total", "Closed for their buffers' size."}, counts->evicted},
        {{"auth_failures_total", "Tokens refused."}, counts->bad_tokens},
        {{"storage_enabled", "1 if changes are kept in a data directory."},
         service->settings->store.data_dir != NULL},
        {{"storage_healthy", "0 while a storage failure makes writes fail."},
         sf_store_failure(service->store) == NULL}};

    describe_metric(page,
                    &(struct metric){"build_info", "The release, and the vector code in use."});
    sf_buffer_printf(page, "sepfilter_build_info{version=\"%s\",simd=\"%s\"} 1\n", SF_VERSION,
                     sf_simd_names[sf_simd_level()]);
    for (size_t i = 0; i < SF_COUNT(samples); i++) {
        describe_metric(page, &samples[i].metric);
        sf_buffer_printf(page, "sepfilter_%s %" PRIu64 "\n", samples[i].metric.name,
                         samples[i].value);
    }
    write_times(page, (struct metric){"loop_turn_duration_seconds", "Turns of the event loop."},
                &service->turns.times);
    write_times(page, (struct metric){"log_write_duration_seconds", "Writes of the log."},
                sf_store_write_times(service->store));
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

/* Two URLs may differ only in what is hidden, so each has its number too. */
static void write_feeds(struct sf_call *call, const struct sf_declaration *declaration,
                        enum series series, struct sf_buffer *page)
{
    struct sf_span name = sf_span_of(declaration->name);
    for (size_t i = 0; i < declaration->list_count; i++) {
        const struct sf_feed_status *feed = sf_store_feed(call->service->store, name, i);
        if (feed == NULL)
            continue;
        sf_buffer_printf(page, "sepfilter_%s{filter=\"", of_filters[series].name);
        write_label(page, name);
        sf_buffer_printf(page, "\",list=\"%zu\",url=\"", i + 1);
        write_label(page, sf_span_of(sf_path_label(declaration->lists[i]).text));
        sf_buffer_printf(page, "\"} %" PRIu64 "\n",
                         series == FETCHED ? feed->fetched_at / 1000 : feed->failure == NULL);
        call->budget -= COST_SAMPLE;
    }
}

static bool write_sample(struct sf_call *call, struct sf_entry *entry, const struct sf_reply *text)
{
    enum series series = (enum series)call->session->progress.pass;
    const struct sf_declaration *declaration =
        series >= RELOADED ? sf_store_declaration(call->service->store, entry->name) : NULL;
    if (series >= RELOADED && !sf_has_lists(declaration))
        return false;
    if (series >= FETCHED) {
        write_feeds(call, declaration, series, text->out);
        return true;
    }
    const uint64_t values[SERIES] = {[KEYWORDS] = sf_filter_keywords(entry->filter),
                                     [EXCEPTIONS] = sf_filter_exceptions(entry->filter),
                                     [BYTES] = sf_filter_bytes(entry->filter),
                                     [LOOKUPS] = entry->counts.lookups,
                                     [HITS] = entry->counts.hits,
                                     [ADDS] = entry->counts.adds,
                                     [REMOVES] = entry->counts.removes,
                                     [RELOADED] = entry->reloaded_at,
                                     [RELOAD_OK] = entry->reload_failure == NULL};
    sf_buffer_printf(text->out, "sepfilter_%s{filter=\"", of_filters[series].name);
    write_label(text->out, entry->name);
    if (series == ERROR_RATE)
        sf_buffer_printf(text->out, "\"} %g\n", sf_filter_error_rate(entry->filter));
    else
        sf_buffer_printf(text->out, "\"} %" PRIu64 "\n", values[series]);
    return true;
}

/* A metric's samples must stand together, so there is a walk for each. */
static enum sf_status write_page(struct sf_call *call)
{
    struct sf_progress *progress = &call->session->progress;
    if (progress->text.len == 0)
        write_daemon(call->service, &progress->text);
    for (; progress->pass < SERIES; progress->pass++) {
        bool resumed = progress->name.len > 0;
        if (!resumed)
            describe_metric(&progress->text, &of_filters[progress->pass]);
        enum sf_status code = sf_call_walk(call, write_sample, COST_SAMPLE);
        if (code != SF_OK)
            return code;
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
    if (sf_store_failure(store) != NULL)
        return "storage has failed: writes are refused\n";
    return sf_store_unloaded(store) > 0 ? "a filter has not been loaded from its lists\n" : NULL;
}

static enum sf_status route(struct sf_call *call)
{
    struct sf_span path = call->request.args[0];
    if (!sf_span_is(call->request.verb, "GET") && !sf_span_is(call->request.verb, "HEAD"))
        return respond(call, "405 Method Not Allowed", PLAIN "Allow: GET, HEAD\r\n",
                       sf_span_of("only GET and HEAD are served\n"));
    if (sf_span_is(path, "/healthz") || call->service->store == NULL) {
        const char *trouble = trouble_of(call->service->store);
        return respond(call, trouble != NULL ? "503 Service Unavailable" : "200 OK", PLAIN,
                       sf_span_of(trouble != NULL ? trouble : "ok\n"));
    }
    if (!sf_span_is(path, "/metrics"))
        return respond(call, "404 Not Found", PLAIN, sf_span_of("try /metrics or /healthz\n"));
    struct sf_span token = call->request.args[1];
    if (call->session->access == SF_ACCESS_NONE &&
        sf_tokens_check(&call->service->tokens, token) == SF_ACCESS_NONE) {
        call->service->counts.bad_tokens += token.len > 0;
        return respond(call, "401 Unauthorized", PLAIN "WWW-Authenticate: Bearer\r\n",
                       sf_span_of("send a token as Authorization: Bearer TOKEN\n"));
    }

    enum sf_status code = write_page(call);
    if (code != SF_OK)
        return code;
    return respond(call, "200 OK", EXPOSITION, sf_buffer_span(&call->session->progress.text));
}

enum sf_status sf_run_http(struct sf_call *call)
{
    enum sf_status code = route(call);
    call->session->finished = code != SF_LATER;
    return code;
}
