/* The daemon's life: start, serve, reload on SIGHUP, and stop, with systemd told of each. */
#ifndef SF_DAEMON_SERVER_H
#define SF_DAEMON_SERVER_H

#include "daemon/config/tokens.h"
#include "daemon/net/listener.h"

/* Serves on the planned listeners until SIGTERM or SIGINT. It takes the tokens over.
 * False, with the cause logged, if it could not start or did not keep every change. */
bool sf_server_run(struct sf_settings *settings, struct sf_listeners *listeners,
                   struct sf_tokens *tokens);

#endif
