/* Where data is kept, and the default for settings that give neither data-dir nor no-data-dir. */
#include "daemon/start.h"

#include "common/base/error.h"
#include "common/datadir/directory.h"
#include "daemon/base/messages.h"

#include <errno.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

/* ---- Its name ---- */

/* XDG's rule, that any other value counts as none, suits systemd's variable too. */
static const char *absolute_path_in(const char *variable)
{
    const char *value = getenv(variable);
    return value != NULL && value[0] == '/' ? value : NULL;
}

static enum sf_status add_state_home(struct sf_buffer *path, struct sf_error *error)
{
    const char *given = absolute_path_in("XDG_STATE_HOME");
    char home[PATH_MAX];
    if (given != NULL)
        sf_buffer_text(path, given);
    else if (uv_os_homedir(home, &(size_t){sizeof home}) == 0 && home[0] == '/')
        sf_buffer_printf(path, "%s/.local/state", home);
    else
        return SF_FAIL(error, SF_IO, "the daemon's user has no home directory");
    return SF_OK;
}

/* One listener has one spelling, whatever directory the daemon starts in, and whatever its host
 * name resolves to today. */
static enum sf_status spell_address(const struct sf_listener *listener, struct sf_buffer *address,
                                    struct sf_error *error)
{
    struct sockaddr_un socket = listener->address.path; /* a copy, for dirname to cut */
    char directory[PATH_MAX];
    if (listener->host_name != NULL)
        sf_buffer_printf(address, "%s:%u", listener->host_name, sf_listener_port(listener));
    else if (socket.sun_family != AF_UNIX || socket.sun_path[0] == '\0')
        sf_buffer_text(address, sf_listener_name(listener).text);
    else if (realpath(dirname(socket.sun_path), directory) != NULL)
        sf_buffer_printf(address, "unix:%s/%s", directory[1] != '\0' ? directory : "",
                         sf_span_after_last(sf_span_of(listener->address.path.sun_path), '/').ptr);
    else
        return SF_FAIL_ERRNO(error, "cannot find %s", sf_listener_name(listener).text);
    return SF_OK;
}

/* Different addresses get different names: escapes can be undone, and a name that has to be cut
 * ends in a hash of the whole address. */
static void add_as_one_name(struct sf_buffer *path, struct sf_span address)
{
    enum { HASH_BYTES = sizeof "%-0123456789abcdef" - 1 };
    size_t most = path->len + NAME_MAX;
    for (size_t i = 0; i < address.len; i++) {
        unsigned char byte = (unsigned char)address.ptr[i];
        if (byte <= ' ' || byte >= 0x7f || byte == '/' || byte == '%')
            sf_buffer_printf(path, "%%%02X", byte);
        else
            sf_buffer_add(path, &byte, 1);
    }
    if (path->len > most) {
        path->len = most - HASH_BYTES;
        sf_buffer_printf(path, "%%-%016" PRIx64, XXH3_64bits(address.ptr, address.len));
    }
}

static enum sf_status add_default_path(struct sf_buffer *path, const struct sf_listener *listener,
                                       struct sf_error *error)
{
    const char *given = absolute_path_in("STATE_DIRECTORY");
    if (given != NULL) {
        sf_buffer_add(path, given, strcspn(given, ":")); /* systemd may name several */
        return SF_OK;
    }
    enum sf_status status = add_state_home(path, error);
    if (status != SF_OK)
        return status;
    struct sf_buffer address = {0};
    status = spell_address(listener, &address, error);
    sf_buffer_text(path, "/sepfilter/");
    add_as_one_name(path, sf_buffer_span(&address));
    path->failed |= address.failed;
    sf_buffer_free(&address);
    return status;
}

static void refuse_changes(struct sf_start *start, const struct sf_error *cause)
{
    sf_error_set(&start->refusal,
                 "cannot write changes: give --data-dir DIR, or --no-data-dir to keep nothing (%s)",
                 cause->message);
    start->settings->store.data_dir = NULL;
    start->settings->store.refusal = start->refusal.message;
}

enum sf_status sf_data_dir_choose(struct sf_start *start, struct sf_error *error)
{
    struct sf_settings *settings = start->settings;
    const struct sf_listener *first = sf_listeners_main(&start->listeners);
    bool has_any_port = first->address.family != AF_UNIX && sf_listener_port(first) == 0;
    if (settings->data_dir == NULL && (settings->no_data_dir || has_any_port))
        return SF_OK;

    struct sf_buffer path = {0};
    struct sf_error cause;
    bool is_named = true;
    if (settings->data_dir != NULL)
        sf_buffer_text(&path, settings->data_dir);
    else
        is_named = add_default_path(&path, first, &cause) == SF_OK;
    sf_buffer_add(&path, "", 1);
    settings->store.data_dir = start->data_dir = path.data;
    if (!is_named)
        refuse_changes(start, &cause);
    return sf_explain(error, path.failed ? SF_NO_MEMORY : SF_OK);
}

/* ---- Making it ---- */

static bool make_with_parents(char *path)
{
    for (char *end = path; *end != '\0';) {
        end = strchrnul(end + 1, '/');
        char next = *end;
        *end = '\0';
        bool is_there =
            access(path, F_OK) == 0 ||
            (mkdir(path, SF_PRIVATE_DIRECTORY) == 0 ? sf_file_sync_name(path) : errno == EEXIST);
        *end = next;
        if (!is_there)
            return false;
    }
    return true;
}

static bool holds_data(const char *directory)
{
    return access(sf_directory_path(directory, SF_FILE_MANIFEST, 0).text, F_OK) == 0;
}

/* One that holds data counts even if it is read-only, so that the start fails and says why. */
static bool is_usable(const char *directory)
{
    char inside[PATH_MAX];
    snprintf(inside, sizeof inside, "%s/.", directory);
    return holds_data(directory) || access(inside, W_OK | X_OK) == 0;
}

void sf_data_dir_make(struct sf_start *start)
{
    const struct sf_settings *settings = start->settings;
    bool is_default = settings->data_dir == NULL && settings->store.data_dir != NULL;
    if (is_default && !(make_with_parents(start->data_dir) && is_usable(start->data_dir))) {
        struct sf_error cause;
        sf_error_set_errno(&cause, "cannot make %s", start->data_dir);
        refuse_changes(start, &cause);
    }
    if (settings->store.refusal != NULL)
        sf_warn("only lookups are served: %s", settings->store.refusal);
    else if (settings->store.data_dir != NULL)
        sf_say("data is kept in %s%s", settings->store.data_dir,
               holds_data(settings->store.data_dir) ? "" : ", which has none yet");
    else
        sf_say("no data directory: nothing is kept when the daemon ends");
}
