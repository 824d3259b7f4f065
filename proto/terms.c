#include "proto/terms.h"

#include <inttypes.h>

enum term { TTL, LABEL, CLAIM, TERMS };
static const char *const names[] = {"ttl", "label", "claim", NULL};
static const char digits[16] = "0123456789abcdef";

/* ---- Reading ---- */

static bool read_claim(struct sf_stated_terms *stated, struct sf_span hex)
{
    struct sf_span bytes = {stated->claim, hex.len / 2};
    if (hex.len % 2 != 0 || bytes.len > sizeof stated->claim)
        return false;
    for (size_t i = 0; i < bytes.len; i++) {
        const char *high = memchr(digits, sf_to_lower(hex.ptr[2 * i]), sizeof digits);
        const char *low = memchr(digits, sf_to_lower(hex.ptr[2 * i + 1]), sizeof digits);
        if (high == NULL || low == NULL)
            return false;
        stated->claim[i] = (char)((high - digits) << 4 | (low - digits));
    }
    return sf_claim_decode(&bytes, &stated->terms.claim) && bytes.len == 0;
}

/* A value that is not given has no `ptr`. */
static enum sf_status read_values(struct sf_stated_terms *stated, const struct sf_span *values,
                                  struct sf_error *error)
{
    struct sf_terms *terms = &stated->terms;
    *terms = (struct sf_terms){0};
    if (values[TTL].ptr != NULL && (!sf_parse_duration(values[TTL], &terms->ttl) ||
                                    terms->ttl == 0 || terms->ttl > SF_TTL_MAX))
        return SF_FAIL(error, SF_INVALID, "ttl must be %s, not %s",
                       sf_filter_option_table[SF_OPTION_TTL].expects, sf_quote(values[TTL]).text);
    stated->has_claim = values[CLAIM].ptr != NULL;
    if (stated->has_claim && !read_claim(stated, values[CLAIM]))
        return SF_FAIL(error, SF_INVALID, "claim must be a claim's bytes in hexadecimal, not %s",
                       sf_quote(values[CLAIM]).text);
    if (values[LABEL].ptr == NULL)
        return SF_OK;
    if (!sf_label_is_valid(values[LABEL]))
        return SF_FAIL(error, SF_INVALID, "label must be " SF_LABEL_RULE ", not %s",
                       sf_quote(values[LABEL]).text);
    terms->claim.label = values[LABEL];
    return SF_OK;
}

static bool unquote(struct sf_span *value)
{
    if (value->len == 0 || (value->ptr[0] != '"' && value->ptr[0] != '\''))
        return true;
    char quote = *sf_span_take(value, 1).ptr;
    struct sf_span rest;
    return sf_span_cut(*value, quote, value, &rest) && rest.len == 0;
}

enum sf_status sf_terms_parse(struct sf_stated_terms *stated, const struct sf_request *request,
                              size_t *first, struct sf_error *error)
{
    struct sf_span values[TERMS] = {0};
    size_t at = 1;
    for (; at < request->count && !sf_span_is(request->args[at], SF_END_OF_TERMS); at++) {
        struct sf_span word = request->args[at], name, value;
        int term = sf_span_cut(word, '=', &name, &value) ? sf_parse_choice(name, names) : -1;
        if (term < 0)
            return SF_FAIL(error, SF_INVALID,
                           "%s is neither ttl=DURATION nor label=L; a keyword goes after --",
                           sf_quote(word).text);
        if (values[term].ptr != NULL)
            return SF_FAIL(error, SF_INVALID, "%s is given twice", names[term]);
        if (!sf_style_is_resp(request->style) && !unquote(&value))
            return SF_FAIL(error, SF_INVALID,
                           "the value of %s starts with a quote, and must end at the next one",
                           names[term]);
        values[term] = value;
    }
    *first = at + 1;
    if (*first >= request->count)
        return SF_FAIL(error, SF_INVALID, "the options must be followed by -- and a keyword");
    return read_values(stated, values, error);
}

/* ---- Writing ---- */

static void write_claim(const struct sf_claim *claim, struct sf_buffer *out)
{
    size_t start = out->len;
    sf_claim_encode(claim, out);
    size_t length = out->len - start;
    if (sf_buffer_room(out, length) == NULL)
        return;
    /* Each byte becomes two digits in place, so the last goes first. */
    char *at = out->data + start;
    for (size_t i = length; i-- > 0;) {
        unsigned char byte = (unsigned char)at[i];
        at[2 * i] = digits[byte >> 4];
        at[2 * i + 1] = digits[byte & 15];
    }
    out->len += length;
}

size_t sf_terms_spell(const struct sf_terms *terms, struct sf_buffer *room,
                      struct sf_span words[SF_TERMS_WORDS])
{
    room->len = 0;
    if (terms->ttl > 0)
        sf_buffer_printf(room, "%s=%" PRIu64 "s ", names[TTL], terms->ttl);
    sf_buffer_printf(room, "%s=", names[CLAIM]);
    write_claim(&terms->claim, room);
    sf_buffer_text(room, " " SF_END_OF_TERMS);
    size_t n = 0;
    for (struct sf_span rest = sf_buffer_span(room); !room->failed && rest.len > 0;)
        words[n++] = sf_span_word(&rest);
    return n;
}
