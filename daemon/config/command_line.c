#include "daemon/config/command_line.h"

#include "common/base/error.h"
#include "common/base/flags.h"
#include "common/list/label.h"
#include "common/list/text.h"
#include "daemon/config/config_file.h"

static const struct sf_flag_group flag_groups[] = {{.table = sf_daemon_options, .letters = ""},
                                                   {.table = sf_program_options, .letters = "h"}};

static enum sf_status check_flag(const struct sf_flag_reader *flag, struct sf_error *error)
{
    struct sf_span word = sf_span_of(flag->word);
    if (!flag->is_flag)
        return SF_FAIL(error, SF_INVALID, "%s is not a flag; try --help", sf_quote(word).text);
    if (flag->option == NULL)
        return SF_FAIL(error, SF_INVALID, "unknown flag %s; try --help",
                       sf_quote(sf_span_before(word, '=')).text);
    /* A next word that looks like a flag shows that the value was forgotten. */
    if (flag->value.ptr == NULL ||
        (flag->value.ptr == flag->next[-1] && sf_text_starts(flag->value, "--")))
        return SF_FAIL(error, SF_INVALID, "%s needs a value: %s", flag->word, flag->option->hint);
    return SF_OK;
}

/* Checks every flag, and applies those that are in `table`. */
static enum sf_status apply_flags(struct sf_settings *settings, char *const *argv,
                                  const struct sf_option *table, struct sf_error *error)
{
    struct sf_setter setter = {.settings = settings, .directory = sf_span_of(""), .error = error};
    struct sf_flag_group groups[] = {flag_groups[0], flag_groups[1], {0}};
    enum sf_status status = SF_OK;
    for (struct sf_flag_reader flag = {.groups = groups, .next = argv};
         status == SF_OK && sf_flag_next(&flag);) {
        status = check_flag(&flag, error);
        if (status != SF_OK || flag.group->table != table)
            continue;
        status = sf_settings_set(&setter, flag.option, flag.value);
        if (status != SF_OK)
            sf_error_prefix(error, "--%s", flag.option->name);
    }
    return status;
}

static enum sf_status read_flags_and_file(struct sf_settings *settings, char *const *argv,
                                          struct sf_error *error)
{
    settings->arguments = argv;
    enum sf_status status = apply_flags(settings, argv, sf_program_options, error);
    if (status != SF_OK || settings->help || settings->version)
        return status;
    if (settings->config != NULL)
        status = sf_config_read(settings, settings->config, error);
    if (status == SF_OK)
        status = apply_flags(settings, argv, sf_daemon_options, error);
    return status == SF_OK ? sf_settings_check(settings, error) : status;
}

enum sf_status sf_command_line_parse(struct sf_settings *settings, char *const *argv,
                                     struct sf_error *error)
{
    enum sf_status status = read_flags_and_file(settings, argv, error);
    if (status != SF_OK && error != NULL)
        sf_hide_credentials(error);
    return status;
}

void sf_command_line_help(struct sf_buffer *out)
{
    sf_buffer_text(out,
                   "Usage: sepfilterd [FLAG...]\n\n"
                   "Serves keyword filters over a line protocol and the Redis protocol.\n"
                   "An ADDR is HOST:PORT, [IPV6]:PORT or unix:PATH; port 0 picks a free one.\n\n"
                   "Flags:\n");
    sf_flags_help(&flag_groups[0], ~0U, out);
    sf_flags_help(&flag_groups[1], ~0U, out);
    sf_buffer_text(out, "\nOptions of --filter:\n");
    sf_settings_help_filter(out);
    sf_buffer_text(out,
                   "\nExample:\n  sepfilterd --load words=words.txt --filter 'words error=1e-6'\n");
}
