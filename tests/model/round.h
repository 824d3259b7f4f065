/* A round: each client sends a few requests, all at once, and notes what comes back and when. */
#ifndef SF_TESTS_MODEL_ROUND_H
#define SF_TESTS_MODEL_ROUND_H

#include "tests/model/verbs.h"
#include "tests/support/daemon.h"

#include <stdio.h>

enum { AUDITOR = CLIENTS, BURST_MAX = 2 * SINGLES + 2 };

/* The directory that takes the files of `backup`. The caller makes it. */
#define BACKUP "backup"

struct burst {
    enum manner { ONE_BY_ONE, PIPELINED, EXECUTED, DISCARDED, MANNERS } manner;
    int staged_name;
    int count;
    struct request requests[BURST_MAX];
    uint64_t milliseconds; /* that it took */
};

struct round {
    struct burst bursts[CLIENTS + 1];
    bool disk_full; /* or the daemon has yet to find out that it no longer is */
    /* If not 0, the daemon gets this signal some microseconds after so many replies. */
    int signal;
    unsigned signal_replies, signal_delay;
};

/* Plays the round, connecting where there is need. After a signal, the caller waits for the
 * daemon's end. */
void round_run(struct round *round, const struct daemon *daemon);
/* With the replies, if it has been run. */
void round_print(const struct round *round, FILE *file);
void request_print(const struct request *request, FILE *file);

#endif
