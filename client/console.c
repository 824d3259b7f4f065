#include "client/console.h"

#include "common/base/clock.h"
#include "common/base/error.h"
#include "common/base/file.h"
#include "common/base/simd.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

enum { REDRAW_MILLISECONDS = 100 };

static const char *program_name;
static bool on_terminal;
static bool progress_shown;
static uint64_t next_redraw;

enum sf_status sf_console_start(const char *program, struct sf_error *error)
{
    program_name = program;
    /* A socket must not get the number of a closed stream, and with it the results. What fills the
     * gap is open the wrong way round, so that using the stream still fails. */
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", fd == 0 ? O_WRONLY : O_RDONLY) != fd)
            return SF_FAIL_ERRNO(error, "cannot open /dev/null");
    on_terminal = isatty(STDERR_FILENO);
    return sf_simd_check(error);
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
    if (status == SF_OK && flushed == SF_OK)
        return SF_EXIT_OK;
    sf_console_say("%s", error->message);
    return SF_EXIT_ERROR;
}

enum sf_status sf_console_flush(struct sf_buffer *out, struct sf_error *error)
{
    struct sf_span bytes = sf_buffer_span(out);
    out->len = 0;
    erase_progress();
    if (out->failed)
        return sf_explain(error, SF_NO_MEMORY);
    if (!sf_file_write(STDOUT_FILENO, bytes))
        return SF_FAIL_ERRNO(error, "cannot write to standard output");
    return SF_OK;
}

void sf_console_say(const char *format, ...)
{
    erase_progress();
    struct sf_error line;
    va_list args;
    va_start(args, format);
    vsnprintf(line.message, sizeof line.message, format, args);
    va_end(args);
    fprintf(stderr, "%s: %s\n", program_name, line.message);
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
