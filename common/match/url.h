/* Takes apart a URL, a HOST:PORT or a mail address. URLs are read as browsers read them. */
#ifndef SF_MATCH_URL_H
#define SF_MATCH_URL_H

#include "common/base/span.h"

/* A keyword with no scheme, such as a.example/b@c.example, can be both a URL and a mail address. */
enum { SF_READINGS_MAX = 2 };

/* Its parts are as they are written, and need not be valid. */
struct sf_reading {
    struct sf_span host;  /* without its port */
    struct sf_span local; /* of a mail address: what stands before the @ */
    struct sf_span path;  /* of a URL: all that follows the authority */
    bool is_url;          /* it came after a scheme or "//" */
};

/* Gives the ways to read `keyword`, as a URL first, and returns how many there are. With `as_mail`,
 * one that has an @ is only a mail address. */
size_t sf_url_read(struct sf_span keyword, bool as_mail, struct sf_reading *readings);

/* Copies the text to `room`, which is no shorter, without tabs and line breaks. */
struct sf_span sf_url_strip(struct sf_span text, char *room);

/* Copies the reading's host to `room`, which is no shorter, without escapes, tabs, line breaks or
 * the brackets of a mail address's literal. */
struct sf_span sf_url_host(struct sf_reading reading, char *room);

/* Undoes %XX escapes into `room`, which may be where `text` is. Any other % stands for itself. */
struct sf_span sf_url_unescape(struct sf_span text, char *room);

#endif
