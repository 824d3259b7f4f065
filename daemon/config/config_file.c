/* The configuration file: a [daemon] section and [filter NAME] sections, of KEY = VALUE lines.
 *
 * inih is not used: it silently cuts long lines and names, joins an indented line to the one above,
 * and does not report an empty section. */
#include "common/base/error.h"
#include "common/list/text.h"
#include "daemon/config/options.h"
#include "daemon/config/text_file.h"

#include <ctype.h>
#include <utf8proc.h>

struct config {
    struct sf_settings *settings;
    struct sf_span directory; /* of the file, with its slash */
    struct sf_error *error;
    struct sf_text_lines lines;
    enum { NO_SECTION, DAEMON, FILTER } section;
    struct sf_declaration *declaration; /* of a FILTER section */
    unsigned heading_number;
    const struct sf_option *seen[64]; /* in this section; none has so many keys */
    size_t seen_count;
};

static bool is_comment(struct sf_span text)
{
    text = sf_span_trim(text);
    return text.len == 0 || text.ptr[0] == '#' || text.ptr[0] == ';';
}

/* Up to the first # or ; that follows a blank, outside double quotes. */
static struct sf_span without_comment(struct sf_span text)
{
    bool quoted = false;
    for (size_t i = 0; i < text.len; i++) {
        quoted ^= text.ptr[i] == '"';
        if (!quoted && i > 0 && sf_is_blank(text.ptr[i - 1]) && strchr("#;", text.ptr[i]) != NULL)
            text.len = i;
    }
    return sf_span_trim(text);
}

static struct sf_span without_quotes(struct sf_span text)
{
    if (text.len >= 2 && text.ptr[0] == '"' && text.ptr[text.len - 1] == '"')
        return (struct sf_span){text.ptr + 1, text.len - 2};
    return text;
}

/* A comment may follow any value that is quoted. */
static struct sf_span value_in_line(const struct sf_option *option, struct sf_span text)
{
    struct sf_span value, after;
    struct sf_span trimmed = sf_span_trim(text);
    if (trimmed.len > 0 && trimmed.ptr[0] == '"' &&
        sf_span_cut((struct sf_span){trimmed.ptr + 1, trimmed.len - 1}, '"', &value, &after) &&
        is_comment(after))
        return value;
    if (option->signs == SF_SIGNS_ANYWHERE)
        return trimmed;
    return without_comment(option->signs == SF_SIGNS_AT_START ? trimmed : text);
}

static bool is_utf8(struct sf_span text)
{
    return utf8proc_decompose((const utf8proc_uint8_t *)text.ptr, (utf8proc_ssize_t)text.len, NULL,
                              0, 0) >= 0;
}

static enum sf_status close_section(struct config *config)
{
    if (config->section != FILTER)
        return SF_OK;
    enum sf_status status = sf_declaration_check(config->declaration, config->error);
    if (status != SF_OK)
        config->lines.number = config->heading_number;
    return status;
}

static enum sf_status open_section(struct config *config, struct sf_span line)
{
    struct sf_span heading = without_comment(line);
    if (heading.ptr[heading.len - 1] == ']') {
        struct sf_span name = {heading.ptr + 1, heading.len - 2};
        struct sf_span kind = sf_span_word(&name);
        name = without_quotes(sf_span_trim(name));
        config->heading_number = config->lines.number;
        config->seen_count = 0;
        config->section = sf_span_is(kind, "filter") ? FILTER : DAEMON;
        if (config->section == FILTER)
            return sf_settings_declare(config->settings, name, &config->declaration, config->error);
        if (sf_span_is(kind, "daemon") && name.len == 0)
            return SF_OK;
    }
    return SF_FAIL(config->error, SF_INVALID, "a section is [daemon] or [filter NAME], not %s",
                   sf_quote(heading).text);
}

static enum sf_status set_key(struct config *config, struct sf_span key, struct sf_span rest)
{
    if (config->section == NO_SECTION)
        return SF_FAIL(config->error, SF_INVALID, "%s must come under [daemon] or [filter NAME]",
                       sf_quote(key).text);
    bool daemon = config->section == DAEMON;
    void *target = config->settings;
    const struct sf_option *option = daemon
                                         ? sf_option_find(sf_daemon_options, key)
                                         : sf_declaration_option(config->declaration, key, &target);
    if (option == NULL)
        return SF_FAIL(config->error, SF_INVALID, "unknown key %s under [%s%s]", sf_quote(key).text,
                       daemon ? "daemon" : "filter ", daemon ? "" : config->declaration->name);
    for (size_t i = 0; i < config->seen_count; i++)
        if (config->seen[i] == option)
            return SF_FAIL(config->error, SF_INVALID, "%s is given twice", option->name);
    if (!option->repeats && config->seen_count < SF_COUNT(config->seen))
        config->seen[config->seen_count++] = option;
    return sf_option_assign((struct sf_assignment){option, target, value_in_line(option, rest),
                                                   config->directory, config->error});
}

/* KEY = VALUE, or KEY: VALUE. */
static enum sf_status read_pair(struct config *config, struct sf_span line)
{
    struct sf_span rest = line,
                   key = sf_span_take(&rest, sf_span_before(sf_span_before(line, '='), ':').len);
    if (rest.len == 0 || without_comment(line).len < key.len)
        return SF_FAIL(config->error, SF_INVALID, "expected KEY = VALUE, not %s",
                       sf_quote(line).text);
    sf_span_take(&rest, 1);
    sf_span_take(&key, sf_text_run(key, "\f\v \t"));
    while (key.len > 0 && isspace((unsigned char)key.ptr[key.len - 1]))
        key.len--;
    return set_key(config, key, rest);
}

static enum sf_status read_line(struct config *config, struct sf_span line)
{
    if (!is_utf8(line))
        return SF_FAIL(config->error, SF_INVALID, "%s is not UTF-8: save the file in that encoding",
                       sf_quote(line).text);
    if (line.ptr[0] != '[')
        return read_pair(config, line);
    enum sf_status status = close_section(config);
    return status == SF_OK ? open_section(config, line) : status;
}

enum sf_status sf_config_parse(struct sf_settings *settings, const char *path, struct sf_span text,
                               struct sf_error *error)
{
    struct config config = {
        .settings = settings,
        .directory = {path, (size_t)(sf_span_after_last(sf_span_of(path), '/').ptr - path)},
        .error = error,
        .lines.rest = text};
    enum sf_status status = SF_OK;
    for (struct sf_span line; status == SF_OK && sf_text_lines_next(&config.lines, &line);)
        status = read_line(&config, line);
    if (status == SF_OK)
        status = close_section(&config);
    if (status != SF_OK)
        sf_error_prefix(error, "%s:%u", path, config.lines.number);
    return status;
}
