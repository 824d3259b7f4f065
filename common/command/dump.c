#include "common/command/dump.h"

#include "common/base/error.h"
#include "common/base/random.h"
#include "common/filter/sepf/sepf.h"

enum { STEPS = 4096, CHUNK_ENOUGH = 256 << 10 };

#define INVALID_POSITION "Invalid position"

static struct dump_step {
    uint64_t iterator;
    uint64_t filter; /* its serial */
    struct sf_sepf_encoder encoder;
} steps[STEPS];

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

static enum sf_status resume_dump(struct dump_step *step, int64_t iterator, struct sf_error *error)
{
    const struct dump_step *kept = &steps[(uint64_t)iterator % STEPS];
    if (kept->iterator != (uint64_t)iterator)
        return SF_FAIL(error, SF_INVALID,
                       INVALID_POSITION ": this server has given out no such iterator lately");
    if (kept->filter != step->filter)
        return SF_FAIL(error, SF_INVALID,
                       INVALID_POSITION ": the filter was replaced during the dump");
    step->encoder = kept->encoder;
    return SF_OK;
}

enum sf_status sf_dump_scan(const struct sf_reply *reply, enum sf_family family,
                            const struct sf_filter *filter, struct sf_span iterator,
                            struct sf_error *error)
{
    int64_t position;
    if (!sf_parse_i64(iterator, &position))
        return SF_FAIL(error, SF_INVALID,
                       family == SF_FAMILY_CUCKOO ? INVALID_POSITION
                                                  : "Second argument must be numeric");
    struct dump_step step = {.filter = sf_filter_serial(filter)};
    /* As in RedisBloom, CF.SCANDUMP has no chunks for an empty filter. */
    step.encoder.done = family == SF_FAMILY_CUCKOO && sf_filter_is_empty(filter);
    enum sf_status status = position != 0 ? resume_dump(&step, position, error) : SF_OK;
    struct sf_buffer chunk = {0};
    while (status == SF_OK && !step.encoder.done && chunk.len < CHUNK_ENOUGH)
        status = sf_explain(error, sf_sepf_encode(&step.encoder, filter, &chunk));
    if (status == SF_OK && chunk.len > 0 && (step.iterator = next_iterator()) == 0)
        status = SF_FAIL_ERRNO(error, "cannot get a random number");

    if (status == SF_OK) {
        if (chunk.len > 0)
            steps[step.iterator % STEPS] = step;
        sf_reply_array(reply, 2);
        sf_reply_number(reply, step.iterator);
        if (chunk.len == 0 && family == SF_FAMILY_CUCKOO)
            sf_reply_nil(reply);
        else
            sf_reply_string(reply, sf_buffer_span(&chunk));
    }
    sf_buffer_free(&chunk);
    return status;
}

bool sf_chunk_is_first(struct sf_span bytes)
{
    return bytes.len >= SF_SEPF_MAGIC_BYTES &&
           memcmp(bytes.ptr, SF_SEPF_MAGIC, SF_SEPF_MAGIC_BYTES) == 0;
}

/* The file's checksums keep the chunks in order, so an iterator tells little. */
enum sf_status sf_dump_admit(enum sf_family family, struct sf_span iterator, struct sf_span bytes,
                             bool is_loading, enum sf_chunk *chunk, struct sf_error *error)
{
    int64_t position;
    if (!sf_parse_i64(iterator, &position))
        return SF_FAIL(error, SF_INVALID,
                       family == SF_FAMILY_CUCKOO ? INVALID_POSITION
                                                  : "ERR Second argument must be numeric");
    *chunk = position == 0 && bytes.len == 0 ? SF_CHUNK_END
             : sf_chunk_is_first(bytes)      ? SF_CHUNK_FIRST
                                             : SF_CHUNK_NEXT;
    if (*chunk != SF_CHUNK_NEXT || is_loading)
        return SF_OK;
    if (position == 1)
        return SF_FAIL(error, SF_INVALID,
                       SF_DUMP_IS_BAD ": this is no .sepf file; a dump by RedisBloom has no "
                                      "fingerprints to convert, so add its keywords again");
    return SF_FAIL(error, SF_INVALID,
                   SF_DUMP_IS_BAD ": this chunk starts no .sepf file, and no load is under way");
}
