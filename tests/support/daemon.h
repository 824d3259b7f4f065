/* A real sepfilterd, started from $SF_BUILD in the test's directory, and clients to talk to it.
 * Whatever goes wrong fails the test. A daemon does not outlive the test that started it. */
#ifndef SF_TESTS_DAEMON_H
#define SF_TESTS_DAEMON_H

#include "tests/preload/bad_disk.h"
#include "tests/support/suite.h"

#include <string.h>
#include <sys/types.h>

struct daemon {
    pid_t pid;
    int port;         /* on 127.0.0.1 */
    char address[32]; /* 127.0.0.1:PORT */
    char socket[32];  /* the Unix socket's path; as an ADDR it needs "unix:" in front */
    char log[32];     /* the file that takes its standard output and error */
};

/* A list of words that ends with NULL: daemon_start(WORDS("--load", "w=words.txt")). */
#define WORDS(...) ((const char *const[]){__VA_ARGS__, NULL})

/* Starts one on a free port and a Unix socket, and waits until it serves. `flags` may be NULL. */
struct daemon daemon_start(const char *const *flags);
/* Starts one with these flags alone, and does not wait. `prepare`, if given, runs in the child. */
struct daemon daemon_spawn(const char *const *flags, void (*prepare)(void));
/* Those started from here on have these libraries of tests/preload/, such as "bad_disk.so". */
void daemon_preload(const char *const *libraries);
/* Preloads bad_disk.so, and gives its controls. */
struct bad_disk *daemon_bad_disk(void);
/* Runs one with these flags alone, and checks that it fails with `text` in its log. */
void daemon_expect_refusal(const char *const *flags, const char *text);

/* The log so far, valid until the next call. */
const char *daemon_log(const struct daemon *daemon);
/* Waits until `text` is in the log that many times. */
void daemon_await(const struct daemon *daemon, const char *text, int times);
/* The port of the first TCP listener for "requests", "socketmap" or "metrics". */
int daemon_port(const struct daemon *daemon, const char *service);

void daemon_signal(const struct daemon *daemon, int signal);
/* Waits for its end. Returns the exit status, or 128 plus the signal that ended it. */
int daemon_wait(struct daemon *daemon);
/* SIGTERM, and checks that it exits with 0. */
void daemon_stop(struct daemon *daemon);
/* SIGKILL. */
void daemon_kill(struct daemon *daemon);

/* ---- Clients. Each is a blocking socket, to close(). ---- */

int daemon_connect(const struct daemon *daemon);
int connect_port(int port);
int connect_unix(const char *path);

void send_bytes(int client, const void *bytes, size_t length);
void send_text(int client, const char *text);
/* One RESP request. */
void send_words(int client, const char *const *words);

/* What these return is terminated, and valid until the next call to any of them. */

/* The next line without its LF, but with any CR. NULL if the connection ends first. */
const char *receive_line(int client);
const char *receive_bytes(int client, size_t length);
/* All until the daemon closes the connection. */
const char *receive_rest(int client);
/* Sends a line, adding the LF, and gives the first line of the reply. */
const char *ask(int client, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Sends `info FILTER` or `stats`, reads to END, and gives a field's value; NULL if it has none. */
const char *ask_field(int client, const char *request, const char *field);
uint64_t stat_of(int client, const char *field);

/* Asks again and again until the field has this value. */
void await_field(int client, const char *request, const char *field, const char *value);

/* Checks the next lines against `pattern`, in which `divider` parts them. Each line is followed by
 * `ending` before its LF, and one that ends in * matches any that starts so. */
void expect_pattern(int client, const char *request, const char *pattern, char divider,
                    const char *ending);
/* Sends one or more lines, and checks those of the replies against such a pattern. */
void expect_lines(int client, const char *requests, const char *pattern);

/* Checks that exactly these bytes come next. */
#define expect_text(client, text) ck_assert_str_eq(receive_bytes(client, strlen(text)), text)
#define expect_reply(client, request, reply) ck_assert_pstr_eq(ask(client, "%s", request), reply)
/* Checks the start of the reply: expect_prefix(client, "drop x", "ERR no-such-filter"). */
#define expect_prefix(client, request, prefix) assert_prefix(ask(client, "%s", request), prefix)
#define assert_prefix(text, prefix)                                                               \
    do {                                                                                          \
        const char *got_ = (text);                                                                \
        ck_assert_msg(got_ != NULL && strncmp(got_, prefix, strlen(prefix)) == 0,                 \
                      "\"%.500s\" does not start with \"%s\"", got_ ? got_ : "(closed)", prefix); \
    } while (0)

#endif
