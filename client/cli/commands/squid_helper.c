/* squid-helper: answers Squid's external ACL requests, and outlasts the daemon. */
#include "client/cli/commands/commands.h"
#include "client/cli/lines.h"
#include "client/cli/target/target.h"
#include "client/console.h"
#include "common/base/alloc.h"
#include "common/match/url.h"

enum { DEFAULT_TIMEOUT_SECONDS = 5 };

struct helper {
    struct sf_cli *cli;
    struct sf_target target;
    bool is_open;
    bool is_failing;
    struct sf_lines lines;
    struct sf_span ids[SF_BATCH], values[SF_BATCH], keywords[SF_BATCH];
    uint64_t results[SF_BATCH];
    struct sf_buffer unescaped;
};

/* Takes the ID off a request, if it has one. Squid ends its values with "-", so "12 -" is a value
 * and "12 x" is an ID and a value. */
static struct sf_span take_id(struct sf_span *request, enum sf_concurrency concurrency)
{
    struct sf_span rest = *request;
    struct sf_span id = sf_span_word(&rest);
    uint64_t number = 0;
    bool has_id = concurrency == SF_CONCURRENCY_YES;
    if (concurrency == SF_CONCURRENCY_AUTO) {
        struct sf_span values = sf_span_trim(rest);
        has_id = sf_parse_u64(id, &number) && values.len > 0 && !sf_span_is(values, "-");
    }
    if (!has_id)
        return sf_span_of("");
    *request = rest;
    return id;
}

static void parse_requests(struct helper *helper)
{
    for (size_t i = 0; i < helper->lines.count; i++) {
        struct sf_span request = helper->lines.text[i];
        helper->ids[i] = take_id(&request, helper->cli->concurrency);
        helper->values[i] = sf_span_word(&request);
    }
}

/* Squid leaves a URL's own escapes as they are, so undoing them would turn %2F into a slash, which
 * ends the host's part early, or splits a segment. A match that reads URLs knows what they mean. */
static enum sf_status unescape_values(struct helper *helper)
{
    size_t bytes = 0;
    for (size_t i = 0; i < helper->lines.count; i++)
        bytes += helper->values[i].len;
    char *room = sf_buffer_room(&helper->unescaped, bytes);
    if (room == NULL)
        return SF_NO_MEMORY;
    bool reads_urls = sf_match_kinds[helper->target.options.match]->takes_hosts;
    for (size_t i = 0; i < helper->lines.count; i++) {
        struct sf_span rest = helper->values[i], before = {rest.ptr, 0}, host = rest;
        const char *slashes = reads_urls ? memmem(rest.ptr, rest.len, "://", 3) : NULL;
        if (slashes != NULL) {
            sf_span_take(&host, (size_t)(slashes - rest.ptr) + 3);
            host = sf_span_before(host, '/');
            const char *at = memrchr(host.ptr, '@', host.len);
            sf_span_take(&host, at != NULL ? (size_t)(at - host.ptr) + 1 : 0);
            before.len = (size_t)(host.ptr - rest.ptr);
        }
        sf_span_take(&rest, before.len + host.len);
        char *end = mempcpy(room, before.ptr, before.len);
        end = mempcpy(end + sf_url_unescape(host, end).len, rest.ptr, rest.len);
        helper->keywords[i] = (struct sf_span){room, (size_t)(end - room)};
        room = end;
    }
    return SF_OK;
}

static enum sf_status run_lookups(struct helper *helper, struct sf_error *error)
{
    struct sf_target *target = &helper->target;
    enum sf_status status =
        helper->is_open ? SF_OK : sf_target_open(target, helper->cli, SF_TARGET_MUST_EXIST, error);
    if (status != SF_OK || (status = sf_explain(error, unescape_values(helper))) != SF_OK)
        return status;
    return sf_target_run(target, SF_LOOKUP, helper->keywords, helper->lines.count, helper->results,
                         error);
}

/* After a failure, the next try starts afresh. */
static enum sf_status try_lookups(struct helper *helper, struct sf_error *error)
{
    enum sf_status status = run_lookups(helper, error);
    helper->is_open = status == SF_OK;
    if (!helper->is_open) {
        sf_target_close(&helper->target);
        sf_link_close(&helper->cli->link);
    }
    return status;
}

/* Gives every request a result, and `why` the reason for any SF_RESULT_UNKNOWN. */
static void look_up(struct helper *helper, struct sf_error *why)
{
    /* A connection from earlier may only have outlived its daemon. */
    bool deserves_retry = helper->is_open;
    enum sf_status status = try_lookups(helper, why);
    if (status != SF_OK && deserves_retry)
        status = try_lookups(helper, why);
    if (status == SF_OK)
        *why = helper->target.why_unknown;
    for (size_t i = 0; status != SF_OK && i < helper->lines.count; i++)
        helper->results[i] = SF_RESULT_UNKNOWN;

    if (status != SF_OK && !helper->is_failing)
        sf_console_say("%s", why->message);
    helper->is_failing = status != SF_OK;
}

static void write_answer(struct sf_buffer *out, struct sf_span id, uint64_t result, const char *why)
{
    sf_buffer_add(out, id.ptr, id.len);
    sf_buffer_text(out, id.len > 0 ? " " : "");
    if (result != SF_RESULT_UNKNOWN) {
        sf_buffer_text(out, sf_result_is_hit(result) ? "OK\n" : "ERR\n");
        return;
    }
    sf_buffer_text(out, "BH message=\"");
    for (struct sf_span rest = sf_span_of(why); rest.len > 0;) {
        size_t length = sf_printable_length(rest);
        struct sf_span shown = sf_span_take(&rest, SF_MAX(length, 1));
        sf_buffer_text(out, *shown.ptr == '"' || *shown.ptr == '\\' ? "\\" : "");
        sf_buffer_add(out, length > 0 ? shown.ptr : " ", shown.len);
    }
    sf_buffer_text(out, "\"\n");
}

static enum sf_status serve(struct helper *helper, struct sf_error *error)
{
    struct sf_lines *lines = &helper->lines;
    enum sf_status status = sf_lines_open(lines, NULL, 0, error);
    while (status == SF_OK && (status = sf_lines_next(lines, error)) == SF_OK && lines->count > 0) {
        struct sf_error why;
        parse_requests(helper);
        look_up(helper, &why);
        for (size_t i = 0; i < lines->count; i++)
            write_answer(&helper->cli->out, helper->ids[i], helper->results[i], why.message);
        status = sf_console_flush(&helper->cli->out, error);
    }
    return status;
}

enum sf_status sf_cli_squid_helper(struct sf_cli *cli, struct sf_error *error)
{
    struct helper *helper = sf_calloc(1, sizeof *helper);
    if (helper == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    helper->cli = cli;
    if (cli->link.timeout == 0)
        cli->link.timeout = DEFAULT_TIMEOUT_SECONDS;
    enum sf_status status = serve(helper, error);
    sf_target_close(&helper->target);
    sf_lines_close(&helper->lines);
    sf_buffer_free(&helper->unescaped);
    free(helper);
    return status;
}
