#include "common/match/pick/scan.h"

#include "common/match/network.h"

#define TEN(class) class, class, class, class, class, class, class, class, class, class
#define SIXTEEN(class) TEN(class), class, class, class, class, class, class
#define SIXTY_FOUR(class) SIXTEEN(class), SIXTEEN(class), SIXTEEN(class), SIXTEEN(class)
#define ALPHABET TEN(SF_BYTE_WORDY), SIXTEEN(SF_BYTE_WORDY)
#define ENDS SF_BYTE_ENDS_URL
#define MAY SF_BYTE_MAY_END_URL

/* clang-format off */
const uint8_t sf_byte_classes[256] = {
    SIXTEEN(ENDS), SIXTEEN(ENDS), [' '] = ENDS, [0x7f] = ENDS,
    ['"'] = ENDS, ['<'] = ENDS, ['>'] = ENDS, ['\\'] = ENDS, ['`'] = ENDS, ['|'] = ENDS,
    ['('] = MAY, [')'] = MAY, ['['] = MAY, [']'] = MAY, ['{'] = MAY, ['}'] = MAY,
    [','] = MAY, [';'] = MAY, ['&'] = MAY, ['?'] = MAY,
    ['\''] = MAY | SF_BYTE_LOCAL, ['+'] = SF_BYTE_LOCAL, ['='] = SF_BYTE_LOCAL,
    ['.'] = SF_BYTE_DOT, ['-'] = SF_BYTE_DASH, ['_'] = SF_BYTE_DASH, [':'] = SF_BYTE_COLON,
    ['0'] = TEN(SF_BYTE_WORDY), ['A'] = ALPHABET, ['a'] = ALPHABET,
    [0x80] = SIXTY_FOUR(SF_BYTE_HIGH), SIXTY_FOUR(SF_BYTE_HIGH)};
/* clang-format on */

size_t sf_measure_letter(const struct sf_scan *scan, size_t at, bool *abuts)
{
    struct sf_span rest = sf_passage_span(&scan->passage, at, scan->passage.length);
    utf8proc_int32_t code = sf_character_take(&rest);
    enum sf_character character = sf_character_of(code);
    *abuts = character == SF_UNSPACED || sf_is_hangul(code);
    return sf_character_is_of_word(character) ? scan->passage.length - rest.len - at : 0;
}

struct sf_name sf_read_name(const struct sf_scan *scan, size_t start)
{
    struct sf_name name = {start, start, 0};
    for (bool abuts = false;;) {
        for (size_t ascii = 8; ascii == 8; name.end += ascii) {
            sf_eight bytes = sf_scan_eight(scan, name.end);
            sf_eight dots =
                sf_eight_is(bytes, '.') & ~sf_eight_is(sf_scan_eight(scan, name.end + 1), '.');
            sf_eight dashes = sf_eight_is(bytes, '-') | sf_eight_is(bytes, '_');
            uint64_t others = ~(uint64_t)(sf_eight_in_label(bytes) | dots),
                     taken = (others - 1) & ~others;
            name.classes |= (((uint64_t)dots & taken) != 0 ? SF_BYTE_DOT : 0U) |
                            (((uint64_t)dashes & taken) != 0 ? SF_BYTE_DASH : 0U);
            ascii = sf_eight_before((sf_eight)others);
        }
        size_t length = sf_byte_at(scan, name.end) == SF_BYTE_HIGH
                            ? sf_measure_letter(scan, name.end, &abuts)
                            : 0;
        if (length == 0 ||
            (abuts && name.end > start && sf_byte_at(scan, name.end - 1) == SF_BYTE_WORDY))
            return name;
        name.classes |= SF_BYTE_HIGH;
        name.end += length;
        if (abuts && sf_byte_at(scan, name.end) == SF_BYTE_WORDY)
            return name;
    }
}

struct sf_name sf_trim_name(const struct sf_scan *scan, struct sf_name name)
{
    const char *bytes = scan->passage.bytes;
    while (name.end > name.start &&
           (sf_byte_at(scan, name.end - 1) & (SF_BYTE_DOT | SF_BYTE_DASH)) != 0)
        name.start += bytes[--name.end] == '_' && name.start < name.end && bytes[name.start] == '_';
    return name;
}

void sf_flush_picks(struct sf_scan *scan)
{
    if (scan->count > 0)
        scan->consume(scan->context, scan->written, scan->keywords, scan->count);
    scan->count = 0;
}

void sf_add_pick_as(struct sf_scan *scan, size_t start, size_t end, struct sf_span keyword)
{
    scan->written[scan->count] = sf_passage_written(&scan->passage, start, end);
    scan->keywords[scan->count++] = keyword;
    if (scan->count == SF_PICKS_MAX)
        sf_flush_picks(scan);
}

void sf_add_pick(struct sf_scan *scan, size_t start, size_t end)
{
    sf_add_pick_as(scan, start, end, sf_passage_span(&scan->passage, start, end));
}

bool sf_is_ip_address(struct sf_span text)
{
    struct sf_network network;
    return sf_network_parse(text, &network);
}
