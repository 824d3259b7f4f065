/* A file layer in place of sf_fs. Calls reach the real files, but for sync, and can be made to
 * fail. It can also follow what a disk would be sure to hold, and show what a power cut would
 * leave. */
#ifndef SF_TESTS_DISK_H
#define SF_TESTS_DISK_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

extern struct disk {
    atomic_long calls, syncs;
    atomic_long failing_call;   /* the value of `calls` at which one fails with EIO, or 0 */
    atomic_bool full;           /* a write stores half of its bytes, and the next fails */
    atomic_size_t capacity;     /* for the directory that is followed, if not 0 */
    atomic_bool syncs_fail;     /* with EIO */
    atomic_bool truncates_fail; /* likewise */
    atomic_bool syncs_wait;     /* a sync does not start until this is false again */
    atomic_bool sync_retried;   /* a file whose sync failed was synced again */
    void (*before_call)(void);  /* on any thread, while no other call runs */
} disk;

void disk_install(void);
/* Follows the files that are made from now on, in a directory that is empty or not yet there. */
void disk_follow(const char *directory);
/* Of its files, and of the room allocated for them. */
size_t disk_used(void);
/* Only from `before_call`: fills a new directory with what might be there after a power cut.
 * Names that were not synced may be missing, or still there. Writes that were not synced are kept
 * or lost sector by sector, in no order. With a NULL `random` all is kept, as after a kill. */
void disk_cut_power(const char *image, uint64_t *random);

#endif
