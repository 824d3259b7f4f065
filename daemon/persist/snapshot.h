/* A filter as the data directory keeps it: in a .sepf file, or inside a record if it is small. */
#ifndef SF_STORE_SNAPSHOT_H
#define SF_STORE_SNAPSHOT_H

#include "daemon/store/state.h"

/* Is the filter too small to be worth a file and its sync? It then goes inside a record. */
bool sf_snapshot_is_small(const struct sf_filter *filter);

/* In a job. A filter that is `live` is the loop's, and is read there a piece at a time.
 * The file is durable on return, but its name is not. */
enum sf_status sf_snapshot_write(struct sf_store *store, const struct sf_filter *filter, bool live,
                                 struct sf_saved *saved, struct sf_error *error);
void sf_snapshot_remove(const struct sf_store *store, struct sf_saved saved);

/* Notes that the ref's snapshot is no longer needed. Only a checkpoint can remove the file, since
 * the manifest and the log still name it. */
void sf_snapshot_supersede(struct sf_store *store, const struct sf_filter_ref *ref);
/* In a job. Makes room for a checkpoint by replacing superseded snapshots with empty filters, which
 * later records drop or replace, so recovery ends the same. False if it made no room. */
bool sf_superseded_shrink(struct sf_store *store, const struct sf_superseded *list);
void sf_superseded_free(struct sf_superseded *list);

/* Reads snapshot saved->number, and sets saved->bytes. After SF_CORRUPT, *filter is what could be
 * read, or NULL. `overrides` is as for sf_sepf_decoder_new. */
enum sf_status sf_snapshot_read(struct sf_store *store, struct sf_saved *saved,
                                const struct sf_filter_options *overrides,
                                struct sf_filter **filter, struct sf_error *error);

/* The type and the body of the record that gives `ref` a name. */
enum sf_record_type sf_snapshot_record_type(struct sf_saved saved);
void sf_snapshot_record_body(const struct sf_filter_ref *ref, struct sf_saved saved,
                             struct sf_buffer *out);

#endif
