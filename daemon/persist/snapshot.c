#include "daemon/persist/state.h"

#include "common/base/alloc.h"
#include "common/filter/sepf/sepf.h"

#include <fcntl.h>

enum {
    SMALL_ENTRIES = 512,
    SMALL_BYTES = 256 << 10,
    WORTH_SHRINKING_BYTES = 16 << 10,
    WORTH_RETIRING_BYTES = 1 << 20,
    /* One sync of a whole large file would keep the log's syncs waiting behind it. */
    SYNC_EVERY_BYTES = 16 << 20
};

struct sf_superseded {
    struct sf_superseded *next;
    uint64_t number;
    struct sf_filter *empty; /* with the options of the filter that is gone */
};

static struct sf_path snapshot_path(const struct sf_persist *persist, uint64_t number)
{
    return sf_directory_path(persist->settings.directory, SF_FILE_SNAPSHOT, number);
}

bool sf_snapshot_is_small(const struct sf_filter *filter)
{
    /* Expired fingerprints count as no keywords but are still written, so bytes count too. */
    return sf_filter_own_codes(filter) <= SMALL_ENTRIES &&
           sf_filter_own_bytes(filter) <= SMALL_BYTES;
}

struct stream {
    const struct sf_filter *filter;
    struct sf_sepf_encoder encoder;
    struct sf_buffer piece;
    enum sf_status status;
};

static void encode_piece(void *argument)
{
    struct stream *stream = argument;
    stream->piece.len = 0;
    stream->status = sf_sepf_encode(&stream->encoder, stream->filter, &stream->piece);
}

static enum sf_status write_pieces(struct sf_persist *persist, struct stream *stream, bool live,
                                   int fd, struct sf_saved *saved, struct sf_error *error)
{
    uint64_t synced = 0;
    while (!stream->encoder.done) {
        if (live)
            sf_workers_hop(persist->workers, encode_piece, stream);
        else
            encode_piece(stream);
        enum sf_status status = sf_explain(error, stream->status);
        /* A checkpoint is finished even at the close, which would only have to repeat it. */
        if (status == SF_OK && !live)
            status = sf_workers_proceed(persist->workers, error);
        if (status != SF_OK)
            return status;

        if (!sf_file_write(fd, sf_buffer_span(&stream->piece)))
            return SF_FAIL_ERRNO(error, "cannot write %s",
                                 snapshot_path(persist, saved->number).text);
        saved->bytes += stream->piece.len;
        if (stream->encoder.done || saved->bytes - synced >= SYNC_EVERY_BYTES) {
            if (sf_fs.sync(fd) != 0)
                return SF_FAIL_ERRNO(error, "cannot sync %s",
                                     snapshot_path(persist, saved->number).text);
            synced = saved->bytes;
        }
    }
    return SF_OK;
}

enum sf_status sf_snapshot_write(struct sf_persist *persist, const struct sf_filter *filter,
                                 bool live, struct sf_saved *saved, struct sf_error *error)
{
    struct sf_saved file = {.number = ++persist->snapshots.last_number};
    struct sf_path path = snapshot_path(persist, file.number);
    int fd = sf_fs.open(path.text, O_WRONLY | O_CREAT | O_EXCL, SF_PRIVATE_FILE);
    if (fd < 0)
        return SF_FAIL_ERRNO(error, "cannot create %s", path.text);

    struct stream stream = {.filter = filter, .encoder = {.without_base = true}};
    enum sf_status status = write_pieces(persist, &stream, live, fd, &file, error);
    sf_buffer_free(&stream.piece);
    if (sf_fs.close(fd) != 0 && status == SF_OK)
        status = SF_FAIL_ERRNO(error, "cannot close %s", path.text);
    if (status == SF_OK)
        *saved = file;
    else
        sf_snapshot_remove(persist, file);
    return status;
}

/* A file that cannot be removed is left to sf_sweep. */
void sf_snapshot_remove(const struct sf_persist *persist, struct sf_saved saved)
{
    if (saved.number != 0)
        sf_fs.unlink(snapshot_path(persist, saved.number).text);
}

static void encode_whole(const struct sf_filter *filter, struct sf_buffer *out)
{
    struct sf_sepf_encoder encoder = {.without_base = true};
    while (!encoder.done && !out->failed)
        if (sf_sepf_encode(&encoder, filter, out) != SF_OK)
            out->failed = true;
}

/* Short of memory, the file simply stays as it is. */
void sf_snapshot_supersede(void *context, const struct sf_filter_ref *ref)
{
    struct sf_snapshots *snapshots = context;
    snapshots->stale_bytes += ref->saved.bytes;
    struct sf_superseded *made =
        ref->saved.bytes >= WORTH_SHRINKING_BYTES ? sf_malloc(sizeof *made) : NULL;
    if (made == NULL || sf_filter_create_like(&made->empty, ref->filter) != SF_OK) {
        free(made);
        return;
    }
    made->number = ref->saved.number;
    made->next = snapshots->superseded;
    snapshots->superseded = made;
}

/* Expiry leaves no trace in the log, so nothing else would shrink the snapshot. */
void sf_persist_retire_outsized(struct sf_persist *persist, struct sf_filter_ref *ref)
{
    if (ref->saved.bytes > WORTH_RETIRING_BYTES &&
        ref->saved.bytes / 2 > sf_filter_own_bytes(ref->filter)) {
        persist->snapshots.stale_bytes += ref->saved.bytes;
        ref->saved = (struct sf_saved){0};
    }
}

static bool shrink_file(struct sf_persist *persist, const struct sf_superseded *file)
{
    struct sf_path path = snapshot_path(persist, file->number);
    struct sf_buffer bytes = {0};
    encode_whole(file->empty, &bytes);
    bool done = sf_directory_put(path.text, &bytes, NULL) == SF_OK;
    if (!done && !bytes.failed) {
        sf_reserve_lend(&persist->reserve);
        done = sf_directory_put(path.text, &bytes, NULL) == SF_OK;
        sf_reserve_repay(&persist->reserve);
    }
    sf_buffer_free(&bytes);
    return done;
}

bool sf_superseded_shrink(struct sf_persist *persist, const struct sf_superseded *list)
{
    /* The records that replaced these filters must be durable before their files are emptied. */
    if (list == NULL || sf_log_sync(persist->log, NULL) != SF_OK)
        return false;
    bool any = false;
    for (; list != NULL; list = list->next)
        any |= list->number > persist->snapshots.pinned_snapshot && shrink_file(persist, list);
    return any;
}

void sf_superseded_free(struct sf_superseded *list)
{
    for (struct sf_superseded *next; list != NULL; list = next) {
        next = list->next;
        sf_filter_free(list->empty);
        free(list);
    }
}

enum sf_status sf_snapshot_read(struct sf_persist *persist, struct sf_saved *saved,
                                const struct sf_filter_options *overrides,
                                struct sf_filter **filter, struct sf_error *error)
{
    struct sf_path path = snapshot_path(persist, saved->number);
    int fd;
    *filter = NULL;
    enum sf_status status = sf_directory_open(path.text, &fd, &saved->bytes, error);
    if (status != SF_OK)
        return status;

    struct sf_watch watch = {sf_workers_proceed, persist->workers};
    status = sf_sepf_read_fd(filter, fd, &watch, overrides, SF_SEPF_SALVAGE, error);
    sf_fs.close(fd);
    if (status != SF_OK)
        sf_error_prefix(error, "%s", path.text);
    return status;
}

enum sf_record_type sf_snapshot_record_type(struct sf_saved saved)
{
    return saved.number != 0 ? SF_RECORD_ATTACH : SF_RECORD_DEFINE;
}

void sf_snapshot_base_body(const struct sf_filter_ref *base, struct sf_saved saved,
                           struct sf_buffer *out)
{
    struct sf_origin origin = sf_ref_origin(base);
    sf_record_number(out, origin.lists.len / sizeof(uint64_t));
    sf_buffer_add(out, origin.lists.ptr, origin.lists.len);
    sf_record_number(out, origin.digest);
    sf_record_number(out, saved.number);
    if (saved.number != 0)
        return;
    size_t start = out->len;
    sf_record_number(out, 0);
    encode_whole(base->filter, out);
    if (!out->failed)
        sf_store64(out->data + start, out->len - start - sizeof(uint64_t));
}

void sf_snapshot_record_body(const struct sf_filter_ref *ref,
                             const struct sf_saved saved[SF_SAVED_LAYERS], struct sf_buffer *out)
{
    if (ref->base != NULL)
        sf_snapshot_base_body(ref->base, saved[SF_BASE], out);
    else
        sf_record_number(out, 0);
    if (saved[SF_TOP].number != 0)
        sf_record_number(out, saved[SF_TOP].number);
    else
        encode_whole(ref->filter, out);
}
