/* Whole filters on their way into a server and out of it, as the pieces of a .sepf file. The
 * target's kind must have a `transfer`. */
#ifndef SF_CLI_TRANSFER_H
#define SF_CLI_TRANSFER_H

#include "client/cli/cli.h"

extern const struct sf_transfer sf_transfer_daemon, sf_transfer_module;

/* What an upload does to the target. SF_UPLOAD_NEW fails with SF_EXISTS if that is there; only a
 * kind that `can_stage` has it. */
enum sf_upload_mode { SF_UPLOAD_REPLACE, SF_UPLOAD_NEW, SF_UPLOAD_MERGE };

/* Uploads the file, or else the filter; with neither, it commits what the link has staged. That
 * changes the target at one moment, or not at all, and the message of a failure says what is known
 * of which. It ends soon after a signal, if sf_console_catch_signals is on. */
enum sf_status sf_upload(const struct sf_target *target, struct sf_list *file,
                         const struct sf_filter *filter, enum sf_upload_mode mode,
                         struct sf_error *error);
/* Adds to a failure's message that the target is unchanged, and returns `status`. */
enum sf_status sf_say_unchanged(const struct sf_target *target, enum sf_status status,
                                struct sf_error *error);

/* Hands the target's .sepf file to `take` in pieces, and fails unless all of it is sound. Gives
 * its options too, with the seed that `info` leaves out; for those alone, `take` may be NULL. */
typedef enum sf_status sf_piece_taker(struct sf_span piece, struct sf_error *error);
enum sf_status sf_download_filter(const struct sf_target *target, sf_piece_taker *take,
                                  struct sf_filter_options *options, struct sf_error *error);

/* Makes here the empty filter that the target's server would make to replace it: with these
 * options, the old filter's others, and the server's seed. */
enum sf_status sf_create_replacement(const struct sf_target *target,
                                     struct sf_filter_options options, struct sf_filter **filter,
                                     struct sf_error *error);

#endif
