#include "client/cli/target/server.h"

#include "client/console.h"
#include "common/base/alloc.h"
#include "proto/verbs.h"

#include <inttypes.h>
#include <stdio.h>

enum sf_status sf_server_call(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_span *words = sf_calloc(cli->arg_count + 1, sizeof *words);
    if (words == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    for (size_t i = 0; i < cli->arg_count; i++)
        words[i] = sf_span_of(cli->args[i]);
    enum sf_status status =
        sf_link_call(&cli->link, cli->command, NULL, words, cli->arg_count, error);
    free(words);
    return status;
}

enum sf_status sf_server_call_with_options(struct sf_link *link, const char *verb, const char *name,
                                           const struct sf_filter_options *options,
                                           struct sf_error *error)
{
    sf_cli_doubt_options(options);
    char texts[SF_OPTION_COUNT][2 * sizeof(struct sf_text)];
    struct sf_span words[SF_OPTION_COUNT];
    size_t n = 0;
    for (enum sf_filter_option option = 0; option < SF_OPTION_COUNT; option++)
        if (sf_options_given(options, option)) {
            snprintf(texts[n], sizeof texts[n], "%s=%s", sf_filter_option_table[option].name,
                     sf_options_format(options, option).text);
            words[n] = sf_span_of(texts[n]);
            n++;
        }
    return sf_link_call(link, verb, name, words, n, error);
}

/* ---- What `info` tells ---- */

enum sf_status sf_server_info(struct sf_link *link, const char *name, struct sf_error *error)
{
    enum sf_status status = sf_link_call(link, "info", name, NULL, 0, error);
    /* twemproxy just closes the connection on a command that it does not forward. */
    if (link->is_broken && link->wire.ended)
        sf_error_set(error, "%s (a Redis proxy needs --partitions)", error->message);
    if (status != SF_OK)
        return status;
    if (sf_response_is_map(&link->reply, 0))
        return SF_OK;
    if (link->reply.items[0].kind != SF_ITEM_TEXT)
        return sf_link_unexpected(link, error);

    /* For a name that is no filter's, the daemon's INFO may give the text that Redis clients
     * expect. So does Redis itself, but that has no HELP. */
    status = sf_link_call(link, "help", NULL, NULL, 0, error);
    if (status != SF_OK)
        return status;
    return SF_FAIL(error, SF_NO_SUCH_FILTER, "ERR %s " SF_NO_FILTER_NAMED,
                   sf_status_code(SF_NO_SUCH_FILTER), sf_quote(sf_span_of(name)).text);
}

struct sf_span sf_server_field(const struct sf_link *link, const char *field)
{
    for (size_t i = 1; i < link->reply.count; i += 2)
        if (sf_span_is(sf_response_text(&link->reply, i), field))
            return sf_response_text(&link->reply, i + 1);
    return sf_span_of("");
}

enum sf_status sf_server_describe(struct sf_cli *cli, sf_field_visitor *visit, void *context,
                                  struct sf_error *error)
{
    enum sf_status status = sf_server_info(&cli->link, cli->args[0], error);
    if (status == SF_OK)
        sf_response_visit(&cli->link.reply, 0, visit, context);
    return status;
}

/* sf_server_info, and the options among its fields, which are all but the seed. */
static enum sf_status read_options(const struct sf_target *target,
                                   struct sf_filter_options *options, struct sf_error *error)
{
    struct sf_link *link = &target->cli->link;
    *options = (struct sf_filter_options){0};
    enum sf_status status = sf_server_info(link, target->name, error);
    for (size_t i = 1; status == SF_OK && i < link->reply.count; i += 2) {
        const struct sf_option *option =
            sf_option_find(sf_filter_option_table, sf_response_text(&link->reply, i));
        if (option != NULL)
            status = sf_option_set(option, options, sf_response_text(&link->reply, i + 1), error);
    }
    return status;
}

/* ---- Opening and creating ---- */

enum sf_status sf_server_check_name(const struct sf_target *target, struct sf_error *error)
{
    struct sf_span name = sf_span_of(target->name);
    if (sf_name_is_valid(name))
        return SF_OK;
    return SF_FAIL(error, SF_INVALID, SF_NAME_RULE ", not %s", sf_quote(name).text);
}

enum sf_status sf_server_open(struct sf_target *target, enum sf_target_need need,
                              struct sf_error *error)
{
    const struct sf_link *link = &target->cli->link;
    enum sf_status status = sf_server_check_name(target, error);
    if (status != SF_OK)
        return status;
    status = read_options(target, &target->options, error);
    if (status != SF_OK)
        return status == SF_NO_SUCH_FILTER && need == SF_TARGET_MAY_BE_NEW ? SF_OK : status;
    target->exists = true;
    target->is_fed = sf_server_field(link, "lists").len > 0;
    target->has_exceptions = sf_server_field(link, "exceptions").len > 0;
    sf_parse_u64(sf_server_field(link, "keywords"), &target->keywords);
    return SF_OK;
}

enum sf_status sf_server_check_options(const struct sf_target *target,
                                       const struct sf_filter_options *asked,
                                       struct sf_error *error)
{
    unsigned seed = 1U << SF_OPTION_SEED;
    enum sf_filter_option option = sf_options_differ(&target->options, asked, asked->given & ~seed);
    if (option != SF_OPTION_COUNT)
        return SF_FAIL(error, SF_EXISTS,
                       "%s exists, and does not have %s=%s (load --replace can change that)",
                       sf_quote(sf_span_of(target->name)).text, sf_filter_option_table[option].name,
                       sf_options_format(asked, option).text);
    if ((asked->given & seed) == 0)
        return SF_OK;

    /* Only the server knows the seed, and `create` fails if it differs. */
    struct sf_filter_options seeded = target->options;
    seeded.seed = asked->seed;
    seeded.given |= seed;
    return sf_server_call_with_options(&target->cli->link, "create", target->name, &seeded, error);
}

enum sf_status sf_server_provide(struct sf_target *target, const struct sf_filter_options *options,
                                 struct sf_error *error)
{
    if (target->exists)
        return sf_server_check_options(target, options, error);
    target->options = *options;
    return sf_server_call_with_options(&target->cli->link, "create", target->name, options, error);
}

/* ---- Keywords ---- */

/* clang-format off */
#define WORD(text) {text, sizeof(text) - 1}
/* clang-format on */

static bool read_result(const struct sf_response *reply, size_t index, uint64_t *result)
{
    static const struct {
        struct sf_span word;
        uint64_t result;
    } answers[] = {{WORD("NO"), 0},
                   {WORD("YES"), 1},
                   {WORD("EXISTS"), 0},
                   {WORD("ADDED"), 1},
                   {WORD("ABSENT"), 0},
                   {WORD("REMOVED"), 1},
                   {WORD("INVALID"), SF_RESULT_INVALID}};
    const struct sf_item *item = &reply->items[index];
    *result = (uint64_t)item->number;
    if (item->kind == SF_ITEM_INTEGER)
        return item->number >= 0;
    struct sf_span text = sf_response_text(reply, index);
    for (size_t i = 0; i < SF_COUNT(answers); i++)
        if (sf_span_equal(text, answers[i].word)) {
            *result = answers[i].result;
            return true;
        }
    return false;
}

/* Of the oldest request under way. */
static enum sf_status receive_results(struct sf_target *target, struct sf_error *error)
{
    SF_ASSERT(target->received < target->sent);
    struct sf_link *link = &target->cli->link;
    struct sf_sent_request request = target->window[target->received++ % SF_TARGET_WINDOW];
    enum sf_status status = sf_link_receive(link, error);
    if (sf_changed_nothing(status))
        target->totals.in_doubt -= request.keywords;
    if (status != SF_OK)
        return status;

    size_t first = link->reply.items[0].kind == SF_ITEM_ARRAY;
    if (link->reply.count != first + request.keywords)
        return sf_link_unexpected(link, error);
    for (size_t i = 0; i < request.keywords; i++) {
        uint64_t result = 0;
        if (!read_result(&link->reply, first + i, &result))
            return sf_link_unexpected(link, error);
        target->totals.in_doubt--;
        target->totals.acknowledged++;
        target->totals.hits += sf_result_is_hit(result);
        if (request.results != NULL)
            request.results[i] = result;
    }
    return SF_OK;
}

/* Queues a request for the first of n keywords, and returns for how many. No add creates the
 * filter, which would have other options than the one that has gone. */
static size_t queue_keywords(struct sf_target *target, enum sf_action action,
                             const struct sf_span *keywords, size_t n)
{
    static const char *const verbs[] = {
        [SF_LOOKUP] = "mlookup",  [SF_LOOKUP_COUNT] = "count",  [SF_ADD] = "maddx",
        [SF_ALLOW] = "mallow",    [SF_ADD_IF_ABSENT] = "maddx", [SF_REMOVE] = "mremove",
        [SF_UNALLOW] = "munallow"};
    struct sf_link *link = &target->cli->link;
    n = action == SF_LOOKUP_COUNT ? 1 : sf_link_portion(keywords, n);
    size_t most_ranges = target->kind->most_ranges;
    if (most_ranges > 0) {
        size_t first_range = sf_keywords_find_range(target->options.match, keywords, n);
        n = SF_MIN(n, first_range + most_ranges);
    }
    link->changes_once = target->options.counted || action == SF_ADD_IF_ABSENT;
    if (action == SF_ADD_IF_ABSENT && target->options.counted) {
        /* No verb of sepfilter's own adds a keyword only if its count is 0. */
        struct sf_span words[2 + SF_LINK_PORTION] = {sf_span_of("NOCREATE"), sf_span_of("ITEMS")};
        memcpy(words + 2, keywords, n * sizeof *keywords);
        sf_link_queue(link, "CF.INSERTNX", target->name, words, 2 + n);
    } else {
        sf_link_queue(link, verbs[action], target->name, keywords, n);
    }
    return n;
}

enum sf_status sf_server_send(struct sf_target *target, enum sf_action action,
                              const struct sf_span *keywords, size_t n, uint64_t *results,
                              struct sf_error *error)
{
    for (size_t done = 0, count; done < n; done += count) {
        count = queue_keywords(target, action, keywords + done, n - done);
        target->window[target->sent++ % SF_TARGET_WINDOW] =
            (struct sf_sent_request){count, results != NULL ? results + done : NULL};
        target->totals.in_doubt += count;
        enum sf_status status = target->sent - target->received == SF_TARGET_WINDOW
                                    ? receive_results(target, error)
                                    : sf_link_flush(&target->cli->link, error);
        if (status != SF_OK) {
            /* The server may well take the requests behind one that it refused. */
            sf_server_drain(target, NULL);
            return status;
        }
    }
    return SF_OK;
}

enum sf_status sf_server_drain(struct sf_target *target, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    while (target->received < target->sent) {
        enum sf_status next = receive_results(target, status == SF_OK ? error : NULL);
        status = status == SF_OK ? next : status;
    }
    return status;
}

enum sf_status sf_server_explain(struct sf_target *target, struct sf_span keyword,
                                 sf_explainer *tell, void *context, struct sf_error *error)
{
    struct sf_link *link = &target->cli->link;
    const struct sf_response *reply = &link->reply;
    enum sf_status status = sf_link_call(link, "explain", target->name, &keyword, 1, error);
    if (status != SF_OK)
        return status;
    if (reply->items[0].kind != SF_ITEM_ARRAY)
        return sf_link_unexpected(link, error);
    for (size_t at = 1, length = 0; at < reply->count; at += 1 + length) {
        if (!sf_response_is_array(reply, at, SF_ITEM_TEXT, &length) || length != 2)
            return sf_link_unexpected(link, error);
        tell(context, sf_span_is(sf_response_text(reply, at + 1), "allowed"),
             sf_response_text(reply, at + 2));
    }
    return SF_OK;
}

/* ---- Finding ---- */

/* Reads the [start, length, keyword] at item `at` of a reply about `length` bytes. */
static bool read_found(const struct sf_response *reply, size_t at, size_t length,
                       struct sf_found *found)
{
    const struct sf_item *items = reply->items + at;
    if (reply->count - at < 4 || items[0].kind != SF_ITEM_ARRAY || items[0].number != 3 ||
        items[1].kind != SF_ITEM_INTEGER || items[2].kind != SF_ITEM_INTEGER ||
        items[3].kind != SF_ITEM_TEXT)
        return false;
    struct sf_span keyword = sf_response_text(reply, at + 3);
    *found = (struct sf_found){(size_t)items[1].number, (size_t)items[2].number, keyword.ptr,
                               keyword.len};
    return found->start < length && found->length <= length - found->start;
}

/* A line that is too long for a request goes in pieces. They overlap, so that each match has a
 * margin of its context on either side. A piece starts at a match if it can, since the choice among
 * those that overlap depends on the one before. They shrink if the module finds one too much work.
 */
enum sf_status sf_server_find(const struct sf_target *target, struct sf_span text,
                              sf_find_callback *tell, void *context, struct sf_error *error)
{
    enum { PIECE_MAX = SF_REQUEST_MAX / 4 * 3, PIECE_MIN = PIECE_MAX / 32 };
    struct sf_link *link = &target->cli->link;
    for (size_t from = 0, settled = 0, most = PIECE_MAX; settled < text.len;) {
        struct sf_span piece = {text.ptr + from, SF_MIN(text.len - from, most)};
        enum sf_status status = sf_link_call(link, "find", target->name, &piece, 1, error);
        if (status == SF_TOO_LONG && piece.len > PIECE_MIN) {
            most = SF_MAX(piece.len / 2, PIECE_MIN);
            continue;
        }
        if (status != SF_OK)
            return status;
        if (link->reply.items[0].kind != SF_ITEM_ARRAY)
            return sf_link_unexpected(link, error);

        size_t margin = most / 6;
        size_t limit = from + piece.len == text.len ? text.len : from + most - margin;
        size_t next = limit - SF_MIN(limit, margin);
        for (size_t at = 1; at < link->reply.count; at += 4) {
            struct sf_found found;
            if (!read_found(&link->reply, at, piece.len, &found) ||
                memchr(piece.ptr + found.start, '\n', found.length) != NULL)
                return sf_link_unexpected(link, error);
            found.start += from;
            if (found.start < settled || found.start >= limit)
                continue;
            if (!tell(context, &found))
                return SF_OK;
            settled = found.start + found.length;
            next = SF_MAX(next, found.start);
        }
        settled = SF_MAX(settled, limit);
        from = next;
    }
    return SF_OK;
}

/* ---- The end of a load ---- */

/* Only a warning, since another client may have removed some on purpose. */
static void warn_of_shortfall(const struct sf_target *target)
{
    const struct sf_link *link = &target->cli->link;
    uint64_t keywords = 0, exceptions = 0;
    if (target->options.counted || target->options.ttl > 0 ||
        !sf_parse_u64(sf_server_field(link, "keywords"), &keywords))
        return;
    sf_parse_u64(sf_server_field(link, "exceptions"), &exceptions);
    if (keywords + exceptions < target->totals.hits)
        sf_console_say("warning: %" PRIu64 " keywords were added to %s, but it holds %" PRIu64
                       ": it was dropped, cleared or changed meanwhile",
                       target->totals.hits, sf_quote(sf_span_of(target->name)).text,
                       keywords + exceptions);
}

enum sf_status sf_server_end_adds(struct sf_target *target, struct sf_error *error)
{
    enum { MUST_STAY = 1U << SF_OPTION_MATCH | 1U << SF_OPTION_COUNTED | 1U << SF_OPTION_TTL };
    struct sf_filter_options now;
    enum sf_status status = read_options(target, &now, error);
    if (status != SF_OK)
        return status;
    enum sf_filter_option option =
        sf_options_differ(&now, &target->options, target->options.given & MUST_STAY);
    if (option != SF_OPTION_COUNT)
        return SF_FAIL(error, SF_INVALID,
                       "%s was dropped or replaced meanwhile, and now has %s=%s; load it again "
                       "with --replace",
                       sf_quote(sf_span_of(target->name)).text, sf_filter_option_table[option].name,
                       sf_options_format(&now, option).text);
    warn_of_shortfall(target);
    return SF_OK;
}

enum sf_status sf_server_finish_load(struct sf_target *target, double rate, struct sf_error *error)
{
    if (rate == 0)
        return SF_OK;
    struct sf_filter_options options = {.given = 1U << SF_OPTION_ERROR, .error = rate};
    return sf_server_call_with_options(&target->cli->link, "trim", target->name, &options, error);
}
