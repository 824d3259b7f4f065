#include "daemon/config/options.h"

#include "common/base/alloc.h"
#include "common/list/shown_path.h"
#include "proto/verbs.h"

#include <grp.h>
#include <stdio.h>

enum { DAY = 24 * 60 * 60 };

/* ---- A path: its field is a char *, which is NULL or owned ---- */

/* A string to free(), or NULL for lack of memory. */
static char *resolve(struct sf_span directory, struct sf_span path)
{
    struct sf_buffer whole = {0};
    int prefix = path.ptr[0] == '/' ? 0 : (int)directory.len;
    sf_buffer_printf(&whole, "%.*s%.*s", prefix, directory.ptr, (int)path.len, path.ptr);
    return whole.data;
}

static const char *path_of(const struct sf_option *option, const void *target)
{
    return *(char **)sf_option_field(option, target);
}

static enum sf_status parse_path(const struct sf_assignment *assignment)
{
    char **path = sf_option_field(assignment->option, assignment->target);
    if (assignment->value.len == 0)
        return SF_INVALID;
    free(*path);
    *path = resolve(assignment->directory, assignment->value);
    return *path != NULL ? SF_OK : SF_NO_MEMORY;
}

static bool same_path(const struct sf_option *option, const void *a, const void *b)
{
    const char *one = path_of(option, a), *other = path_of(option, b);
    return one == NULL || other == NULL ? one == other : strcmp(one, other) == 0;
}

static bool both_or_neither(const struct sf_option *option, const void *a, const void *b)
{
    return (path_of(option, a) == NULL) == (path_of(option, b) == NULL);
}

static enum sf_status copy_path(const struct sf_option *option, void *to, const void *from)
{
    char **path = sf_option_field(option, to);
    const char *source = path_of(option, from);
    free(*path);
    *path = source != NULL ? sf_span_copy(sf_span_of(source)) : NULL;
    return source != NULL && *path == NULL ? SF_NO_MEMORY : SF_OK;
}

static const struct sf_option_kind kind_path = {
    .parse = parse_path, .same = same_path, .copy = copy_path};
/* The tokens may move to another file while the daemon runs. But sessions and listeners were
 * admitted according to whether there is one. */
static const struct sf_option_kind kind_auth_file = {
    .parse = parse_path, .same = both_or_neither, .copy = copy_path};

/* ---- Addresses: the field is a struct sf_addresses ---- */

static enum sf_status append(struct sf_addresses *addresses, const struct sf_address *address)
{
    struct sf_address *at =
        sf_grow(addresses->at, &addresses->capacity, addresses->count + 1, sizeof *at);
    if (at == NULL)
        return SF_NO_MEMORY;
    addresses->at = at;
    at[addresses->count++] = *address;
    return SF_OK;
}

static enum sf_status parse_address(const struct sf_assignment *assignment)
{
    struct sf_address address;
    enum sf_status status = sf_address_parse(&address, assignment->value, assignment->error);
    if (status == SF_OK && address.is_unix && address.name[0] != '/') {
        char whole[PATH_MAX];
        snprintf(whole, sizeof whole, "unix:%.*s%s", (int)assignment->directory.len,
                 assignment->directory.ptr, address.name);
        status = sf_address_parse(&address, sf_span_of(whole), assignment->error);
    }
    if (status != SF_OK)
        return status;
    return append(sf_option_field(assignment->option, assignment->target), &address);
}

static bool same_addresses(const struct sf_option *option, const void *a, const void *b)
{
    const struct sf_addresses *one = sf_option_field(option, a),
                              *other = sf_option_field(option, b);
    bool same = one->count == other->count;
    for (size_t i = 0; same && i < one->count; i++)
        same = one->at[i].is_unix == other->at[i].is_unix && one->at[i].port == other->at[i].port &&
               strcmp(one->at[i].name, other->at[i].name) == 0;
    return same;
}

static enum sf_status copy_addresses(const struct sf_option *option, void *to, const void *from)
{
    struct sf_addresses *addresses = sf_option_field(option, to);
    const struct sf_addresses *source = sf_option_field(option, from);
    free(addresses->at);
    *addresses = (struct sf_addresses){0};
    for (size_t i = 0; i < source->count; i++)
        if (append(addresses, &source->at[i]) != SF_OK)
            return SF_NO_MEMORY;
    return SF_OK;
}

static const struct sf_option_kind kind_addresses = {
    .parse = parse_address, .same = same_addresses, .copy = copy_addresses};

/* ---- The options of a declared filter ---- */

enum { LIST, ALLOWLIST }; /* the variants of the rows that add one */

static enum sf_status parse_list(const struct sf_assignment *assignment)
{
    if (assignment->value.len == 0)
        return SF_INVALID;
    return sf_declaration_add_list(assignment->target, assignment->value, assignment->directory,
                                   assignment->option->variant == ALLOWLIST, assignment->error);
}

static enum sf_status parse_reply(const struct sf_assignment *assignment)
{
    struct sf_declaration *declaration = assignment->target;
    if (assignment->value.len == 0 || assignment->value.len > SF_REPLY_MAX)
        return SF_INVALID;
    free(declaration->reply);
    declaration->reply = sf_span_copy(assignment->value);
    return declaration->reply != NULL ? SF_OK : SF_NO_MEMORY;
}

/* clang-format off */
static const struct sf_option declaration_options[] = {
    {"list", "PATH|URL", "a path or a URL",
     "a list or .sepf file that fills the filter, and any options for it alone; repeatable",
     .parse = parse_list, .variant = LIST, .repeats = true},
    {"allow", "PATH|URL", "a path or a URL",
     "a list of exceptions; repeatable",
     .parse = parse_list, .variant = ALLOWLIST, .repeats = true},
    {"refresh", "DURATION", "a duration from 1s to 365d",
     "load the lists again this often",
     SF_FIELD(sf_kind_duration, struct sf_declaration, refresh), .least = 1, .most = SF_REFRESH_MAX},
    {"reply", "TEXT", "1 to 1000 bytes of text",
     "what Postfix is told of a hit (REJECT)",
     .parse = parse_reply, .signs = SF_SIGNS_ANYWHERE},
    {"public", "yes|no", NULL,
     "with --auth-file: the socketmap answers for it, without a token",
     SF_FIELD(sf_kind_yes_no, struct sf_declaration, public)},
    {0}};
/* clang-format on */

static const struct {
    const struct sf_option *table;
    size_t offset; /* of its target in a declaration */
} declaration_tables[] = {{sf_filter_option_table, offsetof(struct sf_declaration, options)},
                          {sf_list_option_table, offsetof(struct sf_declaration, list_options)},
                          {declaration_options, 0}};

const struct sf_option *sf_declaration_option(struct sf_declaration *declaration,
                                              struct sf_span name, void **target)
{
    for (size_t i = 0; i < SF_COUNT(declaration_tables); i++) {
        const struct sf_option *option = sf_option_find(declaration_tables[i].table, name);
        if (option != NULL) {
            *target = (char *)declaration + declaration_tables[i].offset;
            return option;
        }
    }
    return NULL;
}

void sf_declaration_help(struct sf_buffer *out)
{
    for (size_t i = 0; i < SF_COUNT(declaration_tables); i++)
        sf_option_help(declaration_tables[i].table, out);
}

enum sf_status sf_settings_declare(struct sf_settings *settings, struct sf_span name,
                                   struct sf_declaration **declaration, struct sf_error *error)
{
    if (!sf_name_is_valid(name))
        return SF_FAIL(error, SF_INVALID, SF_NAME_RULE ", not %s", sf_quote(name).text);
    *declaration = sf_declarations_add(settings->store.declarations, name);
    return sf_explain(error, *declaration != NULL ? SF_OK : SF_NO_MEMORY);
}

/* ---- The daemon's options ---- */

static enum sf_status parse_named_list(const struct sf_assignment *assignment)
{
    struct sf_assignment list = *assignment;
    struct sf_span name;
    if (!sf_span_cut(assignment->value, '=', &name, &list.value) || sf_is_url(name))
        return SF_FAIL(list.error, SF_INVALID,
                       "%s must be NAME=PATH or NAME=URL: name the filter first",
                       assignment->option->name);
    struct sf_declaration *declaration = NULL;
    enum sf_status status = sf_settings_declare(assignment->target, name, &declaration, list.error);
    list.target = declaration;
    return status == SF_OK ? parse_list(&list) : status;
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

/* Sets the first option in *rest, and takes it off. */
static enum sf_status set_next(struct sf_declaration *declaration, struct sf_span *rest,
                               struct sf_span directory, struct sf_error *error)
{
    struct sf_assignment next = {.directory = directory, .error = error};
    struct sf_span key;
    if (!take_pair(rest, &key, &next.value))
        return SF_FAIL(error, SF_INVALID, "expected OPTION=VALUE or OPTION=\"VALUE\" at %s",
                       sf_quote(sf_span_before(*rest, ':')).text);
    next.option = sf_declaration_option(declaration, key, &next.target);
    if (next.option == NULL)
        return SF_FAIL(error, SF_INVALID, "%s is not an option of a filter or a list",
                       sf_quote(key).text);
    return sf_option_assign(next);
}

static enum sf_status parse_filter(const struct sf_assignment *assignment)
{
    struct sf_error *error = assignment->error;
    struct sf_span rest = assignment->value;
    struct sf_declaration *declaration;
    enum sf_status status =
        sf_settings_declare(assignment->target, sf_span_word(&rest), &declaration, error);
    for (rest = sf_span_trim(rest); status == SF_OK && rest.len > 0;) {
        status = set_next(declaration, &rest, assignment->directory, error);
        if (status != SF_OK)
            sf_error_prefix(error, "filter %s", declaration->name);
    }
    return status;
}

static enum sf_status parse_socket_mode(const struct sf_assignment *assignment)
{
    struct sf_span value = assignment->value;
    mode_t mode = 0;
    for (size_t i = 0; i < value.len; i++) {
        unsigned digit = (unsigned)(value.ptr[i] - '0');
        mode = mode * 8 + digit;
        if (digit > 7 || mode > 0777)
            return SF_INVALID;
    }
    ((struct sf_settings *)assignment->target)->socket_mode = mode;
    return sf_valid_if(value.len >= 3);
}

static enum sf_status parse_socket_group(const struct sf_assignment *assignment)
{
    char name[LOGIN_NAME_MAX];
    if (!sf_span_terminate(assignment->value, name, sizeof name))
        return SF_INVALID;
    /* A reload reads the settings on a thread, and perhaps on two at once. */
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&lock);
    const struct group *group = getgrnam(name);
    if (group != NULL)
        ((struct sf_settings *)assignment->target)->socket_group = group->gr_gid;
    pthread_mutex_unlock(&lock);
    return group != NULL ? SF_OK : sf_kind_number.parse(assignment);
}

#define FIELD(kind, member) SF_FIELD(kind, struct sf_settings, member)
#define AN_ADDRESS "HOST:PORT, [IPV6]:PORT or unix:PATH"
#define ADDRESSES(protocol) \
    FIELD(kind_addresses, listen[protocol]), .repeats = true, .needs_restart = true

/* clang-format off */
const struct sf_option sf_daemon_options[] = {
    {"listen", "ADDR", AN_ADDRESS,
     "serve requests here; repeatable (" SF_DEFAULT_ADDRESS ")",
     ADDRESSES(SF_PROTOCOL_REQUESTS)},
    {"load", "NAME=PATH", "NAME=PATH",
     "fill a filter from a list, a .sepf file or a URL; repeatable",
     .parse = parse_named_list, .variant = LIST, .repeats = true},
    {"allow", "NAME=PATH", "NAME=PATH",
     "give a filter a list of exceptions; repeatable",
     .parse = parse_named_list, .variant = ALLOWLIST, .repeats = true},
    {"filter", "'NAME OPTIONS'", "NAME OPTION=VALUE ...",
     "declare a filter and its options; repeatable",
     .parse = parse_filter, .repeats = true},
    {"data-dir", "DIR", "a path",
     "keep changes here (below ~/.local/state/sepfilter)",
     FIELD(kind_path, data_dir), .needs_restart = true},
    {"no-data-dir", NULL, NULL,
     "keep nothing when the daemon ends",
     FIELD(sf_kind_yes_no, no_data_dir), .needs_restart = true},
    {"fsync", "WHEN", "always, everysec or no",
     "sync the log always, everysec or no (everysec)",
     FIELD(sf_kind_choice, store.fsync), .choices = sf_fsync_names, .needs_restart = true},
    {"max-memory", "SIZE", "a size such as 512M",
     "refuse adds once the filters take this much (no limit)",
     FIELD(sf_kind_size, store.max_memory)},
    {"max-clients", "N", "a number from 1 up",
     "refuse connections past this many (10000)",
     FIELD(sf_kind_number, max_clients), .least = 1, .most = INT32_MAX},
    {"max-buffers", "SIZE", "a size of 1M or more",
     "the cap on all connections' buffers together (256M)",
     FIELD(sf_kind_size, max_buffers), .least = 1 << 20},
    {"request-timeout", "DURATION", "a duration from 1s to 1d",
     "how long a request may stay half sent (30s)",
     FIELD(sf_kind_duration, request_timeout), .least = 1, .most = DAY},
    {"auth-file", "FILE", "a path",
     "require tokens: lines of \"read TOKEN\" or \"write TOKEN\"",
     FIELD(kind_auth_file, auth_file), .needs_restart = true},
    {"no-auth", NULL, NULL,
     "allow listening beyond loopback without tokens",
     FIELD(sf_kind_yes_no, no_auth), .needs_restart = true},
    {"socket-mode", "OCTAL", "permissions such as 0660",
     "the permissions of Unix sockets (0660)",
     FIELD(sf_kind_number, socket_mode), .parse = parse_socket_mode, .needs_restart = true},
    {"socket-group", "GROUP", "the name or number of a group that exists",
     "the group of Unix sockets",
     FIELD(sf_kind_number, socket_group), .parse = parse_socket_group, .most = (gid_t)-2,
     .needs_restart = true},
    {"socketmap", "ADDR", AN_ADDRESS,
     "serve Postfix's socketmap lookups here; repeatable",
     ADDRESSES(SF_PROTOCOL_SOCKETMAP)},
    {"metrics", "ADDR", AN_ADDRESS,
     "serve /metrics and /healthz over HTTP here; repeatable",
     ADDRESSES(SF_PROTOCOL_METRICS)},
    {0}};

const struct sf_option sf_program_options[] = {
    {"help", NULL, NULL, "print this text",
     FIELD(sf_kind_yes_no, help)},
    {"config", "FILE", "a path", "read an INI file; flags override it",
     FIELD(kind_path, config)},
    {"check-config", NULL, NULL, "check the settings, tokens and lists, and exit",
     FIELD(sf_kind_yes_no, check_config)},
    {"salvage", NULL, NULL, "rebuild a damaged --data-dir from what is readable, and exit",
     FIELD(sf_kind_yes_no, salvage)},
    {"version", NULL, NULL, "print the version",
     FIELD(sf_kind_yes_no, version)},
    {0}};
/* clang-format on */

_Static_assert(SF_COUNT(sf_daemon_options) <= 32, "a set of rows is the bits of an unsigned");

/* ---- Options that are wrong together ---- */

enum sf_status sf_declaration_check(const struct sf_declaration *declaration,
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

/* The name of the first option of lists that is not at its default, or NULL. */
static const char *list_option_given(const struct sf_declaration *declaration)
{
    static const struct sf_list_options defaults;
    for (const struct sf_option *option = sf_list_option_table; option->name != NULL; option++)
        if (!sf_option_same(option, &declaration->list_options, &defaults))
            return option->name;
    return declaration->refresh > 0 ? "refresh" : NULL;
}

enum sf_status sf_settings_check(const struct sf_settings *settings, struct sf_error *error)
{
    if (settings->no_auth && settings->auth_file != NULL)
        return SF_FAIL(error, SF_INVALID, "auth-file and no-auth contradict each other");
    if (settings->no_data_dir && settings->data_dir != NULL)
        return SF_FAIL(error, SF_INVALID, "data-dir and no-data-dir contradict each other");
    if (settings->salvage && (settings->data_dir == NULL || settings->check_config))
        return SF_FAIL(error, SF_INVALID, "--salvage needs --data-dir, and no --check-config");
    for (size_t i = 0; i < settings->store.declarations->count; i++) {
        const struct sf_declaration *declaration = &settings->store.declarations->at[i];
        enum sf_status status = sf_declaration_check(declaration, error);
        if (status != SF_OK)
            return status;
        /* Not before now, since a later section or a flag may give the filter its list. */
        const char *option = declaration->list_count == 0 ? list_option_given(declaration) : NULL;
        if (option != NULL)
            return SF_FAIL(
                error, SF_INVALID,
                "filter %s: %s is an option of lists, and no --load or `list =` gives it one",
                declaration->name, option);
    }
    return SF_OK;
}
