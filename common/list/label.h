/* A list's path or URL as messages show it. */
#ifndef SF_LIST_LABEL_H
#define SF_LIST_LABEL_H

#include "common/base/span.h"
#include "common/sepfilter.h"

/* Does it start with http:// or https://? */
bool sf_is_url(struct sf_span path);

/* Safe for one line. A URL loses its user, password and query, any of which may be a secret. */
struct sf_text sf_path_label(const char *path);
/* Does the same to the URLs in a message that quotes what the user wrote. */
void sf_hide_credentials(struct sf_error *error);

#endif
