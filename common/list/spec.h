/* A list as a user names it: PATH|URL [NAME=VALUE | NAME="VALUE" | NAME='VALUE']... */
#ifndef SF_LIST_SPEC_H
#define SF_LIST_SPEC_H

#include "common/list/list.h"

enum { SF_REFRESH_MAX = 365 * 24 * 60 * 60 };

struct sf_list_spec {
    char *path;
    struct sf_list_options options;

    /* A filter has these too. Here they are set only if the list gives its own. */
    uint64_t refresh;
    enum sf_match match;
    bool has_match;
    char reply[SF_REPLY_MAX + 1];
};

#define SF_INPUT_TWICE "standard input: it can be read only once"

/* A path may hold blanks, and even what looks like options if the file exists. `directory`, which
 * has its slash or is empty, goes before a relative one. `defaults`, unless NULL, are the filter's
 * or the command's options. A list that gives any of format, column, header and field inherits none
 * of them, nor label-from; and its own fetch-header replaces theirs. No message shows a header.
 * After a failure there is nothing to free. */
enum sf_status sf_list_spec_parse(struct sf_list_spec *spec, struct sf_span text,
                                  struct sf_span directory, const struct sf_list_options *defaults,
                                  struct sf_error *error);
void sf_list_spec_free(struct sf_list_spec *spec);

/* The file's name less its extensions; for a URL whose name is missing or may be a key, its host.
 * A valid label, or empty, as for standard input. */
struct sf_text sf_list_default_label(const char *path);

#endif
