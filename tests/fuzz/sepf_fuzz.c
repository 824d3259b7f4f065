/* The .sepf decoder, the replay of logged changes, and claims. A fuzzer cannot forge checksums, so
 * the input is cut into frames that are given right ones. What is accepted must bear exercise.h. */
#include "common/base/bytes.h"
#include "common/base/varint.h"
#include "common/filter/layers.h"
#include "common/filter/sepf/format.h"
#include "tests/fuzz/exercise.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Gives what can be salvaged. A checker must come to the same verdict. */
static struct sf_filter *decode(struct sf_span bytes)
{
    struct sf_filter *filter, *checked;
    enum sf_status status = sf_sepf_read_bytes(&filter, bytes, NULL, SF_SEPF_SALVAGE, NULL);
    must(sf_sepf_read_bytes(&checked, bytes, NULL, SF_SEPF_CHECK, NULL) == status);
    sf_filter_free(checked);
    struct sf_span note;
    if (sf_sepf_read_note(bytes, &note))
        must(note.ptr > bytes.ptr && note.ptr + note.len < bytes.ptr + bytes.len);
    return filter;
}

struct file {
    struct sf_buffer bytes;
    uint64_t checksum;
    uint64_t codes, blocks_end; /* of the last layer */
};

static void add_frame(struct file *file, struct sf_span body)
{
    struct sf_buffer *bytes = &file->bytes;
    char word[8];
    size_t start = bytes->len;
    sf_store32(word, (uint32_t)body.len);
    sf_buffer_add(bytes, word, SF_FRAME_LENGTH);
    sf_buffer_add(bytes, body.ptr, body.len);
    file->checksum = XXH3_64bits_withSeed(bytes->data + start, bytes->len - start, file->checksum);
    sf_store64(word, file->checksum);
    sf_buffer_add(bytes, word, SF_FRAME_CHECKSUM);

    bool is_header = body.len > 0 && body.ptr[0] == SF_FRAME_HEADER;
    if (is_header || (body.len >= SF_BLOCK_PAYLOAD && body.ptr[0] == SF_FRAME_BLOCK)) {
        file->codes = is_header ? 0 : file->codes + sf_load32(body.ptr + SF_BLOCK_COUNT);
        file->blocks_end = bytes->len;
    }
}

/* An end that is only its first byte gets the right numbers, which any mutation would upset. */
static void add_piece(struct file *file, struct sf_span body)
{
    char end[SF_END_BYTES];
    if (body.len == 1 && (body.ptr[0] == SF_FRAME_END || body.ptr[0] == SF_FRAME_LAYER_END)) {
        end[0] = body.ptr[0];
        sf_store64(end + SF_END_CODES, file->codes);
        sf_store64(end + SF_END_PROPERTIES, file->blocks_end);
        body = (struct sf_span){end, sizeof end};
    }
    add_frame(file, body);
}

/* A real header under any version, or with an odd choice only the preamble. */
static struct file start_file(uint8_t choice)
{
    static const char *const options[] = {"seed=1", "seed=1 bits=16 counted=yes",
                                          "seed=1 error=.01 capacity=9 layout=single",
                                          "seed=1 ttl=36500d", "seed=1 match=address"};
    struct sf_filter *filter;
    must(sf_filter_new(&filter, options[choice / 2 % SF_COUNT(options)], NULL) == SF_OK);
    struct sf_buffer real = encode(filter);
    struct file file = {.checksum = SF_SEPF_VERSION - choice / 16 % SF_SEPF_VERSION};
    sf_filter_free(filter);
    sf_store32(real.data + SF_SEPF_MAGIC_BYTES, (uint32_t)file.checksum);
    sf_buffer_add(&file.bytes, real.data, SF_SEPF_PREAMBLE);
    const char *header = real.data + SF_SEPF_PREAMBLE;
    if (choice % 2 == 0)
        add_frame(&file, (struct sf_span){header + SF_FRAME_LENGTH, sf_load32(header)});
    sf_buffer_free(&real);
    return file;
}

/* A claim has one spelling, of bounded length, that reads back as itself. */
static void check_claim(struct sf_span bytes)
{
    struct sf_claim claim;
    struct sf_buffer spellings[2] = {0};
    if (!sf_claim_decode(&bytes, &claim))
        return;
    for (size_t i = 0; i < SF_COUNT(spellings); i++) {
        sf_claim_encode(&claim, &spellings[i]);
        bytes = sf_buffer_span(&spellings[i]);
        must(bytes.len <= SF_CLAIM_BYTES && sf_claim_decode(&bytes, &claim) && bytes.len == 0);
    }
    must(sf_span_equal(sf_buffer_span(&spellings[0]), sf_buffer_span(&spellings[1])));
    sf_buffer_free(&spellings[0]);
    sf_buffer_free(&spellings[1]);
}

/* The input is a choice of start, frames that each follow their length, a 0, and a log. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct sf_span input = {(const char *)data, size};
    sf_wall_clock = stopped_clock;
    sf_filter_free(decode(input));
    check_claim(input);
    if (size == 0)
        return 0;

    struct file file = start_file((uint8_t)*sf_span_take(&input, 1).ptr);
    for (uint64_t length; sf_varint_take(&input, &length) && length > 0;)
        add_piece(&file, sf_span_take(&input, (size_t)SF_MIN(length, input.len)));
    struct sf_filter *filter = decode(sf_buffer_span(&file.bytes));
    sf_buffer_free(&file.bytes);
    if (filter == NULL)
        return 0;

    struct sf_bulk bulk = {0};
    sf_journal_replay(filter, input, size % 2 == 0 ? &bulk : NULL);
    must(sf_bulk_flush(&bulk) == SF_OK);
    sf_bulk_free(&bulk);
    uint64_t edits = 0;
    for (unsigned section = SF_PREFIX_EDITS; section < SF_SECTIONS; section++)
        edits += sf_section_count(filter, section);
    if (edits == 0 || sf_filter_upgrade(filter) == SF_OK)
        exercise(filter);
    sf_filter_free(filter);
    return 0;
}
