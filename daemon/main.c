/* sepfilterd: serves keyword filters. */
#include "common/base/error.h"
#include "common/base/file.h"
#include "common/base/simd.h"
#include "daemon/base/messages.h"
#include "daemon/start.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

/* Tells a service manager that a restart would not help. */
enum { EXIT_BAD_SETTINGS = 2 };

static int print_text(const struct sf_buffer *text)
{
    if (!text->failed && sf_file_write(STDOUT_FILENO, sf_buffer_span(text)))
        return EXIT_SUCCESS;
    sf_say("cannot print: %s", strerror(text->failed ? ENOMEM : errno));
    return EXIT_FAILURE;
}

static int fail(const struct sf_error *error)
{
    sf_say("%s", error->message);
    return EXIT_FAILURE;
}

static int refuse(const struct sf_error *error)
{
    fail(error);
    return EXIT_BAD_SETTINGS;
}

static enum sf_status read_tokens(struct sf_start *start, struct sf_error *error)
{
    const char *path = start->settings->auth_file;
    if (path == NULL)
        return SF_OK;
    enum sf_status status = sf_tokens_read(&start->tokens, path, error);
    if (status == SF_OK && start->tokens.count == 0)
        return SF_FAIL(error, SF_INVALID, "%s: it has no tokens", path);
    return status;
}

/* Returns the exit status. `text` is room for what is to be printed. */
static int run(struct sf_start *start, char *const *arguments, struct sf_buffer *text)
{
    struct sf_error error;
    if (sf_simd_check(&error) != SF_OK ||
        sf_settings_read(&start->settings, arguments, &error) != SF_OK)
        return refuse(&error);

    const struct sf_settings *settings = start->settings;
    if (settings->help) {
        sf_settings_help(text);
        return print_text(text);
    }
    if (settings->version) {
        sf_buffer_text(text, "sepfilterd " SF_VERSION "\n");
        return print_text(text);
    }
    if (settings->salvage)
        return sf_persist_salvage(settings->data_dir, &error) == SF_OK ? EXIT_SUCCESS
                                                                       : fail(&error);

    if (read_tokens(start, &error) != SF_OK)
        return refuse(&error);
    enum sf_status status = sf_listeners_plan(&start->listeners, settings, &error);
    /* A name that does not resolve now may do so at the next try. */
    if (status != SF_OK)
        return status == SF_IO && !settings->check_config ? fail(&error) : refuse(&error);
    if (sf_data_dir_choose(start, &error) != SF_OK)
        return fail(&error);
    if (settings->check_config)
        return sf_check_config(start, text, &error) == SF_OK ? print_text(text) : refuse(&error);
    return sf_server_run(start) ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    /* These two would kill the daemon where a failed write is enough. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);

    struct sf_start start = {0};
    struct sf_buffer text = {0};
    int exit_status = run(&start, argv + (argc > 0), &text);

    sf_buffer_free(&text);
    free(start.data_dir);
    sf_listeners_close(&start.listeners);
    sf_tokens_free(&start.tokens);
    sf_settings_release(start.settings);
    return exit_status;
}
