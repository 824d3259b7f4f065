/* Disk space set aside for the writes that free more: without it, a full disk would refuse `drop`
 * too. It is allocated past the end of the lock file, which stays empty. Thread-safe. */
#ifndef SF_PERSIST_RESERVE_H
#define SF_PERSIST_RESERVE_H

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>

/* Start with the lock file's descriptor and the mutex. */
struct sf_reserve {
    int fd;
    pthread_mutex_t lock;
    size_t held; /* bytes allocated now */
    size_t most; /* the peak of `held`: 0 where the file system cannot preallocate */
    unsigned borrowers;
};

/* Allocates as much of the reserve as the disk allows, unless it is lent. */
void sf_reserve_take(struct sf_reserve *reserve);
/* Refills the reserve to its peak. If it cannot, it returns false: treat the disk as full. */
bool sf_reserve_restore(struct sf_reserve *reserve);
/* Releases the space to the file system, until every lend has had its repay. */
void sf_reserve_lend(struct sf_reserve *reserve);
void sf_reserve_repay(struct sf_reserve *reserve);

#endif
