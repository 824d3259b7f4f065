/* A filter in the module of Redis or Valkey. An upload belongs to its key, and not to a connection,
 * so it outlasts a failover, and another client's can cut in. */
#include "client/cli/target/server.h"
#include "client/cli/target/transfer.h"
#include "client/console.h"
#include "common/command/dump.h"
#include "proto/verbs.h"

#include <inttypes.h>
#include <stdio.h>

enum served { BY_SHARED, BY_FORM, BY_TEXT, BY_DAEMON };
#define SERVED(name, least, most, access, filters, served, ...) BY_##served,
static const enum served served[] = {SF_VERBS(SERVED)};

static enum sf_status check_usage(const struct sf_cli *cli, struct sf_error *error)
{
    /* These verbs are the daemon's too, but their commands have another way. */
    static const char *const exceptions[] = {"export", "import", "rename", "ping", "help", NULL};
    struct sf_span name = sf_span_of(cli->command);
    const struct sf_verb *verb = sf_verb_find(name);
    if (verb == NULL || served[verb - sf_verbs] != BY_DAEMON ||
        sf_parse_choice(name, exceptions) >= 0)
        return SF_OK;
    return SF_FAIL(error, SF_UNKNOWN_COMMAND,
                   "%s is for sepfilterd, and the module does not have it", cli->command);
}

/* `rename` goes as the server's own RENAME, which would take keys that are no filters. */
static enum sf_status check_rename(struct sf_cli *cli, struct sf_error *error)
{
    enum sf_status status = sf_server_info(&cli->link, cli->args[0], error);
    if (status != SF_OK)
        return status;
    status = sf_server_info(&cli->link, cli->args[1], error);
    return status == SF_NO_SUCH_FILTER ? SF_OK : status;
}

static enum sf_status call(struct sf_cli *cli, struct sf_error *error)
{
    enum sf_status status = strcmp(cli->command, "rename") == 0 ? check_rename(cli, error) : SF_OK;
    return status == SF_OK ? sf_server_call(cli, error) : status;
}

/* A key is busy while it has only the start of an upload, and a replacement ends that. */
static enum sf_status open_key(struct sf_target *target, enum sf_target_need need,
                               struct sf_error *error)
{
    enum sf_status status = sf_server_open(target, need, error);
    return status == SF_BUSY && target->cli->replace ? SF_OK : status;
}

/* ---- Transfers ---- */

static enum sf_status next_piece(struct sf_link *link, const char *name, int64_t *place,
                                 struct sf_span *bytes, struct sf_error *error)
{
    const struct sf_response *reply = &link->reply;
    char number[24];
    snprintf(number, sizeof number, "%" PRId64, *place);
    struct sf_span iterator = sf_span_of(number);
    enum sf_status status = sf_link_call(link, "scandump", name, &iterator, 1, error);
    if (status != SF_OK)
        return status;
    if (reply->count != 3 || reply->items[1].kind != SF_ITEM_INTEGER)
        return sf_link_unexpected(link, error);
    *place = reply->items[1].number;
    *bytes = sf_response_text(reply, 2);
    return SF_OK;
}

static void queue_piece(struct sf_link *link, struct sf_piece piece)
{
    struct sf_span words[] = {sf_span_of(piece.is_first ? "1" : "2"), piece.bytes};
    sf_link_queue(link, "loadchunk", piece.name, words, SF_COUNT(words));
}

static enum sf_status commit(struct sf_link *link, struct sf_piece last, bool only_if_new,
                             struct sf_error *error)
{
    (void)only_if_new;
    queue_piece(link, last);
    enum sf_status status = sf_link_receive(link, error);
    if (status == SF_OK && sf_span_is(sf_response_text(&link->reply, 0), SF_DUMP_WANTS_MORE))
        return SF_FAIL(error, SF_INVALID, "another load of the same filter has cut in");
    return status;
}

/* One request at a time: a cluster may put the merge off, and the drop must not pass it. */
static enum sf_status merge(struct sf_link *link, struct sf_piece last, const char *into,
                            struct sf_error *error)
{
    enum sf_status status = commit(link, last, false, error);
    if (status != SF_OK)
        return status;
    struct sf_span spare = sf_span_of(last.name);
    status = sf_link_call(link, "merge", into, &spare, 1, error);
    struct sf_error failure;
    if (sf_link_call(link, "drop", last.name, NULL, 0, &failure) != SF_OK)
        sf_console_say("warning: %s may be left behind: %s", last.name, failure.message);
    return status;
}

/* A cluster merges only keys of one slot, and an ACL may allow only names like the filter's. */
static struct sf_text spare_name(const char *into, uint64_t random)
{
    struct sf_text name;
    do
        snprintf(name.text, sizeof name.text, "%s.sepfilter-cli.%016" PRIx64, into, random++);
    while (sf_key_slot(sf_span_of(name.text)) != sf_key_slot(sf_span_of(into)));
    return name;
}

/* The module tells its secrets only in the filters that have them. */
static enum sf_status choose_seed(struct sf_link *link, const struct sf_filter_options *options,
                                  const struct sf_filter_options *old, uint64_t *seed,
                                  struct sf_error *error)
{
    (void)link, (void)error;
    if (old != NULL && sf_options_secret(options) == sf_options_secret(old))
        *seed = old->seed;
    return SF_OK;
}

static const struct sf_transfer transfer = {
    .next_piece = next_piece,
    .queue_piece = queue_piece,
    .commit = commit,
    .merge = merge,
    .spare_name = spare_name,
    .discard = "discard",
    .choose_seed = choose_seed,
};

const struct sf_target_kind sf_target_module = {
    .check_usage = check_usage,
    .call = call,
    .describe = sf_server_describe,
    .open = open_key,
    .provide = sf_server_provide,
    .send = sf_server_send,
    .drain = sf_server_drain,
    .explain = sf_server_explain,
    .find = sf_server_find,
    .end_adds = sf_server_end_adds,
    .finish_load = sf_server_finish_load,
    .transfer = &transfer,
    .most_ranges = 128, /* it limits a command's work, and a range is up to 254 networks */
};
