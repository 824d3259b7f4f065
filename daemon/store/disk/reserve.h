/* Some room on the disk, kept for the writes that free more: without it, a full disk would refuse
 * `drop` too. It is allocated past the end of the lock file, which stays empty. Any thread. */
#ifndef SF_DISK_RESERVE_H
#define SF_DISK_RESERVE_H

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>

/* Start with the descriptor and the mutex. */
struct sf_reserve {
    int fd;
    pthread_mutex_t lock;
    size_t held;
    size_t most; /* that was ever held: 0 where the file system cannot allocate ahead */
    unsigned borrowers;
};

/* Takes what it can get. */
void sf_reserve_take(struct sf_reserve *reserve);
/* Takes back what is missing. False if it cannot, so that the room is not there for other writes.
 */
bool sf_reserve_restore(struct sf_reserve *reserve);
/* Gives the room to the file system, until each borrower has repaid it. */
void sf_reserve_lend(struct sf_reserve *reserve);
void sf_reserve_repay(struct sf_reserve *reserve);

#endif
