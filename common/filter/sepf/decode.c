/* Decodes a .sepf file from bytes that are cut anywhere. It gathers them until it has a whole unit,
 * which is the preamble or a frame, and goes through these phases:
 *
 *     PREAMBLE    The mark and the version are to come.
 *     HEADER      The header's frame is to come, from which it makes the empty filter.
 *     BLOCKS      Blocks come section by section, with ascending codes. A section's first ones are
 *                 held back until they tell how large its table must be.
 *     PROPERTIES  There has been a property, so no block may follow.
 *     ENDED       The end frame has come, in either of the last two, and agrees with the rest. If
 *                 it ends only a layer, the header of that one's base is to come instead.
 *
 * A frame is used only if its checksum holds. The first failure stays in `status`, and every later
 * call repeats it; sf_sepf_salvage can still hand over what came before. */
#include "common/base/alloc.h"
#include "common/base/error.h"
#include "common/filter/layers.h"
#include "common/filter/sepf/format.h"
#include "common/table/bits.h"

#include <inttypes.h>
#include <xxhash.h>

enum { READER_REACH = 32 };

enum phase { PREAMBLE, HEADER, BLOCKS, PROPERTIES, ENDED };

struct sf_sepf_decoder {
    struct sf_filter_options overrides;
    struct sf_filter *top;    /* the layers that have ended, or NULL */
    struct sf_filter *filter; /* the one being read; NULL before its header */
    enum phase phase;
    enum sf_status status;
    bool only_checks, has_shapes;
    uint32_t version;
    unsigned depth;
    uint64_t offset;       /* of the unit being gathered: the preamble, or a frame */
    struct sf_buffer unit; /* what has come of it */
    uint64_t blocks_end;   /* the offset after the header and the blocks so far */
    uint64_t checksum;
    uint64_t code_count;
    struct sf_buffer rules_used; /* a bit for each that a block has named */

    unsigned section;
    uint64_t last;     /* the section's highest code so far */
    uint64_t expected; /* the codes that the section's table was sized for */
    size_t held;       /* codes and states that are read, and not yet in the table */
    uint64_t *codes, *states;
    size_t codes_capacity, states_capacity;
};

enum sf_status sf_sepf_decoder_new(struct sf_sepf_decoder **decoder,
                                   const struct sf_filter_options *overrides)
{
    *decoder = sf_calloc(1, sizeof **decoder);
    if (*decoder == NULL)
        return SF_NO_MEMORY;
    if (overrides != NULL)
        (*decoder)->overrides = *overrides;
    return SF_OK;
}

enum sf_status sf_sepf_checker_new(struct sf_sepf_decoder **decoder)
{
    if (sf_sepf_decoder_new(decoder, NULL) != SF_OK)
        return SF_NO_MEMORY;
    (*decoder)->only_checks = true;
    return SF_OK;
}

void sf_sepf_decoder_free(struct sf_sepf_decoder *decoder)
{
    if (decoder == NULL)
        return;
    sf_filter_free(decoder->top);
    sf_filter_free(decoder->filter);
    sf_buffer_free(&decoder->unit);
    sf_buffer_free(&decoder->rules_used);
    free(decoder->codes);
    free(decoder->states);
    free(decoder);
}

/* ---- The header ---- */

static bool is_named(unsigned number, const char *const *names)
{
    while (*names != NULL && number > 0)
        names++, number--;
    return *names != NULL;
}

static bool read_options(const uint8_t *body, struct sf_filter_options *options)
{
    uint32_t given = sf_load32(body + SF_HEADER_GIVEN);
    *options = (struct sf_filter_options){
        .given = given & ~(uint32_t)(SF_GIVEN_GRADUAL | SF_GIVEN_IMPLIED),
        .match_is_implied = (given & SF_GIVEN_IMPLIED) != 0,
        .gradual = (given & SF_GIVEN_GRADUAL) != 0,
        .capacity = sf_load64(body + SF_HEADER_CAPACITY),
        .bits = body[SF_HEADER_BITS],
        .hash = body[SF_HEADER_HASH],
        .seed = sf_load64(body + SF_HEADER_SEED),
        .match = body[SF_HEADER_MATCH],
        .counted = body[SF_HEADER_COUNTED],
        .ttl = sf_load64(body + SF_HEADER_TTL),
        .layout = body[SF_HEADER_LAYOUT],
        .half_policy = body[SF_HEADER_POLICY],
    };
    uint64_t error = sf_load64(body + SF_HEADER_ERROR);
    memcpy(&options->error, &error, sizeof error);
    return options->given >> SF_OPTION_COUNT == 0 && options->error >= 0 && options->error < 1 &&
           (options->error > 0 || !options->gradual) &&
           (options->bits == 0 || options->bits >= SF_BITS_MIN) && options->bits <= 64 &&
           is_named(options->hash, sf_hash_names) && is_named(options->match, sf_match_names) &&
           is_named(options->layout, sf_layout_names) &&
           options->ttl <= (options->counted ? 0 : SF_TTL_MAX);
}

static bool read_plan(const uint8_t *body, size_t length, struct sf_plan *plan)
{
    plan->count = body[SF_HEADER_TIER_COUNT];
    if (plan->count < 1 || plan->count > SF_TIERS_MAX ||
        length != SF_HEADER_TIERS + plan->count * SF_HEADER_TIER_BYTES)
        return false;
    for (unsigned i = 0, least = SF_BITS_MIN; i < plan->count; least = plan->tiers[i++].bits + 1) {
        const uint8_t *tier = body + SF_HEADER_TIERS + i * SF_HEADER_TIER_BYTES;
        plan->tiers[i] = (struct sf_tier){tier[0], sf_load64(tier + 1)};
        if (tier[0] < least || tier[0] > 64)
            return false;
    }
    return true;
}

static struct sf_filter *lowest_layer(struct sf_filter *layer)
{
    while (sf_filter_base(layer) != NULL)
        layer = sf_filter_base(layer);
    return layer;
}

static enum sf_status check_layer(struct sf_sepf_decoder *decoder)
{
    enum sf_status status = SF_CORRUPT;
    if (++decoder->depth < SF_LAYERS_MAX &&
        sf_filter_check_base(lowest_layer(decoder->top), decoder->filter, NULL) == SF_OK)
        status = sf_filter_prepare_base(lowest_layer(decoder->top), decoder->filter) ? SF_OK
                                                                                     : SF_NO_MEMORY;
    if (status != SF_OK) {
        sf_filter_free(decoder->filter);
        decoder->filter = NULL;
    }
    return status;
}

static enum sf_status take_header_frame(struct sf_sepf_decoder *decoder, const uint8_t *body,
                                        size_t length)
{
    struct sf_filter_options options;
    struct sf_plan plan = {0};
    if (length < SF_HEADER_TIERS)
        return SF_CORRUPT;
    bool valid = read_options(body, &options);
    if (decoder->version > 1 &&
        (body[SF_HEADER_MATCH] >= SF_MATCH_COUNT || !is_named(options.hash, sf_hash_names) ||
         options.given >> SF_OPTION_COUNT != 0))
        return SF_TOO_NEW;
    if (!valid || (decoder->version == 1 && (options.match > SF_MATCH_DOMAIN || options.gradual)) ||
        (decoder->version < 3 && options.hash == SF_HASH_MURMUR3_KEYED) ||
        !read_plan(body, length, &plan))
        return SF_CORRUPT;
    uint64_t epoch = sf_load64(body + SF_HEADER_EPOCH);
    if (!sf_epoch_is_valid(&options, epoch))
        return SF_CORRUPT;

    /* Before version 3 the default was murmur3, which such a filter and its replacements keep. */
    options.given |= (unsigned)(options.hash != sf_options_hash(&options)) << SF_OPTION_HASH;
    if (sf_options_given(&decoder->overrides, SF_OPTION_LAYOUT))
        options.layout = decoder->overrides.layout;
    if (sf_options_given(&decoder->overrides, SF_OPTION_POLICY))
        options.half_policy = decoder->overrides.half_policy;
    enum sf_status status = sf_filter_make(&decoder->filter, &options, &plan, epoch);
    if (status != SF_OK)
        return status;
    decoder->phase = BLOCKS;
    return decoder->top != NULL ? check_layer(decoder) : SF_OK;
}

/* ---- Blocks ---- */

struct reader {
    const uint8_t *bits; /* with READER_REACH bytes to spare after `end` */
    size_t at, end;
};

/* Counts the zeros before the next 1, 64 bits at a time. With no 1 left, `at` ends past `end`. */
static uint64_t take_unary(struct reader *reader)
{
    for (size_t start = reader->at; reader->at < reader->end; reader->at += 64) {
        uint64_t word = sf_bits_window(reader->bits, reader->at);
        if (SF_LIKELY(word != 0)) {
            reader->at += sf_lowest_bit(word) + 1;
            return reader->at - 1 - start;
        }
    }
    reader->at = reader->end + 1;
    return 0;
}

static bool read_codes(struct reader *reader, unsigned rice, uint64_t first, unsigned bits,
                       uint64_t *codes, size_t n)
{
    uint64_t largest = sf_low_bits(bits);
    reader->at = (n - 1) * rice;
    if (rice >= bits || reader->at > reader->end || first > largest)
        return false;

    codes[0] = first << (64 - bits);
    for (uint64_t i = 1, fingerprint = first; i < n; i++) {
        uint64_t high = take_unary(reader);
        uint64_t gap = high << rice | sf_bits_get(reader->bits, (i - 1) * rice, rice);
        if (gap >> rice != high || gap >= largest - fingerprint) /* either is an overflow */
            return false;
        fingerprint += gap + 1;
        codes[i] = fingerprint << (64 - bits);
    }
    return reader->at <= reader->end;
}

/* Reads n Elias gamma codes. Returns the largest state, or UINT64_MAX if a code is invalid. */
static uint64_t read_states(struct reader *reader, bool varied, uint64_t least, uint64_t *states,
                            size_t n)
{
    uint64_t most = least;
    for (size_t i = 0; i < n; i++) {
        uint64_t rest = varied ? take_unary(reader) : 0;
        if (rest > 62 || reader->at + rest > reader->end)
            return UINT64_MAX;
        states[i] = least;
        if (rest > 0) {
            states[i] +=
                sf_low_bits((unsigned)rest) + sf_bits_get(reader->bits, reader->at, (unsigned)rest);
            reader->at += rest;
            most = SF_MAX(most, states[i]);
        }
    }
    return most;
}

static bool reserve_codes(struct sf_sepf_decoder *decoder, size_t more)
{
    size_t needed = decoder->held + more;
    uint64_t *codes = sf_grow(decoder->codes, &decoder->codes_capacity, needed, sizeof *codes);
    if (codes == NULL)
        return false;
    decoder->codes = codes;
    uint64_t *states = sf_grow(decoder->states, &decoder->states_capacity, needed, sizeof *states);
    if (states != NULL)
        decoder->states = states;
    return states != NULL;
}

/* Codes arrive in order, so a table that is empty first gets the buckets for `total` of them. */
static enum sf_status load_held(struct sf_sepf_decoder *decoder, uint64_t total)
{
    size_t n = decoder->held;
    decoder->held = 0;
    if (sf_section_count(decoder->filter, decoder->section) == 0) {
        decoder->expected = total;
        enum sf_status status = sf_section_remake(decoder->filter, decoder->section, total);
        if (status != SF_OK)
            return status;
    }
    return sf_section_load(decoder->filter, decoder->section, decoder->codes, decoder->states, n);
}

/* A file written from a live filter cannot state its total, but the density of uniform codes gives
 * it. Codes chosen to crowd together would ask for a vast table, so blocks are held back until they
 * span a fair sample of the range. */
static enum sf_status load_if_sampled(struct sf_sepf_decoder *decoder)
{
    enum { SAMPLE = 1024 }; /* a fair sample is 1/SAMPLE of the range */
    uint64_t span = SF_MAX(decoder->last - decoder->codes[0], 1);
    if (span < UINT64_MAX / SAMPLE && sf_section_count(decoder->filter, decoder->section) == 0)
        return SF_OK;
    double shares = SF_MIN(0x1p64 / (double)span, SAMPLE);
    return load_held(decoder, (uint64_t)((double)decoder->held * shares));
}

static enum sf_status finish_section(struct sf_sepf_decoder *decoder)
{
    enum sf_status status = decoder->held > 0 ? load_held(decoder, decoder->held) : SF_OK;
    /* Shrink a table that a dense sample made too large. If that fails, the large one serves. */
    uint64_t count = sf_section_count(decoder->filter, decoder->section);
    if (count < decoder->expected / 4)
        sf_section_remake(decoder->filter, decoder->section, count);
    decoder->expected = 0;
    return status;
}

static bool note_rules(struct sf_buffer *used, const uint64_t *states, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        uint32_t rule = sf_state_rule(states[i]);
        while (used->len <= rule / 8 && !used->failed)
            sf_buffer_add(used, "", 1);
        if (used->failed)
            return false;
        ((uint8_t *)used->data)[rule / 8] |= (uint8_t)(1U << rule % 8);
    }
    return true;
}

static enum sf_status take_block(struct sf_sepf_decoder *decoder, const uint8_t *body,
                                 size_t length)
{
    struct sf_filter *filter = decoder->filter;
    if (length < SF_BLOCK_PAYLOAD || decoder->phase != BLOCKS)
        return SF_CORRUPT;
    unsigned section = sf_section_numbered(filter, body[SF_BLOCK_SECTION]);
    if (section == SF_SECTIONS)
        return decoder->version >= 3 && body[SF_BLOCK_SECTION] >= SF_TIERS_MAX ? SF_TOO_NEW
                                                                               : SF_CORRUPT;
    if (section < decoder->section ||
        (decoder->version == 1 && !sf_section_is_tier(section) && section != SF_EDITS) ||
        (decoder->version == 2 && section > SF_EXCEPTIONS && section < SF_PREFIXES))
        return SF_CORRUPT;
    size_t n = sf_load32(body + SF_BLOCK_COUNT);
    uint64_t least = sf_load64(body + SF_BLOCK_LEAST);
    if (n < 1 || n > SF_BLOCK_CODES || least < 1 || least > SF_STATE_MAX)
        return SF_CORRUPT;

    if ((section != decoder->section && finish_section(decoder) != SF_OK) ||
        !reserve_codes(decoder, n))
        return SF_NO_MEMORY;
    uint64_t *codes = decoder->codes + decoder->held;
    uint64_t *states = decoder->states + decoder->held;
    struct reader reader = {body + SF_BLOCK_PAYLOAD, 0, (length - SF_BLOCK_PAYLOAD) * 8};
    if (!read_codes(&reader, body[SF_BLOCK_RICE], sf_load64(body + SF_BLOCK_FIRST),
                    sf_section_bits(filter, section), codes, n) ||
        (section == decoder->section && decoder->code_count > 0 && codes[0] <= decoder->last))
        return SF_CORRUPT;
    uint64_t most = read_states(&reader, body[SF_BLOCK_VARIED], least, states, n);
    if (most > 1 && sf_section_is_tier(section) && filter->scheme == SF_PLAIN &&
        decoder->version >= 3) {
        filter->scheme = SF_RULED;
    }
    if (most > sf_section_kind(filter, section)->max)
        return SF_CORRUPT;
    if (sf_section_kind(filter, section)->has_rule &&
        (!note_rules(&decoder->rules_used, states, n) || sf_filter_open_rules(filter) == NULL))
        return SF_NO_MEMORY;

    decoder->section = section;
    decoder->code_count += n;
    decoder->last = codes[n - 1];
    if (decoder->only_checks)
        return SF_OK;
    sf_expiry_catch_up(filter, section, most);
    decoder->held += n;
    return n == SF_BLOCK_CODES ? load_if_sampled(decoder) : load_held(decoder, decoder->held);
}

/* ---- Frames ---- */

static enum sf_status take_property(struct sf_sepf_decoder *decoder, const uint8_t *body,
                                    size_t length)
{
    struct sf_filter *filter = decoder->filter;
    if (decoder->version == 1 || length < SF_PROPERTY_VALUE)
        return SF_CORRUPT;
    decoder->phase = PROPERTIES;
    if (body[SF_PROPERTY_TAG] == SF_PROPERTY_RULES && decoder->version >= 3) {
        struct sf_rules *rules = sf_filter_open_rules(filter);
        struct sf_span saved = {(const char *)body + SF_PROPERTY_VALUE, length - SF_PROPERTY_VALUE};
        return rules != NULL ? sf_rules_load(rules, saved) : SF_NO_MEMORY;
    }
    bool is_shapes = body[SF_PROPERTY_TAG] == SF_PROPERTY_SHAPES;
    if (!is_shapes && body[SF_PROPERTY_TAG] != SF_PROPERTY_REMARK)
        return SF_TOO_NEW;
    uint64_t *words = is_shapes ? filter->shapes : &filter->options.remark;
    size_t bytes = is_shapes ? sf_shapes_bytes(filter) : sizeof *words;
    if (length != SF_PROPERTY_VALUE + bytes)
        return SF_CORRUPT;
    for (size_t at = 0; at < bytes; at += sizeof *words)
        words[at / sizeof *words] = sf_load64(body + SF_PROPERTY_VALUE + at);
    decoder->has_shapes |= is_shapes;
    return SF_OK;
}

static bool is_sound_end(const struct sf_sepf_decoder *decoder, const uint8_t *body, size_t length)
{
    bool leads_back = decoder->version >= 3;
    return (body[0] == SF_FRAME_END || (body[0] == SF_FRAME_LAYER_END && leads_back)) &&
           length == (leads_back ? SF_END_BYTES : SF_END_PROPERTIES) &&
           sf_load64(body + SF_END_CODES) == decoder->code_count &&
           (!leads_back || sf_load64(body + SF_END_PROPERTIES) == decoder->blocks_end);
}

/* Puts the layer that is being read below the others, as far as it has come. */
static void shelve_layer(struct sf_sepf_decoder *decoder)
{
    struct sf_filter *layer = decoder->filter;
    sf_filter_end_load(layer); /* here, since the daemon finishes an import on its loop */
    if (!decoder->has_shapes)  /* then it may hold any */
        sf_shapes_join(layer, NULL);
    if (decoder->top != NULL) {
        sf_filter_set_base(lowest_layer(decoder->top), layer);
        sf_filter_free(layer);
    } else {
        decoder->top = layer;
    }
    decoder->filter = NULL;
    decoder->has_shapes = false;
    decoder->code_count = decoder->section = 0;
    decoder->rules_used.len = 0;
}

/* A key whose rule is missing would take on the next one to get that number. Rule 0 is apart. */
static bool has_used_rules(const struct sf_rules *rules, const struct sf_buffer *used)
{
    for (uint32_t rule = 1; rule / 8 < used->len; rule++)
        if (((uint8_t)used->data[rule / 8] >> rule % 8 & 1) != 0 &&
            sf_rules_at(rules, rule) == &sf_rule_plain)
            return false;
    return true;
}

static enum sf_status end_layer(struct sf_sepf_decoder *decoder, bool is_last)
{
    struct sf_rules *rules = sf_layer_rules(decoder->filter);
    enum sf_status status = finish_section(decoder);
    if (status == SF_OK && rules != NULL)
        status = sf_rules_end_load(rules);
    if (status != SF_OK)
        return status;
    if (!has_used_rules(rules, &decoder->rules_used))
        return SF_CORRUPT;
    shelve_layer(decoder);
    decoder->phase = is_last ? ENDED : HEADER;
    return SF_OK;
}

static enum sf_status take_body(struct sf_sepf_decoder *decoder, const uint8_t *body, size_t length)
{
    SF_ASSERT(decoder->phase != ENDED && (decoder->phase == HEADER) == (decoder->filter == NULL));
    if (body[0] == SF_FRAME_NOTE && decoder->offset == SF_SEPF_PREAMBLE && decoder->version >= 3)
        return SF_OK;
    if (decoder->phase == HEADER)
        return body[0] == SF_FRAME_HEADER ? take_header_frame(decoder, body, length) : SF_CORRUPT;
    if (body[0] == SF_FRAME_BLOCK)
        return take_block(decoder, body, length);
    if (body[0] == SF_FRAME_PROPERTY)
        return take_property(decoder, body, length);
    return is_sound_end(decoder, body, length) ? end_layer(decoder, body[0] == SF_FRAME_END)
                                               : SF_CORRUPT;
}

static enum sf_status damaged(const struct sf_sepf_decoder *decoder, const char *how,
                              struct sf_error *error)
{
    return SF_FAIL(error, SF_CORRUPT, "the filter file is damaged at offset %" PRIu64 ": %s",
                   decoder->offset, how);
}

static enum sf_status take_frame(struct sf_sepf_decoder *decoder, struct sf_error *error)
{
    const uint8_t *frame = (const uint8_t *)decoder->unit.data;
    size_t covered = decoder->unit.len - SF_FRAME_CHECKSUM;
    decoder->checksum = XXH3_64bits_withSeed(frame, covered, decoder->checksum);
    if (decoder->checksum != sf_load64(frame + covered))
        return damaged(decoder, "the checksum is wrong", error);
    enum sf_status status = take_body(decoder, frame + SF_FRAME_LENGTH, covered - SF_FRAME_LENGTH);
    if (decoder->phase == BLOCKS)
        decoder->blocks_end = decoder->offset + decoder->unit.len;
    if (status == SF_CORRUPT)
        return damaged(decoder, "the frame makes no sense", error);
    if (status == SF_TOO_NEW)
        return SF_FAIL(error, status,
                       "the filter file uses a feature of a later release, at offset %" PRIu64,
                       decoder->offset);
    return sf_explain(error, status);
}

static enum sf_status take_preamble(struct sf_sepf_decoder *decoder, struct sf_error *error)
{
    uint32_t version = sf_load32(decoder->unit.data + SF_SEPF_MAGIC_BYTES);
    if (memcmp(decoder->unit.data, SF_SEPF_MAGIC, SF_SEPF_MAGIC_BYTES) != 0 || version == 0)
        return SF_FAIL(error, SF_CORRUPT, "not a filter file: the .sepf mark is not at offset 0");
    if (version > SF_SEPF_VERSION)
        return SF_FAIL(error, SF_TOO_NEW,
                       "the filter file has format version %" PRIu32
                       " at offset %d, newer than this release's %d",
                       version, SF_SEPF_MAGIC_BYTES, SF_SEPF_VERSION);
    decoder->checksum = decoder->version = version;
    decoder->phase = HEADER;
    return SF_OK;
}

/* Moves bytes into the unit until it has `size`. False if bytes or memory ran out first. */
static bool fill_unit(struct sf_buffer *unit, struct sf_span *bytes, size_t size)
{
    if (unit->len < size) {
        char *room = sf_buffer_room(unit, size - unit->len + READER_REACH);
        if (room == NULL)
            return false;
        struct sf_span taken = sf_span_take(bytes, SF_MIN(size - unit->len, bytes->len));
        memcpy(room, taken.ptr, taken.len);
        memset(room + taken.len, 0, READER_REACH);
        unit->len += taken.len;
    }
    return unit->len >= size;
}

static enum sf_status decode_units(struct sf_sepf_decoder *decoder, struct sf_span bytes,
                                   struct sf_error *error)
{
    struct sf_buffer *unit = &decoder->unit;
    while (bytes.len > 0) {
        if (decoder->phase == ENDED)
            return damaged(decoder, "there are bytes after its end", error);
        size_t size = SF_SEPF_PREAMBLE;
        if (decoder->phase != PREAMBLE) {
            if (!fill_unit(unit, &bytes, SF_FRAME_LENGTH))
                break;
            size_t length = sf_load32(unit->data);
            if (length < 1 || length > SF_FRAME_MAX)
                return damaged(decoder, "the length of a frame is impossible", error);
            size = SF_FRAME_LENGTH + length + SF_FRAME_CHECKSUM;
        }
        if (!fill_unit(unit, &bytes, size))
            break;
        enum sf_status status =
            (decoder->phase == PREAMBLE ? take_preamble : take_frame)(decoder, error);
        if (status != SF_OK)
            return status;
        decoder->offset += size;
        unit->len = 0;
    }
    return sf_explain(error, unit->failed ? SF_NO_MEMORY : SF_OK);
}

enum sf_status sf_sepf_decode(struct sf_sepf_decoder *decoder, struct sf_span bytes,
                              struct sf_error *error)
{
    if (decoder->status != SF_OK)
        return sf_explain(error, decoder->status);
    decoder->status = decode_units(decoder, bytes, error);
    return decoder->status;
}

bool sf_sepf_has_ended(const struct sf_sepf_decoder *decoder)
{
    return decoder->phase == ENDED;
}

size_t sf_sepf_bytes(const struct sf_sepf_decoder *decoder)
{
    return sf_filter_bytes(decoder->top) + sf_filter_bytes(decoder->filter);
}

struct sf_filter *sf_sepf_salvage(struct sf_sepf_decoder *decoder)
{
    if (decoder->filter != NULL) {
        finish_section(decoder);
        sf_filter_forget_rules(decoder->filter); /* they come last, so some may be missing */
        shelve_layer(decoder);
    }
    struct sf_filter *filter = decoder->top;
    decoder->top = NULL;
    decoder->status = SF_INVALID;
    return filter;
}

bool sf_sepf_read_note(struct sf_span start, struct sf_span *note)
{
    enum { FRAMING = SF_SEPF_PREAMBLE + SF_FRAME_LENGTH + SF_FRAME_CHECKSUM };
    if (start.len <= FRAMING || memcmp(start.ptr, SF_SEPF_MAGIC, SF_SEPF_MAGIC_BYTES) != 0)
        return false;
    const char *frame = start.ptr + SF_SEPF_PREAMBLE;
    size_t length = sf_load32(frame), covered = SF_FRAME_LENGTH + length;
    *note = (struct sf_span){frame + SF_FRAME_LENGTH + 1, length - 1};
    return length >= 1 && length <= start.len - FRAMING &&
           frame[SF_FRAME_LENGTH] == SF_FRAME_NOTE &&
           XXH3_64bits_withSeed(frame, covered, SF_SEPF_VERSION) == sf_load64(frame + covered);
}

enum sf_status sf_sepf_finish(struct sf_sepf_decoder *decoder, struct sf_filter **filter,
                              struct sf_error *error)
{
    *filter = NULL;
    if (decoder->status != SF_OK)
        return sf_explain(error, decoder->status);
    if (decoder->phase != ENDED)
        return SF_FAIL(error, SF_CORRUPT, "the filter file is cut short at offset %" PRIu64,
                       decoder->offset + decoder->unit.len);
    if (!decoder->only_checks)
        *filter = sf_sepf_salvage(decoder);
    return SF_OK;
}
