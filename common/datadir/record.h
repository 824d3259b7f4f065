/* The format of the log and the manifest (docs/formats.md): a header, then checksummed records. */
#ifndef SF_DATADIR_RECORD_H
#define SF_DATADIR_RECORD_H

#include "common/datadir/directory.h"

enum {
    SF_FILE_HEADER_BYTES = 32,
    SF_RECORD_HEAD_BYTES = 24,
    SF_RECORD_CHECK_BYTES = 8,
    SF_SECTOR_BYTES = 512
};

/* Each has two bits set or more, so that no flipped bit gives the 0 that a lost write leaves. */
enum sf_record_type {
    SF_RECORD_BEGIN = 'B',  /* opens the manifest */
    SF_RECORD_DEFINE = 'D', /* a name takes the filter that the record holds */
    SF_RECORD_ATTACH = 'A', /* a name takes the filter that a snapshot holds */
    SF_RECORD_DROP = 'X',   /* a name goes */
    SF_RECORD_RENAME = 'R', /* the body is the new name */
    SF_RECORD_BASE = 'L',
    SF_RECORD_CHANGES = 'C', /* the body is from sf_journal_encode */
    SF_RECORD_EXPIRY = 'T',  /* the body is the time at which the name goes, or 0 */
    SF_RECORD_NEXT = 'N',    /* ends a log that the next one continues */
    SF_RECORD_SEAL = 'S'     /* ends the manifest; in a log, only its origin matters */
};

/* Where and when a record was written. */
struct sf_record_origin {
    uint64_t file, offset;
    uint64_t synced; /* bytes durable in this file; if any, so are earlier logs */
    uint64_t time;   /* in milliseconds since 1970 */
};

struct sf_record {
    enum sf_record_type type;
    unsigned flags;
    struct sf_span name, body;
    struct sf_record_origin origin;
};

/* The header of log `file`, or of the manifest if that is 0. */
void sf_record_file_header(struct sf_buffer *out, uint64_t file);

/* Begin a record, append its body to `out`, then end it with what `begin` returned. */
size_t sf_record_begin(struct sf_buffer *out, enum sf_record_type type, unsigned flags,
                       struct sf_span name);
void sf_record_number(struct sf_buffer *out, uint64_t number);
void sf_record_end(struct sf_buffer *out, size_t start, const struct sf_record_origin *origin);
/* The length of the record that `bytes` start with, unchecked; 0 if they hold only a part of it. */
size_t sf_record_length(struct sf_span bytes);

/* Takes a number off a body. False if that is too short. */
bool sf_record_take_number(struct sf_span *body, uint64_t *number);

/* Reads the records of one file, in order. */
struct sf_reader {
    struct sf_path path;
    int fd;
    uint64_t file, size;
    bool is_old;             /* it has an earlier version of the format */
    uint64_t offset;         /* of the next record */
    struct sf_buffer window; /* the bytes from `offset` on start at window.data[used] */
    size_t used;
};

/* Opens log `file`, or the manifest if that is 0, and checks its header. Close the reader whatever
 * the outcome; after SF_CORRUPT it can still be read if its `fd` is open. */
enum sf_status sf_reader_open(struct sf_reader *reader, const char *directory, uint64_t file,
                              struct sf_error *error);
void sf_reader_close(struct sf_reader *reader);
/* The same on an open file, which messages call `name`. Only free `window` afterwards. */
enum sf_status sf_reader_borrow(struct sf_reader *reader, int fd, const char *name, uint64_t file,
                                struct sf_error *error);

/* Takes the record at the offset, valid until the next call. *found is false, and the offset
 * stays, if no sound record starts there. */
enum sf_status sf_reader_next(struct sf_reader *reader, struct sf_record *record, bool *found,
                              struct sf_error *error);
/* Skips to the next sound record, or to the end. *hole tells whether it passed what a lost write
 * leaves: zeros up to a sector's end, from that sector's start or from where the skip began. */
enum sf_status sf_reader_skip(struct sf_reader *reader, bool *hole, struct sf_error *error);

/* Puts the file and an offset before the message in *error, and passes `status` through. */
enum sf_status sf_reader_blame(const struct sf_reader *reader, uint64_t offset,
                               enum sf_status status, struct sf_error *error);
/* SF_CORRUPT, for the record that should start at `offset`. */
enum sf_status sf_reader_damaged(const struct sf_reader *reader, uint64_t offset,
                                 struct sf_error *error);

#endif
