#include "tests/support/sessions.h"

#include "tests/support/suite.h"

#include <stdatomic.h>

struct test_service fixture;
struct sf_session first, second;
_Atomic uint64_t clock_step;
static _Atomic uint64_t clock_now = 1;

static uint64_t stepping_clock(void)
{
    uint64_t step = clock_step;
    return atomic_fetch_add(&clock_now, step) + step;
}

void start(void)
{
    sf_steady_clock = stepping_clock;
    service_open(&fixture);
    service_connect(&fixture, &first, SF_PROTOCOL_REQUESTS);
    service_connect(&fixture, &second, SF_PROTOCOL_REQUESTS);
}

void start_plainly(void)
{
    sf_settings_init(&fixture.settings);
    start();
}

void stop(void)
{
    sf_session_close(&first);
    sf_session_close(&second);
    service_close(&fixture);
}

const char *serve(struct sf_session *session, struct sf_span *in)
{
    static struct sf_buffer out;
    out.len = 0;
    service_serve(session, in, false, &out);
    sf_buffer_add(&out, "", 1);
    require(!out.failed);
    return out.data;
}

const char *talk(struct sf_session *session, const char *requests)
{
    struct sf_span in = sf_span_of(requests);
    return serve(session, &in);
}

size_t take_turn(struct sf_session *session, struct sf_span *in, enum sf_pause expected)
{
    struct sf_buffer out = {0};
    ck_assert_int_eq(sf_session_run(session, in, false, &out), expected);
    size_t length = out.len;
    sf_buffer_free(&out);
    return length;
}

size_t occurrences(const char *text, const char *part)
{
    size_t count = 0;
    for (size_t at = 0, length = strlen(part); text[at] != '\0'; at++)
        count += text[at] == part[0] && strncmp(text + at, part, length) == 0;
    return count;
}
