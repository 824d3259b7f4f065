/* Replies that wait for the log, and long requests that are served in slices: both may have to be
 * taken back. */
#include "common/base/alloc.h"
#include "tests/support/disk.h"
#include "tests/support/programs.h"
#include "tests/support/sessions.h"

#define LOST "ERR storage unwritten: cannot write data/log-0000000000000001: Input/output error"

enum { LONG = 10000 };

static void start_with_log(void)
{
    disk_install();
    sf_settings_init(&fixture.settings);
    fixture.settings.store.data_dir = "data";
    fixture.settings.store.fsync = SF_FSYNC_NO;
    start();
}

static void fail_next_write(void)
{
    disk.failing_call = disk.calls + 1;
}

static void restart(void)
{
    stop();
    start();
}

/* ---- Held replies ---- */

/* Requests whose first write fails, and their replies, where the filter f holds "old". */
static const char *const undone[][2] = {
    {"ping\nadd f a\nlookup f a\nlookup f old\n", "PONG\n" LOST "\nNO\nYES\n"},
    {"add f a\nlookup f a\nadd f b\nmlookup f a b\n", LOST "\nNO\nADDED\nNO YES\n"},
    {"add f a\nadd f a\nremove f old\ncount f old\n", LOST "\n" LOST "\n" LOST "\n1\n"},
    {"drop f\nremove f old\nwhich old\n", LOST "\n" LOST "\nfilter f\nEND\n"},
    {"rename f g\nlookup f old\nlookup g old\n",
     LOST "\nYES\nERR no-such-filter there is no filter named \"g\"\n"},
    {"clear f\nlookup f old\n", LOST "\nYES\n"},
    {"add g a\nwhich a\nSCARD g\n", LOST "\nEND\n:0\r\n"},
    {MULTI "SADD f a\nSISMEMBER f a\n" EXEC "lookup f a\n",
     "+OK\r\n+QUEUED\r\n+QUEUED\r\n*2\r\n-" LOST "\r\n-" LOST "\r\nNO\n"},
};

TEST_EACH(no_reply_tells_of_its_own_change_that_was_undone, undone)
{
    static const char probe[] = "which old\nwhich a\nwhich b\n";
    start_with_log();
    talk(&first, "add f old\n");
    fail_next_write();
    ck_assert_str_eq(talk(&first, undone[_i][0]), undone[_i][1]);
    char *state = strdup(talk(&second, probe));
    assert_prefix(state, "filter f\nEND\nEND\n");
    restart();
    ck_assert_str_eq(talk(&second, probe), state);
    free(state);
    stop();
}

TEST_TIMES(a_reply_that_rests_on_another_client_waits_for_the_same_write, 2)
{
    bool fails = _i;
    start_with_log();
    talk(&first, "create f\n");
    struct sf_span one = sf_span_of("add f a\n"), other = one;
    ck_assert_uint_eq(take_turn(&first, &one, SF_WAITING), 0);
    ck_assert_uint_eq(take_turn(&second, &other, SF_WAITING), 0);
    long calls = disk.calls;
    if (fails)
        fail_next_write();
    ck_assert_str_eq(serve(&second, &other), fails ? LOST "\n" : "EXISTS\n");
    ck_assert_str_eq(serve(&first, &one), fails ? LOST "\n" : "ADDED\n");
    ck_assert_int_eq(disk.calls - calls, fails ? 2 : 1); /* the second takes the first back */
    stop();
}

static const char *const changes_of_name[] = {"drop f\n", "rename f h\n", "rename g f\n"};

TEST_EACH(a_staged_filter_inherits_nothing_from_a_change_that_is_undone, changes_of_name)
{
    start_with_log();
    talk(&first, "create f match=nocase\ncreate g\n");
    struct sf_span change = sf_span_of(changes_of_name[_i]), stage = sf_span_of("stage f\n");
    take_turn(&first, &change, SF_WAITING);
    ck_assert_uint_eq(take_turn(&second, &stage, SF_WAITING), 0);
    fail_next_write();
    ck_assert_str_eq(serve(&first, &change), LOST "\n");
    ck_assert_str_eq(serve(&second, &stage), "OK\n");
    ck_assert_str_eq(talk(&second, "add f a\nlookup f A\n"), "ADDED\nYES\n");
    stop();
}

TEST(a_pipeline_of_changes_and_lookups_takes_one_write)
{
    start_with_log();
    talk(&first, "create f\n");
    long calls = disk.calls;
    ck_assert_str_eq(talk(&first, "add f a\nlookup f a\nremove f a\nlookup f a\nadd f b\n"),
                     "ADDED\nYES\nREMOVED\nNO\nADDED\n");
    ck_assert_int_eq(disk.calls - calls, 1);
    stop();
}

/* ---- Slices ---- */

/* A request for LONG keywords, from this number on. Valid until the second call from now. */
static struct sf_span long_request(const char *verb, unsigned from, enum sf_style style)
{
    static struct sf_buffer texts[2];
    static unsigned calls;
    struct sf_buffer *text = &texts[calls++ % 2];
    bool resp = style == SF_STYLE_RESP2;
    text->len = 0;
    if (resp)
        sf_buffer_printf(text, "*%d\r\n$%zu\r\n%s\r\n$1\r\nf\r\n", LONG + 2, strlen(verb), verb);
    else
        sf_buffer_printf(text, "%s f", verb);
    for (unsigned i = from; i < from + LONG; i++)
        sf_buffer_printf(text, resp ? "$5\r\n%05u\r\n" : " \t%05u", i);
    sf_buffer_text(text, resp ? "" : style == SF_STYLE_CRLF ? "\r\n" : "\n");
    require(!text->failed);
    return sf_buffer_span(text);
}

static const char *ask_long(struct sf_session *session, const char *verb, unsigned from)
{
    struct sf_span request = long_request(verb, from, SF_STYLE_LF);
    return serve(session, &request);
}

/* The first session serves some of it. */
static struct sf_span begin_long(const char *verb, unsigned from)
{
    struct sf_span request = long_request(verb, from, SF_STYLE_LF);
    clock_step = 1;
    ck_assert_uint_eq(take_turn(&first, &request, SF_YIELDED), 0);
    clock_step = 0;
    return request;
}

static const enum sf_style styles[] = {SF_STYLE_LF, SF_STYLE_CRLF, SF_STYLE_RESP2};

TEST_EACH(a_long_request_gets_the_same_reply_in_one_turn_or_in_many, styles)
{
    struct sf_buffer replies[2] = {0};
    for (uint64_t step = 0; step < 2; step++) {
        start_plainly();
        clock_step = step;
        unsigned from = 0;
        for (const char *const *verb = WORDS("madd", "mlookup", "SADD", "mremove", "BF.MEXISTS");
             *verb != NULL; verb++, from += LONG / 4) {
            struct sf_span request = long_request(*verb, from, styles[_i]);
            if (step > 0)
                take_turn(&first, &request, SF_YIELDED);
            sf_buffer_text(&replies[step], serve(&first, &request));
            ck_assert_uint_eq(request.len, 0);
        }
        sf_buffer_add(&replies[step], "", 1);
        stop();
    }
    ck_assert(strcmp(replies[0].data, replies[1].data) == 0);
    ck_assert_uint_eq(occurrences(replies[1].data, "YES"), LONG * 3 / 4);
    ck_assert_uint_eq(occurrences(replies[1].data, ":5000\r\n"), 1);
    ck_assert_uint_eq(occurrences(replies[1].data, "REMOVED"), LONG * 3 / 4);
    sf_buffer_free(&replies[0]);
    sf_buffer_free(&replies[1]);
}

TEST(a_long_insert_keeps_its_options_between_turns)
{
    start_plainly();
    struct sf_span request = begin_long("BF.INSERT f ERROR 1e-9 ITEMS", 0);
    ck_assert_str_eq(talk(&second, "CF.INSERT g ITEMS a\n"), "*1\r\n:1\r\n");
    ck_assert_uint_eq(occurrences(serve(&first, &request), ":1\r\n"), LONG + 1);
    stop();
}

TEST(beside_a_long_change_only_its_filter_takes_no_other)
{
    start_with_log();
    struct sf_span request = begin_long("madd", 0), late = sf_span_of("remove f 09999\n");
    ck_assert_str_eq(talk(&second, "lookup f 09999\nadd g a\n"), "NO\nADDED\n");
    take_turn(&second, &late, SF_WAITING);
    ck_assert_uint_eq(occurrences(serve(&first, &request), "ADDED"), LONG);
    ck_assert_str_eq(serve(&second, &late), "REMOVED\n");
    restart();
    ck_assert_uint_eq(occurrences(ask_long(&first, "mlookup", 0), "YES"), LONG - 1);
    stop();
}

TEST_TIMES(a_long_change_is_kept_whole_or_not_at_all, 3)
{
    enum { CLIENT_LEAVES, ITS_WRITE_FAILS, ANOTHER_WRITE_FAILS };
    start_with_log();
    talk(&first, "create f counted=yes\nmadd f 00000 00001\n");
    struct sf_span request = begin_long("madd", 0);
    ck_assert_str_eq(talk(&second, "count f 00000\n"), "2\n");
    if (_i == CLIENT_LEAVES)
        sf_session_close(&first);
    else
        fail_next_write();
    if (_i == ANOTHER_WRITE_FAILS)
        ck_assert_str_eq(talk(&second, "create g\n"), LOST "\n");
    if (_i != CLIENT_LEAVES)
        ck_assert_str_eq(serve(&first, &request), LOST "\n");

    for (int round = 0; round < 2; round++, restart()) {
        ck_assert_str_eq(talk(&second, "count f 00000\n"), "1\n");
        ck_assert_uint_eq(occurrences(ask_long(&second, "mlookup", 0), "YES"), 2);
    }
    stop();
}

TEST(while_writes_fail_a_change_is_not_let_grow_long)
{
    struct sf_buffer request = {0};
    sf_buffer_text(&request, "madd f");
    for (unsigned i = 0; i < 5 * LONG; i++)
        sf_buffer_printf(&request, " %u", i);
    sf_buffer_add(&request, "\n", sizeof "\n");
    start_with_log();
    talk(&first, "create f\n");
    fail_next_write();
    ck_assert_str_eq(talk(&first, "add f a\n"), LOST "\n");
    ck_assert_str_eq(talk(&first, request.data), LOST "\n");
    ck_assert_str_eq(talk(&first, "SCARD f\nadd f a\n"), ":0\r\nADDED\n");
    ck_assert_uint_eq(occurrences(talk(&first, request.data), "ADDED"), (size_t)5 * LONG);
    sf_buffer_free(&request);
    stop();
}

static bool refuse(void)
{
    return false;
}

TEST_TIMES(a_long_change_that_runs_out_of_memory_leaves_nothing, 2)
{
    bool staged = _i;
    start_plainly();
    talk(&first, staged ? "stage f\n" : "");
    struct sf_span request = begin_long("madd", 0);
    struct sf_buffer out = {0};
    require(sf_buffer_room(&out, 1000) != NULL);
    sf_alloc_gate = refuse;
    ck_assert_int_eq(sf_session_run(&first, &request, false, &out), SF_NEEDS_INPUT);
    sf_alloc_gate = NULL;
    sf_buffer_add(&out, "", 1);
    assert_prefix(out.data, "ERR no-memory");
    ck_assert_str_eq(talk(&first, "SCARD f\n"), ":0\r\n");
    sf_buffer_free(&out);
    stop();
}

TEST(a_snapshot_taken_during_a_long_change_keeps_none_of_it_once_it_is_undone)
{
    start_with_log();
    talk(&first, "create f\n");
    ask_long(&first, "madd", LONG);
    begin_long("madd", 0);
    struct sf_span save = sf_span_of("save\n");
    long syncs = disk.syncs;
    take_turn(&second, &save, SF_WAITING);
    /* The new log, its name, the old log, and then the snapshot. */
    while (disk.syncs < syncs + 4)
        sf_persist_turn(fixture.service.store->persist, UV_RUN_NOWAIT);
    sf_session_close(&first);
    serve(&second, &save);
    restart();
    ck_assert_uint_eq(occurrences(ask_long(&first, "mlookup", 0), "YES"), 0);
    ck_assert_uint_eq(occurrences(ask_long(&first, "mlookup", LONG), "YES"), LONG);
    stop();
}
