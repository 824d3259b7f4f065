#include "common/base/flags.h"

#include "common/base/error.h"

enum { HELP_COLUMN = 32 };

/* By its name, or else by the reader's next letter. */
static void find_flag(struct sf_flag_reader *reader, struct sf_span name)
{
    for (reader->group = reader->groups; reader->group->table != NULL; reader->group++) {
        struct sf_flag_group *group = reader->group;
        const char *letter = name.ptr == NULL && *reader->letters != ' '
                                 ? strchr(group->letters, *reader->letters)
                                 : NULL;
        reader->option = letter != NULL ? &group->table[letter - group->letters]
                                        : sf_option_find(group->table, name);
        if (reader->option != NULL) {
            group->given |= 1U << (reader->option - group->table);
            return;
        }
    }
}

bool sf_flag_next(struct sf_flag_reader *reader)
{
    struct sf_span name = {0};
    reader->value = (struct sf_span){0};
    while (name.ptr == NULL && (reader->letters == NULL || *reader->letters == '\0')) {
        char *word = reader->word = *reader->next;
        if (word == NULL)
            return false;
        reader->next++;
        reader->is_flag =
            !reader->after_dashes && word[0] == '-' && word[1] != '\0' && word[1] != ' ';
        if (!reader->is_flag)
            return true;
        if (word[1] != '-')
            reader->letters = word + 1;
        else if (word[2] == '\0')
            reader->after_dashes = true;
        else
            sf_span_cut(name = sf_span_of(word + 2), '=', &name, &reader->value);
    }
    find_flag(reader, name);
    bool takes_value = reader->option != NULL && reader->option->hint != NULL;
    if (name.ptr == NULL && *++reader->letters != '\0' && takes_value) {
        reader->value = sf_span_of(reader->letters);
        reader->letters = NULL;
    }
    if (reader->value.ptr == NULL && (!takes_value || *reader->next != NULL))
        reader->value = sf_span_of(takes_value ? *reader->next++ : "yes");
    return true;
}

enum sf_status sf_flags_parse(struct sf_flag_group *groups, char **words, size_t *count,
                              size_t *literal, struct sf_error *error)
{
    struct sf_flag_reader flag = {.groups = groups, .next = words};
    *count = *literal = 0;
    while (sf_flag_next(&flag)) {
        *literal += flag.after_dashes;
        if (!flag.is_flag) {
            words[(*count)++] = flag.word;
            continue;
        }
        if (flag.option == NULL)
            return SF_FAIL(
                error, SF_INVALID,
                "unknown option %s (see --help; an argument that starts with - goes after --)",
                sf_quote(sf_span_before(sf_span_of(flag.word), '=')).text);
        if (flag.value.ptr == NULL)
            return SF_FAIL(error, SF_INVALID, "--%s needs a value: %s", flag.option->name,
                           sf_option_expects(flag.option).text);
        enum sf_status status = sf_option_set(flag.option, flag.group->target, flag.value, error);
        if (status != SF_OK)
            return status;
    }
    return SF_OK;
}

void sf_flags_help(const struct sf_flag_group *group, unsigned rows, struct sf_buffer *out)
{
    for (size_t row = 0; group->table[row].name != NULL; row++) {
        const struct sf_option *option = &group->table[row];
        if ((rows >> row & 1) == 0)
            continue;
        size_t start = out->len;
        if (row < strlen(group->letters) && group->letters[row] != ' ')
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
