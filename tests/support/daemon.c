#include "tests/support/daemon.h"

#include "common/base/buffer.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    MAX_FLAGS = 64,
    PATIENCE_SECONDS = 120,
    POLL_MICROSECONDS = 2000,
    PATIENCE_ROUNDS = PATIENCE_SECONDS * (1000000 / POLL_MICROSECONDS)
};

static int started;
static struct sf_buffer received, preloads;

static size_t append_words(const char **to, size_t count, const char *const *words)
{
    for (; words != NULL && *words != NULL; words++) {
        require(count + 1 < MAX_FLAGS);
        to[count++] = *words;
    }
    return count;
}

static const char *build_directory(void)
{
    static char usual[PATH_MAX + 8];
    snprintf(usual, sizeof usual, "%s/build", source_root());
    const char *given = getenv("SF_BUILD");
    return given != NULL ? given : usual;
}

void daemon_preload(const char *const *libraries)
{
    preloads.len = 0;
    for (; *libraries != NULL; libraries++)
        sf_buffer_printf(&preloads, "%s/tests/%s ", build_directory(), *libraries);
    require(!preloads.failed);
}

struct bad_disk *daemon_bad_disk(void)
{
    write_file("disk", &(struct bad_disk){0}, sizeof(struct bad_disk));
    int fd = open("disk", O_RDWR);
    struct bad_disk *disk = mmap(NULL, sizeof *disk, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    require(disk != MAP_FAILED && close(fd) == 0);
    setenv("SF_BAD_DISK", "disk", 1);
    daemon_preload(WORDS("bad_disk.so"));
    return disk;
}

struct daemon daemon_spawn(const char *const *flags, void (*prepare)(void))
{
    char program[PATH_MAX + 32];
    snprintf(program, sizeof program, "%s/sepfilterd", build_directory());
    const char *argv[MAX_FLAGS] = {program};
    append_words(argv, 1, flags);

    struct daemon daemon = {0};
    snprintf(daemon.log, sizeof daemon.log, "daemon-%d.log", started++);
    int log = open(daemon.log, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    require(log >= 0);
    daemon.pid = fork();
    require(daemon.pid >= 0);
    if (daemon.pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        dup2(log, STDOUT_FILENO);
        dup2(log, STDERR_FILENO);
        unsetenv("NOTIFY_SOCKET");
        if (preloads.len > 0) {
            setenv("LD_PRELOAD", preloads.data, 1);
            setenv("ASAN_OPTIONS", "verify_asan_link_order=0:detect_stack_use_after_return=1", 1);
        }
        if (prepare != NULL)
            prepare();
        execv(program, (char *const *)argv);
        perror(program);
        _exit(127);
    }
    close(log);
    return daemon;
}

struct daemon daemon_start(const char *const *flags)
{
    char socket[32];
    snprintf(socket, sizeof socket, "unix:daemon-%d.sock", started);
    const char *all[MAX_FLAGS] = {"--listen", "127.0.0.1:0", "--listen", socket};
    append_words(all, 4, flags);

    struct daemon daemon = daemon_spawn(all, NULL);
    daemon_await(&daemon, "sepfilterd: ready", 1);
    daemon.port = daemon_port(&daemon, "requests");
    snprintf(daemon.address, sizeof daemon.address, "127.0.0.1:%d", daemon.port);
    snprintf(daemon.socket, sizeof daemon.socket, "%s", socket + strlen("unix:"));
    return daemon;
}

void daemon_expect_refusal(const char *const *flags, const char *text)
{
    struct daemon daemon = daemon_spawn(flags, NULL);
    int status = daemon_wait(&daemon);
    const char *log = daemon_log(&daemon);
    ck_assert_msg((status == 1 || status == 2) && strstr(log, text) != NULL,
                  "expected a refusal with \"%s\", got status %d and:\n%.2000s", text, status, log);
}

const char *daemon_log(const struct daemon *daemon)
{
    static char *log;
    free(log);
    log = read_file(daemon->log, NULL);
    return log;
}

static bool has_ended(const struct daemon *daemon)
{
    siginfo_t info = {0};
    return waitid(P_PID, (id_t)daemon->pid, &info, WEXITED | WNOHANG | WNOWAIT) != 0 ||
           info.si_pid != 0;
}

void daemon_await(const struct daemon *daemon, const char *text, int times)
{
    for (int round = 0;; round++) {
        bool hopeless = has_ended(daemon) || round > PATIENCE_ROUNDS;
        const char *log = daemon_log(daemon);
        int seen = 0;
        for (const char *at = strstr(log, text); at != NULL; at = strstr(at + 1, text))
            seen++;
        if (seen >= times)
            return;
        if (hopeless)
            ck_abort_msg("the daemon never said \"%s\":\n%.2000s", text, log);
        usleep(POLL_MICROSECONDS);
    }
}

int daemon_port(const struct daemon *daemon, const char *service)
{
    char start[64];
    snprintf(start, sizeof start, "listening for %s on ", service);
    const char *log = daemon_log(daemon);
    for (const char *at = strstr(log, start); at != NULL; at = strstr(at, start)) {
        at += strlen(start);
        const char *colon = memrchr(at, ':', strcspn(at, "\n"));
        if (colon != NULL && strncmp(at, "unix:", 5) != 0)
            return (int)strtol(colon + 1, NULL, 10);
    }
    ck_abort_msg("no TCP listener for %s:\n%.2000s", service, log);
    return -1;
}

void daemon_signal(const struct daemon *daemon, int signal)
{
    require(daemon->pid > 0 && kill(daemon->pid, signal) == 0);
}

int daemon_wait(struct daemon *daemon)
{
    int status = 0;
    require(daemon->pid > 0 && waitpid(daemon->pid, &status, 0) == daemon->pid);
    daemon->pid = 0;
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

void daemon_stop(struct daemon *daemon)
{
    daemon_signal(daemon, SIGTERM);
    int status = daemon_wait(daemon);
    ck_assert_msg(status == 0, "the daemon ended with %d:\n%.3000s", status, daemon_log(daemon));
}

void daemon_kill(struct daemon *daemon)
{
    daemon_signal(daemon, SIGKILL);
    daemon_wait(daemon);
}

static int connect_to(const void *address, socklen_t length)
{
    int client =
        socket(((const struct sockaddr *)address)->sa_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    require(client >= 0);
    require(setsockopt(client, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience) == 0);
    if (connect(client, (const struct sockaddr *)address, length) != 0)
        ck_abort_msg("cannot connect: %s", strerror(errno));
    return client;
}

int connect_port(int port)
{
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons((uint16_t)port),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    int client = connect_to(&address, sizeof address);
    int on = 1;
    setsockopt(client, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    return client;
}

int connect_unix(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    return connect_to(&address, sizeof address);
}

int daemon_connect(const struct daemon *daemon)
{
    return connect_port(daemon->port);
}

void send_bytes(int client, const void *bytes, size_t length)
{
    for (size_t done = 0; done < length;) {
        ssize_t sent = send(client, (const char *)bytes + done, length - done, MSG_NOSIGNAL);
        if (sent < 0)
            ck_abort_msg("cannot send: %s", strerror(errno));
        done += (size_t)sent;
    }
}

void send_text(int client, const char *text)
{
    send_bytes(client, text, strlen(text));
}

static void send_and_free(int client, struct sf_buffer *request)
{
    require(!request->failed);
    send_bytes(client, request->data, request->len);
    sf_buffer_free(request);
}

void send_words(int client, const char *const *words)
{
    size_t count = 0;
    while (words[count] != NULL)
        count++;
    struct sf_buffer request = {0};
    sf_buffer_printf(&request, "*%zu\r\n", count);
    for (size_t i = 0; i < count; i++)
        sf_buffer_printf(&request, "$%zu\r\n%s\r\n", strlen(words[i]), words[i]);
    send_and_free(client, &request);
}

/* Reads up to `length` bytes to the end of `received`, and terminates them. 0 at the end. */
static size_t receive_some(int client, size_t length, int flags)
{
    char *room = sf_buffer_room(&received, length + 1);
    require(room != NULL);
    ssize_t got = length > 0 ? recv(client, room, length, flags) : 0;
    if (got < 0 && errno != ECONNRESET)
        ck_abort_msg("cannot receive: %s", strerror(errno));
    got = SF_MAX(got, 0);
    room[got] = '\0';
    if ((flags & MSG_PEEK) == 0)
        received.len += (size_t)got;
    return (size_t)got;
}

const char *receive_line(int client)
{
    received.len = 0;
    for (;;) {
        size_t got = receive_some(client, 4096, MSG_PEEK);
        if (got == 0)
            return NULL;
        const char *start = received.data + received.len;
        const char *end = memchr(start, '\n', got);
        receive_some(client, end != NULL ? (size_t)(end - start) + 1 : got, MSG_WAITALL);
        if (end != NULL) {
            received.data[received.len - 1] = '\0';
            return received.data;
        }
    }
}

const char *receive_bytes(int client, size_t length)
{
    received.len = 0;
    while (receive_some(client, length - received.len, 0) > 0)
        continue;
    return received.data;
}

const char *receive_rest(int client)
{
    received.len = 0;
    while (receive_some(client, 64 << 10, 0) > 0)
        continue;
    return received.data;
}

const char *ask(int client, const char *format, ...)
{
    struct sf_buffer request = {0};
    va_list args;
    va_start(args, format);
    sf_buffer_vprintf(&request, format, args);
    va_end(args);
    sf_buffer_text(&request, "\n");
    send_and_free(client, &request);
    return receive_line(client);
}

const char *ask_field(int client, const char *request, const char *field)
{
    static char value[2048];
    bool found = false;
    size_t length = strlen(field);
    for (const char *line = ask(client, "%s", request);; line = receive_line(client)) {
        if (line == NULL || strncmp(line, "ERR ", 4) == 0) {
            ck_abort_msg("%s: %s", request, line != NULL ? line : "the connection ended");
            return NULL;
        }
        if (strcmp(line, "END") == 0)
            return found ? value : NULL;
        if (strncmp(line, field, length) == 0 && line[length] == ' ') {
            snprintf(value, sizeof value, "%s", line + length + 1);
            found = true;
        }
    }
}

uint64_t stat_of(int client, const char *field)
{
    const char *value = ask_field(client, "stats", field);
    require(value != NULL);
    return strtoull(value, NULL, 10);
}

void await_field(int client, const char *request, const char *field, const char *value)
{
    for (int round = 0; round < PATIENCE_ROUNDS; round++) {
        const char *now = ask_field(client, request, field);
        if (now != NULL && strcmp(now, value) == 0)
            return;
        usleep(POLL_MICROSECONDS);
    }
    ck_abort_msg("%s never gave %s %s", request, field, value);
}

void expect_pattern(int client, const char *request, const char *pattern, char divider,
                    const char *ending)
{
    for (const char *at = pattern; at != NULL;) {
        const char *end = strchrnul(at, divider);
        bool open = end > at && end[-1] == '*';
        size_t length = (size_t)(end - at) - open;
        const char *line = receive_line(client);
        if (line == NULL || strncmp(line, at, length) != 0 ||
            (!open && strcmp(line + length, ending) != 0))
            ck_abort_msg("%.500s: got \"%.500s\", not \"%.*s\"", request,
                         line != NULL ? line : "(closed)", (int)(end - at), at);
        at = *end != '\0' ? end + 1 : NULL;
    }
}

void expect_lines(int client, const char *requests, const char *pattern)
{
    send_text(client, requests);
    send_text(client, "\n");
    expect_pattern(client, requests, pattern, '\n', "");
}
