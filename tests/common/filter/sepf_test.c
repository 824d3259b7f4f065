/* The .sepf format. */
#include "common/base/bytes.h"
#include "common/base/system.h"
#include "common/filter/sepf/format.h"
#include "tests/support/fed.h"

#include <math.h>
#include <sys/stat.h>
#include <xxhash.h>

static const char *const kinds[] = {
    "",
    "bits=16",
    "error=1e-3 capacity=20 hash=xxh3 match=nocase",
    "error=1e-3 capacity=5000 counted=yes",
    "ttl=1000d layout=avx",
};

/* With several counts or epochs. One that `is_fed` has a base, and labels. */
static struct sf_filter *sample(const char *options, uint64_t size, bool is_fed)
{
    struct sf_filter *filter = filter_holding(options, size, is_fed);
    if (is_fed && size > 2) {
        remove_words(filter, 0, size / 2);
        require(sf_filter_put(filter, "w1", 2, "one", 0, NULL) == SF_OK);
        require(sf_filter_put(filter, "w1", 2, "two", 0, NULL) == SF_OK);
    }
    for (uint64_t i = 1; i < 4; i++) {
        sf_filter_advance(filter, sf_wall_clock() + i * 200 * 86400000);
        add_words(filter, 0, size >> i);
    }
    return filter;
}

static enum sf_status decode(struct sf_filter **filter, struct sf_span bytes, size_t piece,
                             const struct sf_filter_options *overrides, struct sf_error *error)
{
    struct sf_sepf_decoder *decoder;
    *filter = NULL;
    enum sf_status status = sf_sepf_decoder_new(&decoder, overrides);
    while (status == SF_OK && bytes.len > 0)
        status = sf_sepf_decode(decoder, sf_span_take(&bytes, SF_MIN(piece, bytes.len)), error);
    if (status == SF_OK)
        status = sf_sepf_finish(decoder, filter, error);
    sf_sepf_decoder_free(decoder);
    return status;
}

TEST_TIMES(a_filter_comes_back_the_same, 2 * SF_COUNT(kinds))
{
    static const uint64_t sizes[] = {0, 1, 2, 300, 4096, 4097, 150000};
    for (size_t i = 0; i < SF_COUNT(sizes); i++) {
        struct sf_filter *filter = sample(kinds[_i / 2], sizes[i], _i % 2);
        struct sf_buffer bytes = encoded(filter);
        struct sf_filter *copy;
        ck_assert_int_eq(decode(&copy, sf_buffer_span(&bytes), 1 + i * i * i, NULL, NULL), SF_OK);
        check_same_filter(filter, copy);
        ck_assert_uint_eq(find_words(copy, 0, sizes[i]), sizes[i]);
        sf_buffer_free(&bytes);
        sf_filter_free(filter);
        sf_filter_free(copy);
    }
}

TEST_TIMES(a_file_opens_under_any_layout, SF_LAYOUT_PLAIN + 1)
{
    struct sf_filter *filter = sample("counted=yes layout=single", 20000, false);
    struct sf_buffer bytes = encoded(filter);
    struct sf_filter_options overrides = {.given = 1U << SF_OPTION_LAYOUT, .layout = _i};
    struct sf_filter *copy;
    ck_assert_int_eq(decode(&copy, sf_buffer_span(&bytes), SIZE_MAX, &overrides, NULL), SF_OK);
    ck_assert_uint_eq(sf_filter_options(copy)->layout, _i);
    ck_assert_uint_eq(tally_words(copy, 0, 30000), sf_filter_copies(filter));
    sf_buffer_free(&bytes);
    sf_filter_free(filter);
    sf_filter_free(copy);
}

TEST(a_keyword_takes_under_two_bits_above_the_bound)
{
    struct sf_filter *filter = filter_with("bits=40");
    for (uint64_t size = 0; size < 100000;) {
        add_words(filter, size, size + 10000);
        size += 10000;
        struct sf_buffer bytes = encoded(filter);
        ck_assert_double_lt(8.0 * (double)bytes.len / (double)size,
                            2 - log2(sf_filter_error_rate(filter)));
        sf_buffer_free(&bytes);
    }
    sf_filter_free(filter);
}

TEST_TIMES(every_cut_and_flipped_bit_is_refused, 2 * SF_COUNT(kinds))
{
    struct sf_filter *filter = sample(kinds[_i / 2], 40, _i % 2);
    struct sf_buffer bytes = encoded(filter);
    struct sf_filter *copy;
    struct sf_error error;
    for (size_t at = 0; at < bytes.len; at++) {
        require(decode(&copy, (struct sf_span){bytes.data, at}, 64, NULL, &error) == SF_CORRUPT);
        require(strstr(error.message, "cut short") != NULL);
        for (int bit = 0; bit < 8; bit++) {
            ((uint8_t *)bytes.data)[at] ^= 1 << bit;
            enum sf_status status = decode(&copy, sf_buffer_span(&bytes), 64, NULL, &error);
            require(status == (at / 4 == 2 && (at > 8 || bit > 1) ? SF_TOO_NEW : SF_CORRUPT));
            require(copy == NULL && strstr(error.message, "offset") != NULL);
            ((uint8_t *)bytes.data)[at] ^= 1 << bit;
        }
    }
    sf_buffer_add(&bytes, "", 1);
    ck_assert_int_eq(decode(&copy, sf_buffer_span(&bytes), 64, NULL, &error), SF_CORRUPT);
    sf_buffer_free(&bytes);
    sf_filter_free(filter);
}

TEST_TIMES(a_filter_may_grow_or_empty_while_it_is_written, 2)
{
    struct sf_filter *filter = filter_with("");
    add_words(filter, 0, _i == 0 ? 20000 : 900000);
    struct sf_buffer bytes = {0};
    struct sf_sepf_encoder encoder = {0};
    require(sf_sepf_encode(&encoder, filter, &bytes) == SF_OK && !encoder.done);
    run_words(filter, _i == 0 ? SF_ADD : SF_REMOVE, 20000, 900000, NULL);
    while (!encoder.done)
        require(sf_sepf_encode(&encoder, filter, &bytes) == SF_OK);

    struct sf_filter *copy;
    ck_assert_int_eq(decode(&copy, sf_buffer_span(&bytes), SIZE_MAX, NULL, NULL), SF_OK);
    ck_assert_uint_eq(find_words(copy, 0, 20000), 20000);
    sf_buffer_free(&bytes);
    sf_filter_free(filter);
    sf_filter_free(copy);
}

/* Puts in n codes from `first` on, as if the filter held `of` in all. */
static void add_run(struct sf_filter *filter, uint64_t first, uint64_t n, uint64_t of)
{
    require(sf_section_expect(filter, 0, of) == SF_OK);
    for (uint64_t i = 0; i < n; i++)
        require(sf_section_set(filter, 0, first + i * (UINT64_MAX / of), 1, NULL) == SF_OK);
}

/* In the only block, in a short last one, within a full one, and across two. */
static const uint64_t dense_cases[][2] = {{0, 600}, {16384, 2000}, {1000, 9000}, {3900, 390}};

TEST_EACH(a_filter_that_is_dense_in_one_place_comes_back, dense_cases)
{
    struct sf_filter *filter = filter_with(_i % 2 ? "counted=yes" : "");
    add_words(filter, 0, dense_cases[_i][0]);
    add_words(filter, 0, dense_cases[_i][0] / 2);
    add_run(filter, UINT64_MAX << 55, dense_cases[_i][1], 8000000);
    struct sf_buffer bytes = encoded(filter);
    struct sf_filter *copy;
    ck_assert_int_eq(decode(&copy, sf_buffer_span(&bytes), SIZE_MAX, NULL, NULL), SF_OK);
    check_same_filter(filter, copy);
    sf_buffer_free(&bytes);
    sf_filter_free(filter);
    sf_filter_free(copy);
}

/* Where it starts, its size, and the other keywords. */
static const uint64_t crowds[][3] = {{0, 256, 0},
                                     {0, 8192, 0},
                                     {0, 20000, 100000},
                                     {UINT64_C(1) << 54, 20000, 100000},
                                     {UINT64_MAX / 3, 9000, 500},
                                     {-UINT64_C(5000), 5000, 9000}};

TEST_TIMES(a_crowd_comes_back_in_a_table_of_its_own_size, 2 * SF_COUNT(crowds))
{
    const uint64_t *its = crowds[_i / 2];
    struct sf_filter *filter = filter_with(_i % 2 ? "counted=yes" : "");
    add_words(filter, 0, its[2]);
    for (uint64_t i = 0; i < its[1]; i++)
        require(sf_section_set(filter, 0, its[0] + i, 1 + _i % 2 * i, NULL) == SF_OK);
    struct sf_buffer bytes = encoded(filter);
    struct sf_filter *copy;
    ck_assert_int_eq(decode(&copy, sf_buffer_span(&bytes), SIZE_MAX, NULL, NULL), SF_OK);
    check_same_filter(filter, copy);
    ck_assert_uint_lt(sf_filter_bytes(copy), 60 * its[1] + 10 * its[2]);

    ck_assert_int_eq(sf_filter_merge(copy, filter, NULL), SF_OK);
    ck_assert_uint_eq(sf_filter_keywords(copy), its[1] + its[2]);
    ck_assert_int_eq(sf_filter_trim(copy, 1e-9, NULL), SF_OK);
    ck_assert_uint_eq(find_words(copy, 0, its[2]), its[2]);
    sf_buffer_free(&bytes);
    sf_filter_free(filter);
    sf_filter_free(copy);
}

TEST(salvage_keeps_the_blocks_that_were_held_back)
{
    struct sf_filter *filter = filter_with("");
    for (uint64_t code = 0; code < 2 * SF_BLOCK_CODES + 100; code++)
        require(sf_section_set(filter, 0, code, 1, NULL) == SF_OK);
    struct sf_buffer bytes = encoded(filter);
    sf_filter_free(filter);
    bytes.len -= SF_FRAME_LENGTH + SF_END_BYTES + SF_FRAME_CHECKSUM + 1;
    struct sf_sepf_decoder *decoder;
    require(sf_sepf_decoder_new(&decoder, NULL) == SF_OK);
    require(sf_sepf_decode(decoder, sf_buffer_span(&bytes), NULL) == SF_OK);
    filter = sf_sepf_salvage(decoder);
    ck_assert_uint_eq(sf_filter_keywords(filter), 2 * SF_BLOCK_CODES);
    sf_sepf_decoder_free(decoder);
    sf_buffer_free(&bytes);
    sf_filter_free(filter);
}

TEST(a_table_that_cannot_be_remade_stays)
{
    struct sf_filter *filter = sample("counted=yes", 1000, false);
    struct sf_filter *before = sample("counted=yes", 1000, false);
    long n = 0;
    for (bool failed = true; failed; n++) {
        fail_allocation_after(n);
        enum sf_status status = sf_section_remake(filter, 0, 3000);
        failed = allocation_failed();
        require(status == SF_OK || (failed && status == SF_NO_MEMORY));
        check_same_filter(filter, before);
    }
    ck_assert_int_gt(n, 5);
    sf_filter_free(filter);
    sf_filter_free(before);
}

/* Gives the header frame's byte a new value, and every frame a checksum to match. */
static void forge_header(struct sf_buffer *bytes, size_t offset, uint8_t value)
{
    bytes->data[SF_SEPF_PREAMBLE + SF_FRAME_LENGTH + offset] = (char)value;
    uint64_t checksum = sf_load32(bytes->data + SF_SEPF_MAGIC_BYTES);
    for (size_t at = SF_SEPF_PREAMBLE; at < bytes->len; at += SF_FRAME_CHECKSUM) {
        size_t covered = SF_FRAME_LENGTH + sf_load32(bytes->data + at);
        checksum = XXH3_64bits_withSeed(bytes->data + at, covered, checksum);
        at += covered;
        sf_store64(bytes->data + at, checksum);
    }
}

/* A width that a copy of the options would inherit; and one of a tier. */
static const uint8_t forgeries[][3] = {{SF_HEADER_BITS, 15, 17}, {SF_HEADER_TIERS, 65, 64}};

TEST_EACH(what_no_filter_could_have_written_is_refused, forgeries)
{
    struct sf_filter *filter = filter_with("bits=16");
    add_words(filter, 0, 20000);
    struct sf_buffer bytes = encoded(filter);
    sf_filter_free(filter);
    forge_header(&bytes, forgeries[_i][0], forgeries[_i][1]);
    ck_assert_int_eq(decode(&filter, sf_buffer_span(&bytes), SIZE_MAX, NULL, NULL), SF_CORRUPT);
    forge_header(&bytes, forgeries[_i][0], forgeries[_i][2]);
    ck_assert_int_eq(decode(&filter, sf_buffer_span(&bytes), SIZE_MAX, NULL, NULL), SF_OK);
    sf_buffer_free(&bytes);
    sf_filter_free(filter);
}

TEST(a_key_whose_rule_is_missing_is_refused)
{
    struct sf_filter *filter = filter_with("counted=yes"), *copy;
    require(sf_filter_put(filter, "a", 1, "one", 0, NULL) == SF_OK);
    require(sf_filter_put(filter, "a", 1, "two", 0, NULL) == SF_OK);
    struct sf_buffer bytes = encoded(filter);
    sf_filter_free(filter);
    /* The dictionary ends with the rule that has both: 2 members, which are 1 and 2. */
    char *rule =
        bytes.data + bytes.len - 2 * SF_FRAME_CHECKSUM - SF_END_BYTES - SF_FRAME_LENGTH - 3;
    require(memcmp(rule, "\2\1\2", 3) == 0);
    rule[2] = 9;
    forge_header(&bytes, 0, SF_FRAME_HEADER);
    ck_assert_int_eq(decode(&copy, sf_buffer_span(&bytes), SIZE_MAX, NULL, NULL), SF_CORRUPT);
    sf_buffer_free(&bytes);
}

TEST(a_later_hash_is_told_from_damage)
{
    struct sf_filter *filter = filter_with("");
    struct sf_buffer bytes = encoded(filter);
    sf_filter_free(filter);
    forge_header(&bytes, SF_HEADER_HASH, SF_HASH_MURMUR3_KEYED + 1);
    ck_assert_int_eq(decode(&filter, sf_buffer_span(&bytes), SIZE_MAX, NULL, NULL), SF_TOO_NEW);
    sf_buffer_free(&bytes);
}

TEST(the_end_of_a_file_leads_to_its_properties)
{
    struct sf_filter *filter = filter_with("match=domain");
    add_words(filter, 0, 100000);
    struct sf_buffer bytes = encoded(filter);
    sf_filter_free(filter);
    char *end = bytes.data + bytes.len - SF_FRAME_CHECKSUM - SF_END_BYTES;
    uint64_t properties = sf_load64(end + SF_END_PROPERTIES);
    require(properties < bytes.len);
    ck_assert_int_eq(bytes.data[properties + SF_FRAME_LENGTH], SF_FRAME_PROPERTY);

    sf_store64(end + SF_END_PROPERTIES, properties + 1);
    forge_header(&bytes, 0, SF_FRAME_HEADER);
    ck_assert_int_eq(decode(&filter, sf_buffer_span(&bytes), SIZE_MAX, NULL, NULL), SF_CORRUPT);
    sf_buffer_free(&bytes);
}

TEST(a_note_is_read_from_the_start_and_passed_over)
{
    struct sf_filter *filter = sample("", 300, true), *copy;
    struct sf_buffer bytes = {0}, plain = encoded(filter);
    for (struct sf_sepf_encoder encoder = {.note = sf_span_of("hello")}; !encoder.done;)
        require(sf_sepf_encode(&encoder, filter, &bytes) == SF_OK);
    ck_assert_int_eq(decode(&copy, sf_buffer_span(&bytes), 7, NULL, NULL), SF_OK);
    check_same_filter(filter, copy);

    struct sf_span note, start = {bytes.data, bytes.len - plain.len + SF_SEPF_PREAMBLE};
    ck_assert(sf_sepf_read_note(start, &note) && sf_span_is(note, "hello"));
    ck_assert(!sf_sepf_read_note(sf_buffer_span(&plain), &note));
    for (size_t at = 0; at < start.len; at++)
        require(!sf_sepf_read_note((struct sf_span){start.ptr, at}, &note));
    bytes.data[start.len - SF_FRAME_CHECKSUM - 1] ^= 1;
    ck_assert(!sf_sepf_read_note(start, &note));
    sf_buffer_free(&bytes);
    sf_buffer_free(&plain);
    sf_filter_free(filter);
    sf_filter_free(copy);
}

TEST(only_its_owner_can_read_a_saved_seed)
{
    struct sf_filter *filter = filter_with("");
    struct stat file;
    umask(0);
    require(sf_filter_save(filter, "f.sepf", NULL) == SF_OK && stat("f.sepf", &file) == 0);
    ck_assert_uint_eq(file.st_mode & 0777, 0600);
    sf_filter_free(filter);
}

TEST_TIMES(a_salvaged_filter_counts_only_what_it_holds, 4)
{
    struct sf_filter *filter = sample(_i % 2 == 0 ? "counted=yes" : "ttl=1000d", 1000, _i >= 2);
    struct sf_buffer bytes = encoded(filter);
    sf_filter_free(filter);
    long n = 0;
    for (bool failed = true; failed; n++) {
        struct sf_sepf_decoder *decoder;
        require(sf_sepf_decoder_new(&decoder, NULL) == SF_OK);
        fail_allocation_after(n);
        sf_sepf_decode(decoder, sf_buffer_span(&bytes), NULL);
        failed = allocation_failed();
        filter = sf_sepf_salvage(decoder);
        if (filter != NULL) {
            sf_filter_advance(filter, sf_wall_clock() + UINT64_C(2000) * 86400000);
            require(sf_filter_copies(filter) == tally_words(filter, 0, 1000));
        }
        sf_filter_free(filter);
        sf_sepf_decoder_free(decoder);
    }
    ck_assert_int_gt(n, 10);
    sf_buffer_free(&bytes);
}

TEST_TIMES(saving_and_opening_survive_any_failed_allocation, 2)
{
    struct sf_filter *filter = sample(kinds[3], 6000, _i);
    long n = 0;
    for (bool failed = true; failed; n++) {
        struct sf_filter *copy = NULL;
        fail_allocation_after(n);
        enum sf_status status = sf_filter_save(filter, "f.sepf", NULL);
        if (status == SF_OK)
            status = sf_filter_open(&copy, "f.sepf", NULL);
        failed = allocation_failed();
        require(status == SF_OK ? sf_filter_copies(copy) == sf_filter_copies(filter)
                                : failed && status == SF_NO_MEMORY && copy == NULL);
        require(copy == NULL || (sf_filter_base(copy) != NULL) == _i);
        sf_filter_free(copy);
    }
    ck_assert_int_gt(n, 10);

    struct sf_error error;
    ck_assert_int_eq(sf_filter_save(filter, "missing/f.sepf", &error), SF_IO);
    sf_filter_free(filter);
    ck_assert_int_eq(sf_filter_open(&filter, "missing.sepf", &error), SF_IO);
    ck_assert_ptr_nonnull(strstr(error.message, "missing.sepf: No such file"));
}
