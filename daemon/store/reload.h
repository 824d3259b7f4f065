/* Fills filters from the lists that are declared for them. */
#ifndef SF_STORE_RELOAD_H
#define SF_STORE_RELOAD_H

#include "daemon/store/state.h"

/* In a job. With `revert`, what clients put in the filter is discarded. A failure leaves the old
 * filter serving, if there is one, and shows in its entry and in the daemon's messages. */
enum sf_code sf_reload(struct sf_store *store, const struct sf_declaration *declaration,
                       bool revert, struct sf_error *error);

#endif
