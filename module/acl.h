/* Who may run each command. Its ACL categories are those of RedisBloom's command of that name, or
 * else of the server's nearest one.
 *
 * Redis 7.0 keeps a module's commands out of every category but @all, so there `+@all -@write`
 * would allow them all. To write, a user who has them by @all therefore needs the right to a
 * stand-in too: a command of the server's that is in those categories. */
#ifndef SF_MODULE_ACL_H
#define SF_MODULE_ACL_H

#include "module/call.h"

/* Makes what sf_acl_permits needs. `refuse` is a handler that only replies with an error. */
bool sf_acl_prepare(sf_context *context, sf_host_handler *refuse);
/* Gives the command its categories, or on Redis 7.0 its stand-in. */
bool sf_acl_classify(sf_context *context, struct sf_module_command *command, sf_host_command *made);
/* False if the caller lacks the command's stand-in. The server has checked everything else. */
bool sf_acl_permits(sf_context *context, const struct sf_module_command *command, sf_string *key);

#endif
