#include "daemon/base/messages.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

enum { LINE_MAX_BYTES = 2048, QUEUE_BYTES = 256 << 10, PATIENCE_NS = 5000000, SECOND = 1000000000 };

static struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    pthread_t thread;
    bool started, quit;
    unsigned long dropped;
    size_t length;
    char queue[QUEUE_BYTES];
} printer = {.lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};

/* Other threads only append behind the bytes being written, so the write needs no lock. */
static void *print_queued(void *unused)
{
    pthread_mutex_lock(&printer.lock);
    while (printer.length > 0 || !printer.quit) {
        size_t length = printer.length;
        unsigned long dropped = printer.dropped;
        if (length == 0) {
            pthread_cond_wait(&printer.changed, &printer.lock);
            continue;
        }
        pthread_mutex_unlock(&printer.lock);
        fwrite(printer.queue, 1, length, stderr);
        if (dropped > 0)
            fprintf(stderr, "sepfilterd: warning: standard error is too slow; messages lost: %lu\n",
                    dropped);
        pthread_mutex_lock(&printer.lock);
        printer.dropped -= dropped;
        printer.length -= length;
        memmove(printer.queue, printer.queue + length, printer.length);
        pthread_cond_broadcast(&printer.changed);
    }
    printer.started = false;
    pthread_mutex_unlock(&printer.lock);
    return unused;
}

/* So that a message is normally out before the reply that it explains. */
static void wait_briefly(void)
{
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_sec += (until.tv_nsec + PATIENCE_NS) / SECOND;
    until.tv_nsec = (until.tv_nsec + PATIENCE_NS) % SECOND;
    while (printer.length > 0 &&
           pthread_cond_clockwait(&printer.changed, &printer.lock, CLOCK_MONOTONIC, &until) == 0)
        continue;
}

/* False if the printer thread is not running. */
static bool queue_message(const char *line)
{
    size_t length = strlen(line);
    pthread_mutex_lock(&printer.lock);
    bool started = printer.started, idle = printer.length == 0;
    if (started && length > sizeof printer.queue - printer.length) {
        printer.dropped++;
    } else if (started) {
        memcpy(printer.queue + printer.length, line, length);
        printer.length += length;
        pthread_cond_broadcast(&printer.changed);
        if (idle)
            wait_briefly();
    }
    pthread_mutex_unlock(&printer.lock);
    return started;
}

void sf_say_start(void)
{
    pthread_mutex_lock(&printer.lock);
    printer.quit = false;
    printer.started = pthread_create(&printer.thread, NULL, print_queued, NULL) == 0;
    pthread_mutex_unlock(&printer.lock);
}

void sf_say_stop(void)
{
    pthread_mutex_lock(&printer.lock);
    bool started = printer.started;
    printer.quit = true;
    pthread_cond_broadcast(&printer.changed);
    pthread_mutex_unlock(&printer.lock);
    if (started)
        pthread_join(printer.thread, NULL);
}

SF_PRINTF(2, 0) static void write_message(const char *prefix, const char *format, va_list args)
{
    char text[LINE_MAX_BYTES], line[LINE_MAX_BYTES + 32];
    vsnprintf(text, sizeof text, format, args);
    snprintf(line, sizeof line, "sepfilterd: %s%s\n", prefix, text);
    if (!queue_message(line))
        fputs(line, stderr);
}

void sf_say(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    write_message("", format, args);
    va_end(args);
}

void sf_warn(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    write_message("warning: ", format, args);
    va_end(args);
}
