/* A filter in sepfilterd, or in the module of Redis or Valkey. The two take the same verbs, but for
 * moving whole filters. */
#include "client/cli/target/transfer.h"
#include "proto/terms.h"

#include <inttypes.h>

/* ---- Opening and creating ---- */

static enum sf_status describe(struct sf_target *target, const struct sf_report *report,
                               struct sf_error *error)
{
    enum sf_status status = sf_link_info(target->link, target->name, error);
    if (status == SF_OK)
        sf_response_read_map(&target->link->reply, 0, report);
    return status;
}

/* sf_link_info, and the options among its fields, which are all but the seed. */
static enum sf_status read_options(const struct sf_target *target,
                                   struct sf_filter_options *options, struct sf_error *error)
{
    const struct sf_response *reply = &target->link->reply;
    enum sf_status status = sf_link_info(target->link, target->name, error);
    for (size_t i = 1; status == SF_OK && i < reply->count; i += 2) {
        const struct sf_option *option =
            sf_option_find(sf_filter_option_table, sf_response_text(reply, i));
        if (option != NULL)
            status = sf_option_set(option, options, sf_response_text(reply, i + 1), error);
    }
    return status;
}

static enum sf_status open_filter(struct sf_target *target, struct sf_error *error)
{
    enum sf_status status = sf_target_check_name(target, error);
    if (status == SF_OK)
        status = read_options(target, &target->options, error);
    /* With no stage, a name is busy while it has the start of an upload. A replacement ends that.
     */
    if (status == SF_BUSY && target->cli->replace && !target->kind->can_stage)
        return SF_OK;
    if (status != SF_OK)
        return status == SF_NO_SUCH_FILTER && target->cli->creates ? SF_OK : status;
    target->exists = true;
    target->is_fed = sf_link_field(target->link, "lists").len > 0;
    target->has_exceptions = sf_link_field(target->link, "exceptions").len > 0;
    sf_parse_u64(sf_link_field(target->link, "keywords"), &target->keywords);
    return SF_OK;
}

static void close_filter(struct sf_target *target)
{
    sf_buffer_free(&target->spelt_terms);
}

static enum sf_status provide(struct sf_target *target, const struct sf_filter_options *options,
                              struct sf_error *error)
{
    if (!target->exists) {
        target->options = *options;
        return sf_link_call_with_options(target->link, "create", target->name, options, error);
    }
    enum sf_status status =
        sf_target_check_options(target, options, ~(1U << SF_OPTION_SEED), error);
    if (status != SF_OK || !sf_options_given(options, SF_OPTION_SEED))
        return status;
    /* Only the server knows the seed, and `create` fails if it differs. */
    struct sf_filter_options seeded = target->options;
    seeded.seed = options->seed;
    seeded.given |= 1U << SF_OPTION_SEED;
    return sf_link_call_with_options(target->link, "create", target->name, &seeded, error);
}

/* ---- Keywords ---- */

static bool read_result(const struct sf_response *reply, size_t index, uint64_t *result)
{
    /* A miss and a hit by turns. */
    static const char *const words[] = {"NO", "YES", "EXISTS", "ADDED", "ABSENT", "REMOVED"};
    const struct sf_item *item = &reply->items[index];
    *result = (uint64_t)item->number;
    if (item->kind == SF_ITEM_INTEGER)
        return item->number >= 0;
    const char *word = sf_response_text(reply, index).ptr;
    for (size_t i = 0; i < SF_COUNT(words); i++)
        if (word[0] == words[i][0] && strcmp(word, words[i]) == 0) {
            *result = i % 2;
            return true;
        }
    *result = SF_RESULT_INVALID;
    return strcmp(word, "INVALID") == 0;
}

/* Of the oldest request under way. */
static enum sf_status receive_results(struct sf_target *target, struct sf_error *error)
{
    SF_ASSERT(target->received < target->sent);
    struct sf_link *link = target->link;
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

static enum sf_status drain(struct sf_target *target, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    while (target->received < target->sent) {
        enum sf_status next = receive_results(target, status == SF_OK ? error : NULL);
        status = status == SF_OK ? next : status;
    }
    return status;
}

/* Queues a request for the first of n keywords, and returns for how many; 0 for lack of memory. No
 * add creates the filter, which would have other options than the one that has gone. */
static size_t queue_keywords(struct sf_target *target, enum sf_action action,
                             const struct sf_span *keywords, size_t n)
{
    static const char *const verbs[] = {
        [SF_LOOKUP] = "mlookup",  [SF_LOOKUP_COUNT] = "count",  [SF_ADD] = "maddx",
        [SF_ALLOW] = "mallow",    [SF_ADD_IF_ABSENT] = "maddx", [SF_REMOVE] = "mremove",
        [SF_UNALLOW] = "munallow"};
    struct sf_link *link = target->link;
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
    } else if (action == SF_ADD && target->terms != NULL) {
        struct sf_span words[SF_TERMS_WORDS + SF_LINK_PORTION];
        size_t first = sf_terms_spell(target->terms, &target->spelt_terms, words);
        if (first == 0)
            return 0;
        memcpy(words + first, keywords, n * sizeof *keywords);
        sf_link_queue(link, "mput", target->name, words, first + n);
    } else {
        sf_link_queue(link, verbs[action], target->name, keywords, n);
    }
    return n;
}

static enum sf_status send_keywords(struct sf_target *target, enum sf_action action,
                                    const struct sf_span *keywords, size_t n, uint64_t *results,
                                    struct sf_error *error)
{
    for (size_t done = 0, count; done < n; done += count) {
        count = queue_keywords(target, action, keywords + done, n - done);
        if (count == 0) {
            drain(target, NULL);
            return sf_explain(error, SF_NO_MEMORY);
        }
        target->window[target->sent++ % SF_TARGET_WINDOW] =
            (struct sf_sent_request){count, results != NULL ? results + done : NULL};
        target->totals.in_doubt += count;
        enum sf_status status = target->sent - target->received == SF_TARGET_WINDOW
                                    ? receive_results(target, error)
                                    : sf_link_flush(target->link, error);
        if (status != SF_OK) {
            /* The server may well take the requests behind one that it refused. */
            drain(target, NULL);
            return status;
        }
    }
    return results != NULL ? drain(target, error) : SF_OK;
}

static enum sf_status explain(struct sf_target *target, struct sf_span keyword, sf_explainer *tell,
                              void *context, struct sf_error *error)
{
    struct sf_link *link = target->link;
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

/* Reads the array of labels at item `at` of the reply. */
static enum sf_status read_labels(struct sf_link *link, size_t at, struct sf_labels *labels,
                                  struct sf_error *error)
{
    size_t length = 0;
    if (at >= link->reply.count || !sf_response_is_array(&link->reply, at, SF_ITEM_TEXT, &length))
        return sf_link_unexpected(link, error);
    labels->count = 0;
    for (size_t i = 1; i <= length; i++)
        if (!sf_target_add_label(labels, sf_response_text(&link->reply, at + i)))
            return sf_explain(error, SF_NO_MEMORY);
    return SF_OK;
}

static enum sf_status label(struct sf_target *target, struct sf_span keyword,
                            struct sf_labels *labels, struct sf_error *error)
{
    enum sf_status status = sf_link_call(target->link, "labels", target->name, &keyword, 1, error);
    return status == SF_OK ? read_labels(target->link, 0, labels, error) : status;
}

/* ---- Finding ---- */

/* Reads the start, length and keyword of the match at item `at` of a reply about `length` bytes. */
static bool read_found(const struct sf_response *reply, size_t at, bool has_labels, size_t length,
                       struct sf_found *found)
{
    const struct sf_item *items = reply->items + at;
    if (reply->count - at < 4 || items[0].kind != SF_ITEM_ARRAY ||
        items[0].number != 3 + has_labels || items[1].kind != SF_ITEM_INTEGER ||
        items[2].kind != SF_ITEM_INTEGER || items[3].kind != SF_ITEM_TEXT)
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
static enum sf_status find(const struct sf_target *target, struct sf_span text,
                           struct sf_labels *labels, sf_find_callback *tell, void *context,
                           struct sf_error *error)
{
    enum { PIECE_MAX = SF_REQUEST_MAX / 4 * 3, PIECE_MIN = PIECE_MAX / 32 };
    struct sf_link *link = target->link;
    for (size_t from = 0, settled = 0, most = PIECE_MAX; settled < text.len;) {
        struct sf_span piece = {text.ptr + from, SF_MIN(text.len - from, most)};
        enum sf_status status = sf_link_call(link, labels != NULL ? "findlabels" : "find",
                                             target->name, &piece, 1, error);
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
        for (size_t at = 1; at < link->reply.count; at = sf_response_skip(&link->reply, at)) {
            struct sf_found found;
            if (!read_found(&link->reply, at, labels != NULL, piece.len, &found) ||
                memchr(piece.ptr + found.start, '\n', found.length) != NULL)
                return sf_link_unexpected(link, error);
            found.start += from;
            if (found.start < settled || found.start >= limit)
                continue;
            if (labels != NULL && (status = read_labels(link, at + 4, labels, error)) != SF_OK)
                return status;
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

static enum sf_status end_adds(struct sf_target *target, struct sf_error *error)
{
    enum { MUST_STAY = 1U << SF_OPTION_MATCH | 1U << SF_OPTION_COUNTED | 1U << SF_OPTION_TTL };
    struct sf_filter_options now = {0};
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

    /* Only a warning, since another client may have removed some on purpose. */
    uint64_t keywords = 0, exceptions = 0;
    sf_parse_u64(sf_link_field(target->link, "exceptions"), &exceptions);
    if (!target->options.counted && target->options.ttl == 0 &&
        sf_parse_u64(sf_link_field(target->link, "keywords"), &keywords) &&
        keywords + exceptions < target->totals.hits)
        sf_console_say("warning: %" PRIu64 " keywords were added to %s, but it holds %" PRIu64
                       ": it was dropped, cleared or changed meanwhile",
                       target->totals.hits, sf_quote(sf_span_of(target->name)).text,
                       keywords + exceptions);
    return SF_OK;
}

static enum sf_status finish_load(struct sf_target *target, double rate, struct sf_error *error)
{
    if (rate == 0)
        return SF_OK;
    struct sf_filter_options options = {.given = 1U << SF_OPTION_ERROR, .error = rate};
    return sf_link_call_with_options(target->link, "trim", target->name, &options, error);
}

/* ---- Where the module differs ---- */

enum served { BY_SHARED, BY_FORM, BY_TEXT, BY_DAEMON };
#define SERVED(name, least, most, access, filters, served, ...) BY_##served,
static const enum served served[] = {SF_VERBS(SERVED)};

/* `rename` goes as the server's own RENAME, which would take keys that are no filters. */
static enum sf_status admit_rename(const struct sf_target *target, struct sf_error *error)
{
    enum sf_status status = sf_link_info(target->link, target->name, error);
    if (status != SF_OK)
        return status;
    status = sf_link_info(target->link, target->cli->args[1], error);
    return status == SF_NO_SUCH_FILTER ? SF_OK : status;
}

static enum sf_status admit_to_module(const struct sf_target *target, struct sf_error *error)
{
    /* These verbs are the daemon's alone, but their commands have another way. */
    static const char *const exceptions[] = {"export", "import", "ping", "help", NULL};
    struct sf_span name = sf_span_of(target->cli->command.name);
    const struct sf_verb *verb = sf_verb_find(name);
    if (verb == &sf_verbs[SF_VERB_rename])
        return admit_rename(target, error);
    if (verb == NULL || served[verb - sf_verbs] != BY_DAEMON ||
        sf_parse_choice(name, exceptions) >= 0)
        return SF_OK;
    return SF_FAIL(error, SF_UNKNOWN_COMMAND,
                   "%s is for sepfilterd, and the module does not have it", verb->name);
}

/* ---- The rows ---- */

#define SHARED_OPERATIONS                                                                    \
    .describe = describe, .open = open_filter, .close = close_filter, .provide = provide,    \
    .send = send_keywords, .drain = drain, .explain = explain, .label = label, .find = find, \
    .end_adds = end_adds, .finish_load = finish_load

const struct sf_target_kind sf_target_daemon = {
    SHARED_OPERATIONS,
    .transfer = &sf_transfer_daemon,
    .can_stage = true,
};

const struct sf_target_kind sf_target_module = {
    SHARED_OPERATIONS, .admit = admit_to_module, .transfer = &sf_transfer_module,
    .most_ranges = 128, /* it limits a command's work, and a range is up to 254 networks */
};
