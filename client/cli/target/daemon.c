/* A filter in sepfilterd. What a connection imports or stages is its own until it commits that. */
#include "client/cli/target/server.h"
#include "client/cli/target/transfer.h"

#include <inttypes.h>
#include <stdio.h>

/* The connection keeps the place. */
static enum sf_status next_piece(struct sf_link *link, const char *name, int64_t *place,
                                 struct sf_span *bytes, struct sf_error *error)
{
    ++*place;
    enum sf_status status = sf_link_call(link, "export", name, NULL, 0, error);
    if (status == SF_OK)
        *bytes = sf_response_text(&link->reply, 0);
    return status;
}

static void queue_piece(struct sf_link *link, struct sf_piece piece)
{
    sf_link_queue(link, "import", piece.name, &piece.bytes, 1);
}

static enum sf_status commit(struct sf_link *link, struct sf_piece last, bool only_if_new,
                             struct sf_error *error)
{
    struct sf_span word = sf_span_of("new");
    return sf_link_call(link, "commit", last.name, &word, only_if_new, error);
}

/* The three requests leave together, so that the daemon drops the spare filter whatever becomes of
 * this program. */
static enum sf_status merge(struct sf_link *link, struct sf_piece last, const char *into,
                            struct sf_error *error)
{
    struct sf_span spare = sf_span_of(last.name);
    sf_link_queue(link, "commit", last.name, NULL, 0);
    sf_link_queue(link, "merge", into, &spare, 1);
    sf_link_queue(link, "drop", last.name, NULL, 0);
    enum sf_status status = SF_OK;
    for (int i = 0; i < 3; i++) {
        enum sf_status next = sf_link_receive(link, status == SF_OK ? error : NULL);
        status = status == SF_OK ? next : status;
    }
    return status;
}

static struct sf_text spare_name(const char *into, uint64_t random)
{
    (void)into;
    struct sf_text name;
    snprintf(name.text, sizeof name.text, "sepfilter-cli.%016" PRIx64, random);
    return name;
}

/* `info` shows the seed of a staged filter. Under a name that is in use, that would hide the filter
 * there, and inherit its seed. */
static enum sf_status choose_seed(struct sf_link *link, const struct sf_filter_options *options,
                                  const struct sf_filter_options *old, uint64_t *seed,
                                  struct sf_error *error)
{
    (void)old;
    struct sf_text name = spare_name("", *seed);
    struct sf_filter_options hash = {.given = 1U << SF_OPTION_HASH,
                                     .hash = (uint8_t)sf_options_hash(options)};
    enum sf_status status = sf_server_call_with_options(link, "stage", name.text, &hash, error);
    if (status == SF_OK)
        status = sf_server_info(link, name.text, error);
    if (status == SF_OK && !sf_parse_u64(sf_server_field(link, "seed"), seed))
        return sf_link_unexpected(link, error);
    return status;
}

static const struct sf_transfer transfer = {
    .can_stage = true,
    .next_piece = next_piece,
    .queue_piece = queue_piece,
    .commit = commit,
    .merge = merge,
    .spare_name = spare_name,
    .choose_seed = choose_seed,
};

const struct sf_target_kind sf_target_daemon = {
    .call = sf_server_call,
    .describe = sf_server_describe,
    .open = sf_server_open,
    .provide = sf_server_provide,
    .send = sf_server_send,
    .drain = sf_server_drain,
    .explain = sf_server_explain,
    .find = sf_server_find,
    .end_adds = sf_server_end_adds,
    .finish_load = sf_server_finish_load,
    .transfer = &transfer,
};
