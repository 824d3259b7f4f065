#include "client/cli/commands/find/options.h"

#include "common/base/flags.h"

#define OPTIONS ((struct sf_find_options *)target)

SF_SWITCH_SETTER(OPTIONS, only_matching)
SF_SWITCH_SETTER(OPTIONS, line_number)
SF_SWITCH_SETTER(OPTIONS, files_with_matches)
SF_SWITCH_SETTER(OPTIONS, with_filename)
SF_SWITCH_SETTER(OPTIONS, no_filename)
SF_SWITCH_SETTER(OPTIONS, recursive)
SF_SWITCH_SETTER(OPTIONS, as_text)
SF_SWITCH_SETTER(OPTIONS, as_always)
SF_SETTER(OPTIONS, max_count, sf_parse_u64)

static enum sf_status set_list_to_find(void *target, struct sf_span value)
{
    return sf_flag_note_path(&OPTIONS->lists, value);
}

/* A bare --color arrives as "yes", and means auto, as in grep. */
static enum sf_status set_color(void *target, struct sf_span value)
{
    static const char *const names[] = {"never", "auto", "always", "no", "yes", NULL};
    int choice = sf_parse_choice(value, names);
    OPTIONS->color = choice >= 0 ? (enum sf_color)(choice % 3) : SF_COLOR_NEVER;
    return choice >= 0 ? SF_OK : SF_INVALID;
}

static enum sf_status set_find_threads(void *target, struct sf_span value)
{
    uint64_t *threads = &OPTIONS->threads;
    return sf_parse_u64(value, threads) && *threads >= 1 && *threads <= SF_FIND_THREADS_MAX
               ? SF_OK
               : SF_INVALID;
}

const char sf_find_flag_letters[] = "fonlHrmhaFw";

/* clang-format off */
const struct sf_option sf_find_flag_table[] = {
    {"file", "LIST", "a path, a URL or -",
        "search for LIST's keywords, with no FILTER; repeatable", set_list_to_find},
    {"only-matching", NULL, NULL, "print each match, and not its line", set_only_matching},
    {"line-number", NULL, NULL, "print the number of each line", set_line_number},
    {"files-with-matches", NULL, NULL,
        "print only the names of files with a line selected", set_files_with_matches},
    {"with-filename", NULL, NULL, "print the file's name on each line", set_with_filename},
    {"recursive", NULL, NULL, "search the files below each directory", set_recursive},
    {"max-count", "N", "a number", "stop reading a file after N lines selected", set_max_count},
    {"no-filename", NULL, NULL, "print no file's name before a line", set_no_filename},
    {"text", NULL, NULL, "print lines with a zero byte on a terminal too", set_as_text},
    {"fixed-strings", NULL, NULL, "as always: no keyword is a pattern", set_as_always},
    {"word-regexp", NULL, NULL, "as always: no part of a word matches", set_as_always},
    {"color", NULL, "auto, always or never",
        "mark the matches on a terminal; =always elsewhere too", set_color},
    {"threads", "N", "a number from 1 to 256",
        "how many search, with no daemon (default: one for each core)", set_find_threads},
    {0},
};
/* clang-format on */
