/* All that the flags and the configuration file say. Settings never change once the daemon serves
 * with them: a reload reads new ones, and swaps the service's pointer. So any thread may read them,
 * while references are taken and released on the loop. */
#ifndef SF_CONFIG_SETTINGS_H
#define SF_CONFIG_SETTINGS_H

#include "daemon/store/store.h"
#include "proto/address.h"

/* What a listener speaks. */
enum sf_protocol { SF_PROTOCOL_REQUESTS, SF_PROTOCOL_SOCKETMAP, SF_PROTOCOL_METRICS, SF_PROTOCOLS };
extern const char *const sf_protocol_names[SF_PROTOCOLS + 1];

struct sf_addresses {
    struct sf_address *at;
    size_t count, capacity;
};

struct sf_settings {
    struct sf_addresses listen[SF_PROTOCOLS];
    mode_t socket_mode;
    gid_t socket_group; /* (gid_t)-1: the daemon's own */
    char *auth_file;
    bool no_auth;
    uint64_t max_clients, max_buffers;
    uint64_t request_timeout; /* seconds */
    char *data_dir;           /* as it was given, or NULL */
    bool no_data_dir;
    /* With the declared filters. The start sets its `data_dir`, which may be the default one, and
     * its `refusal`. */
    struct sf_store_settings store;

    /* Only the command line gives these. */
    char *const *arguments; /* borrowed */
    char *config;
    bool check_config, salvage, help, version;

    size_t references;
};

/* The defaults, for settings that the caller keeps, and that declare no filter. */
void sf_settings_init(struct sf_settings *settings);
/* The defaults with one reference, or NULL for lack of memory. */
struct sf_settings *sf_settings_new(void);
struct sf_settings *sf_settings_hold(struct sf_settings *settings);
/* NULL is harmless. */
void sf_settings_release(struct sf_settings *settings);

/* Reads the configuration file that the flags name, then the flags, and checks the whole. The
 * arguments end with NULL. On failure *settings is NULL. */
enum sf_status sf_settings_read(struct sf_settings **settings, char *const *arguments,
                                struct sf_error *error);
/* The text of --help. */
void sf_settings_help(struct sf_buffer *out);

/* For settings that were just read: whatever needs a restart gets the value that it is running
 * with. *put_off receives the options whose change that undid, for sf_settings_warn_put_off. */
enum sf_status sf_settings_keep_running(struct sf_settings *settings,
                                        const struct sf_settings *running, unsigned *put_off,
                                        struct sf_error *error);
void sf_settings_warn_put_off(unsigned put_off);

/* Raises RLIMIT_NOFILE as far as max_clients needs and is allowed. Returns how many clients fit. */
uint64_t sf_settings_fit_clients(const struct sf_settings *settings, size_t listeners);

#endif
