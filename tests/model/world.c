#include "tests/model/world.h"

#include "common/base/util.h"

#include <string.h>

const int group_sizes[GROUPS] = {1,  1,   1,   1,   1,   1,   1,   1,    1,    1,   1,
                                 1,  2,   3,   4,   6,   9,   13,  19,   28,   41,  60,
                                 90, 130, 190, 280, 410, 600, 900, 1300, 2000, 3000};

const struct kind kinds[KINDS] = {
    [PLAIN] = {"", WHOLE},
    [COUNTED] = {"counted=yes", WHOLE, .counted = true},
    [EXPIRING] = {TTL, WHOLE, .expires = true},
    [SIZED] = {FINE_ERROR, FINE},
    [BLOOM] = {"error=0.01", COARSE},
    [CUCKOO] = {"counted=yes error=1e-4", COARSE, .counted = true},
    {FINE_ERROR " capacity=50", FINE},
    {FINE_ERROR " capacity=500 counted=yes layout=cht", FINE, .counted = true},
    {FINE_ERROR " capacity=5 policy=half " TTL, FINE, .expires = true},
    {"bits=36 layout=avx", CUT},
    {"bits=47 counted=yes layout=single", CUT, .counted = true},
    {"hash=xxh3 match=nocase layout=plain", WHOLE, .hashing = 'x'},
    {"match=domain", WHOLE, .hashing = 'd'},
    {"match=address", WHOLE, .hashing = 'a'},
    {"match=text", WHOLE, .hashing = 't'},
    {"match=text " TTL, WHOLE, .expires = true, .hashing = 't'},
};

/* In the order of their text, as the daemon lists them. */
const struct name names[NAMES] = {
    {"ant", FREE, PLAIN},      {"bee", FREE, PLAIN},
    {"cat", FREE, PLAIN},      {"declared", DECLARED, EXPIRING},
    {"fed", FED, PLAIN},       {"fed-counted", FED, COUNTED},
    {"fed-sized", FED, SIZED}, {"fed-ttl", FED, EXPIRING},
};

struct list lists[NAMES];

/* ---- One filter ---- */

struct filter filter_of_kind(int kind)
{
    return (struct filter){.exists = true, .kind = kind, .width = kinds[kind].width};
}

bool filters_agree(const struct filter *a, const struct filter *b)
{
    const struct kind *x = &kinds[a->kind], *y = &kinds[b->kind];
    return x->counted == y->counted && x->expires == y->expires && x->hashing == y->hashing;
}

int64_t filter_count(const struct filter *filter, int group)
{
    if (filter->allowed[group])
        return 0;
    return kinds[filter->kind].counted ? filter->held[group] : filter->held[group] > 0;
}

int64_t filter_keywords(const struct filter *filter)
{
    int64_t keywords = 0;
    for (int group = 0; group < GROUPS; group++)
        keywords += filter->held[group] > 0 ? group_sizes[group] : 0;
    return keywords;
}

bool filter_has_edits(const struct filter *filter)
{
    static const int64_t none[GROUPS];
    return memcmp(filter->edits, none, sizeof none) != 0 ||
           memcmp(filter->allow_edits, none, sizeof filter->allow_edits) != 0;
}

bool filter_add(struct filter *filter, int group, bool edit)
{
    const struct kind *kind = &kinds[filter->kind];
    int64_t before = filter->held[group];
    filter->held[group] = kind->counted ? before + 1 : kind->expires ? LEAPS_TO_LIVE : 1;
    if (edit)
        filter->edits[group] = kind->counted ? filter->edits[group] + 1 : filter->held[group];
    return before == 0;
}

bool filter_remove(struct filter *filter, int group, bool edit)
{
    bool counted = kinds[filter->kind].counted;
    if (filter->held[group] == 0)
        return false;
    filter->held[group] = counted ? filter->held[group] - 1 : 0;
    if (edit)
        filter->edits[group] = counted ? filter->edits[group] - 1 : -1;
    return true;
}

bool filter_allow(struct filter *filter, int group, bool allow, bool edit)
{
    bool changed = filter->allowed[group] != allow;
    filter->allowed[group] = (int8_t)allow;
    if (edit && (allow || changed))
        filter->allow_edits[group] = allow ? 1 : -1;
    return changed;
}

static void age(struct filter *filter)
{
    for (int group = 0; kinds[filter->kind].expires && group < GROUPS; group++) {
        filter->held[group] -= filter->held[group] > 0;
        filter->lapsed |= filter->edits[group] == 1;
        filter->edits[group] -= filter->edits[group] > 0;
    }
}

/* ---- All of them ---- */

void world_bind(struct world *world, int name, const struct filter *filter)
{
    world->filters[name] = *filter;
    world->filters[name].lapsed = world->filters[name].listed = false;
    memset(world->filters[name].edits, 0, sizeof filter->edits);
    memset(world->filters[name].allow_edits, 0, sizeof filter->allow_edits);
}

static void carry_edit(struct filter *fresh, int group, int64_t edit)
{
    int64_t *held = &fresh->held[group];
    if (kinds[fresh->kind].counted) {
        /* A remove is forgotten once the list has no copy for it to take. */
        edit = SF_MAX(edit, -*held);
        *held += edit;
    } else {
        *held = edit < 0 ? 0 : SF_MAX(*held, edit);
    }
    fresh->edits[group] = edit;
}

void world_reload(struct world *world, int name, bool revert)
{
    struct filter *old = &world->filters[name], fresh = filter_of_kind(names[name].kind);
    for (int group = 0; group < GROUPS; group++) {
        for (int copy = 0; copy < lists[name].copies[group]; copy++)
            filter_add(&fresh, group, false);
        carry_edit(&fresh, group, revert ? 0 : old->edits[group]);
        fresh.allow_edits[group] = (int8_t)(revert ? 0 : old->allow_edits[group]);
        fresh.allowed[group] = (int8_t)(fresh.allow_edits[group] > 0);
    }
    fresh.listed = true;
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
