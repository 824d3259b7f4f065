/* The .sepf format as a stream of pieces. docs/formats.md gives the bytes. */
#ifndef SF_SEPF_SEPF_H
#define SF_SEPF_SEPF_H

#include "common/base/error.h"
#include "common/filter/filter.h"

#define SF_SEPF_MAGIC "\x89SEPF\r\n\x1a"
enum { SF_SEPF_MAGIC_BYTES = 8 };

enum { SF_SEPF_NOTE_MAX = 2048 };

/* Start with {0}, or with any of the first three fields set. It holds no memory. */
struct sf_sepf_encoder {
    bool without_base;
    const struct sf_filter *base; /* to write as the filter's, which may get another meanwhile */
    struct sf_span note;          /* for sf_sepf_read_note; other readers pass over it */

    bool done;
    uint64_t written; /* bytes, in earlier pieces */
    uint64_t checksum;
    unsigned depth; /* of the layer that is being written */
    struct sf_sepf_layer {
        uint64_t serial; /* 0 before its header */
        uint32_t collections;
        unsigned section;
        struct sf_cursor cursor;
        uint64_t code_count, blocks_end;
        uint32_t rule, rules_end;
    } layer;
};

/* Appends the next piece, of at most 256 KiB, and sets `done` after the last. The filter may change
 * between calls: a fingerprint present throughout is written. Fails with SF_NO_MEMORY; or with
 * SF_BUSY, if it has since got another base or freed labels. */
enum sf_status sf_sepf_encode(struct sf_sepf_encoder *encoder, const struct sf_filter *filter,
                              struct sf_buffer *out);

struct sf_sepf_decoder;

/* `overrides` may be NULL. Its layout and policy, where given, replace the file's. */
enum sf_status sf_sepf_decoder_new(struct sf_sepf_decoder **decoder,
                                   const struct sf_filter_options *overrides);
/* A decoder that only checks the file, in constant memory: it finishes with no filter. */
enum sf_status sf_sepf_checker_new(struct sf_sepf_decoder **decoder);
void sf_sepf_decoder_free(struct sf_sepf_decoder *decoder);
/* Takes the file's next bytes, cut anywhere. A message names the offset of what is wrong. */
enum sf_status sf_sepf_decode(struct sf_sepf_decoder *decoder, struct sf_span bytes,
                              struct sf_error *error);
bool sf_sepf_has_ended(const struct sf_sepf_decoder *decoder);
/* The size of the filter so far. */
size_t sf_sepf_bytes(const struct sf_sepf_decoder *decoder);
/* Hands the filter over if the file was whole. */
enum sf_status sf_sepf_finish(struct sf_sepf_decoder *decoder, struct sf_filter **filter,
                              struct sf_error *error);
/* After a failure, hands over what the blocks before it held; NULL if the header was unreadable. */
struct sf_filter *sf_sepf_salvage(struct sf_sepf_decoder *decoder);

/* ---- A whole file in one call ---- */

enum sf_sepf_mode {
    SF_SEPF_WHOLE,   /* a failure gives no filter */
    SF_SEPF_SALVAGE, /* SF_CORRUPT gives what sf_sepf_salvage does */
    SF_SEPF_CHECK    /* in constant memory; the filter has the file's options and no keywords */
};

/* Gives a file's next bytes, valid until the next call, and none at its end. */
typedef enum sf_status sf_sepf_source(void *context, struct sf_span *bytes, struct sf_error *error);

enum sf_status sf_sepf_read(struct sf_filter **filter, sf_sepf_source *source, void *context,
                            const struct sf_filter_options *overrides, enum sf_sepf_mode mode,
                            struct sf_error *error);
/* Takes the note out of the first bytes of a file. False if they have none that is sound. */
enum { SF_SEPF_NOTE_REACH = SF_SEPF_NOTE_MAX + 32 };
bool sf_sepf_read_note(struct sf_span start, struct sf_span *note);
/* As sf_sepf_read, from memory. */
enum sf_status sf_sepf_read_bytes(struct sf_filter **filter, struct sf_span bytes,
                                  const struct sf_filter_options *overrides, enum sf_sepf_mode mode,
                                  struct sf_error *error);
/* The same, from a descriptor. `watch` may be NULL. */
enum sf_status sf_sepf_read_fd(struct sf_filter **filter, int fd, const struct sf_watch *watch,
                               const struct sf_filter_options *overrides, enum sf_sepf_mode mode,
                               struct sf_error *error);

#endif
