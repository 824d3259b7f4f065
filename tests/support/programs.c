#include "tests/support/programs.h"

#include "common/base/buffer.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

static char address[64] = "unix:no-daemon.sock";

struct daemon cli_daemon(const char *const *flags)
{
    struct daemon daemon = daemon_start(flags);
    snprintf(address, sizeof address, "unix:%s", daemon.socket);
    return daemon;
}

static pid_t fork_child(void)
{
    pid_t pid = fork();
    require(pid >= 0);
    if (pid == 0)
        prctl(PR_SET_PDEATHSIG, SIGKILL);
    return pid;
}

int cli_listen(void)
{
    struct sockaddr_un name = {.sun_family = AF_UNIX, .sun_path = "mock.sock"};
    snprintf(address, sizeof address, "unix:mock.sock");
    unlink(name.sun_path);
    int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    require(listener >= 0 && bind(listener, (struct sockaddr *)&name, sizeof name) == 0 &&
            listen(listener, 1) == 0);
    return listener;
}

void cli_mock_server(const void *bytes, size_t length)
{
    int listener = cli_listen();
    if (fork_child() == 0) {
        int client = accept(listener, NULL, NULL);
        char ignored[4096];
        if (send(client, bytes, length, MSG_NOSIGNAL) >= 0 && shutdown(client, SHUT_WR) == 0)
            while (read(client, ignored, sizeof ignored) > 0)
                continue;
        _exit(0);
    }
    close(listener);
}

static void collect(struct sf_buffer *text, int fd)
{
    char bytes[4096];
    text->len = 0;
    for (ssize_t got = 0; (got = read(fd, bytes, sizeof bytes)) > 0;)
        sf_buffer_add(text, bytes, (size_t)got);
    char *end = sf_buffer_room(text, 1);
    require(end != NULL && close(fd) == 0);
    *end = '\0';
}

static void name_error_file(char (*name)[32], pid_t pid)
{
    snprintf(*name, sizeof *name, ".stderr-%d", (int)pid);
}

struct job job_start(const char *command)
{
    static struct sf_buffer script;
    script.len = 0;
    sf_buffer_printf(&script,
                     "PATH=\"${SF_BUILD:-%s/build}:$PATH\"; export SEPFILTER_ADDR=%s\n"
                     "cli() { sepfilter-cli \"$@\"; }; entropy() { sepfilter-entropy \"$@\"; }\n%s",
                     source_root(), address, command);
    int ends[2];
    require(!script.failed && socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0);
    pid_t pid = fork_child();
    if (pid == 0) {
        char name[32];
        name_error_file(&name, getpid());
        dup2(open(name, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600), STDERR_FILENO);
        dup2(ends[1], STDIN_FILENO);
        dup2(ends[1], STDOUT_FILENO);
        unsetenv("SEPFILTER_TOKEN");
        /* Whoever runs the tests may have these ignored. */
        signal(SIGPIPE, SIG_DFL);
        signal(SIGINT, SIG_DFL);
        signal(SIGHUP, SIG_DFL);
        execl("/bin/sh", "sh", "-c", script.data, NULL);
        _exit(127);
    }
    close(ends[1]);
    return (struct job){pid, ends[0]};
}

struct outcome job_finish(struct job *job)
{
    static struct sf_buffer out;
    static struct sf_buffer err;
    shutdown(job->stream, SHUT_WR);
    collect(&out, job->stream);
    int status = 0;
    require(waitpid(job->pid, &status, 0) == job->pid);

    char name[32];
    name_error_file(&name, job->pid);
    collect(&err, open(name, O_RDONLY | O_CLOEXEC));
    unlink(name);
    /* A sanitizer's exit status would pass for "nothing found", or be lost in a pipeline. */
    if (strstr(err.data, "Sanitizer") != NULL || strstr(err.data, "runtime error") != NULL)
        ck_abort_msg("%.3000s", err.data);
    return (struct outcome){WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status),
                            out.data, err.data, out.len};
}

struct outcome shell(const char *command)
{
    struct job job = job_start(command);
    return job_finish(&job);
}

static struct outcome check(int line, const char *command, struct outcome got, bool as_expected)
{
    ck_assert_msg(as_expected, "line %d: %.500s\nstatus %d\nstdout: %.1000s\nstderr: %.1000s", line,
                  command, got.status, got.out, got.err);
    return got;
}

struct outcome check_run(int line, const char *command, int status, const char *out)
{
    struct outcome got = shell(command);
    return check(line, command, got,
                 got.status == status && got.out_length == strlen(out) &&
                     strcmp(got.out, out) == 0);
}

struct outcome check_failure(int line, const char *command, const char *text)
{
    struct outcome got = shell(command);
    return check(line, command, got, got.status == 2 && strstr(got.err, text) != NULL);
}

const char *shell_on_terminal(const char *command)
{
    static struct sf_buffer shown;
    int terminal = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC);
    require(terminal >= 0 && grantpt(terminal) == 0 && unlockpt(terminal) == 0);
    char line[1024];
    snprintf(line, sizeof line, "%s 2>%s", command, ptsname(terminal));
    struct job job = job_start(line);
    collect(&shown, terminal);
    ck_assert_int_eq(job_finish(&job).status, 0);
    return shown.data;
}

bool can_preload(void)
{
    return getenv("SF_EMULATED") == NULL;
}

bool can_limit_memory(void)
{
    return dlsym(RTLD_DEFAULT, "__asan_init") == NULL && getenv("SF_EMULATED") == NULL;
}
