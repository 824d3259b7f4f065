/* Several clients send random requests to a real daemon, which is killed, has a slow or a full
 * disk, and sees its lists and its clock change. Every reply must be one that tests/model/ can
 * explain.
 *
 * SF_MODEL_RUNS is the number of runs, and SF_MODEL_SEED the seed of the first. A seed fixes the
 * requests and the mishaps, but not their timing. */
#include "common/base/buffer.h"
#include "proto/verbs.h"
#include "tests/model/judge.h"
#include "tests/support/programs.h"

#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

enum { USUAL_RUNS = 24, ROUNDS = 80, BURST_USUAL = 4, HOT_GROUPS = 3 };

/* In an even mix of everything, a filter is dropped or replaced before it has much of a past. So
 * most runs keep to a few verbs and filters. NULL stands for all, and "?" for a random half. */
static const struct theme {
    const char *verbs, *names;
} themes[] = {
    {NULL, NULL},
    {"?", "?"},
    {"add madd put remove mremove sadd cf.addnx count reload", "fed-counted"},
    {"add madd mput remove mremove lookup rename reload", "fed fed-sized fed-ttl ant"},
    {"add maddx lookup which find clear drop create reload", "fed fed-rules fed-ttl ant"},
    {"madd mput mlookup trim save", "ant bee fed-sized"},
    {"create drop madd mput mremove merge trim rename info findlabels", "ant bee cat"},
    {"stage commit export import quit madd mput mremove trim reload", "ant declared fed-ttl"},
    {"add madd remove mremove lookup mlookup create drop rename clear", "ant bee"},
    {"madd mremove mallow munallow mlookup explain reload revert rename merge trim save",
     "ant fed-counted fed-rules"},
    {"stage commit create drop bf.add bf.card cf.add cf.del", "ant bee"},
    {"add put mput remove allow unallow labels findlabels reload", "fed-rules fed-ttl"},
};

static struct {
    uint64_t seed, random;
    int round;
    int weights[128]; /* by verb */
    int name_count, names[NAMES];
    int staged_names[CLIENTS];
    const char *fsync;

    struct daemon daemon;
    struct bad_disk *disk;
    off_t clock_ahead;
    struct worlds worlds;
    bool undecided;
    FILE *story;
} run;

static int below(int limit)
{
    return (int)(next_random(&run.random) % (uint64_t)limit);
}

static bool one_in(int times)
{
    return below(times) == 0;
}

static uint64_t setting(const char *variable, uint64_t usual)
{
    uint64_t value = usual;
    const char *text = getenv(variable);
    if (text != NULL && !sf_parse_u64(sf_span_of(text), &value)) {
        fprintf(stderr, "%s must be a number\n", variable);
        exit(EXIT_FAILURE);
    }
    return value;
}

/* ---- Picking requests ---- */

static bool is_chosen(const char *choice, struct sf_span word)
{
    if (choice == NULL || strcmp(choice, "?") == 0)
        return choice == NULL || one_in(2);
    for (struct sf_span rest = sf_span_of(choice); rest.len > 0;)
        if (sf_span_equal(sf_span_word(&rest), word))
            return true;
    return false;
}

static struct sf_span name_of(const struct verb *verb)
{
    return (struct sf_span){verb->form, strcspn(verb->form, " ")};
}

static void pick_theme(void)
{
    static const char *const policies[] = {"everysec", "always", "no"};
    const struct theme *theme = &themes[run.seed % SF_COUNT(themes)];
    for (size_t i = 0; verbs[i].form != NULL; i++) {
        require(i < SF_COUNT(run.weights));
        run.weights[i] = is_chosen(theme->verbs, name_of(&verbs[i])) ? verbs[i].weight : 0;
    }
    while (run.name_count == 0)
        for (int name = 0; name < NAMES; name++)
            if (is_chosen(theme->names, sf_span_of(names[name].text)))
                run.names[run.name_count++] = name;
    for (int client = 0; client < CLIENTS; client++)
        run.staged_names[client] = run.names[below(run.name_count)];
    run.fsync = policies[below(SF_COUNT(policies))];
}

static const struct verb *pick_verb(unsigned barred_traits)
{
    const struct verb *picked = verb_of_form("ping");
    for (int i = 0, sum = 0; verbs[i].form != NULL; i++) {
        int weight = (verbs[i].traits & barred_traits) == 0 ? run.weights[i] : 0;
        sum += weight;
        if (weight > 0 && below(sum) < weight)
            picked = &verbs[i];
    }
    return picked;
}

/* The larger groups come into play one by one, so that filters grow. */
static int groups_in_play(void)
{
    return SF_MIN(GROUPS, SINGLES / 2 + run.round / 2);
}

static int pick_group(int limit)
{
    return below(one_in(3) ? HOT_GROUPS : SF_MIN(limit, groups_in_play()));
}

static void append(struct round *round, int client, const struct verb *verb)
{
    struct burst *burst = &round->bursts[client];
    struct request *request = &burst->requests[burst->count++];
    *request = (struct request){.verb = verb, .name = run.names[below(run.name_count)]};
    request->other = run.names[below(run.name_count)];
    request->kind = below(KINDS);
    request->terms = strstr(verb->form, "%t") != NULL ? below(TERMS) : 0;
    request->resp = (verb->traits & RESP_ONLY) != 0 || burst->manner >= EXECUTED || one_in(2);
    if (strstr(verb->form, "%s") != NULL)
        request->name = burst->staged_name;
    if (strstr(verb->form, "%k") != NULL)
        request->groups[request->group_count++] = pick_group(SINGLES);
    for (int n = strstr(verb->form, "%K") != NULL ? 1 + below(4) : 0; n > 0; n--)
        request->groups[request->group_count++] = pick_group(GROUPS);
}

static void pick_burst(struct round *round, int client)
{
    struct burst *burst = &round->bursts[client];
    burst->manner = one_in(30) ? DISCARDED : (enum manner)below(DISCARDED);
    for (int n = below(BURST_USUAL + 1); n > 0; n--) {
        const struct verb *verb = pick_verb(ALONE | (burst->manner >= EXECUTED ? UNQUEUED : 0));
        append(round, client, verb);
        if (verb->then != NULL)
            append(round, client, verb_of_form(verb->then));
        if ((verb->traits & CLOSES) != 0)
            break;
    }
}

static void pick_requests(struct round *round, bool with_backup)
{
    for (int client = 0; client < CLIENTS; client++)
        round->bursts[client].staged_name = run.staged_names[client];
    if (with_backup)
        append(round, 0, verb_of_form("backup"));
    for (int chance = 0; chance < CLIENTS && !with_backup; chance++) {
        const struct verb *verb = pick_verb(0);
        if ((verb->traits & ALONE) != 0) {
            append(round, chance, verb);
            return;
        }
    }
    for (int client = with_backup ? 1 : 0; client < CLIENTS; client++)
        pick_burst(round, client);
}

/* ---- Playing rounds ---- */

static bool all_were_answered(const struct round *round)
{
    for (const struct burst *burst = round->bursts; burst <= round->bursts + AUDITOR; burst++)
        if (burst->count > 0 && burst->requests[burst->count - 1].answered == 0)
            return false;
    return true;
}

static void play_round(struct round *round)
{
    round_run(round, &run.daemon);
    if (run.undecided)
        return;
    char why[1500] = "the daemon did not answer";
    FILE *report = fmemopen(why, sizeof why - 1, "r+");
    require(report != NULL);
    enum verdict verdict = round->signal != 0 || all_were_answered(round)
                               ? judge(&run.worlds, round, report)
                               : UNEXPLAINED;
    fclose(report);
    if (round->bursts[AUDITOR].count == 0 || verdict != EXPLAINED)
        round_print(round, run.story);
    if (verdict == UNEXPLAINED)
        ck_abort_msg("SF_MODEL_SEED=%" PRIu64 ", round %d of %s/story:\n%s", run.seed, run.round,
                     get_current_dir_name(), why);
    run.undecided = verdict == UNDECIDED;
}

static void play_alone(struct request request)
{
    play_round(&(struct round){.bursts[0] = {.count = 1, .requests = {request}}});
}

/* Asks for all that each filter holds, which also rules out worlds. */
static void audit(void)
{
    const struct verb *count = verb_of_form("count %f %k"), *labels = verb_of_form("labels %f %k");
    for (int name = 0; name < NAMES; name++) {
        struct round round = {.bursts[AUDITOR] = {PIPELINED, .count = BURST_MAX}};
        struct request *requests = round.bursts[AUDITOR].requests;
        requests[0] = (struct request){verb_of_form("mlookup %f %K"), name};
        for (int group = 0; group < groups_in_play(); group++)
            requests[0].groups[requests[0].group_count++] = group;
        requests[1] = (struct request){verb_of_form("info %f"), name};
        for (int group = 0; group < SINGLES; group++) {
            struct request *pair = &requests[2 + 2 * group];
            pair[0] = pair[1] =
                (struct request){count, name, .group_count = 1, .groups = {group}, .resp = true};
            pair[1].verb = labels;
        }
        play_round(&round);
    }
}

/* ---- The daemon's surroundings ---- */

static bool says_that_writes_fail(void)
{
    int client = daemon_connect(&run.daemon);
    bool failing = strcmp(ask_field(client, "stats", "storage"), "ok") != 0;
    close(client);
    return failing;
}

static void put_keywords(struct sf_buffer *text, int group, const char *before, const char *after)
{
    for (int place = 0; place < group_sizes[group]; place++)
        sf_buffer_printf(text, "%s" KEYWORD_FORMAT "%s", before, group, place, after);
    require(!text->failed);
}

static void write_list(struct list *list)
{
    struct sf_buffer text = {0};
    const char *end = list->has_rules ? "^\n" : "\n";
    fprintf(run.story, "the list %s has the groups", list->path);
    for (int group = 0; group < GROUPS; group++) {
        for (int copy = 0; copy < list->copies[group]; copy++) {
            put_keywords(&text, group, list->has_rules ? "||" : "", end);
            fprintf(run.story, " %d", group);
        }
        if (list->passes[group]) {
            put_keywords(&text, group, list->has_rules ? "@@||" : "", end);
            fprintf(run.story, " !%d", group);
        }
    }
    fputc('\n', run.story);
    write_file(list->path, text.len > 0 ? text.data : "", text.len);
    sf_buffer_free(&text);
    list->missing = false;
}

static void lose_list(struct list *list)
{
    /* A load with no mishap leaves no doubt about what its copy holds. */
    if (list_is_copied(list)) {
        write_list(list);
        struct round round = {
            .bursts[0] = {.count = 1, .requests = {{verb_of_form("reload %f"), list->name}}},
            .disk_full = says_that_writes_fail()};
        play_round(&round);
    }
    fprintf(run.story, "the list %s is missing\n", list->path);
    unlink(list->path);
    list->missing = true;
}

static void change_list(struct list *list)
{
    for (int n = 0; n < 4 && list->role != ALLOWLIST; n++)
        list->copies[pick_group(GROUPS)] = list->role == IMPORTANT ? one_in(3) : below(3);
    for (int n = 0; n < 3 && (list->has_rules || list->role == ALLOWLIST); n++)
        list->passes[pick_group(GROUPS)] = one_in(3);
    list->copies[SINGLES / 2 - 1] = list->role != ALLOWLIST; /* an empty list is refused */
    write_list(list);
}

static struct list *pick_list(int name)
{
    struct list *picked = NULL;
    for (int list = 0, seen = 0; list < LISTS; list++)
        if (lists[list].name == name && one_in(++seen))
            picked = &lists[list];
    return picked;
}

static void leap(void)
{
    fprintf(run.story, "%d seconds pass\n", LEAP_SECONDS);
    require(truncate("clock-ahead", run.clock_ahead += LEAP_SECONDS) == 0);
    for (size_t i = 0; i < run.worlds.count; i++)
        world_leap(&run.worlds.all[i]);
}

static void prepare_preloads(void)
{
    write_file("clock-ahead", "", 0);
    run.disk = daemon_bad_disk();
    daemon_preload(WORDS("bad_disk.so", "fast_clock.so"));
}

static void write_configuration(void)
{
    FILE *file = fopen("configuration", "w");
    require(file != NULL);
    fprintf(file, "[daemon]\ndata-dir = data\nfsync = %s\n", run.fsync);
    for (const struct name *name = names; name < names + NAMES; name++)
        if (name->origin != FREE)
            fprintf(file, "filter = %s %s\n", name->text, kinds[name->kind].options);
    for (const struct list *list = lists; list < lists + LISTS; list++)
        fprintf(file, "%s = %s=%s %s\n", list->role == ALLOWLIST ? "allow" : "load",
                names[list->name].text, list->path, list->options);
    require(fclose(file) == 0);
}

/* ---- Starts and stops ---- */

static void start(void)
{
    if (one_in(4)) {
        fprintf(run.story, "a start is killed\n");
        run.daemon =
            daemon_spawn(WORDS("--config", "configuration", "--listen", "unix:unused"), NULL);
        usleep((useconds_t)below(30000));
        daemon_kill(&run.daemon);
    }
    fprintf(run.story, "the daemon starts\n");
    run.daemon = daemon_start(WORDS("--config", "configuration"));
    play_alone((struct request){&first_ping});
}

static void await_end(const struct round *round)
{
    int status = daemon_wait(&run.daemon);
    bool as_told = round->signal == SIGKILL ? status == 128 + SIGKILL
                                            : status == 0 || (status == 1 && round->disk_full);
    ck_assert_msg(as_told, "SF_MODEL_SEED=%" PRIu64 ": the daemon ended with %d:\n%.2000s",
                  run.seed, status, daemon_log(&run.daemon));
}

/* Puts the backup in the place of the data directory, once the daemon has ended. */
static void restore(void)
{
    fprintf(run.story, "the backup is restored\n");
    expect_output("rm -r data && mv " BACKUP " data", "");
    for (struct list *list = lists; list < lists + LISTS; list++)
        if (list->missing && list_is_copied(list))
            write_list(list); /* a backup has no copy of a file */
    for (struct world *world = run.worlds.all; world < run.worlds.all + run.worlds.count; world++) {
        memcpy(world->filters, world->backup, sizeof world->backup);
        memset(world->backup, 0, sizeof world->backup);
    }
}

/* Do all keywords differ in the shortest fingerprints, under the daemon's secret seed? */
static bool keywords_differ(void)
{
    struct sf_buffer text = {0};
    for (int group = 0; group < GROUPS; group++)
        put_keywords(&text, group, "", " ");
    int client = daemon_connect(&run.daemon);
    bool differ = true;
    for (const char *const *hash = WORDS("murmur3-keyed", "xxh3"); *hash != NULL; hash++) {
        ck_assert_pstr_eq(ask(client, "create probe " LEAST_BITS " hash=%s", *hash), "OK");
        differ &= !strstr(ask(client, "madd probe %.*s", (int)text.len, text.data), "EXISTS");
        expect_reply(client, "drop probe", "OK");
    }
    close(client);
    sf_buffer_free(&text);
    return differ;
}

static void start_afresh(void)
{
    run.worlds = (struct worlds){calloc(1, sizeof(struct world)), 1};
    require(run.worlds.all != NULL);
    for (struct list *list = lists; list < lists + LISTS; list++)
        change_list(list);
    for (int tries = 0;; tries++) {
        run.daemon = daemon_start(WORDS("--config", "configuration"));
        if (keywords_differ())
            break;
        daemon_kill(&run.daemon);
        expect_output("rm -r data", "");
        require(tries < 20);
    }
    play_alone((struct request){&first_ping});
    /* There must be a file to import. */
    play_alone((struct request){verb_of_form("export %f"), FED_TTL, .resp = true});
}

/* ---- A run ---- */

static void pick_mishaps(struct round *round)
{
    int requests = 0;
    for (int client = 0; client < CLIENTS; client++)
        requests += round->bursts[client].count;
    run.disk->delay = one_in(6) ? 100 + below(2000) : 0;
    run.disk->fail_every = one_in(6) ? 1 + below(5) : 0;
    round->disk_full = run.disk->fail_every != 0 || says_that_writes_fail();
    if (one_in(8)) {
        round->signal = one_in(5) ? SIGTERM : SIGKILL;
        round->signal_replies = below(requests + 1);
        round->signal_delay = below(200 + 4 * (int)run.disk->delay);
    }
    fprintf(run.story, "round %d: delay %d, fail_every %d, signal %d\n", run.round,
            (int)run.disk->delay, (int)run.disk->fail_every, round->signal);
}

static void live_a_round(void)
{
    struct round round = {0};
    bool with_backup = one_in(30);
    if (with_backup)
        expect_output("rm -rf " BACKUP " && mkdir " BACKUP, "");
    pick_requests(&round, with_backup);
    pick_mishaps(&round);
    play_round(&round);
    const struct request *backup = round.bursts[0].requests;
    bool restoring = with_backup && backup->answered != 0 && backup->reply[0] == '\0';
    if (with_backup && round.signal == 0) {
        round = (struct round){.signal = SIGKILL};
        play_round(&round);
    }
    if (round.signal != 0)
        await_end(&round);
    if (restoring)
        restore();
    run.disk->delay = run.disk->fail_every = 0;

    struct list *list = one_in(2) ? pick_list(run.names[below(run.name_count)]) : NULL;
    bool loses_it = list != NULL && one_in(8);
    if (list != NULL && !loses_it)
        change_list(list);
    if (one_in(8))
        leap();
    if (round.signal != 0)
        start();
    if (loses_it)
        lose_list(list);
    if (one_in(4) || round.signal != 0 || round.disk_full)
        audit();
}

TEST_TIMES(every_reply_is_one_that_the_model_allows,
           can_preload() ? (int)setting("SF_MODEL_RUNS", USUAL_RUNS) : 0)
{
    run.random = run.seed = setting("SF_MODEL_SEED", 0) + (uint64_t)_i;
    run.story = fopen("story", "w");
    require(run.story != NULL && setvbuf(run.story, NULL, _IOLBF, 0) == 0);
    pick_theme();
    fprintf(run.story, "SF_MODEL_SEED=%" PRIu64 ", fsync %s\n", run.seed, run.fsync);
    write_configuration();
    prepare_preloads();
    start_afresh();
    for (; run.round < ROUNDS && !run.undecided; run.round++)
        live_a_round();
    audit();
    if (run.undecided)
        fprintf(stderr, "SF_MODEL_SEED=%" PRIu64 " ends after round %d: too many orders to try\n",
                run.seed, run.round - 1);
    daemon_stop(&run.daemon);
    expect_output("rm -r ./*", ""); /* or thousands of runs would fill the disk */
}

TEST(the_model_has_every_verb)
{
    for (const struct sf_verb *own = sf_verbs; own < sf_verbs + SF_VERB_COUNT; own++) {
        const struct verb *verb = verbs;
        while (verb->form != NULL && !sf_span_is(name_of(verb), own->name))
            verb++;
        ck_assert_msg(verb->form != NULL, "tests/model/verbs.c lacks `%s`", own->name);
    }
}
