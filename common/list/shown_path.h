/* A list's path or URL as messages show it. */
#ifndef SF_LIST_SHOWN_PATH_H
#define SF_LIST_SHOWN_PATH_H

#include "common/base/span.h"
#include "common/sepfilter.h"

/* Does it start with http:// or https://? */
bool sf_is_url(struct sf_span path);

/* Safe for one line. A key may be anywhere in a URL, so that shows only its host, and its file name
 * unless that looks like one. */
struct sf_text sf_path_shown(const char *path);
/* The file name and the host that this shows of a URL. Either may be empty. */
struct sf_span sf_url_shown_name(struct sf_span url, struct sf_span *host);
/* Strips likewise the URLs in a message that quotes what the user wrote. */
void sf_hide_credentials(struct sf_error *error);
/* Blanks out all that a message quotes, as it does a list's text, for those who may not read it. */
void sf_hide_quoted(struct sf_error *error);

#endif
