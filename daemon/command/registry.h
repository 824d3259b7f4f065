/* Every command of every dialect, declared once. */
#ifndef SF_COMMAND_REGISTRY_H
#define SF_COMMAND_REGISTRY_H

#include "daemon/command/turn.h"

enum {
    SF_IN_LINES = 1,
    SF_IN_RESP = 2,
    SF_INLINE_RESP = 4, /* Redis's own, but it may come as a line, and is answered in RESP */
    SF_NOT_QUEUED = 8   /* runs at once, even after MULTI */
};

struct sf_command {
    const struct sf_verb *verb;
    sf_handler *run;
    unsigned dialects;
    const struct sf_form *form; /* if its arguments are a filter and keywords */
};

/* Ends with a row whose verb is NULL. */
extern const struct sf_command sf_commands[];
/* The one command that each socketmap, HTTP or telnet request runs. */
extern const struct sf_command sf_command_socketmap, sf_command_http, sf_command_telnet;

/* Ignores case. NULL if the dialect has no such command. */
const struct sf_command *sf_command_find(struct sf_span name, bool resp);

#endif
