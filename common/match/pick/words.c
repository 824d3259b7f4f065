/* Picks each word of a text: a run of letters, digits, marks and underscores. */
#include "common/base/simd.h"
#include "common/match/pick/words_kernel.h"

static void pick_words(struct sf_pick_cursor *cursor, struct sf_span text, size_t most,
                       sf_pick_consumer *consume, void *context)
{
    struct sf_span words[SF_PICKS_MAX];
    size_t until = cursor->read + SF_MIN(most, text.len - cursor->read);
    consume(context, words, words, SF_SIMD_CHOOSE(sf_take_words)(cursor, text, until, words));
}

static bool is_one_word(struct sf_span normal)
{
    if (sf_is_alphanumeric_to(normal, 'z', 0x20))
        return normal.len > 0;
    while (normal.len > 0) {
        utf8proc_int32_t code = sf_character_take(&normal);
        if (code != '_' && !sf_character_is_of_word(sf_character_of(code)))
            return false;
    }
    return true;
}

const struct sf_picker sf_picker_words = {
    pick_words, is_one_word, "single words; phrases need match=text, and addresses match=address"};
