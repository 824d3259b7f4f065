/* What a key holds: a filter, and perhaps the .sepf file that is arriving to replace it. Only
 * sf_value_free may be called off the server's main thread. */
#ifndef SF_MODULE_VALUE_H
#define SF_MODULE_VALUE_H

#include "common/filter/filter.h"
#include "common/filter/report.h"
#include "module/host.h"

#include <sys/queue.h>

struct sf_value {
    struct sf_filter *filter; /* NULL until a first import ends, or if replication has failed */
    struct sf_import *import; /* the import under way, or NULL */
    struct sf_usage usage;
    TAILQ_ENTRY(sf_value) upkeep;
    bool is_queued;
};

/* NULL for lack of memory. */
struct sf_value *sf_value_new(void);
void sf_value_free(void *value);
size_t sf_value_size(const void *value);

/* Takes the filter, which may be NULL, in place of the old one and of any import under way. */
void sf_value_install(struct sf_value *value, struct sf_filter *filter);
/* Tells the upkeep that the filter has changed. */
void sf_value_touch(struct sf_value *value);

/* Takes the next bytes of a .sepf file, or with sf_chunk_is_first those of a new one, and installs
 * its filter at its end. A failure ends the import. */
enum sf_status sf_value_import(struct sf_value *value, struct sf_span bytes,
                               struct sf_error *error);
void sf_value_end_import(struct sf_value *value);

/* Give the bytes that sf_value_import would need to rebuild a filter, and the import under way. */
typedef void sf_chunk_sink(void *context, struct sf_span chunk);
void sf_filter_chunks(const struct sf_filter *filter, sf_chunk_sink *sink, void *context);
void sf_import_chunks(const struct sf_value *value, sf_chunk_sink *sink, void *context);

/* Filters merge only if they have one seed, so all that are given none get the server's secret for
 * their hash. False, with errno set, if there is none yet and no random one to be had. */
bool sf_secret_get(const struct sf_filter_options *options, uint64_t *seed);
bool sf_secret_is_of(const struct sf_filter *filter);
/* A secret outlasts restarts and failovers in the filters that have it. This takes it from one. */
void sf_secret_offer(const struct sf_filter *filter);

/* The iterator of the SF.LOADCHUNKs that replicas and the AOF get tells which filters those are. */
#define SF_ITERATOR "1"
#define SF_ITERATOR_WITH_SECRET "2"
const char *sf_secret_iterator(const struct sf_filter *filter);

/* Starts the timer that ends resizes and frees what has expired, for filters that no one uses. */
void sf_upkeep_schedule(sf_context *context);

#endif
