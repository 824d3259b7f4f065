/* build, export and import: the commands that make or take a .sepf file. */
#include "client/cli/commands/commands.h"
#include "client/cli/target/transfer.h"
#include "common/base/file.h"
#include "common/list/text.h"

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
    signal(number, SIG_DFL);
    raise(number);
}

static bool is_filter_file(const char *path)
{
    struct stat file;
    int fd = -1;
    char start[sizeof SF_SEPF_SIGNATURE - 1];
    bool has_start = strcmp(path, "-") != 0 && stat(path, &file) == 0 && S_ISREG(file.st_mode) &&
                     sf_console_open(&fd, path, NULL) == SF_OK &&
                     sf_file_read(fd, start, sizeof start) == sizeof start;
    sf_console_close(fd);
    return has_start && memcmp(start, SF_SEPF_SIGNATURE, sizeof start) == 0;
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

    sigset_t all, unblocked;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, &unblocked);
    sf_console_handle_signals(abandon_draft);
    /* The file holds the seed, which is a secret. */
    status = sf_draft_begin(&draft, path, S_IRUSR | S_IWUSR, error);
    drafting = status == SF_OK;
    sigprocmask(SIG_SETMASK, &unblocked, NULL);
    return status;
}

static enum sf_status write_output(struct sf_span bytes, struct sf_error *error)
{
    return drafting ? sf_draft_write(&draft, bytes, error) : sf_console_write(&bytes, error);
}

static enum sf_status end_output(enum sf_status status, struct sf_error *error)
{
    if (drafting)
        status = sf_draft_end(&draft, status, error);
    drafting = false;
    return status;
}

/* ---- build ---- */

static enum sf_status show_progress(void *context, struct sf_error *error)
{
    (void)error;
    const struct sf_build *build = context;
    if (build->keywords_read > 0)
        sf_console_progress(build->keywords_read, "keywords", -1);
    return SF_OK;
}

/* Before the filter takes the place of the output. */
static enum sf_status judge_lists(const struct sf_cli *cli, const struct sf_filter *filter,
                                  uint64_t before, struct sf_error *error)
{
    bool replaces = is_filter_file(cli->output);
    struct sf_error refusal;
    sf_error_set(&refusal,
                 ", so %s is not replaced (if that is meant, leave the list out, or remove the "
                 "file first)",
                 cli->output);
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < cli->arg_count; i++)
        status = sf_cli_judge_list(&cli->build.sources[i], replaces ? refusal.message : NULL,
                                   replaces, error);
    return status == SF_OK ? sf_cli_check_size(cli, sf_filter_keywords(filter), before, error)
                           : status;
}

/* Free *filter even after a failure. */
static enum sf_status build_filter(struct sf_cli *cli, struct sf_filter **filter,
                                   struct sf_error *error)
{
    enum sf_status status = sf_cli_gather_lists(cli, sf_cli_paths(cli, 0), error);
    if (status != SF_OK)
        return status;
    /* A file that cannot be read has no keywords to lose. */
    struct sf_filter *old = NULL;
    if (sf_cli_has_min_size(cli) && is_filter_file(cli->output))
        sf_filter_open(&old, cli->output, NULL);
    uint64_t before = old != NULL ? sf_filter_keywords(old) : 0;
    sf_filter_free(old);

    cli->build.purpose = SF_FOR_FILE;
    cli->build.watch = (struct sf_watch){show_progress, &cli->build};
    status = sf_build_filter(&cli->build, filter, error);
    return status == SF_OK ? judge_lists(cli, *filter, before, error) : status;
}

static enum sf_status write_filter(const struct sf_filter *filter, uint64_t *bytes,
                                   struct sf_error *error)
{
    struct sf_buffer piece = {0};
    enum sf_status status = SF_OK;
    for (struct sf_sepf_encoder encoder = {0}; status == SF_OK && !encoder.done; piece.len = 0) {
        status = sf_explain(error, sf_sepf_encode(&encoder, filter, &piece));
        if (status == SF_OK)
            status = write_output(sf_buffer_span(&piece), error);
        *bytes += piece.len;
    }
    sf_buffer_free(&piece);
    return status;
}

enum sf_status sf_cli_build(struct sf_cli *cli, struct sf_error *error)
{
    if (cli->output == NULL)
        return SF_FAIL(error, SF_INVALID, "build needs -o OUT.sepf");
    enum sf_status status = begin_output(cli->output, error);
    if (status != SF_OK)
        return status;
    struct sf_filter *filter = NULL;
    uint64_t bytes = 0;
    status = build_filter(cli, &filter, error);
    if (status == SF_OK)
        status = write_filter(filter, &bytes, error);
    status = end_output(status, error);
    if (status == SF_OK && !cli->quiet)
        sf_console_say("%s: %" PRIu64 " keyword%s in %" PRIu64 " bytes, error rate %.2g",
                       cli->output, sf_filter_keywords(filter),
                       sf_filter_keywords(filter) == 1 ? "" : "s", bytes,
                       sf_filter_error_rate(filter));
    sf_filter_free(filter);
    return status;
}

/* ---- export and import ---- */

enum sf_status sf_cli_export(struct sf_cli *cli, struct sf_error *error)
{
    enum sf_status status = begin_output(cli->args[1], error);
    if (status != SF_OK)
        return status;
    struct sf_filter_options unused;
    return end_output(sf_download_filter(&cli->target, write_output, &unused, error), error);
}

enum sf_status sf_cli_import(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_list *file = NULL;
    sf_console_catch_signals();
    enum sf_status status = sf_list_open(&file, cli->args[1], -1, &cli->list_options, &cli->options,
                                         &sf_console_watch, error);
    if (status == SF_OK && !sf_list_facts(file).is_sepf)
        status = SF_FAIL(error, SF_INVALID, "%s is not a .sepf file (load takes lists)",
                         sf_list_facts(file).shown_path);
    status = status == SF_OK ? sf_upload(&cli->target, file, NULL, SF_UPLOAD_REPLACE, error)
                             : sf_say_unchanged(&cli->target, status, error);
    if (status == SF_OK)
        sf_buffer_text(&cli->out, "OK\n");
    sf_list_close(file);
    return status;
}
