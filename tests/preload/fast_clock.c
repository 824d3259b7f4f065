/* Preloaded into a daemon: its wall clock is a second ahead for each byte of the file named
 * clock-ahead in its working directory. */
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int clock_gettime(clockid_t clock, struct timespec *now)
{
    struct stat ahead;
    int result = (int)syscall(SYS_clock_gettime, clock, now);
    if (result == 0 && clock == CLOCK_REALTIME && stat("clock-ahead", &ahead) == 0)
        now->tv_sec += ahead.st_size;
    return result;
}
