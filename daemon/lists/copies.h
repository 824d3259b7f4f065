/* The last good copy of a list is what it was compiled to: a .sepf file of whole hashes, with a
 * note of what it was made from. Copies lie in the data directory. Without one, a small copy stays
 * in memory, and a large one in a temporary file. For one job at a time. */
#ifndef SF_LISTS_COPIES_H
#define SF_LISTS_COPIES_H

#include "common/list/build/build.h"

struct sf_note {
    uint64_t time;    /* of the download, or of the file's last change, in ms since 1970 */
    uint64_t version; /* a digest of the body, or of the file's size, inode and times */
    uint64_t options; /* a digest of the list's options for reading it */
    uint64_t reading; /* and one of what the filter made of those: its match, hash and seed */
    struct sf_needs needs;
    struct sf_tally tally;
    bool is_hollow; /* the list is a filter's only one, and a file: the copy is just this note */
    bool is_sepf, is_allowlist;
    bool of_addresses; /* most of its entries were names or addresses */
    bool ends_open;    /* as in struct sf_list_facts */
    struct sf_validators validators;
};

/* Those of one filter's lists, each known by a number. Start with the directory, which may be NULL.
 */
struct sf_copies {
    const char *directory;
    struct sf_held_copy *held;
    size_t count, capacity;
};

void sf_copies_free(struct sf_copies *copies);
/* Forgets those that it holds itself, but for these, which it sorts. */
void sf_copies_prune(struct sf_copies *copies, uint64_t *wanted, size_t count);

/* SF_NO_SUCH_FILTER if there is no copy, and SF_CORRUPT if it is damaged. With `checks_all` it
 * looks past the note. A copy of release 1 is converted, if it was for a filter like `former`;
 * for that, the note must come in with `is_allowlist`. */
enum sf_status sf_copy_read_note(struct sf_copies *copies, uint64_t number, bool checks_all,
                                 const struct sf_filter_options *former, struct sf_note *note,
                                 struct sf_error *error);
enum sf_status sf_copy_read(struct sf_copies *copies, uint64_t number, const struct sf_watch *watch,
                            struct sf_filter **filter, struct sf_error *error);
/* Replaces it. Only one that is `precious` is synced, and is sure to be left by a failure. */
enum sf_status sf_copy_write(struct sf_copies *copies, uint64_t number, const struct sf_note *note,
                             const struct sf_filter *filter, bool precious, struct sf_error *error);

/* old_copy.c: reads one of release 1. */
enum sf_status sf_old_copy_read(int fd, uint64_t number, const struct sf_filter_options *former,
                                struct sf_note *note, struct sf_filter **filter,
                                struct sf_error *error);

#endif
