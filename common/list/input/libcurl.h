/* libcurl is loaded at the first download: it brings some thirty libraries, which would slow the
 * start of every program and swell its memory. */
#ifndef SF_INPUT_LIBCURL_H
#define SF_INPUT_LIBCURL_H

#include "common/base/error.h"

#define CURL_DISABLE_DEPRECATION /* of CURLOPT_PROTOCOLS, whose successor needs libcurl 7.85 */
#include <curl/curl.h>

/* clang-format off */
#define SF_CURL_CALLS(X) \
    X(global_init) X(free) X(slist_append) X(slist_free_all) \
    X(url) X(url_set) X(url_get) X(url_cleanup) \
    X(easy_init) X(easy_setopt) X(easy_getinfo) X(easy_strerror) X(easy_cleanup) \
    X(multi_init) X(multi_setopt) X(multi_add_handle) X(multi_remove_handle) X(multi_timeout) \
    X(multi_socket_action) X(multi_info_read) X(multi_strerror) X(multi_cleanup)
/* clang-format on */

#define SF_CURL_DECLARE(name) __typeof__(curl_##name) *(name);
struct sf_curl_calls {
    SF_CURL_CALLS(SF_CURL_DECLARE)
};
extern struct sf_curl_calls sf_curl;

/* Fills that table, once. Any thread may call it. */
enum sf_status sf_curl_load(struct sf_error *error);

#endif
