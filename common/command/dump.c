#include "common/command/dump.h"

#include "common/base/system.h"
#include "common/command/commands.h"
#include "common/filter/sepf/sepf.h"

enum { STEPS = 4096, CHUNK_ENOUGH = 256 << 10, PAUSE_MS = 60 * 1000 };

#define INVALID_POSITION "Invalid position"

/* An iterator stands for the state of an encoder, so any connection can go on with it, until the
 * process has given out STEPS more. */
static struct dump_step {
    uint64_t iterator;
    uint64_t filter; /* its serial */
    struct sf_sepf_encoder encoder;
} steps[STEPS];

/* Until when a dump may ask for its next chunk, by the steady clock. Filters share these. */
static uint64_t *expected_until(const struct sf_filter *filter)
{
    static uint64_t times[256];
    return &times[sf_filter_serial(filter) % SF_COUNT(times)];
}

bool sf_dump_is_under_way(const struct sf_filter *filter)
{
    return sf_steady_clock() < *expected_until(filter);
}

/* They start at random, so that one from before a restart or a failover is refused, and stay small
 * enough for the numbers of Lua and JavaScript. 0 on failure. */
static uint64_t next_iterator(void)
{
    static uint64_t last;
    uint64_t random;
    if (last != 0)
        return ++last;
    return last = sf_random(&random) ? (random >> 24) + 2 : 0;
}

static enum sf_status resume_dump(struct sf_call *call, struct dump_step *step, int64_t iterator)
{
    const struct dump_step *kept = &steps[(uint64_t)iterator % STEPS];
    if (kept->iterator != (uint64_t)iterator)
        return SF_REFUSE(call, REDIS_ERROR,
                         INVALID_POSITION ": this server has given out no such iterator lately");
    if (kept->filter != step->filter)
        return SF_REFUSE(call, REDIS_ERROR,
                         INVALID_POSITION ": the filter was replaced during the dump");
    step->encoder = kept->encoder;
    return SF_OK;
}

static enum sf_status reply_with_chunk(struct sf_call *call, struct dump_step *step,
                                       const struct sf_filter *filter)
{
    struct sf_buffer *chunk = &call->continuation->text;
    while (!step->encoder.done && chunk->len < CHUNK_ENOUGH) {
        enum sf_status status = sf_sepf_encode(&step->encoder, filter, chunk);
        if (status == SF_BUSY)
            return SF_REFUSE(call, REDIS_ERROR,
                             INVALID_POSITION
                             ": the filter was reloaded, or has freed labels, during the dump");
        if (status != SF_OK)
            return status;
    }
    if (!step->encoder.done)
        *expected_until(filter) = sf_steady_clock() + PAUSE_MS;
    if (chunk->len > 0) {
        if ((step->iterator = next_iterator()) == 0)
            return SF_FAIL_ERRNO(call->error, "cannot get a random number");
        steps[step->iterator % STEPS] = *step;
    }
    sf_reply_array(&call->reply, 2);
    sf_reply_number(&call->reply, step->iterator);
    if (chunk->len == 0 && call->command->family == SF_FAMILY_CUCKOO)
        sf_reply_nil(&call->reply);
    else
        sf_reply_string(&call->reply, sf_buffer_span(chunk));
    call->budget = 0;
    return SF_OK;
}

enum sf_status sf_run_scandump(struct sf_call *call)
{
    bool cuckoo = call->command->family == SF_FAMILY_CUCKOO;
    struct sf_binding binding;
    enum sf_status status =
        sf_call_require(call, call->request.args[0], SF_VIEW_COMMITTED, &binding);
    if (status != SF_OK)
        return status;
    const struct sf_filter *filter = binding.filter;
    int64_t position;
    if (!sf_parse_i64(call->request.args[1], &position))
        return SF_REFUSE(call, REDIS_ERROR,
                         cuckoo ? INVALID_POSITION : "Second argument must be numeric");

    struct dump_step step = {.filter = sf_filter_serial(filter)};
    /* As in RedisBloom, CF.SCANDUMP has no chunks for an empty filter. */
    step.encoder.done = cuckoo && sf_filter_is_empty(filter);
    status = position != 0 ? resume_dump(call, &step, position) : SF_OK;
    return status == SF_OK ? reply_with_chunk(call, &step, filter) : status;
}

enum sf_status sf_run_loadchunk(struct sf_call *call)
{
    return call->keyspace->load_chunk(call);
}

bool sf_chunk_is_first(struct sf_span bytes)
{
    return bytes.len >= SF_SEPF_MAGIC_BYTES &&
           memcmp(bytes.ptr, SF_SEPF_MAGIC, SF_SEPF_MAGIC_BYTES) == 0;
}

/* The file's checksums keep the chunks in order, so an iterator tells little. */
enum sf_status sf_chunk_admit(struct sf_call *call, bool is_loading, bool exists,
                              enum sf_chunk *chunk)
{
    struct sf_span iterator = call->request.args[1], bytes = call->request.args[2];
    enum sf_family family = call->command->family;
    int64_t position;
    if (!sf_parse_i64(iterator, &position))
        return SF_REFUSE(call, REDIS_ERROR,
                         family == SF_FAMILY_CUCKOO ? INVALID_POSITION
                                                    : "ERR Second argument must be numeric");
    *chunk = position == 0 && bytes.len == 0 ? SF_CHUNK_END
             : sf_chunk_is_first(bytes)      ? SF_CHUNK_FIRST
                                             : SF_CHUNK_NEXT;
    if (*chunk == SF_CHUNK_FIRST && exists && family != SF_FAMILY_OWN)
        return SF_REFUSE(call, REDIS_ERROR, SF_REDISBLOOM_EXISTS);
    if (*chunk != SF_CHUNK_NEXT || is_loading)
        return SF_OK;
    if (position == 1)
        return SF_REFUSE(call, REDIS_ERROR,
                         SF_DUMP_IS_BAD ": this is no .sepf file; a dump by RedisBloom has no "
                                        "fingerprints to convert, so add its keywords again");
    return SF_REFUSE(call, REDIS_ERROR,
                     SF_DUMP_IS_BAD ": this chunk starts no .sepf file, and no load is under way");
}
