/* Removes the files of the data directory that are no longer needed. Files with other names than
 * ours stay, and a failure is only a warning. */
#ifndef SF_PERSIST_SWEEP_H
#define SF_PERSIST_SWEEP_H

#include "common/datadir/directory.h"

/* A backup is copying the logs and snapshots up to these numbers, so they must stay. 0: none. */
struct sf_pins {
    _Atomic uint64_t log, snapshot;
};

/* Removes temporary files, the logs outside first_log..last_log, and all snapshots but `snapshots`,
 * which it sorts. Pinned files stay. */
void sf_sweep(const char *directory, uint64_t first_log, uint64_t last_log,
              struct sf_numbers *snapshots, const struct sf_pins *pins);

/* The same for the copies of lists, and their paces. None may be on its way to the disk. */
void sf_sweep_copies(const char *directory, struct sf_numbers *wanted);

#endif
