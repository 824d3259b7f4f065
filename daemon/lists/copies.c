#include "daemon/lists/copies.h"

#include "common/base/alloc.h"
#include "common/base/file.h"
#include "common/base/varint.h"
#include "common/datadir/directory.h"
#include "common/filter/sepf/sepf.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

enum { MOST_IN_MEMORY = 64 << 10 };

struct sf_held_copy {
    uint64_t number;
    int fd; /* or -1 */
    struct sf_buffer bytes;
};

/* ---- The note ---- */

enum { HOLLOW = 1, SEPF = 2, ALLOWLIST = 4, OF_ADDRESSES = 8, ENDS_OPEN = 16 };
enum { TIME, VERSION, OPTIONS, READING, IMPLIED, BESIDE, ENTRIES, EXCEPTIONS, FLAGS, URL, NUMBERS };

static void encode_note(const struct sf_note *note, struct sf_buffer *out)
{
    const uint64_t numbers[NUMBERS] = {
        [TIME] = note->time,
        [VERSION] = note->version,
        [OPTIONS] = note->options,
        [READING] = note->reading,
        [IMPLIED] = note->needs.implied,
        [BESIDE] = note->needs.beside,
        [ENTRIES] = note->tally.entries,
        [EXCEPTIONS] = note->tally.exceptions,
        [FLAGS] = (uint64_t)(note->is_hollow * HOLLOW | note->is_sepf * SEPF |
                             note->is_allowlist * ALLOWLIST | note->of_addresses * OF_ADDRESSES |
                             note->ends_open * ENDS_OPEN),
        [URL] = note->validators.url};
    for (size_t i = 0; i < NUMBERS; i++)
        sf_varint_add(out, numbers[i]);
    sf_buffer_printf(out, "%s\n%s", note->validators.etag, note->validators.modified);
}

static bool decode_note(struct sf_span bytes, struct sf_note *note)
{
    uint64_t numbers[NUMBERS];
    struct sf_span etag, modified;
    for (size_t i = 0; i < NUMBERS; i++)
        if (!sf_varint_take(&bytes, &numbers[i]))
            return false;
    if (numbers[IMPLIED] >= SF_MATCH_COUNT || numbers[BESIDE] >= SF_MATCH_COUNT ||
        !sf_span_cut(bytes, '\n', &etag, &modified))
        return false;
    *note = (struct sf_note){.time = numbers[TIME],
                             .version = numbers[VERSION],
                             .options = numbers[OPTIONS],
                             .reading = numbers[READING],
                             .needs = {.implied = (enum sf_match)numbers[IMPLIED],
                                       .beside = (enum sf_match)numbers[BESIDE]},
                             .tally = {numbers[ENTRIES], numbers[EXCEPTIONS], false},
                             .is_hollow = numbers[FLAGS] & HOLLOW,
                             .is_sepf = numbers[FLAGS] & SEPF,
                             .is_allowlist = numbers[FLAGS] & ALLOWLIST,
                             .of_addresses = numbers[FLAGS] & OF_ADDRESSES,
                             .ends_open = numbers[FLAGS] & ENDS_OPEN,
                             .validators.url = numbers[URL]};
    sf_span_terminate(etag, note->validators.etag, sizeof note->validators.etag);
    sf_span_terminate(modified, note->validators.modified, sizeof note->validators.modified);
    return true;
}

/* ---- With no directory: sorted by number ---- */

static void release_held(struct sf_held_copy *held)
{
    sf_directory_close(&held->fd);
    sf_buffer_free(&held->bytes);
}

static size_t seek_held(const struct sf_copies *copies, uint64_t number)
{
    size_t low = 0, high = copies->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (copies->held[middle].number < number)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Takes it, unless memory is short. */
static bool hold(struct sf_copies *copies, struct sf_held_copy *copy)
{
    size_t place = seek_held(copies, copy->number);
    if (place == copies->count || copies->held[place].number != copy->number) {
        struct sf_held_copy *held =
            sf_grow(copies->held, &copies->capacity, copies->count + 1, sizeof *held);
        if (held == NULL)
            return false;
        memmove(held + place + 1, held + place, (copies->count++ - place) * sizeof *held);
        (copies->held = held)[place] = (struct sf_held_copy){.fd = -1};
    }
    SF_SWAP(struct sf_held_copy, copies->held[place], *copy);
    return true;
}

void sf_copies_prune(struct sf_copies *copies, uint64_t *wanted, size_t count)
{
    struct sf_numbers numbers = {wanted, count, count};
    size_t kept = 0;
    sf_numbers_sort(&numbers);
    for (size_t i = 0; i < copies->count; i++)
        if (sf_numbers_have(&numbers, copies->held[i].number))
            copies->held[kept++] = copies->held[i];
        else
            release_held(&copies->held[i]);
    copies->count = kept;
}

void sf_copies_free(struct sf_copies *copies)
{
    sf_copies_prune(copies, NULL, 0);
    free(copies->held);
}

/* ---- Reading ---- */

struct opened {
    int fd; /* or -1, for `bytes` */
    struct sf_span bytes;
    bool is_own;
};

static enum sf_status open_copy(const struct sf_copies *copies, uint64_t number,
                                struct opened *copy, struct sf_error *error)
{
    *copy = (struct opened){.fd = -1, .is_own = copies->directory != NULL};
    if (copy->is_own) {
        copy->fd = sf_fs.open(sf_directory_path(copies->directory, SF_FILE_LIST, number).text,
                              O_RDONLY, 0);
        if (copy->fd < 0 && errno != ENOENT)
            return SF_FAIL_ERRNO(error, "cannot open its copy");
        return copy->fd >= 0 ? SF_OK : SF_FAIL(error, SF_NO_SUCH_FILTER, "its copy is gone");
    }
    size_t place = seek_held(copies, number);
    if (place == copies->count || copies->held[place].number != number)
        return SF_FAIL(error, SF_NO_SUCH_FILTER, "its copy is gone");
    copy->fd = copies->held[place].fd;
    copy->bytes = sf_buffer_span(&copies->held[place].bytes);
    return SF_OK;
}

static void close_copy(struct opened *copy)
{
    if (copy->is_own)
        sf_directory_close(&copy->fd);
}

static enum sf_status read_opened(struct opened copy, enum sf_sepf_mode mode,
                                  const struct sf_watch *watch, struct sf_filter **filter,
                                  struct sf_error *error)
{
    *filter = NULL;
    if (copy.fd >= 0 && lseek(copy.fd, 0, SEEK_SET) != 0)
        return SF_FAIL_ERRNO(error, "cannot read its copy");
    enum sf_status status = copy.fd >= 0
                                ? sf_sepf_read_fd(filter, copy.fd, watch, NULL, mode, error)
                                : sf_sepf_read_bytes(filter, copy.bytes, NULL, mode, error);
    if (status == SF_CORRUPT)
        sf_error_prefix(error, "its copy");
    return status;
}

enum sf_status sf_copy_read(struct sf_copies *copies, uint64_t number, const struct sf_watch *watch,
                            struct sf_filter **filter, struct sf_error *error)
{
    struct opened copy;
    *filter = NULL;
    enum sf_status status = open_copy(copies, number, &copy, error);
    if (status == SF_OK)
        status = read_opened(copy, SF_SEPF_WHOLE, watch, filter, error);
    close_copy(&copy);
    return status;
}

enum sf_status sf_copy_read_note(struct sf_copies *copies, uint64_t number, bool checks_all,
                                 const struct sf_filter_options *former, struct sf_note *note,
                                 struct sf_error *error)
{
    struct opened copy;
    enum sf_status status = open_copy(copies, number, &copy, error);
    if (status != SF_OK)
        return status;
    char room[SF_SEPF_NOTE_REACH];
    struct sf_span start = copy.bytes, bytes;
    if (copy.fd >= 0) {
        ssize_t got = pread(copy.fd, room, sizeof room, 0);
        start = (struct sf_span){room, (size_t)SF_MAX(got, 0)};
    }
    struct sf_filter *filter = NULL;
    if (sf_sepf_read_note(start, &bytes) && decode_note(bytes, note))
        status = checks_all ? read_opened(copy, SF_SEPF_CHECK, NULL, &filter, error) : SF_OK;
    else if (!copy.is_own)
        status = SF_FAIL(error, SF_CORRUPT, "its copy is damaged");
    else if ((status = sf_old_copy_read(copy.fd, number, former, note, &filter, error)) == SF_OK)
        status = sf_copy_write(copies, number, note, filter, true, error);
    sf_filter_free(filter);
    close_copy(&copy);
    return status;
}

/* ---- Writing ---- */

/* Leaves it in the buffer if it is small and `fd` is -1. */
static enum sf_status write_copy(struct sf_held_copy *copy, const struct sf_note *note,
                                 const struct sf_filter *filter, struct sf_error *error)
{
    struct sf_buffer text = {0};
    encode_note(note, &text);
    struct sf_sepf_encoder encoder = {.note = sf_buffer_span(&text)};
    enum sf_status status = sf_explain(error, text.failed ? SF_NO_MEMORY : SF_OK);
    while (status == SF_OK && !encoder.done) {
        status = sf_explain(error, sf_sepf_encode(&encoder, filter, &copy->bytes));
        if (status == SF_OK && copy->fd < 0 && copy->bytes.len > MOST_IN_MEMORY)
            status = sf_temporary_open(&copy->fd, error);
        if (status == SF_OK && copy->fd >= 0 &&
            !sf_file_write(copy->fd, sf_buffer_span(&copy->bytes)))
            status = SF_FAIL_ERRNO(error, "cannot write its copy");
        if (copy->fd >= 0)
            copy->bytes.len = 0;
    }
    sf_buffer_free(&text);
    if (copy->fd >= 0)
        sf_buffer_free(&copy->bytes);
    return status;
}

enum sf_status sf_copy_write(struct sf_copies *copies, uint64_t number, const struct sf_note *note,
                             const struct sf_filter *filter, bool precious, struct sf_error *error)
{
    struct sf_held_copy copy = {.number = number, .fd = -1};
    if (copies->directory == NULL) {
        enum sf_status status = write_copy(&copy, note, filter, error);
        if (status == SF_OK && !hold(copies, &copy))
            status = sf_explain(error, SF_NO_MEMORY);
        release_held(&copy);
        return status;
    }
    struct sf_path path = sf_directory_path(copies->directory, SF_FILE_LIST, number);
    struct sf_draft draft;
    enum sf_status status = sf_draft_begin(&draft, path.text, SF_PRIVATE_FILE, error);
    if (status == SF_OK) {
        copy.fd = draft.fd;
        draft.skips_syncs = !precious;
        status = sf_draft_end(&draft, write_copy(&copy, note, filter, error), error);
    }
    /* Such a list serves all the same, and a later start must not take it back to the old one. */
    if (status != SF_OK && !precious)
        sf_fs.unlink(path.text);
    return status;
}
