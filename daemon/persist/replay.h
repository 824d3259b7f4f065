/* Rebuilds the catalog from the records of the manifest and the logs, before the log is open.
 * Recovery and salvage differ in which records they give it. */
#ifndef SF_PERSIST_REPLAY_H
#define SF_PERSIST_REPLAY_H

#include "common/filter/bulk.h"
#include "daemon/persist/state.h"

/* Start with the first two fields. */
struct sf_replay {
    struct sf_persist *persist;
    bool salvaging; /* bind what a damaged snapshot holds, yet still fail */

    uint64_t first_log;          /* as the manifest gives it, or 0 */
    size_t secrets;              /* how many of the catalog's the manifest gave */
    uint64_t time;               /* the latest of any record */
    struct sf_survey survey;     /* the files in the directory */
    struct sf_numbers snapshots; /* the snapshots that records have named */
    struct sf_bulk bulk;         /* adds not yet in their filter: flush it after each file */
};

/* Lists the directory's files. Call sf_replay_end whatever the outcome. */
enum sf_status sf_replay_begin(struct sf_replay *replay, struct sf_error *error);
void sf_replay_end(struct sf_replay *replay);

/* Applies one record. An error's message names the file and the offset. */
enum sf_status sf_replay_record(struct sf_replay *replay, const struct sf_reader *reader,
                                const struct sf_record *record, struct sf_error *error);
/* Gives a name to the filter in a snapshot. */
enum sf_status sf_replay_attach(struct sf_replay *replay, struct sf_span name, uint64_t snapshot,
                                struct sf_error *error);
/* After the last file: the catalog's time goes on from that of the records, and each secret that
 * the manifest did not give is taken from a filter that has it, if there is one. */
void sf_replay_finish(const struct sf_replay *replay);
/* Parts in two each filter that release 1 has fed from lists. If there were any, *upgraded is set,
 * and a checkpoint must follow before any change is logged. */
enum sf_status sf_replay_upgrade(const struct sf_replay *replay, bool *upgraded,
                                 struct sf_error *error);
/* Starts a log after all that are there, and writes a manifest of what is in memory. */
enum sf_status sf_replay_start_afresh(struct sf_replay *replay, struct sf_error *error);

#endif
