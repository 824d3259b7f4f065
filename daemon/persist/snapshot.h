/* A filter as the data directory keeps it: in a .sepf file, or inside a record if it is small. */
#ifndef SF_PERSIST_SNAPSHOT_H
#define SF_PERSIST_SNAPSHOT_H

#include "common/datadir/record.h"
#include "common/filter/sepf/sepf.h"
#include "daemon/catalog/catalog.h"
#include "daemon/persist/persist.h"
#include "daemon/persist/sweep.h"

/* What is known of the snapshots in the directory. It is the loop's, but for the first two. */
struct sf_snapshots {
    uint64_t last_number; /* the highest used; under the job lock */
    struct sf_pins pins;
    uint64_t file_bytes;  /* of all snapshots, and the manifest */
    uint64_t stale_bytes; /* of those that the next checkpoint will remove */
    bool reclaimable;     /* a filter was dropped or replaced since the last checkpoint began */
    bool spared;          /* the last checkpoint kept old files for a backup */
    struct sf_superseded *superseded; /* a list of the large ones whose filters are gone */
};

/* Is the filter too small to be worth a file and its sync? It then goes inside a record. */
bool sf_snapshot_is_small(const struct sf_filter *filter);

/* In a job that has the job lock. A filter that is `live` is the loop's, and is read there a piece
 * at a time. The file is durable on return, but its name is not. */
enum sf_status sf_snapshot_write(struct sf_persist *persist, const struct sf_filter *filter,
                                 bool live, struct sf_saved *saved, struct sf_error *error);
void sf_snapshot_remove(const struct sf_persist *persist, struct sf_saved saved);

/* Reads snapshot saved->number, and sets saved->bytes. After SF_CORRUPT, *filter is what could be
 * read, or NULL. `overrides` is as for sf_sepf_decoder_new. */
enum sf_status sf_snapshot_read(struct sf_persist *persist, struct sf_saved *saved,
                                const struct sf_filter_options *overrides,
                                struct sf_filter **filter, struct sf_error *error);

/* The type and the body of the record that gives `ref` a name. */
enum sf_record_type sf_snapshot_record_type(struct sf_saved saved);
void sf_snapshot_record_body(const struct sf_filter_ref *ref, struct sf_saved saved,
                             struct sf_buffer *out);

/* ---- Snapshots that are no longer needed. Only a checkpoint can remove one, since the manifest
 * and the log still name it ---- */

/* Takes note of a ref that is being freed. `context` is the struct sf_snapshots. */
void sf_snapshot_supersede(void *context, const struct sf_filter_ref *ref);
/* Has the next checkpoint save the filter anew, if it has shrunk far below its snapshot. */
void sf_snapshot_retire_outsized(struct sf_snapshots *snapshots, struct sf_filter_ref *ref);

/* In a job. Makes room for a checkpoint by replacing superseded snapshots with empty filters, which
 * later records drop or replace, so recovery ends the same. False if it made no room. */
bool sf_superseded_shrink(struct sf_persist *persist, const struct sf_superseded *list);
void sf_superseded_free(struct sf_superseded *list);

#endif
