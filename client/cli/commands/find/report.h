/* Prints what `find` selects, as grep would. */
#ifndef SF_FIND_REPORT_H
#define SF_FIND_REPORT_H

#include "client/cli/commands/find/inputs.h"

/* What is wanted of a line's matches. */
enum sf_detail { SF_FIRST_MATCH, SF_EVERY_MATCH, SF_EVERY_KEYWORD };

struct sf_find_report {
    struct sf_cli *cli;
    bool names_files, colors, on_terminal;
    enum sf_detail detail;
    bool any_selected;
    bool any_unread; /* a file could not be read to its end */

    /* Of the current file. */
    uint64_t file, lines, selected;
    bool hid_binary;
};

/* `files` is how many the command line names. */
struct sf_find_report sf_find_report_start(struct sf_cli *cli, size_t files);
/* Takes the blocks in order. Fails only if the output does. */
enum sf_status sf_find_report_block(struct sf_find_report *report, const struct sf_block *block,
                                    struct sf_error *error);
/* Is no more of the current file needed? */
bool sf_find_report_has_enough(const struct sf_find_report *report);

#endif
