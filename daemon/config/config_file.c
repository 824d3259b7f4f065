/* inih silently cuts a line at 200 bytes and a section's name at 50, joins an indented line to the
 * one above, and does not report an empty section. So it is fed trimmed lines, one at a time, and
 * says what each is; headings and values are then taken from the whole line. */
#include "daemon/config/config_file.h"

#include "common/base/error.h"
#include "daemon/config/text_file.h"

#include <ini.h>
#include <utf8proc.h>

enum { KEYS_MAX = 64 };

struct reader {
    struct sf_setter setter;
    struct sf_text_lines lines;
    struct sf_span line;
    enum sf_status status;

    bool awaits_handler; /* inih was given a line and has not called back */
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

/* Text for Postfix may well have a ; or a # in it, so there only quotes end it before the line. */
static struct sf_span value_of(const struct sf_option *option, struct sf_span text)
{
    struct sf_span value;
    struct sf_span after;
    struct sf_span trimmed = sf_span_trim(text);
    if (trimmed.len > 0 && trimmed.ptr[0] == '"' &&
        sf_span_cut((struct sf_span){trimmed.ptr + 1, trimmed.len - 1}, '"', &value, &after) &&
        is_comment(after))
        return value;
    return strcmp(option->name, "reply") == 0 ? trimmed : without_comment(text);
}

static bool is_utf8(struct sf_span text)
{
    return utf8proc_decompose((const utf8proc_uint8_t *)text.ptr, (utf8proc_ssize_t)text.len, NULL,
                              0, 0) >= 0;
}

static enum sf_status close_section(struct reader *reader)
{
    enum sf_status status = SF_OK;
    if (reader->section == FILTER)
        status = sf_settings_check_filter(reader->setter.declaration, reader->setter.error);
    if (status != SF_OK)
        reader->lines.number = reader->heading_number;
    return status;
}

static enum sf_status open_section(struct reader *reader)
{
    struct sf_span heading = without_comment(reader->line);
    if (heading.ptr[heading.len - 1] == ']') {
        struct sf_span name = {heading.ptr + 1, heading.len - 2};
        struct sf_span kind = sf_span_word(&name);
        name = without_quotes(sf_span_trim(name));
        reader->heading_number = reader->lines.number;
        reader->seen_count = 0;
        reader->section = sf_span_is(kind, "filter") ? FILTER : DAEMON;
        if (reader->section == FILTER)
            return sf_settings_declare(&reader->setter, name);
        if (sf_span_is(kind, "daemon") && name.len == 0)
            return SF_OK;
    }
    return SF_FAIL(reader->setter.error, SF_INVALID,
                   "a section is [daemon] or [filter NAME], not %s", sf_quote(heading).text);
}

static bool is_repeated(struct reader *reader, const struct sf_option *option)
{
    for (size_t i = 0; i < reader->seen_count; i++)
        if (reader->seen[i] == option)
            return true;
    if (!sf_settings_repeats(option) && reader->seen_count < KEYS_MAX)
        reader->seen[reader->seen_count++] = option;
    return false;
}

static enum sf_status set(struct reader *reader, struct sf_span key)
{
    struct sf_setter *setter = &reader->setter;
    if (reader->section == NO_SECTION)
        return SF_FAIL(setter->error, SF_INVALID, "%s must come under [daemon] or [filter NAME]",
                       sf_quote(key).text);
    bool daemon = reader->section == DAEMON;
    const struct sf_option *option =
        daemon ? sf_option_find(sf_daemon_options, key) : sf_settings_filter_option(key);
    if (option == NULL)
        return SF_FAIL(setter->error, SF_INVALID, "unknown key %s under [%s%s]", sf_quote(key).text,
                       daemon ? "daemon" : "filter ", daemon ? "" : setter->declaration->name);
    if (is_repeated(reader, option))
        return SF_FAIL(setter->error, SF_INVALID, "%s is given twice", option->name);

    struct sf_span rest = reader->line;
    while (rest.len > 0 && strchr("=:", *sf_span_take(&rest, 1).ptr) == NULL)
        continue;
    struct sf_span value = value_of(option, rest);
    return daemon ? sf_settings_set(setter, option, value)
                  : sf_settings_set_filter(setter, key, value);
}

static int on_pair(void *context, const char *section, const char *key, const char *cut_value)
{
    (void)section, (void)cut_value;
    struct reader *reader = context;
    reader->awaits_handler = false;
    reader->status = set(reader, sf_span_of(key));
    return reader->status == SF_OK;
}

/* As fgets, for the lines that are no headings. The first failure ends the file. */
static char *feed(char *room, int size, void *context)
{
    struct reader *reader = context;
    if (reader->awaits_handler)
        reader->status = SF_FAIL(reader->setter.error, SF_INVALID, "expected KEY = VALUE, not %s",
                                 sf_quote(reader->line).text);
    while (reader->status == SF_OK && sf_text_lines_next(&reader->lines, &reader->line)) {
        if (!is_utf8(reader->line)) {
            reader->status = SF_FAIL(reader->setter.error, SF_INVALID,
                                     "%s is not UTF-8: save the file in that encoding",
                                     sf_quote(reader->line).text);
            break;
        }
        if (reader->line.ptr[0] != '[') {
            /* Well short of the room, or inih would ask for the rest of the line. */
            *(char *)mempcpy(room, reader->line.ptr, SF_MIN(reader->line.len, (size_t)size / 2)) =
                '\0';
            reader->awaits_handler = true;
            return room;
        }
        reader->status = close_section(reader);
        if (reader->status == SF_OK)
            reader->status = open_section(reader);
    }
    return NULL;
}

enum sf_status sf_config_parse(struct sf_settings *settings, const char *path, struct sf_span text,
                               struct sf_error *error)
{
    const char *slash = strrchr(path, '/');
    struct reader reader = {
        .setter = {.settings = settings,
                   .directory = {path, slash != NULL ? (size_t)(slash + 1 - path) : 0},
                   .in_file = true,
                   .error = error},
        .lines.rest = text};
    if (ini_parse_stream(feed, &reader, on_pair, &reader) < 0)
        reader.status = sf_explain(error, SF_NO_MEMORY);
    if (reader.status == SF_OK)
        reader.status = close_section(&reader);
    if (reader.status != SF_OK)
        sf_error_prefix(error, "%s:%u", path, reader.lines.number);
    return reader.status;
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
