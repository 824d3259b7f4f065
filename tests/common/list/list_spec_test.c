/* A list's name with its own options, and its default label. */
#include "common/list/spec.h"
#include "tests/support/reading.h"
#include "tests/support/suite.h"

#include <sys/stat.h>

static struct sf_list_spec parse(const char *text, const char *directory, const char *defaults)
{
    struct sf_list_options options = {0};
    struct sf_list_spec spec;
    struct sf_error error = {""};
    parse_list_options(defaults, &options, NULL);
    ck_assert_msg(sf_list_spec_parse(&spec, sf_span_of(text), sf_span_of(directory), &options,
                                     &error) == SF_OK,
                  "%s", error.message);
    return spec;
}

static const struct {
    const char *text, *directory, *path, *label;
} paths[] = {
    {"a.txt", "", "a.txt", ""},
    {"my list.txt  label=x", "d/", "d/my list.txt", "x"},
    {"/a label=\"two words\"", "d/", "/a", "two words"},
    {"- LABEL='say \"x\"' ", "", "-", "say \"x\""},
    {"a=b", "", "a=b", ""},
    {"https://a.example/l?x=1 label=a=b", "d/", "https://a.example/l?x=1", "a=b"},
    {"odd label=x", "d/", "d/odd label=x", ""},
    {"odd label=x label=y", "d/", "d/odd label=x", "y"},
    {"odd label=x", "", "odd", "x"},
};

TEST_EACH(the_path_ends_where_the_options_start, paths)
{
    require(mkdir("d", 0700) == 0);
    write_text("d/odd label=x", "");
    struct sf_list_spec spec = parse(paths[_i].text, paths[_i].directory, "");
    ck_assert_str_eq(spec.path, paths[_i].path);
    ck_assert_str_eq(spec.options.label, paths[_i].label);
    sf_list_spec_free(&spec);
}

TEST(a_list_has_its_own_options_and_else_the_defaults)
{
    const char *defaults =
        "field=f label-from=g comment=; important=yes min-size=5 fetch-header=A:1";
    struct sf_list_spec bare = parse("l", "", defaults);
    ck_assert(bare.options.inherits && bare.options.important && !bare.has_match &&
              bare.refresh == 0);
    ck_assert_str_eq(bare.options.field, "f");
    ck_assert_str_eq(bare.options.label_from, "g");
    ck_assert_str_eq(bare.options.fetch.headers, "A: 1");

    struct sf_list_spec own = parse("l column=2 important=no min-size=50% match=exact refresh=1h "
                                    "reply=\"550 No\" fetch-header='B: 2' fetch-header=\"C:x y\"",
                                    "", defaults);
    ck_assert(!own.options.inherits && !own.options.important && own.options.min_size > 49);
    ck_assert(own.has_match && own.match == SF_MATCH_EXACT && own.refresh == 3600);
    ck_assert(own.options.field[0] == '\0' && own.options.label_from[0] == '\0');
    ck_assert_str_eq(own.options.column, "2");
    ck_assert_str_eq(own.options.comment, ";");
    ck_assert_str_eq(own.reply, "550 No");
    ck_assert_str_eq(own.options.fetch.headers, "B: 2\nC: x y");
    sf_list_spec_free(&bare);
    sf_list_spec_free(&own);
}

static const struct {
    const char *text, *said;
} mistakes[] = {
    {" ", "a path or a URL"},
    {"l colum=2", "l: a list has no option \"colum\""},
    {"l column=0", "column must be"},
    {"l match=hosts", "host, domain"},
    {"l label= important=yes", "label must be"},
    {"l label=\x1b", "label must be"},
    {"l reply='a\nb'", "reply must be"},
    {"l fetch-header=\"A: secret", "quote is not closed"},
    {"l fetch-header=\"A: \"secret", "quote is not closed"},
    {"l fetch-header=secret", "NAME: VALUE"},
    {"l fetch-header=\"A b: secret\"", "NAME: VALUE"},
    {"l fetch-header=\"A: secret\r\nB: 1\"", "NAME: VALUE"},
    {"l fetch-header=A:Bearer secret", "needs quotes"},
    {"l fetch-header=A:Basic secret==", "needs quotes"},
    {"l header=\"A: secret\"", "give fetch-header"},
    {"https://me:secret@a.example/l secret", "NAME=VALUE"},
};

TEST_EACH(a_mistake_is_named_and_a_secret_is_not, mistakes)
{
    struct sf_list_spec spec;
    struct sf_error error;
    ck_assert_int_eq(
        sf_list_spec_parse(&spec, sf_span_of(mistakes[_i].text), sf_span_of(""), NULL, &error),
        SF_INVALID);
    ck_assert_msg(strstr(error.message, mistakes[_i].said) && !strstr(error.message, "secret"),
                  "%s", error.message);
}

TEST(headers_have_a_limit)
{
    const struct sf_option *option =
        sf_option_find(sf_list_option_table, sf_span_of("fetch-header"));
    struct sf_list_options options = {0};
    struct sf_error error;
    while (sf_option_set(option, &options, sf_span_of("Key: secret"), &error) == SF_OK)
        continue;
    ck_assert_uint_eq(strlen(options.fetch.headers), 170 * strlen("\nKey: secret") - 1);
    ck_assert_str_eq(error.message, "fetch-header: the headers are over 2047 bytes in all");
}

static const struct {
    const char *path, *label;
} labels[] = {
    {"-", ""},
    {"/dev/stdin", ""},
    {"/dev/fd/63", ""},
    {"/proc/self/fd/11", ""},
    {"/dev/fd/3/ads.txt", "ads"},
    {"lists/drop.json", "drop"},
    {"ads.example.com.txt.gz", "ads.example.com"},
    {"ranges/", "ranges"},
    {".txt", ".txt"},
    {"a\n\xff"
     "b.TXT",
     "a b"},
    {"https://a.example/v1/hosts.txt?key=1", "hosts"},
    {"https://me:secret@a.example:8443/lists/", "a.example"},
    {"https://a.example/0123456789abcdef.txt", "a.example"},
};

TEST_EACH(the_default_label_is_the_name, labels)
{
    struct sf_text label = sf_list_default_label(labels[_i].path);
    ck_assert_str_eq(label.text, labels[_i].label);
}
