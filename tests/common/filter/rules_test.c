/* Filters that get random claims, against a plain model of claim.h and judge.h. */
#include "common/base/alloc.h"
#include "common/filter/find/search.h"
#include "common/filter/internal.h"
#include "common/filter/layers.h"
#include "common/filter/remake/trim_merge.h"
#include "common/filter/sepf/sepf.h"
#include "tests/support/suite.h"
#include "tests/support/words.h"

#include <stdio.h>

static const char *const kinds[] = {
    "match=domain",
    "match=address",
    "match=domain error=1e-9 capacity=20",
    "match=address counted=yes",
    "match=domain counted=yes error=1e-9 capacity=20",
    "match=address ttl=1000d", /* which no test outlasts */
};

#define NAME "nameless"
#define RATE 1e-9

/* So many for each kind; with SF_RULES_RUNS=100, a hundred times as many. */
static size_t seeds(size_t usual)
{
    const char *times = getenv("SF_RULES_RUNS");
    return usual * SF_COUNT(kinds) * (times != NULL ? strtoul(times, NULL, 10) : 1);
}

static uint64_t now = 1700000000, dice; /* in seconds */
static const char *kind;
static struct sf_filter_options options;

static uint64_t read_now(void)
{
    return now * 1000;
}

static unsigned below(size_t n)
{
    return (unsigned)(next_random(&dice) % n);
}

static bool one_in(unsigned n)
{
    return below(n) == 0;
}

/* ---- Keys. Each site has these, and all share the root. Any of them is a keyword too. ---- */

enum { TOP, MIDDLE, LOW, SIDE, HOST_FORMS, IP = HOST_FORMS, NARROW, WIDE, URL, MAIL, FORMS };
enum { SITES = 12, ROOT = SITES * FORMS, KEYS, NONE = -1 };

static const struct form {
    const char *format;
    int next;        /* the next less specific key that a lookup tries */
    bool lies_below; /* that one */
} forms[FORMS] = {
    [TOP] = {"s%d.com", ROOT, true},        [MIDDLE] = {"a.s%d.com", TOP, true},
    [LOW] = {"b.a.s%d.com", MIDDLE, true},  [SIDE] = {"c.s%d.com", TOP, true},
    [IP] = {"10.%d.2.3", NARROW, false},    [NARROW] = {"10.%d.2.0/24", WIDE, false},
    [WIDE] = {"10.%d.0.0/16", NONE, false}, [URL] = {"a.s%d.com/ads", MIDDLE, false},
    [MAIL] = {"me@c.s%d.com", SIDE, false},
};

static char texts[KEYS][24];
static struct sf_span keys[KEYS];

static bool is_in_play(int key)
{
    return key % FORMS < HOST_FORMS || options.match == SF_MATCH_ADDRESS;
}

static int next_key(int key)
{
    int next = key == ROOT ? NONE : forms[key % FORMS].next;
    return next == NONE || next == ROOT ? next : key - key % FORMS + next;
}

/* ---- Claims. There are 64, so that a set of them is a word. ---- */

enum { CLIENTS_CLAIMS = 4, LISTS = 5, A_LIST = 12, CLAIMS = CLIENTS_CLAIMS + LISTS * A_LIST };

#define BIT(n) (UINT64_C(1) << (n))
#define EACH(claim, set)                                                     \
    for (uint64_t left_##claim = (set), claim;                               \
         left_##claim != 0 && ((claim) = sf_lowest_bit(left_##claim), true); \
         left_##claim &= left_##claim - 1)

static struct sf_stamp stamps[LISTS];
static struct sf_claim as_read[CLAIMS], claims[CLAIMS]; /* before and after their stamps */
static uint64_t blocking, important;

static void pick_list(int list)
{
    static const char *const labels[LISTS] = {"ads", "", "drop", "red", "spam"};
    static const char *const cells[] = {"", "", "", "emotet", "zeus"};
    static const char *const replies[LISTS] = {"", "REJECT a", "", "REJECT b", "DEFER c"};
    struct sf_stamp *stamp = &stamps[list];
    *stamp = (struct sf_stamp){.list = next_random(&dice) | 1,
                               .place = (uint32_t)list + 1,
                               .important = one_in(4),
                               .is_allowlist = list == LISTS - 1 && !one_in(3),
                               .label = sf_span_of(labels[list]),
                               .reply = sf_span_of(replies[list])};
    /* Lists with no exceptions and no narrow claims take the quick ways of a lookup. */
    bool has_exceptions = one_in(2), has_reaches = one_in(2), has_cells = one_in(2);
    for (int i = CLIENTS_CLAIMS + list * A_LIST, end = i + A_LIST; i < end; i++) {
        struct sf_claim claim = {.reach = (uint8_t)(has_reaches ? below(3) : SF_REACH_ALL)};
        if (stamp->is_allowlist)
            claim.effect = SF_ALLOWS;
        else if (has_exceptions && one_in(3))
            claim.effect = SF_PASSES;
        claim.rank = has_exceptions && one_in(3);
        claim.group = has_exceptions && one_in(3) ? 1 + below(2) : 0;
        if (claim.effect == SF_PASSES && claim.group > 0 && one_in(3))
            claim.group += SF_UNLESS_GROUP;
        if (claim.effect == SF_BLOCKS && has_cells)
            claim.cell = sf_span_of(cells[below(SF_COUNT(cells))]);
        as_read[i] = claim;
        claims[i] = sf_claim_stamped(claim, stamp);
        blocking |= claim.effect == SF_BLOCKS ? BIT(i) : 0;
        important |= claim.effect == SF_BLOCKS && stamp->important ? BIT(i) : 0;
    }
}

static void begin(int seed)
{
    static const char *const labels[CLIENTS_CLAIMS] = {"", "red", "green", "blue"};
    dice = (uint64_t)seed;
    sf_wall_clock = read_now;
    struct sf_filter *filter = filter_with(kind = kinds[seed % SF_COUNT(kinds)]);
    options = *sf_filter_options(filter);
    sf_filter_free(filter);
    for (int key = 0; key < ROOT; key++) {
        snprintf(texts[key], sizeof *texts, forms[key % FORMS].format, key / FORMS);
        keys[key] = sf_span_of(texts[key]);
    }
    keys[ROOT] = sf_span_of(strcpy(texts[ROOT], "."));
    blocking = BIT(CLIENTS_CLAIMS) - 1;
    important = 0;
    for (int i = 0; i < CLIENTS_CLAIMS; i++)
        claims[i] = (struct sf_claim){.label = sf_span_of(labels[i])};
    for (int list = 0; list < LISTS; list++)
        pick_list(list);
}

/* Only a list can name the root, and only a name has a reach. */
static int pick_key(const struct sf_claim *claim)
{
    if (claim->list != 0 && claim->reach == SF_REACH_ALL && one_in(500))
        return ROOT;
    bool any = options.match == SF_MATCH_ADDRESS && claim->reach == SF_REACH_ALL;
    return (int)(below(one_in(2) ? 3 : SITES) * FORMS + below(any ? FORMS : HOST_FORMS));
}

/* ---- The model ---- */

struct held {
    uint64_t claims;                 /* that last */
    uint64_t plain_adds, other_adds; /* these count only in a counted filter */
};

struct entry {
    struct held own, base;
    uint64_t until[CLIENTS_CLAIMS]; /* the ends of timed puts */
    uint64_t removals;
    bool allowed, unallowed;
};

struct subject {
    struct sf_filter *filter;
    bool is_cut; /* a key may have fingerprints of two widths */
    struct entry entries[KEYS];
};

static bool merges_layers(void)
{
    return !options.counted && options.ttl == 0;
}

static uint64_t own_claims(const struct entry *entry)
{
    uint64_t set = entry->own.claims;
    for (int claim = 0; claim < CLIENTS_CLAIMS; claim++)
        set |= entry->until[claim] > now ? BIT(claim) : 0;
    return set;
}

/* What a client's removes and unallows have left of the base. */
static struct held base_left(const struct entry *entry)
{
    struct held left = entry->base;
    if (entry->removals >= (options.counted ? left.other_adds : 1)) {
        left.claims &= ~blocking | important;
        left.other_adds = (left.claims & blocking) != 0;
    } else {
        left.other_adds -= entry->removals;
    }
    left.claims &= entry->unallowed ? blocking : UINT64_MAX;
    return left;
}

static uint64_t all_claims(const struct entry *entry)
{
    return own_claims(entry) | base_left(entry).claims;
}

static bool model_add(struct entry *entry, int claim, uint64_t ttl)
{
    bool is_new = claims[claim].effect == SF_BLOCKS ? (all_claims(entry) & blocking) == 0
                                                    : (entry->own.claims & ~blocking) == 0;
    entry->own.claims |= ttl == 0 ? BIT(claim) : 0;
    if (claims[claim].effect != SF_BLOCKS)
        return is_new;
    ++*(claim == 0 ? &entry->own.plain_adds : &entry->own.other_adds);
    entry->removals = merges_layers() && ttl == 0 ? 0 : entry->removals;
    uint64_t extension = ttl > 0 ? ttl : claim > 0 ? options.ttl : 0;
    for (int other = 0; other < CLIENTS_CLAIMS; other++)
        if (entry->until[other] > now || (other == claim && ttl > 0))
            entry->until[other] = SF_MAX(entry->until[other], now + extension);
    return is_new;
}

/* The labels of a counted entry go with its last add. */
static bool model_remove(struct entry *entry)
{
    struct held *own = &entry->own;
    bool removed = (own_claims(entry) & blocking) != 0;
    if (options.counted && own->other_adds > 1) {
        own->other_adds--;
    } else if (options.counted && own->plain_adds > 0) {
        own->claims &= --own->plain_adds > 0 ? UINT64_MAX : ~BIT(0);
    } else {
        *own = (struct held){.claims = own->claims & ~blocking};
        memset(entry->until, 0, sizeof entry->until);
    }
    uint64_t listed = base_left(entry).claims & blocking;
    if ((options.counted && removed) || listed == 0 || (listed & important) != 0)
        return removed;
    entry->removals++;
    return true;
}

static bool model_change(struct entry *entry, enum sf_action action, int claim, uint64_t ttl)
{
    if (action == SF_ADD || action == SF_REMOVE)
        return action == SF_ADD ? model_add(entry, claim, ttl) : model_remove(entry);
    bool had_exception = entry->allowed || (all_claims(entry) & ~blocking) != 0;
    if (action == SF_UNALLOW && !entry->allowed) {
        entry->own.claims &= blocking;
        entry->unallowed |= (entry->base.claims & ~blocking) != 0;
    }
    entry->allowed = action == SF_ALLOW;
    return had_exception == (action == SF_UNALLOW);
}

static struct held both(struct held a, struct held b)
{
    return (struct held){a.claims | b.claims, a.plain_adds + b.plain_adds,
                         a.other_adds + b.other_adds};
}

static void model_merge(struct entry *a, const struct entry *b)
{
    struct entry merged = {both(a->own, b->own), both(base_left(a), base_left(b)),
                           .allowed = a->allowed || b->allowed};
    for (int claim = 0; claim < CLIENTS_CLAIMS; claim++)
        merged.until[claim] = SF_MAX(a->until[claim], b->until[claim]);
    if (merges_layers()) {
        merged.own = both(merged.own, merged.base);
        merged.base = (struct held){0};
    }
    *a = merged;
}

/* ---- What wins ---- */

enum { DEPTH = 5, LABELS_MAX = 16 };

struct answer {
    uint64_t count;
    int key;
    unsigned hits;  /* a bit for each list */
    uint32_t place; /* of the first list that says yes */
    size_t label_count;
    struct sf_span labels[LABELS_MAX];
};

static void add_label(struct answer *answer, struct sf_span label)
{
    size_t at = 0;
    while (at < answer->label_count && sf_span_compare(answer->labels[at], label) < 0)
        at++;
    if (label.len == 0 || (at < answer->label_count && sf_span_equal(answer->labels[at], label)))
        return;
    memmove(&answer->labels[at + 1], &answer->labels[at],
            (answer->label_count++ - at) * sizeof label);
    answer->labels[at] = label;
}

static int strength(const struct sf_claim *claim, int depth)
{
    return 100 * claim->rank - 2 * depth + (claim->reach == SF_REACH_BELOW);
}

static bool counts_for_all(const struct sf_claim *pass, const uint64_t matching[DEPTH])
{
    for (int at = 0; at < DEPTH; at++) {
        EACH(i, matching[at] & ~blocking)
        {
            if (claims[i].list == pass->list && claims[i].group == (pass->group ^ SF_UNLESS_GROUP))
                return false;
        }
    }
    return pass->group == 0 || pass->group > SF_UNLESS_GROUP;
}

static bool stands(const struct sf_claim *block, int depth, const uint64_t matching[DEPTH])
{
    for (int at = 0; at < DEPTH; at++) {
        EACH(i, matching[at] & ~blocking)
        {
            const struct sf_claim *pass = &claims[i];
            if (pass->effect == SF_PASSES && pass->list == block->list &&
                (counts_for_all(pass, matching) || pass->group == block->group) &&
                strength(pass, at) > strength(block, depth))
                return false;
        }
    }
    return true;
}

static unsigned lists_of(uint64_t set)
{
    unsigned lists = 0;
    EACH(i, set)
    lists |= 1U << claims[i].place >> 1;
    return lists;
}

static void add_winners(struct answer *answer, const struct entry *entry, int key, uint64_t winners)
{
    struct held base = base_left(entry);
    if (answer->count == 0) {
        uint64_t own = entry->own.plain_adds + entry->own.other_adds;
        answer->key = key;
        answer->count = !options.counted ? 1
                                         : ((winners & own_claims(entry)) != 0 ? own : 0) +
                                               ((winners & base.claims) != 0 ? base.other_adds : 0);
    }
    answer->hits |= lists_of(winners & base.claims);
    bool has_label = false;
    EACH(i, winners)
    {
        add_label(answer, claims[i].label);
        add_label(answer, claims[i].cell);
        has_label |= claims[i].label.len + claims[i].cell.len > 0;
        if (claims[i].place > 0 && (answer->place == 0 || claims[i].place < answer->place))
            answer->place = claims[i].place;
    }
    add_label(answer, sf_span_of(has_label ? "" : NAME));
}

static struct answer judge(const struct entry *entries, int keyword)
{
    struct answer answer = {0};
    uint64_t matching[DEPTH] = {0}, allowing = 0, allowing_in_base = 0;
    bool above = false, was_let_through = false;
    for (int key = keyword, depth = 0; key != NONE; key = next_key(key), depth++) {
        if (entries[key].allowed)
            return answer;
        EACH(i, all_claims(&entries[key]))
        {
            if (claims[i].reach == (above ? SF_REACH_NAME : SF_REACH_BELOW))
                continue;
            matching[depth] |= BIT(i);
            allowing |= claims[i].effect == SF_ALLOWS ? BIT(i) : 0;
        }
        allowing_in_base |= allowing & matching[depth] & base_left(&entries[key]).claims;
        above |= forms[key % FORMS].lies_below;
    }
    for (int key = keyword, depth = 0; key != NONE; key = next_key(key), depth++) {
        uint64_t standing = 0;
        EACH(i, matching[depth] & blocking)
        standing |= stands(&claims[i], depth, matching) ? BIT(i) : 0;
        was_let_through |= standing != 0;
        uint64_t winners = allowing != 0 ? standing & important : standing;
        if (winners != 0)
            add_winners(&answer, &entries[key], key, winners);
    }
    if (answer.count == 0 && was_let_through)
        answer.hits = lists_of(allowing_in_base);
    return answer;
}

/* ---- Checks ---- */

#define expect(condition, key)                                                         \
    do {                                                                               \
        if (!(condition))                                                              \
            ck_abort_msg("%s: not so for %s, under %s", #condition, texts[key], kind); \
    } while (0)

static struct answer answers[ROOT];

static void check_labels(const struct sf_labels *labels, int key)
{
    const struct answer *answer = &answers[key];
    expect(labels->found == (answer->count > 0) && labels->count == answer->label_count, key);
    for (size_t i = 0; i < labels->count; i++)
        expect(sf_span_equal(labels->at[i], answer->labels[i]), key);
    expect(answer->place > 0 ? sf_span_equal(labels->reply, stamps[answer->place - 1].reply)
                             : labels->reply.len == 0,
           key);
}

/* A batch of more than one chunk. It is answered rightly, or not at all. */
static enum sf_status check_batch(const struct sf_filter *filter, enum sf_action action,
                                  bool metered)
{
    enum { BATCH = SF_CHUNK + 100 };
    struct sf_span batch[BATCH];
    int asked[BATCH];
    uint64_t results[BATCH], hits[LISTS] = {0}, due[LISTS] = {0};
    for (size_t i = 0; i < BATCH; i++) {
        do
            asked[i] = (int)below(ROOT);
        while (!is_in_play(asked[i]));
        batch[i] = keys[asked[i]];
    }
    struct sf_meter meter = {.hits = metered ? hits : NULL, .lists = metered ? LISTS : 0};
    enum sf_status status = sf_filter_query_within(&meter, filter, action, batch, BATCH, results);
    for (size_t i = 0; status == SF_OK && i < BATCH; i++) {
        const struct answer *answer = &answers[asked[i]];
        expect(results[i] == (action == SF_LOOKUP_COUNT ? answer->count : answer->count > 0),
               asked[i]);
        for (int list = 0; metered && list < LISTS; list++)
            due[list] += answer->hits >> list & 1;
    }
    require(status != SF_OK || memcmp(hits, due, sizeof hits) == 0);
    return status;
}

/* A text has a keyword at each multiple of the size of one of `texts`. */
struct finding {
    struct sf_labels labels;
    bool found[ROOT];
};

static bool check_found(void *context, const struct sf_found *found)
{
    struct finding *finding = context;
    int key = (int)(found->start / sizeof *texts);
    expect(found->start % sizeof *texts == 0 && found->length == keys[key].len, key);
    expect(!finding->found[key], key);
    check_labels(&finding->labels, key);
    expect(sf_span_equal((struct sf_span){found->keyword, found->keyword_length},
                         keys[answers[key].key]),
           key);
    return finding->found[key] = true;
}

static enum sf_status check_find(const struct sf_filter *filter)
{
    char text[ROOT * sizeof *texts];
    struct finding finding = {.labels.name = sf_span_of(NAME)};
    memset(text, ' ', sizeof text);
    for (int key = 0; key < ROOT; key++)
        if (is_in_play(key) && key % FORMS <= IP)
            memcpy(text + key * sizeof *texts, keys[key].ptr, keys[key].len);
    enum sf_status status = sf_search_all(
        NULL, &finding.labels, filter, (struct sf_span){text, sizeof text}, check_found, &finding);
    for (int key = 0; status == SF_OK && key < ROOT; key++)
        expect(text[key * sizeof *texts] == ' ' || finding.found[key] == (answers[key].count > 0),
               key);
    sf_labels_free(&finding.labels);
    return status;
}

static enum sf_status check_each(const struct sf_filter *filter)
{
    struct sf_labels labels = {.name = sf_span_of(NAME)};
    enum sf_status status = SF_OK;
    for (int key = 0; status == SF_OK && key < ROOT; key++)
        if (is_in_play(key) &&
            (status = sf_filter_label(NULL, filter, SF_LOOKUP, keys[key], &labels)) == SF_OK)
            check_labels(&labels, key);
    sf_labels_free(&labels);
    return status;
}

static void check_totals(const struct subject *subject, const struct sf_filter *filter)
{
    uint64_t keywords = 0, copies = 0;
    for (const struct entry *entry = subject->entries; entry < subject->entries + KEYS; entry++) {
        keywords += (all_claims(entry) & blocking) != 0;
        copies += entry->own.plain_adds + entry->own.other_adds + base_left(entry).other_adds;
    }
    require(subject->is_cut ? sf_filter_keywords(filter) >= keywords
                            : sf_filter_keywords(filter) == keywords);
    require(sf_filter_error_rate(filter) <= RATE || sf_filter_options(filter)->error == 0);
    require(!options.counted || sf_filter_copies(filter) == copies);
}

/* Does a filter answer as the subject should? Only a lack of memory is an excuse. */
static enum sf_status check(const struct subject *subject, const struct sf_filter *filter)
{
    for (int key = 0; key < ROOT; key++)
        answers[key] = judge(subject->entries, key);
    check_totals(subject, filter);
    enum sf_status status;
    if ((status = check_each(filter)) == SF_OK && (status = check_find(filter)) == SF_OK &&
        (status = check_batch(filter, SF_LOOKUP, one_in(2))) == SF_OK)
        status = check_batch(filter, one_in(3) ? SF_LOOKUP_MAIL : SF_LOOKUP_COUNT, one_in(2));
    return status;
}

/* ---- Steps. One that fails leaves the subject as it was. ---- */

static enum sf_status change_some(struct subject *subject, struct sf_journal *journal)
{
    enum { MOST = 12 };
    static const enum sf_action actions[] = {SF_ADD,     SF_ADD,     SF_ADD,    SF_ADD,    SF_ADD,
                                             SF_ADD,     SF_REMOVE,  SF_REMOVE, SF_REMOVE, SF_ALLOW,
                                             SF_UNALLOW, SF_UNALLOW, SF_UNALLOW};
    enum sf_action action = actions[below(SF_COUNT(actions))];
    bool by_list =
        action == SF_ADD && (sf_filter_base(subject->filter) == NULL || one_in(8)) && !one_in(3);
    int claim = action != SF_ADD ? 0 : (int)below(by_list ? CLAIMS : CLIENTS_CLAIMS);
    bool is_timed = action == SF_ADD && claim < CLIENTS_CLAIMS && !options.counted && one_in(2);
    struct sf_terms terms = {claims[claim], is_timed ? 1 + below(40) : 0};

    int chosen[MOST];
    struct sf_span batch[MOST];
    uint64_t results[MOST];
    size_t n = 1 + below(action == SF_ALLOW ? 2 : MOST);
    for (size_t i = 0; i < n; i++) {
        chosen[i] = sf_action_takes_away(action) && one_in(100) ? ROOT : pick_key(&terms.claim);
        batch[i] = keys[chosen[i]];
    }
    enum sf_status status =
        sf_filter_change_on(&terms, subject->filter, action, batch, n, results, journal);
    for (size_t i = 0; status == SF_OK && i < n; i++) {
        bool changed = model_change(&subject->entries[chosen[i]], action, claim, terms.ttl);
        /* To a client, the root is no keyword unless it is there to be taken away. */
        expect(results[i] == changed ||
                   (chosen[i] == ROOT && !changed && results[i] == SF_RESULT_INVALID),
               chosen[i]);
    }
    return status;
}

static void idle(struct sf_filter *filter, bool is_unshared)
{
    now += one_in(3) ? below(8) : 0;
    sf_filter_advance(filter, read_now());
    for (unsigned steps = below(12); steps > 0 && sf_filter_tidy(filter, is_unshared);)
        steps--;
}

static enum sf_status change_and_maybe_undo(struct subject *subject, bool undoes)
{
    static struct subject before;
    struct sf_journal journal = {0};
    enum sf_status status = SF_OK;
    before = *subject;
    for (unsigned n = 1 + below(8); status == SF_OK && n > 0; n--) {
        status = change_some(subject, &journal);
        idle(subject->filter, false);
    }
    if (undoes || status != SF_OK) {
        sf_journal_undo(&journal, subject->filter);
        *subject = before;
    }
    sf_journal_free(&journal);
    idle(subject->filter, true);
    return status;
}

static enum sf_status change(struct subject *subject)
{
    return change_and_maybe_undo(subject, false);
}

static enum sf_status undo(struct subject *subject)
{
    return change_and_maybe_undo(subject, true);
}

/* As the daemon does: with no stamp, which the union gives. */
static enum sf_status compile(struct sf_filter *filter, int list, struct held *base)
{
    struct sf_bulk bulk = {.filter = filter};
    enum sf_status status = SF_OK;
    for (unsigned n = below(stamps[list].is_allowlist ? 10 : 60); status == SF_OK && n > 0; n--) {
        int claim = CLIENTS_CLAIMS + list * A_LIST + (int)below(A_LIST),
            key = pick_key(&claims[claim]);
        status = sf_bulk_add(&bulk, &as_read[claim], &keys[key], 1);
        base[key].claims |= BIT(claim);
        base[key].other_adds += claims[claim].effect == SF_BLOCKS;
    }
    status = status == SF_OK ? sf_bulk_finish(&bulk, 0, &(uint64_t){0}, NULL, NULL) : status;
    sf_bulk_free(&bulk);
    return status;
}

static enum sf_status make_for_base(struct sf_filter **filter)
{
    struct sf_filter_options whole = sf_base_options(&options);
    sf_options_drop_width(&whole);
    enum sf_status status = sf_filter_create(filter, &whole, 0, NULL);
    if (status == SF_OK && options.counted)
        sf_filter_count_repeats(*filter);
    return status;
}

static enum sf_status reload(struct subject *subject)
{
    struct held held[KEYS] = {0};
    struct sf_filter *compiled[LISTS] = {0}, *model = NULL, *base = NULL;
    struct sf_part parts[LISTS];
    size_t n = 0;
    enum sf_status status = make_for_base(&model);
    for (int list = 0; status == SF_OK && list < LISTS; list++) {
        if (one_in(3) || (status = make_for_base(&compiled[list])) != SF_OK)
            continue;
        status = compile(compiled[list], list, held);
        parts[n++] = (struct sf_part){compiled[list], &stamps[list]};
    }
    if (status == SF_OK && (status = sf_filter_union(&base, model, parts, n, NULL, NULL)) == SF_OK)
        status = sf_filter_seal_base(base) ? sf_filter_lay_over(subject->filter, base, NULL)
                                           : SF_NO_MEMORY;
    for (int key = 0; status == SF_OK && key < KEYS; key++)
        subject->entries[key].base = held[key];
    for (int list = 0; list < LISTS; list++)
        sf_filter_free(compiled[list]);
    sf_filter_free(model);
    sf_filter_free(base);
    return status;
}

static enum sf_status become(struct subject *subject, enum sf_status status,
                             struct sf_filter *result)
{
    return status == SF_OK ? sf_filter_become(subject->filter, result) : status;
}

static enum sf_status reopen(struct subject *subject)
{
    struct sf_buffer file = {0};
    struct sf_filter *opened = NULL;
    enum sf_status status = SF_OK;
    for (struct sf_sepf_encoder encoder = {0}; status == SF_OK && !encoder.done;)
        status = sf_sepf_encode(&encoder, subject->filter, &file);
    if (status == SF_OK)
        status = sf_sepf_read_bytes(&opened, sf_buffer_span(&file), NULL, SF_SEPF_WHOLE, NULL);
    sf_buffer_free(&file);
    return become(subject, status, opened);
}

static enum sf_status trim(struct subject *subject)
{
    subject->is_cut = true;
    return sf_filter_trim(subject->filter, RATE, NULL);
}

/* It is made with all the memory that it needs. */
static void make_subject(struct subject *subject, bool has_base, unsigned changes)
{
    bool (*gate)(void) = sf_alloc_gate;
    sf_alloc_gate = NULL;
    *subject = (struct subject){.is_cut = options.error > 0};
    require((has_base ? sf_filter_create_over(&subject->filter, &options)
                      : sf_filter_create(&subject->filter, &options, 0, NULL)) == SF_OK);
    require(!has_base || reload(subject) == SF_OK);
    while (changes-- > 0)
        require(change_some(subject, NULL) == SF_OK);
    sf_alloc_gate = gate;
}

static enum sf_status merge(struct subject *subject)
{
    static struct subject other;
    make_subject(&other, one_in(2), below(20));
    enum sf_status status = sf_filter_merge(subject->filter, other.filter, NULL);
    for (int key = 0; status == SF_OK && key < KEYS; key++)
        model_merge(&subject->entries[key], &other.entries[key]);
    sf_filter_free(other.filter);
    return status == SF_INVALID && subject->is_cut ? SF_OK : status;
}

static enum sf_status look(struct subject *subject)
{
    return check(subject, subject->filter);
}

static enum sf_status take_a_step(struct subject *subject)
{
    static enum sf_status (*const steps[])(struct subject *) = {
        change, change, change, change, change, change, undo,
        undo,   reload, reopen, trim,   merge,  look};
    enum sf_status (*step)(struct subject *) = steps[below(SF_COUNT(steps))];
    return (step != reload || sf_filter_base(subject->filter) != NULL ? step : change)(subject);
}

static void end(struct subject *subject)
{
    sf_filter_free(subject->filter);
    ck_assert_uint_eq(sf_filter_total_bytes(), 0);
}

/* ---- Tests against the model ---- */

static struct subject subject;

TEST_TIMES(a_filter_answers_as_the_model_does, seeds(4))
{
    begin(_i);
    for (int life = 0; life < 4; life++) {
        make_subject(&subject, life % 2 == 1, 0);
        for (int step = 0; step < 30; step++)
            require(take_a_step(&subject) == SF_OK && look(&subject) == SF_OK);
        end(&subject);
    }
}

TEST_TIMES(a_lack_of_memory_changes_nothing_and_leaks_nothing, seeds(1))
{
    begin(1000 + _i);
    unsigned failures = 0;
    for (int life = 0; life < 4; life++) {
        make_subject(&subject, life % 2 == 1, below(10));
        for (int step = 0; step < 80; step++) {
            fail_allocation_after(below((size_t)2 << below(9)));
            enum sf_status status = take_a_step(&subject);
            bool has_failed = allocation_failed();
            require(status == SF_OK || (status == SF_NO_MEMORY && has_failed));
            require(look(&subject) == SF_OK);
            failures += status != SF_OK;
        }
        end(&subject);
    }
    ck_assert_uint_gt(failures, 0);
}

static void change_and_log(struct sf_buffer *log, bool is_unshared)
{
    struct sf_journal journal = {0};
    require(change_some(&subject, &journal) == SF_OK);
    sf_journal_encode(&journal, subject.filter, log);
    sf_journal_free(&journal);
    idle(subject.filter, is_unshared);
}

TEST_TIMES(a_snapshot_taken_amid_changes_and_its_log_give_the_filter_back, seeds(3))
{
    begin(2000 + _i);
    for (int life = 0; life < 6; life++) {
        make_subject(&subject, life % 2 == 1, life < 2 ? 0 : below(40));
        for (int crash = 0; crash < 4; crash++) {
            struct sf_buffer file = {0}, log = {0};
            for (struct sf_sepf_encoder encoder = {0}; !encoder.done;) {
                require(sf_sepf_encode(&encoder, subject.filter, &file) == SF_OK);
                for (unsigned n = below(4); n > 0; n--)
                    change_and_log(&log, false);
            }
            for (unsigned n = below(40); n > 0; n--)
                change_and_log(&log, true);

            struct sf_filter *restarted;
            require(sf_sepf_read_bytes(&restarted, sf_buffer_span(&file), NULL, SF_SEPF_WHOLE,
                                       NULL) == SF_OK);
            for (unsigned times = 1 + below(2); times > 0; times--) {
                struct sf_bulk bulk = {0};
                require(sf_journal_replay(restarted, sf_buffer_span(&log),
                                          one_in(2) ? &bulk : NULL) == SF_OK);
                require(sf_bulk_flush(&bulk) == SF_OK && check(&subject, restarted) == SF_OK);
            }
            become(&subject, SF_OK, restarted);
            sf_buffer_free(&file);
            sf_buffer_free(&log);
        }
        end(&subject);
    }
}

TEST_TIMES(a_filter_that_serves_as_a_list_hides_nothing_of_another, seeds(4))
{
    static struct subject pair[2];
    begin(3000 + _i);
    struct sf_part parts[SF_COUNT(pair)];
    struct sf_stamp own[SF_COUNT(pair)];
    for (uint32_t i = 0; i < SF_COUNT(pair); i++) {
        make_subject(&pair[i], one_in(2), 60);
        own[i] = (struct sf_stamp){.list = 1 + i, .place = 1 + i};
        parts[i] = (struct sf_part){pair[i].filter, &own[i]};
    }
    struct sf_filter *model, *united;
    uint64_t results[ROOT];
    require(make_for_base(&model) == SF_OK);
    require(sf_filter_union(&united, model, parts, SF_COUNT(parts), NULL, NULL) == SF_OK);
    require(sf_filter_query(united, SF_LOOKUP, keys, ROOT, results) == SF_OK);
    for (int key = 0; key < ROOT; key++)
        expect(!is_in_play(key) ||
                   results[key] ==
                       (judge(pair[0].entries, key).count + judge(pair[1].entries, key).count > 0),
               key);
    sf_filter_free(united);
    sf_filter_free(model);
    sf_filter_free(pair[0].filter);
    end(&pair[1]);
}

/* ---- Memory, and limits ---- */

static enum sf_status put_numbered(struct sf_filter *filter, uint64_t word, uint64_t label,
                                   uint64_t ttl)
{
    char word_text[24], label_text[24];
    struct sf_span keyword = numbered_word(word_text, word);
    struct sf_terms terms = {{.label = numbered_word(label_text, label)}, ttl};
    return sf_filter_change_on(&terms, filter, SF_ADD, &keyword, 1, &(uint64_t){0}, NULL);
}

/* Checks that the labels of a numbered word are so many, and the first of them. */
static void check_numbered(const struct sf_filter *filter, uint64_t word, size_t count,
                           uint64_t first)
{
    char text[24];
    struct sf_labels labels = {0};
    require(sf_filter_label(NULL, filter, SF_LOOKUP, numbered_word(text, word), &labels) == SF_OK);
    require(labels.count == count && sf_span_equal(labels.at[0], numbered_word(text, first)));
    sf_labels_free(&labels);
}

TEST(puts_that_end_give_back_their_memory_and_their_labels)
{
    enum { LASTING = 100, TIMED = 20000 };
    begin(0);
    struct sf_filter *filter = filter_with("");
    for (uint64_t word = 0; word < LASTING; word++)
        require(put_numbered(filter, word, word, 0) == SF_OK);
    size_t before = sf_filter_bytes(filter);
    for (uint64_t wave = 1; wave <= 3; wave++) {
        for (uint64_t word = 0; word < TIMED; word++)
            require(put_numbered(filter, word, wave * TIMED + word, 60) == SF_OK);
        size_t grown = sf_filter_bytes(filter) - before;
        now += 59;
        while (sf_filter_tidy(filter, true))
            continue;
        check_numbered(filter, TIMED - 1, 1, wave * TIMED + TIMED - 1);
        now += 1;
        ck_assert_uint_eq(find_words(filter, 0, TIMED), LASTING);
        while (sf_filter_tidy(filter, true))
            continue;
        ck_assert_uint_eq(sf_layer_rules(filter)->count, LASTING);
        ck_assert_uint_lt(sf_filter_bytes(filter), before + grown / 20);
        for (uint64_t word = 0; word < LASTING; word++)
            check_numbered(filter, word, 1, word);
    }
    sf_filter_free(filter);
}

TEST(an_entry_that_gains_many_labels_leaves_no_large_rules_behind)
{
    enum { OTHERS = 10000, LABELS = 1000 };
    struct sf_filter *filter = filter_with("");
    for (uint64_t word = 1; word <= OTHERS; word++)
        require(put_numbered(filter, word, word, 0) == SF_OK);
    while (sf_filter_tidy(filter, true))
        continue;
    size_t before = sf_filter_bytes(filter);
    for (uint64_t label = 1; label <= LABELS; label++)
        require(put_numbered(filter, 0, label, 0) == SF_OK);
    while (sf_filter_tidy(filter, true))
        continue;
    ck_assert_uint_lt(sf_filter_bytes(filter), 2 * before);
    check_numbered(filter, 0, LABELS, 1);
    sf_filter_free(filter);
}

/* On a full disk every change is undone. Marks are 8 bits wide, so some number of undos could bring
 * an old one back. */
TEST(a_collection_outlasts_any_number_of_undos)
{
    for (unsigned undos = 250; undos < 260; undos++) {
        struct sf_filter *filter = filter_with("");
        for (uint64_t word = 0; word < 100; word++)
            require(put_numbered(filter, word, word, 0) == SF_OK);
        require(put_numbered(filter, 100, 100, 0) == SF_OK &&
                put_numbered(filter, 100, 101, 0) == SF_OK);
        while (sf_filter_tidy(filter, false))
            continue;
        for (unsigned i = 0; i < undos; i++) {
            struct sf_journal journal = {0};
            struct sf_terms terms = {{.label = sf_span_of("w100")}, 0};
            struct sf_span keyword = sf_span_of("undone");
            require(sf_filter_change_on(&terms, filter, SF_ADD, &keyword, 1, &(uint64_t){0},
                                        &journal) == SF_OK);
            sf_journal_undo(&journal, filter);
            sf_journal_free(&journal);
            require(sf_filter_tidy(filter, false));
        }
        while (sf_filter_tidy(filter, true))
            continue;
        check_numbered(filter, 100, 2, 100);
        sf_filter_free(filter);
    }
}

TEST(an_entry_takes_so_many_labels_and_no_more)
{
    enum { PARTS = 100 };
    struct sf_filter *filters[PARTS], *full, *opened;
    struct sf_part parts[PARTS];
    for (size_t i = 0; i < PARTS; i++)
        parts[i] = (struct sf_part){filters[i] = filter_with(""), NULL};
    for (uint64_t label = 0; label < SF_CLAIMS_MAX; label++)
        require(put_numbered(filters[label % PARTS], 0, label, 0) == SF_OK);
    ck_assert_int_eq(sf_filter_union(&full, *filters, parts, PARTS, NULL, NULL), SF_OK);
    ck_assert_int_eq(put_numbered(full, 0, 7, 0), SF_OK);
    ck_assert_int_eq(put_numbered(full, 0, SF_CLAIMS_MAX, 0), SF_CROWDED);
    require(put_numbered(*filters, 0, SF_CLAIMS_MAX, 0) == SF_OK);
    ck_assert_int_eq(sf_filter_merge(full, *filters, NULL), SF_CROWDED);

    struct sf_buffer file = encoded(full);
    ck_assert_int_eq(sf_sepf_read_bytes(&opened, sf_buffer_span(&file), NULL, SF_SEPF_WHOLE, NULL),
                     SF_OK);
    check_numbered(opened, 0, SF_CLAIMS_MAX, 0);
    sf_buffer_free(&file);
    sf_filter_free(opened);
    sf_filter_free(full);
    for (size_t i = 0; i < PARTS; i++)
        sf_filter_free(filters[i]);
    ck_assert_uint_eq(sf_filter_total_bytes(), 0);
}

TEST(a_dictionary_has_so_many_numbers_and_no_more)
{
    static char vacancies[SF_RULES_MAX / 256];
    struct sf_rules *rules = sf_rules_new(1);
    for (int i = 0; i < 256; i++)
        require(sf_rules_load(rules, (struct sf_span){vacancies, sizeof vacancies}) == SF_OK);
    ck_assert_int_eq(sf_rules_load(rules, (struct sf_span){vacancies, 1}), SF_CORRUPT);
    sf_rules_free(rules);
}

TEST(the_longest_claim_fits_its_bytes_and_a_longer_text_is_refused)
{
    char text[SF_REPLY_MAX + 1];
    memset(text, 'x', sizeof text);
    struct sf_span label = {text, SF_LABEL_MAX}, reply = {text, SF_REPLY_MAX};
    struct sf_claim claim = {SF_ALLOWS, SF_REACH_BELOW, SF_RANK_MAX, UINT32_MAX, label,
                             reply,     UINT64_MAX,     UINT32_MAX,  UINT32_MAX, true,
                             label,     reply,          UINT64_MAX};
    struct sf_span *const texts_of[] = {NULL, &claim.label, &claim.cell, &claim.reply,
                                        &claim.action};
    for (size_t i = 0; i < SF_COUNT(texts_of); i++) {
        struct sf_claim longest = claim, decoded;
        struct sf_buffer bytes = {0};
        if (i > 0)
            texts_of[i]->len++;
        sf_claim_encode(&claim, &bytes);
        struct sf_span rest = sf_buffer_span(&bytes);
        ck_assert_int_eq(sf_claim_decode(&rest, &decoded), i == 0);
        ck_assert(i > 0 || (rest.len == 0 && bytes.len <= SF_CLAIM_BYTES));
        sf_buffer_free(&bytes);
        claim = longest;
    }
}
