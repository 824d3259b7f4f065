/* Any bytes, as one client's stream to a real store. The first byte picks the listener, and the
 * second the size of the reads. The session must use up or keep exactly what it says. */
#include "daemon/session/session.h"
#include "tests/support/test_service.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void feed(struct sf_session *session, struct sf_span stream, size_t piece)
{
    struct sf_buffer out = {0};
    struct sf_span in = {stream.ptr, 0};
    enum sf_pause pause = SF_NEEDS_INPUT;
    while (pause == SF_NEEDS_INPUT) {
        bool ended = stream.len == 0;
        in.len += sf_span_take(&stream, SF_MIN(piece, stream.len)).len;

        /* An exact copy, so that a look outside it, or a pointer kept into it, is caught. */
        char *copy = malloc(in.len + (in.len == 0));
        if (copy == NULL)
            abort();
        struct sf_span rest = {memcpy(copy, in.ptr, in.len), in.len};
        pause = service_serve(session, &rest, ended, &out);
        if (rest.ptr + rest.len != copy + in.len || (ended && pause != SF_FINISHED) || out.failed)
            abort();
        sf_span_take(&in, in.len - rest.len);
        out.len = 0;
        free(copy);
    }
    sf_buffer_free(&out);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct test_service fixture;
    if (size < 2)
        return 0;
    sf_settings_init(&fixture.settings);
    fixture.settings.store.max_memory = 64 << 20;
    service_open(&fixture);

    struct sf_session session;
    service_connect(&fixture, &session, (enum sf_protocol)(data[0] % SF_PROTOCOLS));
    feed(&session, (struct sf_span){(const char *)data + 2, size - 2},
         data[1] == '~' ? size : data[1] + 1U);
    sf_session_close(&session);
    if (fixture.service.staged != 0)
        abort();
    service_close(&fixture);
    return 0;
}
