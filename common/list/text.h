/* What the formats agree on: blanks, words and comments. */
#ifndef SF_LIST_TEXT_H
#define SF_LIST_TEXT_H

#include "common/base/span.h"

/* Completes "it is ...". */
#define SF_WORKBOOK "a workbook or an office document; save the sheet as CSV and give column="

/* A blank is also what editors and web pages leave unseen: a no-break, wide or zero-width space,
 * the byte-order mark of a file that was appended, a form feed, or the Ctrl-Z of DOS. */
struct sf_span sf_text_trim(struct sf_span text);
/* Takes the next blank-separated word off *rest; the word is empty when none is left. */
struct sf_span sf_text_word(struct sf_span *rest);

/* Does this trimmed line start with "# ", or is it all "#"? */
bool sf_text_is_comment(struct sf_span line);
bool sf_text_has(struct sf_span text, const char *part);
/* How many bytes at the start are in `set`. */
size_t sf_text_run(struct sf_span text, const char *set);

#define SF_DIGITS "0123456789"
#define SF_HEX_DIGITS SF_DIGITS "abcdefABCDEF"

bool sf_text_starts(struct sf_span text, const char *prefix); /* case-sensitive */
/* These two ignore ASCII case. The prefixes end with NULL. */
bool sf_text_starts_any(struct sf_span text, const char *const *prefixes);
bool sf_text_ends(struct sf_span text, const char *suffix);

/* Takes "*.", "+." or "." off a name that stands for a whole domain. False if it has none. */
bool sf_text_take_wildcard(struct sf_span *name);
/* Copies whole characters to `room` while they fit, with a space for each run of blanks and of what
 * is not printable, and none at either end. */
struct sf_span sf_text_printable(struct sf_span text, char *room, size_t size);

/* Only digits, and at least one. */
bool sf_text_is_number(struct sf_span word);
/* A host name with a dot in it, and not an address. */
bool sf_text_is_domain(struct sf_span text);
/* IPv4, or IPv6 with or without a zone. */
bool sf_text_is_address(struct sf_span word);

#endif
