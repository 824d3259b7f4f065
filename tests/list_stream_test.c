/* The way in: archives whole and damaged, pipes, and failing reads and allocations. */
#include "common/base/file.h"
#include "tests/support/reading.h"
#include "tests/support/suite.h"

#include <archive.h>
#include <archive_entry.h>
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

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

START_TEST(an_archive_gives_the_keywords_of_its_text)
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
END_TEST

START_TEST(joined_archives_are_read_through)
{
    struct sf_buffer packed = {0};
    pack(&packed, _i, "x", BYTES("one\ntw"));
    pack(&packed, _i, "x", BYTES("o\nthree\n"));
    check_list(&(struct list_case){"l", "", sf_buffer_span(&packed), KEYWORDS, "3 keywords"});
    sf_buffer_text(&packed, "four\nfive\nsix\n");
    check_list(&(struct list_case){"l", "", sf_buffer_span(&packed), NULL, "corrupt"});
    sf_buffer_free(&packed);
}
END_TEST

START_TEST(an_archive_cut_anywhere_is_refused)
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
END_TEST

/* libarchive writes zstd with no checksum, so that one is left to the next test. */
START_TEST(a_changed_byte_is_refused_or_harmless)
{
    static const enum packing checked[] = {GZIP, XZ, ZIP};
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
END_TEST

START_TEST(a_wrong_zstd_checksum_is_refused)
{
    /* A frame with the checksum flag, one raw block that holds "a\n", and a checksum of zero. */
    check_list(&(struct list_case)LIST_CASE("l", "", "\x28\xb5\x2f\xfd\x24\x02\x11\0\0a\n\0\0\0\0",
                                            NULL, "the zstd data is corrupt"));
    check_list(
        &(struct list_case)LIST_CASE("l", "", "\x28\xb5\x2f\xfd\x20\x02\x11\0\0a\n", "a|", "zstd"));
}
END_TEST

START_TEST(a_zip_holds_one_list)
{
    check_packed(ZIP, "d/ d/x __MACOSX/d/._x",
                 (struct list_case)LIST_CASE("l", "", TEXT, KEYWORDS, "zip"));
    check_packed(
        ZIP, "x y",
        (struct list_case)LIST_CASE("l", "", TEXT, NULL, "more than one file, such as \"y\""));
    check_packed(ZIP, "d/", (struct list_case)LIST_CASE("l", "", TEXT, NULL, "holds no file"));
    check_packed(ZIP, "[Content_Types].xml xl/workbook.xml",
                 (struct list_case)LIST_CASE("l", "", "<?xml", NULL, "a workbook"));
    check_packed(TAR, "x", (struct list_case)LIST_CASE("l", "", TEXT, NULL, "a tar archive"));
}
END_TEST

START_TEST(the_name_inside_an_archive_counts)
{
    check_packed(GZIP, "x",
                 (struct list_case)LIST_CASE("l.csv.gz", "", "\"a.example\"", "a.example|", "csv"));
    check_packed(ZIP, "x.csv",
                 (struct list_case)LIST_CASE("l.zip", "", "\"a.example\"", "a.example|", "csv"));
}
END_TEST

START_TEST(archives_nest_three_deep)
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
END_TEST

START_TEST(standard_input_may_be_a_pipe)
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
END_TEST

START_TEST(a_path_that_cannot_be_read_names_the_cause)
{
    struct reading missing = read_list("no\nsuch", "", 9), folder = read_list(".", "", 9);
    ck_assert(missing.status == SF_IO && folder.status == SF_IO);
    ck_assert_str_eq(missing.said, "\"no\\x0asuch\": cannot open it: No such file or directory\n");
    ck_assert_str_eq(folder.said, ".: cannot read it: Is a directory\n");
}
END_TEST

static int reads_left;
static ssize_t read_then_fail(int fd, void *bytes, size_t length)
{
    errno = reads_left % 2 == 1 ? EINTR : EIO;
    return reads_left-- % 2 == 1 || reads_left < 0 ? -1 : read(fd, bytes, SF_MIN(length, 16));
}

START_TEST(a_failing_read_is_not_the_end_of_the_list)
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
END_TEST

START_TEST(any_allocation_may_fail)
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
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, an_archive_gives_the_keywords_of_its_text, 0, PACKINGS);
    tcase_add_loop_test(tests, joined_archives_are_read_through, 0, ZIP);
    tcase_add_loop_test(tests, an_archive_cut_anywhere_is_refused, 0, PACKINGS);
    tcase_add_loop_test(tests, a_changed_byte_is_refused_or_harmless, 0, 3);
    tcase_add_test(tests, a_wrong_zstd_checksum_is_refused);
    tcase_add_test(tests, a_zip_holds_one_list);
    tcase_add_test(tests, the_name_inside_an_archive_counts);
    tcase_add_test(tests, archives_nest_three_deep);
    tcase_add_loop_test(tests, standard_input_may_be_a_pipe, 0, PACKINGS);
    tcase_add_test(tests, a_path_that_cannot_be_read_names_the_cause);
    tcase_add_loop_test(tests, a_failing_read_is_not_the_end_of_the_list, 0, PACKINGS);
    tcase_add_loop_test(tests, any_allocation_may_fail, 0, PACKINGS);
}
