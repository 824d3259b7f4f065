#include "module/value.h"

#include "common/base/error.h"
#include "common/base/system.h"
#include "common/command/dump.h"
#include "common/filter/layers.h"
#include "common/filter/sepf/sepf.h"
#include "module/ballast.h"

#include <pthread.h>

/* ---- The secrets ---- */

static struct secret {
    bool is_known;
    uint64_t seed;
} secrets[SF_SECRETS];

bool sf_secret_get(const struct sf_filter_options *options, uint64_t *seed)
{
    struct secret *secret = &secrets[sf_options_secret(options)];
    secret->is_known = secret->is_known || sf_random(&secret->seed);
    *seed = secret->seed;
    return secret->is_known;
}

bool sf_secret_is_of(const struct sf_filter *filter)
{
    const struct sf_filter_options *options = sf_filter_options(filter);
    const struct secret *secret = &secrets[sf_options_secret(options)];
    return secret->is_known && options->seed == secret->seed;
}

void sf_secret_offer(const struct sf_filter *filter)
{
    const struct sf_filter_options *options = sf_filter_options(filter);
    struct secret *secret = &secrets[sf_options_secret(options)];
    if (!secret->is_known && !sf_options_given(options, SF_OPTION_SEED))
        *secret = (struct secret){true, options->seed};
}

const char *sf_secret_iterator(const struct sf_filter *filter)
{
    return sf_secret_is_of(filter) ? SF_ITERATOR_WITH_SECRET : SF_ITERATOR;
}

/* ---- Upkeep ---- */

enum { SLICE_MS = 2, BUSY_PAUSE_MS = 4, IDLE_PAUSE_MS = 100 };

/* After FLUSHALL ASYNC, another thread frees values that are still in the queue. */
static pthread_mutex_t queue_lock = PTHREAD_MUTEX_INITIALIZER;
static TAILQ_HEAD(, sf_value) queue = TAILQ_HEAD_INITIALIZER(queue);
static size_t queue_length;

static void set_queued(struct sf_value *value, bool queued)
{
    if (value->is_queued)
        TAILQ_REMOVE(&queue, value, upkeep);
    if (queued)
        TAILQ_INSERT_TAIL(&queue, value, upkeep);
    queue_length = queue_length + queued - value->is_queued;
    value->is_queued = queued;
}

void sf_value_touch(struct sf_value *value)
{
    if (value->is_queued)
        return;
    pthread_mutex_lock(&queue_lock);
    set_queued(value, true);
    pthread_mutex_unlock(&queue_lock);
}

/* A filter stays in the queue while it has keywords that will expire, or while a dump keeps its
 * labels from being freed. True if work is left now. */
static bool tidy_value(struct sf_value *value, uint64_t until)
{
    struct sf_filter *filter = value->filter;
    bool more = filter != NULL, is_shared = more && sf_dump_is_under_way(filter);
    if (more)
        sf_filter_advance(filter, sf_wall_clock());
    while (more && (more = sf_filter_tidy(filter, !is_shared)) && sf_steady_clock() < until)
        continue;
    set_queued(value, more || is_shared || (filter != NULL && sf_filter_next_expiry(filter) != 0));
    return more;
}

static void tidy_values(sf_context *context, void *unused)
{
    bool more = false;
    /* While a child process saves, each page that is written is copied. */
    if ((sf_host.GetContextFlags(context) & (SF_CONTEXT_HAS_CHILD | SF_CONTEXT_LOADING)) == 0) {
        uint64_t until = sf_steady_clock() + SLICE_MS;
        pthread_mutex_lock(&queue_lock);
        for (size_t left = queue_length; left > 0 && sf_steady_clock() < until; left--)
            more = tidy_value(TAILQ_FIRST(&queue), until);
        pthread_mutex_unlock(&queue_lock);
        sf_ballast_adjust();
    }
    sf_host.CreateTimer(context, more ? BUSY_PAUSE_MS : IDLE_PAUSE_MS, tidy_values, unused);
}

void sf_upkeep_schedule(sf_context *context)
{
    sf_host.CreateTimer(context, IDLE_PAUSE_MS, tidy_values, NULL);
}

/* ---- Imports ---- */

struct kept_chunk {
    struct kept_chunk *next;
    size_t length;
    char bytes[];
};

/* A decoder cannot be saved or sent to a new replica, so the file's bytes are kept beside it. */
struct sf_import {
    struct sf_sepf_decoder *decoder;
    struct kept_chunk *first, **end;
    size_t bytes;
};

void sf_value_end_import(struct sf_value *value)
{
    struct sf_import *import = value->import;
    if (import == NULL)
        return;
    for (struct kept_chunk *chunk = import->first, *next; chunk != NULL; chunk = next) {
        next = chunk->next;
        sf_host.Free(chunk);
    }
    sf_sepf_decoder_free(import->decoder);
    sf_host.Free(import);
    value->import = NULL;
}

static enum sf_status begin_import(struct sf_value *value)
{
    sf_value_end_import(value);
    struct sf_import *import = value->import = sf_host.TryAlloc(sizeof *import);
    if (import == NULL)
        return SF_NO_MEMORY;
    *import = (struct sf_import){.end = &import->first};
    return sf_sepf_decoder_new(&import->decoder, NULL);
}

static enum sf_status keep_chunk(struct sf_import *import, struct sf_span bytes)
{
    if (bytes.len == 0)
        return SF_OK;
    struct kept_chunk *chunk = sf_host.TryAlloc(sizeof *chunk + bytes.len);
    if (chunk == NULL)
        return SF_NO_MEMORY;
    *chunk = (struct kept_chunk){.length = bytes.len};
    memcpy(chunk->bytes, bytes.ptr, bytes.len);
    *import->end = chunk;
    import->end = &chunk->next;
    import->bytes += bytes.len;
    return SF_OK;
}

enum sf_status sf_value_import(struct sf_value *value, struct sf_span bytes, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    struct sf_filter *filter = NULL;
    if (value->import == NULL || sf_chunk_is_first(bytes))
        status = sf_explain(error, begin_import(value));
    if (status == SF_OK)
        status = sf_sepf_decode(value->import->decoder, bytes, error);
    if (status == SF_OK)
        status = sf_sepf_has_ended(value->import->decoder)
                     ? sf_sepf_finish(value->import->decoder, &filter, error)
                     : sf_explain(error, keep_chunk(value->import, bytes));
    if (status != SF_OK)
        sf_value_end_import(value);
    else if (filter != NULL)
        sf_value_install(value, filter);
    return status;
}

void sf_import_chunks(const struct sf_value *value, sf_chunk_sink *sink, void *context)
{
    const struct kept_chunk *chunk = value->import != NULL ? value->import->first : NULL;
    for (; chunk != NULL; chunk = chunk->next)
        sink(context, (struct sf_span){chunk->bytes, chunk->length});
}

void sf_filter_chunks(const struct sf_filter *filter, sf_chunk_sink *sink, void *context)
{
    struct sf_buffer chunk = {0};
    for (struct sf_sepf_encoder encoder = {0}; !encoder.done; chunk.len = 0) {
        if (sf_sepf_encode(&encoder, filter, &chunk) != SF_OK)
            sf_host_abort();
        if (chunk.len > 0)
            sink(context, sf_buffer_span(&chunk));
    }
    sf_buffer_free(&chunk);
}

/* ---- Values ---- */

struct sf_value *sf_value_new(void)
{
    struct sf_value *value = sf_host.TryAlloc(sizeof *value);
    if (value != NULL)
        *value = (struct sf_value){0};
    return value;
}

void sf_value_install(struct sf_value *value, struct sf_filter *filter)
{
    sf_value_end_import(value);
    sf_filter_free(value->filter);
    value->filter = filter;
    if (filter == NULL)
        return;
    sf_filter_drop_old_edits(filter); /* a daemon's snapshot may have some */
    sf_value_touch(value);
}

void sf_value_free(void *value)
{
    pthread_mutex_lock(&queue_lock);
    set_queued(value, false);
    pthread_mutex_unlock(&queue_lock);
    sf_value_install(value, NULL);
    sf_host.Free(value);
    sf_ballast_adjust();
}

size_t sf_value_size(const void *value)
{
    const struct sf_value *own = value;
    size_t bytes = sizeof *own + (own->filter != NULL ? sf_filter_bytes(own->filter) : 0);
    if (own->import != NULL)
        bytes += own->import->bytes + sf_sepf_bytes(own->import->decoder);
    return bytes;
}
