/* What several commands ask of the daemon about a filter as a whole. */
#ifndef SF_CLI_REMOTE_H
#define SF_CLI_REMOTE_H

#include "client/cli/link.h"
#include "common/list/list.h"

/* Leaves the fields of `info NAME` in link->reply, as an array of texts. Where `exists` is given,
 * a missing filter is no failure. */
enum sf_status sf_remote_info(struct sf_link *link, const char *name, bool *exists,
                              struct sf_error *error);
/* A value in that reply; empty if it has no such field. */
struct sf_span sf_remote_field(const struct sf_link *link, const char *field);
/* The options that `info` shows, which are all but the seed; the defaults for a missing filter. */
enum sf_status sf_remote_options(struct sf_link *link, const char *name, bool *exists,
                                 struct sf_filter_options *options, struct sf_error *error);
/* Fails, naming the option, if one that is given in `asked` differs from the filter's, `held`. */
enum sf_status sf_remote_check(struct sf_link *link, const char *name,
                               const struct sf_filter_options *held,
                               const struct sf_filter_options *asked, struct sf_error *error);

/* `VERB NAME OPTION=VALUE ...`, with the options that are given. */
enum sf_status sf_remote_call(struct sf_link *link, const char *verb, const char *name,
                              const struct sf_filter_options *options, struct sf_error *error);

/* The next piece of NAME's .sepf file, in link->reply, or none at its end. *place starts as 0. */
enum sf_status sf_remote_download(struct sf_link *link, const char *name, int64_t *place,
                                  struct sf_span *piece, struct sf_error *error);
/* Stages a .sepf file as NAME, for `commit` to swap in. The module swaps it in at once. */
enum sf_status sf_remote_upload(struct sf_link *link, const char *name, struct sf_list *file,
                                struct sf_error *error);
/* The same for a filter in memory. */
enum sf_status sf_remote_upload_filter(struct sf_link *link, const char *name,
                                       const struct sf_filter *filter, struct sf_error *error);
/* `commit NAME [new]`. A failure says whether NAME is unchanged. */
enum sf_status sf_remote_commit(struct sf_link *link, const char *name, bool only_if_new,
                                struct sf_error *error);

/* The options in NAME's .sepf file, with the seed that `info` leaves out. */
enum sf_status sf_remote_stored_options(struct sf_link *link, const char *name,
                                        struct sf_filter_options *options, struct sf_error *error);
/* A name that no filter has, for a temporary one. */
enum { SF_SPARE_NAME_BYTES = 32 };
enum sf_status sf_spare_name(char name[SF_SPARE_NAME_BYTES], struct sf_error *error);
/* The seed that a daemon gives its filters of this hash. */
enum sf_status sf_remote_secret(struct sf_link *link, enum sf_hash hash, uint64_t *secret,
                                struct sf_error *error);

#endif
