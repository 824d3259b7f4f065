/* All that take a set of lists read it alike, and all that look a keyword up try the same keys. */
#include "common/base/span.h"
#include "common/base/util.h"
#include "tests/support/programs.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

static void write_lists(void)
{
    write_text("plain", "Plain.example # why\n*.wild.example\n");
    write_text("prose", "not a host\nnor is this\nor this one\nor the last\n");
    write_text("hosts", "0.0.0.0 Hosts.example\n");
    write_text("rules", "||rules.example^\n");
    write_text("sums", "0123456789ABCDEF0123456789abcdef\n");
    write_text("table.csv", "id,domain\n1,Cell.example\n");
    write_text("page", "<!DOCTYPE html>\n<html>\n");
}

static struct outcome __attribute__((format(printf, 1, 2))) shellf(const char *format, ...)
{
    char command[512];
    va_list args;
    va_start(args, format);
    vsnprintf(command, sizeof command, format, args);
    va_end(args);
    return shell(command);
}

/* The daemon's flags that declare the filter f with these lists. */
static const char *const *declaration(const char *files, const char *option)
{
    static char filter[256];
    static const char *const flags[] = {"--filter", filter, NULL};
    char *end = filter + sprintf(filter, "f %s", option);
    for (struct sf_span rest = sf_span_of(files), file; (file = sf_span_word(&rest)).len > 0;)
        end += sprintf(end, " list=%.*s", (int)file.len, file.ptr);
    return flags;
}

/* The client's spelling of an option, and the start of the daemon's check. */
#define FLAG(option) (option)[0] != '\0' ? "--" : "", (option)
#define CHECK "sepfilterd --check-config --listen unix:none --filter '%s'"

static const struct {
    const char *files, *option;
    const char *match, *keywords;
} taken[] = {
    {"plain prose", "", "exact",
     "Plain.example\n*.wild.example\nnot a host\nnor is this\nor this one\nor the last\n"},
    {"plain hosts", "", "domain", "plain.example\nwild.example\nhosts.example\n"},
    {"hosts rules plain", "", "domain",
     "hosts.example\nrules.example\nplain.example\nwild.example\n"},
    {"rules hosts", "error=1e-15", "domain", "rules.example\nhosts.example\n"},
    {"sums plain", "", "nocase",
     "0123456789abcdef0123456789abcdef\nplain.example\n*.wild.example\n"},
    {"hosts sums", "", "address", "hosts.example\n0123456789abcdef0123456789abcdef\n"},
    {"hosts sums", "match=exact", "exact", "Hosts.example\n0123456789ABCDEF0123456789abcdef\n"},
    {"table.csv", "column=domain", "exact", "Cell.example\n"},
};

static void check_filter(const char *filter, const char *match, const char *keywords)
{
    char line[32];
    int count = 0;
    for (const char *at = keywords; *at != '\0'; at++)
        count += *at == '\n';
    const char *info = shellf("cli info %s", filter).out;
    snprintf(line, sizeof line, "\nmatch %s\n", match);
    assert_contains(info, line);
    snprintf(line, sizeof line, "keywords %d\n", count);
    assert_contains(info, line);
    write_text("expected", keywords);
    ck_assert_str_eq(shellf("cli grep %s expected", filter).out, keywords);
}

TEST_EACH(every_reader_takes_the_same_keywords, taken)
{
    write_lists();
    const char *files = taken[_i].files, *option = taken[_i].option;
    ck_assert_str_eq(shellf("cli parse %s %s%s", files, FLAG(option)).out, taken[_i].keywords);

    struct daemon daemon = cli_daemon(declaration(files, option));
    ck_assert_int_eq(shellf("cli load loaded %s %s%s", files, FLAG(option)).status, 0);
    ck_assert_int_eq(shellf("cli build -o built.sepf %s %s%s", files, FLAG(option)).status, 0);
    for (const char *const *filter = WORDS("f", "loaded", "--offline built.sepf"); *filter != NULL;
         filter++)
        check_filter(*filter, taken[_i].match, taken[_i].keywords);
    daemon_stop(&daemon);

    /* Each list's report, which has its match and its counts, is the same too. */
    ck_assert_int_eq(
        shellf("cli parse %s %s%s 2>&1 | grep -o '[^ ]*: format=.*' >parsed", files, FLAG(option))
            .status,
        0);
    ck_assert_int_eq(
        shellf(CHECK " | grep -o '[^ ]*: format=.*' | cmp - parsed", declaration(files, option)[1])
            .status,
        0);
}

static void check_refusal(struct outcome outcome, const char *cause)
{
    ck_assert_int_eq(outcome.status, 2);
    assert_contains(outcome.err, cause);
}

/* By a start, by the check of it, and by build. */
static void check_builders_refuse(const char *files, const char *option, const char *cause)
{
    const char *filter = declaration(files, option)[1];
    daemon_expect_refusal(WORDS("--listen", "unix:s", "--filter", filter), cause);
    check_refusal(shellf(CHECK, filter), cause);
    check_refusal(shellf("cli build -o out.sepf %s %s%s </dev/null", files, FLAG(option)), cause);
    ck_assert_int_ne(access("out.sepf", F_OK), 0);
}

static const char *const refused[][3] = {
    {"prose hosts", "", "prose: 4 of 4 entries cannot be used"},
    {"plain - -", "", "standard input: it can be read only once"},
    {"plain missing", "", "missing: cannot open it"},
    {"plain page", "", "page: it is an HTML page"},
    {"table.csv", "", "it is a table with several columns"},
    {"plain", "format=hashes", "is not a hexadecimal digest"},
};

TEST_EACH(every_reader_refuses_for_the_same_cause, refused)
{
    write_lists();
    const char *files = refused[_i][0], *option = refused[_i][1], *cause = refused[_i][2];
    check_builders_refuse(files, option, cause);
    struct daemon daemon = cli_daemon(NULL);
    check_refusal(shellf("cli parse %s %s%s </dev/null", files, FLAG(option)), cause);
    check_refusal(shellf("cli load f %s %s%s </dev/null", files, FLAG(option)), cause);
    expect_output("cli list", "");
    daemon_stop(&daemon);
}

static const char *const refused_with_files[][3] = {
    {"cut.sepf", "", "cut.sepf: the filter file is cut short"},
    {"one.sepf two.sepf", "", "two.sepf: the filters have different seeds"},
    {"one.sepf", "match=exact", "one.sepf: it was made with match=host"},
    {"one.sepf prose", "", "is not a host name, as match=host needs"},
};

TEST_EACH(a_check_refuses_the_filter_files_that_a_start_does, refused_with_files)
{
    write_lists();
    expect_output("cli build -o one.sepf hosts --seed 1; cli build -o two.sepf hosts --seed 2;"
                  "head -c -1 one.sepf >cut.sepf",
                  "");
    const char *const *row = refused_with_files[_i];
    check_builders_refuse(row[0], row[1], row[2]);
    assert_contains(shellf(CHECK, "f list=one.sepf list=plain").out,
                    "one.sepf: a filter file\n  plain: format=lines (detected) match=domain");
}

/* Every joining of three pieces: names, URLs and mail addresses, whole and broken. */
static void write_joinings(const char *path)
{
    static const char *const pieces[] = {
        "",       "ads.example", "ADS.Example.", "x.",    "a$b.",        "..",     "https://",
        "me@",    "/p@",         ":80",          "%61ds", ".example",    "STRAẞE", "strasse",
        "\u00ad", "192.0.2.1",   "3221225985",   "[::1]", "good.example"};
    FILE *file = fopen(path, "w");
    for (size_t i = 0, n = SF_COUNT(pieces); i < n * n * n; i++)
        fprintf(file, "%s%s%s\n", pieces[i % n], pieces[i / n % n], pieces[i / n / n]);
    require(fclose(file) == 0);
}

static const char *const partitioned_matches[] = {"exact", "nocase", "host", "domain"};

TEST_EACH(a_filter_a_file_and_partitions_answer_alike, partitioned_matches)
{
    const char *match = partitioned_matches[_i];
    write_text("list", "ads.example\nstrasse.example\n192.0.2.1\n::1\n");
    write_joinings("keywords");
    struct daemon daemon = cli_daemon(NULL);
    ck_assert_int_eq(shellf("set -- list --match %s; cli load f $@ && cli build -o f.sepf $@ &&"
                            "cli load f $@ --partitions 7",
                            match)
                         .status,
                     0);
    expect_output("cli lookup f --from keywords >whole; sort -u whole", "NO\nYES\n");
    expect_output("cli lookup f --from keywords --partitions 7 | cmp - whole", "");
    expect_output("cli lookup f.sepf --from keywords --offline | cmp - whole", "");
    daemon_stop(&daemon);
}
