#include "client/cli/cli.h"

/* A value is the tail of an argv word, so it is NUL-terminated and outlives the call. */
static enum sf_status parse_word(const struct sf_assignment *assignment)
{
    *(const char **)sf_option_field(assignment->option, assignment->target) = assignment->value.ptr;
    return sf_valid_if(assignment->value.len > 0);
}

static enum sf_status parse_path_among_many(const struct sf_assignment *assignment)
{
    struct sf_paths *paths = sf_option_field(assignment->option, assignment->target);
    paths->at[paths->count++] = assignment->value.ptr;
    return sf_valid_if(assignment->value.len > 0);
}

static const struct sf_option_kind kind_word = {.parse = parse_word};
static const struct sf_option_kind kind_paths = {.parse = parse_path_among_many};

static enum sf_status parse_server(const struct sf_assignment *assignment)
{
    struct sf_address address;
    parse_word(assignment);
    /* A refusal here would print the value, and a URL may have a password. */
    return sf_is_server_url(assignment->value.ptr)
               ? SF_OK
               : sf_address_parse(&address, assignment->value, NULL);
}

static enum sf_status parse_from(const struct sf_assignment *assignment)
{
    const struct sf_cli *cli = assignment->target;
    return cli->from == NULL ? parse_word(assignment) : SF_INVALID;
}

/* A bare --color arrives as "yes", and means auto, as in grep. */
static enum sf_status parse_color(const struct sf_assignment *assignment)
{
    static const char *const names[] = {"never", "auto", "always", "no", "yes", NULL};
    struct sf_cli *cli = assignment->target;
    int choice = sf_parse_choice(assignment->value, names);
    cli->find.color = choice >= 0 ? (enum sf_color)(choice % 3) : SF_COLOR_NEVER;
    return sf_valid_if(choice >= 0);
}

static const char *const concurrency_names[] = {"auto", "yes", "no", NULL};

#define FIELD(kind, member) SF_FIELD(kind, struct sf_cli, member)
#define SWITCH(name, member, help)                            \
    {                                                         \
        name, NULL, NULL, help, FIELD(sf_kind_yes_no, member) \
    }

/* clang-format off */
static const struct sf_option own_flags[] = {
    [SF_FLAG_SERVER] = {"server", "ADDR", "HOST:PORT, [IPV6]:PORT, unix:PATH or redis://HOST:PORT",
        "the daemon, or redis://HOST:PORT for the module (default: $SEPFILTER_ADDR, else " SF_DEFAULT_ADDRESS ")",
        FIELD(kind_word, link.address), .parse = parse_server},
    [SF_FLAG_HELP] = SWITCH("help", help, "show this text"),
    [SF_FLAG_QUIET] = SWITCH("quiet", quiet,
        "leave out the reports on lists; for find, print no lines"),
    [SF_FLAG_OUTPUT] = {"output", "OUT.sepf", "a path, or -", "the file to build",
        FIELD(kind_word, output)},
    [SF_FLAG_INVERT] = SWITCH("invert", invert, "select the other lines"),
    [SF_FLAG_COUNT] = SWITCH("count", count, "print only the number of lines selected"),
    [SF_FLAG_VERSION] = SWITCH("version", version, "show the version"),
    [SF_FLAG_TIMEOUT] = {"timeout", "DURATION", "a duration such as 5s or 2m",
        "give up on a daemon that is silent this long",
        FIELD(sf_kind_duration, link.timeout)},
    [SF_FLAG_WAIT] = {"wait", "DURATION", "a duration such as 5s or 2m",
        "keep trying this long to reach a daemon that is starting, or a new primary",
        FIELD(sf_kind_duration, link.wait)},
    [SF_FLAG_JSON] = SWITCH("json", json, "report in JSON"),
    [SF_FLAG_FROM] = {"from", "FILE", "given once, with a path or -",
        "take keywords from FILE, one on each line",
        FIELD(kind_word, from), .parse = parse_from},
    [SF_FLAG_OFFLINE] = SWITCH("offline", offline,
        "FILTER is a .sepf file, and no daemon is needed"),
    [SF_FLAG_PARTITIONS] = {"partitions", "N", "a number from 1 to 1024",
        "FILTER is spread over N parts, in a cluster or behind a Redis proxy",
        FIELD(sf_kind_number, partitions), .least = 1, .most = SF_PARTITIONS_MAX},
    [SF_FLAG_REPLACE] = SWITCH("replace", replace,
        "fill a new filter, and swap it in if all went well"),
    [SF_FLAG_REPAIR] = SWITCH("repair", repair,
        "with --partitions: the FILEs are complete, so lost parts may serve again"),
    [SF_FLAG_CONCURRENCY] = {"concurrency", "auto|yes|no", NULL,
        "whether Squid's requests start with an ID",
        FIELD(sf_kind_choice, concurrency), .choices = concurrency_names},
    [SF_FLAG_ALLOW] = {"allow", "FILE", "a path, a URL or -",
        "take exceptions from FILE; repeatable",
        FIELD(kind_paths, allowed), .repeats = true},
    [SF_FLAG_EXCEPTIONS] = SWITCH("exceptions", exceptions,
        "print the lists' exceptions, and not their keywords"),
    [SF_FLAG_FOR] = {"for", "DURATION", "a time from 1s to 36500d, such as 90s, 15m, 12h or 7d",
        "how long each add lasts",
        FIELD(sf_kind_duration, duration), .least = 1, .most = SF_TTL_MAX},
    {0},
};

static const struct sf_option find_flags[] = {
    {"file", "LIST", "a path, a URL or -", "search for LIST's keywords, with no FILTER; repeatable",
        FIELD(kind_paths, lists), .repeats = true},
    SWITCH("only-matching", find.only_matching, "print each match, and not its line"),
    SWITCH("line-number", find.line_number, "print the number of each line"),
    SWITCH("files-with-matches", find.files_with_matches,
        "print only the names of files with a line selected"),
    SWITCH("with-filename", find.with_filename, "print the file's name on each line"),
    SWITCH("recursive", find.recursive, "search the files below each directory"),
    {"max-count", "N", "a number", "stop reading a file after N lines selected",
        FIELD(sf_kind_number, find.max_count)},
    SWITCH("no-filename", find.no_filename, "print no file's name before a line"),
    SWITCH("text", find.as_text, "print lines with a zero byte on a terminal too"),
    SWITCH("fixed-strings", find.ignored, "as always: no keyword is a pattern"),
    SWITCH("word-regexp", find.ignored, "as always: no part of a word matches"),
    {"color", NULL, "auto, always or never", "mark the matches on a terminal; =always elsewhere too",
        .parse = parse_color},
    SWITCH("labels", find.labels, "start each line with its labels and a tab"),
    {"threads", "N", "a number from 1 to 256",
        "how many search, with no daemon (default: one for each core)",
        FIELD(sf_kind_number, find.threads), .least = 1, .most = SF_FIND_THREADS_MAX},
    {0},
};

const struct sf_flag_group sf_cli_flag_groups[] = {
    [SF_OWN_FLAGS]    = {.table = own_flags,              .letters = "shqovc"},
    [SF_FILTER_FLAGS] = {.table = sf_filter_option_table, .letters = ""},
    [SF_LIST_FLAGS]   = {.table = sf_list_option_table,   .letters = ""},
    [SF_FIND_FLAGS]   = {.table = find_flags,             .letters = "fonlHrmhaFw"},
};
/* clang-format on */
