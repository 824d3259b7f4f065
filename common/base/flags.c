#include "common/base/flags.h"

/* By its name, or else by the reader's next letter. */
static void find_flag(struct sf_flag_reader *reader, struct sf_span name)
{
    for (reader->group = reader->groups; reader->group->table != NULL; reader->group++) {
        struct sf_flag_group *group = reader->group;
        const char *letter = name.ptr == NULL ? strchr(group->letters, *reader->letters) : NULL;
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
        reader->is_flag = !reader->after_dashes && word[0] == '-' && word[1] != '\0';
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
