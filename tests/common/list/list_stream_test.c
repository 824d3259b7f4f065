/* The way in: archives whole and damaged, pipes, failing reads and allocations, endless input. */
#include "common/base/bytes.h"
#include "common/base/error.h"
#include "common/base/file.h"
#include "common/base/system.h"
#include "common/list/build/build.h"
#include "tests/support/reading.h"
#include "tests/support/suite.h"

#include <archive.h>
#include <archive_entry.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>
#include <zlib.h>

enum packing { GZIP, ZSTD, XZ, ZIP, PACKINGS, TAR };
static const char *const packing_names[] = {"gzip", "zstd", "xz", "zip"};

#define TEXT "one\ntwo\nthree\n"
#define KEYWORDS "one|two|three|"

static la_ssize_t collect(struct archive *archive, void *out, const void *bytes, size_t length)
{
    (void)archive;
    sf_buffer_add(out, bytes, length);
    return (la_ssize_t)length;
}

/* Appends an archive in which each of the blank-separated `members` holds `text`. */
static void pack(struct sf_buffer *out, enum packing packing, const char *members,
                 struct sf_span text)
{
    static const int filters[] = {ARCHIVE_FILTER_GZIP, ARCHIVE_FILTER_ZSTD, ARCHIVE_FILTER_XZ};
    struct archive *archive = archive_write_new();
    int format = packing == ZIP ? ARCHIVE_FORMAT_ZIP : ARCHIVE_FORMAT_RAW;
    require(archive_write_set_format(archive, packing == TAR ? ARCHIVE_FORMAT_TAR_USTAR : format) ==
            0);
    require(packing >= ZIP || archive_write_add_filter(archive, filters[packing]) == 0);
    require(packing != XZ || archive_write_set_options(archive, "compression-level=0") == 0);
    archive_write_set_bytes_per_block(archive, 0);
    require(archive_write_open(archive, out, NULL, collect, NULL) == 0);

    struct sf_span rest = sf_span_of(members), word;
    while ((word = sf_span_word(&rest)).len > 0) {
        char *name = sf_span_copy(word);
        bool folder = name[word.len - 1] == '/';
        struct archive_entry *entry = archive_entry_new();
        archive_entry_set_pathname(entry, name);
        archive_entry_set_filetype(entry, folder ? AE_IFDIR : AE_IFREG);
        archive_entry_set_size(entry, folder ? 0 : (la_int64_t)text.len);
        require(archive_write_header(archive, entry) == 0);
        require(folder || archive_write_data(archive, text.ptr, text.len) == (la_ssize_t)text.len);
        archive_entry_free(entry);
        free(name);
    }
    require(archive_write_free(archive) == 0);
}

static void check_packed(enum packing packing, const char *members, struct list_case list)
{
    struct sf_buffer packed = {0};
    pack(&packed, packing, members, list.content);
    list.content = sf_buffer_span(&packed);
    check_list(&list);
    sf_buffer_free(&packed);
}

TEST_TIMES(an_archive_gives_the_keywords_of_its_text, PACKINGS)
{
    struct sf_buffer text = {0}, keywords = {0};
    uint64_t state = 1;
    for (int i = 0; i < 30000; i++) {
        unsigned long long word = next_random(&state);
        sf_buffer_printf(&text, "%llx\n", word);
        sf_buffer_printf(&keywords, "%llx|", word);
    }
    sf_buffer_add(&keywords, "", 1);
    check_packed(
        _i, "x",
        (struct list_case){"l", "", sf_buffer_span(&text), keywords.data, packing_names[_i]});
    check_packed(_i, "x", (struct list_case)LIST_CASE("l", "", "", "", "0 keywords"));
    check_packed(_i, "x",
                 (struct list_case)LIST_CASE("l", "", "\xff\xfe\xe9\0", "\u00e9|", "UTF-16"));
    check_packed(_i, "x", (struct list_case)LIST_CASE("l", "", "<html>", NULL, "HTML"));
    sf_buffer_free(&text);
    sf_buffer_free(&keywords);
}

TEST_TIMES(joined_archives_are_read_through, ZIP)
{
    struct sf_buffer packed = {0};
    pack(&packed, _i, "x", BYTES("one\ntw"));
    pack(&packed, _i, "x", BYTES("o\nthree\n"));
    check_list(&(struct list_case){"l", "", sf_buffer_span(&packed), KEYWORDS, "3 keywords"});
    sf_buffer_text(&packed, "four\nfive\nsix\n");
    check_list(&(struct list_case){"l", "", sf_buffer_span(&packed), NULL, "corrupt"});
    sf_buffer_free(&packed);
}

TEST_TIMES(an_archive_cut_anywhere_is_refused, PACKINGS)
{
    struct sf_buffer packed = {0};
    pack(&packed, _i, "x", BYTES(TEXT));
    /* Under five bytes, not even the magic number is whole. */
    for (size_t length = 5; length < packed.len; length++) {
        write_file("l", packed.data, length);
        struct reading reading = read_list("l", "", 9);
        ck_assert_msg(reading.status == SF_CORRUPT, "%zu bytes: %s", length, reading.said);
        sf_buffer_free(&reading.keywords);
    }
    sf_buffer_free(&packed);
}

static const enum packing checked[] = {GZIP, XZ, ZIP};

/* libarchive writes zstd with no checksum, so that one is left to the next test. */
TEST_EACH(a_changed_byte_is_refused_or_harmless, checked)
{
    struct sf_buffer packed = {0};
    pack(&packed, checked[_i], "x", BYTES(TEXT));
    for (size_t at = 5; at < packed.len; at++) {
        packed.data[at] ^= 0x10;
        write_file("l", packed.data, packed.len);
        packed.data[at] ^= 0x10;
        struct reading reading = read_list("l", "", 9);
        bool in_gzip_trailer = checked[_i] == GZIP && at >= packed.len - 8;
        bool intact = sf_span_equal(sf_buffer_span(&reading.keywords), BYTES(KEYWORDS));
        ck_assert_msg(reading.status != SF_OK || (intact && !in_gzip_trailer), "byte %zu: %s", at,
                      reading.said);
        sf_buffer_free(&reading.keywords);
    }
    sf_buffer_free(&packed);
}

TEST(zstd_may_start_with_any_skippable_frame)
{
    char text[] = "P*M\x18\1\0\0\0x\x28\xb5\x2f\xfd\x20\x02\x11\0\0a\n";
    for (; text[0] <= 'P' + 15; text[0]++) {
        write_file("l", text, sizeof text - 1);
        struct reading reading = read_list("l", "", 9);
        ck_assert_msg(reading.status == SF_OK && strstr(reading.said, "zstd"), "%s", reading.said);
        ck_assert_mem_eq(reading.keywords.data, "a|", 2);
        sf_buffer_free(&reading.keywords);
    }
}

TEST(a_wrong_zstd_checksum_is_refused)
{
    /* A frame with the checksum flag, one raw block that holds "a\n", and a checksum of zero. */
    check_list(&(struct list_case)LIST_CASE("l", "", "\x28\xb5\x2f\xfd\x24\x02\x11\0\0a\n\0\0\0\0",
                                            NULL, "the zstd data is corrupt"));
    check_list(
        &(struct list_case)LIST_CASE("l", "", "\x28\xb5\x2f\xfd\x20\x02\x11\0\0a\n", "a|", "zstd"));
}

TEST(a_zip_holds_one_list)
{
    check_packed(ZIP, "d/ d/x __MACOSX/d/._x",
                 (struct list_case)LIST_CASE("l", "", TEXT, KEYWORDS, "zip"));
    check_packed(
        ZIP, "x y",
        (struct list_case)LIST_CASE("l", "", TEXT, NULL, "more than one file, such as \"y\""));
    check_packed(ZIP, "d/", (struct list_case)LIST_CASE("l", "", TEXT, NULL, "holds no file"));
    check_packed(ZIP, "[Content_Types].xml xl/workbook.xml",
                 (struct list_case)LIST_CASE("l", "", "<?xml", NULL, "a workbook"));
    check_packed(ZIP, "mimetype content.xml",
                 (struct list_case)LIST_CASE("l", "", "text", NULL, "a workbook"));
    check_packed(ZIP, "mimetypes.txt", (struct list_case)LIST_CASE("l", "", TEXT, KEYWORDS, "zip"));
    check_packed(ZIP, "xl/ xl/sizes", (struct list_case)LIST_CASE("l", "", TEXT, KEYWORDS, "zip"));
    check_packed(TAR, "x", (struct list_case)LIST_CASE("l", "", TEXT, NULL, "a tar archive"));
}

TEST(the_name_inside_an_archive_counts)
{
    check_packed(GZIP, "x",
                 (struct list_case)LIST_CASE("l.csv.gz", "", "\"a.example\"", "a.example|", "csv"));
    check_packed(ZIP, "x.csv",
                 (struct list_case)LIST_CASE("l.zip", "", "\"a.example\"", "a.example|", "csv"));
}

enum { ZIP_FLAGS_AT = 6, ZIP_METHOD_AT = 8, ZIP_UTF8 = 1 << 11, DEFLATE64 = 9 };

static const bool flagged_as_utf8[] = {false, true};

TEST_EACH(a_name_in_a_zip_may_be_in_any_script, flagged_as_utf8)
{
    struct sf_buffer packed = {0};
    pack(&packed, ZIP, "b\u00fccher/ b\u00fccher/\u5217\u8868.csv", BYTES("\"a.example\""));
    for (char *at = packed.data; flagged_as_utf8[_i] && at < packed.data + packed.len - 8; at++)
        if (memcmp(at, "PK\3\4", 4) == 0)
            at[ZIP_FLAGS_AT + 1] |= ZIP_UTF8 >> 8;
    check_list(&(struct list_case){"l", "", sf_buffer_span(&packed), "a.example|", "csv"});
    sf_buffer_free(&packed);
}

TEST(deflate64_is_refused_by_name)
{
    struct sf_buffer packed = {0};
    pack(&packed, ZIP, "x", BYTES(TEXT));
    packed.data[ZIP_METHOD_AT] = DEFLATE64;
    check_list(&(struct list_case){"l", "", sf_buffer_span(&packed), NULL,
                                   "compressed with Deflate64, which is not supported; unpack it"});
    sf_buffer_free(&packed);
}

TEST(archives_nest_three_deep)
{
    struct sf_buffer inner = {0};
    sf_buffer_text(&inner, TEXT);
    for (enum packing packing = GZIP; packing < PACKINGS; packing++) {
        struct sf_buffer outer = {0};
        pack(&outer, packing, "x", sf_buffer_span(&inner));
        sf_buffer_free(&inner);
        inner = outer;
        bool too_deep = packing == ZIP;
        check_list(&(struct list_case){"l", "", sf_buffer_span(&inner), too_deep ? NULL : KEYWORDS,
                                       too_deep ? "over 3 times" : packing_names[packing]});
    }
    sf_buffer_free(&inner);
}

TEST_TIMES(standard_input_may_be_a_pipe, PACKINGS)
{
    struct sf_buffer packed = {0};
    pack(&packed, _i, "x", BYTES(TEXT));
    int ends[2];
    require(pipe(ends) == 0 && dup2(ends[0], STDIN_FILENO) == STDIN_FILENO);
    require(sf_file_write(ends[1], sf_buffer_span(&packed)) && close(ends[1]) == 0);

    struct reading reading = read_list("-", "", 9);
    ck_assert(sf_span_equal(sf_buffer_span(&reading.keywords), BYTES(KEYWORDS)));
    ck_assert_ptr_eq(strstr(reading.said, "standard input: format=lines"), reading.said);
    sf_buffer_free(&reading.keywords);
    sf_buffer_free(&packed);
}

TEST(a_path_that_cannot_be_read_names_the_cause)
{
    struct reading missing = read_list("no\nsuch", "", 9), folder = read_list(".", "", 9);
    ck_assert(missing.status == SF_IO && folder.status == SF_INVALID);
    ck_assert_str_eq(missing.said, "\"no\\x0asuch\": cannot open it: No such file or directory\n");
    ck_assert_str_eq(folder.said,
                     ".: it is a directory, and holds no range files of Pwned Passwords\n");
}

static int reads_left;
static ssize_t read_then_fail(int fd, void *bytes, size_t length)
{
    errno = reads_left % 2 == 1 ? EINTR : EIO;
    return reads_left-- % 2 == 1 || reads_left < 0 ? -1 : read(fd, bytes, SF_MIN(length, 16));
}

TEST_TIMES(a_failing_read_is_not_the_end_of_the_list, PACKINGS)
{
    struct sf_buffer packed = {0};
    pack(&packed, _i, "x", BYTES(TEXT));
    write_file("l", packed.data, packed.len);
    sf_fs.read = read_then_fail;
    for (size_t good = 0; good * 16 < packed.len; good++) {
        reads_left = 2 * (int)good;
        struct reading reading = read_list("l", "", 9);
        ck_assert_msg(reading.status == SF_IO, "%zu reads: %s", good, reading.said);
        sf_buffer_free(&reading.keywords);
    }
    sf_buffer_free(&packed);
}

TEST_TIMES(any_allocation_may_fail, PACKINGS)
{
    struct sf_buffer packed = {0};
    pack(&packed, _i, "x",
         BYTES("n,host\n\"1\n\",b\xfc"
               "cher.example\n"));
    write_file("l", packed.data, packed.len);
    sf_buffer_free(&packed);

    for (long n = 0;; n++) {
        fail_allocation_after(n);
        struct reading reading = read_list("l", "column=host encoding=latin1 match=host", 9);
        bool failed = allocation_failed(), in_the_test = reading.keywords.failed;
        bool whole =
            sf_span_equal(sf_buffer_span(&reading.keywords), BYTES("xn--bcher-kva.example|"));
        sf_buffer_free(&reading.keywords);
        if (!failed) {
            ck_assert(reading.status == SF_OK && whole && n > 8);
            break;
        }
        ck_assert(in_the_test || reading.status == SF_NO_MEMORY);
        ck_assert(in_the_test || strcmp(reading.said, "l: out of memory\n") == 0);
    }
}

/* ---- Input that gives no keywords ---- */

/* A zstd frame of `mebibytes` times one byte, at 32 bytes for each MiB. */
static void add_zstd_run(struct sf_buffer *out, char byte, int mebibytes)
{
    sf_buffer_add(out, "\x28\xb5\x2f\xfd\0\x38", 6);
    for (int blocks = 8 * mebibytes; blocks > 0; blocks--)
        sf_buffer_add(out, (char[]){blocks > 1 ? 2 : 3, 0, 0x10, byte}, 4);
}

/* The header of a zip entry that is stored as it is. */
static void add_zip_header(struct sf_buffer *out, const char *name, uint32_t size, uLong checksum)
{
    char header[30] = "PK\3\4\24";
    sf_store32(header + 14, (uint32_t)checksum);
    sf_store32(header + 18, size);
    sf_store32(header + 22, size);
    sf_store32(header + 26, (uint32_t)strlen(name));
    sf_buffer_add(out, header, sizeof header);
    sf_buffer_text(out, name);
}

/* The list is `start`, which this frees, and then that many zeros, all under zstd. */
static void expect_bomb_refused(struct sf_buffer *start, int mebibytes, const char *said)
{
    struct sf_buffer bomb = {0};
    pack(&bomb, ZSTD, "x", sf_buffer_span(start));
    add_zstd_run(&bomb, '\0', mebibytes);
    write_file("l", bomb.data, bomb.len);
    struct reading reading = read_list("l", "", 9);
    ck_assert_msg(reading.status != SF_OK && strstr(reading.said, said), "%s", reading.said);
    sf_buffer_free(&bomb);
    sf_buffer_free(start);
}

TEST(a_list_may_expand_only_so_far)
{
    struct sf_buffer inner = {0};
    sf_buffer_add(&inner, "\x50\x2a\x4d\x18\0\0\0\x41", 8); /* zstd: skip 1,040 MiB */
    expect_bomb_refused(&inner, 1040, "l: it expands to over 1 GiB and over 2000 times its size");
}

TEST(a_large_file_may_expand_further)
{
    struct sf_buffer inner = {0}, packed = {0};
    sf_buffer_add(&inner, "\x50\x2a\x4d\x18\0\0\0\x41", 8);
    pack(&packed, ZSTD, "x", sf_buffer_span(&inner));
    add_zstd_run(&packed, '\0', 1040);
    inner.len = 0;
    pack(&inner, ZSTD, "x", BYTES(TEXT));
    pack(&packed, ZSTD, "x", sf_buffer_span(&inner));
    sf_buffer_add(&packed, "\x50\x2a\x4d\x18\0\0\x10\0", 8); /* skip 1 MiB */
    write_file("l", packed.data, packed.len);
    require(truncate("l", (off_t)packed.len + (1 << 20)) == 0);

    struct reading reading = read_list("l", "", 9);
    ck_assert_msg(sf_span_equal(sf_buffer_span(&reading.keywords), BYTES(KEYWORDS)), "%s",
                  reading.said);
    sf_buffer_free(&reading.keywords);
    sf_buffer_free(&packed);
    sf_buffer_free(&inner);
}

TEST(a_zip_cannot_hide_its_bulk_in_a_folder)
{
    struct sf_buffer folder = {0};
    add_zip_header(&folder, "d/", 64 << 20, 0);
    expect_bomb_refused(&folder, 64, "it has over 16 MiB outside its files");
}

enum endless {
    NO_WRITER,
    SILENCE,
    BLANK_LINES,
    COMMENTS,
    ONE_LINE,
    EMPTY_MEMBERS, /* of each packing before ZIP */
    SKIPPED_FRAMES = EMPTY_MEMBERS + ZIP,
    NESTED_BLANK_LINES,
    SKIPPED_FILES,
    ENDLESS_KINDS
};

static struct sf_span endless_piece(enum endless kind, struct sf_buffer *piece)
{
    static const char *const texts[] = {"", "", "\n", "# remark\n", "a"};
    struct sf_buffer inner = {0};
    if (kind < EMPTY_MEMBERS) {
        sf_buffer_text(piece, texts[kind]);
    } else if (kind < SKIPPED_FRAMES) {
        pack(piece, (enum packing)(kind - EMPTY_MEMBERS), "x", BYTES(""));
    } else if (kind == SKIPPED_FRAMES) {
        sf_buffer_add(piece, "\x50\x2a\x4d\x18\0\0\0\0", 8);
    } else if (kind == NESTED_BLANK_LINES) {
        add_zstd_run(&inner, '\n', 1000);
        pack(piece, GZIP, "x", sf_buffer_span(&inner));
    } else {
        static const Bytef zeros[1 << 16];
        add_zip_header(piece, "__MACOSX/x", sizeof zeros, crc32(0, zeros, sizeof zeros));
        sf_buffer_add(piece, zeros, sizeof zeros);
    }
    sf_buffer_free(&inner);
    return sf_buffer_span(piece);
}

static pid_t write_for_ever(const char *path, enum endless kind)
{
    pid_t writer = fork();
    require(writer >= 0);
    if (writer > 0)
        return writer;
    struct sf_buffer piece = {0}, many = {0};
    struct sf_span bytes = endless_piece(kind, &piece);
    while (bytes.len > 0 && many.len < 4096)
        sf_buffer_add(&many, bytes.ptr, bytes.len);
    int fd = kind != NO_WRITER ? open(path, O_WRONLY) : -1;
    while (many.len > 0 && sf_file_write(fd, sf_buffer_span(&many)))
        continue;
    pause();
    _exit(0);
}

static enum sf_status build_from(const char *path, struct sf_watch watch, struct sf_filter **filter,
                                 struct sf_error *error)
{
    struct sf_list_spec spec = {.path = (char *)path};
    struct sf_source source = sf_source_of(&spec);
    struct sf_build build = {.sources = &source, .count = 1, .watch = watch};
    enum sf_status status = sf_build_filter(&build, filter, error);
    require(status == SF_OK || build.keywords_read == 0);
    sf_source_close(&source);
    return status;
}

static enum sf_status stop_at_deadline(void *deadline, struct sf_error *error)
{
    return sf_steady_clock() < *(uint64_t *)deadline ? SF_OK : SF_FAIL(error, SF_IO, "stopped");
}

TEST_TIMES(a_build_can_be_stopped_whatever_comes, ENDLESS_KINDS)
{
    require(mkfifo("pipe", 0600) == 0);
    pid_t writer = write_for_ever("pipe", _i);
    uint64_t deadline = sf_steady_clock() + 200;
    struct sf_filter *filter = NULL;
    struct sf_error error;
    enum sf_status status =
        build_from("pipe", (struct sf_watch){stop_at_deadline, &deadline}, &filter, &error);
    require(kill(writer, SIGKILL) == 0 && waitpid(writer, NULL, 0) == writer);
    ck_assert(status == SF_IO && filter == NULL);
    ck_assert_str_eq(error.message, "pipe: stopped");
}

/* It opens the pipe only once the reader has waited for it a few times. */
static enum sf_status write_late(void *calls, struct sf_error *error)
{
    (void)error;
    if (++*(int *)calls == 5)
        write_file("pipe", TEXT, strlen(TEXT));
    return SF_OK;
}

TEST(a_pipe_with_no_writer_yet_is_not_an_empty_list)
{
    require(mkfifo("pipe", 0600) == 0);
    int calls = 0;
    struct sf_filter *filter = NULL;
    ck_assert_int_eq(build_from("pipe", (struct sf_watch){write_late, &calls}, &filter, NULL),
                     SF_OK);
    ck_assert_uint_eq(sf_filter_keywords(filter), 3);
    sf_filter_free(filter);
}

static void *build_often(void *path)
{
    for (int round = 0; round < 50; round++) {
        struct sf_filter *filter = NULL;
        require(build_from(path, (struct sf_watch){0}, &filter, NULL) == SF_OK);
        require(sf_filter_keywords(filter) == 3);
        sf_filter_free(filter);
    }
    return NULL;
}

TEST(builds_may_run_side_by_side)
{
    pthread_t threads[2 * PACKINGS];
    for (enum packing packing = GZIP; packing < PACKINGS; packing++) {
        struct sf_buffer packed = {0};
        pack(&packed, packing, "x", BYTES("0.0.0.0 a.example b\u00fccher.example c.example\n"));
        write_file(packing_names[packing], packed.data, packed.len);
        sf_buffer_free(&packed);
    }
    for (size_t i = 0; i < SF_COUNT(threads); i++)
        require(pthread_create(&threads[i], NULL, build_often, (void *)packing_names[i / 2]) == 0);
    for (size_t i = 0; i < SF_COUNT(threads); i++)
        require(pthread_join(threads[i], NULL) == 0);
}
