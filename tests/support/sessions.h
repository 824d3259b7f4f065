/* Two sessions of a test service, and a steady clock that stands still until `clock_step` is set,
 * so that only the test ends a turn early. */
#ifndef SF_TESTS_SESSIONS_H
#define SF_TESTS_SESSIONS_H

#include "tests/support/test_service.h"

#define MULTI "*1\r\n$5\r\nMULTI\r\n"
#define EXEC "*1\r\n$4\r\nEXEC\r\n"

extern struct test_service fixture;
extern struct sf_session first, second;
extern _Atomic uint64_t clock_step; /* milliseconds at each reading */

/* With the fixture's settings as the test has made them, or with the usual ones. */
void start(void);
void start_plainly(void);
void stop(void);

/* The replies to all that can be answered of *in. Valid until the next call. */
const char *serve(struct sf_session *session, struct sf_span *in);
const char *talk(struct sf_session *session, const char *requests);
/* One turn, which must end in this pause. Gives the bytes of reply that it let out. */
size_t take_turn(struct sf_session *session, struct sf_span *in, enum sf_pause expected);

size_t occurrences(const char *text, const char *part);

#endif
