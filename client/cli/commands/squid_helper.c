/* squid-helper: answers Squid's external ACL requests, and outlasts the daemon. */
#include "client/cli/commands/commands.h"
#include "client/cli/lines.h"
#include "common/match/url.h"

enum { DEFAULT_TIMEOUT_SECONDS = 5 };

struct helper {
    struct sf_cli *cli;
    bool is_failing;
    struct sf_span ids[SF_BATCH], values[SF_BATCH], keywords[SF_BATCH];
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

/* Squid leaves a URL's own escapes as they are, so undoing them would turn %2F into a slash, which
 * ends the host's part early, or splits a segment. A match that reads URLs knows what they mean. */
static enum sf_status unescape_values(struct helper *helper, size_t n)
{
    size_t bytes = 0;
    for (size_t i = 0; i < n; i++)
        bytes += helper->values[i].len;
    char *room = sf_buffer_room(&helper->unescaped, bytes);
    if (room == NULL)
        return SF_NO_MEMORY;
    bool reads_urls = sf_match_kinds[helper->cli->target.options.match]->takes_hosts;
    for (size_t i = 0; i < n; i++) {
        struct sf_span rest = helper->values[i], before = {rest.ptr, 0}, host = rest;
        const char *slashes = reads_urls ? memmem(rest.ptr, rest.len, "://", 3) : NULL;
        if (slashes != NULL) {
            sf_span_take(&host, (size_t)(slashes - rest.ptr) + 3);
            host = sf_span_after_last(sf_span_before(host, '/'), '@');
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

/* After a failure, the next try starts afresh. */
static enum sf_status look_up(struct helper *helper, struct sf_lines *lines, struct sf_error *error)
{
    struct sf_target *target = &helper->cli->target;
    enum sf_status status = target->exists ? SF_OK : target->kind->open(target, error);
    if (status == SF_OK)
        status = sf_explain(error, unescape_values(helper, lines->count));
    if (status == SF_OK)
        status =
            sf_target_run(target, SF_LOOKUP, helper->keywords, lines->count, lines->results, error);
    if (status != SF_OK) {
        sf_target_close(target);
        sf_link_close(target->link);
    }
    return status;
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

static enum sf_status serve(void *context, struct sf_lines *lines, struct sf_error *error)
{
    struct helper *helper = context;
    struct sf_cli *cli = helper->cli;
    for (size_t i = 0; i < lines->count; i++) {
        helper->ids[i] = take_id(&lines->text[i], cli->concurrency);
        helper->values[i] = sf_span_word(&lines->text[i]);
    }
    /* A connection from earlier may only have outlived its daemon. */
    bool deserves_retry = cli->target.exists;
    struct sf_error why;
    bool failed = look_up(helper, lines, &why) != SF_OK;
    if (failed && deserves_retry)
        failed = look_up(helper, lines, &why) != SF_OK;
    if (failed && !helper->is_failing)
        sf_console_say("%s", why.message);
    helper->is_failing = failed;

    for (size_t i = 0; i < lines->count; i++)
        write_answer(&cli->out, helper->ids[i], failed ? SF_RESULT_UNKNOWN : lines->results[i],
                     failed ? why.message : cli->target.why_unknown.message);
    return sf_console_flush(&cli->out, error);
}

enum sf_status sf_cli_squid_helper(struct sf_cli *cli, struct sf_error *error)
{
    static struct helper helper;
    helper.cli = cli;
    if (cli->link.timeout == 0)
        cli->link.timeout = DEFAULT_TIMEOUT_SECONDS;
    enum sf_status status = sf_lines_read((struct sf_paths){0}, serve, &helper, error);
    sf_buffer_free(&helper.unescaped);
    return status;
}
