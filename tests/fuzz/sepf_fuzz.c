/* The .sepf decoder, and the replay of logged changes. A fuzzer cannot forge checksums, so the
 * input is cut into frames that are given right ones. What is accepted must survive a round trip.
 */
#include "common/base/bytes.h"
#include "common/filter/sepf/format.h"

#include <stdlib.h>
#include <xxhash.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static struct sf_filter *decode(struct sf_span bytes)
{
    struct sf_sepf_decoder *decoder;
    if (sf_sepf_decoder_new(&decoder, NULL) != SF_OK)
        abort();
    sf_sepf_decode(decoder, bytes, NULL);
    struct sf_filter *filter = sf_sepf_salvage(decoder);
    sf_sepf_decoder_free(decoder);
    return filter;
}

static struct sf_buffer encode(const struct sf_filter *filter)
{
    struct sf_buffer bytes = {0};
    for (struct sf_sepf_encoder encoder = {0}; !encoder.done;)
        if (sf_sepf_encode(&encoder, filter, &bytes) != SF_OK)
            abort();
    return bytes;
}

static void add_frame(struct sf_buffer *file, struct sf_span body, uint64_t *checksum)
{
    char word[8];
    size_t start = file->len;
    sf_store32(word, (uint32_t)body.len);
    sf_buffer_add(file, word, SF_FRAME_LENGTH);
    sf_buffer_add(file, body.ptr, body.len);
    *checksum = XXH3_64bits_withSeed(file->data + start, file->len - start, *checksum);
    sf_store64(word, *checksum);
    sf_buffer_add(file, word, SF_FRAME_CHECKSUM);
}

/* A real header under any version, or with an odd choice only the preamble. */
static struct sf_buffer start_file(uint8_t choice, uint64_t *checksum)
{
    static const char *const options[] = {"seed=1", "seed=1 bits=16 counted=yes",
                                          "seed=1 error=.01 capacity=9 layout=single",
                                          "seed=1 ttl=36500d", "seed=1 match=address"};
    struct sf_filter *filter;
    if (sf_filter_new(&filter, options[choice / 2 % SF_COUNT(options)], NULL) != SF_OK)
        abort();
    struct sf_buffer real = encode(filter), file = {0};
    sf_filter_free(filter);
    *checksum = SF_SEPF_VERSION - choice / 16 % SF_SEPF_VERSION;
    sf_store32(real.data + SF_SEPF_MAGIC_BYTES, (uint32_t)*checksum);
    sf_buffer_add(&file, real.data, SF_SEPF_PREAMBLE);
    const char *header = real.data + SF_SEPF_PREAMBLE;
    if (choice % 2 == 0)
        add_frame(&file, (struct sf_span){header + SF_FRAME_LENGTH, sf_load32(header)}, checksum);
    sf_buffer_free(&real);
    return file;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct sf_span input = {(const char *)data, size};
    sf_filter_free(decode(input));
    if (size == 0)
        return 0;

    uint64_t checksum;
    struct sf_buffer file = start_file((uint8_t)*sf_span_take(&input, 1).ptr, &checksum);
    for (size_t length; input.len > 0 && (length = (uint8_t)*sf_span_take(&input, 1).ptr) > 0;)
        add_frame(&file, sf_span_take(&input, SF_MIN(length, input.len)), &checksum);
    struct sf_filter *filter = decode(sf_buffer_span(&file));
    sf_buffer_free(&file);
    if (filter == NULL)
        return 0;

    sf_journal_replay(filter, input, NULL);
    file = encode(filter);
    struct sf_filter *copy = decode(sf_buffer_span(&file));
    if (copy == NULL || sf_filter_keywords(copy) != sf_filter_keywords(filter))
        abort();
    sf_buffer_free(&file);
    sf_filter_free(filter);
    sf_filter_free(copy);
    return 0;
}
