#include "common/list/detect/detect.h"

/* A URL that leaves out its scheme, such as //cdn.example/x.js. */
static bool is_relative_url(struct sf_span line)
{
    return sf_text_starts(line, "//") && line.len > 2 && !sf_text_has(line, " ") &&
           memchr(line.ptr + 2, '/', line.len - 2) != NULL &&
           sf_address_classify(line) == SF_CLASS_URL;
}

/* The offset of the comment that `mark` starts, or the line's length. */
static size_t find_comment(const struct sf_comments *comments, const char *mark,
                           struct sf_span line)
{
    size_t length = strlen(mark);
    if (comments->place == SF_AT_LINE_START)
        return sf_text_starts(sf_text_trim(line), mark) ? 0 : line.len;
    for (size_t from = comments->place == SF_AFTER_BLANK && is_relative_url(line);; from++) {
        const char *at = memmem(line.ptr + from, line.len - from, mark, length);
        if (at == NULL)
            return line.len;
        from = (size_t)(at - line.ptr);
        bool in_url = from > 0 && at[-1] == ':' && strcmp(mark, "//") == 0;
        if (from == 0 || sf_is_blank(at[-1]) || (comments->place == SF_ANYWHERE && !in_url))
            return from;
    }
}

bool sf_comments_cut(const struct sf_comments *comments, struct sf_span *line)
{
    size_t whole = line->len;
    for (size_t i = 0; i < comments->count; i++)
        line->len = find_comment(comments, comments->marks[i], *line);
    if (line->len == whole)
        return false;
    while (line->len > 0 && sf_is_blank(line->ptr[line->len - 1]))
        line->len--;
    return true;
}

struct sf_sample sf_comments_strip(const struct sf_comments *comments,
                                   const struct sf_sample *sample, struct sf_buffer *room)
{
    if (comments->count == 0)
        return *sample;
    room->len = 0;
    for (struct sf_span text = sample->text, line; sf_line_next(&text, &line);) {
        sf_comments_cut(comments, &line);
        sf_buffer_add(room, line.ptr, line.len);
        sf_buffer_text(room, "\n");
    }
    return (struct sf_sample){sf_buffer_span(room), sample->whole};
}

struct sf_comments sf_comments_detect(const struct sf_sample *sample)
{
    static const struct sf_comments all = {3, {"#", ";", "//"}, SF_AFTER_BLANK};
    bool seen[SF_COUNT(all.marks)] = {false};
    uint64_t entries = 0, addresses = 0, words = 0;
    for (struct sf_span text = sample->text, line;
         entries < SF_CENSUS_LINES && sf_line_next(&text, &line);) {
        if (sf_strip_blanks(&line) != SF_TAKE)
            continue;
        for (size_t i = 0; i < all.count; i++)
            seen[i] |= find_comment(&all, all.marks[i], line) < line.len;
        sf_comments_cut(&all, &line);
        if (line.len == 0)
            continue;
        enum sf_address_class class = sf_address_classify(sf_text_word(&line));
        entries++;
        addresses += class > SF_CLASS_WORD;
        words += class == SF_CLASS_WORD && line.len == 0;
    }

    struct sf_comments found = {0};
    seen[0] &= entries > 0; /* nothing but #words is a list of hashtags */
    if (sf_is_nearly_all(addresses + words, entries) && addresses >= words)
        for (size_t i = 0; i < all.count; i++)
            if (seen[i])
                found.marks[found.count++] = all.marks[i];
    return found;
}
