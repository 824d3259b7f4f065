#include "client/flags.h"

#include "common/base/error.h"

enum { HELP_COLUMN = 32 };

struct parser {
    struct sf_flag_group *groups;
    char **next, **end;
};

/* `value` has a NULL pointer if none was attached to the flag. */
static enum sf_status set(struct parser *parser, struct sf_flag_group *group,
                          const struct sf_option *option, struct sf_span value,
                          struct sf_error *error)
{
    if (value.ptr == NULL && option->hint == NULL)
        value = sf_span_of("yes");
    else if (value.ptr == NULL && parser->next < parser->end)
        value = sf_span_of(*parser->next++);
    else if (value.ptr == NULL)
        return SF_FAIL(error, SF_INVALID, "--%s needs a value: %s", option->name,
                       sf_option_expects(option).text);
    group->given |= 1U << (option - group->table);
    return sf_option_set(option, group->target, value, error);
}

static enum sf_status unknown(const char *word, struct sf_error *error)
{
    return SF_FAIL(error, SF_INVALID,
                   "unknown option %s (see --help; an argument that starts with - goes after --)",
                   sf_quote(sf_span_of(word)).text);
}

static enum sf_status parse_long(struct parser *parser, const char *word, struct sf_error *error)
{
    struct sf_span name = sf_span_of(word + 2);
    struct sf_span value = {0};
    sf_span_cut(name, '=', &name, &value);
    for (struct sf_flag_group *group = parser->groups; group->table != NULL; group++) {
        const struct sf_option *option = sf_option_find(group->table, name);
        if (option != NULL)
            return set(parser, group, option, value, error);
    }
    return unknown(word, error);
}

/* Switches may share a word, and a value may follow its letter at once: -vc, -k7. */
static enum sf_status parse_short(struct parser *parser, const char *word, struct sf_error *error)
{
    for (const char *letter = word + 1; *letter != '\0'; letter++) {
        struct sf_flag_group *group = parser->groups;
        while (group->table != NULL && strchr(group->letters, *letter) == NULL)
            group++;
        if (group->table == NULL)
            return unknown(word, error);

        const struct sf_option *option =
            &group->table[strchr(group->letters, *letter) - group->letters];
        if (option->hint != NULL && letter[1] != '\0')
            return set(parser, group, option, sf_span_of(letter + 1), error);
        enum sf_status status = set(parser, group, option, (struct sf_span){0}, error);
        if (status != SF_OK)
            return status;
    }
    return SF_OK;
}

enum sf_status sf_flags_parse(struct sf_flag_group *groups, char **words, size_t *count,
                              size_t *literal, struct sf_error *error)
{
    struct parser parser = {groups, words, words + *count};
    enum sf_status status = SF_OK;
    char **after_dashes = parser.end;
    *count = 0;
    while (status == SF_OK && parser.next < parser.end) {
        char *word = *parser.next++;
        if (parser.next > after_dashes || word[0] != '-' || word[1] == '\0')
            words[(*count)++] = word;
        else if (word[1] != '-')
            status = parse_short(&parser, word, error);
        else if (word[2] != '\0')
            status = parse_long(&parser, word, error);
        else
            after_dashes = parser.next;
    }
    if (literal != NULL)
        *literal = (size_t)(parser.end - after_dashes);
    return status;
}

void sf_flags_help(const struct sf_flag_group *group, unsigned rows, struct sf_buffer *out)
{
    for (size_t row = 0; group->table[row].name != NULL; row++) {
        const struct sf_option *option = &group->table[row];
        if ((rows >> row & 1) == 0)
            continue;
        size_t start = out->len;
        if (row < strlen(group->letters))
            sf_buffer_printf(out, "  -%c, --%s", group->letters[row], option->name);
        else
            sf_buffer_printf(out, "      --%s", option->name);
        if (option->hint != NULL)
            sf_buffer_printf(out, " %s", option->hint);
        sf_flags_describe(start, option->help, out);
    }
}

void sf_flags_describe(size_t start, const char *text, struct sf_buffer *out)
{
    size_t width = out->len - start;
    if (width + 2 > HELP_COLUMN) {
        sf_buffer_text(out, "\n");
        width = 0;
    }
    sf_buffer_printf(out, "%*s%s\n", (int)(HELP_COLUMN - width), "", text);
}
