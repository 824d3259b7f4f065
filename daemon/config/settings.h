/* All that the flags and the configuration file can say, and the table that declares it. */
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
    bool from_file; /* so a flag replaces them */
};

/* It owns all that it points to. */
struct sf_settings {
    struct sf_addresses listen[SF_PROTOCOLS];
    mode_t socket_mode;
    gid_t socket_group; /* (gid_t)-1: the daemon's own */
    char *auth_file;
    bool no_auth;
    uint64_t max_clients, max_buffers;
    uint64_t request_timeout; /* seconds */

    struct sf_store_settings store; /* borrows from the fields down to `declared` */
    char *data_dir;
    bool no_data_dir;
    bool storage_from_file; /* so a flag for either of those two replaces both */
    char *default_dir;      /* these two are daemon/data_dir.h's */
    struct sf_error unkept;
    struct sf_declaration *declared;
    size_t declared_capacity;
    void *names; /* a tsearch tree from a filter's name to its index in `declared` */

    char *const *arguments; /* the flags, borrowed */
    char *config;
    bool check_config, salvage, help, version;
};

/* The state of one reading of the flags or the file: the target that each option's `set` gets. */
struct sf_setter {
    struct sf_settings *settings;
    struct sf_span directory; /* of the file, with its slash: relative paths start here */
    bool in_file;
    struct sf_declaration *declaration; /* the filter whose options are being read */
    struct sf_error *error;             /* for a cause that an option's `expects` cannot give */
    bool explained;                     /* `error` holds such a cause */
};

/* The flags that are also the keys of [daemon]; and those that only the command line takes. */
extern const struct sf_option sf_daemon_options[], sf_program_options[];

void sf_settings_init(struct sf_settings *settings);
void sf_settings_free(struct sf_settings *settings);
void sf_settings_exchange_filters(struct sf_settings *one, struct sf_settings *other);
/* Raises RLIMIT_NOFILE as far as max_clients needs and is allowed. Returns how many clients fit. */
uint64_t sf_settings_fit_clients(const struct sf_settings *settings, size_t listeners);

/* Sets an option of one of the two tables. */
enum sf_status sf_settings_set(struct sf_setter *setter, const struct sf_option *option,
                               struct sf_span value);
/* Points the setter at the filter of this name, declaring it if it is new. */
enum sf_status sf_settings_declare(struct sf_setter *setter, struct sf_span name);
/* Sets a filter or list option, `list` or `reply` of that filter. */
enum sf_status sf_settings_set_filter(struct sf_setter *setter, struct sf_span key,
                                      struct sf_span value);
/* The option that such a key names, or NULL. */
const struct sf_option *sf_settings_filter_option(struct sf_span key);
/* May the option be given several times, each adding a value? */
bool sf_settings_repeats(const struct sf_option *option);

/* Refuses options that are wrong together. */
enum sf_status sf_settings_check_filter(const struct sf_declaration *declaration,
                                        struct sf_error *error);
enum sf_status sf_settings_check(const struct sf_settings *settings, struct sf_error *error);

/* The options of a filter, for --help. */
void sf_settings_help_filter(struct sf_buffer *out);

#endif
