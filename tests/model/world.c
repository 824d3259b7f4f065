#include "tests/model/world.h"

#include "common/base/util.h"

#include <stdlib.h>
#include <string.h>

const int group_sizes[GROUPS] = {1,  1,   1,   1,   1,   1,   1,   1,    1,    1,   1,
                                 1,  2,   3,   4,   6,   9,   13,  19,   28,   41,  60,
                                 90, 130, 190, 280, 410, 600, 900, 1300, 2000, 3000};

const struct kind kinds[KINDS] = {
    [PLAIN] = {"", WHOLE},
    [COUNTED] = {"counted=yes match=exact", WHOLE, .counted = true},
    [EXPIRING] = {TTL, WHOLE, .expires = true},
    [SIZED] = {FINE_ERROR, FINE},
    [BLOOM] = {"error=0.01", COARSE},
    [CUCKOO] = {"counted=yes error=1e-4", COARSE, .counted = true},
    [DOMAIN] = {"match=domain", WHOLE, .hashing.match = 'd'},
    {FINE_ERROR " capacity=50", FINE},
    {FINE_ERROR " capacity=500 counted=yes layout=cht", FINE, .counted = true},
    {FINE_ERROR " capacity=5 policy=half " TTL, FINE, .expires = true},
    {"bits=36 layout=avx", CUT},
    {"bits=47 counted=yes layout=single", CUT, .counted = true},
    {"hash=xxh3 match=nocase layout=plain", WHOLE, .hashing = {'x', 'n'}},
    {"match=address", WHOLE, .hashing.match = 'a'},
    {"match=text", WHOLE, .hashing.match = 't'},
    {"match=text " TTL, WHOLE, .expires = true, .hashing.match = 't'},
};

static const char *const claim_labels[CLAIMS] = {[RED] = "red", [BLUE] = "blue"};

const struct terms terms[TERMS] = {
    {"", ADDED},
    {"label=red", RED},
    {"label=blue", BLUE},
    {"ttl=4h", UNLABELLED, 1},
    {"ttl=17h", UNLABELLED, 3},
    {"label=red ttl=17h", RED, 3},
    {"ttl=4h label=blue", BLUE, 1},
};

/* In the order of their text, as the daemon lists them. */
const struct name names[NAMES] = {
    [ANT] = {"ant", FREE, PLAIN},
    [BEE] = {"bee", FREE, PLAIN},
    [CAT] = {"cat", FREE, PLAIN},
    [DECLARED_TTL] = {"declared", DECLARED, EXPIRING},
    [FED_PLAIN] = {"fed", FED, PLAIN},
    [FED_COUNTED] = {"fed-counted", FED, COUNTED},
    [FED_RULES] = {"fed-rules", FED, DOMAIN},
    [FED_SIZED] = {"fed-sized", FED, SIZED},
    [FED_TTL] = {"fed-ttl", FED, EXPIRING},
};

struct list lists[LISTS] = {
    {FED_PLAIN, "plain.txt", "", "plain"},
    {FED_COUNTED, "seen.txt", "", "seen"},
    {FED_COUNTED, "sure.txt", "important=yes", "sure", IMPORTANT},
    {FED_COUNTED, "friends.txt", "", NULL, ALLOWLIST},
    {FED_RULES, "ads.txt", "", "ads", .has_rules = true},
    {FED_RULES, "more.txt", "label=trackers", "trackers", .has_rules = true},
    {FED_RULES, "mine.txt", "important=yes", "mine", IMPORTANT, .has_rules = true},
    {FED_RULES, "partners.txt", "", NULL, ALLOWLIST},
    {FED_SIZED, "sized.txt", "label=fitted", "fitted"},
    {FED_TTL, "lasting.txt", "", "lasting"},
};

bool list_is_copied(const struct list *list)
{
    for (const struct list *other = lists; other < lists + LISTS; other++)
        if (other != list && other->name == list->name)
            return true;
    return false;
}

/* ---- One entry, and what wins. Sets of lists are bits. ---- */

static unsigned among(unsigned set, enum role role)
{
    for (int list = 0; set >> list != 0; list++)
        set &= ~((unsigned)(lists[list].role != role) << list);
    return set;
}

static bool is_added(const struct holding *entry)
{
    return memcmp(entry->lives, (int8_t[CLAIMS]){0}, sizeof entry->lives) != 0;
}

static unsigned blocks_left(const struct holding *entry)
{
    return entry->removals < entry->copies ? entry->blocks : among(entry->blocks, IMPORTANT);
}

static unsigned passes_left(const struct holding *entry)
{
    return entry->unallowed ? 0 : entry->passes;
}

static int64_t copies_left(const struct holding *entry)
{
    return SF_MAX(entry->copies - entry->removals, (int64_t)(blocks_left(entry) != 0));
}

static bool is_let_through(const struct holding *entry)
{
    return entry->allowed || among(passes_left(entry), ALLOWLIST) != 0;
}

static unsigned lists_that_win(const struct holding *entry)
{
    unsigned standing = blocks_left(entry) & ~passes_left(entry);
    return entry->allowed ? 0 : is_let_through(entry) ? among(standing, IMPORTANT) : standing;
}

/* ---- One filter ---- */

struct filter filter_of_kind(int kind)
{
    return (struct filter){true, (int16_t)kind, kinds[kind].width, kinds[kind].hashing};
}

struct filter filter_like(const struct filter *model)
{
    return (struct filter){true,           model->kind,     model->width,
                           model->hashing, model->reshaped, .cut_edits = model->cut_edits};
}

bool filter_is_whole(const struct filter *filter)
{
    return filter->width == WHOLE && !filter->cut_edits;
}

bool filters_agree(const struct filter *a, const struct filter *b)
{
    const struct kind *x = &kinds[a->kind], *y = &kinds[b->kind];
    return x->counted == y->counted && x->expires == y->expires &&
           a->hashing.hash == b->hashing.hash && a->hashing.match == b->hashing.match;
}

bool filter_has_entry(const struct filter *filter, int group)
{
    return is_added(&filter->entries[group]) || blocks_left(&filter->entries[group]) != 0;
}

bool filter_has_exception(const struct filter *filter, int group)
{
    return filter->entries[group].allowed || passes_left(&filter->entries[group]) != 0;
}

int64_t filter_count(const struct filter *filter, int group)
{
    const struct holding *entry = &filter->entries[group];
    if (!kinds[filter->kind].counted)
        return lists_that_win(entry) != 0 || (is_added(entry) && !is_let_through(entry));
    return (is_let_through(entry) ? 0 : entry->adds) +
           (lists_that_win(entry) != 0 ? copies_left(entry) : 0);
}

static int compare_texts(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

int filter_labels(const struct filter *filter, int group, const char *labels[LABELS_MAX])
{
    const struct holding *entry = &filter->entries[group];
    int count = 0;
    for (int claim = 0; claim < CLAIMS && !is_let_through(entry); claim++)
        if (entry->lives[claim] > 0 && claim_labels[claim] != NULL)
            labels[count++] = claim_labels[claim];
    for (unsigned list = 0, winners = lists_that_win(entry); list < LISTS; list++)
        if ((winners >> list & 1) != 0)
            labels[count++] = lists[list].label;
    qsort((void *)labels, (size_t)count, sizeof *labels, compare_texts);
    return count;
}

int64_t filter_keywords(const struct filter *filter)
{
    int64_t keywords = 0;
    for (int group = 0; group < GROUPS; group++)
        keywords += filter_has_entry(filter, group) ? group_sizes[group] : 0;
    return keywords;
}

int64_t filter_copies(const struct filter *filter)
{
    int64_t copies = 0;
    for (int group = 0; group < GROUPS; group++)
        copies += (filter->entries[group].adds + copies_left(&filter->entries[group])) *
                  group_sizes[group];
    return copies;
}

bool filter_has_edits(const struct filter *filter)
{
    for (const struct holding *entry = filter->entries; entry < filter->entries + GROUPS; entry++)
        if (is_added(entry) || entry->removals > 0 || entry->allowed || entry->unallowed)
            return true;
    return false;
}

bool filter_add(struct filter *filter, int group, const struct terms *given)
{
    const struct kind *kind = &kinds[filter->kind];
    struct holding *entry = &filter->entries[group];
    bool is_new = !filter_has_entry(filter, group);
    int life = given->leaps > 0 ? given->leaps : kind->expires ? LEAPS_TO_LIVE : FOREVER;
    bool extends = given->claim != ADDED && life != FOREVER;
    for (enum claim claim = ADDED; claim < CLAIMS; claim++)
        if (claim == given->claim || (extends && claim != ADDED && entry->lives[claim] > 0))
            entry->lives[claim] = (int8_t)SF_MAX(entry->lives[claim], life);
    if (kind->counted)
        entry->adds++;
    else if (life == FOREVER)
        entry->removals = 0;
    filter->labelled = (int8_t)(filter->labelled || given->claim != ADDED);
    return is_new;
}

bool filter_remove(struct filter *filter, int group)
{
    bool counted = kinds[filter->kind].counted;
    struct holding *entry = &filter->entries[group];
    bool removed = is_added(entry);
    entry->adds -= entry->adds > 0;
    if (entry->adds == 0)
        memset(entry->lives, 0, sizeof entry->lives);
    if ((counted && removed) || blocks_left(entry) == 0)
        return removed;
    if (filter->flat)
        entry->copies = entry->blocks = 0;
    else if (among(entry->blocks, IMPORTANT) == 0)
        entry->removals++;
    else
        return removed;
    return true;
}

bool filter_allow(struct filter *filter, int group)
{
    bool is_new = !filter_has_exception(filter, group);
    filter->entries[group].allowed = true;
    return is_new;
}

bool filter_unallow(struct filter *filter, int group)
{
    struct holding *entry = &filter->entries[group];
    bool had_one = filter_has_exception(filter, group);
    if (had_one && !entry->allowed)
        entry->unallowed = true;
    entry->allowed = false;
    return had_one;
}

/* What one has taken away from its lists stays away, but hides nothing of the other's. */
static struct holding unite(const struct holding *a, const struct holding *b, bool counted)
{
    int64_t copies = copies_left(a) + copies_left(b);
    struct holding both = {.adds = a->adds + b->adds,
                           .copies = counted ? copies : copies > 0,
                           .blocks = (uint16_t)(blocks_left(a) | blocks_left(b)),
                           .passes = (uint16_t)(passes_left(a) | passes_left(b)),
                           .allowed = (int16_t)(a->allowed || b->allowed)};
    for (int claim = 0; claim < CLAIMS; claim++)
        both.lives[claim] = SF_MAX(a->lives[claim], b->lives[claim]);
    return both;
}

void filter_merge(struct filter *target, const struct filter *source)
{
    const struct kind *kind = &kinds[target->kind];
    for (int group = 0; group < GROUPS; group++)
        target->entries[group] =
            unite(&target->entries[group], &source->entries[group], kind->counted);
    target->flat = (int8_t)(!kind->counted && !kind->expires);
    target->labelled = (int8_t)(target->labelled || source->labelled);
    bool is_a_set = target->flat && !target->labelled;
    if (source->overcounts || (!is_a_set && !(filter_is_whole(target) && filter_is_whole(source))))
        target->overcounts = true;
    if (target->width <= CUT && !(filter_is_whole(target) && filter_is_whole(source))) {
        target->width = CUT;
        target->reshaped = true;
    }
}

static void age(struct filter *filter)
{
    for (struct holding *entry = filter->entries; entry < filter->entries + GROUPS; entry++)
        for (int8_t *life = entry->lives; life < entry->lives + CLAIMS; life++)
            if (*life > 0 && *life != FOREVER && --*life == 0)
                filter->lapsed = true;
}

/* ---- All of them ---- */

void world_bind(struct world *world, int name, const struct filter *filter)
{
    world->filters[name] = *filter;
    world->filters[name].listed = false;
}

static void read_lists(struct holding *entry, int name, int group)
{
    entry->copies = entry->blocks = entry->passes = 0;
    for (int i = 0; i < LISTS; i++) {
        const struct list *list = &lists[i];
        if (list->name != name)
            continue;
        entry->copies += list->copies[group];
        entry->blocks |= (uint16_t)((list->copies[group] > 0) << i);
        entry->passes |= (uint16_t)(list->passes[group] << i);
    }
    entry->copies = kinds[names[name].kind].counted ? entry->copies : entry->copies > 0;
}

void world_reload(struct world *world, int name, struct hashing hashing, bool revert)
{
    struct filter *old = &world->filters[name], fresh = filter_of_kind(names[name].kind);
    if (!revert) {
        memcpy(fresh.entries, old->entries, sizeof fresh.entries);
        fresh.lapsed = old->lapsed;
        fresh.cut_edits = (int8_t)(old->cut_edits || (old->width != WHOLE && !old->listed));
    }
    for (int group = 0; group < GROUPS; group++)
        read_lists(&fresh.entries[group], name, group);
    fresh.reshaped = (int8_t)(hashing.match != fresh.hashing.match);
    fresh.hashing = world->defaults[name] = hashing;
    fresh.listed = fresh.labelled = true;
    *old = fresh;
    world->unloaded[name] = false;
}

void world_leap(struct world *world)
{
    for (int name = 0; name < NAMES; name++)
        age(&world->filters[name]);
    for (int client = 0; client < CLIENTS; client++)
        age(&world->staged[client]);
    age(&world->exported);
}
