/* A start of the daemon: main.c prepares it, and then it is either checked or run. */
#ifndef SF_DAEMON_START_H
#define SF_DAEMON_START_H

#include "daemon/config/tokens.h"
#include "daemon/net/listener.h"

struct sf_start {
    struct sf_settings *settings;
    struct sf_tokens tokens;
    struct sf_listeners listeners; /* planned, and not yet bound */

    /* The store's settings point to these two, which outlast every reload. */
    char *data_dir;
    struct sf_error refusal; /* why the default directory cannot be had */
};

/* ---- data_dir.c ---- */

/* Names the data directory in the store's settings. Unless the settings give one or forbid one, it
 * is named after the first listener for requests, and with port 0 there is none. If it can have no
 * name, the store is set to refuse changes. */
enum sf_status sf_data_dir_choose(struct sf_start *start, struct sf_error *error);
/* Makes a default directory and its parents, or else sets the store to refuse changes. In any case
 * it logs where data goes. */
void sf_data_dir_make(struct sf_start *start);

/* ---- check_config.c ---- */

/* Reads every list through, and describes in `out` what the start would do. It changes nothing, so
 * it can run beside a daemon that has the same settings. */
enum sf_status sf_check_config(const struct sf_start *start, struct sf_buffer *out,
                               struct sf_error *error);

/* ---- server.c ---- */

/* Serves until SIGTERM or SIGINT, and reloads on SIGHUP. It may take the start's settings and
 * tokens, and leave them empty. False, with the cause logged, if it could not start or did not keep
 * every change. */
bool sf_server_run(struct sf_start *start);

#endif
