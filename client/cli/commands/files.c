/* build, export and import: the commands that make or take a .sepf file. */
#include "client/cli/commands/commands.h"
#include "client/cli/target/server.h"
#include "client/console.h"
#include "common/base/error.h"
#include "common/base/file.h"
#include "common/base/random.h"
#include "common/filter/sepf/sepf.h"
#include "common/list/build/build.h"
#include "common/list/label.h"
#include "common/list/text.h"

#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/stat.h>
#include <unistd.h>

/* ---- Where a .sepf file goes: under its name once it is whole, or to standard output ---- */

static struct sf_draft draft;
static atomic_bool drafting;

static void abandon_draft(int number)
{
    if (drafting)
        unlink(draft.temporary);
    raise(number);
}

static bool is_filter_file(const char *path)
{
    struct stat file;
    if (strcmp(path, "-") == 0 || stat(path, &file) != 0 || !S_ISREG(file.st_mode))
        return false;
    char start[sizeof SF_SEPF_SIGNATURE - 1];
    int fd = sf_fs.open(path, O_RDONLY, 0);
    if (fd < 0)
        return false;
    ssize_t got = sf_file_read(fd, start, sizeof start);
    sf_fs.close(fd);
    return got == sizeof start && memcmp(start, SF_SEPF_SIGNATURE, sizeof start) == 0;
}

static enum sf_status check_output(const char *path, struct sf_error *error)
{
    struct stat file;
    if (strcmp(path, "-") == 0)
        return isatty(STDOUT_FILENO)
                   ? SF_FAIL(error, SF_INVALID, "a .sepf file is not written to a terminal")
                   : SF_OK;
    if (stat(path, &file) != 0)
        return SF_OK;
    /* Renaming would replace a device or a pipe, not write to it. */
    if (!S_ISREG(file.st_mode))
        return SF_FAIL(error, SF_INVALID, "%s is not a regular file (- is standard output)", path);
    /* `build -o *.txt` would overwrite the first list, and no filter gives its keywords back. */
    if (file.st_size > 0 && !sf_text_ends(sf_span_of(path), ".sepf") && !is_filter_file(path))
        return SF_FAIL(error, SF_INVALID,
                       "%s exists and is not a .sepf file: name another output, or remove it",
                       path);
    return SF_OK;
}

static enum sf_status begin_output(const char *path, struct sf_error *error)
{
    enum sf_status status = check_output(path, error);
    if (status != SF_OK || strcmp(path, "-") == 0)
        return status;

    static const int signals[] = {SIGHUP, SIGINT, SIGTERM};
    struct sigaction cleanup = {.sa_handler = abandon_draft, .sa_flags = (int)SA_RESETHAND};
    sigset_t all, unblocked;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, &unblocked);
    for (size_t i = 0; i < SF_COUNT(signals); i++) {
        struct sigaction before;
        if (sigaction(signals[i], NULL, &before) == 0 && before.sa_handler != SIG_IGN)
            sigaction(signals[i], &cleanup, NULL);
    }
    /* The file holds the seed, which is a secret. */
    status = sf_draft_begin(&draft, path, S_IRUSR | S_IWUSR, error);
    drafting = status == SF_OK;
    sigprocmask(SIG_SETMASK, &unblocked, NULL);
    return status;
}

/* Writes out and empties cli->out. */
static enum sf_status write_output(struct sf_cli *cli, struct sf_error *error)
{
    if (!drafting || cli->out.failed)
        return sf_console_flush(&cli->out, error);
    struct sf_span piece = sf_buffer_span(&cli->out);
    cli->out.len = 0;
    return sf_draft_write(&draft, piece, error);
}

static enum sf_status end_output(struct sf_cli *cli, enum sf_status status, struct sf_error *error)
{
    cli->out.len = 0;
    if (drafting)
        status = sf_draft_end(&draft, status, error);
    drafting = false;
    return status;
}

/* ---- The commands ---- */

static enum sf_status show_progress(void *context, uint64_t keywords_read, struct sf_error *error)
{
    (void)context, (void)error;
    sf_console_progress(keywords_read, "keywords", -1);
    return SF_OK;
}

/* A list with no keywords is far more often a failed download than a decision. */
static enum sf_status judge_empty(void *context, size_t index, struct sf_tally tally,
                                  struct sf_error *error)
{
    const struct sf_cli *cli = context;
    if (index >= cli->arg_count || is_filter_file(cli->args[index]))
        return SF_OK;
    if (tally.entries + tally.exceptions > 0)
        return sf_cli_check_end(cli, cli->args[index], tally, is_filter_file(cli->output), error);
    struct sf_text label = sf_path_label(cli->args[index]);
    if (is_filter_file(cli->output))
        return SF_FAIL(error, SF_INVALID,
                       "%s: the list is empty, so %s is not replaced (if that is meant, leave the "
                       "list out, or remove the file first)",
                       label.text, cli->output);
    sf_console_say("warning: %s: the list is empty", label.text);
    return SF_OK;
}

/* Of the file that a build would replace, if min-size holds. One that cannot be read has none. */
static uint64_t keywords_at_stake(const struct sf_cli *cli)
{
    struct sf_filter *old = NULL;
    if (sf_cli_guards_size(cli, (const char *const *)cli->args, cli->arg_count) &&
        is_filter_file(cli->output))
        sf_filter_open(&old, cli->output, NULL);
    uint64_t keywords = old != NULL ? sf_filter_keywords(old) : 0;
    sf_filter_free(old);
    return keywords;
}

enum sf_status sf_cli_build(struct sf_cli *cli, struct sf_error *error)
{
    if (cli->output == NULL)
        return SF_FAIL(error, SF_INVALID, "build needs -o OUT.sepf");
    struct sf_build build = {
        .options = cli->options,
        .list_options = cli->list_options,
        .listener = sf_cli_listener(cli),
        .progress = show_progress,
        .loaded = judge_empty,
        .is_final = true,
    };
    build.paths =
        sf_cli_paths(cli, sf_cli_arguments(cli, 0), &build.path_count, &build.allow_count);
    if (build.paths == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    if (!sf_random(&build.secret))
        return SF_FAIL_ERRNO(error, "cannot get a random seed");

    struct sf_filter *filter = NULL;
    uint64_t before = keywords_at_stake(cli);
    enum sf_status status = begin_output(cli->output, error);
    if (status == SF_OK)
        status = sf_build_filter(&build, &filter, error);
    if (status == SF_OK)
        status = sf_cli_check_size(cli, sf_filter_keywords(filter), before, error);
    if (status == SF_OK)
        status = sf_build_fit(&build, &filter, error);
    uint64_t bytes = 0;
    for (struct sf_sepf_encoder encoder = {0}; status == SF_OK && !encoder.done;) {
        status = sf_explain(error, sf_sepf_encode(&encoder, filter, &cli->out));
        bytes += cli->out.len;
        if (status == SF_OK)
            status = write_output(cli, error);
    }
    status = end_output(cli, status, error);
    if (status == SF_OK && !cli->quiet)
        sf_console_say("%s: %" PRIu64 " keyword%s in %" PRIu64 " bytes, error rate %.2g",
                       cli->output, sf_filter_keywords(filter),
                       sf_filter_keywords(filter) == 1 ? "" : "s", bytes,
                       sf_filter_error_rate(filter));
    sf_filter_free(filter);
    return status;
}

static enum sf_status download_filter(struct sf_cli *cli, struct sf_sepf_decoder *checker,
                                      struct sf_error *error)
{
    int64_t place = 0;
    for (uint64_t received = 0;;) {
        struct sf_span piece;
        enum sf_status status = sf_remote_download(&cli->link, cli->args[0], &place, &piece, error);
        if (status != SF_OK)
            return status;
        struct sf_filter *none = NULL;
        status = piece.len > 0 ? sf_sepf_decode(checker, piece, error)
                               : sf_sepf_finish(checker, &none, error);
        if (status != SF_OK)
            sf_error_prefix(error, "the export from %s is not sound", cli->link.address);
        if (status != SF_OK || piece.len == 0)
            return status;

        sf_buffer_add(&cli->out, piece.ptr, piece.len);
        status = write_output(cli, error);
        if (status != SF_OK)
            return status;
        received += piece.len;
        sf_console_progress(received >> 10, "KiB", -1);
    }
}

enum sf_status sf_cli_export(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_sepf_decoder *checker = NULL;
    enum sf_status status = sf_explain(error, sf_sepf_checker_new(&checker));
    if (status == SF_OK)
        status = begin_output(cli->args[1], error);
    if (status == SF_OK)
        status = download_filter(cli, checker, error);
    sf_sepf_decoder_free(checker);
    return end_output(cli, status, error);
}

enum sf_status sf_cli_import(struct sf_cli *cli, struct sf_error *error)
{
    const char *name = cli->args[0];
    const char *path = cli->args[1];
    struct sf_list *file = NULL;
    if (cli->link.is_to_module) /* which keeps an upload that is not ended */
        sf_console_catch_signals();
    enum sf_status status =
        sf_list_open(&file, path, &cli->list_options, &cli->options, NULL, error);
    if (status == SF_OK && !sf_list_is_sepf(file))
        status = SF_FAIL(error, SF_INVALID, "%s is not a .sepf file (load takes lists)",
                         sf_list_label(file));
    if (status == SF_OK)
        status = sf_remote_upload(&cli->link, name, file, error);
    if (status == SF_OK)
        status = sf_remote_commit(&cli->link, name, false, error);
    if (status == SF_OK)
        sf_buffer_text(&cli->out, "OK\n");
    sf_list_close(file);
    return status;
}
