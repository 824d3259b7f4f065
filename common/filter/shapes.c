/* The shapes of a filter's keys (common/match/match.h): a bit for each count of labels, prefix
 * length and so on that it has been given. A lookup tries no others, and would miss a key whose
 * shape is lost. So they only grow, and go wherever the fingerprints go. */
#include "common/filter/internal.h"
#include "common/filter/layers.h"

enum { CODE_SHIFT = 64 - SF_SHAPE_BITS };

void sf_shapes_note(struct sf_filter *filter, const struct sf_span *keys, size_t n,
                    struct sf_journal *journal)
{
    for (size_t i = 0; filter->shapes != NULL && i < n; i++) {
        unsigned shape = sf_match_kinds[filter->options.match]->shape_of(keys[i]);
        if (sf_shapes_have(filter->shapes, shape))
            continue;
        uint64_t code = (uint64_t)shape << CODE_SHIFT;
        sf_shapes_set(filter, code, true);
        sf_journal_add(journal, (struct sf_change){code, 0, 1, SF_SHAPES});
    }
}

bool sf_shapes_set(struct sf_filter *filter, uint64_t code, bool held)
{
    uint64_t shape = code >> CODE_SHIFT;
    if (shape / 8 >= sf_shapes_bytes(filter))
        return false;
    filter->shapes[shape / 64] &= ~(UINT64_C(1) << shape % 64);
    filter->shapes[shape / 64] |= (uint64_t)held << shape % 64;
    return true;
}

void sf_shapes_inherit(struct sf_filter *filter, const struct sf_filter *other)
{
    uint64_t shapes[SF_SHAPE_WORDS_MAX] = {0};
    sf_shapes_gather(other, shapes);
    sf_shapes_join(filter, shapes);
}

void sf_shapes_gather(const struct sf_filter *filter, uint64_t *shapes)
{
    for (size_t word = 0; word < sf_shapes_bytes(filter) / sizeof *shapes; word++)
        shapes[word] |= filter->shapes[word];
    if (filter->options.match == SF_MATCH_HOST && sf_filter_own_codes(filter) > 0) {
        shapes[0] = UINT64_MAX; /* it keeps none, and may have any host's */
        shapes[1] |= ~(UINT64_C(1) << SF_SHAPE_ROOT % 64);
    }
}

void sf_shapes_join(struct sf_filter *filter, const uint64_t *shapes)
{
    for (size_t word = 0; word < sf_shapes_bytes(filter) / sizeof *shapes; word++)
        filter->shapes[word] |= shapes != NULL ? shapes[word] : UINT64_MAX;
}
