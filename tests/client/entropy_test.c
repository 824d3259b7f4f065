/* The k-mer counter against the definition of H_k, and sepfilter-entropy around it. */
#include "client/entropy/counter.h"
#include "common/base/util.h"
#include "tests/support/programs.h"

#include <math.h>
#include <stdlib.h>

enum { ORDERS = SF_ORDER_MAX + 1 };

static int compare(const void *a, const void *b)
{
    return memcmp(a, b, ORDERS);
}

/* Sorts the (k+1)-mers, and adds up lg(context's count / own count) over all of them. */
static double naive_entropy(const char *text, size_t n, size_t k)
{
    if (n <= k)
        return 0;
    size_t count = n - k;
    char(*mers)[ORDERS] = calloc(count, ORDERS);
    require(mers != NULL);
    for (size_t i = 0; i < count; i++)
        memcpy(mers[i], text + i, k + 1);
    qsort(mers, count, ORDERS, compare);

    double bits = 0;
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && memcmp(mers[end], mers[first], k) == 0)
            end++;
        for (size_t from = first, to = first; from < end; from = to) {
            while (to < end && mers[to][k] == mers[from][k])
                to++;
            bits += (double)(to - from) * log2((double)(end - first) / (double)(to - from));
        }
    }
    free(mers);
    return bits / (double)n;
}

/* Feeds the text in pieces of any size, from 1 byte up. */
static enum sf_status measure(const char *text, size_t n, unsigned lowest, unsigned highest,
                              double *entropy)
{
    struct sf_counter counter;
    enum sf_status status = sf_counter_start(&counter, highest);
    uint64_t state = n;
    struct sf_span rest = {text, n};
    for (size_t most = 2; status == SF_OK && rest.len > 0; most = SF_MIN(2 * most, 5000)) {
        size_t length = 1 + next_random(&state) % most;
        status = sf_counter_add(&counter, sf_span_take(&rest, SF_MIN(length, rest.len)));
    }
    if (status == SF_OK)
        status = sf_counter_finish(&counter, lowest, entropy);
    sf_counter_free(&counter);
    return status;
}

/* Each order alone, and all of them from one count. */
static void expect_definition(const char *text, size_t n)
{
    double all[ORDERS];
    double one[ORDERS];
    require(measure(text, n, 0, SF_ORDER_MAX, all) == SF_OK);
    for (unsigned k = 0; k < ORDERS; k++) {
        double expected = naive_entropy(text, n, k);
        require(measure(text, n, k, k, one) == SF_OK);
        ck_assert_double_eq_tol(one[k], expected, 1e-9);
        ck_assert_double_eq_tol(all[k], expected, 1e-9);
    }
}

static char *random_text(size_t n, unsigned alphabet)
{
    char *text = malloc(n);
    require(text != NULL);
    uint64_t state = alphabet;
    for (size_t i = 0; i < n; i++)
        text[i] = (char)(0xff - next_random(&state) % alphabet);
    return text;
}

TEST(empty_and_short_texts)
{
    for (size_t n = 0; n <= 13; n++)
        expect_definition("abaab\0\0abaaba", n);
}

static const unsigned alphabets[] = {1, 2, 4, 26, 256};

TEST_EACH(random_texts, alphabets)
{
    char *text = random_text(20000, alphabets[_i]);
    expect_definition(text, 20000);
    free(text);
}

/* More successors than a bucket holds, after the contexts that sort first and last. */
TEST(one_context_before_all_byte_values)
{
    char text[2 * 256][ORDERS];
    for (size_t i = 0; i < SF_COUNT(text); i++) {
        memset(text[i], i < 256 ? 0 : 0xff, ORDERS);
        text[i][ORDERS - 1] = (char)i;
    }
    expect_definition((char *)text, sizeof text);
}

TEST(runs_among_other_bytes)
{
    char *text = random_text(40000, 3);
    memset(text, 'a', 3000);
    memset(text + 10000, 0, 15000);
    memset(text + 25000, 'a', 6000);
    expect_definition(text, 40000);
    free(text);
}

TEST(counts_beyond_32_bits)
{
    /* Cut to 32 bits, the two counts would be equal, and H_0 would be 1. */
    uint64_t a = (UINT64_C(3) << 32) + 300;
    uint64_t b = (UINT64_C(1) << 32) + 100;
    struct sf_counter counter;
    double entropy[ORDERS];
    require(sf_counter_start(&counter, SF_ORDER_MAX) == SF_OK);
    require(sf_counter_add_run(&counter, 'a', a - 200) == SF_OK);
    for (int i = 0; i < 200; i++)
        require(sf_counter_add(&counter, sf_span_of("a")) == SF_OK);
    require(sf_counter_add_run(&counter, 'b', b) == SF_OK);
    ck_assert_int_eq(sf_counter_add_run(&counter, 'b', UINT64_MAX), SF_OVERFLOW);
    require(sf_counter_finish(&counter, 0, entropy) == SF_OK);
    sf_counter_free(&counter);

    ck_assert_double_eq_tol(entropy[0], 0.75 * log2(4.0 / 3) + 0.25 * log2(4), 1e-12);
    /* Only the context a...a has two successors, and b follows it once. */
    for (unsigned k = 1; k < ORDERS; k++)
        ck_assert_double_eq_tol(entropy[k] * (double)(a + b), log2((double)a) + M_LOG2E, 1e-3);
}

TEST(every_allocation_may_fail)
{
    char *text = random_text(300, 16);
    double expected = naive_entropy(text, 300, 1);
    long failures = 0;
    for (bool failed = true; failed; failures += failed) {
        double entropy[ORDERS];
        fail_allocation_after(failures);
        enum sf_status status = measure(text, 300, 1, 2, entropy);
        failed = allocation_failed();
        require(status == SF_OK || (failed && status == SF_NO_MEMORY));
        require(status != SF_OK || fabs(entropy[1] - expected) < 1e-9);
    }
    ck_assert_int_ge(failures, 6);
    free(text);
}

TEST(orders_prefixes_and_pipes)
{
    write_file("text", "mississippi", 11);
    expect_output("entropy text", "H0 1.823068\nH1 0.795899\nH2 0.181818\nH3 0.181818\n"
                                  "H4 0.181818\nH5 0.000000\nH6 0.000000\nH7 0.000000\n");
    expect_output("entropy text -k1", "H1 0.795899\n");
    expect_output("cat text | entropy -k 1-2 -", "H1 0.795899\nH2 0.181818\n");
    expect_output("entropy --json --order=0-1 text",
                  "{\"bytes\":11,\"H0\":1.823068,\"H1\":0.795899}\n");
    expect_output("entropy -k 0 --prefix 4 text", "H0 1.500000\n");
    expect_output("yes | entropy -k 0-1 --prefix 64k --json -",
                  "{\"bytes\":65536,\"H0\":1.000000,\"H1\":0.000000}\n");
    expect_output("entropy -k 7 /dev/null", "H7 0.000000\n");
    expect_output("entropy --version", "sepfilter-entropy " SF_VERSION "\n");
    assert_contains(shell("entropy --help").out, "--prefix SIZE");
}

TEST(progress_is_for_terminals)
{
    write_file("text", "mississippi", 11);
    assert_contains(shell_on_terminal("entropy text"), "0 MiB (100%)");
    ck_assert_str_eq(shell("entropy text").err, "");
}

TEST(bad_command_lines)
{
    expect_failure("entropy -k 8 -", "order must be 0 to 7");
    expect_failure("entropy -k 3-2 -", "order must be 0 to 7");
    expect_failure("entropy --prefix lots -", "prefix must be a size");
    expect_failure("entropy", "give one FILE");
    expect_failure("entropy missing", "cannot open missing: No such file");
    expect_failure("entropy .", "cannot read .: Is a directory");
    expect_failure("entropy /dev/null >/dev/full", "cannot write to standard output");
}

TEST_TIMES(running_out_of_memory, can_limit_memory() ? 1 : 0)
{
    struct outcome got = expect_failure("ulimit -d 6000; entropy -k 7 /dev/urandom",
                                        "out of memory at order 7, after ");
    ck_assert_str_eq(got.out, "");
}
