#include "tests/support/suite.h"

#include "common/base/alloc.h"
#include "common/base/simd.h"

#include <errno.h>
#include <ftw.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

/* Only there to end a test that hangs. */
enum { TIMEOUT_SECONDS = 300 };

static char root[PATH_MAX];
static char scratch[] = "/tmp/sepfilter-test-XXXXXX";
/* Other threads allocate too. */
static atomic_long allocations_left;
static atomic_bool counting;

static struct registration *registered, **next_registered = &registered;

void register_test(struct registration *registration)
{
    *next_registered = registration;
    next_registered = &registration->next;
}

const char *source_root(void)
{
    return root;
}

uint64_t next_random(uint64_t *state)
{
    uint64_t x = *state += 0x9e3779b97f4a7c15;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
    x = (x ^ x >> 27) * 0x94d049bb133111eb;
    return x ^ x >> 31;
}

static bool count_down(void)
{
    return !counting || allocations_left-- != 0;
}

void fail_allocation_after(long n)
{
    allocations_left = n;
    counting = true;
    if (sf_alloc_gate != count_down)
        sf_alloc_gate = count_down;
}

bool allocation_failed(void)
{
    counting = false;
    return allocations_left < 0;
}

int simd_levels(int wanted)
{
    enum sf_simd usual = sf_simd_level();
    int levels = 0;
    while (levels < wanted && sf_simd_force((enum sf_simd)levels))
        levels++;
    sf_simd_force(usual);
    for (int level = levels; level < wanted; level++)
        fprintf(stderr, "%s: SKIPPED the %s code, which this processor cannot run\n",
                program_invocation_short_name, sf_simd_names[level]);
    return levels;
}

void write_file(const char *path, const void *bytes, size_t length)
{
    FILE *file = fopen(path, "wb");
    require(file != NULL);
    require(fwrite(bytes, 1, length, file) == length);
    require(fclose(file) == 0);
}

void write_text(const char *path, const char *text)
{
    write_file(path, text, strlen(text));
}

char *read_file(const char *path, size_t *length)
{
    FILE *file = fopen(path, "rb");
    if (file == NULL)
        ck_abort_msg("cannot open %s", path);
    struct stat status;
    require(fstat(fileno(file), &status) == 0);
    char *bytes = calloc((size_t)status.st_size + 1, 1);
    require(bytes != NULL);
    size_t got = fread(bytes, 1, (size_t)status.st_size, file);
    require(fclose(file) == 0);
    if (length != NULL)
        *length = got;
    return bytes;
}

static void enter_new_directory(void)
{
    char path[sizeof scratch + 8];
    snprintf(path, sizeof path, "%s/XXXXXX", scratch);
    require(mkdtemp(path) != NULL && chdir(path) == 0);
    /* No daemon may find the user's own data directory. */
    require(unsetenv("STATE_DIRECTORY") == 0 && setenv("XDG_STATE_HOME", path, 1) == 0);
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    return remove(path);
}

/* In place of the C library's, so that a false positive comes in every run or in none. */
int getentropy(void *buffer, size_t length)
{
    static _Atomic uint64_t draws;
    uint64_t state = draws++;
    for (size_t i = 0; i < length; i++)
        ((unsigned char *)buffer)[i] = (unsigned char)next_random(&state);
    return 0;
}

int main(void)
{
    if (getcwd(root, sizeof root) == NULL || mkdtemp(scratch) == NULL) {
        perror("cannot set up the tests");
        return EXIT_FAILURE;
    }

    TCase *tests = tcase_create("all");
    tcase_set_timeout(tests, TIMEOUT_SECONDS);
    tcase_add_checked_fixture(tests, enter_new_directory, NULL);
    for (const struct registration *test = registered; test != NULL; test = test->next)
        test->add(tests);
    Suite *suite = suite_create(program_invocation_short_name);
    suite_add_tcase(suite, tests);

    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    bool passed = srunner_ntests_failed(runner) == 0 && srunner_ntests_run(runner) > 0;
    srunner_free(runner);

    if (passed)
        nftw(scratch, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
    else
        fprintf(stderr, "The tests' files are in %s\n", scratch);
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
