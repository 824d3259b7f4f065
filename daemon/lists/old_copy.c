/* The copies of release 1, which are records: a head, whole hashes in the list's order, and the
 * shapes. After the head of one that was a .sepf file comes that file. See docs/formats.md. */
#include "common/base/file.h"
#include "common/datadir/record.h"
#include "common/filter/bulk.h"
#include "common/filter/layers.h"
#include "common/filter/sepf/sepf.h"
#include "daemon/lists/copies.h"

#include <unistd.h>
#include <xxhash.h>

enum {
    HEAD_OF_FILTER = 1,
    HEAD_OF_ADDRESSES = 2,
    OF_EXCEPTIONS = 1,
    OF_PREFIXES = 2,
    ENDS_OPEN = 1
};

static uint64_t hash_text(const char *text, uint64_t seed)
{
    return XXH3_64bits_withSeed(text, strlen(text), seed);
}

/* The head tells what its hashes were made for only by a digest. */
static bool find_match(struct sf_filter_options *options, uint64_t digest)
{
    for (options->match = 0; options->match < SF_MATCH_COUNT; options->match++)
        if (hash_text(sf_match_names[options->match],
                      hash_text(sf_hash_names[options->hash], options->seed)) == digest)
            return true;
    return false;
}

static bool read_head(const struct sf_record *record, struct sf_note *note, uint64_t *hashing)
{
    struct sf_span body = record->body, etag, modified;
    uint64_t reading, implied;
    if (record->type != SF_RECORD_BEGIN || !sf_record_take_number(&body, hashing) ||
        !sf_record_take_number(&body, &reading) || !sf_record_take_number(&body, &implied) ||
        implied >= SF_MATCH_COUNT || !sf_span_cut(body, '\n', &etag, &modified))
        return false;
    note->time = note->version = record->origin.time;
    note->needs.implied = (enum sf_match)implied;
    note->is_sepf = (record->flags & HEAD_OF_FILTER) != 0;
    note->of_addresses = (record->flags & HEAD_OF_ADDRESSES) != 0;
    return true;
}

static enum sf_status add_record(const struct sf_record *record, struct sf_bulk *bulk,
                                 struct sf_note *note)
{
    _Static_assert((int)SF_SHAPE_WORDS_MAX <= SF_PREFIX_HASHES, "the shapes fit in `numbers`");
    uint64_t numbers[SF_PREFIX_HASHES] = {0};
    size_t n = 0;
    struct sf_span body = record->body;
    while (n < SF_COUNT(numbers) && sf_record_take_number(&body, &numbers[n]))
        n++;
    if (body.len > 0 || (record->type != SF_RECORD_CHANGES && record->type != SF_RECORD_SEAL))
        return SF_CORRUPT;
    if (record->type == SF_RECORD_SEAL) {
        note->ends_open = (record->flags & ENDS_OPEN) != 0;
        sf_shapes_join(bulk->filter, numbers);
        return SF_OK;
    }
    if (record->flags & OF_PREFIXES)
        return sf_bulk_add_prefixes(bulk, numbers, n);
    struct sf_claim claim = {0};
    if (record->flags & OF_EXCEPTIONS)
        claim = note->is_allowlist ? (struct sf_claim){.effect = SF_ALLOWS}
                                   : (struct sf_claim){.effect = SF_PASSES, .rank = SF_RANK_MAX};
    *(claim.effect == SF_BLOCKS ? &note->tally.entries : &note->tally.exceptions) += n;
    return sf_bulk_add_hashes(bulk, &claim, numbers, n);
}

static enum sf_status read_hashes(struct sf_reader *reader, struct sf_filter *filter,
                                  struct sf_note *note, struct sf_error *error)
{
    struct sf_bulk bulk = {.filter = filter};
    struct sf_record record = {0};
    enum sf_status status = SF_OK;
    for (bool found; status == SF_OK && record.type != SF_RECORD_SEAL;)
        if ((status = sf_reader_next(reader, &record, &found, error)) == SF_OK)
            status = found ? sf_explain(error, add_record(&record, &bulk, note))
                           : sf_reader_damaged(reader, reader->offset, error);
    if (status == SF_OK)
        status = sf_explain(error, sf_bulk_flush(&bulk));
    sf_bulk_free(&bulk);
    return status;
}

static enum sf_status read_rest(struct sf_reader *reader, uint64_t hashing,
                                const struct sf_filter_options *former, struct sf_note *note,
                                struct sf_filter **filter, struct sf_error *error)
{
    if (note->is_sepf) {
        if (lseek(reader->fd, (off_t)reader->offset, SEEK_SET) < 0)
            return SF_FAIL_ERRNO(error, "cannot read its copy");
        enum sf_status status =
            sf_sepf_read_fd(filter, reader->fd, NULL, NULL, SF_SEPF_WHOLE, error);
        if (status == SF_OK)
            note->tally = (struct sf_tally){sf_filter_keywords(*filter),
                                            sf_filter_exceptions(*filter), false};
        return status;
    }
    struct sf_filter_options options = sf_base_options(former);
    sf_options_drop_width(&options);
    options.given |= 1U << SF_OPTION_HASH;
    if (!find_match(&options, hashing))
        return SF_FAIL(error, SF_NO_SUCH_FILTER, "its copy is for another hash or seed");
    note->needs.beside =
        sf_match_kinds[options.match]->takes_hosts ? options.match : SF_MATCH_EXACT;
    enum sf_status status = sf_filter_create(filter, &options, options.seed, error);
    if (status != SF_OK)
        return status;
    if (former->counted)
        sf_filter_count_repeats(*filter);
    return read_hashes(reader, *filter, note, error);
}

enum sf_status sf_old_copy_read(int fd, uint64_t number, const struct sf_filter_options *former,
                                struct sf_note *note, struct sf_filter **filter,
                                struct sf_error *error)
{
    struct sf_reader reader;
    struct sf_record record;
    uint64_t hashing;
    bool found = false;
    *note = (struct sf_note){.is_allowlist = note->is_allowlist};
    enum sf_status status = sf_reader_borrow(&reader, fd, "its copy", number, error);
    if (status == SF_OK)
        status = sf_reader_next(&reader, &record, &found, error);
    if (status == SF_OK)
        status = found && reader.is_old && read_head(&record, note, &hashing)
                     ? read_rest(&reader, hashing, former, note, filter, error)
                     : sf_reader_damaged(&reader, reader.offset, error);
    sf_buffer_free(&reader.window);
    return status;
}
