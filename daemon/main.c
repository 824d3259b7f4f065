/* sepfilterd: serves keyword filters. */
#include "common/base/error.h"
#include "common/base/file.h"
#include "common/base/simd.h"
#include "daemon/base/messages.h"
#include "daemon/check_config.h"
#include "daemon/config/command_line.h"
#include "daemon/data_dir.h"
#include "daemon/server.h"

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

static int run_daemon(struct sf_settings *settings, struct sf_listeners *listeners,
                      struct sf_tokens *tokens, struct sf_buffer *text)
{
    if (settings->help)
        sf_command_line_help(text);
    else if (settings->version)
        sf_buffer_text(text, "sepfilterd " SF_VERSION "\n");
    if (settings->help || settings->version)
        return print_text(text);

    struct sf_error error;
    if (settings->salvage)
        return sf_store_salvage(settings->data_dir, &error) == SF_OK ? EXIT_SUCCESS : fail(&error);
    if (settings->auth_file != NULL && sf_tokens_read(tokens, settings->auth_file, &error) != SF_OK)
        return refuse(&error);
    if (settings->auth_file != NULL && tokens->count == 0) {
        sf_error_set(&error, "%s: it has no tokens", settings->auth_file);
        return refuse(&error);
    }
    enum sf_status status = sf_listeners_plan(listeners, settings, &error);
    /* A name that does not resolve now may do so at the next try. */
    if (status == SF_IO && !settings->check_config)
        return fail(&error);
    if (status == SF_OK)
        sf_data_dir_choose(settings, listeners);
    if (status == SF_OK && settings->check_config)
        status = sf_check_settings(settings, listeners, text, &error);
    if (status != SF_OK)
        return refuse(&error);
    if (settings->check_config)
        return print_text(text);
    return sf_server_run(settings, listeners, tokens) ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    struct sf_settings settings;
    struct sf_listeners listeners = {0};
    struct sf_tokens tokens = {0};
    struct sf_buffer text = {0};
    struct sf_error error;
    sf_settings_init(&settings);
    /* These two would kill the daemon where a failed write is enough. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);

    bool sound = sf_simd_check(&error) == SF_OK &&
                 sf_command_line_parse(&settings, argv + (argc > 0), &error) == SF_OK;
    int status = sound ? run_daemon(&settings, &listeners, &tokens, &text) : refuse(&error);

    sf_buffer_free(&text);
    sf_tokens_free(&tokens);
    sf_listeners_close(&listeners);
    sf_settings_free(&settings);
    return status;
}
