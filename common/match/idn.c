/* Encodes one label of an international name in ASCII as browsers do: UTS 46, non-transitional.
 * That mapping is NFKC_Casefold with a few exceptions, so utf8proc can do it. libidn2 refuses names
 * that browsers open, and its spellings differ between its releases. */
#include "common/match/hostname.h"

#include "common/match/unicode.h"

#define PREFIX "xn--"

enum {
    SHARP_S = 0xdf,
    FINAL_SIGMA = 0x3c2,
    CAPITAL_SHARP_S = 0x1e9e,
    NON_JOINER = 0x200c,
    JOINER = 0x200d,
    IDEOGRAPHIC_FULL_STOP = 0x3002,
    REPLACEMENT = 0xfffd,
    VIRAMA_CLASS = 9
};

/* ---- Mapping ---- */

/* Runs of characters that map to the run that starts at `to`, whatever utf8proc says. */
static const struct {
    utf8proc_int32_t first, last, to;
} exceptions[] = {
    /* UTS 46 keeps these, where NFKC_Casefold does not. */
    {SHARP_S, SHARP_S, SHARP_S},
    {FINAL_SIGMA, FINAL_SIGMA, FINAL_SIGMA},
    {CAPITAL_SHARP_S, CAPITAL_SHARP_S, SHARP_S},
    {NON_JOINER, JOINER, NON_JOINER},
    /* New in Unicode 16 and 17. With an older utf8proc they could disguise any ASCII name. */
    {0xa7f1, 0xa7f1, 's'},
    {0x1ccd6, 0x1ccef, 'a'},
    {0x1ccf0, 0x1ccf9, '0'},
};

static bool append_mapped(struct sf_unicode *codes, utf8proc_int32_t code, unsigned flags)
{
    bool is_folded = code == CAPITAL_SHARP_S && (flags & SF_IDN_OLD_SHARP_S) != 0;
    for (size_t i = 0; !is_folded && i < SF_COUNT(exceptions) && code >= exceptions[i].first; i++)
        if (code <= exceptions[i].last)
            return sf_unicode_append(codes, exceptions[i].to + code - exceptions[i].first, 0);
    return sf_unicode_append(
        codes, code, UTF8PROC_DECOMPOSE | UTF8PROC_COMPAT | UTF8PROC_CASEFOLD | UTF8PROC_IGNORE);
}

static bool map(struct sf_span label, unsigned flags, struct sf_unicode *codes)
{
    utf8proc_int32_t code = 0;
    while (label.len > 0)
        if (!sf_take_code(&label, &code) || !append_mapped(codes, code, flags))
            return false;
    return sf_unicode_compose(codes);
}

bool sf_idn_has_old_spelling(struct sf_span text)
{
    return memmem(text.ptr, text.len, "\u1e9e", strlen("\u1e9e")) != NULL;
}

/* ---- Validity ---- */

/* Wider than RFC 5892, which also asks that the letters around a non-joiner could join. */
static bool joiner_fits(const struct sf_unicode *codes, size_t i)
{
    if (i > 0 && sf_combining_class(codes->at[i - 1]) == VIRAMA_CLASS)
        return true;
    return codes->at[i] == NON_JOINER && i > 0 && i + 1 < codes->count &&
           codes->at[i - 1] >= 0x80 && codes->at[i + 1] >= 0x80;
}

static bool may_stand(const struct sf_unicode *codes, size_t i, unsigned flags)
{
    utf8proc_int32_t code = codes->at[i];
    switch (utf8proc_category(code)) {
    case UTF8PROC_CATEGORY_CN:
        return (flags & SF_IDN_UNASSIGNED) != 0;
    case UTF8PROC_CATEGORY_MN:
    case UTF8PROC_CATEGORY_MC:
    case UTF8PROC_CATEGORY_ME:
        return i > 0;
    case UTF8PROC_CATEGORY_CF:
        return (code == NON_JOINER || code == JOINER) && joiner_fits(codes, i);
    case UTF8PROC_CATEGORY_CC:
    case UTF8PROC_CATEGORY_CO:
    case UTF8PROC_CATEGORY_ZS:
    case UTF8PROC_CATEGORY_ZL:
    case UTF8PROC_CATEGORY_ZP:
        return false;
    default:
        return code != IDEOGRAPHIC_FULL_STOP && code != REPLACEMENT;
    }
}

static bool has_prefix(const struct sf_unicode *codes)
{
    for (size_t i = 0; i < strlen(PREFIX); i++)
        if (i == codes->count || codes->at[i] != PREFIX[i])
            return false;
    return true;
}

/* ---- Punycode, with the parameters of RFC 3492 ---- */

enum { BASE = 36, T_MIN = 1, T_MAX = 26, SKEW = 38, DAMP = 700, FIRST_BIAS = 72 };

static char *put_number(char *out, unsigned number, unsigned bias)
{
    static const char digits[] = "abcdefghijklmnopqrstuvwxyz0123456789";
    for (unsigned k = BASE;; k += BASE) {
        unsigned threshold = k <= bias ? T_MIN : SF_MIN(k - bias, T_MAX);
        if (number < threshold)
            break;
        *out++ = digits[threshold + (number - threshold) % (BASE - threshold)];
        number = (number - threshold) / (BASE - threshold);
    }
    *out++ = digits[number];
    return out;
}

static unsigned next_bias(unsigned delta, unsigned placed, bool is_first)
{
    delta /= is_first ? DAMP : 2;
    delta += delta / placed;
    unsigned bias = 0;
    for (; delta > (BASE - T_MIN) * T_MAX / 2; bias += BASE)
        delta /= BASE - T_MIN;
    return bias + (BASE - T_MIN + 1) * delta / (delta + SKEW);
}

/* Writes Punycode's deltas, which insert the other characters among the `basic` ASCII ones. Returns
 * their end, or NULL as soon as they pass `limit`, which they do by ten bytes at most. */
static char *put_insertions(const struct sf_unicode *codes, unsigned basic, char *out,
                            const char *limit)
{
    unsigned placed = basic, delta = 0, bias = FIRST_BIAS;
    for (utf8proc_int32_t code = 0x80, next; placed < codes->count; code = next) {
        next = INT32_MAX;
        for (size_t i = 0; i < codes->count; i++) {
            if (codes->at[i] < code) {
                delta++;
            } else if (codes->at[i] > code) {
                next = SF_MIN(next, codes->at[i]);
            } else {
                out = put_number(out, delta, bias);
                if (out > limit)
                    return NULL;
                bias = next_bias(delta, placed + 1, placed == basic);
                placed++;
                delta = 0;
            }
        }
        delta += 1 + (unsigned)(next - code - 1) * (placed + 1);
    }
    return out;
}

static char *put_ascii(const struct sf_unicode *codes, char *out)
{
    for (size_t i = 0; i < codes->count; i++)
        if (codes->at[i] < 0x80)
            *out++ = (char)codes->at[i];
    return out;
}

/* Writes the label's ASCII form to `room` and returns its end, or NULL if it is invalid. */
static char *put_label(const struct sf_unicode *codes, unsigned flags, char *room)
{
    unsigned basic = (unsigned)(put_ascii(codes, room) - room);
    if (basic == codes->count)
        return room + basic;

    if (codes->count > SF_HOST_LABEL_MAX || has_prefix(codes))
        return NULL;
    for (size_t i = 0; i < codes->count; i++)
        if (!may_stand(codes, i, flags))
            return NULL;
    char *out = put_ascii(codes, stpcpy(room, PREFIX));
    if (basic > 0)
        *out++ = '-';
    return put_insertions(codes, basic, out, room + SF_HOST_LABEL_MAX);
}

static bool is_ascii(struct sf_span text)
{
    for (size_t i = 0; i < text.len; i++)
        if ((unsigned char)text.ptr[i] >= 0x80)
            return false;
    return true;
}

bool sf_idn_encode(struct sf_span *label, unsigned flags, char *room)
{
    if (is_ascii(*label))
        return true;
    /* Enough for the longest label: no character decomposes into more than four. */
    utf8proc_int32_t memory[SF_IDN_ROOM];
    struct sf_unicode codes = {
        .at = memory, .capacity = SF_IDN_ROOM, .marks_max = SF_HOST_LABEL_MAX};
    const char *end = map(*label, flags, &codes) ? put_label(&codes, flags, room) : NULL;
    if (end != NULL)
        *label = (struct sf_span){room, (size_t)(end - room)};
    return end != NULL;
}
