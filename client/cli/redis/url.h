/* Where a key is in Redis or Valkey: the URL of a server, and the hash slot in a cluster.
 * A URL is redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE], or the same with valkey://. */
#ifndef SF_CLI_REDIS_URL_H
#define SF_CLI_REDIS_URL_H

#include "proto/address.h"

enum { SF_CREDENTIAL_MAX = 1024, SF_NODE_ADDRESS_BYTES = 256 + sizeof "[]:65535" };

struct sf_redis_url {
    char address[SF_NODE_ADDRESS_BYTES]; /* HOST:PORT, and so fit for messages */
    char user[SF_CREDENTIAL_MAX + 1], password[SF_CREDENTIAL_MAX + 1]; /* may be empty */
    uint64_t database;
};

/* Is the address a URL? A mistyped one counts too, if it may hold a password. */
static inline bool sf_is_server_url(const char *address)
{
    return strncmp(address, "unix:", strlen("unix:")) != 0 &&
           (strstr(address, "://") != NULL || strchr(address, '@') != NULL);
}

/* No message has any part of the URL, which may hold a password. */
enum sf_status sf_redis_url_parse(struct sf_redis_url *url, const char *text,
                                  struct sf_error *error);

/* The hash slot of a key, as the specification of Redis Cluster defines it. */
enum { SF_SLOTS_OF_CLUSTER = 16384 };
unsigned sf_key_slot(struct sf_span key);

#endif
