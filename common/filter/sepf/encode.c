#include "common/base/error.h"
#include "common/base/file.h"
#include "common/filter/sepf/format.h"
#include "common/table/bits.h"

#include <sys/stat.h>
#include <xxhash.h>

enum { BLOCKS_A_PIECE = 4, PIECE_ENOUGH = 128 << 10 };

/* Room for a frame with a body of up to `most` bytes, all zeros; NULL without memory. */
static uint8_t *frame_begin(struct sf_buffer *out, uint8_t kind, size_t most)
{
    most += 16; /* for the checksum, and the reach of sf_bits_or */
    uint8_t *frame = (uint8_t *)sf_buffer_room(out, SF_FRAME_LENGTH + most);
    if (frame == NULL)
        return NULL;
    memset(frame + SF_FRAME_LENGTH, 0, most);
    frame[SF_FRAME_LENGTH] = kind;
    return frame + SF_FRAME_LENGTH;
}

static void frame_end(struct sf_sepf_encoder *encoder, struct sf_buffer *out, size_t length)
{
    char *frame = out->data + out->len;
    sf_store32(frame, (uint32_t)length);
    length += SF_FRAME_LENGTH;
    encoder->checksum = XXH3_64bits_withSeed(frame, length, encoder->checksum);
    sf_store64(frame + length, encoder->checksum);
    out->len += length + SF_FRAME_CHECKSUM;
}

static void put_preamble(struct sf_sepf_encoder *encoder, struct sf_buffer *out)
{
    char version[4];
    sf_store32(version, SF_SEPF_VERSION);
    sf_buffer_add(out, SF_SEPF_MAGIC, SF_SEPF_MAGIC_BYTES);
    sf_buffer_add(out, version, sizeof version);
    encoder->checksum = SF_SEPF_VERSION;
    uint8_t *body =
        encoder->note.len > 0 ? frame_begin(out, SF_FRAME_NOTE, 1 + encoder->note.len) : NULL;
    if (body == NULL)
        return;
    memcpy(body + 1, encoder->note.ptr, encoder->note.len);
    frame_end(encoder, out, 1 + encoder->note.len);
}

static void put_header_frame(struct sf_sepf_encoder *encoder, const struct sf_filter *filter,
                             struct sf_buffer *out)
{

    struct sf_plan plan = sf_filter_plan(filter);
    size_t length = SF_HEADER_TIERS + plan.count * SF_HEADER_TIER_BYTES;
    uint8_t *body = frame_begin(out, SF_FRAME_HEADER, length);
    if (body == NULL)
        return;
    const struct sf_filter_options *options = &filter->options;
    uint64_t error;
    memcpy(&error, &options->error, sizeof error);
    body[SF_HEADER_BITS] = options->bits;
    body[SF_HEADER_HASH] = options->hash;
    body[SF_HEADER_MATCH] = (uint8_t)options->match;
    body[SF_HEADER_COUNTED] = options->counted;
    body[SF_HEADER_LAYOUT] = options->layout;
    body[SF_HEADER_POLICY] = options->half_policy;
    body[SF_HEADER_TIER_COUNT] = (uint8_t)plan.count;
    sf_store32(body + SF_HEADER_GIVEN, options->given | (options->gradual ? SF_GIVEN_GRADUAL : 0) |
                                           (options->match_is_implied ? SF_GIVEN_IMPLIED : 0));
    sf_store64(body + SF_HEADER_ERROR, error);
    sf_store64(body + SF_HEADER_CAPACITY, options->capacity);
    sf_store64(body + SF_HEADER_SEED, options->seed);
    sf_store64(body + SF_HEADER_TTL, options->ttl);
    sf_store64(body + SF_HEADER_EPOCH, filter->epoch);
    for (unsigned i = 0; i < plan.count; i++) {
        uint8_t *tier = body + SF_HEADER_TIERS + i * SF_HEADER_TIER_BYTES;
        tier[0] = (uint8_t)plan.tiers[i].bits;
        sf_store64(tier + 1, plan.tiers[i].limit);
    }
    frame_end(encoder, out, length);
}

/* Rice-codes the gaps between n fingerprints, and returns the bits written. All the remainders come
 * first and then all the unary quotients, so that a reader takes each kind in one run. */
static size_t put_gaps(uint8_t *bits, const uint64_t *fingerprints, size_t n, unsigned rice)
{
    struct sf_writer writer = {.next = bits};
    for (size_t i = 1; i < n; i++)
        sf_writer_put_long(&writer, (fingerprints[i] - fingerprints[i - 1] - 1) & sf_low_bits(rice),
                           rice);
    for (size_t i = 1; i < n; i++) {
        uint64_t zeros = (fingerprints[i] - fingerprints[i - 1] - 1) >> rice;
        for (; SF_UNLIKELY(zeros >= SF_WRITER_BITS); zeros -= SF_WRITER_BITS)
            sf_writer_put(&writer, 0, SF_WRITER_BITS);
        sf_writer_put(&writer, UINT64_C(1) << zeros, (unsigned)zeros + 1);
    }
    return (size_t)(writer.next - bits) * 8 + writer.count;
}

/* Elias gamma codes of state - least + 1: `rest` zeros, a 1, and the number's low `rest` bits. */
static size_t put_states(uint8_t *bits, size_t at, const uint64_t *states, size_t n, uint64_t least)
{
    for (size_t i = 0; i < n; i++) {
        uint64_t number = states[i] - least + 1;
        unsigned rest = sf_bit_width(number >> 1);
        sf_bits_or(bits, at + rest, (number & sf_low_bits(rest)) << 1 | 1);
        at += 2 * rest + 1;
    }
    return at;
}

static void put_block(struct sf_sepf_encoder *encoder, const struct sf_filter *filter,
                      struct sf_buffer *out)
{
    uint64_t fingerprints[SF_BLOCK_CODES], states[SF_BLOCK_CODES];
    unsigned section = encoder->layer.section;
    size_t n = sf_section_scan(filter, section, &encoder->layer.cursor, fingerprints, states,
                               SF_BLOCK_CODES);
    if (n == 0)
        return;
    uint64_t least = UINT64_MAX;
    uint64_t most = 0;
    for (size_t i = 0, unused = 64 - sf_section_bits(filter, section); i < n; i++) {
        fingerprints[i] >>= unused;
        least = SF_MIN(least, states[i]);
        most = SF_MAX(most, states[i]);
    }

    /* The best Rice parameter for geometric gaps. The unary quotients average under 3.3 bits. */
    uint64_t mean = (fingerprints[n - 1] - fingerprints[0]) / SF_MAX(n - 1, 1);
    unsigned rice = sf_bit_width(mean / 2 - mean / 64);
    size_t most_bits = rice + 4 + 2 * sf_bit_width(most - least + 1);
    uint8_t *body = frame_begin(out, SF_FRAME_BLOCK, SF_BLOCK_PAYLOAD + n * most_bits / 8 + 1);
    if (body == NULL)
        return;
    body[SF_BLOCK_SECTION] = sf_section_number(section);
    body[SF_BLOCK_RICE] = (uint8_t)rice;
    body[SF_BLOCK_VARIED] = most > least;
    sf_store32(body + SF_BLOCK_COUNT, (uint32_t)n);
    sf_store64(body + SF_BLOCK_FIRST, fingerprints[0]);
    sf_store64(body + SF_BLOCK_LEAST, least);
    size_t end = put_gaps(body + SF_BLOCK_PAYLOAD, fingerprints, n, rice);
    if (most > least)
        end = put_states(body + SF_BLOCK_PAYLOAD, end, states, n, least);
    frame_end(encoder, out, SF_BLOCK_PAYLOAD + (end + 7) / 8);
    encoder->layer.code_count += n;
}

static void put_property(struct sf_sepf_encoder *encoder, uint8_t tag, const uint64_t *words,
                         size_t bytes, struct sf_buffer *out)
{
    uint8_t *body =
        bytes > 0 ? frame_begin(out, SF_FRAME_PROPERTY, SF_PROPERTY_VALUE + bytes) : NULL;
    if (body == NULL)
        return;
    body[SF_PROPERTY_TAG] = tag;
    for (size_t at = 0; at < bytes; at += sizeof *words)
        sf_store64(body + SF_PROPERTY_VALUE + at, words[at / sizeof *words]);
    frame_end(encoder, out, SF_PROPERTY_VALUE + bytes);
}

/* The dictionary follows the blocks, since a live filter may have gained a rule with any of them.
 */
static void put_rules(struct sf_sepf_encoder *encoder, const struct sf_rules *rules,
                      struct sf_buffer *out)
{
    struct sf_sepf_layer *layer = &encoder->layer;
    struct sf_buffer saved = {0};
    while (layer->rule < layer->rules_end && !saved.failed &&
           saved.len < SF_FRAME_MAX - SF_PROPERTY_VALUE - SF_RULE_SAVED_MAX)
        sf_rules_save(rules, layer->rule++, &saved);
    uint8_t *body = frame_begin(out, SF_FRAME_PROPERTY, SF_PROPERTY_VALUE + saved.len);
    out->failed |= saved.failed;
    if (!out->failed) {
        body[SF_PROPERTY_TAG] = SF_PROPERTY_RULES;
        memcpy(body + SF_PROPERTY_VALUE, saved.data, saved.len);
        frame_end(encoder, out, SF_PROPERTY_VALUE + saved.len);
    }
    sf_buffer_free(&saved);
}

static void put_end(struct sf_sepf_encoder *encoder, const struct sf_filter *filter, bool is_last,
                    struct sf_buffer *out)
{
    const uint64_t *remark = &filter->options.remark;
    put_property(encoder, SF_PROPERTY_REMARK, remark, *remark != 0 ? sizeof *remark : 0, out);
    /* Likewise it may have gained a shape. */
    put_property(encoder, SF_PROPERTY_SHAPES, filter->shapes, sf_shapes_bytes(filter), out);
    uint8_t *body = frame_begin(out, is_last ? SF_FRAME_END : SF_FRAME_LAYER_END, SF_END_BYTES);
    if (body == NULL)
        return;
    sf_store64(body + SF_END_CODES, encoder->layer.code_count);
    sf_store64(body + SF_END_PROPERTIES, encoder->layer.blocks_end);
    frame_end(encoder, out, SF_END_BYTES);
    encoder->done = is_last;
    encoder->depth++;
    encoder->layer = (struct sf_sepf_layer){0};
}

/* NULL if the file has no layer at that depth. */
static const struct sf_filter *layer_at(const struct sf_sepf_encoder *encoder,
                                        const struct sf_filter *layer, unsigned depth)
{
    for (unsigned at = 0; layer != NULL && at < depth; at++)
        layer = at == 0 && (encoder->without_base || encoder->base != NULL) ? encoder->base
                                                                            : sf_layer_below(layer);
    return layer;
}

static uint32_t collections_of(const struct sf_filter *layer)
{
    return layer->extra != NULL ? layer->extra->collection.count : 0;
}

/* `offset` is where `out` will be in the file, less its length. */
static void put_next_frames(struct sf_sepf_encoder *encoder, const struct sf_filter *top,
                            const struct sf_filter *filter, uint64_t offset, struct sf_buffer *out)
{
    struct sf_sepf_layer *layer = &encoder->layer;
    const struct sf_rules *rules = sf_layer_rules(filter);
    if (layer->serial == 0) {
        *layer = (struct sf_sepf_layer){filter->serial, .collections = collections_of(filter)};
        put_header_frame(encoder, filter, out);
    } else if (layer->section <= SF_PREFIXES) {
        put_block(encoder, filter, out);
        layer->section += layer->cursor.done;
        layer->cursor = layer->cursor.done ? (struct sf_cursor){0} : layer->cursor;
        layer->blocks_end = offset + out->len;
        layer->rules_end = rules != NULL ? rules->end : 0;
    } else if (layer->rule < layer->rules_end) {
        put_rules(encoder, rules, out);
    } else {
        put_end(encoder, filter, layer_at(encoder, top, encoder->depth + 1) == NULL, out);
    }
}

enum sf_status sf_sepf_encode(struct sf_sepf_encoder *encoder, const struct sf_filter *filter,
                              struct sf_buffer *out)
{
    const struct sf_sepf_encoder before = *encoder;
    const struct sf_filter *layer = layer_at(encoder, filter, encoder->depth);
    if (!encoder->done && (layer == NULL || (before.layer.serial != 0 &&
                                             (before.layer.serial != layer->serial ||
                                              before.layer.collections != collections_of(layer)))))
        return SF_BUSY;

    size_t start = out->len;
    if (encoder->written == 0)
        put_preamble(encoder, out);
    while (!encoder->done && !out->failed && out->len - start < PIECE_ENOUGH &&
           encoder->layer.code_count < before.layer.code_count + BLOCKS_A_PIECE * SF_BLOCK_CODES)
        put_next_frames(encoder, filter, layer_at(encoder, filter, encoder->depth),
                        before.written - start, out);

    encoder->written += out->len - start;
    if (!out->failed)
        return SF_OK;
    *encoder = before;
    out->len = start;
    return SF_NO_MEMORY;
}

enum sf_status sf_filter_save(const struct sf_filter *filter, const char *path,
                              struct sf_error *error)
{
    struct sf_draft draft;
    /* The file holds the seed, which is a secret. */
    enum sf_status status = sf_draft_begin(&draft, path, S_IRUSR | S_IWUSR, error);
    if (status != SF_OK)
        return status;
    struct sf_buffer piece = {0};
    for (struct sf_sepf_encoder encoder = {0}; status == SF_OK && !encoder.done; piece.len = 0) {
        status = sf_explain(error, sf_sepf_encode(&encoder, filter, &piece));
        if (status == SF_OK)
            status = sf_draft_write(&draft, sf_buffer_span(&piece), error);
    }
    sf_buffer_free(&piece);
    return sf_draft_end(&draft, status, error);
}
