#include "daemon/config/settings.h"

#include "common/base/alloc.h"
#include "common/base/flags.h"
#include "common/list/shown_path.h"
#include "common/list/text.h"
#include "daemon/base/messages.h"
#include "daemon/config/options.h"
#include "daemon/config/text_file.h"

#include <inttypes.h>
#include <sys/resource.h>

enum { RESERVED_DESCRIPTORS = 48 }; /* for the loop, the log, snapshots and lists */

const char *const sf_protocol_names[] = {"requests", "socketmap", "metrics", NULL};

static const struct sf_settings defaults = {.socket_mode = 0660,
                                            .socket_group = (gid_t)-1,
                                            .max_clients = 10000,
                                            .max_buffers = 256 << 20,
                                            .request_timeout = 30,
                                            .references = 1};

/* Gives the defaults to the options that have their bit in `rows`, and frees what they had. */
static void reset(struct sf_settings *settings, const struct sf_option *table, unsigned rows)
{
    for (unsigned row = 0; table[row].name != NULL; row++)
        if ((rows >> row & 1) != 0)
            sf_option_copy(&table[row], settings, &defaults);
}

void sf_settings_init(struct sf_settings *settings)
{
    *settings = defaults;
}

struct sf_settings *sf_settings_new(void)
{
    struct sf_settings *settings = sf_malloc(sizeof *settings);
    if (settings == NULL)
        return NULL;
    sf_settings_init(settings);
    settings->store.declarations = sf_declarations_new();
    if (settings->store.declarations != NULL)
        return settings;
    free(settings);
    return NULL;
}

struct sf_settings *sf_settings_hold(struct sf_settings *settings)
{
    settings->references++;
    return settings;
}

void sf_settings_release(struct sf_settings *settings)
{
    if (settings == NULL || --settings->references > 0)
        return;
    reset(settings, sf_daemon_options, ~0U);
    reset(settings, sf_program_options, ~0U);
    sf_declarations_release(settings->store.declarations);
    free(settings);
}

/* ---- The command line ---- */

enum { DAEMON_FLAGS, PROGRAM_FLAGS };

static const struct sf_flag_group flag_groups[] = {
    [DAEMON_FLAGS] = {.table = sf_daemon_options, .letters = ""},
    [PROGRAM_FLAGS] = {.table = sf_program_options, .letters = "h"}};

static enum sf_status check_flag(const struct sf_flag_reader *flag, struct sf_error *error)
{
    struct sf_span word = sf_span_of(flag->word);
    if (!flag->is_flag)
        return SF_FAIL(error, SF_INVALID, "%s is not a flag; try --help",
                       sf_quote(sf_span_before(word, '=')).text);
    if (flag->option == NULL)
        return SF_FAIL(error, SF_INVALID, "unknown flag %s; try --help",
                       sf_quote(sf_span_before(word, '=')).text);
    /* A next word that looks like a flag shows that the value was forgotten. */
    if (flag->value.ptr == NULL ||
        (flag->value.ptr == flag->next[-1] && sf_text_starts(flag->value, "--")))
        return SF_FAIL(error, SF_INVALID, "%s needs a value: %s", flag->word, flag->option->hint);
    return SF_OK;
}

/* Checks the flags of all the groups, and sets those of one. */
static enum sf_status set_flags(struct sf_settings *settings, struct sf_flag_group *groups,
                                size_t group, struct sf_error *error)
{
    struct sf_flag_reader flag = {.groups = groups, .next = settings->arguments};
    while (sf_flag_next(&flag)) {
        enum sf_status status = check_flag(&flag, error);
        if (status != SF_OK)
            return status;
        if (flag.group != &groups[group])
            continue;
        status = sf_option_set(flag.option, settings, flag.value, error);
        if (status != SF_OK) {
            sf_error_prefix(error, "--%s", flag.option->name);
            return status;
        }
    }
    return SF_OK;
}

/* The bit of the daemon's option that has its field there. */
static unsigned row_of(size_t offset)
{
    unsigned row = 0;
    while (sf_daemon_options[row].offset != offset)
        row++;
    return 1U << row;
}

static enum sf_status read_file(struct sf_settings *settings, struct sf_error *error)
{
    struct sf_buffer text = {0};
    enum sf_status status = sf_text_read(&text, settings->config, error);
    if (status == SF_OK)
        status = sf_config_parse(settings, settings->config, sf_buffer_span(&text), error);
    sf_buffer_free(&text);
    return status;
}

static enum sf_status read_flags_and_file(struct sf_settings *settings, struct sf_error *error)
{
    struct sf_flag_group groups[] = {flag_groups[DAEMON_FLAGS], flag_groups[PROGRAM_FLAGS], {0}};
    enum sf_status status = set_flags(settings, groups, PROGRAM_FLAGS, error);
    if (status != SF_OK || settings->help || settings->version)
        return status;
    if (settings->config != NULL && (status = read_file(settings, error)) != SF_OK)
        return status;

    /* Flags replace what the file gave for their option, even one that repeats. Only the filters
     * of both add up, since their rows have no field. */
    unsigned flagged = groups[DAEMON_FLAGS].given;
    /* These two say the same thing, so a flag for either replaces both. */
    unsigned storage = row_of(offsetof(struct sf_settings, data_dir)) |
                       row_of(offsetof(struct sf_settings, no_data_dir));
    reset(settings, sf_daemon_options, (flagged & storage) != 0 ? flagged | storage : flagged);
    status = set_flags(settings, groups, DAEMON_FLAGS, error);
    return status == SF_OK ? sf_settings_check(settings, error) : status;
}

enum sf_status sf_settings_read(struct sf_settings **settings, char *const *arguments,
                                struct sf_error *error)
{
    *settings = sf_settings_new();
    if (*settings == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    (*settings)->arguments = arguments;
    enum sf_status status = read_flags_and_file(*settings, error);
    if (status == SF_OK)
        status = sf_declarations_finish((*settings)->store.declarations, error);
    if (status != SF_OK) {
        sf_hide_credentials(error);
        sf_settings_release(*settings);
        *settings = NULL;
    }
    return status;
}

void sf_settings_help(struct sf_buffer *out)
{
    sf_buffer_text(out,
                   "Usage: sepfilterd [FLAG...]\n\n"
                   "Serves keyword filters over a line protocol and the Redis protocol.\n"
                   "An ADDR is HOST:PORT, [IPV6]:PORT or unix:PATH; port 0 picks a free one.\n\n"
                   "Flags:\n");
    sf_flags_help(&flag_groups[DAEMON_FLAGS], ~0U, out);
    sf_flags_help(&flag_groups[PROGRAM_FLAGS], ~0U, out);
    sf_buffer_text(out, "\nOptions of --filter:\n");
    sf_declaration_help(out);
    sf_buffer_text(out,
                   "\nExample:\n  sepfilterd --load words=words.txt --filter 'words error=1e-6'\n");
}

/* ---- While the daemon runs ---- */

enum sf_status sf_settings_keep_running(struct sf_settings *settings,
                                        const struct sf_settings *running, unsigned *put_off,
                                        struct sf_error *error)
{
    SF_ASSERT(settings->references == 1);
    settings->store.data_dir = running->store.data_dir;
    settings->store.refusal = running->store.refusal;
    *put_off = 0;
    for (unsigned row = 0; sf_daemon_options[row].name != NULL; row++) {
        const struct sf_option *option = &sf_daemon_options[row];
        if (!option->needs_restart || sf_option_same(option, settings, running))
            continue;
        *put_off |= 1U << row;
        if (sf_option_copy(option, settings, running) != SF_OK)
            return sf_explain(error, SF_NO_MEMORY);
    }
    return SF_OK;
}

void sf_settings_warn_put_off(unsigned put_off)
{
    for (unsigned row = 0; sf_daemon_options[row].name != NULL; row++)
        if ((put_off >> row & 1) != 0)
            sf_warn("the change of %s needs a restart", sf_daemon_options[row].name);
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
