#include "tests/support/reading.h"

#include "common/base/file.h"
#include "tests/support/suite.h"

#include <stdio.h>
#include <unistd.h>

enum { BATCH_MAX = 300 };

void parse_list_options(const char *words, struct sf_list_options *list,
                        struct sf_filter_options *filter)
{
    struct sf_span rest = sf_span_of(words), word, name, value;
    while ((word = sf_span_word(&rest)).len > 0) {
        list->allows |= sf_span_is(word, "allows");
        list->inherits |= sf_span_is(word, "inherits");
        if (!sf_span_cut(word, '=', &name, &value))
            continue;
        const struct sf_option *option = sf_option_find(sf_list_option_table, name);
        require((option != NULL ? sf_option_set(option, list, value, NULL)
                                : sf_options_parse_word(filter, word, NULL)) == SF_OK);
    }
}

void collect_said(void *said, bool warning, const char *line)
{
    size_t used = strlen(said);
    snprintf((char *)said + used, sizeof((struct reading *)NULL)->said - used, "%s%s\n",
             warning ? "warning: " : "", line);
}

static void spell_claim(struct sf_buffer *out, struct sf_span keyword, struct sf_claim claim)
{
    static const char *const effects[] = {"", "@@", "allow:"}, *const reaches[] = {"", "=", "*."};
    sf_buffer_printf(out, "%s%s", effects[claim.effect], reaches[claim.reach]);
    sf_buffer_add(out, keyword.ptr, keyword.len);
    if (claim.rank > 0)
        sf_buffer_printf(out, "^%d", claim.rank);
    if (claim.group > 0)
        sf_buffer_printf(out, "#%u", (unsigned)claim.group);
    if (claim.cell.len > 0)
        sf_buffer_printf(out, "[%.*s]", (int)claim.cell.len, claim.cell.ptr);
    if (claim.action.len > 0)
        sf_buffer_printf(out, "{%.*s}", (int)claim.action.len, claim.action.ptr);
    sf_buffer_text(out, "|");
}

struct reading read_list(const char *path, const char *options, size_t batch)
{
    struct sf_list_options list_options = {0};
    struct sf_filter_options filter_options = {0};
    parse_list_options(options, &list_options, &filter_options);

    struct reading reading = {0};
    struct sf_error error = {""};
    struct sf_list *list = NULL;
    reading.status = sf_list_open(&list, path, -1, &list_options, &filter_options, NULL, &error);
    bool in_full = strstr(options, "claims") != NULL;
    if (reading.status == SF_OK && strstr(options, "beside") != NULL)
        sf_list_use_match(list, SF_MATCH_ADDRESS, SF_REACH_NAME);
    for (size_t count = 1; reading.status == SF_OK && count > 0;) {
        struct sf_span keywords[BATCH_MAX];
        reading.status = sf_list_read(list, keywords, SF_MIN(batch, BATCH_MAX), &count, &error);
        require(count <= batch);
        const struct sf_stretch *stretch;
        size_t at = 0;
        for (size_t n = sf_list_stretches(list, &stretch); n-- > 0; stretch++) {
            for (size_t i = 0; i < stretch->count; i++, at++) {
                spell_claim(&reading.keywords, keywords[at],
                            in_full
                                ? stretch->claim
                                : (struct sf_claim){.effect = stretch->claim.effect != SF_BLOCKS});
            }
        }
        require(at == count);
    }
    if (reading.status == SF_OK)
        sf_list_report(list, &(struct sf_list_listener){collect_said, reading.said});
    else
        collect_said(reading.said, false, error.message);
    sf_list_close(list);
    return reading;
}

/* A byte or a few at first, then ever more, so that a large file does not take long. */
static size_t reads;
static ssize_t read_a_little(int fd, void *bytes, size_t length)
{
    size_t most = 1 + reads % 3 + reads / 256 * 61;
    reads++;
    return read(fd, bytes, SF_MIN(length, most));
}

/* Most small tables hold host names, and need not each expect the advice to give them a match. */
static bool warns(const char *said, const struct list_case *expected)
{
    const char *first = strstr(said, "warning: ");
    bool is_advice = first != NULL && strstr(first + 1, "warning: ") == NULL &&
                     strstr(first, "is found only as it is spelled") != NULL;
    return first != NULL && !(is_advice && strstr(expected->said, "warning: ") == NULL &&
                              strstr(expected->options, "match=") == NULL);
}

static void check_reading(const struct list_case *expected, size_t batch)
{
    struct reading reading = read_list(expected->name, expected->options, batch);
    struct sf_span keywords = sf_buffer_span(&reading.keywords);
    bool right =
        expected->keywords == NULL
            ? reading.status == SF_INVALID || reading.status == SF_CORRUPT
            : reading.status == SF_OK && sf_span_equal(keywords, sf_span_of(expected->keywords));
    ck_assert_msg(right && strstr(reading.said, expected->said) != NULL &&
                      strstr(reading.said, expected->name) == reading.said &&
                      warns(reading.said, expected) ==
                          (strstr(expected->said, "warning: ") != NULL),
                  "%s with \"%s\" gave %s and said: %s", sf_quote(expected->content).text,
                  expected->options, sf_quote(keywords).text, reading.said);
    sf_buffer_free(&reading.keywords);
}

void check_list(const struct list_case *expected)
{
    write_file(expected->name, expected->content.ptr, expected->content.len);
    check_reading(expected, BATCH_MAX);
    reads = 0;
    sf_fs.read = read_a_little;
    check_reading(expected, 1);
    sf_fs.read = read;
}
