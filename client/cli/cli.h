/* One run of sepfilter-cli: its command line, and what every command has at hand. */
#ifndef SF_CLI_CLI_H
#define SF_CLI_CLI_H

#include "client/cli/target/target.h"
#include "client/console.h"
#include "common/base/flags.h"
#include "common/list/build/build.h"

/* The tables of flags, which index sf_cli_flag_groups. */
enum { SF_OWN_FLAGS, SF_FILTER_FLAGS, SF_LIST_FLAGS, SF_FIND_FLAGS, SF_FLAG_GROUPS };

/* The rows of the first of those. */
enum sf_cli_flag {
    SF_FLAG_SERVER,
    SF_FLAG_HELP,
    SF_FLAG_QUIET,
    SF_FLAG_OUTPUT,
    SF_FLAG_INVERT,
    SF_FLAG_COUNT,
    SF_FLAG_VERSION,
    SF_FLAG_TIMEOUT,
    SF_FLAG_WAIT,
    SF_FLAG_JSON,
    SF_FLAG_FROM,
    SF_FLAG_OFFLINE,
    SF_FLAG_PARTITIONS,
    SF_FLAG_REPLACE,
    SF_FLAG_REPAIR,
    SF_FLAG_CONCURRENCY,
    SF_FLAG_ALLOW,
    SF_FLAG_EXCEPTIONS,
    SF_FLAG_FOR
};

/* With no targets. The letters of SF_OWN_FLAGS are those of every command but `find`, to which -h
 * and -o mean what they do to grep. */
extern const struct sf_flag_group sf_cli_flag_groups[SF_FLAG_GROUPS + 1];
#define SF_OWN_LETTERS_IN_FIND "s q vc"

enum { SF_PARTITIONS_MAX = 1024, SF_FIND_THREADS_MAX = 256, SF_LINE_MIB = 256 };
enum { SF_BATCH = 16384 }; /* lines or keywords at a time: enough to keep a daemon busy */

/* Whether Squid's requests start with an ID. */
enum sf_concurrency { SF_CONCURRENCY_AUTO, SF_CONCURRENCY_YES, SF_CONCURRENCY_NO };
enum sf_color { SF_COLOR_NEVER, SF_COLOR_AUTO, SF_COLOR_ALWAYS };

struct sf_paths {
    const char **at;
    size_t count;
};

/* Runs a command, whose flags and number of arguments have been checked. */
typedef enum sf_status sf_cli_handler(struct sf_cli *cli, struct sf_error *error);

struct sf_cli_command {
    const char *name;
    sf_cli_handler *run;
    enum sf_action action;          /* what it does to keywords, if it shares its handler */
    unsigned flags[SF_FLAG_GROUPS]; /* a bit for each row that it takes */
    int least, most;                /* arguments; `most` may be SF_ANY */
    const char *arguments, *summary;
};

struct sf_cli {
    struct sf_cli_command command;
    bool creates; /* the command makes its filter, if that is missing */
    char **args;  /* the words after the command, without flags */
    size_t arg_count;
    size_t literal_count; /* how many of the last words came after -- */

    bool help, quiet, invert, count, version, json, offline, replace, repair, exceptions;
    const char *output, *from;
    /* Those of -f and of --allow. Each has room for every word of the command line. */
    struct sf_paths lists, allowed;
    unsigned partitions; /* or 0 */
    uint64_t duration;   /* of --for, in seconds; or 0 */
    enum sf_concurrency concurrency;
    struct sf_filter_options options;
    struct sf_list_options list_options;
    struct {
        bool only_matching, line_number, files_with_matches, with_filename, no_filename, recursive;
        bool as_text, labels;
        bool ignored; /* takes the flags that scripts give grep, and that always hold here */
        uint64_t max_count;
        enum sf_color color;
        unsigned threads; /* 0 for one on each core */
    } find;

    /* A command opens these if it needs them, and they are closed for it. */
    struct sf_build build;      /* its lists, and then those of --allow */
    struct sf_list_spec *specs; /* theirs */
    struct sf_link link;
    struct sf_target target; /* the first argument */
    struct sf_buffer out;    /* for standard output; what is left is written at the end */
    bool found_nothing;      /* gives SF_EXIT_NOTHING_FOUND */
    bool said_failure;       /* it went on after a failure, which gives SF_EXIT_ERROR */
};

/* The arguments from `first` on. */
static inline struct sf_paths sf_cli_paths(const struct sf_cli *cli, size_t first)
{
    return (struct sf_paths){(const char **)cli->args + first, cli->arg_count - first};
}

#endif
