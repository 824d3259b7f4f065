#include "client/cli/target/transfer.h"

#include "client/cli/target/server.h"
#include "client/console.h"
#include "common/base/random.h"

enum { PIECE_BYTES = 256 << 10 };

static const struct sf_transfer *transfer_of(const struct sf_cli *cli)
{
    return sf_target_kind(cli)->transfer;
}

/* Takes the next bytes of a file, or none at its end. */
static enum sf_status check_bytes(struct sf_sepf_decoder *checker, struct sf_span bytes,
                                  struct sf_error *error)
{
    struct sf_filter *none = NULL;
    return bytes.len > 0 ? sf_sepf_decode(checker, bytes, error)
                         : sf_sepf_finish(checker, &none, error);
}

/* ---- Swapping in, and what is known after a failure ---- */

static enum sf_status say_fate(const char *name, const char *fate, enum sf_status status,
                               struct sf_error *error)
{
    return SF_FAIL(error, status, "%s; %s %s", error->message, sf_quote(sf_span_of(name)).text,
                   fate);
}

enum sf_status sf_say_unchanged(const char *name, enum sf_status status, struct sf_error *error)
{
    return say_fate(name, "is unchanged", status, error);
}

/* The one step that changes the filter. */
static enum sf_status swap_in(struct sf_cli *cli, const char *name, struct sf_piece last,
                              enum sf_upload_mode mode, struct sf_error *error)
{
    const struct sf_transfer *transfer = transfer_of(cli);
    SF_ASSERT(mode != SF_UPLOAD_NEW || transfer->can_stage);
    enum sf_status status = sf_console_check(error);
    if (status != SF_OK)
        return sf_say_unchanged(name, status, error);

    if (mode == SF_UPLOAD_MERGE) {
        status = transfer->merge(&cli->link, last, name, error);
        if (status == SF_OK || sf_changed_nothing(status))
            return status;
        return SF_FAIL(error, status, "%s; the file may or may not have been merged",
                       error->message);
    }
    status = transfer->commit(&cli->link, last, mode == SF_UPLOAD_NEW, error);
    if (status == SF_OK)
        return SF_OK;
    if (sf_changed_nothing(status))
        return sf_say_unchanged(name, status, error);
    return say_fate(
        name, status == SF_UNSYNCED ? "has been replaced" : "may or may not have been replaced",
        status, error);
}

enum sf_status sf_stage(struct sf_cli *cli, const char *name,
                        const struct sf_filter_options *options, struct sf_error *error)
{
    SF_ASSERT(transfer_of(cli)->can_stage);
    return sf_server_call_with_options(&cli->link, "stage", name, options, error);
}

enum sf_status sf_commit_staged(struct sf_cli *cli, const char *name, struct sf_error *error)
{
    return swap_in(cli, name, (struct sf_piece){.name = name}, SF_UPLOAD_REPLACE, error);
}

/* ---- Uploads ---- */

struct upload {
    struct sf_cli *cli;
    const struct sf_transfer *transfer;
    const char *name; /* that it travels under */

    /* Its source is a file, or else a filter. */
    struct sf_list *file;
    struct sf_sepf_decoder *checker; /* or NULL */
    const struct sf_filter *filter;
    struct sf_sepf_encoder encoder;
    bool has_ended;

    struct sf_buffer unsent;
    uint64_t sent;
    bool awaits_reply;
};

static enum sf_status read_file(struct upload *upload, struct sf_error *error)
{
    struct sf_span bytes;
    enum sf_status status = sf_list_read_bytes(upload->file, &bytes, error);
    if (status == SF_OK)
        status = sf_console_check(error); /* Ctrl-C also ends the writer of a pipe */
    if (status != SF_OK)
        return status;
    upload->has_ended = bytes.len == 0;
    sf_buffer_add(&upload->unsent, bytes.ptr, bytes.len);
    if (upload->unsent.failed)
        return sf_explain(error, SF_NO_MEMORY);
    return upload->checker != NULL ? check_bytes(upload->checker, bytes, error) : SF_OK;
}

static enum sf_status encode_filter(struct upload *upload, struct sf_error *error)
{
    enum sf_status status = sf_sepf_encode(&upload->encoder, upload->filter, &upload->unsent);
    upload->has_ended = upload->encoder.done;
    return status == SF_OK ? sf_console_check(error) : sf_explain(error, status);
}

static struct sf_piece next_piece(const struct upload *upload)
{
    struct sf_span unsent = sf_buffer_span(&upload->unsent);
    return (struct sf_piece){
        upload->name, {unsent.ptr, SF_MIN(unsent.len, PIECE_BYTES)}, upload->sent == 0};
}

static enum sf_status await_reply(struct upload *upload, struct sf_error *error)
{
    if (!upload->awaits_reply)
        return SF_OK;
    upload->awaits_reply = false;
    return sf_link_receive(&upload->cli->link, error);
}

/* The server decodes one piece while the next is made. That is sent only after the reply, since it
 * would start a new upload if the last one had failed. */
static enum sf_status send_piece(struct upload *upload, struct sf_error *error)
{
    enum sf_status status = await_reply(upload, error);
    if (status != SF_OK)
        return status;
    struct sf_piece piece = next_piece(upload);
    upload->transfer->queue_piece(&upload->cli->link, piece);
    upload->awaits_reply = true;
    upload->sent += piece.bytes.len;
    sf_buffer_drop(&upload->unsent, piece.bytes.len);
    sf_console_progress(upload->sent >> 10, "KiB",
                        upload->file != NULL ? sf_list_progress(upload->file) : -1);
    return sf_link_flush(&upload->cli->link, error);
}

/* Sends all that cannot yet change the filter. */
static enum sf_status send_pieces(struct upload *upload, struct sf_error *error)
{
    enum sf_status status = sf_link_open(&upload->cli->link, error);
    while (status == SF_OK && (!upload->has_ended || upload->unsent.len > PIECE_BYTES)) {
        if (upload->unsent.len > PIECE_BYTES)
            status = send_piece(upload, error);
        else
            status = (upload->file != NULL ? read_file : encode_filter)(upload, error);
    }
    if (status == SF_OK && upload->transfer->can_stage)
        status = send_piece(upload, error);
    enum sf_status replied = await_reply(upload, status == SF_OK ? error : NULL);
    return status == SF_OK ? replied : status;
}

static enum sf_status run_upload(struct upload upload, enum sf_upload_mode mode,
                                 struct sf_error *error)
{
    const char *name = upload.name;
    struct sf_text spare;
    upload.transfer = transfer_of(upload.cli);
    if (mode == SF_UPLOAD_MERGE) {
        uint64_t random = 0;
        if (!sf_random(&random))
            return SF_FAIL_ERRNO(error, "cannot get a random number");
        spare = upload.transfer->spare_name(name, random);
        upload.name = spare.text;
    }
    if (upload.file != NULL && !upload.transfer->can_stage &&
        sf_sepf_checker_new(&upload.checker) != SF_OK)
        return sf_explain(error, SF_NO_MEMORY);

    enum sf_status status = send_pieces(&upload, error);
    status = status == SF_OK ? swap_in(upload.cli, name, next_piece(&upload), mode, error)
                             : sf_say_unchanged(name, status, error);
    if (status != SF_OK && upload.sent > 0 && upload.transfer->discard != NULL)
        sf_link_call(&upload.cli->link, upload.transfer->discard, upload.name, NULL, 0, NULL);
    sf_sepf_decoder_free(upload.checker);
    sf_buffer_free(&upload.unsent);
    return status;
}

enum sf_status sf_upload_file(struct sf_cli *cli, const char *name, struct sf_list *file,
                              enum sf_upload_mode mode, struct sf_error *error)
{
    return run_upload((struct upload){.cli = cli, .name = name, .file = file}, mode, error);
}

enum sf_status sf_upload_filter(struct sf_cli *cli, const char *name,
                                const struct sf_filter *filter, enum sf_upload_mode mode,
                                struct sf_error *error)
{
    return run_upload((struct upload){.cli = cli, .name = name, .filter = filter}, mode, error);
}

/* ---- Downloads ---- */

enum sf_status sf_download_filter(struct sf_cli *cli, const char *name, sf_piece_taker *take,
                                  void *context, struct sf_error *error)
{
    struct sf_sepf_decoder *checker = NULL;
    enum sf_status status = sf_explain(error, sf_sepf_checker_new(&checker));
    int64_t place = 0;
    for (uint64_t received = 0; status == SF_OK;) {
        struct sf_span bytes;
        status = transfer_of(cli)->next_piece(&cli->link, name, &place, &bytes, error);
        if (status != SF_OK)
            break;
        status = check_bytes(checker, bytes, error);
        if (status != SF_OK)
            sf_error_prefix(error, "the export from %s is not sound", cli->link.address);
        if (status != SF_OK || bytes.len == 0)
            break;
        status = take(context, bytes, error);
        received += bytes.len;
        sf_console_progress(received >> 10, "KiB", -1);
    }
    sf_sepf_decoder_free(checker);
    return status;
}

/* From the start of its .sepf file, which has the seed that `info` leaves out. */
static enum sf_status download_options(const struct sf_target *target,
                                       struct sf_filter_options *options, struct sf_error *error)
{
    struct sf_link *link = &target->cli->link;
    struct sf_span bytes;
    enum sf_status status =
        target->kind->transfer->next_piece(link, target->name, &(int64_t){0}, &bytes, error);
    if (status != SF_OK)
        return status;
    struct sf_sepf_decoder *checker = NULL;
    if (sf_sepf_checker_new(&checker) != SF_OK)
        return sf_explain(error, SF_NO_MEMORY);
    status = sf_sepf_decode(checker, bytes, error);
    struct sf_filter *empty = status == SF_OK ? sf_sepf_salvage(checker) : NULL;
    if (empty != NULL)
        *options = *sf_filter_options(empty);
    else if (status == SF_OK)
        status = sf_link_unexpected(link, error);
    sf_filter_free(empty);
    sf_sepf_decoder_free(checker);
    return status;
}

enum sf_status sf_create_replacement(const struct sf_target *target,
                                     const struct sf_filter_options *options,
                                     struct sf_filter **filter, struct sf_error *error)
{
    struct sf_filter_options own = *options, old = {0};
    enum sf_status status = target->exists ? download_options(target, &old, error) : SF_OK;
    if (status != SF_OK)
        return status;
    sf_options_inherit(&own, &old);
    sf_cli_doubt_options(&own);

    uint64_t seed = 0;
    if (!sf_random(&seed))
        return SF_FAIL_ERRNO(error, "cannot get a random seed");
    status = target->kind->transfer->choose_seed(&target->cli->link, &own,
                                                 target->exists ? &old : NULL, &seed, error);
    return status == SF_OK ? sf_filter_create(filter, &own, seed, error) : status;
}
