#include "tests/model/verbs.h"

#include "common/base/util.h"
#include "tests/support/suite.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define NO_SUCH_FILTER "ERR no-such-filter *"
#define BAD_REQUEST "ERR bad-request *"
#define BAD_LIST "ERR bad-list *"
#define WRONG_TYPE "ERR WRONGTYPE *"

/* Adds words to the expected reply. Nothing follows an error. */
static void SF_PRINTF(2, 3) say(struct turn *turn, const char *format, ...)
{
    size_t at = strlen(turn->expected);
    if (strncmp(turn->expected, "ERR", 3) == 0)
        return;
    if (at > 0)
        turn->expected[at++] = ' ';
    va_list args;
    va_start(args, format);
    require(vsnprintf(turn->expected + at, DIGEST_MAX - at, format, args) < (int)(DIGEST_MAX - at));
    va_end(args);
}

static bool refuses(struct turn *turn, bool condition, const char *error)
{
    if (condition)
        say(turn, "%s", error);
    return condition;
}

static bool either(struct turn *turn)
{
    return (turn->choices >> turn->choices_made++ & 1) != 0;
}

/* What a client gets that makes this filter with no options. A width that was fitted to a list is
 * not kept, if the list has been loaded since the start. */
static struct filter by_default(struct turn *turn, int name)
{
    struct filter made =
        filter_of_kind(names[name].kind == SIZED && either(turn) ? PLAIN : names[name].kind);
    made.reshaped = (int8_t)(made.hashing.match != turn->world->defaults[name].match);
    made.hashing = turn->world->defaults[name];
    return made;
}

static bool fails(struct turn *turn)
{
    return refuses(turn, turn->may_fail && either(turn), FAILED);
}

static void say_ok(struct turn *turn)
{
    say(turn, "OK");
}

static struct filter *named(const struct turn *turn)
{
    return &turn->world->filters[turn->request->name];
}

static struct filter *staged(const struct turn *turn)
{
    return &turn->world->staged[turn->client];
}

static struct filter *staged_or_named(struct turn *turn)
{
    turn->staged = turn->request->name == turn->staged_name && staged(turn)->exists;
    return turn->staged ? staged(turn) : named(turn);
}

static bool unloaded(struct turn *turn)
{
    return refuses(turn, !turn->staged && turn->world->unloaded[turn->request->name], BAD_LIST);
}

static bool missing(struct turn *turn, const struct filter *filter)
{
    const struct filter *filters = turn->world->filters;
    bool awaited = false;
    for (int name = 0; name < NAMES; name++)
        awaited |= filter == &filters[name] && turn->world->unloaded[name];
    return refuses(turn, !filter->exists, awaited ? BAD_LIST : NO_SUCH_FILTER);
}

static bool is_fed(int name)
{
    return names[name].origin == FED;
}

/* ---- Keywords ---- */

static bool of_other_family(const struct turn *turn, const struct filter *filter)
{
    return filter->exists && turn->request->verb->family == (kinds[filter->kind].counted ? BF : CF);
}

/* Makes a filter that is missing, or gives the error. */
static bool can_act(struct turn *turn, struct filter *filter)
{
    const struct verb *verb = turn->request->verb;
    if (!turn->staged && turn->world->unloaded[turn->request->name])
        return !fails(turn) && !unloaded(turn);
    if (verb->action == LOOKUP || verb->action == TALLY)
        return verb->family != OWN || !missing(turn, filter);
    if (verb->action >= ALLOW)
        return !fails(turn) && !missing(turn, filter);
    if ((verb->traits & NEEDS_FILTER) != 0 && !filter->exists)
        return !fails(turn) && !missing(turn, filter);
    if (terms[turn->request->terms].leaps > 0 && kinds[filter->kind].counted)
        return !fails(turn) && !refuses(turn, true, BAD_REQUEST);
    /* A long add that fails may have made its filter. */
    bool failed = fails(turn);
    if (failed && (verb->action == REMOVE || filter->exists || !turn->is_long || !either(turn)))
        return false;
    if (verb->action == REMOVE && verb->family == CF)
        return !refuses(turn, !filter->exists || of_other_family(turn, filter), "ERR Not found");
    if (verb->action == REMOVE)
        return verb->family != OWN || !missing(turn, filter);
    /* So may one that a crash has cut off. */
    failed |= !filter->exists && turn->request->answered == 0 && either(turn);
    if (!filter->exists && (verb->family == BF || verb->family == CF)) {
        *filter = filter_of_kind(verb->family == BF ? BLOOM : CUCKOO);
        filter->reshaped = (int8_t)(verb->family == BF);
    }
    if (!filter->exists)
        *filter = by_default(turn, turn->request->name);
    return !failed && !refuses(turn, of_other_family(turn, filter), WRONG_TYPE);
}

static int64_t act(const struct turn *turn, struct filter *filter, int group)
{
    switch (turn->request->verb->action) {
    case LOOKUP:
        return filter_count(filter, group) > 0;
    case TALLY:
        return filter_count(filter, group);
    case ADD:
        return filter_add(filter, group, &terms[turn->request->terms]);
    case ADD_IF_ABSENT:
        return !(kinds[filter->kind].counted && filter_has_entry(filter, group)) &&
               filter_add(filter, group, terms);
    case REMOVE:
        return filter_remove(filter, group);
    case ALLOW:
        return filter_allow(filter, group);
    default:
        return filter_unallow(filter, group);
    }
}

static void play_keywords(struct turn *turn)
{
    const struct request *request = turn->request;
    const char *const *answers = request->verb->answers;
    struct filter *filter = staged_or_named(turn);
    if (!can_act(turn, filter)) {
        if (turn->staged && strcmp(turn->expected, FAILED) != 0)
            filter->spoiled = true;
        return;
    }
    int64_t sum = 0;
    for (int i = 0; i < request->group_count; i++) {
        int64_t result = act(turn, filter, request->groups[i]);
        sum += result * group_sizes[request->groups[i]];
        if (answers[0] != NULL)
            say(turn, "%s", answers[result]);
    }
    if (answers[0] == NULL)
        say(turn, "%" PRId64, sum);
}

void play_unvouched_refusal(struct turn *turn)
{
    const struct request *request = turn->request;
    if (request->verb->action >= ADD && staged_or_named(turn) == staged(turn))
        play_keywords(turn);
}

static void play_explain(struct turn *turn)
{
    const struct filter *filter = staged_or_named(turn);
    int group = turn->request->groups[0];
    if (unloaded(turn) || missing(turn, filter))
        return;
    if (filter_has_entry(filter, group))
        say(turn, "entry " KEYWORD_FORMAT, group, 0);
    if (filter_has_exception(filter, group))
        say(turn, "allowed " KEYWORD_FORMAT, group, 0);
}

static void play_labels(struct turn *turn)
{
    const struct filter *filter = staged_or_named(turn);
    int group = turn->request->groups[0];
    if (unloaded(turn) || missing(turn, filter) || filter_count(filter, group) == 0)
        return;
    const char *labels[LABELS_MAX] = {names[turn->request->name].text};
    int count = filter_labels(filter, group, labels);
    for (int i = 0; i < SF_MAX(count, 1); i++)
        say(turn, "%s", labels[i]);
}

/* Under exact and nocase, a keyword with a dot is two words. */
static void play_find(struct turn *turn)
{
    const struct filter *filter = staged_or_named(turn);
    int group = turn->request->groups[0];
    char match = filter->hashing.match;
    if (!unloaded(turn) && !missing(turn, filter) && match != '\0' && match != 'n' &&
        filter_count(filter, group) > 0)
        say(turn, "0 %d " KEYWORD_FORMAT, snprintf(NULL, 0, KEYWORD_FORMAT, group, 0), group, 0);
}

static void play_findlabels(struct turn *turn)
{
    play_find(turn);
    if (turn->expected[0] != '\0')
        play_labels(turn);
}

/* ---- Whole filters ---- */

static void play_create(struct turn *turn)
{
    int kind = turn->request->kind;
    struct filter *filter = named(turn), made = filter_of_kind(kind);
    if (fails(turn) || unloaded(turn))
        return;
    /* A hash that is left out agrees with any. */
    if (made.hashing.hash == '\0')
        made.hashing.hash = filter->hashing.hash;
    if (!filter->exists)
        *filter = kind == PLAIN ? by_default(turn, turn->request->name) : made;
    else if (!filters_agree(filter, &made) ||
             (filter->reshaped ? either(turn) : filter->kind != kind))
        say(turn, "ERR exists *");
    say_ok(turn);
}

static void play_reserve(struct turn *turn)
{
    struct filter *filter = named(turn);
    if (fails(turn) || unloaded(turn) || refuses(turn, of_other_family(turn, filter), WRONG_TYPE) ||
        refuses(turn, filter->exists, "ERR item exists"))
        return;
    *filter = filter_of_kind(turn->request->verb->family == BF ? SIZED : CUCKOO);
    filter->reshaped = true;
    say_ok(turn);
}

static void play_drop(struct turn *turn)
{
    if (!fails(turn) && !missing(turn, named(turn)))
        *named(turn) = (struct filter){0};
    say_ok(turn);
}

static void play_del(struct turn *turn)
{
    if (fails(turn))
        return;
    say(turn, "%d", named(turn)->exists);
    *named(turn) = (struct filter){0};
}

static void play_flush(struct turn *turn)
{
    for (int name = 0; name < NAMES; name++)
        if (!fails(turn))
            turn->world->filters[name] = (struct filter){0};
    say_ok(turn);
}

static void play_clear(struct turn *turn)
{
    struct filter *filter = named(turn);
    if (!fails(turn) && !missing(turn, filter))
        *filter = filter_like(filter);
    say_ok(turn);
}

static void play_rename(struct turn *turn)
{
    const struct request *request = turn->request;
    if (!fails(turn) && !missing(turn, named(turn)) && request->other != request->name &&
        !refuses(turn, is_fed(request->other), BAD_REQUEST)) {
        world_bind(turn->world, request->other, named(turn));
        *named(turn) = (struct filter){0};
    }
    say_ok(turn);
}

/* A task whose filter goes while it waits says so, even if the lists have yet to be loaded. */
static bool missing_for_task(struct turn *turn, const struct filter *filter)
{
    return refuses(turn, !filter->exists && either(turn), NO_SUCH_FILTER) || missing(turn, filter);
}

static bool too_short(struct turn *turn, bool may_be)
{
    return refuses(turn, may_be && either(turn), "ERR bad-request *error rate*");
}

static void play_merge(struct turn *turn)
{
    struct filter *target = named(turn), *source = &turn->world->filters[turn->request->other];
    if (!fails(turn) && !missing_for_task(turn, target) && !missing_for_task(turn, source) &&
        !refuses(turn, is_fed(turn->request->name), BAD_REQUEST) && target != source &&
        !refuses(turn, !filters_agree(target, source), BAD_REQUEST) &&
        !too_short(turn, target->width >= FINE && (target->cut_edits || !filter_is_whole(source))))
        filter_merge(target, source);
    say_ok(turn);
}

static void play_trim(struct turn *turn)
{
    struct filter *filter = staged_or_named(turn);
    if (!fails(turn) && !missing_for_task(turn, filter) &&
        !too_short(turn, filter->width == CUT || filter->width == COARSE || filter->cut_edits)) {
        filter->width = FINE;
        filter->reshaped = true;
    }
    say_ok(turn);
}

/* ---- Lists ---- */

/* Adds that have expired may or may not count as edits. */
static bool has_edits(struct turn *turn, const struct filter *filter)
{
    return filter_has_edits(filter) || (filter->lapsed && either(turn));
}

/* A load begins by choosing its hash and match. It keeps the filter's hash; and for the sake of its
 * edits its match, unless one is declared. If the lists have not changed, all may stay as it is. */
static void begin_load(struct turn *turn, int name, bool revert)
{
    const struct filter *old = &turn->world->filters[name];
    const struct kind *declared = &kinds[names[name].kind];
    *turn->noted = (struct hashing){old->hashing.hash, declared->hashing.match};
    if (is_fed(name) && !revert && strstr(declared->options, "match=") == NULL &&
        old->hashing.match != '\0' && (has_edits(turn, old) || (old->listed && either(turn))))
        turn->noted->match = old->hashing.match;
    for (int list = 0; list < LISTS; list++)
        if (lists[list].name == name && list_is_copied(&lists[list]) && !lists[list].missing)
            turn->world->copy_hashes[list] = turn->noted->hash;
}

enum outcome { LOADED, LOADED_FROM_COPY, REFUSED };

static enum outcome end_load(struct turn *turn, int name, bool revert)
{
    struct filter *old = &turn->world->filters[name], fresh = filter_of_kind(names[name].kind);
    enum outcome outcome = LOADED;
    fresh.hashing = *turn->noted;
    for (int list = 0; list < LISTS; list++) {
        if (lists[list].name != name || !lists[list].missing)
            continue;
        if (!list_is_copied(&lists[list]) || turn->world->copy_hashes[list] != fresh.hashing.hash)
            return REFUSED;
        outcome = LOADED_FROM_COPY;
    }
    if (!revert && !filters_agree(old, &fresh) && has_edits(turn, old))
        return REFUSED;
    world_reload(turn->world, name, fresh.hashing, revert);
    return outcome;
}

static void reload(struct turn *turn, int name, bool revert)
{
    if (fails(turn))
        return;
    if (!is_fed(name)) {
        say(turn, "%s", turn->world->filters[name].exists ? BAD_REQUEST : NO_SUCH_FILTER);
        return;
    }
    enum outcome outcome = end_load(turn, name, revert);
    refuses(turn, outcome == REFUSED, BAD_LIST);
    refuses(turn, outcome == LOADED_FROM_COPY && !revert, STALE);
}

static void begin_reload(struct turn *turn)
{
    begin_load(turn, turn->request->name, false);
}

static void play_reload(struct turn *turn)
{
    reload(turn, turn->request->name, false);
    say_ok(turn);
}

static void begin_revert(struct turn *turn)
{
    begin_load(turn, turn->request->name, true);
}

static void play_revert(struct turn *turn)
{
    reload(turn, turn->request->name, true);
    say_ok(turn);
}

static void play_reload_all(struct turn *turn)
{
    for (int name = 0; name < NAMES; name++) {
        if (is_fed(name)) {
            begin_load(turn, name, false);
            reload(turn, name, false);
        }
    }
    say_ok(turn);
}

static void play_start(struct turn *turn)
{
    struct world *world = turn->world;
    for (int name = 0; name < NAMES; name++) {
        struct filter *filter = &world->filters[name];
        world->unloaded[name] = (int8_t)(is_fed(name) && !filter->listed);
        world->defaults[name] = filter->listed ? filter->hashing : kinds[names[name].kind].hashing;
        if (is_fed(name)) {
            begin_load(turn, name, false);
            end_load(turn, name, false);
        }
        if (names[name].origin == DECLARED && !filter->exists)
            *filter = by_default(turn, name);
    }
    say(turn, "PONG");
}

const struct verb first_ping = {"ping", 0, play_start};

/* ---- Replacing ---- */

static void play_stage(struct turn *turn)
{
    *staged(turn) = filter_like(named(turn));
    say_ok(turn);
}

static void play_commit(struct turn *turn)
{
    bool is_whole = staged(turn)->exists && !staged(turn)->spoiled;
    if (!fails(turn) && !refuses(turn, !is_whole || is_fed(turn->request->name), BAD_REQUEST))
        world_bind(turn->world, turn->request->name, staged(turn));
    *staged(turn) = (struct filter){0};
    say_ok(turn);
}

static void play_export(struct turn *turn)
{
    if (!missing(turn, named(turn)) && turn->request->answered != 0)
        turn->world->exported = *named(turn);
}

static void play_backup(struct turn *turn)
{
    if (!fails(turn) && turn->request->answered != 0)
        memcpy(turn->world->backup, turn->world->filters, sizeof turn->world->backup);
}

static void play_import(struct turn *turn)
{
    *staged(turn) = fails(turn) ? (struct filter){0} : turn->world->exported;
    say_ok(turn);
}

static void play_quit(struct turn *turn)
{
    *staged(turn) = (struct filter){0};
}

/* ---- Reports ---- */

static void say_size(struct turn *turn, const struct filter *filter)
{
    if (filter->overcounts)
        say(turn, "*");
    else
        say(turn, "%" PRId64, filter_keywords(filter));
}

static void play_info(struct turn *turn)
{
    const struct filter *filter = staged_or_named(turn);
    if (missing(turn, filter))
        return;
    say_size(turn, filter);
    if (kinds[filter->kind].counted)
        say(turn, "%" PRId64, filter_copies(filter));
}

static void play_card(struct turn *turn)
{
    const struct filter *filter = staged_or_named(turn);
    if (!unloaded(turn) && !refuses(turn, of_other_family(turn, filter), WRONG_TYPE))
        say_size(turn, filter);
}

static void play_exists(struct turn *turn)
{
    say(turn, "%d", named(turn)->exists);
}

static void play_type(struct turn *turn)
{
    const struct filter *filter = named(turn);
    if (kinds[filter->kind].counted)
        say(turn, "MBbloomCF");
    else
        say(turn, "%s", !filter->exists ? "none" : filter->width >= FINE ? "MBbloom--" : "set");
}

static void play_list(struct turn *turn)
{
    for (int name = 0; name < NAMES; name++)
        if (turn->world->filters[name].exists)
            say(turn, "%s", names[name].text);
}

static void play_which(struct turn *turn)
{
    refuses(turn, memchr(turn->world->unloaded, true, NAMES) != NULL, BAD_LIST);
    for (int name = 0; name < NAMES; name++)
        if (filter_count(&turn->world->filters[name], turn->request->groups[0]) > 0)
            say(turn, "%s", names[name].text);
}

static void play_census(struct turn *turn)
{
    int filters = 0;
    for (int name = 0; name < NAMES; name++)
        filters += turn->world->filters[name].exists;
    say(turn, "%d", filters);
}

static void play_save(struct turn *turn)
{
    fails(turn);
    say_ok(turn);
}

static void play_ping(struct turn *turn)
{
    say(turn, "PONG");
}

static void play_nothing(struct turn *turn)
{
    (void)turn;
}

/* clang-format off */
#define KEYWORDS(form, weight, family_, action_, ...) \
    {form, weight, play_keywords, (action_) >= ADD ? CHANGES : 0, BY_GROUP, \
     .family = (family_), .action = (action_), .answers = {__VA_ARGS__}}
#define SUM NULL

const struct verb verbs[] = {
    KEYWORDS("lookup %f %k",  6, OWN, LOOKUP, "NO", "YES"),
    KEYWORDS("mlookup %f %K", 6, OWN, LOOKUP, "NO", "YES"),
    KEYWORDS("count %f %k",   3, OWN, TALLY,  SUM),
    KEYWORDS("add %f %k",    12, OWN, ADD,    "EXISTS", "ADDED"),
    KEYWORDS("madd %f %K",   12, OWN, ADD,    "EXISTS", "ADDED"),
    {"maddx %f %K", 4, play_keywords, CHANGES | NEEDS_FILTER, BY_GROUP, .action = ADD,
     .answers = {"EXISTS", "ADDED"}},
    {"put %f %t -- %k", 8, play_keywords, CHANGES | NEEDS_FILTER, BY_GROUP, .action = ADD,
     .answers = {"EXISTS", "ADDED"}},
    {"mput %f %t -- %K", 8, play_keywords, CHANGES | NEEDS_FILTER, BY_GROUP, .action = ADD,
     .answers = {"EXISTS", "ADDED"}},
    KEYWORDS("remove %f %k",  9, OWN, REMOVE, "ABSENT", "REMOVED"),
    KEYWORDS("mremove %f %K", 9, OWN, REMOVE, "ABSENT", "REMOVED"),
    KEYWORDS("allow %f %k",    2, OWN, ALLOW,   "EXISTS", "ADDED"),
    KEYWORDS("mallow %f %K",   1, OWN, ALLOW,   "EXISTS", "ADDED"),
    KEYWORDS("unallow %f %k",  3, OWN, UNALLOW, "ABSENT", "REMOVED"),
    KEYWORDS("munallow %f %K", 3, OWN, UNALLOW, "ABSENT", "REMOVED"),

    KEYWORDS("bf.exists %f %k",         1, BF,  LOOKUP,        "0", "1"),
    KEYWORDS("bf.mexists %f %K",        1, BF,  LOOKUP,        "0", "1"),
    KEYWORDS("bf.add %f %k",            1, BF,  ADD,           "0", "1"),
    KEYWORDS("bf.madd %f %K",           1, BF,  ADD,           "0", "1"),
    KEYWORDS("bf.insert %f items %K",   1, BF,  ADD,           "0", "1"),
    KEYWORDS("cf.exists %f %k",         1, CF,  LOOKUP,        "0", "1"),
    KEYWORDS("cf.mexists %f %K",        1, CF,  LOOKUP,        "0", "1"),
    KEYWORDS("cf.count %f %k",          1, CF,  TALLY,         SUM),
    KEYWORDS("cf.add %f %k",            1, CF,  ADD,           "1", "1"),
    KEYWORDS("cf.insert %f items %K",   1, CF,  ADD,           "1", "1"),
    KEYWORDS("cf.addnx %f %k",          1, CF,  ADD_IF_ABSENT, "0", "1"),
    KEYWORDS("cf.insertnx %f items %K", 1, CF,  ADD_IF_ABSENT, "0", "1"),
    KEYWORDS("cf.del %f %k",            1, CF,  REMOVE,        "0", "1"),
    KEYWORDS("sismember %f %k",         1, SET, LOOKUP,        "0", "1"),
    KEYWORDS("smismember %f %K",        1, SET, LOOKUP,        "0", "1"),
    KEYWORDS("sadd %f %K",              2, SET, ADD_IF_ABSENT, SUM),
    KEYWORDS("srem %f %K",              2, SET, REMOVE,        SUM),

    {"create %f %o",          6, play_create,     CHANGES},
    {"bf.reserve %f 1e-9 20", 1, play_reserve,    CHANGES, .family = BF},
    {"cf.reserve %f 1000000", 1, play_reserve,    CHANGES, .family = CF},
    {"drop %f",               2, play_drop,       CHANGES},
    {"del %f",                1, play_del,        CHANGES | RESP_ONLY},
    {"unlink %f",             1, play_del,        CHANGES | RESP_ONLY},
    {"flushall",              1, play_flush,      CHANGES | RESP_ONLY | PIECEMEAL | ALONE},
    {"clear %f",              2, play_clear,      CHANGES},
    {"rename %f %g",          4, play_rename,     CHANGES},
    {"merge %f %g",           5, play_merge,      CHANGES | TASK},
    {"trim %f " FINE_ERROR,   5, play_trim,       CHANGES | TASK},
    {"reload %f",             7, play_reload,     CHANGES | TASK, .begin = begin_reload},
    {"reload %f force",       1, play_reload,     CHANGES | TASK, .begin = begin_reload},
    {"reload",                1, play_reload_all, CHANGES | TASK | PIECEMEAL | ALONE},
    {"revert %f",             1, play_revert,     CHANGES | TASK, .begin = begin_revert},
    {"save",                  2, play_save,       CHANGES | TASK},

    {"stage %s",     3, play_stage,  TASK},
    {"commit %s",    3, play_commit, CHANGES | TASK},
    {"export %f",    1, play_export, RESP_ONLY | ALONE | UNQUEUED, FILE_PIECES},
    {"backup",       0, play_backup, RESP_ONLY | TASK, DIRECTORY_PIECES},
    {"import %s %p", 2, play_import, RESP_ONLY | TASK, .then = "commit %s"},

    {"info %f",    2, play_info,    0, FIELDS_ONLY, "keywords copies"},
    {"scard %f",   1, play_card,    .family = SET},
    {"bf.card %f", 1, play_card,    .family = BF},
    {"exists %f",  1, play_exists,  RESP_ONLY},
    {"type %f",    1, play_type,    RESP_ONLY},
    {"explain %f %k", 2, play_explain, RESP_ONLY},
    {"find %f %k", 8, play_find,    RESP_ONLY},
    {"labels %f %k", 5, play_labels, RESP_ONLY},
    {"findlabels %f %k", 4, play_findlabels, RESP_ONLY},
    {"which %k",   2, play_which,   PIECEMEAL, NAMES_ONLY},
    {"list",       1, play_list,    PIECEMEAL, NAMES_ONLY},
    {"keys *",     1, play_list,    PIECEMEAL | RESP_ONLY, NAMES_ONLY},
    {"scan 0",     1, play_list,    PIECEMEAL | RESP_ONLY, NAMES_ONLY},
    {"stats",      1, play_census,  0, FIELDS_ONLY, "filters"},
    {"dbsize",     1, play_census,  RESP_ONLY},

    {"ping",       1, play_ping},
    {"auth token", 1, say_ok},
    {"help",       1, play_nothing, 0, FIELDS_ONLY, ""},
    {"hello 2",    1, play_nothing, RESP_ONLY | UNQUEUED, FIELDS_ONLY, ""},
    {"hello 3",    1, play_nothing, RESP_ONLY | UNQUEUED, FIELDS_ONLY, ""},
    {"quit",       1, play_quit,    UNQUEUED | CLOSES, FIELDS_ONLY, ""},
    {0}
};
/* clang-format on */

const struct verb *verb_of_form(const char *form)
{
    const struct verb *verb = verbs;
    while (verb->form != NULL && strcmp(verb->form, form) != 0)
        verb++;
    require(verb->form != NULL);
    return verb;
}
