/* One run of sepfilter-cli: its command line, and what every command has at hand. */
#ifndef SF_CLI_CLI_H
#define SF_CLI_CLI_H

#include "client/cli/commands/find/options.h"
#include "client/cli/link.h"
#include "common/base/flags.h"
#include "common/list/list.h"

/* The rows of sf_cli_flag_table. */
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
    SF_FLAG_EXCEPTIONS
};

/* Whether Squid's requests start with an ID. */
enum sf_concurrency { SF_CONCURRENCY_AUTO, SF_CONCURRENCY_YES, SF_CONCURRENCY_NO };

struct sf_cli {
    const char *command;
    enum sf_action action; /* what the command does to keywords, if it takes any */
    char **args;           /* the words after the command, without flags */
    size_t arg_count;
    size_t literal_count; /* how many of the last words came after -- */

    bool help, quiet, invert, count, version, json, offline, replace, repair, exceptions;
    const char *output, *from;
    struct sf_buffer allowed; /* of const char *: the paths of --allow, until sf_cli_paths */
    unsigned partitions;      /* or 0 */
    enum sf_concurrency concurrency;
    struct sf_find_options find;
    struct sf_filter_options options;
    struct sf_list_options list_options;

    struct sf_link link;
    struct sf_buffer out; /* for standard output; what is left is written at the end */
    bool found_nothing;   /* gives SF_EXIT_NOTHING_FOUND */
    bool said_failure;    /* it went on after a failure, which gives SF_EXIT_ERROR */
};

/* The setters' target is a struct sf_cli. The letters are the short forms of the first rows. */
extern const struct sf_option sf_cli_flag_table[];
#define SF_CLI_LETTERS "shqovc"
#define SF_CLI_LETTERS_FOR_FIND "s q vc"

/* The arguments from `first` on, as the bytes of an array of pointers. */
static inline struct sf_span sf_cli_arguments(const struct sf_cli *cli, size_t first)
{
    return (struct sf_span){(const char *)(cli->args + first),
                            (cli->arg_count - first) * sizeof *cli->args};
}

/* The lists of a command: such an array, and then the *allow_count of --allow. They last as long as
 * `cli`. Call it once. NULL for lack of memory. */
const char *const *sf_cli_paths(struct sf_cli *cli, struct sf_span lists, size_t *count,
                                size_t *allow_count);

/* Is what these lists make held to min-size? So it is if one is a download, or that was given. */
bool sf_cli_guards_size(const struct sf_cli *cli, const char *const *lists, size_t count);
/* sf_list_check_size, for all the lists together and the filter that they are to replace. */
enum sf_status sf_cli_check_size(const struct sf_cli *cli, uint64_t entries, uint64_t before,
                                 struct sf_error *error);

/* Refuses a list that seems cut short if it is to replace something, and otherwise warns. */
enum sf_status sf_cli_check_end(const struct sf_cli *cli, const char *path, struct sf_tally tally,
                                bool replaces, struct sf_error *error);

/* Warns if sf_options_doubt does. */
void sf_cli_doubt_options(const struct sf_filter_options *options);

/* Passes the list reader's reports on to the user. */
struct sf_list_listener sf_cli_listener(struct sf_cli *cli);

#endif
