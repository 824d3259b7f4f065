/* inih is not used: it silently cuts long lines and names, joins an indented line to the one above,
 * and does not report an empty section. */
#include "daemon/config/config_file.h"

#include "common/base/error.h"
#include "common/list/text.h"
#include "daemon/config/text_file.h"

#include <ctype.h>
#include <utf8proc.h>

enum { KEYS_MAX = 64 };

struct config {
    struct sf_setter setter;
    struct sf_text_lines lines;
    enum { NO_SECTION, DAEMON, FILTER } section;
    unsigned heading_number;
    const struct sf_option *seen[KEYS_MAX]; /* in this section */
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

/* A `reply` for Postfix may well contain ; or #, so only a quoted one can have a comment.
 * The value of `comment` may be just that sign. */
static struct sf_span value_in_line(const struct sf_option *option, struct sf_span text)
{
    struct sf_span value, after;
    struct sf_span trimmed = sf_span_trim(text);
    if (trimmed.len > 0 && trimmed.ptr[0] == '"' &&
        sf_span_cut((struct sf_span){trimmed.ptr + 1, trimmed.len - 1}, '"', &value, &after) &&
        is_comment(after))
        return value;
    if (strcmp(option->name, "comment") == 0)
        return without_comment(trimmed);
    return strcmp(option->name, "reply") == 0 ? trimmed : without_comment(text);
}

static bool is_utf8(struct sf_span text)
{
    return utf8proc_decompose((const utf8proc_uint8_t *)text.ptr, (utf8proc_ssize_t)text.len, NULL,
                              0, 0) >= 0;
}

static enum sf_status close_section(struct config *config)
{
    enum sf_status status = SF_OK;
    if (config->section == FILTER)
        status = sf_settings_check_filter(config->setter.declaration, config->setter.error);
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
            return sf_settings_declare(&config->setter, name);
        if (sf_span_is(kind, "daemon") && name.len == 0)
            return SF_OK;
    }
    return SF_FAIL(config->setter.error, SF_INVALID,
                   "a section is [daemon] or [filter NAME], not %s", sf_quote(heading).text);
}

static bool is_repeated(struct config *config, const struct sf_option *option)
{
    for (size_t i = 0; i < config->seen_count; i++)
        if (config->seen[i] == option)
            return true;
    if (!sf_settings_repeats(option) && config->seen_count < KEYS_MAX)
        config->seen[config->seen_count++] = option;
    return false;
}

static enum sf_status set_key(struct config *config, struct sf_span key, struct sf_span rest)
{
    struct sf_setter *setter = &config->setter;
    if (config->section == NO_SECTION)
        return SF_FAIL(setter->error, SF_INVALID, "%s must come under [daemon] or [filter NAME]",
                       sf_quote(key).text);
    bool daemon = config->section == DAEMON;
    const struct sf_option *option =
        daemon ? sf_option_find(sf_daemon_options, key) : sf_settings_filter_option(key);
    if (option == NULL)
        return SF_FAIL(setter->error, SF_INVALID, "unknown key %s under [%s%s]", sf_quote(key).text,
                       daemon ? "daemon" : "filter ", daemon ? "" : setter->declaration->name);
    if (is_repeated(config, option))
        return SF_FAIL(setter->error, SF_INVALID, "%s is given twice", option->name);

    struct sf_span value = value_in_line(option, rest);
    return daemon ? sf_settings_set(setter, option, value)
                  : sf_settings_set_filter(setter, key, value);
}

/* KEY = VALUE, or KEY: VALUE. */
static enum sf_status read_pair(struct config *config, struct sf_span line)
{
    struct sf_span rest = line,
                   key = sf_span_take(&rest, sf_span_before(sf_span_before(line, '='), ':').len);
    if (rest.len == 0 || without_comment(line).len < key.len)
        return SF_FAIL(config->setter.error, SF_INVALID, "expected KEY = VALUE, not %s",
                       sf_quote(line).text);
    sf_span_take(&rest, 1);
    sf_span_take(&key, sf_text_run(key, "\f\v \t"));
    while (key.len > 0 && isspace((unsigned char)key.ptr[key.len - 1]))
        key.len--;
    return set_key(config, key, rest);
}

static enum sf_status read_config_line(struct config *config, struct sf_span line)
{
    if (!is_utf8(line))
        return SF_FAIL(config->setter.error, SF_INVALID,
                       "%s is not UTF-8: save the file in that encoding", sf_quote(line).text);
    if (line.ptr[0] != '[')
        return read_pair(config, line);
    enum sf_status status = close_section(config);
    return status == SF_OK ? open_section(config, line) : status;
}

enum sf_status sf_config_parse(struct sf_settings *settings, const char *path, struct sf_span text,
                               struct sf_error *error)
{
    const char *slash = strrchr(path, '/');
    struct config config = {
        .setter = {.settings = settings,
                   .directory = {path, slash != NULL ? (size_t)(slash + 1 - path) : 0},
                   .in_file = true,
                   .error = error},
        .lines.rest = text};
    enum sf_status status = SF_OK;
    for (struct sf_span line; status == SF_OK && sf_text_lines_next(&config.lines, &line);)
        status = read_config_line(&config, line);
    if (status == SF_OK)
        status = close_section(&config);
    if (status != SF_OK)
        sf_error_prefix(error, "%s:%u", path, config.lines.number);
    return status;
}

enum sf_status sf_config_read(struct sf_settings *settings, const char *path,
                              struct sf_error *error)
{
    struct sf_buffer text = {0};
    enum sf_status status = sf_text_read(&text, path, error);
    if (status == SF_OK)
        status = sf_config_parse(settings, path, sf_buffer_span(&text), error);
    sf_buffer_free(&text);
    return status;
}
