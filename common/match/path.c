#include "common/match/path.h"

#include "common/match/unicode.h"

/* Text on its way into `capacity` bytes. */
struct output {
    char *bytes;
    size_t length, capacity;
    bool overflowed;
};

static void spell_byte(struct output *out, char c)
{
    out->overflowed |= out->length == out->capacity;
    if (!out->overflowed)
        out->bytes[out->length++] = c;
}

static void spell_escape(struct output *out, char c, const char *digits)
{
    spell_byte(out, '%');
    spell_byte(out, digits[(unsigned char)c >> 4]);
    spell_byte(out, digits[c & 0xf]);
}

static bool is_one_of(char c, const char *set)
{
    return c != '\0' && strchr(set, c) != NULL;
}

/* ---- Defanged spellings ---- */

size_t sf_defanged_end(struct sf_span text, const char **meant)
{
    static const struct {
        const char *written, *meant;
    } marks[] = {{".", "."}, {"dot", "."}, {"@", "@"}, {"at", "@"}, {":", ":"}, {"://", "://"}};
    char closer = text.ptr[text.len - 1];
    char opener = closer == ']' ? '[' : closer == ')' ? '(' : closer == '}' ? '{' : '\0';
    /* Every mark ends in one of these. Most brackets in a log hold something else. */
    if (text.len < 3 || opener == '\0' || !is_one_of(text.ptr[text.len - 2], ".tT@:/"))
        return 0;
    for (size_t i = 0; i < SF_COUNT(marks); i++) {
        size_t length = strlen(marks[i].written);
        if (text.len < length + 2)
            continue;
        const char *start = text.ptr + text.len - length - 2;
        if (*start == opener && sf_span_is((struct sf_span){start + 1, length}, marks[i].written)) {
            *meant = marks[i].meant;
            return length + 2;
        }
    }
    return 0;
}

/* True if `c` ended a mark. Working at the end of the output undoes nested defanging too. */
SF_INLINE bool spell_refanged(struct output *out, char c)
{
    spell_byte(out, c);
    if (SF_LIKELY(c != ']' && c != ')' && c != '}') || out->overflowed)
        return false;
    const char *meant = "";
    size_t length = sf_defanged_end((struct sf_span){out->bytes, out->length}, &meant);
    out->length -= length;
    while (*meant != '\0')
        spell_byte(out, *meant++);
    return length > 0;
}

static bool may_be_defanged(struct sf_span text)
{
    sf_eight any = {0};
    for (size_t at = 0; at < text.len; at += 8) {
        sf_eight bytes = sf_eight_at(text, at, 0);
        any |= sf_eight_within(bytes, '\t', '\r') | sf_eight_closes(bytes);
    }
    return (uint64_t)any != 0;
}

struct sf_span sf_refang(struct sf_span text, char *room)
{
    if (!may_be_defanged(text))
        return text;
    struct output out = {.bytes = room, .capacity = text.len};
    for (size_t i = 0; i < text.len; i++)
        if (text.ptr[i] != '\t' && text.ptr[i] != '\n' && text.ptr[i] != '\r')
            spell_refanged(&out, text.ptr[i]);
    return (struct sf_span){room, out.length};
}

/* ---- Paths ---- */

static bool is_unreserved(char c)
{
    return sf_is_letter(c) || sf_is_digit(c) || c == '-' || c == '.' || c == '_' || c == '~';
}

/* Takes the letters, digits, dashes and dots that come next, eight at a time. */
static void spell_usual_run(struct output *out, struct sf_span *text)
{
    for (size_t run = 8; run == 8 && out->capacity - out->length >= 8; out->length += run) {
        sf_eight bytes = sf_eight_at(*text, 0, 0);
        run = sf_eight_before(~(sf_eight_alphanumeric(bytes, 'z', 0x20) |
                                sf_eight_within(bytes, '-', '.') | sf_eight_is(bytes, '_')));
        sf_store64(out->bytes + out->length, (uint64_t)bytes);
        sf_span_take(text, run);
    }
}

/* A query's parameter has a name and a value. */
enum url_part { IN_SEGMENT, IN_NAME, IN_VALUE, URL_PARTS };

static unsigned class_of_reserved(char c, enum url_part part)
{
    enum { MARK = SF_RESERVED_MARKS, PATH = SF_RESERVED_IN_PATH, QUERY = SF_RESERVED_IN_QUERY };
    /* clang-format off */
    static const uint8_t classes[128][URL_PARTS] = {
        ['!'] = {MARK, MARK, MARK},   ['*'] = {MARK, MARK, MARK},
        ['('] = {MARK, MARK, MARK},   [')'] = {MARK, MARK, MARK},
        ['$'] = {PATH, QUERY, QUERY}, [','] = {PATH, QUERY, QUERY}, ['@'] = {PATH, QUERY, QUERY},
        [':'] = {PATH, QUERY, QUERY}, [';'] = {PATH, QUERY, QUERY},
        ['&'] = {PATH, 0, 0},         ['+'] = {PATH, 0, 0},         ['='] = {PATH, 0, QUERY},
        ['/'] = {0, QUERY, QUERY},    ['?'] = {0, QUERY, QUERY},    ['\\'] = {0, QUERY, QUERY}};
    /* clang-format on */
    return (unsigned char)c < SF_COUNT(classes) ? classes[(unsigned char)c][part] : 0;
}

/* RFC 3986, section 6.2.2. What browsers or proxies escape on the way is escaped too. */
static void spell_component(struct output *out, struct sf_span text, enum url_part part,
                            struct sf_url_path *path)
{
    while (!out->overflowed) {
        spell_usual_run(out, &text);
        if (text.len == 0)
            break;
        char c = text.ptr[0];
        bool escaped = sf_take_escape(&text, &c);
        if (!escaped)
            sf_span_take(&text, 1);
        unsigned class = class_of_reserved(c, part);
        if (class != 0) {
            *(escaped ? &path->others.plain : &path->others.escaped) |= class;
            escaped = (class & (escaped ? ~path->style.plain : path->style.escaped)) != 0;
        } else if (!escaped && part != IN_SEGMENT && (c == '&' || c == '=')) {
            part = c == '&' ? IN_NAME : IN_VALUE;
        } else {
            escaped =
                !is_unreserved(c) && (escaped || (unsigned char)c <= ' ' ||
                                      (unsigned char)c >= 0x7f || is_one_of(c, "%\"'<>[]^`{|}"));
        }
        if (escaped)
            spell_escape(out, c, "0123456789ABCDEF");
        else if (path->style.literal)
            spell_byte(out, c);
        else
            path->others.literal |= spell_refanged(out, c);
    }
}

/* 1 for ".", 2 for "..", however they are escaped; otherwise 0. */
static size_t count_dots(struct sf_span segment, struct sf_url_path *path)
{
    char bytes[sizeof "(dot)(dot)"];
    struct output out = {.bytes = bytes, .capacity = sizeof bytes};
    if (segment.len == 0 ||
        (segment.ptr[0] != '.' && segment.ptr[0] != '%' && segment.ptr[0] != '('))
        return 0;
    spell_component(&out, segment, IN_SEGMENT, path);
    bool dots =
        !out.overflowed && out.length <= 2 && bytes[0] == '.' && bytes[out.length - 1] == '.';
    return dots ? out.length : 0;
}

static bool push_segment(struct sf_url_path *path, char *segments, struct sf_span segment)
{
    struct output out = {segments, path->ends[path->depth], SF_PATH_BYTES, false};
    spell_byte(&out, '/');
    spell_component(&out, segment, IN_SEGMENT, path);
    if (out.overflowed || path->depth == SF_PATH_SEGMENTS)
        return false;
    path->ends[++path->depth] = out.length;
    return true;
}

static struct sf_span take_segment(struct sf_span *rest)
{
    size_t length = 0;
    while (length < rest->len && rest->ptr[length] != '/' && rest->ptr[length] != '\\')
        length++;
    struct sf_span segment = sf_span_take(rest, length);
    sf_span_take(rest, rest->len > 0);
    return segment;
}

/* False if some were left out. */
static bool spell_segments(struct sf_span rest, struct sf_url_path *path, char *segments)
{
    /* A later ".." first takes back segments past a limit, and the empty ones at its depth. */
    size_t unkept = 0, empty[SF_PATH_SEGMENTS + 1];
    bool any_empty = false;
    path->depth = path->ends[0] = empty[0] = 0;
    while (rest.len > 0) {
        struct sf_span segment = take_segment(&rest);
        size_t dots = count_dots(segment, path);
        size_t *skipped = unkept > 0 ? &unkept : &empty[path->depth];
        if (dots == 2) {
            path->others.keeps_empty |= any_empty;
            if (*skipped > 0)
                --*skipped;
            else
                path->depth -= path->depth > 0;
        } else if (segment.len == 0) {
            any_empty |= path->depth + unkept > 0;
            *skipped += path->style.keeps_empty;
        } else if (dots == 0 && unkept == 0 && push_segment(path, segments, segment)) {
            empty[path->depth] = 0;
        } else {
            unkept += dots == 0;
        }
    }
    return unkept == 0;
}

void sf_path_normalise(struct sf_span text, struct sf_path_style style, struct sf_url_path *path,
                       char *segments, char *query)
{
    struct sf_span asked = sf_span_before(text, '#');
    path->style = style;
    path->others = (struct sf_path_style){0};
    path->whole =
        spell_segments(sf_span_take(&asked, sf_span_before(asked, '?').len), path, segments);

    struct output out = {.bytes = query, .capacity = SF_PATH_BYTES};
    if (asked.len > 1) {
        spell_byte(&out, *sf_span_take(&asked, 1).ptr);
        spell_component(&out, asked, IN_NAME, path);
    }
    path->query_length = out.length;
    path->query_cut = out.overflowed;
    path->whole &= !out.overflowed;
}

/* ---- Mail ---- */

bool sf_local_part_normalise(struct sf_span text, bool keeps_tag, char *room,
                             struct sf_span *normal)
{
    struct output out = {.bytes = room, .capacity = SF_LOCAL_PART_BYTES};
    if (!keeps_tag && text.len > 0 && text.ptr[0] != '+')
        text = sf_span_before(text, '+');
    while (text.len > 0 && !out.overflowed) {
        char first = text.ptr[0];
        utf8proc_int32_t code;
        /* These signs would make the address read as a URL, or as defanged. */
        if ((unsigned char)first <= ' ' || is_one_of(first, "/\\?#:@<>[({") ||
            !sf_take_code(&text, &code)) {
            spell_escape(&out, *sf_span_take(&text, 1).ptr, "0123456789abcdef");
            continue;
        }
        utf8proc_uint8_t bytes[4];
        utf8proc_ssize_t length = utf8proc_encode_char(utf8proc_tolower(code), bytes);
        for (utf8proc_ssize_t i = 0; i < length; i++)
            spell_byte(&out, (char)bytes[i]);
    }
    *normal = (struct sf_span){room, out.length};
    return !out.overflowed;
}
