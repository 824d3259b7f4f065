/* --check-config: finds what would go wrong at a start, without starting. */
#ifndef SF_DAEMON_CHECK_CONFIG_H
#define SF_DAEMON_CHECK_CONFIG_H

#include "daemon/net/listener.h"

/* Reads every list through, and describes in `out` what a start would do. It changes nothing, so
 * it can run beside a daemon that has the same settings. */
enum sf_status sf_check_settings(const struct sf_settings *settings,
                                 const struct sf_listeners *listeners, struct sf_buffer *out,
                                 struct sf_error *error);

#endif
