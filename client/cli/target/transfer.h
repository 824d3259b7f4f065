/* Whole filters on their way into a server and out of it, as the pieces of a .sepf file. */
#ifndef SF_CLI_TRANSFER_H
#define SF_CLI_TRANSFER_H

#include "client/cli/target/target.h"

/* What an upload does to the filter of its name. */
enum sf_upload_mode {
    SF_UPLOAD_REPLACE,
    SF_UPLOAD_NEW, /* SF_EXISTS if there is one; only where the server `can_stage` */
    SF_UPLOAD_MERGE
};

/* Each of these three changes the filter at one moment, or not at all. The message of a failure
 * says what is known of that. They end soon after a signal, if sf_console_catch_signals is on. */
enum sf_status sf_upload_file(struct sf_cli *cli, const char *name, struct sf_list *file,
                              enum sf_upload_mode mode, struct sf_error *error);
enum sf_status sf_upload_filter(struct sf_cli *cli, const char *name,
                                const struct sf_filter *filter, enum sf_upload_mode mode,
                                struct sf_error *error);
/* Swaps in the filter that sf_stage began. */
enum sf_status sf_commit_staged(struct sf_cli *cli, const char *name, struct sf_error *error);

/* Where the server `can_stage`: from now on this link's requests for the name go to an empty
 * replacement. Its other options are the old filter's. */
enum sf_status sf_stage(struct sf_cli *cli, const char *name,
                        const struct sf_filter_options *options, struct sf_error *error);

/* Adds to a failure's message that the filter is unchanged, and returns `status`. */
enum sf_status sf_say_unchanged(const char *name, enum sf_status status, struct sf_error *error);

/* Hands the filter's .sepf file to `take` in pieces, and fails unless all of it is sound. */
typedef enum sf_status sf_piece_taker(void *context, struct sf_span piece, struct sf_error *error);
enum sf_status sf_download_filter(struct sf_cli *cli, const char *name, sf_piece_taker *take,
                                  void *context, struct sf_error *error);

/* Makes here the empty filter that the target's server would make to replace it: with these
 * options, the old filter's others, and the server's seed. */
enum sf_status sf_create_replacement(const struct sf_target *target,
                                     const struct sf_filter_options *options,
                                     struct sf_filter **filter, struct sf_error *error);

/* ---- What the daemon and the module each do their own way ---- */

struct sf_piece {
    const char *name; /* of the filter that is arriving */
    struct sf_span bytes;
    bool is_first;
};

struct sf_transfer {
    /* It has `stage` and `commit`, and swaps nothing in before that. A server without them swaps a
     * filter in at its last byte. So the client checks the file for it, and keeps the last piece
     * for `commit` or `merge`; that piece is otherwise empty. */
    bool can_stage;

    /* The next piece of a download, in link->reply, or none at its end. *place starts as 0. */
    enum sf_status (*next_piece)(struct sf_link *link, const char *name, int64_t *place,
                                 struct sf_span *bytes, struct sf_error *error);
    /* Queues the one request that uploads a piece. */
    void (*queue_piece)(struct sf_link *link, struct sf_piece piece);
    enum sf_status (*commit)(struct sf_link *link, struct sf_piece last, bool only_if_new,
                             struct sf_error *error);
    /* Commits an upload under a spare name, merges it into the filter `into`, and drops it. */
    enum sf_status (*merge)(struct sf_link *link, struct sf_piece last, const char *into,
                            struct sf_error *error);
    /* That name, made from a random number. */
    struct sf_text (*spare_name)(const char *into, uint64_t random);
    /* The verb that drops a failed upload; NULL if it goes with the connection. */
    const char *discard;

    /* The seed for a filter with these options, which replaces one with `old`, unless that is NULL.
     * *seed comes in as a random number. */
    enum sf_status (*choose_seed)(struct sf_link *link, const struct sf_filter_options *options,
                                  const struct sf_filter_options *old, uint64_t *seed,
                                  struct sf_error *error);
};

#endif
