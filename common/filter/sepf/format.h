/* What the encoder and the decoder of .sepf files share. docs/formats.md gives the bytes.
 *
 * Version 3 grows by new sections and properties, which a reader that lacks them refuses as too
 * new. The end frame, whose size is fixed, leads to the properties without a pass over the blocks.
 */
#ifndef SF_SEPF_FORMAT_H
#define SF_SEPF_FORMAT_H

#include "common/filter/internal.h"
#include "common/filter/sepf/sepf.h"

enum {
    SF_SEPF_VERSION = 3,
    SF_SEPF_PREAMBLE = SF_SEPF_MAGIC_BYTES + 4,

    /* A frame is a length, a body of that length, and a checksum of the two. The checksum is seeded
     * with that of the frame before, so that frames cannot be dropped or reordered. */
    SF_FRAME_LENGTH = 4,
    SF_FRAME_CHECKSUM = 8,
    SF_FRAME_MAX = 120 << 10,
    SF_FRAME_HEADER = 'H',
    SF_FRAME_BLOCK = 'B',
    SF_FRAME_PROPERTY = 'P',
    SF_FRAME_END = 'E',
    SF_FRAME_LAYER_END = 'L', /* the same, but the layer's base follows */
    SF_FRAME_NOTE = 'N',

    SF_PROPERTY_SHAPES = 1,
    SF_PROPERTY_REMARK = 2,
    SF_PROPERTY_RULES = 3,

    SF_GIVEN_IMPLIED = 1 << 17, /* the value of match-from */
    SF_GIVEN_GRADUAL = 1 << 16, /* among the header's bits for the options that were given */

    SF_BLOCK_CODES = 4096,
};

/* The offsets of the fields in each kind of body. A body's first byte is its kind. */
enum {
    SF_HEADER_BITS = 1,
    SF_HEADER_HASH = 2,
    SF_HEADER_MATCH = 3,
    SF_HEADER_COUNTED = 4,
    SF_HEADER_LAYOUT = 5,
    SF_HEADER_POLICY = 6,
    SF_HEADER_TIER_COUNT = 7,
    SF_HEADER_GIVEN = 8,
    SF_HEADER_ERROR = 12,
    SF_HEADER_CAPACITY = 20,
    SF_HEADER_SEED = 28,
    SF_HEADER_TTL = 36,
    SF_HEADER_EPOCH = 44,
    SF_HEADER_TIERS = 52,
    SF_HEADER_TIER_BYTES = 9,

    SF_BLOCK_SECTION = 1,
    SF_BLOCK_RICE = 2,   /* the Rice parameter of the gaps between fingerprints */
    SF_BLOCK_VARIED = 3, /* whether the states differ, and so follow the gaps */
    SF_BLOCK_COUNT = 4,
    SF_BLOCK_FIRST = 8,    /* the first fingerprint */
    SF_BLOCK_LEAST = 16,   /* the least state */
    SF_BLOCK_PAYLOAD = 24, /* the bit stream */

    SF_PROPERTY_TAG = 1,
    SF_PROPERTY_VALUE = 2,

    SF_END_CODES = 1,
    SF_END_PROPERTIES = 9, /* from version 3 on: the offset at which the blocks end */
    SF_END_BYTES = 17,
};

#endif
