/* watch COMMAND...: runs it, and adds its time and peak resident set to what it printed.
 *
 * Linux starts a child's peak at that of its parent, so the parent has to be small. */
#include "bench/programs/support.h"

#include <spawn.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    return guarded([&] {
        require(argc > 1, "there is no command to run");
        double start = nanoseconds(CLOCK_MONOTONIC);
        pid_t child = 0;
        errno = posix_spawnp(&child, argv[1], nullptr, nullptr, argv + 1, environ);
        require_call(errno == 0, argv[1]);

        int status = 0;
        rusage usage{};
        require_call(wait4(child, &status, 0, &usage) == child, "wait4");
        require(status == 0, "the command failed");
        report("wall", nanoseconds(CLOCK_MONOTONIC) - start);
        report("peak", 1024 * double(usage.ru_maxrss));
    });
}
