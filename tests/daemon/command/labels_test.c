/* put, mput, labels and findlabels, in sessions in this process. */
#include "common/base/system.h"
#include "proto/terms.h"
#include "tests/support/programs.h"
#include "tests/support/sessions.h"

static uint64_t now = UINT64_C(1800000000000);

static uint64_t stopped_clock(void)
{
    return now;
}

static void start_at_a_standstill(void)
{
    sf_wall_clock = stopped_clock;
    start_plainly();
}

#define expect(requests, replies) ck_assert_str_eq(talk(&first, requests), replies)

TEST(an_entry_has_the_labels_of_all_that_hold_it)
{
    start_plainly();
    expect("create f match=address\nadd f 192.0.2.0/24\nput f label=ssh -- 192.0.2.7\n",
           "OK\nADDED\nADDED\n");
    expect("put f LABEL='a -- \"b\"' -- 192.0.2.7\nlabels f 192.0.2.7\nlabels f 192.0.2.8\r\n",
           "EXISTS\nlabel a -- \"b\"\nlabel f\nlabel ssh\nEND\nlabel f\r\nEND\r\n");
    expect("labels f 192.0.3.1\nlabels f a..b\n", "END\nEND\n");
    expect("mput f label=ads -- ads.example a..b ads.example\n", "ADDED INVALID EXISTS\n");
    expect("findlabels f x.ads.example, 192.0.2.9\nfind f x.ads.example\n",
           "found 0 13 ads.example\nlabel ads\nfound 15 9 192.0.2.0/24\nlabel f\nEND\n"
           "found 0 13 ads.example\nEND\n");
    expect("allow f 192.0.2.7\nlabels f 192.0.2.7\n", "ADDED\nEND\n");
    expect("remove f ads.example\nadd f ads.example\nlabels f ads.example\n",
           "REMOVED\nADDED\nlabel f\nEND\n");
    assert_contains(talk(&first, "info f\n"), "\nlookups 8\nhits 5\n");
    stop();
}

TEST(the_keyword_is_the_rest_of_the_line)
{
    start_plainly();
    expect("create --\nput -- --  -- label=\"a  b \nlookup -- -- label=\"a  b\n",
           "OK\nADDED\nYES\n");
    stop();
}

TEST(a_put_ends_at_its_time_or_at_a_later_ones)
{
    start_at_a_standstill();
    expect("add f kept\nput f ttl=10m label=ban -- kept\nmput f ttl=10m -- short long\n"
           "put f ttl=1d -- long\nput f ttl=1s -- long\n",
           "ADDED\nEXISTS\nADDED ADDED\nEXISTS\nEXISTS\n");
    now += 599 * 1000;
    expect("mlookup f kept short long\nlabels f kept\n", "YES YES YES\nlabel ban\nEND\n");
    now += 2 * 1000;
    expect("mlookup f kept short long\nlabels f kept\n", "YES NO YES\nlabel f\nEND\n");
    now += 24 * 3600 * 1000;
    expect("mlookup f kept short long\nput f ttl=1m -- short\n", "YES NO NO\nADDED\n");
    stop();
}

static const char *const refusals[][2] = {
    {"put missing -- a\n", "ERR no-such-filter"},
    {"mput missing -- a b\n", "ERR no-such-filter"},
    {"labels missing a\n", "ERR no-such-filter"},
    {"findlabels missing a\n", "ERR no-such-filter"},
    {"put f\n", "ERR bad-request usage: put FILTER [ttl=DURATION] [label=L] -- KEYWORD\n"},
    {"put f a\n", "\"a\" is neither ttl=DURATION nor label=L; a keyword goes after --"},
    {"put f colour=red -- a\n", "\"colour=red\" is neither"},
    {"put f ttl=1m\n", "followed by -- and a keyword"},
    {"mput f ttl=1m -- \n", "followed by -- and a keyword"},
    {"put f ttl=1m ttl=2m -- a\n", "ttl is given twice"},
    {"put f ttl=1m label=a claim=00 label=b label=c -- a\n", "label is given twice"},
    {"put f ttl=0s -- a\n", "ttl must be a time from 1s"},
    {"put f ttl=99999d -- a\n", "ttl must be"},
    {"put f ttl= -- a\n", "ttl must be"},
    {"put f label= -- a\n", "label must be " SF_LABEL_RULE},
    {"put f label=\"\" -- a\n", "label must be"},
    {"put f label=\"a\tb\" -- a\n", "label must be"},
    {"put f label=\xff -- a\n", "label must be"},
    {"put f label=\"a b -- a\n", "must end at the next"},
    {"put f label=\"a\"b -- a\n", "must end at the next"},
    {"mput f claim=0 -- a\n", "claim must be"},
    {"mput f claim=zz -- a\n", "claim must be"},
    {"mput f claim= -- a\n", "claim must be"},
    {"put counted ttl=1m -- a\n", "counted"},
    {"put hosts -- a..b\n", "ERR bad-request the keyword \"a..b\" is not a host name"},
    {"*5\r\n$3\r\nput\r\n$1\r\nf\r\n$2\r\n--\r\n$1\r\na\r\n$1\r\nb\r\n", "put takes one keyword"},
};

TEST_EACH(a_bad_request_is_named_and_changes_nothing, refusals)
{
    start_plainly();
    expect("create f\ncreate counted counted=yes\ncreate hosts match=host\n", "OK\nOK\nOK\n");
    const char *reply = talk(&first, refusals[_i][0]);
    assert_contains(reply, "ERR ");
    assert_contains(reply, refusals[_i][1]);
    ck_assert_uint_eq(occurrences(talk(&first, "list\n"), "keywords=0"), 3);
    ck_assert_uint_eq(occurrences(talk(&first, "list\n"), "\n"), 4);
    stop();
}

/* `mput f` on these terms, and the start of its keywords. */
static void begin_mput(struct sf_buffer *request, struct sf_terms terms)
{
    struct sf_buffer room = {0};
    struct sf_span words[SF_TERMS_WORDS];
    sf_buffer_text(request, "mput f");
    for (size_t i = 0, n = sf_terms_spell(&terms, &room, words); i < n; i++)
        sf_buffer_printf(request, " %.*s", (int)words[i].len, words[i].ptr);
    sf_buffer_free(&room);
}

TEST(a_lists_exception_holds_for_that_list)
{
    start_plainly();
    struct sf_buffer request = {0};
    begin_mput(&request, (struct sf_terms){.claim = {.list = 7, .label = sf_span_of("seven")}});
    sf_buffer_text(&request, " a.example\n");
    begin_mput(&request, (struct sf_terms){.claim = {.effect = SF_PASSES, .list = 7}});
    sf_buffer_printf(&request, " ok.a.example\n");
    expect("create f match=domain\n", "OK\n");
    expect(request.data, "ADDED\nADDED\n");
    expect("labels f x.a.example\nlookup f ok.a.example\nadd f example\nlabels f ok.a.example\n",
           "label seven\nEND\nNO\nADDED\nlabel f\nEND\n");
    sf_buffer_free(&request);
    stop();
}

/* Has the request yield once, spoils its bytes, and returns a copy of them. */
static char *move_after_a_turn(struct sf_buffer *request)
{
    struct sf_span in = sf_buffer_span(request);
    clock_step = 1;
    ck_assert_uint_eq(take_turn(&first, &in, SF_YIELDED), 0);
    char *moved = strdup(request->data);
    memset(request->data, '?', request->len);
    return moved;
}

/* Its terms must outlast the bytes of the request, which move between turns. */
TEST_TIMES(a_long_mput_is_served_in_slices, 2)
{
    enum { COUNT = 5 * SF_BATCH_MAX };
    start_at_a_standstill();
    talk(&first, _i == 0 ? "create f\n" : "stage f\n");
    struct sf_buffer request = {0};
    sf_buffer_text(&request, "mput f ttl=1h label=\"a b\" --");
    for (int i = 0; i < COUNT; i++)
        sf_buffer_printf(&request, " k%d", i);
    sf_buffer_printf(&request, "\n");

    char *moved = move_after_a_turn(&request);
    ck_assert_uint_eq(occurrences(talk(&first, moved), "ADDED"), COUNT);
    expect(sf_sprintf("labels f k0\nlabels f k%d\n", COUNT - 1).text,
           "label a b\nEND\nlabel a b\nEND\n");
    now += 3601 * 1000;
    expect(sf_sprintf("mlookup f k0 k%d\n", COUNT - 1).text, "NO NO\n");
    free(moved);
    sf_buffer_free(&request);
    stop();
}

TEST(a_long_text_keeps_its_labels_over_several_turns)
{
    enum { COUNT = 20000 };
    start_plainly();
    expect("create f match=text\nput f label=rude -- heck no\nadd f darn\n", "OK\nADDED\nADDED\n");
    struct sf_buffer request = {0};
    sf_buffer_text(&request, "findlabels f");
    for (int i = 0; i < COUNT; i++)
        sf_buffer_text(&request, " Heck-no, darn");
    sf_buffer_printf(&request, "\n");

    char *moved = move_after_a_turn(&request);
    const char *reply = talk(&first, moved);
    ck_assert_uint_eq(occurrences(reply, " heck no\nlabel rude\n"), COUNT);
    ck_assert_uint_eq(occurrences(reply, " darn\nlabel f\n"), COUNT);
    free(moved);
    sf_buffer_free(&request);
    stop();
}

TEST(a_keyword_with_many_labels_is_served_in_small_portions)
{
    enum { LABELS = 700, COUNT = SF_BATCH_MAX / 4 };
    start_plainly();
    talk(&first, "create f counted=yes\n");
    struct sf_buffer request = {0};
    sf_buffer_text(&request, "mlookup f");
    for (int i = 0; i < COUNT; i++)
        sf_buffer_text(&request, " k");
    sf_buffer_printf(&request, "\n");
    struct sf_span in = sf_buffer_span(&request);
    for (int i = 0; i < LABELS; i++)
        talk(&first, sf_sprintf("put f label=%d -- k\n", i).text);

    clock_step = 1;
    ck_assert_uint_eq(take_turn(&first, &in, SF_YIELDED), 0);
    ck_assert_uint_eq(occurrences(talk(&first, request.data), "YES"), COUNT);
    sf_buffer_free(&request);
    stop();
}
