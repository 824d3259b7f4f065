#include "common/filter/rules/claim.h"

#include "common/base/varint.h"

#include <xxhash.h>

enum { REACH_SHIFT = 2, IMPORTANT = 1 << 4, TWO_BITS = 3 }; /* of the first byte */

struct sf_claim sf_claim_stamped(struct sf_claim claim, const struct sf_stamp *stamp)
{
    char inner[sizeof claim.list];
    sf_store64(inner, claim.list);
    claim.list =
        claim.list != 0 ? XXH3_64bits_withSeed(inner, sizeof inner, stamp->list) | 1 : stamp->list;
    claim.subplace = claim.place;
    claim.place = stamp->place;
    if (claim.effect != SF_BLOCKS)
        return claim;
    claim.important = stamp->important;
    if (claim.label.len == 0 || (stamp->label.len > 0 && !stamp->label_is_default))
        claim.label = stamp->label;
    if (stamp->reply.len > 0)
        claim.reply = stamp->reply;
    return claim;
}

bool sf_claim_is_plain(const struct sf_claim *claim)
{
    return (claim->effect | claim->reach | claim->rank | claim->important) == 0 &&
           (claim->list | claim->until | claim->group | claim->place | claim->subplace) == 0 &&
           claim->cell.len + claim->action.len + claim->label.len + claim->reply.len == 0;
}

bool sf_label_is_valid(struct sf_span label)
{
    if (label.len == 0 || label.len > SF_LABEL_MAX)
        return false;
    while (label.len > 0)
        if (sf_span_take(&label, sf_printable_length(label)).len == 0)
            return false;
    return true;
}

void sf_claim_encode(const struct sf_claim *claim, struct sf_buffer *out)
{
    const uint64_t numbers[] = {claim->rank,  claim->group,    claim->list,
                                claim->place, claim->subplace, claim->until};
    const struct sf_span texts[] = {claim->label, claim->cell, claim->reply, claim->action};
    char first =
        (char)(claim->effect | claim->reach << REACH_SHIFT | (claim->important ? IMPORTANT : 0));
    sf_buffer_add(out, &first, 1);
    for (size_t i = 0; i < SF_COUNT(numbers); i++)
        sf_varint_add(out, numbers[i]);
    for (size_t i = 0; i < SF_COUNT(texts); i++) {
        sf_varint_add(out, texts[i].len);
        sf_buffer_add(out, texts[i].ptr, texts[i].len);
    }
}

static bool take_text(struct sf_span *bytes, size_t most, struct sf_span *text)
{
    uint64_t length;
    if (!sf_varint_take(bytes, &length) || length > SF_MIN(most, bytes->len))
        return false;
    *text = sf_span_take(bytes, (size_t)length);
    return true;
}

bool sf_claim_read(struct sf_span *bytes, struct sf_claim *claim)
{
    uint64_t first, rank, group, place, subplace;
    if (!sf_varint_take(bytes, &first) || !sf_varint_take(bytes, &rank) ||
        !sf_varint_take(bytes, &group) || !sf_varint_take(bytes, &claim->list) ||
        !sf_varint_take(bytes, &place) || !sf_varint_take(bytes, &subplace) ||
        !sf_varint_take(bytes, &claim->until))
        return false;
    claim->effect = first & TWO_BITS;
    claim->reach = first >> REACH_SHIFT & TWO_BITS;
    claim->important = (first & IMPORTANT) != 0;
    claim->rank = (uint8_t)rank;
    claim->group = (uint32_t)group;
    claim->place = (uint32_t)place;
    claim->subplace = (uint32_t)subplace;
    return first < 2 * IMPORTANT && claim->effect <= SF_ALLOWS && claim->reach <= SF_REACH_BELOW &&
           rank <= SF_RANK_MAX && (group | place | subplace) <= UINT32_MAX &&
           take_text(bytes, SF_LABEL_MAX, &claim->label) &&
           take_text(bytes, SF_LABEL_MAX, &claim->cell) &&
           take_text(bytes, SF_REPLY_MAX, &claim->reply) &&
           take_text(bytes, SF_REPLY_MAX, &claim->action);
}

/* Postfix puts a reply into a line of SMTP. */
static bool is_one_line(struct sf_span text)
{
    for (size_t i = 0; i < text.len; i++)
        if ((unsigned char)text.ptr[i] < ' ' && text.ptr[i] != '\t')
            return false;
    return true;
}

bool sf_claim_decode(struct sf_span *bytes, struct sf_claim *claim)
{
    return sf_claim_read(bytes, claim) && is_one_line(claim->label) && is_one_line(claim->cell) &&
           is_one_line(claim->reply) && is_one_line(claim->action);
}
