/* The controls of bad_disk.so, which makes a daemon's disk slow or full. They are a file that the
 * daemon maps, named by SF_BAD_DISK, so they can be changed while it runs. */
#ifndef SF_TESTS_BAD_DISK_H
#define SF_TESTS_BAD_DISK_H

#include <stdint.h>

/* bench/latency.py knows the first three. */
struct bad_disk {
    _Atomic uint64_t delay;      /* microseconds, before each write, sync or resize of a file */
    _Atomic uint64_t fail_every; /* if not 0, each nth write finds the disk full */
    _Atomic uint64_t log_writes; /* counted by the daemon */
    _Atomic uint64_t calls;      /* likewise: all those that `delay` is for */
    _Atomic uint64_t stuck_from; /* while it is not 0, the calls from this one on do not return */
};

#endif
