/* The table of kinds, and the walk over keys that dispatches on it. */
#include "common/match/keys.h"

#define KIND(id, name) &sf_match_##name,
#define NAME(id, name) #name,

const struct sf_match_kind *const sf_match_kinds[] = {SF_MATCH_KINDS(KIND)};
const char *const sf_match_names[] = {SF_MATCH_KINDS(NAME) NULL};

static enum sf_status list_own_keys(enum sf_match match, struct sf_span keyword,
                                    struct sf_match_scratch *scratch, struct sf_keys *keys)
{
    const struct sf_match_kind *kind = sf_match_kinds[match];
    struct sf_span normal;
    char packed[SF_PACKED_MAX];
    enum sf_status status = keys->use == SF_MATCH_STORE_LITERAL
                                ? sf_match_literal(match, keyword, scratch, &normal)
                                : sf_match_normalise(match, keyword, scratch, &normal);
    if (status == SF_OK)
        sf_keys_add(keys, kind->pack != NULL ? kind->pack(normal, packed) : normal);
    if (keys->use == SF_MATCH_TAKE_AWAY && kind->list_aliases != NULL &&
        keyword.len <= SF_KEYWORD_MAX)
        kind->list_aliases(keyword, scratch->bytes, keys);
    return status;
}

enum sf_status sf_keys_walk(enum sf_match match, enum sf_match_use use, const uint64_t *shapes,
                            const struct sf_span *keywords, size_t n, uint64_t *results,
                            sf_keys_consumer *consume, void *context)
{
    const struct sf_match_kind *kind = sf_match_kinds[match];
    struct sf_match_scratch scratch;
    struct sf_keys keys; /* an initialiser would clear its arrays too */
    keys.shapes = shapes;
    keys.use = use;
    keys.consume = consume;
    keys.context = context;
    keys.status = SF_OK;
    keys.count = keys.used = 0;
    keys.padded = true;
    keys.reading = 0;
    keys.loose = keys.above = false;
    for (size_t i = 0; i < n && keys.status == SF_OK; i++) {
        uint64_t unwanted, *result = results != NULL ? &results[i] : &unwanted;
        *result = 0;
        keys.keyword = i;
        enum sf_status status =
            sf_use_looks_up(use) && kind->list_keys != NULL && keywords[i].len <= SF_KEYWORD_MAX
                ? kind->list_keys(keywords[i], scratch.bytes, &keys)
                : list_own_keys(match, keywords[i], &scratch, &keys);
        if (status != SF_OK && status != SF_INVALID)
            return status;
        if (status == SF_INVALID && *result == 0)
            *result = SF_RESULT_INVALID;
    }
    sf_keys_flush(&keys);
    return keys.status;
}

/* ---- Ranges ---- */

SF_NOINLINE size_t sf_keywords_find_range(enum sf_match match, const struct sf_span *keywords,
                                          size_t n)
{
    const struct sf_match_kind *kind = sf_match_kinds[match];
    struct sf_pieces pieces;
    size_t first = kind->split != NULL ? 0 : n;
    while (first < n && kind->split(keywords[first], &pieces) == 0)
        first++;
    return first;
}

static uint64_t result_of_range(enum sf_match_use use, const uint64_t *results, size_t n)
{
    uint64_t least = UINT64_MAX, most = 0;
    for (size_t i = 0; i < n; i++) {
        least = SF_MIN(least, results[i]);
        most = SF_MAX(most, results[i]);
    }
    return !sf_use_looks_up(use) || (least > 0 && most > INT64_MAX) ? most : least;
}

/* Not inlined, so that only a range needs the stack for its pieces. */
static SF_NOINLINE enum sf_status serve_range(enum sf_match match, enum sf_match_use use,
                                              struct sf_span range, uint64_t *result,
                                              sf_keywords_server *serve, void *context)
{
    struct sf_pieces pieces;
    uint64_t by_piece[SF_PIECES_MAX];
    size_t total = sf_match_kinds[match]->split(range, &pieces);
    enum sf_status status = serve(context, pieces.at, total, result != NULL ? by_piece : NULL);
    if (status == SF_OK && result != NULL)
        *result = result_of_range(use, by_piece, total);
    return status;
}

enum sf_status sf_keywords_split(enum sf_match match, enum sf_match_use use,
                                 const struct sf_span *keywords, size_t n, uint64_t *results,
                                 sf_keywords_server *serve, void *context)
{
    enum sf_status status = SF_OK;
    for (size_t done = 0, count; status == SF_OK && done < n; done += SF_MAX(count, 1)) {
        uint64_t *wanted = results != NULL ? results + done : NULL;
        count = sf_keywords_find_range(match, keywords + done, n - done);
        status = count > 0 ? serve(context, keywords + done, count, wanted)
                           : serve_range(match, use, keywords[done], wanted, serve, context);
    }
    return status;
}
