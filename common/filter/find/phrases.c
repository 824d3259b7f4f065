/* A search under match=text. From each token of a window, a walk follows the trie of prefixes, and
 * tries the phrases of the lengths that the filter has. All the walks take each step together, so
 * that their keys are hashed and looked up as a batch. */
#include "common/filter/find/step.h"
#include "common/filter/hash/hash.h"
#include "common/filter/internal.h"
#include "common/match/kinds/text.h"

_Static_assert((int)SF_WINDOW_TOKENS <= SF_CHUNK, "a window's keys are served as one chunk");

/* A phrase that starts at some token of the window. */
struct trie_walk {
    uint16_t first, last;
    uint16_t length;          /* in tokens, where a word that is in several counts once */
    uint16_t may_skip_prefix; /* 0 if it is to end here unless its phrase is a prefix */
};

/* One past the last token of the longest phrase of each kind that starts at some token, or 0. */
struct ends {
    uint16_t entry, important;
    uint16_t exceptions[SF_ALLOWED_BY_CLIENT + 1]; /* by allowance */
};

struct window {
    struct sf_step *step;
    const struct sf_filter *filter;
    const struct sf_token_row *tokens;
    uint64_t lengths[SF_TEXT_SHAPE_WORDS]; /* the filter's shapes, less those of barriers */
    size_t undecided;                      /* the first token whose walk needs more of the text */

    struct ends ends[SF_WINDOW_TOKENS]; /* by first token */
    uint64_t have_ends[SF_WINDOW_TOKENS / 64];

    /* The walks that are still going, and their phrases. */
    size_t count;
    struct trie_walk walks[SF_WINDOW_TOKENS];
    struct sf_span keys[SF_WINDOW_TOKENS];
};

/* Bit 0 is set if the filter has keys as long as the walk's phrase, and the others for longer. */
SF_INLINE uint64_t lengths_ahead(const struct window *window, struct trie_walk walk)
{
    const struct sf_token_row *tokens = window->tokens;
    char first = tokens->spelling[tokens->at[walk.first].from];
    return sf_text_lengths(window->lengths, first) >> (walk.length - 1);
}

/* The next two need the token after the walk's last. */

SF_INLINE bool may_be_key(const struct window *window, struct trie_walk walk)
{
    return ((window->tokens->at[walk.last + 1].edge & SF_NO_END) == 0) &
           (lengths_ahead(window, walk) & 1);
}

SF_INLINE uint16_t may_skip_prefix(const struct window *window, struct trie_walk walk)
{
    return (uint16_t)(window->tokens->at[walk.last + 1].edge & SF_JOINED) |
           !sf_text_keeps_prefix(walk.length);
}

/* The hot loops, here and in look_up_round, are branch-free: each item is written, but the count
 * moves on only past one that is kept. */
static void start_walks(struct window *window)
{
    const struct sf_token_row *tokens = window->tokens;
    const uint64_t *shapes = window->lengths;
    uint16_t firsts[SF_WINDOW_TOKENS] = {0};
    size_t count = 0;
    for (size_t i = 0, complete = tokens->count - 1; i < complete; i++) {
        firsts[count] = (uint16_t)i;
        count += (sf_text_lengths(shapes, tokens->spelling[tokens->at[i].from]) != 0) &
                 ((tokens->at[i].edge & SF_NO_START) == 0);
    }
    for (size_t i = 0; i < count; i++) {
        struct trie_walk walk = {firsts[i], firsts[i], .length = 1};
        walk.may_skip_prefix = may_skip_prefix(window, walk);
        window->walks[i] = walk;
        window->keys[i] = sf_token_row_phrase(tokens, walk.first, walk.last);
    }
    window->count = count;
}

static void note_ends(struct window *window, struct trie_walk walk, struct sf_judgement judgement)
{
    if (!may_be_key(window, walk))
        return;
    uint64_t *have = &window->have_ends[walk.first / 64], bit = UINT64_C(1) << walk.first % 64;
    if ((*have & bit) == 0)
        window->ends[walk.first] = (struct ends){0};
    *have |= bit;
    struct ends *ends = &window->ends[walk.first];
    if (judgement.count > 0)
        ends->entry = walk.last + 1;
    if (judgement.is_important)
        ends->important = walk.last + 1;
    ends->exceptions[judgement.allowance] = walk.last + 1;
}

/* A prefix that is not there only costs a step, so the sieve's word will do. */
static void find_prefixes(const struct sf_filter *filter, const uint64_t *hashes, size_t n,
                          bool *found)
{
    bool may_be_lost = filter->shapes[SF_LEAD_BARRIER] != 0;
    if (may_be_lost || sf_section_table(filter, SF_PREFIXES) == NULL)
        memset(found, may_be_lost, n);
    else
        sf_codes_may_have(sf_section_table(filter, SF_PREFIXES), hashes, n, found);
}

/* Adds what a layer has beyond the clients' exceptions, and the bottom layer's tiers and prefixes.
 */
static void probe_rest(const struct window *window, const struct sf_filter *layer,
                       const uint64_t *hashes, size_t n, uint64_t *listed, bool *is_prefix)
{
    uint64_t found[SF_WINDOW_TOKENS];
    bool is_bottom = sf_layer_below(layer) == NULL, also[SF_WINDOW_TOKENS];
    for (unsigned section = is_bottom ? SF_EXCEPTIONS : 0; section <= SF_PUTS; section++) {
        if (sf_section_count(layer, section) == 0 ||
            (layer == window->filter && section == SF_EXCEPTIONS))
            continue;
        sf_section_has(layer, section, hashes, n, found);
        for (size_t i = 0; i < n; i++)
            listed[i] |= found[i];
    }
    if (is_bottom ||
        (sf_section_count(layer, SF_PREFIXES) == 0 && layer->shapes[SF_LEAD_BARRIER] == 0))
        return;
    find_prefixes(layer, hashes, n, also);
    for (size_t i = 0; i < n; i++)
        is_prefix[i] |= also[i];
}

/* Notes the phrases that are keys, and keeps the walks that may lead to more. */
static void look_up_round(struct window *window)
{
    const struct sf_filter *filter = window->filter;
    size_t n = window->count, hit_count = 0, kept = 0;
    uint64_t hashes[SF_WINDOW_TOKENS], listed[SF_WINDOW_TOKENS], allowed[SF_WINDOW_TOKENS];
    bool is_prefix[SF_WINDOW_TOKENS];
    sf_hash_many(&filter->options, window->keys, n, true, hashes);
    const struct sf_filter *bottom =
        sf_layer_below(filter) != NULL ? sf_layer_below(filter) : filter;
    sf_filter_probe(bottom, hashes, n, false, listed);
    sf_section_get(filter, SF_EXCEPTIONS, hashes, n, allowed);
    find_prefixes(bottom, hashes, n, is_prefix);
    bool needs_judge = window->step->needs_judge;
    for (const struct sf_filter *layer = filter; layer != NULL; layer = sf_layer_below(layer))
        probe_rest(window, layer, hashes, n, listed, is_prefix);

    uint16_t hits[SF_WINDOW_TOKENS] = {0};
    for (size_t i = 0; i < n; i++) {
        hits[hit_count] = (uint16_t)i;
        hit_count += listed[i] | allowed[i];
    }
    for (size_t i = 0; i < hit_count; i++) {
        struct sf_judgement judgement = {.count = listed[hits[i]],
                                         .allowance = allowed[hits[i]] ? SF_ALLOWED_BY_CLIENT
                                                                       : SF_NOT_ALLOWED};
        if (needs_judge && sf_judge_key(&window->step->judge, hashes[hits[i]], &judgement) != SF_OK)
            window->step->status = SF_NO_MEMORY;
        note_ends(window, window->walks[hits[i]], judgement);
    }
    for (size_t i = 0; i < n; i++) {
        bool goes_on = (is_prefix[i] | window->walks[i].may_skip_prefix) != 0;
        window->walks[kept] = window->walks[i];
        kept += goes_on;
    }
    window->count = kept;
}

/* Takes the walk on to its next phrase that is worth a lookup. False if it has none. */
SF_INLINE bool lengthen(struct window *window, struct trie_walk *walk)
{
    const struct sf_token_row *tokens = window->tokens;
    do {
        if ((tokens->at[++walk->last].edge & SF_JOINED) == 0)
            walk->length++;
        if (walk->last - walk->first == SF_PHRASE_TOKENS || lengths_ahead(window, *walk) == 0 ||
            sf_token_row_phrase(tokens, walk->first, walk->last).len > SF_PHRASE_BYTES)
            return false;
        if (walk->last + 1U == tokens->count) {
            window->undecided = SF_MIN(window->undecided, walk->first);
            return false;
        }
        if (sf_token_is_barrier(tokens, walk->last))
            return false;
        walk->may_skip_prefix = may_skip_prefix(window, *walk);
    } while (walk->may_skip_prefix && !may_be_key(window, *walk));
    return true;
}

static void lengthen_walks(struct window *window)
{
    size_t kept = 0;
    for (size_t i = 0, count = window->count; i < count; i++) {
        struct trie_walk walk = window->walks[i];
        bool goes_on = lengthen(window, &walk);
        window->walks[kept] = walk;
        window->keys[kept] = sf_token_row_phrase(window->tokens, walk.first, walk.last);
        kept += goes_on;
    }
    window->count = kept;
}

/* False if the search does not want the phrase that ends there. */
static bool offer_phrase(const struct window *window, struct sf_step *step, bool is_important,
                         size_t first, size_t end)
{
    const struct sf_text_token *at = window->tokens->at;
    if (end == 0 || !sf_step_wants(step, is_important, at[first].start, at[end - 1].end))
        return false;
    struct sf_span phrase = sf_token_row_phrase(window->tokens, first, end - 1);
    if (step->status == SF_OK && sf_step_asks_why(step)) {
        uint64_t hash;
        sf_hash_many(&window->filter->options, &phrase, 1, true, &hash);
        sf_step_find_why(step, NULL, hash);
    }
    if (step->status == SF_OK)
        sf_step_tell(step, at[first].start, at[end - 1].end, phrase);
    return true;
}

static void choose_match(const struct window *window, struct sf_step *step, size_t first)
{
    const struct ends *ends = &window->ends[first];
    for (enum sf_allowance kind = SF_ALLOWLISTED; kind <= SF_ALLOWED_BY_CLIENT; kind++)
        if (ends->exceptions[kind] > 0)
            sf_step_allow(step, kind, window->tokens->at[ends->exceptions[kind] - 1].end);
    if (!offer_phrase(window, step, false, first, ends->entry))
        offer_phrase(window, step, true, first, ends->important);
}

static void choose_matches(const struct window *window, struct sf_step *step)
{
    for (size_t word = 0; word < SF_COUNT(window->have_ends); word++)
        for (uint64_t have = window->have_ends[word]; have != 0; have &= have - 1)
            if (64 * word + sf_lowest_bit(have) < window->undecided)
                choose_match(window, step, 64 * word + sf_lowest_bit(have));
}

void sf_step_through_phrases(struct sf_step *step)
{
    struct sf_search *search = step->search;
    struct sf_token_row *tokens = &search->tokens;
    sf_token_row_fill(tokens, step->text, step->most);
    if (tokens->count == 0)
        return;

    struct window window; /* an initialiser would clear its arrays too */
    uint64_t room[SF_SHAPE_WORDS_MAX];
    window.step = step;
    window.filter = step->filter;
    window.tokens = tokens;
    memcpy(window.lengths, sf_layers_shapes(step->filter, room), sizeof window.lengths);
    window.lengths[SF_LEAD_BARRIER] = 0;
    window.undecided = tokens->count - 1;
    memset(window.have_ends, 0, sizeof window.have_ends);
    for (start_walks(&window); window.count > 0; lengthen_walks(&window)) {
        search->keys += window.count;
        sf_work_add_keys(sf_step_work(step), window.keys, window.count);
        look_up_round(&window);
    }
    if (tokens->ended) /* the last token is a barrier, and will not grow */
        window.undecided = tokens->count - 1;
    choose_matches(&window, step);
    sf_token_row_slide(tokens, window.undecided);
    search->done |= tokens->ended;
}
