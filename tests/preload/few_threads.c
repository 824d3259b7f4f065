/* Preloaded into a daemon: it may start SF_THREADS_MAX threads. RLIMIT_NPROC would count those of
 * the user's other processes too, and does not bind root. */
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                   void *argument)
{
    static _Atomic long started;
    const char *most = getenv("SF_THREADS_MAX");
    if (most != NULL && started++ >= strtol(most, NULL, 10))
        return EAGAIN;
    __typeof__(pthread_create) *real;
    *(void **)&real = dlsym(RTLD_NEXT, "pthread_create");
    return real(thread, attributes, run, argument);
}
