/* The first two bytes pick the options, and the rest is a list. Whatever it holds, it is read to
 * the same end however the input arrives, and every keyword is in normal form. */
#include "common/base/file.h"
#include "common/list/list.h"

#include <fcntl.h>
#include <stdlib.h>
#include <xxhash.h>

/* A small archive can hold more than there is time for. */
enum { KEYWORDS_MAX = 100000 };

static struct sf_span input;
static size_t read_size;

static int open_nothing(const char *path, int flags, mode_t mode)
{
    (void)path, (void)mode;
    return open("/dev/null", flags);
}

static ssize_t read_input(int fd, void *bytes, size_t length)
{
    (void)fd;
    length = SF_MIN(SF_MIN(length, read_size), input.len);
    memcpy(bytes, sf_span_take(&input, length).ptr, length);
    return (ssize_t)length;
}

static void check_normal(enum sf_match match, struct sf_span keyword)
{
    static struct sf_match_scratch scratch;
    struct sf_span normal;
    if (sf_match_literal(match, keyword, &scratch, &normal) != SF_OK ||
        !sf_span_equal(normal, keyword) || keyword.len == 0)
        abort();
}

static uint64_t digest_of_claim(const struct sf_claim *claim)
{
    if (claim->effect > SF_ALLOWS || claim->reach > SF_REACH_BELOW ||
        claim->cell.len > SF_LABEL_MAX || claim->action.len > SF_REPLY_MAX)
        abort();
    uint64_t digest = (uint64_t)claim->group << 32 |
                      (uint64_t)(claim->rank << 16 | claim->reach << 8 | claim->effect);
    digest = XXH3_64bits_withSeed(claim->cell.ptr, claim->cell.len, digest);
    return XXH3_64bits_withSeed(claim->action.ptr, claim->action.len, digest);
}

static void check_line(void *context, bool warning, const char *line)
{
    (void)context, (void)warning;
    if (strpbrk(line, "\r\n\x1b") != NULL)
        abort();
}

/* A digest of the keywords; 0 if the list is refused. */
static uint64_t read_all(const uint8_t *choices, struct sf_span bytes, size_t piece)
{
    static const struct sf_list_options extras[] = {{.column = ""},
                                                    {.column = "2"},
                                                    {.column = "name"},
                                                    {.encoding = "shift_jis"},
                                                    {.field = "a.b"},
                                                    {.comment = "|"},
                                                    {.column = "1", .label_from = "name"},
                                                    {.field = "a.b", .label_from = "c"},
                                                    {.column = "2", .field = "a", .inherits = true},
                                                    {.allows = true}};
    struct sf_list_options options = extras[(choices[1] >> 4) % SF_COUNT(extras)];
    options.format = choices[0] % SF_FORMAT_COUNT;
    struct sf_filter_options filter = {.match = (choices[1] & 15) % SF_MATCH_COUNT};
    filter.given = filter.match != SF_MATCH_EXACT ? 1U << SF_OPTION_MATCH : 0;
    input = bytes;
    read_size = piece;

    struct sf_error error = {""};
    struct sf_list *list = NULL;
    uint64_t digest = 1;
    /* The name lets it be a range of Pwned Passwords. */
    enum sf_status status = sf_list_open(&list, "21BD1", -1, &options, &filter, NULL, &error);
    for (size_t count = 1, total = 0; status == SF_OK && count > 0 && total < KEYWORDS_MAX;) {
        struct sf_span keywords[64];
        status = sf_list_read(list, keywords, SF_MIN(piece, SF_COUNT(keywords)), &count, &error);
        enum sf_match match = filter.given != 0 ? filter.match : sf_list_facts(list).implied;
        const struct sf_stretch *stretch;
        size_t stretches = sf_list_stretches(list, &stretch), covered = 0;
        for (size_t i = 0; i < stretches; i++)
            covered += stretch[i].count;
        if (covered != count)
            abort();
        for (size_t i = 0, start = 0; i < count && total < KEYWORDS_MAX; i++, total++) {
            if (i == start + stretch->count)
                start += stretch++->count;
            check_normal(match, keywords[i]);
            digest = XXH3_64bits_withSeed(keywords[i].ptr, keywords[i].len,
                                          digest + digest_of_claim(&stretch->claim));
        }
    }
    if (status == SF_OK)
        sf_list_report(list, &(struct sf_list_listener){check_line, NULL});
    check_line(NULL, false, error.message);
    sf_list_close(list);
    return status == SF_OK ? digest : 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2)
        return 0;
    sf_fs.open = open_nothing;
    sf_fs.read = read_input;
    struct sf_span bytes = {(const char *)data + 2, size - 2};
    if (read_all(data, bytes, SIZE_MAX) != read_all(data, bytes, 3))
        abort();
    return 0;
}
