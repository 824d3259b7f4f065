/* What SIGHUP and a bare `reload` do: read the configuration file and the tokens again, off the
 * loop, and then every list. A mistake in one leaves that one as it was, and the others go on. */
#ifndef SF_SERVICE_RECONFIGURE_H
#define SF_SERVICE_RECONFIGURE_H

#include "daemon/session/service.h"

/* As sf_store_submit, but it uses only the task's `done` and `context`. */
enum sf_status sf_reconfigure(struct sf_service *service, const struct sf_task *task,
                              struct sf_error *error);

#endif
