#include "tests/support/test_store.h"

#include "common/base/system.h"
#include "daemon/persist/state.h"

#include <glob.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

enum { DECLARATIONS = 4 };

static struct {
    char name[64], options[256], lists[256];
} declared[DECLARATIONS];

struct tested_store tested = {
    .settings = {.data_dir = "data"}, .wall = UINT64_C(1700000000000), .steady = 1000};

/* The store's own handles do not keep a loop running. */
static uv_timer_t heartbeat;

static struct sf_filter_options options_of(const char *text)
{
    struct sf_filter_options options = {0};
    struct sf_span rest = sf_span_of(text);
    for (struct sf_span word; (word = sf_span_word(&rest)).len > 0;)
        require(sf_options_parse_word(&options, word, NULL) == SF_OK);
    return options;
}

static void add_declaration(const char *name, const char *options, const char *lists)
{
    struct sf_declaration *declaration =
        sf_declarations_add(tested.settings.declarations, sf_span_of(name));
    require(declaration != NULL);
    declaration->options = options_of(options);
    struct sf_span rest = sf_span_of(lists);
    for (struct sf_span path; (path = sf_span_word(&rest)).len > 0;)
        require(sf_declaration_add_list(declaration, path, sf_span_of(""), false, NULL) == SF_OK);
}

/* An open store may hold the last set, so this makes a new one. */
void declare_filter(const char *name, const char *options, const char *lists)
{
    size_t count = sf_declarations_count(tested.settings.declarations), at = 0;
    while (at < count && strcmp(declared[at].name, name) != 0)
        at++;
    require(at < DECLARATIONS);
    snprintf(declared[at].name, sizeof declared[at].name, "%s", name);
    snprintf(declared[at].options, sizeof declared[at].options, "%s", options);
    snprintf(declared[at].lists, sizeof declared[at].lists, "%s", lists);

    forget_declarations();
    tested.settings.declarations = sf_declarations_new();
    require(tested.settings.declarations != NULL);
    for (size_t i = 0; i < SF_MAX(count, at + 1); i++)
        add_declaration(declared[i].name, declared[i].options, declared[i].lists);
    require(sf_declarations_finish(tested.settings.declarations, NULL) == SF_OK);
}

void forget_declarations(void)
{
    sf_declarations_release(tested.settings.declarations);
    tested.settings.declarations = NULL;
}

void write_list(const char *path, uint64_t from, uint64_t to)
{
    FILE *file = fopen("list.tmp", "w");
    require(file != NULL);
    for (; from < to; from++)
        fprintf(file, "w%" PRIu64 "\n", from);
    require(fclose(file) == 0 && rename("list.tmp", path) == 0);
}

/* ---- Opening and closing ---- */

static uint64_t wall_clock(void)
{
    return tested.wall;
}

static uint64_t steady_clock(void)
{
    return tested.steady;
}

static void on_resume(void *context)
{
    (void)context;
    tested.resumes++;
}

static void on_settled(void *context, uint64_t lsn, const struct sf_error *failure)
{
    (void)context;
    tested.settled = lsn;
    tested.sync_failures += failure != NULL;
}

static void on_undone(void *context, uint64_t lsn, const struct sf_error *failure)
{
    (void)context, (void)lsn;
    tested.undos++;
    tested.loss = *failure;
}

static void beat(uv_timer_t *timer)
{
    (void)timer;
}

static void set_up(void)
{
    static FILE *messages;
    if (messages != NULL)
        return;
    /* Only the stream: a sanitizer's report still reaches the terminal. */
    stderr = messages = fopen("messages", "w");
    require(messages != NULL && setvbuf(messages, NULL, _IOLBF, 0) == 0);
    sf_wall_clock = wall_clock;
    sf_steady_clock = steady_clock;
    require(uv_loop_init(&tested.loop) == 0);
    uv_timer_init(&tested.loop, &heartbeat);
    uv_timer_start(&heartbeat, beat, 5, 5);
}

enum sf_status store_try_open(void)
{
    static const struct sf_store_listener listener = {
        .resume = on_resume, .settled = on_settled, .undone = on_undone};
    set_up();
    tested.settled = 0;
    enum sf_status status =
        sf_store_open(&tested.store, &tested.loop, &tested.settings, &listener, &tested.error);
    /* So that the loop turns only when the test says so. */
    if (status == SF_OK)
        sf_log_stop_standby(tested.store->persist->log);
    return status;
}

void store_open(void)
{
    if (store_try_open() != SF_OK)
        ck_abort_msg("the store does not open: %s", tested.error.message);
}

void store_close(void)
{
    require(sf_store_close(tested.store));
    tested.store = NULL;
}

void store_kill(void)
{
    await_tasks();
    copy_directory(tested.settings.data_dir, "killed");
    sf_store_close(tested.store);
    tested.store = NULL;
    copy_directory("killed", tested.settings.data_dir);
}

void store_restart(bool killed)
{
    (killed ? store_kill : store_close)();
    store_open();
}

void turn_loop(void)
{
    /* A change made outside the loop has stopped the next run of it before it starts. */
    if (tested.loop.stop_flag)
        uv_run(&tested.loop, UV_RUN_NOWAIT);
    if (tested.store != NULL)
        sf_persist_turn(tested.store->persist, UV_RUN_ONCE);
    else
        uv_run(&tested.loop, UV_RUN_ONCE);
}

enum sf_status write_log(enum sf_status status)
{
    unsigned undos = tested.undos;
    if (status != SF_OK || tested.unwritten)
        return status;
    sf_persist_flush(tested.store->persist);
    if (tested.undos == undos)
        return SF_OK;
    tested.error = tested.loss;
    return SF_UNWRITTEN;
}

void await_tasks(void)
{
    turn_until(store_stat("tasks") == 0);
}

void pass_time(uint64_t milliseconds)
{
    tested.wall += milliseconds;
    tested.steady += milliseconds;
}

/* ---- Requests ---- */

struct sf_named_filter *store_find(const char *name)
{
    return sf_catalog_look_up(&tested.store->catalog, sf_span_of(name));
}

struct sf_named_filter *store_at(size_t place)
{
    struct sf_catalog *catalog = &tested.store->catalog;
    require(place < catalog->count);
    sf_ref_advance(catalog, catalog->sorted[place]->ref);
    return catalog->sorted[place];
}

struct sf_named_filter *store_get(const char *name)
{
    struct sf_named_filter *entry = store_find(name);
    if (entry == NULL)
        ck_abort_msg("there is no filter named %s", name);
    return entry;
}

enum sf_status store_create(const char *name, const char *options)
{
    struct sf_filter_options parsed = options_of(options);
    return write_log(
        sf_lists_create(&tested.store->lists, sf_span_of(name), &parsed, &tested.error));
}

enum sf_status store_change(const char *name, enum sf_action action, uint64_t from, uint64_t to)
{
    size_t n = to - from;
    char(*words)[24] = malloc(n * sizeof *words);
    struct sf_span *keywords = malloc(n * sizeof *keywords);
    uint64_t *results = malloc(n * sizeof *results);
    require(words != NULL && keywords != NULL && results != NULL);
    for (size_t i = 0; i < n; i++)
        keywords[i] = numbered_word(words[i], from + i);
    enum sf_status status = write_log(sf_change_keywords(
        tested.store->persist, store_get(name), action, NULL, keywords, n, results, &tested.error));
    tested.changed = 0;
    for (size_t i = 0; status == SF_OK && i < n; i++)
        tested.changed += results[i];
    free(words);
    free(keywords);
    free(results);
    return status;
}

static void on_done(void *context, enum sf_status status, const struct sf_error *error)
{
    (void)context;
    tested.tasks--;
    tested.task_status = status;
    if (status != SF_OK)
        tested.error = *error;
}

enum sf_status submit_task(struct sf_task task)
{
    task.done = on_done;
    enum sf_status status = sf_store_submit(tested.store, &task, &tested.error);
    tested.tasks += status == SF_OK;
    return status;
}

enum sf_status run_task(struct sf_task task)
{
    enum sf_status status = submit_task(task);
    turn_until(tested.tasks == 0);
    return status == SF_OK ? tested.task_status : status;
}

/* ---- Looking on ---- */

uint64_t store_digest(void)
{
    uint64_t digest = 0;
    for (size_t i = 0; i < tested.store->catalog.count; i++) {
        const struct sf_named_filter *entry = store_at(i);
        struct sf_buffer bytes = encoded(entry->filter);
        digest = XXH3_64bits_withSeed(entry->name.ptr, entry->name.len, digest);
        digest = XXH3_64bits_withSeed(bytes.data, bytes.len, digest + entry->expires_at);
        sf_buffer_free(&bytes);
    }
    return digest;
}

struct wanted {
    const char *field;
    uint64_t value;
    bool found;
};

static void pick_field(void *context, const char *name, const char *value)
{
    struct wanted *wanted = context;
    if (strcmp(name, wanted->field) == 0)
        wanted->found = sf_parse_u64(sf_span_of(value), &wanted->value);
}

void store_fill(const char *name, const char *options, uint64_t from, uint64_t to)
{
    expect_done(store_create(name, options));
    expect_done(store_add(name, from, to));
}

void check_restarts(void)
{
    uint64_t digest = store_digest();
    store_restart(true);
    ck_assert_uint_eq(store_digest(), digest);
    store_restart(false);
    ck_assert_uint_eq(store_digest(), digest);
}

uint64_t store_stat(const char *field)
{
    struct wanted wanted = {.field = field};
    sf_persist_report(tested.store->persist, &(struct sf_report){pick_field, &wanted});
    require(wanted.found);
    return wanted.value;
}

const char *store_messages(void)
{
    static char *text;
    free(text);
    return text = read_file("messages", NULL);
}

/* ---- Directories ---- */

static glob_t matches(const char *pattern)
{
    glob_t found = {0};
    int outcome = glob(pattern, 0, NULL, &found);
    require(outcome == 0 || outcome == GLOB_NOMATCH);
    return found;
}

static glob_t files_in(const char *directory)
{
    char pattern[PATH_MAX];
    snprintf(pattern, sizeof pattern, "%s/*", directory);
    return matches(pattern);
}

void copy_directory(const char *from, const char *to)
{
    mkdir(to, 0700);
    glob_t old = files_in(to), files = files_in(from);
    for (size_t i = 0; i < old.gl_pathc; i++)
        require(unlink(old.gl_pathv[i]) == 0);
    for (size_t i = 0; i < files.gl_pathc; i++) {
        char path[PATH_MAX];
        snprintf(path, sizeof path, "%s%s", to, strrchr(files.gl_pathv[i], '/'));
        size_t length;
        char *bytes = read_file(files.gl_pathv[i], &length);
        write_file(path, bytes, length);
        free(bytes);
    }
    globfree(&old);
    globfree(&files);
}

uint64_t directory_digest(const char *directory)
{
    uint64_t digest = 0;
    glob_t files = files_in(directory);
    for (size_t i = 0; i < files.gl_pathc; i++) {
        const char *name = strrchr(files.gl_pathv[i], '/');
        size_t length;
        char *bytes = read_file(files.gl_pathv[i], &length);
        digest =
            XXH3_64bits_withSeed(bytes, length, XXH3_64bits_withSeed(name, strlen(name), digest));
        free(bytes);
    }
    globfree(&files);
    return digest;
}

uint64_t directory_bytes(const char *directory)
{
    uint64_t bytes = 0;
    glob_t files = files_in(directory);
    struct stat status;
    for (size_t i = 0; i < files.gl_pathc; i++)
        bytes += stat(files.gl_pathv[i], &status) == 0 ? (uint64_t)status.st_size : 0;
    globfree(&files);
    return bytes;
}

const char *last_match(const char *pattern)
{
    static char path[PATH_MAX];
    glob_t found = matches(pattern);
    if (found.gl_pathc == 0)
        ck_abort_msg("nothing matches %s", pattern);
    else
        snprintf(path, sizeof path, "%s", found.gl_pathv[found.gl_pathc - 1]);
    globfree(&found);
    return path;
}

size_t count_matches(const char *pattern)
{
    glob_t found = matches(pattern);
    size_t count = found.gl_pathc;
    globfree(&found);
    return count;
}
