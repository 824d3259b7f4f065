/* The releases whose commands and replies the daemon follows, as it tells them to clients. */
#ifndef SF_REDIS_VERSION_H
#define SF_REDIS_VERSION_H

#define SF_REDIS_VERSION "7.0.0"
enum { SF_REDISBLOOM_VERSION = 20820 };

#endif
