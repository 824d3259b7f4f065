#include "daemon/persist/reserve.h"

#include "common/base/file.h"
#include "common/base/util.h"

#include <errno.h>

enum { FULL_BYTES = 256 << 10, LEAST_BYTES = 16 << 10 };

/* False only if the disk has too little room: another failure is no reason to refuse changes. */
static bool allocate(struct sf_reserve *reserve)
{
    for (size_t bytes = FULL_BYTES; bytes >= LEAST_BYTES && bytes > reserve->held; bytes /= 2) {
        if (sf_fs.allocate(reserve->fd, (off_t)bytes) == 0)
            reserve->held = bytes;
        else if (errno != ENOSPC && errno != EDQUOT)
            return true;
    }
    reserve->most = SF_MAX(reserve->most, reserve->held);
    return reserve->held == reserve->most;
}

void sf_reserve_take(struct sf_reserve *reserve)
{
    pthread_mutex_lock(&reserve->lock);
    if (reserve->borrowers == 0)
        allocate(reserve);
    pthread_mutex_unlock(&reserve->lock);
}

bool sf_reserve_restore(struct sf_reserve *reserve)
{
    pthread_mutex_lock(&reserve->lock);
    bool whole = reserve->held == reserve->most || (reserve->borrowers == 0 && allocate(reserve));
    pthread_mutex_unlock(&reserve->lock);
    return whole;
}

void sf_reserve_lend(struct sf_reserve *reserve)
{
    pthread_mutex_lock(&reserve->lock);
    reserve->borrowers++;
    if (reserve->held > 0 && sf_fs.truncate(reserve->fd, 0) == 0)
        reserve->held = 0;
    pthread_mutex_unlock(&reserve->lock);
}

void sf_reserve_repay(struct sf_reserve *reserve)
{
    pthread_mutex_lock(&reserve->lock);
    reserve->borrowers--;
    pthread_mutex_unlock(&reserve->lock);
    sf_reserve_take(reserve);
}
