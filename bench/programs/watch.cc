/* watch COMMAND...: runs it, and adds its times and peak resident set to what it printed. Its exit
 * status is that of the command.
 *
 * Linux starts a child's peak at that of its parent, so the parent has to be small. */
#include "bench/programs/support.h"

#include <spawn.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    int status = 0;
    int failed = guarded([&] {
        require(argc > 1, "there is no command to run");
        double start = nanoseconds(CLOCK_MONOTONIC);
        pid_t child = 0;
        errno = posix_spawnp(&child, argv[1], nullptr, nullptr, argv + 1, environ);
        require_call(errno == 0, argv[1]);

        rusage usage{};
        require_call(wait4(child, &status, 0, &usage) == child, "wait4");
        report("wall", nanoseconds(CLOCK_MONOTONIC) - start);
        report("peak", 1024 * double(usage.ru_maxrss));
        report("cpu", 1e9 * double(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) +
                          1e3 * double(usage.ru_utime.tv_usec + usage.ru_stime.tv_usec));
    });
    return failed ? failed : WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
