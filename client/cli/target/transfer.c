#include "client/cli/target/transfer.h"

#include "common/base/system.h"
#include "common/command/dump.h"

#include <inttypes.h>

enum { PIECE_BYTES = 256 << 10 };

struct upload {
    struct sf_link *link;
    const char *name; /* that it travels under */
    bool only_if_new;
    struct sf_list *file;
    const struct sf_filter *filter;
    struct sf_sepf_encoder encoder;
    struct sf_buffer encoded;
    struct sf_buffer unsent; /* only for the module */
    uint64_t sent;
};

/* What the daemon and the module each do their own way. */
struct sf_transfer {
    /* The next piece of a download, in the link's reply, or none at its end. *place starts as 0. */
    enum sf_status (*fetch)(const struct sf_target *target, int64_t *place, struct sf_span *piece,
                            struct sf_error *error);
    /* Sends all of an upload that cannot yet change a filter. One of the next two ends it. */
    enum sf_status (*send)(struct upload *upload, struct sf_error *error);
    enum sf_status (*commit)(struct upload *upload, struct sf_error *error);
    /* Commits it under its spare name, merges it into the filter `into`, and drops it. */
    enum sf_status (*merge)(struct upload *upload, const char *into, struct sf_error *error);
    bool keeps_spare_near; /* in the filter's slot, and under a name like the filter's */
    const char *discard;   /* the verb that drops a failed upload, unless closing the link does */
    /* The seed for a filter with these options, which replaces the target, with the `old` ones.
     * *seed comes in as a random number. */
    enum sf_status (*choose_seed)(const struct sf_target *target,
                                  const struct sf_filter_options *options,
                                  const struct sf_filter_options *old, uint64_t *seed,
                                  struct sf_error *error);
};

/* A name that no filter has. Unless `near` is NULL, it starts with that one, and is in its slot. */
static struct sf_text spare_name(const char *near, uint64_t random)
{
    for (;; random++) {
        struct sf_text name = sf_sprintf("%s%ssepfilter-cli.%016" PRIx64, near != NULL ? near : "",
                                         near != NULL ? "." : "", random);
        if (near == NULL || sf_key_slot(sf_span_of(name.text)) == sf_key_slot(sf_span_of(near)))
            return name;
    }
}

/* The upload's next bytes, valid until the next call, or none at its end. */
static enum sf_status read_source(struct upload *upload, struct sf_span *bytes,
                                  struct sf_error *error)
{
    sf_console_progress(upload->sent >> 10, "KiB",
                        upload->file != NULL ? sf_list_progress(upload->file) : -1);
    enum sf_status status = SF_OK;
    upload->encoded.len = 0;
    while (upload->filter != NULL && status == SF_OK && !upload->encoder.done &&
           upload->encoded.len < PIECE_BYTES / 2)
        status =
            sf_explain(error, sf_sepf_encode(&upload->encoder, upload->filter, &upload->encoded));
    *bytes = sf_buffer_span(&upload->encoded);
    if (upload->file != NULL)
        status = sf_list_read_bytes(upload->file, bytes, error);
    /* Ctrl-C also ends the writer of a pipe. */
    return status == SF_OK ? sf_console_check(error) : status;
}

/* ---- The daemon: what a connection imports or stages is its own until it commits that ---- */

static enum sf_status daemon_fetch(const struct sf_target *target, int64_t *place,
                                   struct sf_span *piece, struct sf_error *error)
{
    ++*place; /* but it is the connection that keeps the place */
    enum sf_status status = sf_link_call(target->link, "export", target->name, NULL, 0, error);
    if (status == SF_OK)
        *piece = sf_response_text(&target->link->reply, 0);
    return status;
}

/* The daemon decodes one piece while the next is made. That is sent only after the reply, since it
 * would start a new import if the last one had failed. */
static enum sf_status daemon_send(struct upload *upload, struct sf_error *error)
{
    enum sf_status status = sf_link_open(upload->link, error);
    while (status == SF_OK) {
        struct sf_span piece;
        status = read_source(upload, &piece, error);
        if (status == SF_OK && upload->sent > 0)
            status = sf_link_receive(upload->link, error);
        if (status != SF_OK || piece.len == 0)
            break;
        sf_link_queue(upload->link, "import", upload->name, &piece, 1);
        upload->sent += piece.len;
        status = sf_link_flush(upload->link, error);
    }
    return status;
}

static enum sf_status daemon_commit(struct upload *upload, struct sf_error *error)
{
    struct sf_span word = sf_span_of("new");
    return sf_link_call(upload->link, "commit", upload->name, &word, upload->only_if_new, error);
}

/* It is no failure of the load, since a second merge would double a counted filter's counts. */
static void warn_of_spare(const struct upload *upload, const struct sf_error *failure)
{
    sf_console_say("warning: %s may be left behind: %s", upload->name, failure->message);
}

/* The three requests leave together, so that the daemon drops the spare filter whatever becomes of
 * this program. */
static enum sf_status daemon_merge(struct upload *upload, const char *into, struct sf_error *error)
{
    struct sf_span spare = sf_span_of(upload->name);
    sf_link_queue(upload->link, "commit", upload->name, NULL, 0);
    sf_link_queue(upload->link, "merge", into, &spare, 1);
    sf_link_queue(upload->link, "drop", upload->name, NULL, 0);
    enum sf_status committed = sf_link_receive(upload->link, error);
    enum sf_status merged = sf_link_receive(upload->link, committed == SF_OK ? error : NULL);
    struct sf_error failure;
    if (sf_link_receive(upload->link, &failure) != SF_OK && committed == SF_OK)
        warn_of_spare(upload, &failure);
    return committed != SF_OK ? committed : merged;
}

/* `info` shows the seed of a staged filter. Under a name that is in use, that would hide the filter
 * there, and inherit its seed. */
static enum sf_status daemon_seed(const struct sf_target *target,
                                  const struct sf_filter_options *options,
                                  const struct sf_filter_options *old, uint64_t *seed,
                                  struct sf_error *error)
{
    (void)old;
    struct sf_text name = spare_name(NULL, *seed);
    struct sf_filter_options hash = {.given = 1U << SF_OPTION_HASH,
                                     .hash = (uint8_t)sf_options_hash(options)};
    enum sf_status status =
        sf_link_call_with_options(target->link, "stage", name.text, &hash, error);
    if (status != SF_OK || (status = sf_link_info(target->link, name.text, error)) != SF_OK)
        return status;
    return sf_parse_u64(sf_link_field(target->link, "seed"), seed)
               ? SF_OK
               : sf_link_unexpected(target->link, error);
}

const struct sf_transfer sf_transfer_daemon = {
    .fetch = daemon_fetch,
    .send = daemon_send,
    .commit = daemon_commit,
    .merge = daemon_merge,
    .choose_seed = daemon_seed,
};

/* ---- The module: an upload is its key's, so it outlasts a failover, and another can cut in ----
 */

static enum sf_status module_fetch(const struct sf_target *target, int64_t *place,
                                   struct sf_span *piece, struct sf_error *error)
{
    const struct sf_response *reply = &target->link->reply;
    struct sf_text number = sf_sprintf("%" PRId64, *place);
    struct sf_span iterator = sf_span_of(number.text);
    enum sf_status status =
        sf_link_call(target->link, "scandump", target->name, &iterator, 1, error);
    if (status != SF_OK)
        return status;
    if (reply->count != 3 || reply->items[1].kind != SF_ITEM_INTEGER)
        return sf_link_unexpected(target->link, error);
    *place = reply->items[1].number;
    *piece = sf_response_text(reply, 2);
    return SF_OK;
}

static enum sf_status load_chunk(struct upload *upload, size_t length, struct sf_error *error)
{
    struct sf_span words[] = {sf_span_of(upload->sent == 0 ? "1" : "2"),
                              {upload->unsent.data, length}};
    enum sf_status status = sf_link_call(upload->link, "loadchunk", upload->name, words, 2, error);
    upload->sent += length;
    sf_buffer_drop(&upload->unsent, length);
    return status;
}

/* An sf_sepf_source, which sends on what its reader has checked, but for the last of it. */
static enum sf_status pass_on(void *context, struct sf_span *bytes, struct sf_error *error)
{
    struct upload *upload = context;
    enum sf_status status = SF_OK;
    while (status == SF_OK && upload->unsent.len > PIECE_BYTES)
        status = load_chunk(upload, PIECE_BYTES, error);
    if (status != SF_OK || (status = read_source(upload, bytes, error)) != SF_OK)
        return status;
    sf_buffer_add(&upload->unsent, bytes->ptr, bytes->len);
    return sf_explain(error, upload->unsent.failed ? SF_NO_MEMORY : SF_OK);
}

/* The module swaps a filter in at its last byte, so that waits until all the file is seen sound. */
static enum sf_status module_send(struct upload *upload, struct sf_error *error)
{
    struct sf_filter *empty;
    enum sf_status status = sf_sepf_read(&empty, pass_on, upload, NULL, SF_SEPF_CHECK, error);
    sf_filter_free(empty);
    return status;
}

static enum sf_status module_commit(struct upload *upload, struct sf_error *error)
{
    SF_ASSERT(!upload->only_if_new);
    enum sf_status status = load_chunk(upload, upload->unsent.len, error);
    if (status == SF_OK &&
        sf_span_is(sf_response_text(&upload->link->reply, 0), SF_DUMP_WANTS_MORE))
        return SF_FAIL(error, SF_INVALID, "another load of the same filter has cut in");
    return status;
}

/* One request at a time: a cluster may put the merge off, and the drop must not pass it. */
static enum sf_status module_merge(struct upload *upload, const char *into, struct sf_error *error)
{
    enum sf_status status = module_commit(upload, error);
    if (status != SF_OK)
        return status;
    struct sf_span spare = sf_span_of(upload->name);
    status = sf_link_call(upload->link, "merge", into, &spare, 1, error);
    struct sf_error failure;
    if (sf_link_call(upload->link, "drop", upload->name, NULL, 0, &failure) != SF_OK)
        warn_of_spare(upload, &failure);
    return status;
}

/* The module tells its secrets only in the filters that have them. */
static enum sf_status module_seed(const struct sf_target *target,
                                  const struct sf_filter_options *options,
                                  const struct sf_filter_options *old, uint64_t *seed,
                                  struct sf_error *error)
{
    (void)error;
    if (target->exists && sf_options_secret(options) == sf_options_secret(old))
        *seed = old->seed;
    return SF_OK;
}

const struct sf_transfer sf_transfer_module = {
    .fetch = module_fetch,
    .send = module_send,
    .commit = module_commit,
    .merge = module_merge,
    .keeps_spare_near = true, /* a cluster merges only in one slot, and an ACL may limit names */
    .discard = "discard",
    .choose_seed = module_seed,
};

/* ---- Uploads ---- */

enum sf_status sf_say_unchanged(const struct sf_target *target, enum sf_status status,
                                struct sf_error *error)
{
    sf_error_append(error, "; %s is unchanged", sf_quote(sf_span_of(target->name)).text);
    return status;
}

static enum sf_status run_upload(const struct sf_target *target, struct upload *upload, bool merges,
                                 struct sf_error *error)
{
    const struct sf_transfer *transfer = target->kind->transfer;
    enum sf_status status = transfer->send(upload, error);
    if (status != SF_OK || (status = sf_console_check(error)) != SF_OK)
        return sf_say_unchanged(target, status, error);

    status =
        merges ? transfer->merge(upload, target->name, error) : transfer->commit(upload, error);
    if (status == SF_OK)
        return SF_OK;
    if (sf_changed_nothing(status))
        return sf_say_unchanged(target, status, error);
    if (merges)
        sf_error_append(error, "; the file may or may not have been merged");
    else
        sf_error_append(error, "; %s %s been replaced", sf_quote(sf_span_of(target->name)).text,
                        status == SF_UNSYNCED ? "has" : "may or may not have");
    return status;
}

enum sf_status sf_upload(const struct sf_target *target, struct sf_list *file,
                         const struct sf_filter *filter, enum sf_upload_mode mode,
                         struct sf_error *error)
{
    const struct sf_transfer *transfer = target->kind->transfer;
    struct upload upload = {target->link, target->name, mode == SF_UPLOAD_NEW, .file = file,
                            .filter = filter};
    struct sf_text spare;
    if (mode == SF_UPLOAD_MERGE) {
        uint64_t random = 0;
        if (!sf_random(&random))
            return SF_FAIL_ERRNO(error, "cannot get a random number");
        spare = spare_name(transfer->keeps_spare_near ? target->name : NULL, random);
        upload.name = spare.text;
    }
    enum sf_status status = run_upload(target, &upload, mode == SF_UPLOAD_MERGE, error);
    if (status != SF_OK && upload.sent > 0 && transfer->discard != NULL)
        sf_link_call(upload.link, transfer->discard, upload.name, NULL, 0, NULL);
    sf_buffer_free(&upload.encoded);
    sf_buffer_free(&upload.unsent);
    return status;
}

/* ---- Downloads ---- */

/* With no `take`, it stops once the checker has had the first piece. */
static enum sf_status fetch_pieces(const struct sf_target *target, struct sf_sepf_decoder *checker,
                                   sf_piece_taker *take, struct sf_error *error)
{
    int64_t place = 0;
    for (uint64_t received = 0;; sf_console_progress(received >> 10, "KiB", -1)) {
        struct sf_span piece;
        struct sf_filter *none;
        enum sf_status status = target->kind->transfer->fetch(target, &place, &piece, error);
        if (status != SF_OK)
            return status;
        status = piece.len > 0 ? sf_sepf_decode(checker, piece, error)
                               : sf_sepf_finish(checker, &none, error);
        if (status != SF_OK)
            sf_error_prefix(error, "the export from %s is not sound", target->link->address);
        if (status != SF_OK || piece.len == 0 || take == NULL ||
            (status = take(piece, error)) != SF_OK)
            return status;
        received += piece.len;
    }
}

enum sf_status sf_download_filter(const struct sf_target *target, sf_piece_taker *take,
                                  struct sf_filter_options *options, struct sf_error *error)
{
    struct sf_sepf_decoder *checker = NULL;
    if (sf_sepf_checker_new(&checker) != SF_OK)
        return sf_explain(error, SF_NO_MEMORY);
    enum sf_status status = fetch_pieces(target, checker, take, error);
    struct sf_filter *empty = status == SF_OK ? sf_sepf_salvage(checker) : NULL;
    if (empty != NULL)
        *options = *sf_filter_options(empty);
    else if (status == SF_OK)
        status = sf_link_unexpected(target->link, error);
    sf_filter_free(empty);
    sf_sepf_decoder_free(checker);
    return status;
}

enum sf_status sf_create_replacement(const struct sf_target *target,
                                     struct sf_filter_options options, struct sf_filter **filter,
                                     struct sf_error *error)
{
    struct sf_filter_options old = {0};
    enum sf_status status = target->exists ? sf_download_filter(target, NULL, &old, error) : SF_OK;
    if (status != SF_OK)
        return status;
    sf_options_inherit(&options, &old);
    sf_console_warn(sf_options_doubt(&options));

    uint64_t seed = 0;
    if (!sf_random(&seed))
        return SF_FAIL_ERRNO(error, "cannot get a random seed");
    status = target->kind->transfer->choose_seed(target, &options, &old, &seed, error);
    return status == SF_OK ? sf_filter_create(filter, &options, seed, error) : status;
}
