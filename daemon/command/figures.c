#include "daemon/command/figures.h"

#include "common/base/simd.h"
#include "common/command/commands.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#define GAUGE(name, help) .metric = {name, "gauge", help}
#define COUNTER(name, help) .metric = {name "_total", "counter", help}

void sf_figures_read(struct sf_figures *figures, const struct sf_service *service)
{
    const struct sf_service_counts *counts = &service->counts;
    const struct sf_store_settings *settings = &service->settings->store;
    const struct sf_store *store = service->store;
    size_t filters = store->catalog.count, resident = 0;
    bool has_resident = uv_resident_set_memory(&resident) == 0;
    snprintf(figures->run_id, sizeof figures->run_id, "%016" PRIx64 "%016" PRIx64 "%08" PRIx32,
             service->run_id[0], service->run_id[1], (uint32_t)service->run_id[2]);
    snprintf(figures->modules, sizeof figures->modules, "name=bf,ver=%d", SF_REDISBLOOM_VERSION);
    snprintf(figures->keyspace, sizeof figures->keyspace, "keys=%zu,expires=%zu,avg_ttl=0", filters,
             store->catalog.expiring);

    /* clang-format off */
    const struct sf_figure all[] = {
        {NULL,      "Server", "redis_version",     .text = SF_REDIS_VERSION},
        {NULL,      "Server", "redis_mode",        .text = "standalone"},
        {"version", "Server", "sepfilter_version", .text = SF_VERSION},
        {"simd",    NULL,     NULL,                .text = sf_simd_names[sf_simd_level()]},
        {NULL,      "Server", "arch_bits",         .number = sizeof(void *) * CHAR_BIT},
        {"pid",     "Server", "process_id",        .number = (uint64_t)getpid()},
        {NULL,      "Server", "run_id",            .text = figures->run_id},
        {NULL,      "Server", "tcp_port",          .number = service->port},
        {"uptime_seconds", "Server", "uptime_in_seconds", (sf_steady_clock() - service->started_at) / 1000,
         GAUGE("uptime_seconds", "Time since the start.")},
        {"clients", "Clients", "connected_clients", counts->clients,
         GAUGE("clients", "Open connections.")},
        {"max_clients", "Clients", "maxclients", counts->max_clients,
         GAUGE("max_clients", "The limit on open connections.")},
        {"filters", NULL, NULL, filters,
         GAUGE("filters", "Filters that exist.")},
        {"unloaded_filters", NULL, NULL, store->lists.unloaded,
         GAUGE("unloaded_filters", "Filters that wait for a first good load of their lists.")},
        {"staged_filters", NULL, NULL, .number = service->staged},
        {"bytes", "Memory", "used_memory", sf_filter_total_bytes(),
         GAUGE("memory_bytes", "Memory that all filters take.")},
        {NULL, "Memory", has_resident ? "used_memory_rss" : NULL, .number = resident},
        {NULL, "Memory", "maxmemory", settings->max_memory,
         GAUGE("max_memory_bytes", "The limit on it, or 0.")},
        {"buffer_bytes", NULL, NULL, counts->buffer_bytes,
         GAUGE("buffer_bytes", "Memory in the connections' buffers.")},
        {"requests", "Stats", "total_commands_processed", counts->requests,
         COUNTER("requests", "Requests answered.")},
        {"connections", "Stats", "total_connections_received", counts->connections,
         COUNTER("connections", "Connections accepted.")},
        {"connections_refused", "Stats", "rejected_connections", counts->refused,
         COUNTER("connections_refused", "Connections past the limit.")},
        {"connections_timed_out", NULL, NULL, counts->timed_out,
         COUNTER("connections_timed_out", "Closed for a half-sent request.")},
        {"connections_evicted", NULL, NULL, counts->evicted,
         COUNTER("connections_evicted", "Closed for their buffers' size.")},
        {"auth_failures", NULL, NULL, counts->bad_tokens,
         COUNTER("auth_failures", "Tokens refused.")},
        {NULL, "Persistence", "loading", .number = 0},
        {NULL, "Persistence", "aof_enabled", settings->data_dir != NULL,
         GAUGE("storage_enabled", "1 if changes are kept in a data directory.")},
        {NULL, NULL, NULL, sf_persist_failure(store->persist) == NULL,
         GAUGE("storage_healthy", "0 while a storage failure makes writes fail.")},

        /* What Redis's clients and exporters look for. */
        {NULL, "Clients",     "blocked_clients",  .number = 0},
        {NULL, "Memory",      "maxmemory_policy", .text = "noeviction"},
        {NULL, "Replication", "role",             .text = "master"},
        {NULL, "Replication", "connected_slaves", .number = 0},
        {NULL, "Modules",     "module",           .text = figures->modules},
        {NULL, "Cluster",     "cluster_enabled",  .number = 0},
        {NULL, "Keyspace",    filters > 0 ? "db0" : NULL, .text = figures->keyspace},
    };
    /* clang-format on */
    _Static_assert(sizeof all <= sizeof figures->at, "SF_FIGURES_MAX is too low");
    memcpy(figures->at, all, sizeof all);
    figures->count = SF_COUNT(all);
}
