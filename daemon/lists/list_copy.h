/* The last good copy of a list that comes by URL (docs/formats.md). It holds whole hashes in the
 * list's order, so a filter of any width can be filled from it as from the list itself. */
#ifndef SF_LISTS_LIST_COPY_H
#define SF_LISTS_LIST_COPY_H

#include "common/datadir/record.h"
#include "common/filter/bulk.h"
#include "common/list/list.h"

struct sf_copy_head {
    uint64_t time;    /* of the download, in milliseconds since 1970 */
    uint64_t hashing; /* a digest of the filter's hash, seed and match */
    uint64_t reading; /* and one of the list options */
    enum sf_match implied;
    bool is_filter;    /* the download was a .sepf file, which follows as it came */
    bool of_addresses; /* most of its entries were names or addresses */
    struct sf_validators validators;

    /* These two are known only at the copy's end, but for the tally of a .sepf file. */
    struct sf_tally tally;
    bool ends_open; /* as in struct sf_list_facts */
};

/* Start with `fd`, which is empty, and `number`. Free `out` whatever the outcome. */
struct sf_copy_writer {
    int fd;
    uint64_t number, written;
    struct sf_buffer out;
};

enum sf_status sf_copy_write_head(struct sf_copy_writer *writer, const struct sf_copy_head *head,
                                  struct sf_error *error);
/* Reads a list to its end, and writes it for filters with these options. */
enum sf_status sf_copy_write_list(struct sf_copy_writer *writer, struct sf_list *list,
                                  const struct sf_filter_options *options,
                                  const struct sf_list_listener *listener, struct sf_error *error);
/* The same for a .sepf file. */
enum sf_status sf_copy_write_filter(struct sf_copy_writer *writer, struct sf_list *file,
                                    struct sf_error *error);

/* Reads a whole copy, and adds what it holds to `bulk`, or only checks it if that is NULL. Leaves
 * `fd` at the start of a .sepf file. SF_CORRUPT if the copy is damaged. */
enum sf_status sf_copy_read(int fd, uint64_t number, struct sf_copy_head *head,
                            struct sf_bulk *bulk, const struct sf_watch *watch,
                            struct sf_error *error);

#endif
