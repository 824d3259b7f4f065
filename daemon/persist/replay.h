/* Rebuilds the catalog from the records of the manifest and the logs, before the log is open. */
#ifndef SF_STORE_REPLAY_H
#define SF_STORE_REPLAY_H

#include "daemon/store/state.h"

/* Start with {0} and the store. */
struct sf_replay {
    struct sf_store *store;
    bool salvaging;              /* bind what a damaged snapshot holds, yet still fail */
    uint64_t first_log;          /* as the manifest gives it, or 0 */
    size_t secrets;              /* how many of the store's the manifest gave */
    struct sf_survey survey;     /* the files in the directory */
    struct sf_numbers snapshots; /* the snapshots that records have named */
    struct sf_bulk bulk;         /* adds that are not in their filter yet */
};

/* Lists the directory's files. Call sf_replay_end whatever the outcome. */
enum sf_status sf_replay_begin(struct sf_replay *replay, struct sf_error *error);
void sf_replay_end(struct sf_replay *replay);

/* Applies one record. An error's message names the file and the offset. */
enum sf_status sf_replay_record(struct sf_replay *replay, const struct sf_reader *reader,
                                const struct sf_record *record, struct sf_error *error);
/* Flushes the adds in `bulk` to their filter. Call it after the last record. */
enum sf_status sf_replay_settle(struct sf_replay *replay, struct sf_error *error);
/* Gives a name to the filter in a snapshot. */
enum sf_status sf_replay_attach(struct sf_replay *replay, struct sf_span name, uint64_t snapshot,
                                unsigned flags, struct sf_span sources, struct sf_error *error);
/* Takes each secret that the manifest did not give from a filter that has it, if there is one. */
void sf_replay_find_secrets(const struct sf_replay *replay);
/* Starts a log after all that are there, and writes a manifest of what is in memory. */
enum sf_status sf_replay_start_afresh(struct sf_replay *replay, struct sf_error *error);

/* recover.c: reads the data directory, or sets up an empty one, and opens the log. It changes no
 * file unless all that it needs is sound. */
enum sf_status sf_store_recover(struct sf_store *store, struct sf_error *error);

#endif
