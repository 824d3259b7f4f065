#include "daemon/lists/list_copy.h"

#include "common/base/alloc.h"
#include "common/base/bytes.h"
#include "common/base/error.h"

#include <unistd.h>

enum { COPY_BATCH = SF_PREFIX_HASHES, FLUSH_BYTES = 256 << 10 };
enum { FLAG_FILTER = 1, FLAG_ADDRESSES = 2 };    /* of the first record */
enum { FLAG_EXCEPTIONS = 1, FLAG_PREFIXES = 2 }; /* of a record of hashes */
enum { FLAG_ENDS_OPEN = 1 };                     /* of the last record */

/* ---- Writing ---- */

static enum sf_status flush_copy(struct sf_copy_writer *writer, struct sf_error *error)
{
    if (writer->out.failed)
        return sf_explain(error, SF_NO_MEMORY);
    if (!sf_file_write(writer->fd, sf_buffer_span(&writer->out)))
        return SF_FAIL_ERRNO(error, "cannot write its copy");
    writer->written += writer->out.len;
    writer->out.len = 0;
    return SF_OK;
}

static void put_numbers(struct sf_copy_writer *writer, enum sf_record_type type, unsigned flags,
                        const uint64_t *numbers, size_t n)
{
    size_t start = sf_record_begin(&writer->out, type, flags, sf_span_of(""));
    for (size_t i = 0; i < n; i++)
        sf_record_number(&writer->out, numbers[i]);
    sf_record_end(
        &writer->out, start,
        &(struct sf_record_origin){.file = writer->number, .offset = writer->written + start});
}

enum sf_status sf_copy_write_head(struct sf_copy_writer *writer, const struct sf_copy_head *head,
                                  struct sf_error *error)
{
    struct sf_buffer *out = &writer->out;
    sf_record_file_header(out, writer->number);
    size_t start = sf_record_begin(out, SF_RECORD_BEGIN,
                                   (head->is_filter ? FLAG_FILTER : 0) |
                                       (head->of_addresses ? FLAG_ADDRESSES : 0),
                                   sf_span_of(""));
    sf_record_number(out, head->hashing);
    sf_record_number(out, head->reading);
    sf_record_number(out, head->implied);
    sf_record_number(out, head->validators.url);
    sf_record_number(out, head->tally.entries);
    sf_record_number(out, head->tally.exceptions);
    sf_buffer_printf(out, "%s\n%s", head->validators.etag, head->validators.modified);
    sf_record_end(out, start, &(struct sf_record_origin){writer->number, start, 0, head->time});
    return flush_copy(writer, error);
}

static enum sf_status copy_keywords(struct sf_copy_writer *writer, struct sf_list *list,
                                    const struct sf_filter_options *options, uint64_t *shapes,
                                    struct sf_error *error)
{
    struct sf_span keywords[COPY_BATCH], phrases[COPY_BATCH];
    size_t count;
    enum sf_status status;
    while ((status = sf_list_read(list, keywords, COPY_BATCH, &count, error)) == SF_OK &&
           count > 0) {
        const struct sf_stretch *stretch;
        for (size_t k = sf_list_stretches(list, &stretch), at = 0; k-- > 0;
             at += stretch++->count) {
            uint64_t hashes[COPY_BATCH];
            size_t left =
                sf_bulk_hash(options, keywords + at, stretch->count, hashes, shapes, phrases);
            unsigned flags = stretch->claim.effect != SF_BLOCKS ? FLAG_EXCEPTIONS : 0;
            put_numbers(writer, SF_RECORD_CHANGES, flags, hashes, stretch->count);
            const struct sf_span *rest = phrases;
            for (size_t n; (n = sf_prefixes_hash(options, &rest, &left, hashes)) > 0;)
                put_numbers(writer, SF_RECORD_CHANGES, flags | FLAG_PREFIXES, hashes, n);
        }
        if (writer->out.len >= FLUSH_BYTES)
            status = flush_copy(writer, error);
        if (status != SF_OK)
            break;
    }
    return status;
}

enum sf_status sf_copy_write_list(struct sf_copy_writer *writer, struct sf_list *list,
                                  const struct sf_filter_options *options,
                                  const struct sf_list_listener *listener, struct sf_error *error)
{
    uint64_t shapes[SF_SHAPE_WORDS_MAX] = {0};
    sf_list_use_match(list, options->match, SF_REACH_ALL);
    enum sf_status status = copy_keywords(writer, list, options, shapes, error);
    if (status == SF_OK)
        sf_list_report(list, listener);
    put_numbers(writer, SF_RECORD_SEAL, sf_list_facts(list).ends_open ? FLAG_ENDS_OPEN : 0, shapes,
                sf_match_kinds[options->match]->shape_words);
    return status == SF_OK ? flush_copy(writer, error) : status;
}

enum sf_status sf_copy_write_filter(struct sf_copy_writer *writer, struct sf_list *file,
                                    struct sf_error *error)
{
    struct sf_span bytes;
    enum sf_status status = SF_OK;
    while (status == SF_OK && (status = sf_list_read_bytes(file, &bytes, error)) == SF_OK &&
           bytes.len > 0) {
        sf_buffer_add(&writer->out, bytes.ptr, bytes.len);
        status = flush_copy(writer, error);
    }
    return status;
}

/* ---- Reading ---- */

static bool read_copy_head(const struct sf_record *record, bool is_old, struct sf_copy_head *head)
{
    struct sf_span body = record->body, etag, modified;
    uint64_t implied;
    *head = (struct sf_copy_head){.time = record->origin.time,
                                  .is_filter = (record->flags & FLAG_FILTER) != 0,
                                  .of_addresses = (record->flags & FLAG_ADDRESSES) != 0};
    if (record->type != SF_RECORD_BEGIN || !sf_record_take_number(&body, &head->hashing) ||
        !sf_record_take_number(&body, &head->reading) || !sf_record_take_number(&body, &implied) ||
        implied >= SF_MATCH_COUNT ||
        !(is_old || (sf_record_take_number(&body, &head->validators.url) &&
                     sf_record_take_number(&body, &head->tally.entries) &&
                     sf_record_take_number(&body, &head->tally.exceptions))) ||
        !sf_span_cut(body, '\n', &etag, &modified))
        return false;
    head->implied = (enum sf_match)implied;
    sf_span_terminate(etag, head->validators.etag, sizeof head->validators.etag);
    sf_span_terminate(modified, head->validators.modified, sizeof head->validators.modified);
    return true;
}

static enum sf_status add_record(const struct sf_record *record, struct sf_bulk *bulk,
                                 struct sf_copy_head *head)
{
    _Static_assert((int)SF_SHAPE_WORDS_MAX <= COPY_BATCH, "the shapes fit in `numbers`");
    uint64_t numbers[COPY_BATCH] = {0};
    size_t n = 0;
    struct sf_span body = record->body;
    while (n < COPY_BATCH && sf_record_take_number(&body, &numbers[n]))
        n++;
    if (body.len > 0 || (record->type != SF_RECORD_CHANGES && record->type != SF_RECORD_SEAL))
        return SF_CORRUPT;
    if (record->type == SF_RECORD_SEAL)
        head->ends_open = (record->flags & FLAG_ENDS_OPEN) != 0;
    else if ((record->flags & FLAG_PREFIXES) == 0)
        *(record->flags & FLAG_EXCEPTIONS ? &head->tally.exceptions : &head->tally.entries) += n;
    if (bulk == NULL)
        return SF_OK;
    if (record->type == SF_RECORD_SEAL) {
        sf_shapes_join(bulk->filter, numbers);
        return SF_OK;
    }
    enum sf_action action = record->flags & FLAG_EXCEPTIONS ? SF_ALLOW : SF_ADD;
    if (record->flags & FLAG_PREFIXES)
        return sf_bulk_add_prefixes(bulk, action, numbers, n);
    return sf_bulk_add_hashes(bulk, action, numbers, n);
}

/* An old copy states no tally, so its filter is read to count. */
static enum sf_status check_filter_copy(const struct sf_reader *reader, struct sf_tally *tally,
                                        const struct sf_watch *watch, struct sf_error *error)
{
    struct sf_filter *filter = NULL;
    bool placed = lseek(reader->fd, (off_t)reader->offset, SEEK_SET) >= 0;
    enum sf_status status =
        placed ? sf_sepf_read_fd(&filter, reader->fd, watch, NULL,
                                 reader->is_old ? SF_SEPF_WHOLE : SF_SEPF_CHECK, error)
               : SF_OK;
    if (filter != NULL && reader->is_old)
        *tally = (struct sf_tally){sf_filter_keywords(filter), sf_filter_exceptions(filter), false};
    sf_filter_free(filter);
    if (status == SF_OK && (!placed || lseek(reader->fd, (off_t)reader->offset, SEEK_SET) < 0))
        return SF_FAIL_ERRNO(error, "cannot read its copy");
    return status;
}

enum sf_status sf_copy_read(int fd, uint64_t number, struct sf_copy_head *head,
                            struct sf_bulk *bulk, const struct sf_watch *watch,
                            struct sf_error *error)
{
    struct sf_reader reader;
    struct sf_record record = {0};
    bool found = false;
    enum sf_status status = sf_reader_borrow(&reader, fd, "its copy", number, error);
    if (status == SF_OK)
        status = sf_reader_next(&reader, &record, &found, error);
    found = found && read_copy_head(&record, reader.is_old, head);
    while (status == SF_OK && found && !head->is_filter && record.type != SF_RECORD_SEAL) {
        status = sf_reader_next(&reader, &record, &found, error);
        if (found)
            status = sf_explain(error, add_record(&record, bulk, head));
        if (status == SF_OK)
            status = sf_watch_check(watch, error);
    }
    if (status == SF_OK && !found)
        status = sf_reader_damaged(&reader, reader.offset, error);
    if (status == SF_OK && head->is_filter)
        status = check_filter_copy(&reader, &head->tally, watch, error);
    sf_buffer_free(&reader.window);
    return status;
}
