/* A filter filled in bulk is the one that adds would have made. */
#include "common/base/bytes.h"
#include "common/filter/bulk.h"
#include "common/filter/sepf/sepf.h"
#include "tests/support/suite.h"

enum { BATCH = 700 };

static const struct {
    const char *options;
    uint64_t keywords, distinct;
} loads[] = {
    {"seed=1", 0, 1},
    {"seed=1", 1, 1},
    {"seed=1", 200000, 150000},
    {"seed=1 bits=16", 100000, 100000},
    {"seed=1 layout=cht hash=xxh3", 30000, 30000},
    {"seed=1 layout=plain", 30000, 30000},
    {"seed=1 error=1e-3 capacity=1000", 5000, 5000}, /* past the narrow tier */
    {"seed=1 counted=yes", 5000, 100},
    {"seed=1", 100000, 1},      /* one pile fills */
    {"seed=1", 1000000, 20000}, /* mostly repeats */
};

/* Gives the keywords to `bulk`, or to the filter itself if that is NULL. */
static enum sf_status add_keywords(struct sf_filter *filter, struct sf_bulk *bulk,
                                   uint64_t keywords, uint64_t distinct)
{
    enum sf_status status = SF_OK;
    for (uint64_t done = 0; status == SF_OK && done < keywords; done += BATCH) {
        char bytes[BATCH][8];
        struct sf_span batch[BATCH];
        uint64_t results[BATCH];
        size_t n = SF_MIN(keywords - done, BATCH);
        for (size_t i = 0; i < n; i++) {
            sf_store64(bytes[i], (done + i) % distinct);
            batch[i] = (struct sf_span){bytes[i], 8};
        }
        status = bulk != NULL ? sf_bulk_add(bulk, &(struct sf_claim){0}, batch, n)
                              : sf_filter_change(filter, SF_ADD, batch, n, results, NULL);
    }
    return status;
}

/* Frees both. */
static void expect_same(struct sf_filter *a, struct sf_filter *b)
{
    struct sf_filter *filters[] = {a, b};
    struct sf_buffer files[2] = {0};
    for (size_t i = 0; i < 2; i++) {
        for (struct sf_sepf_encoder encoder = {0}; !encoder.done;)
            require(sf_sepf_encode(&encoder, filters[i], &files[i]) == SF_OK);
        sf_filter_free(filters[i]);
    }
    require(sf_span_equal(sf_buffer_span(&files[0]), sf_buffer_span(&files[1])));
    sf_buffer_free(&files[0]);
    sf_buffer_free(&files[1]);
}

static struct sf_filter *filter_of(const char *options, uint64_t keywords, uint64_t distinct)
{
    struct sf_filter *filter = NULL;
    require(sf_filter_new(&filter, options, NULL) == SF_OK);
    require(add_keywords(filter, NULL, keywords, distinct) == SF_OK);
    return filter;
}

TEST_EACH(it_holds_what_adds_would, loads)
{
    uint64_t keywords = loads[_i].keywords, distinct = loads[_i].distinct;
    struct sf_bulk bulk = {.filter = filter_of(loads[_i].options, 0, 1)};
    ck_assert_int_eq(add_keywords(NULL, &bulk, keywords, distinct), SF_OK);
    if (keywords > 10 * distinct)
        ck_assert(bulk.direct && bulk.piles.pages.size == 0);
    ck_assert_int_eq(sf_bulk_flush(&bulk), SF_OK);
    expect_same(bulk.filter, filter_of(loads[_i].options, keywords, distinct));
    ck_assert_uint_eq(sf_filter_total_bytes(), 0);
}

static const struct {
    const char *options;
    uint64_t keywords, distinct;
    double rate;
} trims[] = {
    {"seed=1 error=1e-6", 1, 1, 1e-6},
    {"seed=1 error=1e-6", 200000, 150000, 1e-6},
    {"seed=1 bits=64", 100000, 100000, 0.3},               /* many are cut to the same */
    {"seed=1 error=1e-3 capacity=1000", 900, 900, 1e-3},   /* the first tier keeps its width */
    {"seed=1 error=1e-3 capacity=1000", 5000, 5000, 1e-2}, /* gathering has stopped */
    {"seed=1 bits=64", 5000, 5000, 1e-12},                 /* a rate that needs a capacity */
    {"seed=1 error=1e-6 capacity=auto", 50000, 50000, 1e-6},
    {"seed=1 counted=yes", 5000, 100, 1e-4},
};

TEST_EACH(finishing_is_a_flush_and_a_trim, trims)
{
    uint64_t keywords = trims[_i].keywords, distinct = trims[_i].distinct, held;
    struct sf_bulk bulk = {.filter = filter_of(trims[_i].options, 0, 1)};
    ck_assert_int_eq(add_keywords(NULL, &bulk, keywords, distinct), SF_OK);
    ck_assert_int_eq(sf_bulk_finish(&bulk, trims[_i].rate, &held, NULL, NULL), SF_OK);

    struct sf_filter *added = filter_of(trims[_i].options, keywords, distinct);
    ck_assert_uint_eq(held, sf_filter_keywords(added));
    ck_assert_int_eq(sf_filter_trim(added, trims[_i].rate, NULL), SF_OK);
    expect_same(bulk.filter, added);
    ck_assert_uint_eq(sf_filter_total_bytes(), 0);
}

TEST_TIMES(any_allocation_may_fail, 2)
{
    for (long n = 0, failed = true; failed; n++) {
        struct sf_bulk bulk = {.filter = filter_of("seed=1", 0, 1)};
        fail_allocation_after(n);
        enum sf_status status = add_keywords(NULL, &bulk, 1000, 1000);
        uint64_t held;
        if (status == SF_OK)
            status =
                _i == 0 ? sf_bulk_flush(&bulk) : sf_bulk_finish(&bulk, 1e-6, &held, NULL, NULL);
        failed = allocation_failed();
        sf_bulk_free(&bulk);
        require(status == SF_OK || (failed && status == SF_NO_MEMORY));
        if (status != SF_OK) {
            sf_filter_free(bulk.filter);
            continue;
        }
        struct sf_filter *added = filter_of("seed=1", 1000, 1000);
        require(_i == 0 || sf_filter_trim(added, 1e-6, NULL) == SF_OK);
        expect_same(bulk.filter, added);
    }
}
