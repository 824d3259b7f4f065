/* The manifest and the log. A fuzzer cannot forge checksums, so the input is cut into records that
 * are given right ones, and raw bytes between them. A directory either opens, and then again with
 * the same names, or is refused and opens after a salvage. Its filters must bear exercise.h. */
#include "common/datadir/record.h"
#include "daemon/persist/state.h"
#include "daemon/store/store.h"
#include "tests/fuzz/exercise.h"

#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

enum { FILES = 3 }; /* the manifest and two logs */

/* The first byte of a piece of input. Its low two bits choose the file. */
enum { RAW = 4, ZEROS = 8, REAL_FILTER = 16, SYNCED = 32, LATER = 64 };

static char directory[64];
static uv_loop_t loop;
static struct sf_buffer filters[4];

static int skip_sync(int fd)
{
    (void)fd;
    return 0;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind;
    return walk->level > 0 ? remove(path) : 0;
}

static void empty_directory(void)
{
    must(nftw(directory, remove_entry, 4, FTW_DEPTH | FTW_PHYS) == 0);
}

static void tear_down(void)
{
    rmdir(directory);
}

static void set_up(void)
{
    static const char *const options[] = {"seed=1 bits=16 counted=yes",
                                          "seed=1 error=.01 capacity=9", "seed=1 ttl=1h",
                                          "seed=1 match=address"};
    /* A run makes and removes a dozen files, which is far quicker in memory. */
    snprintf(directory, sizeof directory, "%s/sepfilter-fuzz-XXXXXX",
             access("/dev/shm", W_OK) == 0 ? "/dev/shm" : "/tmp");
    must(mkdtemp(directory) != NULL && atexit(tear_down) == 0 && uv_loop_init(&loop) == 0);
    sf_fs.sync = skip_sync;
    sf_wall_clock = stopped_clock;
    for (size_t i = 0; i < SF_COUNT(filters); i++) {
        struct sf_filter *filter;
        must(sf_filter_new(&filter, options[i], NULL) == SF_OK);
        must(sf_filter_add(filter, "word", 4, NULL) == SF_OK);
        must(i < 3 || sf_filter_put(filter, "a.example", 9, "ads", 0, NULL) == SF_OK);
        filters[i] = encode(filter);
        sf_filter_free(filter);
    }
}

static uint8_t take_byte(struct sf_span *input)
{
    return input->len > 0 ? (uint8_t)*sf_span_take(input, 1).ptr : 0;
}

static struct sf_span take_text(struct sf_span *input)
{
    size_t length = take_byte(input);
    return sf_span_take(input, SF_MIN(length, input->len));
}

static void end_record(struct sf_buffer *files, uint64_t file, size_t start, unsigned choice)
{
    struct sf_record_origin origin = {file, start, choice & SYNCED ? start : 0,
                                      choice & LATER ? UINT64_C(1) << (choice & 128 ? 63 : 42) : 0};
    sf_record_end(&files[file], start, &origin);
}

/* The body of a record that binds a name, with no lists. A base is in the record, or else is the
 * snapshot. */
static void add_real_body(struct sf_buffer *out, enum sf_record_type type, unsigned flags,
                          size_t choice)
{
    const struct sf_buffer *top = &filters[choice % SF_COUNT(filters)];
    size_t of_base = choice / SF_COUNT(filters) % (SF_COUNT(filters) + 1);
    sf_record_number(out, 0);
    if (type == SF_RECORD_BASE || (flags & SF_HAS_BASE) != 0) {
        sf_record_number(out, choice); /* the digest */
        sf_record_number(out, of_base == SF_COUNT(filters));
        if (of_base < SF_COUNT(filters)) {
            sf_record_number(out, filters[of_base].len);
            sf_buffer_add(out, filters[of_base].data, filters[of_base].len);
        }
    }
    if (type != SF_RECORD_BASE)
        sf_buffer_add(out, top->data, top->len);
}

static void add_piece(struct sf_buffer *files, struct sf_span *input)
{
    unsigned choice = take_byte(input), file = (choice & 3) % FILES;
    struct sf_buffer *out = &files[file];
    if ((choice & RAW) != 0) {
        struct sf_span bytes = take_text(input);
        sf_buffer_add(out, bytes.ptr, bytes.len);
        while ((choice & ZEROS) != 0 && out->len % SF_SECTOR_BYTES != 0)
            sf_buffer_add(out, "", 1);
        return;
    }
    enum sf_record_type type = take_byte(input);
    unsigned flags = take_byte(input);
    size_t start = sf_record_begin(out, type, flags, take_text(input));
    struct sf_span body = take_text(input);
    if ((choice & REAL_FILTER) != 0)
        add_real_body(out, type, flags, body.len);
    else
        sf_buffer_add(out, body.ptr, body.len);
    end_record(files, file, start, choice);
}

static void put_file(enum sf_file_kind kind, uint64_t number, const struct sf_buffer *bytes)
{
    int fd = open(sf_directory_path(directory, kind, number).text, O_WRONLY | O_CREAT, 0600);
    must(fd >= 0 && sf_file_write(fd, sf_buffer_span(bytes)) && close(fd) == 0);
}

static void make_directory(struct sf_span input)
{
    struct sf_buffer files[FILES] = {0};
    for (uint64_t file = 0; file < FILES; file++)
        sf_record_file_header(&files[file], file);
    size_t start = sf_record_begin(&files[0], SF_RECORD_BEGIN, 0, sf_span_of(""));
    for (int i = 0; i < SF_SECRETS + 1; i++) /* the secrets, and the first log */
        sf_record_number(&files[0], 1);
    end_record(files, 0, start, 0);
    while (input.len > 0)
        add_piece(files, &input);
    end_record(files, 0, sf_record_begin(&files[0], SF_RECORD_SEAL, 0, sf_span_of("")), 0);

    put_file(SF_FILE_SNAPSHOT, 1, &filters[0]);
    for (uint64_t file = 0; file < FILES; file++) {
        put_file(file == 0 ? SF_FILE_MANIFEST : SF_FILE_LOG, file, &files[file]);
        sf_buffer_free(&files[file]);
    }
}

static enum sf_status count_filters(size_t *count)
{
    struct sf_store_settings settings = {.data_dir = directory, .fsync = SF_FSYNC_NO};
    struct sf_store *store;
    enum sf_status status =
        sf_store_open(&store, &loop, &settings, &(struct sf_store_listener){0}, NULL);
    if (status == SF_OK) {
        *count = store->catalog.count;
        for (size_t i = 0; i < *count; i++)
            exercise(store->catalog.sorted[i]->filter);
        must(sf_store_close(store));
    }
    return status;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static FILE *nowhere;
    if (nowhere == NULL) {
        set_up();
        must((nowhere = fopen("/dev/null", "w")) != NULL);
    }
    FILE *terminal = stderr;
    stderr = nowhere;
    make_directory((struct sf_span){(const char *)data, size});

    size_t count, again;
    enum sf_status status = count_filters(&count);
    must(status == SF_OK || status == SF_CORRUPT || status == SF_TOO_NEW);
    if (status == SF_OK) {
        must(count_filters(&again) == SF_OK && again == count);
    } else {
        status = sf_persist_salvage(directory, &(struct sf_error){0});
        must(status == SF_TOO_NEW || (status == SF_OK && count_filters(&count) == SF_OK));
    }
    empty_directory();
    stderr = terminal;
    return 0;
}
