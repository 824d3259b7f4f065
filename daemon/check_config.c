#include "daemon/check_config.h"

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

    struct sf_build build = sf_declaration_build(declaration);
    build.dry_run = true;
    build.listener = (struct sf_list_listener){on_list_line, out};
    struct sf_filter *empty;
    enum sf_status status = sf_build_filter(&build, &empty, error);
    sf_filter_free(empty);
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

enum sf_status sf_check_settings(const struct sf_settings *settings,
                                 const struct sf_listeners *listeners, struct sf_buffer *out,
                                 struct sf_error *error)
{
    const char *data_dir = settings->data_dir;
    struct stat file;
    if (data_dir != NULL && stat(data_dir, &file) == 0 && !S_ISDIR(file.st_mode))
        return SF_FAIL(error, SF_INVALID, "data-dir %s is not a directory", data_dir);

    bool makes_a_socket = false;
    for (size_t i = 0; i < listeners->count; i++) {
        sf_buffer_printf(out, "%s on %s\n", sf_protocol_names[listeners->at[i].protocol],
                         sf_listener_name(&listeners->at[i]).text);
        if (listeners->at[i].address.any.sa_family == AF_UNIX) {
            makes_a_socket = true;
            check_place(listeners->at[i].address.path.sun_path, S_IFSOCK);
        }
    }
    enum sf_status status = SF_OK;
    if (makes_a_socket && settings->socket_group != (gid_t)-1)
        status = check_group(settings->socket_group, out, error);
    if (data_dir != NULL)
        check_place(data_dir, S_IFDIR);
    if (settings->store.refusal != NULL)
        sf_warn("a start would serve only lookups: %s", settings->store.refusal);
    else if (settings->store.data_dir != NULL)
        sf_buffer_printf(out, "data in %s, fsync %s\n", settings->store.data_dir,
                         sf_fsync_names[settings->store.fsync]);
    else
        sf_buffer_text(out, "no data is kept\n");
    if (settings->auth_file != NULL)
        sf_buffer_printf(out, "tokens in %s\n", settings->auth_file);
    sf_buffer_printf(out,
                     "max-memory %" PRIu64 ", max-clients %" PRIu64 ", max-buffers %" PRIu64
                     ", request-timeout %" PRIu64 "s\n",
                     settings->store.max_memory, settings->max_clients, settings->max_buffers,
                     settings->request_timeout);

    for (size_t i = 0; i < settings->store.declared_count && status == SF_OK; i++)
        status = check_filter(&settings->declared[i], out, error);
    sf_buffer_text(out, "the configuration is OK\n");
    return status;
}
