#include "client/console.h"

#include "common/base/error.h"
#include "common/base/file.h"
#include "common/base/simd.h"
#include "common/base/system.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

enum { REDRAW_MILLISECONDS = 100, PATIENCE_SECONDS = 2 };

static const char *program_name;
static bool on_terminal;
static bool progress_shown;
static uint64_t next_redraw;
static volatile sig_atomic_t interruption, out_of_patience;

enum sf_status sf_console_start(const char *program, struct sf_error *error)
{
    program_name = program;
    /* A socket must not get the number of a closed stream, and with it the results. What fills the
     * gap is open the wrong way round, so that using the stream still fails. */
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", fd == 0 ? O_WRONLY : O_RDONLY) != fd)
            return SF_FAIL_ERRNO(error, "cannot open /dev/null");
    signal(SIGXFSZ, SIG_IGN); /* so that a limit on file size is an error, as a full disk is */
    on_terminal = isatty(STDERR_FILENO);
    return sf_simd_check(error);
}

static void on_interruption(int number)
{
    if (interruption == 0) {
        interruption = number;
        alarm(PATIENCE_SECONDS);
    }
}

/* The alarm repeats, to interrupt a system call that began just after a check. */
static void on_alarm(int number)
{
    (void)number;
    out_of_patience = true;
    alarm(1);
}

void sf_console_handle_signals(void (*handler)(int))
{
    static const int signals[] = {SIGHUP, SIGINT, SIGTERM, SIGPIPE};
    for (size_t i = 0; i < SF_COUNT(signals); i++) {
        struct sigaction before;
        if (sigaction(signals[i], NULL, &before) == 0 && before.sa_handler != SIG_IGN)
            sigaction(signals[i], &(struct sigaction){.sa_handler = handler}, NULL);
    }
}

void sf_console_catch_signals(void)
{
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_alarm}, NULL);
    sf_console_handle_signals(on_interruption);
}

enum sf_status sf_console_check(struct sf_error *error)
{
    return interruption != 0 ? SF_FAIL(error, SF_IO, "interrupted") : SF_OK;
}

static enum sf_status check_for_watch(void *context, struct sf_error *error)
{
    (void)context;
    return sf_console_check(error);
}

const struct sf_watch sf_console_watch = {.check = check_for_watch};

enum sf_status sf_console_check_patience(struct sf_error *error)
{
    return out_of_patience ? sf_console_check(error) : SF_OK;
}

void sf_console_renew_patience(void)
{
    if (interruption != 0)
        alarm(PATIENCE_SECONDS);
    out_of_patience = false;
}

static void erase_progress(void)
{
    if (progress_shown)
        fputs("\r\033[K", stderr);
    progress_shown = false;
}

int sf_console_finish(struct sf_buffer *out, enum sf_status status, struct sf_error *error)
{
    enum sf_status flushed = sf_console_flush(out, status == SF_OK ? error : NULL);
    sf_buffer_free(out);
    bool failed = status != SF_OK || flushed != SF_OK;
    if (failed && interruption != SIGPIPE)
        sf_console_say("%s", error->message);
    /* A shell stops its script only if the signal is what ended the command. */
    if (interruption != 0) {
        signal(interruption, SIG_DFL);
        raise(interruption);
    }
    return failed ? SF_EXIT_ERROR : SF_EXIT_OK;
}

enum sf_status sf_console_write(struct sf_span *bytes, struct sf_error *error)
{
    erase_progress();
    while (bytes->len > 0) {
        ssize_t written = sf_fs.write(STDOUT_FILENO, bytes->ptr, bytes->len);
        if (written < 0 && errno != EINTR)
            return SF_FAIL_ERRNO(error, "cannot write to standard output");
        sf_span_take(bytes, written > 0 ? (size_t)written : 0);
        if (bytes->len > 0 && out_of_patience)
            return sf_console_check(error);
    }
    return SF_OK;
}

enum sf_status sf_console_flush(struct sf_buffer *out, struct sf_error *error)
{
    struct sf_span bytes = sf_buffer_span(out);
    out->len = 0;
    return out->failed ? sf_explain(error, SF_NO_MEMORY) : sf_console_write(&bytes, error);
}

void sf_console_say(const char *format, ...)
{
    erase_progress();
    struct sf_error line;
    va_list args;
    va_start(args, format);
    vsnprintf(line.message, sizeof line.message, format, args);
    va_end(args);

    /* On the stack, since the message may be that memory has run out. */
    char shown[4 * sizeof line.message];
    char *end = shown;
    for (struct sf_span rest = sf_span_of(line.message); rest.len > 0;) {
        size_t length = sf_printable_length(rest);
        if (length > 0)
            end = mempcpy(end, sf_span_take(&rest, length).ptr, length);
        else
            end += sprintf(end, "\\x%02x", (unsigned char)*sf_span_take(&rest, 1).ptr);
    }
    fprintf(stderr, "%s: %.*s\n", program_name, (int)(end - shown), shown);
}

void sf_console_warn(const char *warning)
{
    if (warning != NULL)
        sf_console_say("warning: %s", warning);
}

void sf_console_progress(uint64_t done, const char *unit, double share)
{
    if (!on_terminal || sf_steady_clock() < next_redraw)
        return;
    next_redraw = sf_steady_clock() + REDRAW_MILLISECONDS;
    progress_shown = true;
    if (share < 0)
        fprintf(stderr, "\r%" PRIu64 " %s\033[K", done, unit);
    else
        fprintf(stderr, "\r%" PRIu64 " %s (%.0f%%)\033[K", done, unit, 100 * SF_MIN(share, 1));
}

enum sf_status sf_console_open(int *fd, const char *path, struct sf_error *error)
{
    *fd = strcmp(path, "-") == 0 ? STDIN_FILENO : sf_fs.open(path, O_RDONLY, 0);
    return *fd >= 0 ? SF_OK : SF_FAIL_ERRNO(error, "cannot open %s", path);
}

void sf_console_close(int fd)
{
    if (fd > STDIN_FILENO)
        sf_fs.close(fd);
}
