/* --check-config: finds what would go wrong at a start, without starting. */
#include "daemon/start.h"

#include "common/base/alloc.h"
#include "common/base/error.h"
#include "common/list/build/build.h"
#include "daemon/base/messages.h"

#include <errno.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

static void on_list_line(void *context, bool warning, const char *line)
{
    if (warning)
        sf_warn("%s", line);
    else
        sf_buffer_printf(context, "  %s\n", line);
}

static enum sf_status check_filter(const struct sf_declaration *declaration, struct sf_buffer *out,
                                   struct sf_error *error)
{
    sf_buffer_printf(out, "filter %s", declaration->name);
    for (enum sf_filter_option option = 0; option < SF_OPTION_COUNT; option++)
        if (option != SF_OPTION_SEED && sf_options_given(&declaration->options, option))
            sf_buffer_printf(out, " %s=%s", sf_filter_option_table[option].name,
                             sf_options_format(&declaration->options, option).text);
    if (declaration->refresh > 0)
        sf_buffer_printf(out, " refresh=%s", sf_duration_text(declaration->refresh).text);
    if (declaration->reply != NULL)
        sf_buffer_printf(out, " reply=%s", sf_quote(sf_span_of(declaration->reply)).text);
    sf_buffer_text(out, declaration->public ? " public=yes\n" : "\n");
    if (declaration->list_count == 0) {
        sf_buffer_text(out, "  no list: only clients fill it\n");
        return SF_OK;
    }

    struct sf_build build = {sf_calloc(declaration->list_count, sizeof *build.sources),
                             declaration->list_count,
                             declaration->options,
                             .purpose = SF_FOR_BASE,
                             .dry_run = true,
                             .listener = {on_list_line, out}};
    if (build.sources == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    for (size_t i = 0; i < build.count; i++)
        build.sources[i] = sf_source_of(&declaration->lists[i]);
    struct sf_filter *empty;
    enum sf_status status = sf_build_filter(&build, &empty, error);
    sf_filter_free(empty);
    for (size_t i = 0; i < build.count; i++)
        sf_source_close(&build.sources[i]);
    free(build.sources);
    if (status != SF_OK)
        sf_error_prefix(error, "filter %s", declaration->name);
    return status;
}

/* Tries a chown on a memfd. It prints the rule too, since root may be checking for another user. */
static enum sf_status check_group(gid_t group, struct sf_buffer *out, struct sf_error *error)
{
    int fd = memfd_create("group", MFD_CLOEXEC);
    if (fd < 0)
        return SF_FAIL_ERRNO(error, "cannot check socket-group");
    enum sf_status status = SF_OK;
    if (fchown(fd, (uid_t)-1, group) != 0)
        status = SF_FAIL_ERRNO(error, "cannot give a socket its group; " SF_GROUP_RULE);
    close(fd);
    sf_buffer_printf(out, "sockets get the group %u; " SF_GROUP_RULE "\n", group);
    return status;
}

/* Only a warning: a service manager may prepare the place, and for another user. */
static void check_place(const char *path, mode_t type)
{
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    struct stat file;
    bool exists = stat(path, &file) == 0;
    const char *directory = exists && type == S_IFDIR ? path : dirname(copy);
    if (exists && (file.st_mode & S_IFMT) != type)
        sf_warn("a start would fail now: another kind of file is in the way at %s", path);
    else if (access(directory, W_OK | X_OK) != 0)
        sf_warn("a start would fail now: cannot write in %s: %s", directory, strerror(errno));
}

static enum sf_status check_listeners(const struct sf_listeners *listeners, gid_t socket_group,
                                      struct sf_buffer *out, struct sf_error *error)
{
    bool makes_a_socket = false;
    for (size_t i = 0; i < listeners->count; i++) {
        const struct sf_listener *listener = &listeners->at[i];
        sf_buffer_printf(out, "%s on %s\n", sf_protocol_names[listener->protocol],
                         sf_listener_name(listener).text);
        if (listener->address.family == AF_UNIX) {
            makes_a_socket = true;
            check_place(listener->address.path.sun_path, S_IFSOCK);
        }
    }
    if (!makes_a_socket || socket_group == (gid_t)-1)
        return SF_OK;
    return check_group(socket_group, out, error);
}

static void check_storage(const struct sf_settings *settings, struct sf_buffer *out)
{
    if (settings->data_dir != NULL)
        check_place(settings->data_dir, S_IFDIR);
    if (settings->store.refusal != NULL)
        sf_warn("a start would serve only lookups: %s", settings->store.refusal);
    else if (settings->store.data_dir != NULL)
        sf_buffer_printf(out, "data in %s, fsync %s\n", settings->store.data_dir,
                         sf_fsync_names[settings->store.fsync]);
    else
        sf_buffer_text(out, "no data is kept\n");
}

enum sf_status sf_check_config(const struct sf_start *start, struct sf_buffer *out,
                               struct sf_error *error)
{
    const struct sf_settings *settings = start->settings;
    const char *data_dir = settings->data_dir;
    struct stat file;
    if (data_dir != NULL && stat(data_dir, &file) == 0 && !S_ISDIR(file.st_mode))
        return SF_FAIL(error, SF_INVALID, "data-dir %s is not a directory", data_dir);

    enum sf_status status = check_listeners(&start->listeners, settings->socket_group, out, error);
    check_storage(settings, out); /* which only warns, so it runs after a failure too */
    if (settings->auth_file != NULL)
        sf_buffer_printf(out, "tokens in %s\n", settings->auth_file);
    sf_buffer_printf(out,
                     "max-memory %" PRIu64 ", max-clients %" PRIu64 ", max-buffers %" PRIu64
                     ", request-timeout %" PRIu64 "s\n",
                     settings->store.max_memory, settings->max_clients, settings->max_buffers,
                     settings->request_timeout);
    for (size_t i = 0; i < settings->store.declarations->count && status == SF_OK; i++)
        status = check_filter(&settings->store.declarations->at[i], out, error);
    sf_buffer_text(out, "the configuration is OK\n");
    return status;
}
