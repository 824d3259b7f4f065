#include "common/list/spec.h"

#include "common/base/alloc.h"
#include "common/list/shown_path.h"
#include "common/list/text.h"

#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>

/* ---- Options ---- */

static enum sf_status parse_reply(const struct sf_assignment *assignment)
{
    bool is_one_line =
        !sf_text_has(assignment->value, "\n") && !sf_text_has(assignment->value, "\r");
    return is_one_line ? sf_kind_text.parse(assignment) : SF_INVALID;
}

#define FIELD(kind, member) SF_FIELD(kind, struct sf_list_spec, member)
#define AFTER_BAR(id, name) "|" #name

/* clang-format off */
static const struct sf_option filter_options[] = {
    {"match", "NAME", &(SF_MATCH_KINDS(AFTER_BAR))[1], "",
     FIELD(sf_kind_choice, match), .choices = sf_match_names},
    {"refresh", "DURATION", "a duration from 1s to 365d", "",
     FIELD(sf_kind_duration, refresh), .least = 1, .most = SF_REFRESH_MAX},
    {"reply", "TEXT", "1 to 1000 bytes of text", "",
     FIELD(sf_kind_text, reply), .parse = parse_reply},
    {0}};
/* clang-format on */

/* The NAME of the NAME= that the text starts with, or nothing. */
static struct sf_span name_at(struct sf_span text)
{
    size_t length = sf_text_run(text, "-_abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ");
    return (struct sf_span){text.ptr, length < text.len && text.ptr[length] == '=' ? length : 0};
}

/* False if its quote is not closed where it ends. */
static bool take_value(struct sf_span *rest, struct sf_span *value)
{
    if (sf_text_run(*rest, "\"'") == 0) {
        *value = sf_text_run(*rest, " \t") == 0 ? sf_span_word(rest) : sf_span_of("");
        return true;
    }
    char quote = sf_span_take(rest, 1).ptr[0];
    return sf_span_cut(*rest, quote, value, rest) && (rest->len == 0 || sf_is_blank(rest->ptr[0]));
}

struct progress {
    uint32_t own;       /* a bit for each row of sf_list_option_table that was given */
    bool may_be_secret; /* what comes next may be the rest of a header that had no quotes */
};

static enum sf_status take_option(struct sf_list_spec *spec, struct sf_span *rest,
                                  struct progress *progress, struct sf_error *error)
{
    struct sf_span name = name_at(*rest), value;
    const struct sf_option *option = sf_option_find(sf_list_option_table, name);
    const struct sf_option *shared = sf_option_find(filter_options, name);
    if (option == NULL && shared == NULL)
        return name.len > 0 && !progress->may_be_secret
                   ? SF_FAIL(error, SF_INVALID, "a list has no option %s", sf_quote(name).text)
                   : SF_FAIL(
                         error, SF_INVALID,
                         "a list's options are NAME=VALUE, and a value with blanks needs quotes");
    sf_span_take(rest, name.len + 1);
    progress->may_be_secret = sf_span_is(name, "fetch-header") && sf_text_run(*rest, "\"'") == 0;
    if (!take_value(rest, &value))
        return SF_FAIL(error, SF_INVALID, "%.*s: a quote is not closed where the value ends",
                       (int)name.len, name.ptr);
    if (option == NULL) {
        spec->has_match |= sf_span_is(name, "match");
        return sf_option_set(shared, spec, value, error);
    }
    progress->own |= UINT32_C(1) << (option - sf_list_option_table);
    return sf_option_set(option, &spec->options, value, error);
}

static bool tells_layout(const struct sf_option *option)
{
    static const char *const names[] = {"format", "column", "header", "field", NULL};
    return sf_parse_choice(sf_span_of(option->name), names) >= 0;
}

static void inherit(struct sf_list_options *options, uint32_t own,
                    const struct sf_list_options *defaults)
{
    const struct sf_option *table = sf_list_option_table;
    bool has_layout = false;
    for (size_t i = 0; table[i].name != NULL; i++)
        has_layout |= (own >> i & 1) != 0 && tells_layout(&table[i]);

    struct sf_list_options merged = *defaults;
    for (size_t i = 0; table[i].name != NULL; i++)
        if ((own >> i & 1) != 0 || (has_layout && tells_layout(&table[i])))
            (void)sf_option_copy(&table[i], &merged, options); /* none has memory of its own */
    if (has_layout)
        memcpy(merged.label_from, options->label_from, sizeof merged.label_from);
    if (options->has_min_size)
        merged.min_size = options->min_size;
    merged.inherits = !has_layout && options->label_from[0] == '\0';
    *options = merged;
}

/* ---- The path ---- */

static bool exists(struct sf_span directory, struct sf_span name)
{
    char path[PATH_MAX];
    struct stat file;
    if (directory.len + name.len >= sizeof path)
        return false;
    snprintf(path, sizeof path, "%.*s%.*s", (int)directory.len, directory.ptr, (int)name.len,
             name.ptr);
    return stat(path, &file) == 0;
}

/* It ends before a NAME=, or with the text: at the last such place that gives a file, or else at
 * the first. */
static struct sf_span take_path(struct sf_span *text, struct sf_span directory)
{
    if (sf_is_url(*text))
        return sf_span_word(text);
    struct sf_span path = {text->ptr, 0}, rest = *text;
    while (sf_span_word(&rest).len > 0) {
        struct sf_span next = sf_span_trim(rest);
        struct sf_span start = {text->ptr, text->len - (next.len > 0 ? rest.len : 0)};
        if ((next.len == 0 || name_at(next).len > 0) && (path.len == 0 || exists(directory, start)))
            path = start;
    }
    return sf_span_take(text, path.len);
}

enum sf_status sf_list_spec_parse(struct sf_list_spec *spec, struct sf_span text,
                                  struct sf_span directory, const struct sf_list_options *defaults,
                                  struct sf_error *error)
{
    *spec = (struct sf_list_spec){0};
    if (sf_span_trim(text).len == 0 || sf_span_before(text, '\0').len < text.len)
        return SF_FAIL(error, SF_INVALID, "a list must be a path or a URL");
    if (directory.len == 0 || text.ptr[0] == '/' || sf_is_url(text))
        directory = sf_span_of("");
    struct sf_span path = take_path(&text, directory);
    spec->path = sf_malloc(directory.len + path.len + 1);
    if (spec->path == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    *(char *)mempcpy(mempcpy(spec->path, directory.ptr, directory.len), path.ptr, path.len) = '\0';

    struct progress progress = {0};
    while ((text = sf_span_trim(text)).len > 0) {
        enum sf_status status = take_option(spec, &text, &progress, error);
        if (status != SF_OK) {
            sf_error_prefix(error, "%s", sf_path_shown(spec->path).text);
            sf_list_spec_free(spec);
            return status;
        }
    }
    if (defaults != NULL)
        inherit(&spec->options, progress.own, defaults);
    return SF_OK;
}

void sf_list_spec_free(struct sf_list_spec *spec)
{
    free(spec->path);
    spec->path = NULL;
}

/* ---- The default label ---- */

/* Only those of lists and archives, since a list is often named for a host or a version. */
static struct sf_span without_extensions(struct sf_span name)
{
    static const char *const extensions[] = {
        "acl",   "adblock", "asp",   "aspx", "bz2", "cf",   "cfg",   "cgi",    "cidr",
        "conf",  "csv",     "dat",   "db",   "dic", "gz",   "hosts", "htm",    "html",
        "ipset", "json",    "jsonl", "list", "log", "lst",  "md",    "ndjson", "netset",
        "php",   "rpz",     "rules", "sepf", "tar", "text", "tgz",   "tsv",    "txt",
        "xz",    "zip",     "zone",  "zst",  NULL};
    for (;;) {
        struct sf_span last = sf_span_after_last(name, '.');
        if (last.len + 1 >= name.len || sf_parse_choice(last, extensions) < 0)
            return name;
        name.len -= last.len + 1;
    }
}

/* Standard input, or what a shell gives for <(command). */
static bool is_descriptor(struct sf_span path)
{
    static const char *const folders[] = {"/dev/fd/", "/proc/self/fd/", NULL};
    return sf_span_is(path, "-") || sf_span_is(path, "/dev/stdin") ||
           (sf_text_starts_any(path, folders) && sf_text_is_number(sf_span_after_last(path, '/')));
}

struct sf_text sf_list_default_label(const char *path)
{
    struct sf_span name = sf_span_of(is_descriptor(sf_span_of(path)) ? "" : path), host = {"", 0};
    if (sf_is_url(name))
        name = sf_url_shown_name(name, &host);
    while (sf_text_ends(name, "/"))
        name.len--;
    name = name.len > 0 ? without_extensions(sf_span_after_last(name, '/')) : host;
    struct sf_text label = {""};
    sf_text_printable(name, label.text, SF_LABEL_MAX);
    return label;
}
