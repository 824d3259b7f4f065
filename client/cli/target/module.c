#include "client/cli/target/module.h"

#include "client/console.h"
#include "common/base/error.h"
#include "proto/dump.h"

#include <inttypes.h>
#include <stdio.h>

enum { CHUNK_BYTES = 256 << 10 };

struct upload {
    struct sf_link *link;
    const char *name;
    sf_sepf_source *source;
    void *context;
    struct sf_buffer unsent;
    uint64_t sent;
};

static enum sf_status send_chunk(struct upload *upload, size_t length, struct sf_error *error)
{
    struct sf_span words[] = {sf_span_of(upload->sent == 0 ? "1" : "2"),
                              {upload->unsent.data, length}};
    upload->sent += length;
    enum sf_status status = sf_link_call(upload->link, "loadchunk", upload->name, words, 2, error);
    sf_buffer_drop(&upload->unsent, length);
    sf_console_progress(upload->sent >> 10, "KiB", -1);
    return status;
}

/* An sf_sepf_source for the checker, which sends on what has passed it. The module swaps a filter
 * in at its last byte, so that is kept back. */
static enum sf_status pass_bytes_on(void *context, struct sf_span *bytes, struct sf_error *error)
{
    struct upload *upload = context;
    enum sf_status status = sf_console_check(error);
    while (status == SF_OK && upload->unsent.len > CHUNK_BYTES)
        status = send_chunk(upload, CHUNK_BYTES, error);
    if (status == SF_OK)
        status = upload->source(upload->context, bytes, error);
    if (status == SF_OK)
        status = sf_console_check(error); /* a signal ends a read as the file's end does */
    if (status == SF_OK)
        sf_buffer_add(&upload->unsent, bytes->ptr, bytes->len);
    return upload->unsent.failed ? sf_explain(error, SF_NO_MEMORY) : status;
}

enum sf_status sf_chunks_upload(struct sf_link *link, const char *name, sf_sepf_source *source,
                                void *context, struct sf_error *error)
{
    struct upload upload = {link, name, source, context, {0}, 0};
    struct sf_filter *checked;
    enum sf_status status =
        sf_sepf_read(&checked, pass_bytes_on, &upload, NULL, SF_SEPF_CHECK, error);
    bool is_unchanged = status != SF_OK;
    if (status == SF_OK)
        status = send_chunk(&upload, upload.unsent.len, error);
    if (status == SF_OK && sf_span_is(sf_response_text(&link->reply, 0), SF_DUMP_WANTS_MORE)) {
        status = SF_FAIL(error, SF_CORRUPT, "another load of the same filter has cut in");
        is_unchanged = true;
    }
    if (status != SF_OK) {
        struct sf_error ignored;
        is_unchanged |= status == SF_INVALID && sf_link_changed_nothing(link);
        sf_error_set(error, "%s; %s %s", error->message, sf_quote(sf_span_of(name)).text,
                     is_unchanged ? "is unchanged" : "may or may not have been replaced");
        if (upload.sent > 0 && link->router != NULL)
            sf_link_call(link, "discard", name, NULL, 0, &ignored);
    }
    sf_filter_free(checked);
    sf_buffer_free(&upload.unsent);
    return status;
}

enum sf_status sf_chunks_next(struct sf_link *link, const char *name, int64_t *iterator,
                              struct sf_span *chunk, struct sf_error *error)
{
    const struct sf_response *reply = &link->reply;
    char number[24];
    snprintf(number, sizeof number, "%" PRId64, *iterator);
    struct sf_span word = sf_span_of(number);
    enum sf_status status = sf_link_call(link, "scandump", name, &word, 1, error);
    if (status != SF_OK)
        return status;
    if (reply->count != 3 || reply->items[1].kind != SF_ITEM_INTEGER)
        return sf_link_unexpected(link, error);
    *iterator = reply->items[1].number;
    *chunk = sf_response_text(reply, 2);
    return SF_OK;
}
