/* The default data directory, for settings that give neither data-dir nor no-data-dir. */
#ifndef SF_DAEMON_DATA_DIR_H
#define SF_DAEMON_DATA_DIR_H

#include "daemon/net/listener.h"

/* Names it in the store's settings, after the first listener for requests, which must not be bound
 * yet. With port 0 there is none. If it can have no name, the store is set to refuse changes. */
void sf_data_dir_choose(struct sf_settings *settings, const struct sf_listeners *listeners);
/* Makes it and its parents, or else sets the store to refuse changes; and logs where data goes. */
void sf_data_dir_make(struct sf_settings *settings);

#endif
