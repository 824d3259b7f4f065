#include "daemon/config/command_line.h"

#include "common/base/error.h"
#include "daemon/config/config_file.h"

/* Takes --NAME, --NAME VALUE or --NAME=VALUE off the front of *argv. */
static enum sf_status take_flag(char *const **argv, const struct sf_option **option,
                                struct sf_span *name, struct sf_span *value, struct sf_error *error)
{
    const char *word = *(*argv)++;
    if (strcmp(word, "-h") == 0)
        word = "--help";
    if (strncmp(word, "--", 2) != 0)
        return SF_FAIL(error, SF_INVALID, "%s is not a flag; try --help",
                       sf_quote(sf_span_of(word)).text);

    *name = sf_span_of(word + 2);
    bool joined = sf_span_cut(*name, '=', name, value);
    *option = sf_option_find(sf_daemon_options, *name);
    if (*option == NULL)
        *option = sf_option_find(sf_program_options, *name);
    if (*option == NULL)
        return SF_FAIL(error, SF_INVALID, "unknown flag %s; try --help",
                       sf_quote((struct sf_span){word, name->len + 2}).text);
    if (joined)
        return SF_OK;
    if ((*option)->hint != NULL && (**argv == NULL || strncmp(**argv, "--", 2) == 0))
        return SF_FAIL(error, SF_INVALID, "%s needs a value: %s", word, (*option)->hint);
    *value = sf_span_of((*option)->hint != NULL ? *(*argv)++ : "yes");
    return SF_OK;
}

/* Applies the flags that are in `table`. */
static enum sf_status apply(struct sf_settings *settings, char *const *argv,
                            const struct sf_option *table, struct sf_error *error)
{
    struct sf_setter setter = {.settings = settings, .directory = sf_span_of(""), .error = error};
    enum sf_status status = SF_OK;
    while (status == SF_OK && *argv != NULL) {
        const struct sf_option *option = NULL;
        struct sf_span name;
        struct sf_span value;
        status = take_flag(&argv, &option, &name, &value, error);
        if (status != SF_OK || option != sf_option_find(table, name))
            continue;
        status = sf_settings_set(&setter, option, value);
        if (status != SF_OK)
            sf_error_prefix(error, "--%s", option->name);
    }
    return status;
}

enum sf_status sf_command_line_parse(struct sf_settings *settings, char *const *argv,
                                     struct sf_error *error)
{
    settings->arguments = argv;
    enum sf_status status = apply(settings, argv, sf_program_options, error);
    if (status != SF_OK || settings->help || settings->version)
        return status;
    if (settings->config != NULL)
        status = sf_config_read(settings, settings->config, error);
    if (status == SF_OK)
        status = apply(settings, argv, sf_daemon_options, error);
    return status == SF_OK ? sf_settings_check(settings, error) : status;
}

void sf_command_line_help(struct sf_buffer *out)
{
    sf_buffer_text(out,
                   "Usage: sepfilterd [FLAG...]\n\n"
                   "Serves keyword filters over a line protocol and the Redis protocol.\n"
                   "An ADDR is HOST:PORT, [IPV6]:PORT or unix:PATH; port 0 picks a free one.\n\n"
                   "Flags:\n");
    sf_option_help(sf_daemon_options, true, out);
    sf_option_help(sf_program_options, true, out);
    sf_buffer_text(out, "\nOptions of --filter:\n");
    sf_settings_help_filter(out);
    sf_buffer_text(out,
                   "\nExample:\n  sepfilterd --load words=words.txt --filter 'words error=1e-6'\n");
}
