#include "daemon/config/settings.h"

#include "common/base/alloc.h"
#include "common/base/error.h"
#include "common/list/build/build.h"
#include "common/list/label.h"
#include "daemon/base/messages.h"
#include "proto/verbs.h"

#include <grp.h>
#include <inttypes.h>
#include <search.h>
#include <stdio.h>
#include <sys/resource.h>

enum {
    DEFAULT_MAX_CLIENTS = 10000,
    DEFAULT_MAX_BUFFERS = 256 << 20,
    LEAST_MAX_BUFFERS = 1 << 20,
    DEFAULT_REQUEST_TIMEOUT = 30,
    LONGEST_REQUEST_TIMEOUT = 24 * 60 * 60,
    DEFAULT_SOCKET_MODE = 0660,
    RESERVED_DESCRIPTORS = 48, /* for the loop, the log, snapshots and lists */
    LONGEST_REFRESH = 365 * 24 * 60 * 60,
    REPLY_MAX = 1000
};

const char *const sf_protocol_names[] = {"requests", "socketmap", "metrics", NULL};

void sf_settings_init(struct sf_settings *settings)
{
    *settings = (struct sf_settings){.socket_mode = DEFAULT_SOCKET_MODE,
                                     .socket_group = (gid_t)-1,
                                     .max_clients = DEFAULT_MAX_CLIENTS,
                                     .max_buffers = DEFAULT_MAX_BUFFERS,
                                     .request_timeout = DEFAULT_REQUEST_TIMEOUT};
}

void sf_settings_free(struct sf_settings *settings)
{
    for (size_t i = 0; i < settings->store.declared_count; i++) {
        struct sf_declaration *declaration = &settings->declared[i];
        for (size_t list = 0; list < declaration->list_count; list++)
            free(declaration->lists[list]);
        free(declaration->lists);
        free(declaration->name);
        free(declaration->reply);
    }
    for (size_t i = 0; i < SF_PROTOCOLS; i++)
        free(settings->listen[i].at);
    tdestroy(settings->names, free);
    free(settings->declared);
    free(settings->auth_file);
    free(settings->data_dir);
    free(settings->default_dir);
    free(settings->config);
    sf_settings_init(settings);
}

void sf_settings_exchange_filters(struct sf_settings *one, struct sf_settings *other)
{
    SF_SWAP(struct sf_declaration *, one->declared, other->declared);
    SF_SWAP(size_t, one->declared_capacity, other->declared_capacity);
    SF_SWAP(size_t, one->store.declared_count, other->store.declared_count);
    SF_SWAP(void *, one->names, other->names);
    one->store.declared = one->declared;
    other->store.declared = other->declared;
}

uint64_t sf_settings_fit_clients(const struct sf_settings *settings, size_t listeners)
{
    struct rlimit limit;
    uint64_t wanted = settings->max_clients, reserved = RESERVED_DESCRIPTORS + listeners;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur >= wanted + reserved)
        return wanted;
    struct rlimit raised = {SF_MIN(wanted + reserved, limit.rlim_max), limit.rlim_max};
    if (setrlimit(RLIMIT_NOFILE, &raised) == 0)
        limit = raised;
    if (limit.rlim_cur >= wanted + reserved)
        return wanted;

    uint64_t fitted = SF_MIN(wanted, limit.rlim_cur - SF_MIN(reserved, limit.rlim_cur * 3 / 4));
    if (fitted < wanted)
        sf_warn("max-clients is lowered to %" PRIu64 ", to fit the limit of %" PRIu64
                " descriptors",
                fitted, (uint64_t)limit.rlim_cur);
    return fitted;
}

/* ---- Pieces of the options ---- */

static struct sf_settings *settings_of(void *setter)
{
    return ((struct sf_setter *)setter)->settings;
}

static enum sf_status valid_if(bool condition)
{
    return condition ? SF_OK : SF_INVALID;
}

/* Passes on the status of a step that has put its own message in the setter's error. */
static enum sf_status explained(struct sf_setter *setter, enum sf_status status)
{
    setter->explained = status != SF_OK;
    return status;
}

static enum sf_status set_path(const struct sf_setter *setter, char **path, struct sf_span value)
{
    if (value.len == 0)
        return SF_INVALID;
    struct sf_buffer whole = {0};
    if (value.ptr[0] != '/' && !sf_is_url(value))
        sf_buffer_add(&whole, setter->directory.ptr, setter->directory.len);
    sf_buffer_add(&whole, value.ptr, value.len);
    sf_buffer_add(&whole, "", 1);
    if (whole.failed) {
        sf_buffer_free(&whole);
        return SF_NO_MEMORY;
    }
    free(*path);
    *path = whole.data;
    return SF_OK;
}

static enum sf_status parse_address(struct sf_setter *setter, struct sf_address *address,
                                    struct sf_span value)
{
    enum sf_status status = sf_address_parse(address, value, setter->error);
    if (status != SF_OK || !address->is_unix || address->name[0] == '/')
        return explained(setter, status);
    char whole[PATH_MAX];
    snprintf(whole, sizeof whole, "unix:%.*s%s", (int)setter->directory.len, setter->directory.ptr,
             address->name);
    return explained(setter, sf_address_parse(address, sf_span_of(whole), setter->error));
}

static enum sf_status add_address(struct sf_setter *setter, enum sf_protocol protocol,
                                  struct sf_span value)
{
    struct sf_addresses *addresses = &setter->settings->listen[protocol];
    if (addresses->from_file != setter->in_file)
        addresses->count = 0;
    addresses->from_file = setter->in_file;
    struct sf_address *at =
        sf_grow(addresses->at, &addresses->capacity, addresses->count + 1, sizeof *at);
    if (at == NULL)
        return SF_NO_MEMORY;
    addresses->at = at;
    enum sf_status status = parse_address(setter, &at[addresses->count], value);
    addresses->count += status == SF_OK;
    return status;
}

/* ---- A filter's own options ---- */

static enum sf_status add_list(struct sf_setter *setter, struct sf_span value, bool allows)
{
    struct sf_declaration *declaration = setter->declaration;
    char **lists = sf_realloc(declaration->lists, (declaration->list_count + 1) * sizeof *lists);
    if (lists == NULL)
        return SF_NO_MEMORY;
    declaration->lists = lists;
    char *path = NULL;
    enum sf_status status = set_path(setter, &path, value);
    if (status != SF_OK)
        return status;
    size_t after = allows ? 0 : declaration->allow_count, place = declaration->list_count++ - after;
    memmove(&lists[place + 1], &lists[place], after * sizeof *lists);
    lists[place] = path;
    declaration->allow_count += allows;
    return SF_OK;
}

static enum sf_status set_list(void *target, struct sf_span value)
{
    return add_list(target, value, false);
}

static enum sf_status set_allow(void *target, struct sf_span value)
{
    return add_list(target, value, true);
}

static enum sf_status set_refresh(void *target, struct sf_span value)
{
    uint64_t *seconds = &((struct sf_setter *)target)->declaration->refresh;
    return valid_if(sf_parse_duration(value, seconds) && *seconds > 0 &&
                    *seconds <= LONGEST_REFRESH);
}

static enum sf_status set_reply(void *target, struct sf_span value)
{
    struct sf_declaration *declaration = ((struct sf_setter *)target)->declaration;
    if (value.len == 0 || value.len > REPLY_MAX)
        return SF_INVALID;
    free(declaration->reply);
    declaration->reply = sf_span_copy(value);
    return declaration->reply != NULL ? SF_OK : SF_NO_MEMORY;
}

SF_SWITCH_SETTER(((struct sf_setter *)target)->declaration, public)

static const struct sf_option declaration_options[] = {
    {"list", "PATH|URL", "a path or a URL",
     "a list or .sepf file that fills the filter; repeatable", set_list},
    {"allow", "PATH|URL", "a path or a URL", "a list of exceptions; repeatable", set_allow},
    {"refresh", "DURATION", "a duration from 1s to 365d", "load the lists again this often",
     set_refresh},
    {"reply", "TEXT", "1 to 1000 bytes of text", "what Postfix is told of a hit (REJECT)",
     set_reply},
    {"public", "yes|no", NULL, "with --auth-file: the socketmap answers for it, without a token",
     set_public},
    {0}};

const struct sf_option *sf_settings_filter_option(struct sf_span key)
{
    const struct sf_option *option = sf_option_find(sf_filter_option_table, key);
    if (option == NULL)
        option = sf_option_find(sf_list_option_table, key);
    return option != NULL ? option : sf_option_find(declaration_options, key);
}

void sf_settings_help_filter(struct sf_buffer *out)
{
    sf_option_help(sf_filter_option_table, out);
    sf_option_help(sf_list_option_table, out);
    sf_option_help(declaration_options, out);
}

enum sf_status sf_settings_set_filter(struct sf_setter *setter, struct sf_span key,
                                      struct sf_span value)
{
    const struct sf_option *option = sf_settings_filter_option(key);
    if (option == NULL)
        return SF_FAIL(setter->error, SF_INVALID, "%s is not an option of a filter or a list",
                       sf_quote(key).text);
    void *target = setter;
    if (option == sf_option_find(sf_filter_option_table, key))
        target = &setter->declaration->options;
    else if (option == sf_option_find(sf_list_option_table, key))
        target = &setter->declaration->list_options;
    return sf_option_set(option, target, value, setter->error);
}

struct place {
    struct sf_span name;
    size_t index;
};

static int compare_places(const void *one, const void *other)
{
    return sf_span_compare(((const struct place *)one)->name, ((const struct place *)other)->name);
}

/* The place of a new declaration, or NULL for lack of memory. */
static const struct place *add_declaration(struct sf_settings *settings, struct sf_span name)
{
    size_t count = settings->store.declared_count;
    struct sf_declaration *declared =
        sf_grow(settings->declared, &settings->declared_capacity, count + 1, sizeof *declared);
    if (declared == NULL)
        return NULL;
    settings->store.declared = settings->declared = declared;
    char *copy = sf_span_copy(name);
    struct place *place = sf_malloc(sizeof *place);
    if (place != NULL)
        *place = (struct place){{copy, name.len}, count};
    if (copy == NULL || place == NULL || tsearch(place, &settings->names, compare_places) == NULL) {
        free(copy);
        free(place);
        return NULL;
    }
    declared[settings->store.declared_count++] = (struct sf_declaration){.name = copy};
    return place;
}

enum sf_status sf_settings_declare(struct sf_setter *setter, struct sf_span name)
{
    struct sf_settings *settings = setter->settings;
    if (!sf_name_is_valid(name))
        return SF_FAIL(setter->error, SF_INVALID, SF_NAME_RULE ", not %s", sf_quote(name).text);
    struct place **known = tfind(&(struct place){.name = name}, &settings->names, compare_places);
    const struct place *place = known != NULL ? *known : add_declaration(settings, name);
    if (place == NULL)
        return sf_explain(setter->error, SF_NO_MEMORY);
    setter->declaration = &settings->declared[place->index];
    return SF_OK;
}

/* ---- The daemon's options ---- */

static enum sf_status set_listen(void *target, struct sf_span value)
{
    return add_address(target, SF_PROTOCOL_REQUESTS, value);
}

static enum sf_status set_socketmap(void *target, struct sf_span value)
{
    return add_address(target, SF_PROTOCOL_SOCKETMAP, value);
}

static enum sf_status set_metrics(void *target, struct sf_span value)
{
    return add_address(target, SF_PROTOCOL_METRICS, value);
}

static enum sf_status add_named_list(struct sf_setter *setter, struct sf_span value, bool allows)
{
    struct sf_span name, path;
    if (!sf_span_cut(value, '=', &name, &path) || sf_is_url(name))
        return SF_INVALID;
    enum sf_status status = explained(setter, sf_settings_declare(setter, name));
    return status == SF_OK ? add_list(setter, path, allows) : status;
}

static enum sf_status set_load(void *target, struct sf_span value)
{
    return add_named_list(target, value, false);
}

static enum sf_status set_named_allow(void *target, struct sf_span value)
{
    return add_named_list(target, value, true);
}

/* Takes KEY=VALUE or KEY="VALUE WITH BLANKS" off the front of *rest. */
static bool take_pair(struct sf_span *rest, struct sf_span *key, struct sf_span *value)
{
    struct sf_span after = *rest;
    if (!sf_span_cut(sf_span_word(&after), '=', key, value))
        return false;
    if (value->len > 0 && value->ptr[0] == '"') {
        struct sf_span quoted = {value->ptr + 1, value->len - 1 + after.len};
        if (!sf_span_cut(quoted, '"', value, &after))
            return false;
    }
    *rest = sf_span_trim(after);
    return true;
}

static enum sf_status set_filter(void *target, struct sf_span value)
{
    struct sf_setter *setter = target;
    enum sf_status status = sf_settings_declare(setter, sf_span_word(&value));
    for (value = sf_span_trim(value); status == SF_OK && value.len > 0;) {
        struct sf_span key, text;
        if (take_pair(&value, &key, &text))
            status = sf_settings_set_filter(setter, key, text);
        else
            status =
                SF_FAIL(setter->error, SF_INVALID,
                        "expected OPTION=VALUE or OPTION=\"VALUE\" at %s", sf_quote(value).text);
        if (status != SF_OK)
            sf_error_prefix(setter->error, "filter %s", setter->declaration->name);
    }
    return explained(setter, status);
}

static struct sf_settings *storage_settings_of(const struct sf_setter *setter)
{
    struct sf_settings *settings = setter->settings;
    if (settings->storage_from_file != setter->in_file) {
        free(settings->data_dir);
        settings->store.data_dir = settings->data_dir = NULL;
        settings->no_data_dir = false;
    }
    settings->storage_from_file = setter->in_file;
    return settings;
}

SF_SWITCH_SETTER(storage_settings_of(target), no_data_dir)

static enum sf_status set_data_dir(void *target, struct sf_span value)
{
    struct sf_settings *settings = storage_settings_of(target);
    enum sf_status status = set_path(target, &settings->data_dir, value);
    settings->store.data_dir = settings->data_dir;
    return status;
}

static enum sf_status set_fsync(void *target, struct sf_span value)
{
    int choice = sf_parse_choice(value, sf_fsync_names);
    if (choice >= 0)
        settings_of(target)->store.fsync = (enum sf_fsync)choice;
    return valid_if(choice >= 0);
}

static enum sf_status set_max_clients(void *target, struct sf_span value)
{
    uint64_t *clients = &settings_of(target)->max_clients;
    return valid_if(sf_parse_u64(value, clients) && *clients > 0 && *clients <= INT32_MAX);
}

static enum sf_status set_max_buffers(void *target, struct sf_span value)
{
    uint64_t *bytes = &settings_of(target)->max_buffers;
    return valid_if(sf_parse_size(value, bytes) && *bytes >= LEAST_MAX_BUFFERS);
}

static enum sf_status set_request_timeout(void *target, struct sf_span value)
{
    uint64_t *seconds = &settings_of(target)->request_timeout;
    return valid_if(sf_parse_duration(value, seconds) && *seconds > 0 &&
                    *seconds <= LONGEST_REQUEST_TIMEOUT);
}

static enum sf_status set_auth_file(void *target, struct sf_span value)
{
    return set_path(target, &settings_of(target)->auth_file, value);
}

SF_SWITCH_SETTER(settings_of(target), no_auth)
SF_SETTER(&settings_of(target)->store, max_memory, sf_parse_size)

static enum sf_status set_socket_mode(void *target, struct sf_span value)
{
    mode_t mode = 0;
    for (size_t i = 0; i < value.len; i++) {
        unsigned digit = (unsigned)(value.ptr[i] - '0');
        if (digit > 7 || (mode = mode * 8 + digit) > 0777)
            return SF_INVALID;
    }
    settings_of(target)->socket_mode = mode;
    return valid_if(value.len >= 3);
}

static enum sf_status set_socket_group(void *target, struct sf_span value)
{
    char *name = sf_span_copy(value);
    if (name == NULL)
        return SF_NO_MEMORY;
    /* A reload reads the settings on a thread, and perhaps on two at once. */
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&lock);
    const struct group *group = getgrnam(name);
    uint64_t id = group != NULL ? group->gr_gid : 0;
    pthread_mutex_unlock(&lock);
    free(name);
    if (group == NULL && (!sf_parse_u64(value, &id) || id >= (gid_t)-1))
        return SF_INVALID;
    settings_of(target)->socket_group = (gid_t)id;
    return SF_OK;
}

#define AN_ADDRESS "HOST:PORT, [IPV6]:PORT or unix:PATH"

/* clang-format off */
const struct sf_option sf_daemon_options[] = {
    {"listen", "ADDR", AN_ADDRESS,
     "serve requests here; repeatable (" SF_DEFAULT_ADDRESS ")", set_listen},
    {"load", "NAME=PATH", "NAME=PATH",
     "fill a filter from a list, a .sepf file or a URL; repeatable", set_load},
    {"allow", "NAME=PATH", "NAME=PATH",
     "give a filter a list of exceptions; repeatable", set_named_allow},
    {"filter", "'NAME OPTIONS'", "NAME OPTION=VALUE ...",
     "declare a filter and its options; repeatable", set_filter},
    {"data-dir", "DIR", "a path",
     "keep changes here (below ~/.local/state/sepfilter)", set_data_dir},
    {"no-data-dir", NULL, NULL,
     "keep nothing when the daemon ends", set_no_data_dir},
    {"fsync", "WHEN", "always, everysec or no",
     "sync the log always, everysec or no (everysec)", set_fsync},
    {"max-memory", "SIZE", "a size such as 512M",
     "refuse adds once the filters take this much (no limit)", set_max_memory},
    {"max-clients", "N", "a number from 1 up",
     "refuse connections past this many (10000)", set_max_clients},
    {"max-buffers", "SIZE", "a size of 1M or more",
     "the cap on all connections' buffers together (256M)", set_max_buffers},
    {"request-timeout", "DURATION", "a duration from 1s to 1d",
     "how long a request may stay half sent (30s)", set_request_timeout},
    {"auth-file", "FILE", "a path",
     "require tokens: lines of \"read TOKEN\" or \"write TOKEN\"", set_auth_file},
    {"no-auth", NULL, NULL,
     "allow listening beyond loopback without tokens", set_no_auth},
    {"socket-mode", "OCTAL", "permissions such as 0660",
     "the permissions of Unix sockets (0660)", set_socket_mode},
    {"socket-group", "GROUP", "the name or number of a group that exists",
     "the group of Unix sockets", set_socket_group},
    {"socketmap", "ADDR", AN_ADDRESS,
     "serve Postfix's socketmap lookups here; repeatable", set_socketmap},
    {"metrics", "ADDR", AN_ADDRESS,
     "serve /metrics and /healthz over HTTP here; repeatable", set_metrics},
    {0}};
/* clang-format on */

bool sf_settings_repeats(const struct sf_option *option)
{
    return option->set == set_listen || option->set == set_socketmap ||
           option->set == set_metrics || option->set == set_load || option->set == set_filter ||
           option->set == set_list || option->set == set_allow || option->set == set_named_allow;
}

/* ---- The program's options ---- */

static enum sf_status set_config(void *target, struct sf_span value)
{
    return set_path(target, &settings_of(target)->config, value);
}

SF_SWITCH_SETTER(settings_of(target), check_config)
SF_SWITCH_SETTER(settings_of(target), salvage)
SF_SWITCH_SETTER(settings_of(target), help)
SF_SWITCH_SETTER(settings_of(target), version)

const struct sf_option sf_program_options[] = {
    {"help", NULL, NULL, "print this text", set_help},
    {"config", "FILE", "a path", "read an INI file; flags override it", set_config},
    {"check-config", NULL, NULL, "check the settings, tokens and lists, and exit",
     set_check_config},
    {"salvage", NULL, NULL, "rebuild a damaged --data-dir from what is readable, and exit",
     set_salvage},
    {"version", NULL, NULL, "print the version", set_version},
    {0}};

enum sf_status sf_settings_set(struct sf_setter *setter, const struct sf_option *option,
                               struct sf_span value)
{
    struct sf_error general;
    setter->explained = false;
    enum sf_status status = sf_option_set(option, setter, value, &general);
    if (status != SF_OK && !setter->explained)
        *setter->error = general;
    return status;
}

enum sf_status sf_settings_check_filter(const struct sf_declaration *declaration,
                                        struct sf_error *error)
{
    struct sf_filter_options options = declaration->list_count > 0
                                           ? sf_build_filling_options(&declaration->options)
                                           : declaration->options;
    enum sf_status status = sf_options_check(&options, error);
    if (status != SF_OK)
        sf_error_prefix(error, "filter %s", declaration->name);
    return status;
}

/* The name of the first list option that is not at its default, or NULL. */
static const char *list_option_given(const struct sf_declaration *declaration)
{
    const struct sf_list_options *options = &declaration->list_options;
    const struct {
        const char *name;
        bool given;
    } all[] = {{"format", options->format != SF_FORMAT_AUTO},
               {"column", options->column[0] != '\0'},
               {"header", options->header != SF_HEADER_AUTO},
               {"encoding", options->encoding[0] != '\0'},
               {"field", options->field[0] != '\0'},
               {"comment", options->comment[0] != '\0'},
               {"fetch-limit", options->fetch.bytes > 0},
               {"fetch-timeout", options->fetch.seconds > 0},
               {"min-size", options->has_min_size},
               {"refresh", declaration->refresh > 0}};
    for (size_t i = 0; i < SF_COUNT(all); i++)
        if (all[i].given)
            return all[i].name;
    return NULL;
}

/* Checked only at the end, since a later section or a flag may still give the filter a list. */
static enum sf_status check_list_options(const struct sf_declaration *declaration,
                                         struct sf_error *error)
{
    const char *option = list_option_given(declaration);
    if (option == NULL || declaration->list_count > 0)
        return SF_OK;
    return SF_FAIL(error, SF_INVALID,
                   "filter %s: %s is an option of lists, and no --load or `list =` gives it one",
                   declaration->name, option);
}

enum sf_status sf_settings_check(const struct sf_settings *settings, struct sf_error *error)
{
    if (settings->no_auth && settings->auth_file != NULL)
        return SF_FAIL(error, SF_INVALID, "auth-file and no-auth contradict each other");
    if (settings->no_data_dir && settings->data_dir != NULL)
        return SF_FAIL(error, SF_INVALID, "data-dir and no-data-dir contradict each other");
    if (settings->salvage && (settings->data_dir == NULL || settings->check_config))
        return SF_FAIL(error, SF_INVALID, "--salvage needs --data-dir, and no --check-config");
    enum sf_status status = SF_OK;
    for (size_t i = 0; i < settings->store.declared_count && status == SF_OK; i++) {
        status = sf_settings_check_filter(&settings->declared[i], error);
        if (status == SF_OK)
            status = check_list_options(&settings->declared[i], error);
    }
    return status;
}
