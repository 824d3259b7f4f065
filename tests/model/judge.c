/* Wing and Gong's search for a linearization, with Lowe's cache of the states already seen. */
#include "tests/model/judge.h"

#include "common/base/buffer.h"

#include <fnmatch.h>
#include <search.h>
#include <signal.h>
#include <stdlib.h>
#include <xxhash.h>

enum { STATES_MAX = 200000, WORLDS_MAX = 20000, ONE_TURN_KEYWORDS = 256, WHOLE_EXEC_MS = 50 };

struct state {
    struct world world;
    struct progress {
        int32_t played;
        int16_t has_begun; /* the next request has taken its first step */
        struct hashing noted;
    } clients[CLIENTS + 1];
};

/* How the rest of the round can go from a state. */
enum future {
    IMPOSSIBLE,
    CHANGED,  /* only through a change that was acknowledged */
    LOSEABLE, /* with none, so a crash may leave this state */
};

struct seen {
    uint64_t hash;
    enum future future;
};

struct search {
    const struct round *round;
    void *seen; /* a tree */
    size_t states;
    struct sf_buffer results; /* of worlds */
    int furthest;
    struct turn misfit; /* the request that did not fit there */
};

/* ---- What the manual promises of a request ---- */

static bool has(const struct request *request, enum trait trait)
{
    return (request->verb->traits & trait) != 0;
}

static bool precedes(const struct request *a, const struct request *b)
{
    return a->answered != 0 && a->answered < b->sent;
}

static bool touches(const struct request *request, int name)
{
    const char *form = request->verb->form;
    bool names_one = strstr(form, "%f") != NULL || strstr(form, "%s") != NULL;
    return !names_one || request->name == name ||
           (strstr(form, "%g") != NULL && request->other == name);
}

static bool meet(const struct request *a, const struct request *b)
{
    for (int name = 0; name < NAMES; name++)
        if (touches(a, name) && touches(b, name))
            return !precedes(a, b) && !precedes(b, a);
    return false;
}

static bool may_take_turns(const struct request *request)
{
    int keywords = 0;
    for (int i = 0; i < request->group_count; i++)
        keywords += group_sizes[request->groups[i]];
    return has(request, PIECEMEAL) || keywords > ONE_TURN_KEYWORDS;
}

static bool is_error(const struct request *request)
{
    return strncmp(request->reply, "ERR", 3) == 0 && strcmp(request->reply, STALE) != 0;
}

static bool may_be_undone(const struct round *round, const struct request *change)
{
    return round->disk_full && (change->answered == 0 || strcmp(change->reply, FAILED) == 0);
}

static bool follows_a_change_in_exec(const struct burst *burst, const struct request *request)
{
    for (const struct request *earlier = burst->requests; earlier < request; earlier++)
        if (has(earlier, CHANGES))
            return burst->manner == EXECUTED;
    return false;
}

/* Is the reply one that the manual does not vouch for? A read, or the grounds of a refusal, may
 * take in a change that is then undone, if another client made it. And where either takes several
 * turns, it may take in a part. A read in an EXEC fails with the changes before it. */
static bool is_blurred(const struct round *round, int client, const struct request *request)
{
    if (strcmp(request->reply, FAILED) == 0)
        return round->disk_full && !has(request, CHANGES) &&
               follows_a_change_in_exec(&round->bursts[client], request);
    /* Even a refused commit takes the staged filter away. */
    if ((!is_error(request) && has(request, CHANGES)) || request->verb == verb_of_form("commit %s"))
        return false;
    for (int other = 0; other < CLIENTS; other++) {
        const struct burst *burst = &round->bursts[other];
        for (int i = 0; other != client && i < burst->count; i++) {
            const struct request *change = &burst->requests[i];
            if (has(change, CHANGES) && meet(request, change) &&
                (may_take_turns(request) || may_take_turns(change) || may_be_undone(round, change)))
                return true;
        }
    }
    return false;
}

static bool may_interrupt_exec(const struct round *round)
{
    for (const struct burst *burst = round->bursts; burst < round->bursts + CLIENTS; burst++)
        for (int i = 0; i < burst->count; i++)
            if (has(&burst->requests[i], TASK) || may_take_turns(&burst->requests[i]))
                return true;
    return round->disk_full;
}

/* The client whose EXEC is under way and lets no other in, or -1. */
static int sole_client(const struct round *round, const struct state *state)
{
    for (int client = 0; client < CLIENTS; client++) {
        const struct burst *burst = &round->bursts[client];
        int played = state->clients[client].played;
        if (burst->manner == EXECUTED && played > 0 && played < burst->count &&
            burst->requests[played].answered != 0 && burst->milliseconds < WHOLE_EXEC_MS &&
            !may_interrupt_exec(round))
            return client;
    }
    return -1;
}

/* ---- The search ---- */

static const struct request *next_of(const struct round *round, const struct state *state,
                                     int client)
{
    const struct burst *burst = &round->bursts[client];
    int played = state->clients[client].played;
    return played < burst->count ? &burst->requests[played] : NULL;
}

static bool may_go_next(const struct round *round, const struct state *state, int client)
{
    const struct request *request = next_of(round, state, client);
    int sole = sole_client(round, state);
    bool may = request != NULL && (sole < 0 || sole == client);
    for (int other = 0; may && other <= AUDITOR; other++)
        may = next_of(round, state, other) == NULL ||
              !precedes(next_of(round, state, other), request);
    return may;
}

static bool fits(struct search *search, const struct turn *turn, int depth)
{
    const struct request *request = turn->request;
    if (request->answered == 0 || fnmatch(turn->expected, request->reply, 0) == 0)
        return true;
    int reach = depth * DIGEST_MAX;
    for (int i = 0; request->reply[i] != '\0' && request->reply[i] == turn->expected[i]; i++)
        reach++;
    if (reach > search->furthest) {
        search->furthest = reach;
        search->misfit = *turn;
    }
    return false;
}

static bool is_acknowledged_change(const struct turn *turn)
{
    const struct request *request = turn->request;
    return has(request, CHANGES) && !turn->staged && request->answered != 0 && !is_error(request);
}

static enum future explore(struct search *search, const struct state *state, int depth);

/* Plays the next step of the client's requests, in each way that the model allows. */
static enum future play(struct search *search, const struct state *state, int client, /* NOLINT */
                        int depth)
{
    const struct round *round = search->round;
    const struct request *request = next_of(round, state, client);
    bool cut_off = request->answered == 0 && may_take_turns(request);
    bool blurred = is_blurred(round, client, request);
    bool begins = request->verb->begin != NULL && !state->clients[client].has_begun;
    enum future best = IMPOSSIBLE;
    for (unsigned choices = 0, most = 0; choices < 1U << most; choices++) {
        struct state next = *state;
        struct progress *progress = &next.clients[client];
        struct turn turn = {.world = &next.world,
                            .request = request,
                            .client = client,
                            .staged_name = round->bursts[client].staged_name,
                            .may_fail = round->disk_full || round->signal == SIGTERM || cut_off,
                            .is_long = may_take_turns(request),
                            .choices = choices,
                            .noted = &progress->noted};
        if (begins)
            request->verb->begin(&turn);
        else if (!blurred || !is_error(request))
            request->verb->play(&turn);
        else
            play_unvouched_refusal(&turn);
        *progress = begins ? (struct progress){progress->played, true, progress->noted}
                           : (struct progress){progress->played + 1};
        most = SF_MAX(most, turn.choices_made);
        if (!begins && !blurred && !fits(search, &turn, depth))
            continue;
        enum future future = explore(search, &next, depth + 1);
        best = SF_MAX(best, is_acknowledged_change(&turn) ? SF_MIN(future, CHANGED) : future);
    }
    return best;
}

static int compare_seen(const void *a, const void *b)
{
    uint64_t x = ((const struct seen *)a)->hash, y = ((const struct seen *)b)->hash;
    return (x > y) - (x < y);
}

/* The record of these bytes. *is_new tells whether they were never seen before. */
static struct seen *recall(struct search *search, const void *bytes, size_t length, bool *is_new)
{
    struct seen *made = malloc(sizeof *made);
    require(made != NULL);
    *made = (struct seen){XXH3_64bits(bytes, length), IMPOSSIBLE};
    struct seen **found = tsearch(made, &search->seen, compare_seen);
    require(found != NULL);
    *is_new = *found == made;
    if (!*is_new)
        free(made);
    return *found;
}

static void keep(struct search *search, struct world world)
{
    bool is_new;
    if (search->round->signal != 0)
        memset(world.staged, 0, sizeof world.staged);
    recall(search, &world, sizeof world, &is_new);
    if (is_new)
        sf_buffer_add(&search->results, &world, sizeof world);
}

static bool is_too_long(const struct search *search)
{
    return search->states > STATES_MAX || search->results.len > WORLDS_MAX * sizeof(struct world);
}

static enum future explore(struct search *search, const struct state *state, /* NOLINT */
                           int depth)
{
    const struct round *round = search->round;
    bool is_new;
    struct seen *seen = recall(search, state, sizeof *state, &is_new);
    if (!is_new || is_too_long(search))
        return seen->future;
    search->states++;

    /* What got no reply need not have run. */
    bool done = true;
    for (int client = 0; client <= AUDITOR; client++) {
        const struct request *request = next_of(round, state, client);
        done &= request == NULL || (request->answered == 0 && round->signal != 0);
        enum future future =
            may_go_next(round, state, client) ? play(search, state, client, depth) : IMPOSSIBLE;
        seen->future = SF_MAX(seen->future, future);
    }
    if (done)
        seen->future = LOSEABLE;
    if (done || (round->signal != 0 && seen->future == LOSEABLE))
        keep(search, state->world);
    return seen->future;
}

enum verdict judge(struct worlds *worlds, const struct round *round, FILE *report)
{
    struct search search = {.round = round, .furthest = -1};
    for (size_t i = 0; i < worlds->count; i++)
        explore(&search, &(struct state){.world = worlds->all[i]}, 0);
    require(!search.results.failed);
    tdestroy(search.seen, free);
    free(worlds->all);
    *worlds = (struct worlds){(struct world *)search.results.data,
                              search.results.len / sizeof(struct world)};
    if (is_too_long(&search))
        return UNDECIDED;
    if (worlds->count > 0)
        return EXPLAINED;
    fprintf(report, "client %d: ", search.misfit.client);
    request_print(search.misfit.request, report);
    fprintf(report, "\nbut the model says: %s\n", search.misfit.expected);
    return UNEXPLAINED;
}
