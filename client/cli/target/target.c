#include "client/cli/target/target.h"

#include "client/cli/target/partitions.h"
#include "client/cli/target/server.h"
#include "client/console.h"
#include "common/base/clock.h"
#include "common/base/error.h"
#include "common/base/random.h"
#include "proto/verbs.h"

#include <inttypes.h>

static enum sf_status open_file(struct sf_target *target, struct sf_error *error)
{
    const char *path = strcmp(target->name, "-") == 0 ? "/dev/stdin" : target->name;
    enum sf_status status = sf_filter_open(&target->filter, path, error);
    if (status == SF_OK) {
        target->exists = true;
        target->options = *sf_filter_options(target->filter);
    }
    return status;
}

static enum sf_status open_parts(struct sf_target *target, enum sf_target_need need,
                                 struct sf_error *error)
{
    struct sf_cli *cli = target->cli;
    enum sf_status status =
        sf_partitions_open(&target->parts, &cli->link, target->name, cli->partitions,
                           need == SF_TARGET_MAY_BE_NEW, error);
    if (status != SF_OK)
        return status;
    target->exists = sf_partitions_exist(target->parts, &target->options.match);
    if (!target->exists && need == SF_TARGET_MUST_EXIST)
        return SF_FAIL(error, SF_INVALID, SF_NO_FILTER_NAMED " in %u parts",
                       sf_quote(sf_span_of(target->name)).text, cli->partitions);
    return SF_OK;
}

enum sf_status sf_target_open(struct sf_target *target, struct sf_cli *cli,
                              enum sf_target_need need, struct sf_error *error)
{
    *target = (struct sf_target){.cli = cli, .name = cli->args[0], .exists = true};
    if (cli->offline)
        return open_file(target, error);
    if (!sf_name_is_valid(sf_span_of(target->name)))
        return SF_FAIL(error, SF_INVALID, SF_NAME_RULE ", not %s",
                       sf_quote(sf_span_of(target->name)).text);
    if (cli->partitions > 0)
        return open_parts(target, need, error);
    enum sf_status status = sf_remote_options(&cli->link, target->name,
                                              need == SF_TARGET_MAY_BE_NEW ? &target->exists : NULL,
                                              &target->options, error);
    target->is_fed = status == SF_OK && sf_remote_field(&cli->link, "lists").len > 0;
    sf_parse_u64(sf_remote_field(&cli->link, "keywords"), &target->keywords);
    target->has_exceptions = status == SF_OK && sf_remote_field(&cli->link, "exceptions").len > 0;
    /* The module is busy with a name while it has only part of an import. */
    if (cli->replace && cli->link.is_to_module && sf_link_says(&cli->link, SF_BUSY)) {
        target->exists = false;
        return SF_OK;
    }
    return status;
}

void sf_target_close(struct sf_target *target)
{
    sf_bulk_free(&target->bulk);
    sf_filter_free(target->filter);
    sf_partitions_free(target->parts);
    target->filter = NULL;
    target->parts = NULL;
}

enum sf_status sf_target_provide(struct sf_target *target, const struct sf_filter_options *options,
                                 struct sf_error *error)
{
    struct sf_link *link = &target->cli->link;
    struct sf_filter_options asked = *options;
    if (target->parts != NULL) {
        enum sf_status status = sf_partitions_create(target->parts, options, error);
        if (status != SF_OK)
            return status;
        asked.given &= 1U << SF_OPTION_MATCH;
    }
    if (target->exists)
        return sf_remote_check(link, target->name, &target->options, &asked, error);

    target->options = *options;
    if (target->parts != NULL)
        return sf_partitions_mark(target->parts, options->match, error);
    return sf_remote_call(link, "create", target->name, options, error);
}

/* Only a warning, since another client may have removed some on purpose. */
static void warn_of_shortfall(const struct sf_target *target)
{
    const struct sf_link *link = &target->cli->link;
    uint64_t keywords = 0, exceptions = 0;
    if (target->options.counted || target->options.ttl > 0 ||
        !sf_parse_u64(sf_remote_field(link, "keywords"), &keywords))
        return;
    sf_parse_u64(sf_remote_field(link, "exceptions"), &exceptions);
    if (keywords + exceptions < target->totals.hits)
        sf_console_say("warning: %" PRIu64 " keywords were added to %s, but it holds %" PRIu64
                       ": it was dropped, cleared or changed meanwhile",
                       target->totals.hits, sf_quote(sf_span_of(target->name)).text,
                       keywords + exceptions);
}

enum sf_status sf_target_recheck(struct sf_target *target, struct sf_error *error)
{
    enum { TELLING = 1U << SF_OPTION_MATCH | 1U << SF_OPTION_COUNTED | 1U << SF_OPTION_TTL };
    if (target->parts != NULL)
        return SF_OK; /* the markers would have shown it */
    struct sf_filter_options now;
    enum sf_status status = sf_remote_options(&target->cli->link, target->name, NULL, &now, error);
    enum sf_filter_option option =
        sf_options_differ(&now, &target->options, target->options.given & TELLING);
    if (status == SF_OK && option != SF_OPTION_COUNT)
        return SF_FAIL(error, SF_INVALID,
                       "%s was dropped or replaced meanwhile, and now has %s=%s; load it again "
                       "with --replace",
                       sf_quote(sf_span_of(target->name)).text, sf_filter_option_table[option].name,
                       sf_options_format(&now, option).text);
    if (status == SF_OK)
        warn_of_shortfall(target);
    return status;
}

/* ---- Replacing a filter, with one that is made there or here ---- */

enum sf_status sf_target_stage_here(struct sf_target *target,
                                    const struct sf_filter_options *options, struct sf_error *error)
{
    struct sf_link *link = &target->cli->link;
    struct sf_filter_options own = *options, old = {0};
    enum sf_status status =
        target->exists ? sf_remote_stored_options(link, target->name, &old, error) : SF_OK;
    if (status != SF_OK)
        return status;
    sf_options_inherit(&own, &old);
    sf_cli_doubt_options(&own);

    /* The module tells its secrets only in the filters that have them. */
    uint64_t secret = old.seed;
    if (!link->is_to_module)
        status = sf_remote_secret(link, sf_options_hash(&own), &secret, error);
    else if ((!target->exists || sf_options_secret(&own) != sf_options_secret(&old)) &&
             !sf_random(&secret))
        status = SF_FAIL_ERRNO(error, "cannot get a random seed");
    if (status == SF_OK)
        status = sf_filter_create(&target->filter, &own, secret, error);
    target->bulk = (struct sf_bulk){.filter = target->filter};
    return status;
}

enum sf_status sf_target_stage(struct sf_target *target, const struct sf_filter_options *options,
                               struct sf_error *error)
{
    struct sf_link *link = &target->cli->link;
    return link->is_to_module ? sf_target_stage_here(target, options, error)
                              : sf_remote_call(link, "stage", target->name, options, error);
}

static enum sf_status add_to_staged(struct sf_target *target, enum sf_action action,
                                    const struct sf_span *keywords, size_t n,
                                    struct sf_error *error)
{
    sf_filter_advance(target->filter, sf_wall_clock());
    target->totals.acknowledged += n;
    return sf_explain(error, sf_bulk_add(&target->bulk, action, keywords, n));
}

enum sf_status sf_target_finish(struct sf_target *target, double rate, struct sf_error *error)
{
    if (target->filter != NULL) {
        enum sf_status status = sf_bulk_finish(&target->bulk, rate, &target->totals.hits, error);
        target->totals.hits += sf_filter_exceptions(target->filter);
        return status;
    }
    if (rate == 0)
        return SF_OK;
    struct sf_filter_options options = {.given = 1U << SF_OPTION_ERROR, .error = rate};
    if (target->parts != NULL)
        return sf_partitions_call(target->parts, "trim", &options, error);
    return sf_remote_call(&target->cli->link, "trim", target->name, &options, error);
}

enum sf_status sf_target_commit(struct sf_target *target, struct sf_error *error)
{
    struct sf_link *link = &target->cli->link;
    enum sf_status status = SF_OK;
    if (target->filter != NULL)
        status = sf_remote_upload_filter(link, target->name, target->filter, error);
    if (status == SF_OK)
        return sf_remote_commit(link, target->name, !target->cli->replace, error);
    if (!link->is_to_module)
        sf_error_set(error, "%s; %s is unchanged", error->message,
                     sf_quote(sf_span_of(target->name)).text);
    return status;
}

/* ---- A filter in a daemon or in the module ---- */

static bool read_result(const struct sf_response *reply, size_t index, uint64_t *result)
{
    /* In pairs, for 0 and for 1. */
    static const char *const words[] = {"EXISTS", "ADDED", "NO", "YES", "ABSENT", "REMOVED", NULL};
    const struct sf_item *item = &reply->items[index];
    *result = (uint64_t)item->number;
    if (item->kind == SF_ITEM_INTEGER)
        return item->number >= 0;
    int word = sf_parse_choice(sf_response_text(reply, index), words);
    *result = word >= 0 ? (uint64_t)word % 2 : SF_RESULT_INVALID;
    return word >= 0 || sf_span_is(sf_response_text(reply, index), "INVALID");
}

static enum sf_status receive_results(struct sf_target *target, struct sf_error *error)
{
    struct sf_link *link = &target->cli->link;
    struct sf_sent_request request = target->window[target->received++ % SF_TARGET_WINDOW];
    enum sf_status status = sf_link_receive(link, error);
    if (status != SF_OK && status != SF_INVALID)
        target->received = target->sent;
    if (status == SF_INVALID && sf_link_changed_nothing(link))
        target->in_doubt -= request.keywords;
    if (status != SF_OK)
        return status;

    size_t first = link->reply.items[0].kind == SF_ITEM_ARRAY;
    if (link->reply.count != first + request.keywords)
        return sf_link_unexpected(link, error);
    for (size_t i = 0; i < request.keywords; i++) {
        uint64_t result = 0;
        if (!read_result(&link->reply, first + i, &result))
            return sf_link_unexpected(link, error);
        target->in_doubt--;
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
        [SF_LOOKUP] = "mlookup", [SF_LOOKUP_COUNT] = "count", [SF_ADD] = "maddx",
        [SF_ALLOW] = "mallow",   [SF_REMOVE] = "mremove",     [SF_UNALLOW] = "munallow"};
    struct sf_link *link = &target->cli->link;
    n = action == SF_LOOKUP_COUNT ? 1 : sf_link_portion(keywords, n);
    if (link->is_to_module) { /* it limits a command's work, and a range is up to 254 networks */
        enum { RANGES_MAX = 128 };
        size_t first_range = sf_keywords_find_range(target->options.match, keywords, n);
        n = SF_MIN(n, first_range + RANGES_MAX);
    }
    link->changes_once = target->options.counted || action == SF_ADD_IF_ABSENT;
    if (action == SF_ADD_IF_ABSENT && target->options.counted) {
        /* No verb of sepfilter's own adds a keyword only if its count is 0. */
        struct sf_span words[2 + SF_LINK_PORTION] = {sf_span_of("NOCREATE"), sf_span_of("ITEMS")};
        memcpy(words + 2, keywords, n * sizeof *keywords);
        sf_link_queue(link, "CF.INSERTNX", target->name, words, 2 + n);
    } else {
        sf_link_queue(link, verbs[action == SF_ADD_IF_ABSENT ? SF_ADD : action], target->name,
                      keywords, n);
    }
    return n;
}

static enum sf_status submit_keywords(struct sf_target *target, enum sf_action action,
                                      const struct sf_span *keywords, size_t n, uint64_t *results,
                                      struct sf_error *error)
{
    enum sf_status status = SF_OK;
    for (size_t done = 0; status == SF_OK && done < n;) {
        size_t count = queue_keywords(target, action, keywords + done, n - done);
        target->window[target->sent++ % SF_TARGET_WINDOW] =
            (struct sf_sent_request){count, results != NULL ? results + done : NULL};
        target->in_doubt += count;
        done += count;
        bool full = target->sent - target->received == SF_TARGET_WINDOW;
        status = full ? receive_results(target, error) : sf_link_flush(&target->cli->link, error);
    }
    /* The daemon may well take the requests behind one that it refused. */
    if (status == SF_INVALID)
        sf_target_drain(target, NULL);
    if (status != SF_OK)
        target->received = target->sent;
    return status;
}

enum sf_status sf_target_drain(struct sf_target *target, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    while (target->received < target->sent) {
        enum sf_status next = receive_results(target, status == SF_OK ? error : NULL);
        status = status == SF_OK ? next : status;
    }
    return status;
}

/* ---- Any filter ---- */

static enum sf_status run_in_parts(struct sf_target *target, enum sf_action action,
                                   const struct sf_span *keywords, size_t n, uint64_t *results,
                                   struct sf_error *error)
{
    uint64_t before = target->totals.acknowledged;
    enum sf_status status = sf_partitions_run(target->parts, action, keywords, n, results,
                                              &target->totals, &target->unknown);
    if (status != SF_OK) {
        *error = target->unknown;
        target->in_doubt += n - SF_MIN(n, target->totals.acknowledged - before);
    }
    return status;
}

enum sf_status sf_target_run(struct sf_target *target, enum sf_action action,
                             const struct sf_span *keywords, size_t n, uint64_t *results,
                             struct sf_error *error)
{
    if (target->filter != NULL) {
        sf_filter_advance(target->filter, sf_wall_clock());
        return sf_explain(error, sf_filter_query(target->filter, action, keywords, n, results));
    }
    if (target->parts != NULL)
        return run_in_parts(target, action, keywords, n, results, error);
    enum sf_status status = submit_keywords(target, action, keywords, n, results, error);
    return status == SF_OK ? sf_target_drain(target, error) : status;
}

enum sf_status sf_target_explain(struct sf_target *target, struct sf_span keyword,
                                 sf_explainer *tell, void *context, struct sf_error *error)
{
    if (target->filter != NULL)
        return sf_explain(error, sf_filter_explain(target->filter, keyword, tell, context));
    struct sf_link *link = &target->cli->link;
    const struct sf_response *reply = &link->reply;
    enum sf_status status = sf_link_call(link, "explain", target->name, &keyword, 1, error);
    if (status == SF_OK && reply->items[0].kind != SF_ITEM_ARRAY)
        return sf_link_unexpected(link, error);
    for (size_t at = 1, length = 0; status == SF_OK && at < reply->count; at += 1 + length) {
        if (!sf_response_is_array(reply, at, SF_ITEM_TEXT, &length) || length != 2)
            return sf_link_unexpected(link, error);
        tell(context, sf_span_is(sf_response_text(reply, at + 1), "allowed"),
             sf_response_text(reply, at + 2));
    }
    return status;
}

enum sf_status sf_target_send(struct sf_target *target, enum sf_action action,
                              const struct sf_span *keywords, size_t n, struct sf_error *error)
{
    if (target->filter != NULL)
        return add_to_staged(target, action, keywords, n, error);
    if (target->parts != NULL)
        return run_in_parts(target, action, keywords, n, NULL, error);
    return submit_keywords(target, action, keywords, n, NULL, error);
}

void sf_target_explain_stop(const struct sf_target *target, enum sf_action action,
                            struct sf_error *error)
{
    uint64_t count = target->totals.acknowledged;
    const char *outcome = sf_action_takes_away(action) ? "removed" : "added";
    sf_error_set(error, "%s; %" PRIu64 " %s acknowledged (%" PRIu64 " %s)", error->message, count,
                 count == 1 ? "keyword was" : "keywords were", target->totals.hits, outcome);
    if (target->in_doubt > 0)
        sf_error_set(error, "%s, and up to %" PRIu64 " more may have been %s", error->message,
                     target->in_doubt, outcome);
}
