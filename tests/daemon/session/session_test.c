/* Sessions in this process, where a test can pick the turns, and fail allocations and syncs. */
#include "common/base/file.h"
#include "common/filter/internal.h"
#include "daemon/catalog/catalog.h"
#include "tests/support/finding.h"
#include "tests/support/programs.h"
#include "tests/support/sessions.h"
#include "tests/support/words.h"

#include <errno.h>
#include <stdio.h>

TEST(answers_alike_at_every_split)
{
    static const char requests[] =
        "add f a\nadd f b\r\n\nmlookup f a c\n" MULTI
        "*3\r\n$6\r\nBF.ADD\r\n$1\r\nf\r\n$1\r\nc\r\nSISMEMBER f c\n" EXEC
        "bogus\nlookup f c\ndrop f\n";
    static const char replies[] =
        "ADDED\nADDED\r\nYES NO\n+OK\r\n+QUEUED\r\n+QUEUED\r\n*2\r\n:1\r\n:1\r\n"
        "ERR unknown-command unknown command \"bogus\"; try help\nYES\nOK\n";
    start_plainly();
    for (size_t split = 0; split < sizeof requests; split++) {
        struct sf_span in = {requests, split};
        const char *early = serve(&first, &in);
        size_t length = strlen(early);
        require(strncmp(early, replies, length) == 0);
        in.len += sizeof requests - 1 - split;
        ck_assert_str_eq(serve(&first, &in), replies + length);
    }
    stop();
}

static const char *const fragile[][2] = {
    {"madd new a b c\n", "mlookup new a b c\n"},
    {"madd f b c d\n", "mlookup f b c d\n"},
    {"BF.INSERT new ITEMS a b\n", "mlookup new a b\n"},
    {MULTI "SADD f b\n" EXEC, "lookup f b\n"},
    {"stage f\ntrim f error=1e-6\ncommit f\n", "lookup f a\n"},
    {"create t match=text\nadd t a b c\nfind t a b c\nfind f a a\ndrop t\nadd f b\n",
     "lookup f a\n"},
    {"put f ttl=1h label=x -- a\n", "labels f a\n"},
    {"mput f label=x -- a b c\nlabels f a\nfindlabels f a b\n", "findlabels f a b c\n"},
    {"rename f g\n", "which a\n"},
    {"which a\nlist\nhelp\ninfo f\nstats\n*1\r\n$4\r\nINFO\r\n*1\r\n$4\r\nlist\r\n",
     "lookup f a\n"},
    {"*2\r\n$6\r\nexport\r\n$1\r\nf\r\n*3\r\n$6\r\nimport\r\n$1\r\ng\r\n$1\r\n\x89\r\n",
     "lookup f a\n"},
    {"*3\r\n$6\r\nCLIENT\r\n$7\r\nSETNAME\r\n$1\r\nx\r\n", "lookup f a\n"},
};

/* The state afterwards is the one before or the one that success gives, and a failure is told. */
TEST_EACH(survives_each_failed_allocation, fragile)
{
    const char *probe = fragile[_i][1];
    start_plainly();
    talk(&second, "add f a\n");
    char *before = strdup(talk(&second, probe));
    talk(&first, fragile[_i][0]);
    char *after = strdup(talk(&second, probe));
    stop();

    bool failed = true;
    for (long n = 0; failed; n++) {
        start_plainly();
        talk(&second, "add f a\n");
        sf_words_free(&fixture.service.words);
        struct sf_span in = sf_span_of(fragile[_i][0]);
        struct sf_buffer out = {0};
        fail_allocation_after(n);
        service_serve(&first, &in, false, &out);
        failed = allocation_failed();
        sf_buffer_add(&out, "", 1);
        bool told = out.failed || strstr(out.data, "ERR no-memory") != NULL;
        const char *state = talk(&second, probe);
        ck_assert_msg(strcmp(state, after) == 0 || (told && strcmp(state, before) == 0),
                      "allocation %ld: %s after %s", n, state, out.data);
        sf_buffer_free(&out);
        stop();
    }
    free(before);
    free(after);
}

static int fail_to_sync(int fd)
{
    (void)fd;
    errno = EIO;
    return -1;
}

TEST(holds_replies_until_the_disk_has_the_changes)
{
    sf_settings_init(&fixture.settings);
    fixture.settings.store.data_dir = "data";
    fixture.settings.store.fsync = SF_FSYNC_ALWAYS;
    start();
    struct sf_span in = sf_span_of("ping\nadd f a\nlookup f a\n");
    ck_assert_uint_eq(take_turn(&first, &in, SF_WAITING), strlen("PONG\n"));
    ck_assert_uint_eq(take_turn(&first, &in, SF_WAITING), 0);
    ck_assert_str_eq(serve(&first, &in), "ADDED\nYES\n");

    sf_fs.sync = fail_to_sync;
    char *rest = strdup(talk(&first, "add f b\nadd f c\nlookup f a\nSADD f d\ncreate g\r\nping\n"));
    char *replies = rest;
    for (const char *const *start =
             WORDS("ERR storage", "ERR storage", "YES", "-ERR storage", "ERR storage", "PONG");
         *start != NULL; start++)
        assert_prefix(strsep(&rest, "\n"), *start);
    ck_assert_str_eq(rest, "");
    free(replies);

    struct sf_session scraper;
    service_connect(&fixture, &scraper, SF_PROTOCOL_METRICS);
    assert_prefix(talk(&scraper, "GET /healthz HTTP/1.0\n\n"), "HTTP/1.1 503");
    stop();
}

TEST(walks_many_filters_over_several_turns)
{
    enum { FILTERS = 3000 };
    start_plainly();
    for (int i = 0; i < FILTERS; i++) {
        char request[32];
        snprintf(request, sizeof request, "add f%04d a\n", i);
        require(strcmp(talk(&first, request), "ADDED\n") == 0);
    }
    struct sf_span in = sf_span_of(_i == 0 ? "which a\n" : "list\n");
    ck_assert_uint_eq(take_turn(&first, &in, SF_YIELDED), 0);
    ck_assert_str_eq(talk(&second, "drop f0000\ndrop f2999\nadd e a\n"), "OK\nOK\nADDED\n");
    const char *reply = serve(&first, &in);
    assert_prefix(reply, "filter f0000");
    ck_assert_uint_eq(occurrences(reply, "filter f"), FILTERS - 1);

    struct sf_session scraper;
    service_connect(&fixture, &scraper, SF_PROTOCOL_METRICS);
    reply = talk(&scraper, "GET /metrics HTTP/1.0\n\n");
    ck_assert_uint_eq(occurrences(reply, "sepfilter_filter_bytes{"), FILTERS - 1);
    ck_assert_uint_eq(occurrences(reply, "# TYPE sepfilter_filter_bytes "), 1);

    in = sf_span_of("*1\r\n$8\r\nFLUSHALL\r\nlist\n");
    take_turn(&first, &in, SF_YIELDED);
    ck_assert_str_eq(serve(&first, &in), "+OK\r\nEND\n");
    stop();
}

TEST(shares_the_loop_but_for_a_transaction)
{
    enum { REQUESTS = 20000 };
    start_plainly();
    struct sf_buffer text = {0};
    for (int i = 0; i < REQUESTS; i++)
        sf_buffer_printf(&text, "SADD f%d %d\n", i % 2, i);
    struct sf_span in = sf_buffer_span(&text);
    ck_assert_uint_lt(take_turn(&first, &in, SF_YIELDED), REQUESTS);

    talk(&second, MULTI);
    ck_assert_uint_eq(strlen(talk(&second, text.data)), REQUESTS * strlen("+QUEUED\r\n"));
    in = sf_span_of(EXEC);
    ck_assert_uint_eq(take_turn(&second, &in, SF_NEEDS_INPUT),
                      strlen("*20000\r\n") + REQUESTS * strlen(":1\r\n"));
    sf_buffer_free(&text);
    stop();
}

TEST(lets_others_in_during_a_slow_transaction)
{
    start_plainly();
    talk(&first, MULTI);
    for (int i = 0; i < 10; i++)
        talk(&first, "SCARD f\n");
    clock_step = 300;
    struct sf_span in = sf_span_of(EXEC);
    size_t early = take_turn(&first, &in, SF_YIELDED);
    ck_assert_uint_eq(early + strlen(serve(&first, &in)),
                      strlen("*10\r\n") + 10 * strlen(":0\r\n"));
    stop();
}

TEST(keeps_changes_that_come_during_a_task)
{
    start_plainly();
    talk(&first, "add f a\n");
    struct sf_span trim = sf_span_of("trim f error=1e-9\n");
    take_turn(&first, &trim, SF_WAITING);
    /* The task needs another turn of the loop to let go of the filter. */
    while (!sf_catalog_look_up(&fixture.service.store->catalog, sf_span_of("f"))->ref->frozen)
        sf_persist_turn(fixture.service.store->persist, UV_RUN_ONCE);
    struct sf_span adds = sf_span_of("add f b\nadd f c\n" MULTI "SADD f d\n" EXEC);
    ck_assert_uint_eq(take_turn(&second, &adds, SF_WAITING), 0);
    ck_assert_str_eq(serve(&second, &adds), "ADDED\nADDED\n+OK\r\n+QUEUED\r\n*1\r\n:1\r\n");
    ck_assert_str_eq(serve(&first, &trim), "OK\n");
    ck_assert_str_eq(talk(&first, "mlookup f a b c d\n"), "YES YES YES YES\n");
    stop();
}

TEST(lets_a_task_outlive_its_session)
{
    start_plainly();
    talk(&first, "stage f\nadd f a\n");
    talk(&second, "stage g\nadd g a\n");
    struct sf_span commit = sf_span_of("commit f\n");
    struct sf_span trim = sf_span_of("trim g error=0.01\n");
    take_turn(&first, &commit, SF_WAITING);
    take_turn(&second, &trim, SF_WAITING);
    sf_session_close(&first);
    sf_session_close(&second);

    service_connect(&fixture, &first, SF_PROTOCOL_REQUESTS);
    ck_assert_str_eq(talk(&first, "stage h\ncommit h\nwhich a\n"), "OK\nOK\nfilter f\nEND\n");
    stop();
}

TEST(trims_two_staged_filters_at_a_time)
{
    struct sf_session sessions[6];
    struct sf_span requests[SF_COUNT(sessions)];
    start_plainly();
    for (size_t i = 0; i < SF_COUNT(sessions); i++) {
        service_connect(&fixture, &sessions[i], SF_PROTOCOL_REQUESTS);
        requests[i] = sf_span_of("stage f\nadd f a\ntrim f error=0.01\nlookup f a\n");
        take_turn(&sessions[i], &requests[i], SF_WAITING);
    }
    ck_assert_uint_eq(fixture.service.staged_queue.running, 2);
    for (size_t i = SF_COUNT(sessions); i-- > 0;) {
        if (i % 2 == 0)
            ck_assert_str_eq(serve(&sessions[i], &requests[i]), "OK\nYES\n");
        sf_session_close(&sessions[i]);
    }
    stop();
}

TEST(commit_new_spares_a_filter_that_exists)
{
    sf_settings_init(&fixture.settings);
    start();
    ck_assert_str_eq(talk(&first, "stage f seed=7\nadd f a\n"), "OK\nADDED\n");
    ck_assert_ptr_nonnull(strstr(talk(&first, "info f\n"), "\nseed 7\n"));
    assert_prefix(talk(&first, "commit f old\n"), "ERR bad-request");
    ck_assert_str_eq(talk(&first, "commit f new\nstage f\nadd f b\n"), "OK\nOK\nADDED\n");
    assert_prefix(talk(&first, "commit f new\n"), "ERR exists");
    ck_assert_str_eq(talk(&first, "mlookup f a b\n"), "YES NO\n");
    ck_assert_ptr_null(strstr(talk(&first, "info f\n"), "seed"));
    stop();
}

TEST(ranges_that_are_refused_spoil_a_staged_filter)
{
    struct sf_buffer request = {0};
    sf_buffer_text(&request, "stage f match=address\nmadd f");
    for (int i = 0; i < 10000; i++)
        sf_buffer_text(&request, " 1::1-fffe:ffff:ffff:ffff:ffff:ffff:ffff:fffe");
    sf_buffer_add(&request, "\n", 2);
    start_plainly();
    assert_prefix(talk(&first, request.data), "OK\nERR too-long");
    assert_contains(talk(&first, "commit f\n"), "is incomplete");
    sf_buffer_free(&request);
    stop();
}

TEST(no_failed_change_lets_a_part_replace_the_whole)
{
    start_plainly();
    assert_contains(talk(&first, "stage f\nCF.ADD f a\ncommit f\n"), "is incomplete");
    assert_contains(talk(&first, "stage f\nCF.INSERT f ITEMS a\ncommit f\n"), "is incomplete");
    stop();

    struct sf_buffer requests = {0};
    sf_buffer_text(&requests, "madd f");
    for (int i = 0; i < SF_BATCH_MAX + 1; i++)
        sf_buffer_printf(&requests, " k%d", i);
    sf_buffer_text(&requests, "\n");
    bool failed = true;
    for (long n = 0; failed; n++) {
        start_plainly();
        talk(&first, "add f k0\nstage f\n");
        struct sf_span in = sf_buffer_span(&requests);
        struct sf_buffer out = {0};
        fail_allocation_after(n);
        service_serve(&first, &in, false, &out);
        failed = allocation_failed();
        if (!out.failed) { /* or the connection would have closed */
            talk(&first, "commit f\n");
            ck_assert_msg(strcmp(talk(&second, "lookup f k0\n"), "YES\n") == 0, "allocation %ld",
                          n);
        }
        sf_buffer_free(&out);
        stop();
    }
    sf_buffer_free(&requests);
}

TEST(bloom_filters_grow_gradually)
{
    start_plainly();
    talk(&first, "BF.ADD added a\nBF.INSERT inserted ITEMS a\nBF.RESERVE reserved 1e-6 100\n"
                 "create plain error=1e-6 capacity=100\n");
    assert_contains(talk(&first, "info added\n"), "\ncapacity auto\n");
    assert_contains(talk(&first, "info inserted\n"), "\ncapacity auto\n");
    for (const char *const *name = WORDS("reserved", "plain"); *name != NULL; name++) {
        const struct sf_named_filter *entry =
            sf_catalog_look_up(&fixture.service.store->catalog, sf_span_of(*name));
        ck_assert(sf_filter_options(entry->filter)->gradual == (strcmp(*name, "reserved") == 0));
    }
    stop();
}

TEST(trims_a_staged_filter_within_max_memory)
{
    sf_settings_init(&fixture.settings);
    fixture.settings.store.max_memory = 256; /* more than a tiny filter, less than two */
    start();
    assert_prefix(talk(&first, "stage f\nadd f a\ntrim f error=0.01\n"),
                  "OK\nADDED\nERR no-memory");
    ck_assert_str_eq(talk(&first, "lookup f a\n"), "YES\n");
    stop();
}

/* The request that imports all of the filter, which it frees, as `f`. */
static struct sf_buffer import_of(struct sf_filter *filter)
{
    struct sf_buffer file = encoded(filter), request = {0};
    sf_buffer_printf(&request, "*3\r\n$6\r\nimport\r\n$1\r\nf\r\n$%zu\r\n", file.len);
    sf_buffer_add(&request, file.data, file.len);
    sf_buffer_text(&request, "\r\n");
    sf_buffer_free(&file);
    sf_filter_free(filter);
    return request;
}

TEST(imports_aside_and_counts_the_buffers)
{
    struct sf_filter *filter = filter_with("");
    add_words(filter, 0, 10000);
    struct sf_buffer request = import_of(filter);
    struct sf_span in = sf_buffer_span(&request), abandoned = in;
    start_plainly();
    take_turn(&first, &in, SF_WAITING);
    take_turn(&second, &abandoned, SF_WAITING);
    sf_session_close(&second);

    ck_assert_str_eq(serve(&first, &in), "+OK\r\n");
    ck_assert_uint_gt(sf_session_bytes(&first), 120 << 10);
    ck_assert_str_eq(talk(&first, "commit f\nlookup f w9999\n"), "OK\nYES\n");
    ck_assert_uint_eq(sf_session_bytes(&first), 0);
    sf_buffer_free(&request);
    stop();
}

TEST(imports_crowded_fingerprints_into_a_small_table)
{
    static uint64_t codes[4096];
    for (uint64_t i = 0; i < SF_COUNT(codes); i++)
        codes[i] = i << 34;
    struct sf_filter *filter = filter_with("");
    require(sf_section_expect(filter, 0, UINT64_C(1) << 30) == SF_OK &&
            sf_section_load(filter, 0, codes, NULL, SF_COUNT(codes)) == SF_OK);
    struct sf_buffer request = import_of(filter);
    struct sf_span in = sf_buffer_span(&request);
    start_plainly();
    ck_assert_str_eq(serve(&first, &in), "+OK\r\n");
    ck_assert_str_eq(talk(&first, "commit f\n"), "OK\n");
    filter = sf_catalog_look_up(&fixture.service.store->catalog, sf_span_of("f"))->filter;
    ck_assert_uint_eq(sf_filter_keywords(filter), SF_COUNT(codes));
    ck_assert_uint_lt(sf_filter_bytes(filter), 1 << 20);
    sf_buffer_free(&request);
    stop();
}

TEST(asks_a_distant_scraper_for_a_token)
{
    static char path[] = "tokens";
    write_file(path, "read secret\n", 12);
    sf_settings_init(&fixture.settings);
    fixture.settings.auth_file = path;
    start();
    ck_assert_int_eq(sf_tokens_read(&fixture.service.tokens, path, NULL), SF_OK);
    for (const char *const *pair =
             WORDS("GET /metrics HTTP/1.1\n\n", "HTTP/1.1 401",
                   "GET /metrics HTTP/1.1\nAuthorization: Bearer wrong\n\n", "HTTP/1.1 401",
                   "GET /metrics HTTP/1.1\nAuthorization: Bearer secret\n\n", "HTTP/1.1 200",
                   "GET /healthz HTTP/1.1\n\n", "HTTP/1.1 200");
         *pair != NULL; pair += 2) {
        service_connect(&fixture, &first, SF_PROTOCOL_METRICS);
        assert_prefix(talk(&first, pair[0]), pair[1]);
    }
    assert_contains(talk(&second, "auth secret\nstats\n"), "\nauth_failures 1\n");
    stop();
}

/* The request moves in memory between turns, and its filter is replaced by one of another match. */
TEST_TIMES(searches_a_long_text_over_several_turns, 2)
{
    start_plainly();
    talk(&second, "add f b\n");
    struct sf_buffer request = {0};
    sf_buffer_text(&request, "find f b ");
    repeat(&request, "\u00e9", 100000);
    sf_buffer_text(&request, " A-b\n");
    char *moved = memcpy(malloc(request.len), request.data, request.len);
    struct sf_span in = sf_buffer_span(&request);
    clock_step = 1;
    ck_assert_uint_eq(take_turn(&first, &in, SF_YIELDED), 0);
    ck_assert_uint_gt(sf_session_bytes(&first), SF_KEYWORD_MAX);
    if (_i == 1)
        talk(&second, "drop f\ncreate f match=text\nadd f a b\n");
    ck_assert_uint_eq(take_turn(&first, &in, SF_YIELDED), 0);
    in.ptr = moved;
    sf_buffer_free(&request);
    ck_assert_str_eq(serve(&first, &in), _i == 1 ? "found 200003 3 a b\nEND\n"
                                                 : "found 0 1 b\nfound 200005 1 b\nEND\n");
    free(moved);
    stop();
}
