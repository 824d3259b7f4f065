/* The client programs as users run them: from a shell that has $SF_BUILD on its PATH.
 * Their daemon is the one last named here, and until then a socket that does not exist. */
#ifndef SF_TESTS_PROGRAMS_H
#define SF_TESTS_PROGRAMS_H

#include "tests/support/daemon.h"

/* daemon_start, and the commands from now on talk to it. */
struct daemon cli_daemon(const char *const *flags);
/* They talk instead to a server that sends these bytes to its one client, and no more. */
void cli_mock_server(const void *bytes, size_t length);
/* Or to the test itself, which accepts them on this socket. */
int cli_listen(void);

/* Valid until the next command ends. */
struct outcome {
    int status; /* the exit status, or 128 plus a signal */
    const char *out, *err;
    size_t out_length;
};

/* In a command, `cli` and `entropy` stand for the two programs. */
struct outcome shell(const char *command);

/* The exit status and all of standard output. */
#define expect_run(command, status, out) check_run(__LINE__, command, status, out)
#define expect_output(command, out) expect_run(command, 0, out)
/* Exit status 2, with `text` on standard error. */
#define expect_failure(command, text) check_failure(__LINE__, command, text)
#define assert_contains(text, part) \
    ck_assert_msg(strstr(text, part) != NULL, "no \"%s\" in \"%.1000s\"", part, text)

struct outcome check_run(int line, const char *command, int status, const char *out);
struct outcome check_failure(int line, const char *command, const char *text);

/* A command that goes on while the test talks to it, with send_text and receive_line. */
struct job {
    pid_t pid;
    int stream; /* its standard input and output */
};

/* Start the command with "exec sepfilter-" for `pid` to be the program's. */
struct job job_start(const char *command);
/* Ends its input, and waits for it. */
struct outcome job_finish(struct job *job);

/* Does `ulimit -d` work? A sanitizer or an emulator needs far more memory than the program. */
bool can_limit_memory(void);

/* Before a program, makes its syncs fail while there is a file named syncs-fail. */
#define WITH_FAILING_SYNC \
    "ASAN_OPTIONS=verify_asan_link_order=0 LD_PRELOAD=\"$SF_BUILD/tests/failing_sync.so\""
/* Does that work? Under an emulator, the programs are scripts. */
bool can_preload(void);

/* What the command shows when its standard error is a terminal. */
const char *shell_on_terminal(const char *command);

#endif
