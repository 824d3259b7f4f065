/* Flags and the configuration file, as they become settings. */
#include "daemon/config/settings.h"
#include "tests/support/programs.h"

#include <sys/stat.h>

static struct sf_settings *settings;
static struct sf_error error;

static enum sf_status parse(const char *const *flags)
{
    sf_settings_release(settings);
    return sf_settings_read(&settings, (char *const *)flags, &error);
}

static enum sf_status parse_file(const char *text)
{
    write_file("c", text, strlen(text));
    return parse(WORDS("--config", "c"));
}

#define assert_parsed(status) ck_assert_msg((status) == SF_OK, "%s", error.message)

static const char sample[] = "# a comment\n"
                             "[daemon] ; another\n"
                             "listen = 127.0.0.1:1\n"
                             "    listen: [::1]:2\n"
                             "metrics = unix:m\n"
                             "DATA-DIR = /var/a#b ; kept here\n"
                             "max-memory = 2G # two\n"
                             "no-auth = yes\n"
                             "load = words=words.txt\n"
                             "\n"
                             "[filter empty]\n"
                             "[ filter a[1] ]\n"
                             "list = \"b\xc3\xbc ; x\" ; quoted\n"
                             "list=/two\n"
                             "error = 1e-6\n"
                             "format = csv\n"
                             "reply = 550 no; see #7";

static void check_sample(void)
{
    ck_assert_uint_eq(settings->listen[SF_PROTOCOL_REQUESTS].count, 2);
    ck_assert_str_eq(settings->listen[SF_PROTOCOL_REQUESTS].at[1].name, "::1");
    ck_assert_str_eq(settings->listen[SF_PROTOCOL_METRICS].at[0].name, "etc/m");
    ck_assert_str_eq(settings->data_dir, "/var/a#b");
    ck_assert(settings->store.max_memory == UINT64_C(2) << 30 && settings->no_auth);
    ck_assert_uint_eq(settings->store.declarations->count, 3);
    ck_assert_str_eq(settings->store.declarations->at[0].lists[0].path, "etc/words.txt");
    ck_assert_str_eq(settings->store.declarations->at[1].name, "empty");
    const struct sf_declaration *last = &settings->store.declarations->at[2];
    ck_assert_str_eq(last->name, "a[1]");
    ck_assert_str_eq(last->lists[0].path, "etc/b\xc3\xbc ; x");
    ck_assert_str_eq(last->lists[1].path, "/two");
    ck_assert(last->options.error == 1e-6 && last->list_options.format == SF_FORMAT_CSV);
    ck_assert_str_eq(last->reply, "550 no; see #7");
}

static const char *const savings[] = {
    "cat sample",
    "sed 's/$/\\r/' sample",
    "tr '\\n' '\\r' <sample",
    "printf '\\357\\273\\277'; cat sample",
    "printf '\\377\\376'; iconv -f UTF-8 -t UTF-16LE sample",
    "printf '\\376\\377'; iconv -f UTF-8 -t UTF-16BE sample",
    "{ printf '\\357\\273\\277'; cat sample; } | iconv -f UTF-8 -t UTF-16",
    "sed \"s/^/$(printf '\\357\\273\\277')/\" sample",
    "sed 's/.*/\\t& /' sample",
};

static void save_sample(const char *saving)
{
    write_file("sample", sample, strlen(sample));
    struct outcome saved = shell(saving);
    ck_assert_int_eq(mkdir("etc", 0700), 0);
    write_file("etc/c", saved.out, saved.out_length);
}

TEST_EACH(reads_a_file_however_it_was_saved, savings)
{
    save_sample(savings[_i]);
    assert_parsed(parse(WORDS("--config", "etc/c")));
    check_sample();
}

TEST(survives_each_failed_allocation)
{
    save_sample(savings[0]);
    for (long n = 0;; n++) {
        fail_allocation_after(n);
        enum sf_status status = parse(WORDS("--config", "etc/c", "--filter", "empty ttl=1h"));
        if (!allocation_failed())
            break;
        ck_assert_int_eq(status, SF_NO_MEMORY);
        assert_contains(error.message, "out of memory");
    }
    check_sample();
}

TEST(cuts_no_long_line_or_name)
{
    struct sf_buffer text = {0};
    sf_buffer_printf(&text, "#%0500d\n[filter %0200d]\nlist = %03000d\n", 0, 1, 2);
    assert_parsed(parse_file(text.data));
    ck_assert_uint_eq(strlen(settings->store.declarations->at[0].name), 200);
    ck_assert_uint_eq(strlen(settings->store.declarations->at[0].lists[0].path), 3000);
    sf_buffer_free(&text);
}

TEST(lets_flags_override_the_file)
{
    save_sample(savings[0]);
    assert_parsed(parse(WORDS("--listen=unix:x", "--config=etc/c", "--max-memory", "1k", "--load",
                              "words=a=b", "--filter", "a[1]  error=0.5 column=\"Full Name\"")));
    ck_assert_uint_eq(settings->listen[SF_PROTOCOL_REQUESTS].count, 1);
    ck_assert_str_eq(settings->listen[SF_PROTOCOL_REQUESTS].at[0].name, "x");
    ck_assert_uint_eq(settings->listen[SF_PROTOCOL_METRICS].count, 1);
    ck_assert_uint_eq(settings->store.max_memory, 1024);
    ck_assert_str_eq(settings->store.declarations->at[0].lists[1].path, "a=b");
    ck_assert(settings->store.declarations->at[2].options.error == 0.5);
    ck_assert_str_eq(settings->store.declarations->at[2].list_options.column, "Full Name");
}

TEST(lets_a_flag_about_storage_replace_both_keys)
{
    assert_parsed(parse_file("[daemon]\ndata-dir = d\n"));
    assert_parsed(parse(WORDS("--config", "c", "--no-data-dir")));
    ck_assert(settings->data_dir == NULL && settings->no_data_dir);
    assert_parsed(parse_file("[daemon]\nno-data-dir = yes\n"));
    assert_parsed(parse(WORDS("--config", "c", "--data-dir", "e")));
    ck_assert(settings->data_dir != NULL && !settings->no_data_dir);
}

TEST(keeps_the_running_value_of_what_needs_a_restart)
{
    assert_parsed(parse(WORDS("--listen=unix:a", "--data-dir=d", "--auth-file=t")));
    struct sf_settings *running = sf_settings_hold(settings);
    assert_parsed(parse(WORDS("--metrics=unix:m", "--fsync=no", "--max-clients=5")));
    unsigned put_off;
    assert_parsed(sf_settings_keep_running(settings, running, &put_off, &error));
    sf_settings_release(running);

    ck_assert_int_eq(__builtin_popcount(put_off), 5);
    ck_assert_str_eq(settings->listen[SF_PROTOCOL_REQUESTS].at[0].name, "a");
    ck_assert_uint_eq(settings->listen[SF_PROTOCOL_METRICS].count, 0);
    ck_assert_str_eq(settings->data_dir, "d");
    ck_assert_str_eq(settings->auth_file, "t");
    ck_assert(settings->store.fsync == SF_FSYNC_EVERYSEC && settings->max_clients == 5);
}

TEST(takes_list_options_before_their_list)
{
    ck_assert_int_eq(parse_file("[filter f]\nformat = csv\n"), SF_INVALID);
    assert_parsed(parse(WORDS("--config", "c", "--load", "f=x")));
    assert_parsed(parse(WORDS("--filter", "f format=csv", "--load", "f=x")));
}

static const char *const bad_files[][2] = {
    {"listen = unix:s\n", "c:1: \"listen\" must come under [daemon] or [filter NAME]"},
    {"[daemon]\r\n\r\nlisen = x\r\n", "c:3: unknown key \"lisen\" under [daemon]"},
    {"[daemon]\nconfig = c\n", "c:2: unknown key \"config\""},
    {"[filter f]\nlisten = x\n", "c:2: unknown key \"listen\" under [filter f]"},
    {"[daemon]\nno-auth\nfsync = no\n", "c:2: expected KEY = VALUE, not \"no-auth\""},
    {"[daemon]\nfsync = no\n  always", "c:3: expected KEY = VALUE"},
    {"[daemon]\nfsync = no\nfsync = always\n", "c:3: fsync is given twice"},
    {"[daemon]\nfsync = sometimes\n", "c:2: fsync must be always, everysec or no"},
    {"[daemon]\ndata-dir = ; none\n", "c:2: data-dir must be a path"},
    {"[daemon]\nlisten = 7347\n", "c:2: address \"7347\" is not HOST:PORT"},
    {"[server]\n", "c:1: a section is [daemon] or [filter NAME]"},
    {"[daemon\n", "c:1: a section is"},
    {"[", "c:1: a section is"},
    {"[filter]\n", "c:1: a filter's name is"},
    {"[filter a b]\n", "c:1: a filter's name is"},
    {"\n[filter f]\nbits = 20\nerror = 0.1\n[daemon]\n", "c:2: filter f: bits and error"},
    {"[filter f]\nerror = 1e-30", "c:1: filter f: 64 bits cannot give"},
    {"[filter f]\nformat = xls\n", "c:2: format must be"},
    {"# caf\xe9\n[filter caf\xe9]\n", "c:2: \"[filter caf\\xe9]\" is not UTF-8"},
    {"[daemon]\nfsync\xc2\xa0= no\n", "c:2: unknown key \"fsync\\xc2\\xa0\""},
    {"[daemon]\n\nlisten =\xc2\xa0"
     "127.0.0.1:1\n",
     "c:3: address \"\\xc2\\xa0127.0.0.1:1\""},
    {"\xff\xfe[", "c: cannot decode its UTF-16"},
};

TEST_EACH(names_the_line_and_the_cause, bad_files)
{
    ck_assert_int_eq(parse_file(bad_files[_i][0]), SF_INVALID);
    assert_prefix(error.message, bad_files[_i][1]);
}

static const char *const *const bad_flags[] = {
    WORDS("\"words.txt\" is not a flag", "words.txt"),
    WORDS("--listen needs a value", "--listen"),
    WORDS("--data-dir needs a value", "--data-dir", "--no-auth"),
    WORDS("the port must be 0 to 65535", "--listen", "a:65536"),
    WORDS("load must be NAME=PATH", "--load", "words.txt"),
    WORDS("a filter's name is", "--load", "=words.txt"),
    WORDS("filter f: \"colour\" is not an option", "--filter", "f colour=red"),
    WORDS("expected OPTION=VALUE", "--filter", "f reply=\"open"),
    WORDS("filter f: counted and ttl", "--filter", "f ttl=1h", "--filter", "f counted=yes"),
    WORDS("filter g: format is an option of lists", "--load", "f=x", "--filter", "g format=csv"),
    WORDS("filter f: column is an option of lists", "--filter", "f column=2"),
    WORDS("filter f: header is an option of lists", "--filter", "f header=no"),
    WORDS("filter f: encoding is an option of lists", "--filter", "f encoding=latin1"),
    WORDS("max-memory must be a size", "--max-memory", "-1"),
    WORDS("max-clients must be", "--max-clients", "0"),
    WORDS("max-buffers must be", "--max-buffers", "1k"),
    WORDS("request-timeout must be", "--request-timeout", "30"),
    WORDS("socket-mode must be", "--socket-mode", "0680"),
    WORDS("socket-group must be", "--socket-group", "no such group"),
    WORDS("--salvage needs --data-dir", "--salvage"),
    WORDS("contradict", "--no-auth", "--auth-file", "t"),
    WORDS("missing: cannot open", "--config", "missing"),
    WORDS(".: cannot read", "--config", "."),
};

TEST_EACH(names_the_flag_and_the_cause, bad_flags)
{
    ck_assert_int_ne(parse(bad_flags[_i] + 1), SF_OK);
    assert_contains(error.message, bad_flags[_i][0]);
}
