#include "client/cli/target/server.h"

#include "client/cli/cli.h"
#include "client/cli/target/module.h"
#include "client/console.h"
#include "common/base/error.h"
#include "common/base/random.h"
#include "proto/verbs.h"

#include <inttypes.h>
#include <stdio.h>

enum { PIECE_BYTES = 256 << 10 };

enum sf_status sf_remote_info(struct sf_link *link, const char *name, bool *exists,
                              struct sf_error *error)
{
    enum sf_status status = sf_link_open(link, error);
    if (status != SF_OK)
        return status;
    status = sf_link_call(link, "info", name, NULL, 0, error);
    /* twemproxy just closes the connection on a command that it does not forward. */
    if (status == SF_IO && link->wire.ended)
        sf_error_set(error, "%s (a Redis proxy needs --partitions)", error->message);
    if (status != SF_OK && status != SF_INVALID)
        return status;

    /* For a name that is no filter's, INFO gives the text that Redis clients expect. */
    bool missing =
        link->reply.items[0].kind == SF_ITEM_TEXT || sf_link_says(link, SF_NO_SUCH_FILTER);
    if (exists != NULL)
        *exists = !missing;
    if (missing && exists != NULL)
        return SF_OK;
    /* Redis has an INFO too, but no HELP. */
    if (missing && !link->is_to_module &&
        (status = sf_link_call(link, "help", NULL, NULL, 0, error)) != SF_OK)
        return status;
    if (missing)
        return SF_FAIL(error, SF_INVALID, "ERR %s " SF_NO_FILTER_NAMED,
                       sf_status_code(SF_NO_SUCH_FILTER), sf_quote(sf_span_of(name)).text);
    size_t words = 0;
    if (status == SF_OK &&
        (!sf_response_is_array(&link->reply, 0, SF_ITEM_TEXT, &words) || words % 2))
        return sf_link_unexpected(link, error);
    return status;
}

struct sf_span sf_remote_field(const struct sf_link *link, const char *field)
{
    for (size_t i = 1; i < link->reply.count; i += 2)
        if (sf_span_is(sf_response_text(&link->reply, i), field))
            return sf_response_text(&link->reply, i + 1);
    return sf_span_of("");
}

enum sf_status sf_remote_options(struct sf_link *link, const char *name, bool *exists,
                                 struct sf_filter_options *options, struct sf_error *error)
{
    *options = (struct sf_filter_options){0};
    enum sf_status status = sf_remote_info(link, name, exists, error);
    for (size_t i = 1; status == SF_OK && i < link->reply.count; i += 2) {
        const struct sf_option *option =
            sf_option_find(sf_filter_option_table, sf_response_text(&link->reply, i));
        if (option != NULL)
            status = sf_option_set(option, options, sf_response_text(&link->reply, i + 1), error);
    }
    return status;
}

enum sf_status sf_remote_check(struct sf_link *link, const char *name,
                               const struct sf_filter_options *held,
                               const struct sf_filter_options *asked, struct sf_error *error)
{
    unsigned seed = 1U << SF_OPTION_SEED;
    enum sf_filter_option option = sf_options_differ(held, asked, asked->given & ~seed);
    if (option != SF_OPTION_COUNT)
        return SF_FAIL(error, SF_INVALID,
                       "%s exists, and does not have %s=%s (load --replace can change that)",
                       sf_quote(sf_span_of(name)).text, sf_filter_option_table[option].name,
                       sf_options_format(asked, option).text);
    if ((asked->given & seed) == 0)
        return SF_OK;

    /* Only the daemon knows the seed, and `create` fails if it differs. */
    struct sf_filter_options seeded = *held;
    seeded.seed = asked->seed;
    seeded.given |= seed;
    return sf_remote_call(link, "create", name, &seeded, error);
}

enum sf_status sf_remote_call(struct sf_link *link, const char *verb, const char *name,
                              const struct sf_filter_options *options, struct sf_error *error)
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

static enum sf_status read_file_bytes(void *file, struct sf_span *bytes, struct sf_error *error)
{
    return sf_list_read_bytes(file, bytes, error);
}

/* `file` only tells the progress, and may be NULL. */
static enum sf_status upload_from(struct sf_link *link, const char *name, sf_sepf_source *source,
                                  void *context, const struct sf_list *file, struct sf_error *error)
{
    if (link->is_to_module)
        return sf_chunks_upload(link, name, source, context, error);
    /* The daemon decodes one piece while the next is made. That is sent only after the reply, since
     * it would start a new import if the last one had failed. */
    enum sf_status status = sf_link_open(link, error);
    struct sf_span bytes = {0};
    for (uint64_t sent = 0; status == SF_OK;) {
        if (bytes.len == 0)
            status = source(context, &bytes, error);
        enum sf_status reply =
            sent > 0 ? sf_link_receive(link, status == SF_OK ? error : NULL) : SF_OK;
        if (status != SF_OK || reply != SF_OK || bytes.len == 0)
            return status != SF_OK ? status : reply;

        struct sf_span piece = sf_span_take(&bytes, SF_MIN(bytes.len, PIECE_BYTES));
        sf_link_queue(link, "import", name, &piece, 1);
        status = sf_link_flush(link, error);
        sent += piece.len;
        sf_console_progress(sent >> 10, "KiB", file != NULL ? sf_list_progress(file) : -1);
    }
    return status;
}

enum sf_status sf_remote_upload(struct sf_link *link, const char *name, struct sf_list *file,
                                struct sf_error *error)
{
    return upload_from(link, name, read_file_bytes, file, file, error);
}

struct encoding {
    const struct sf_filter *filter;
    struct sf_sepf_encoder encoder;
    struct sf_buffer piece;
};

static enum sf_status encode_more(void *context, struct sf_span *bytes, struct sf_error *error)
{
    struct encoding *encoding = context;
    enum sf_status status = SF_OK;
    encoding->piece.len = 0;
    while (status == SF_OK && encoding->piece.len < PIECE_BYTES / 2 && !encoding->encoder.done)
        status = sf_sepf_encode(&encoding->encoder, encoding->filter, &encoding->piece);
    *bytes = sf_buffer_span(&encoding->piece);
    return status == SF_OK ? sf_console_check(error) : sf_explain(error, status);
}

enum sf_status sf_remote_upload_filter(struct sf_link *link, const char *name,
                                       const struct sf_filter *filter, struct sf_error *error)
{
    struct encoding encoding = {.filter = filter};
    enum sf_status status = upload_from(link, name, encode_more, &encoding, NULL, error);
    sf_buffer_free(&encoding.piece);
    return status;
}

enum sf_status sf_remote_download(struct sf_link *link, const char *name, int64_t *place,
                                  struct sf_span *piece, struct sf_error *error)
{
    if (link->is_to_module)
        return sf_chunks_next(link, name, place, piece, error);
    enum sf_status status = sf_link_call(link, "export", name, NULL, 0, error);
    if (status == SF_OK)
        *piece = sf_response_text(&link->reply, 0);
    return status;
}

enum sf_status sf_remote_stored_options(struct sf_link *link, const char *name,
                                        struct sf_filter_options *options, struct sf_error *error)
{
    struct sf_sepf_decoder *checker = NULL;
    struct sf_span chunk = {0};
    enum sf_status status = sf_remote_download(link, name, &(int64_t){0}, &chunk, error);
    if (status == SF_OK)
        status = sf_explain(error, sf_sepf_checker_new(&checker));
    if (status == SF_OK)
        status = sf_sepf_decode(checker, chunk, error);
    struct sf_filter *empty = status == SF_OK ? sf_sepf_salvage(checker) : NULL;
    if (empty != NULL)
        *options = *sf_filter_options(empty);
    else if (status == SF_OK)
        status = sf_link_unexpected(link, error);
    sf_filter_free(empty);
    sf_sepf_decoder_free(checker);
    return status;
}

enum sf_status sf_spare_name(char name[SF_SPARE_NAME_BYTES], struct sf_error *error)
{
    uint64_t tag = 0;
    if (!sf_random(&tag))
        return SF_FAIL_ERRNO(error, "cannot get a random number");
    snprintf(name, SF_SPARE_NAME_BYTES, "sepfilter-cli.%016" PRIx64, tag);
    return SF_OK;
}

enum sf_status sf_remote_secret(struct sf_link *link, enum sf_hash hash, uint64_t *secret,
                                struct sf_error *error)
{
    /* Under a name that is in use, it would hide that filter, and inherit its seed. */
    char name[SF_SPARE_NAME_BYTES];
    struct sf_filter_options options = {.given = 1U << SF_OPTION_HASH, .hash = (uint8_t)hash};
    enum sf_status status = sf_spare_name(name, error);
    if (status == SF_OK)
        status = sf_remote_call(link, "stage", name, &options, error);
    if (status == SF_OK)
        status = sf_remote_info(link, name, NULL, error);
    if (status == SF_OK && !sf_parse_u64(sf_remote_field(link, "seed"), secret))
        return sf_link_unexpected(link, error);
    return status;
}

/* What is known of the filter after `commit` failed with this error. */
static const char *fate(const struct sf_link *link, enum sf_status status)
{
    if (status == SF_INVALID && sf_link_changed_nothing(link))
        return "is unchanged";
    if (status == SF_INVALID && sf_link_says(link, SF_UNSYNCED))
        return "has been replaced";
    return "may or may not have been replaced";
}

enum sf_status sf_remote_commit(struct sf_link *link, const char *name, bool only_if_new,
                                struct sf_error *error)
{
    if (link->is_to_module)
        return SF_OK;
    enum sf_status status = sf_console_check(error);
    bool sent = status == SF_OK;
    if (sent)
        status =
            sf_link_call(link, "commit", name, &(struct sf_span){"new", 3}, only_if_new, error);
    if (status != SF_OK)
        sf_error_set(error, "%s; %s %s", error->message, sf_quote(sf_span_of(name)).text,
                     sent ? fate(link, status) : "is unchanged");
    return status;
}
