/* The verbs that describe filters and the daemon. */
#include "common/base/simd.h"
#include "common/command/redisbloom.h"
#include "common/list/label.h"
#include "daemon/command/handlers.h"
#include "daemon/command/staging.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

enum { COST_LIST = 64 };

/* `field value` pairs on their way into a reply. */
struct fields {
    struct sf_report report;
    const struct sf_reply *reply;
    const char *before, *between, *after; /* how text frames each pair */
    size_t start, count;
};

static void put_as_text(void *context, const char *name, const char *value)
{
    const struct fields *fields = context;
    struct sf_buffer *out = fields->reply->out;
    sf_buffer_text(out, fields->before);
    sf_buffer_text(out, name);
    sf_buffer_text(out, fields->between);
    for (const char *at = value; *at != '\0'; at++)
        sf_buffer_add(out, (unsigned char)*at < ' ' ? " " : at, 1);
    sf_buffer_text(out, fields->after);
}

static void put_in_map(void *context, const char *name, const char *value)
{
    struct fields *fields = context;
    sf_reply_text(fields->reply, name);
    sf_reply_text(fields->reply, value);
    fields->count++;
}

/* A line for each pair, or in RESP a map. */
static void open_fields(struct fields *fields, const struct sf_reply *reply)
{
    *fields = (struct fields){
        .report = {sf_style_is_resp(reply->style) ? put_in_map : put_as_text, fields},
        .reply = reply,
        .before = "",
        .between = " ",
        .after = reply->style == SF_STYLE_LF ? "\n" : "\r\n",
        .start = reply->out->len};
}

static enum sf_status close_fields(const struct fields *fields)
{
    if (sf_style_is_resp(fields->reply->style))
        sf_reply_wrap(fields->reply, sf_reply_map, fields->start, fields->count);
    sf_reply_end(fields->reply);
    return SF_OK;
}

static bool list_one(struct sf_call *call, struct sf_entry *entry, const struct sf_reply *text)
{
    (void)call;
    struct fields fields;
    open_fields(&fields, text);
    if (sf_style_is_resp(text->style)) {
        sf_report_text(&fields.report, "name", entry->name.ptr);
        sf_filter_report_size(entry->filter, &fields.report);
        close_fields(&fields);
        return true;
    }
    fields.before = " ";
    fields.between = "=";
    fields.after = "";
    sf_buffer_text(text->out, "filter ");
    sf_buffer_printable(text->out, entry->name);
    sf_filter_report_size(entry->filter, &fields.report);
    sf_reply_text(text, "");
    return true;
}

enum sf_status sf_run_list(struct sf_call *call)
{
    return sf_call_reply_walked(call, sf_call_walk(call, list_one, COST_LIST));
}

static void report_feed(const struct sf_feed_status *feed, size_t number, const char *url,
                        const struct sf_report *report)
{
    char name[48];
    char *suffix = name + snprintf(name, sizeof name, "list_%zu", number);
    sf_report_text(report, name, sf_path_label(url).text);
    stpcpy(suffix, "_fetched");
    sf_report_number(report, name, feed->fetched_at / 1000);
    stpcpy(suffix, "_status");
    sf_report_text(report, name, feed->failure != NULL ? "failed" : "ok");
    stpcpy(suffix, "_error");
    if (feed->failure != NULL)
        sf_report_text(report, name, feed->failure);
}

static void report_lists(const struct sf_store *store, const struct sf_entry *entry,
                         const struct sf_report *report)
{
    const struct sf_declaration *declaration = sf_store_declaration(store, entry->name);
    if (!sf_has_lists(declaration))
        return;
    sf_report_number(report, "lists", declaration->list_count);
    sf_report_number(report, "last_reload", entry->reloaded_at);
    sf_report_text(report, "reload_status", entry->reload_failure != NULL ? "failed" : "ok");
    if (entry->reload_failure != NULL)
        sf_report_text(report, "reload_error", entry->reload_failure);
    if (declaration->refresh > 0)
        sf_report_text(report, "refresh", sf_duration_text(declaration->refresh).text);
    for (size_t i = 0; i < declaration->list_count; i++) {
        const struct sf_feed_status *feed = sf_store_feed(store, entry->name, i);
        if (feed != NULL)
            report_feed(feed, i + 1, declaration->lists[i], report);
    }
}

enum sf_status sf_run_info(struct sf_call *call)
{
    struct sf_span name = call->request.args[0];
    struct sf_entry *entry = sf_staging_find(call->session, name);
    bool staged = entry != NULL;
    enum sf_status code = staged ? SF_OK : sf_call_find(call, name, &entry);
    if (code != SF_OK)
        return code;

    struct fields fields;
    open_fields(&fields, &call->reply);
    const struct sf_report *report = &fields.report;
    sf_usage_report(&entry->counts, entry->filter, report);
    if (entry->expires_at != 0) /* to the nearest second, as EXPIRETIME gives it */
        sf_report_number(report, "expires_at",
                         (entry->expires_at - sf_store_lead(call->service->store) + 500) / 1000);
    if (staged) /* for a client that builds the replacement by itself */
        sf_report_number(report, "seed", sf_filter_options(entry->filter)->seed);
    else
        report_lists(call->service->store, entry, report);
    return close_fields(&fields);
}

static void report_stats(const struct sf_service *service, const struct sf_report *report)
{
    const struct sf_service_counts *counts = &service->counts;
    sf_report_text(report, "version", SF_VERSION);
    sf_report_text(report, "simd", sf_simd_names[sf_simd_level()]);
    sf_report_number(report, "pid", (uint64_t)getpid());
    sf_report_number(report, "uptime_seconds", sf_service_uptime(service));
    sf_report_number(report, "clients", counts->clients);
    sf_report_number(report, "max_clients", counts->max_clients);
    sf_report_number(report, "filters", sf_store_count(service->store));
    sf_report_number(report, "unloaded_filters", sf_store_unloaded(service->store));
    sf_report_number(report, "staged_filters", service->staged);
    sf_report_number(report, "bytes", sf_filter_total_bytes());
    sf_report_number(report, "buffer_bytes", counts->buffer_bytes);
    sf_report_number(report, "requests", counts->requests);
    sf_report_number(report, "connections", counts->connections);
    sf_report_number(report, "connections_refused", counts->refused);
    sf_report_number(report, "connections_timed_out", counts->timed_out);
    sf_report_number(report, "connections_evicted", counts->evicted);
    sf_report_number(report, "auth_failures", counts->bad_tokens);
    sf_store_report(service->store, report);
    sf_histogram_report(&service->turns.times, "loop_turns", report);
}

enum sf_status sf_run_stats(struct sf_call *call)
{
    struct fields fields;
    open_fields(&fields, &call->reply);
    report_stats(call->service, &fields.report);
    return close_fields(&fields);
}

/* ---- help ---- */

static void write_help(struct sf_buffer *text)
{
    enum { COLUMN = 36 };
    sf_buffer_text(text, "Requests, one a line:\n");
    for (const struct sf_verb *verb = sf_verbs; verb < sf_verbs + SF_VERB_COUNT; verb++)
        sf_buffer_printf(text, "  %s %-*s %s\n", verb->name, COLUMN - (int)strlen(verb->name),
                         verb->arguments, verb->summary);
    sf_buffer_text(text, "Options of create and stage:\n");
    sf_option_help(sf_filter_option_table, text);
}

enum sf_status sf_run_help(struct sf_call *call)
{
    struct sf_buffer *text = &call->session->progress.text;
    write_help(text);
    if (text->failed)
        return sf_call_status(call, SF_NO_MEMORY);

    size_t lines = 0;
    for (size_t i = 0; i < text->len; i++)
        lines += text->data[i] == '\n';
    sf_reply_array(&call->reply, lines);
    struct sf_span line;
    for (struct sf_span rest = sf_buffer_span(text); sf_span_cut(rest, '\n', &line, &rest);)
        sf_reply_string(&call->reply, line);
    sf_reply_end(&call->reply);
    return SF_OK;
}

/* ---- Redis's INFO ---- */

enum section {
    SERVER,
    CLIENTS,
    MEMORY,
    PERSISTENCE,
    STATS,
    REPLICATION,
    MODULES,
    CLUSTER,
    KEYSPACE,
    SEPFILTER,
    SECTIONS
};
static const char *const section_names[SECTIONS + 1] = {
    "Server",      "Clients", "Memory",  "Persistence", "Stats",
    "Replication", "Modules", "Cluster", "Keyspace",    "Sepfilter"};

static void report_server(const struct sf_service *service, const struct sf_report *report)
{
    char run_id[41];
    snprintf(run_id, sizeof run_id, "%016" PRIx64 "%016" PRIx64 "%08" PRIx32, service->run_id[0],
             service->run_id[1], (uint32_t)service->run_id[2]);
    sf_report_text(report, "redis_version", SF_REDIS_VERSION);
    sf_report_text(report, "redis_mode", "standalone");
    sf_report_text(report, "sepfilter_version", SF_VERSION);
    sf_report_number(report, "arch_bits", sizeof(void *) * CHAR_BIT);
    sf_report_number(report, "process_id", (uint64_t)getpid());
    sf_report_text(report, "run_id", run_id);
    sf_report_number(report, "tcp_port", service->port);
    sf_report_number(report, "uptime_in_seconds", sf_service_uptime(service));
}

static void report_memory(const struct sf_service *service, const struct sf_report *report)
{
    size_t resident = 0;
    sf_report_number(report, "used_memory", sf_filter_total_bytes());
    if (uv_resident_set_memory(&resident) == 0)
        sf_report_number(report, "used_memory_rss", resident);
    sf_report_number(report, "maxmemory", service->settings->store.max_memory);
    sf_report_text(report, "maxmemory_policy", "noeviction");
}

static void write_section(const struct sf_service *service, enum section section,
                          struct sf_buffer *text)
{
    const struct sf_service_counts *counts = &service->counts;
    struct sf_reply reply = {text, SF_STYLE_CRLF};
    struct fields fields;
    open_fields(&fields, &reply);
    fields.between = ":";
    const struct sf_report *report = &fields.report;

    sf_buffer_printf(text, "%s# %s\r\n", text->len > 0 ? "\r\n" : "", section_names[section]);
    switch (section) {
    case SERVER:
        report_server(service, report);
        break;
    case CLIENTS:
        sf_report_number(report, "connected_clients", counts->clients);
        sf_report_number(report, "maxclients", counts->max_clients);
        sf_report_number(report, "blocked_clients", 0);
        break;
    case MEMORY:
        report_memory(service, report);
        break;
    case PERSISTENCE:
        sf_report_number(report, "loading", 0);
        sf_report_number(report, "aof_enabled", service->settings->store.data_dir != NULL);
        break;
    case STATS:
        sf_report_number(report, "total_connections_received", counts->connections);
        sf_report_number(report, "total_commands_processed", counts->requests);
        sf_report_number(report, "rejected_connections", counts->refused);
        break;
    case REPLICATION:
        sf_report_text(report, "role", "master");
        sf_report_number(report, "connected_slaves", 0);
        break;
    case MODULES:
        sf_buffer_printf(text, "module:name=bf,ver=%d\r\n", SF_REDISBLOOM_VERSION);
        break;
    case CLUSTER:
        sf_report_number(report, "cluster_enabled", 0);
        break;
    case KEYSPACE:
        if (sf_store_count(service->store) > 0)
            sf_buffer_printf(text, "db0:keys=%zu,expires=%zu,avg_ttl=0\r\n",
                             sf_store_count(service->store), sf_store_expiring(service->store));
        break;
    default:
        report_stats(service, report);
    }
}

/* A bit for each section that the word asks for. */
static unsigned sections_named(struct sf_span word)
{
    static const char *const everything[] = {"all", "default", "everything", NULL};
    if (sf_parse_choice(word, everything) >= 0)
        return ~0U;
    int section = sf_parse_choice(word, section_names);
    return section >= 0 ? 1U << section : 0;
}

enum sf_status sf_run_redis_info(struct sf_call *call)
{
    const struct sf_request *request = &call->request;
    if (request->count == 1 && (sf_staging_find(call->session, request->args[0]) != NULL ||
                                sf_store_find(call->service->store, request->args[0]) != NULL))
        return sf_run_info(call);

    unsigned wanted = request->count == 0 ? ~0U : 0;
    for (size_t i = 0; i < request->count; i++)
        wanted |= sections_named(request->args[i]);
    /* One word that names no section is far likelier a mistyped filter. */
    if (wanted == 0 && request->count == 1)
        return sf_run_info(call);

    struct sf_buffer *text = &call->session->progress.text;
    for (enum section section = 0; section < SECTIONS; section++)
        if (wanted >> section & 1)
            write_section(call->service, section, text);
    if (text->failed)
        return sf_call_status(call, SF_NO_MEMORY);
    sf_reply_string(&call->reply, sf_buffer_span(text));
    return SF_OK;
}
