/* A copy of the data directory as it is at one moment, a piece at a time. Calls are made on the
 * loop. */
#ifndef SF_PERSIST_BACKUP_H
#define SF_PERSIST_BACKUP_H

#include "daemon/persist/persist.h"

struct sf_backup;

/* There may be one at a time. */
enum sf_status sf_backup_new(struct sf_persist *persist, struct sf_backup **backup,
                             struct sf_error *error);
/* Reads the next piece in a job, and then calls `done`. After a failure, only end the backup. */
void sf_backup_next(struct sf_backup *backup, sf_done *done, void *context);
/* The piece that was read, and the name of the file that it continues. False if none was left. */
bool sf_backup_piece(const struct sf_backup *backup, const char **name, struct sf_span *bytes);
/* At any time before the store closes. NULL is harmless. */
void sf_backup_end(struct sf_backup *backup);

#endif
