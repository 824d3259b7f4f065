/* A client program's standard streams: results on one, and messages and progress on the other. */
#ifndef SF_CLIENT_CONSOLE_H
#define SF_CLIENT_CONSOLE_H

#include "common/base/buffer.h"
#include "common/base/error.h"

enum { SF_EXIT_OK, SF_EXIT_NOTHING_FOUND, SF_EXIT_ERROR };

/* The first call of a program. Its messages start with `program`. */
enum sf_status sf_console_start(const char *program, struct sf_error *error);
/* The last call: writes and frees `out`, reports a failure, and returns the exit status. After an
 * interruption, it ends the program by that signal. */
int sf_console_finish(struct sf_buffer *out, enum sf_status status, struct sf_error *error);

/* Gives SIGHUP, SIGINT, SIGTERM and SIGPIPE this handler, unless they are ignored. */
void sf_console_handle_signals(void (*handler)(int));
/* From now on those only interrupt system calls and make the checks below fail, so that a command
 * can put its affairs in order. */
void sf_console_catch_signals(void);
/* Fails once a signal has come: begin no more work. */
enum sf_status sf_console_check(struct sf_error *error);
/* The same check, for the readers of lists and streams. */
extern const struct sf_watch sf_console_watch;
/* Fails from two seconds after the signal: stop waiting for work already begun. */
enum sf_status sf_console_check_patience(struct sf_error *error);
/* Gives two seconds from now, for work that undoes what was given up. */
void sf_console_renew_patience(void);

/* Writes to standard output. What could not be written stays in *bytes. */
enum sf_status sf_console_write(struct sf_span *bytes, struct sf_error *error);
/* Writes `out` to standard output and empties it. */
enum sf_status sf_console_flush(struct sf_buffer *out, struct sf_error *error);

/* A line on standard error, with all that is not printable escaped. */
void sf_console_say(const char *format, ...) SF_PRINTF(1, 2);
/* The same for a warning, unless that is NULL. */
void sf_console_warn(const char *warning);

/* On a terminal, shows "1234 UNIT (56%)" until the next output. A negative share is not shown.
 * It redraws ten times a second at most, however often it is called. */
void sf_console_progress(uint64_t done, const char *unit, double share);

/* Opens a file to read, where "-" is standard input, and closes one that was opened so. */
enum sf_status sf_console_open(int *fd, const char *path, struct sf_error *error);
void sf_console_close(int fd);

#endif
