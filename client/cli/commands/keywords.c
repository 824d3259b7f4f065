/* lookup, count and the changes: keywords from the command line or a file, and a word for each. */
#include "client/cli/commands/commands.h"
#include "client/cli/lines.h"
#include "client/cli/target/target.h"
#include "client/console.h"
#include "common/base/alloc.h"
#include "common/list/text.h"

#include <inttypes.h>

struct run {
    struct sf_cli *cli;
    struct sf_target target;
    bool is_change;
    bool any_hit, warned_of_blanks, gave_hint;
    /* Of the first keyword that failed. It fails the command, once the others have their answers.
     */
    enum sf_status first_failure;
    struct sf_error first_error;
    struct sf_lines lines;
    struct sf_span arguments[SF_BATCH];
    uint64_t results[SF_BATCH];
};

/* ---- A hint, when a change will not show in lookups ---- */

/* What hides an added keyword, or still covers a removed one. */
struct cause {
    bool is_exception;  /* the kind that is sought */
    struct sf_span own; /* the keyword's own entry, which a counted filter may still hold */
    bool found;
    struct sf_text entry;
};

static void note_cause(void *context, bool is_exception, struct sf_span entry)
{
    struct cause *cause = context;
    if (cause->found || is_exception != cause->is_exception ||
        (!is_exception && sf_span_equal(entry, cause->own)))
        return;
    cause->found = true;
    cause->entry = sf_quote(entry);
}

static void name_cause(struct run *run, bool added, struct sf_span keyword)
{
    static struct sf_match_scratch scratch;
    struct sf_target *target = &run->target;
    if (target->kind->explain == NULL) {
        sf_console_say("warning: %s is still found, under a wider entry", sf_quote(keyword).text);
        run->gave_hint = true;
        return;
    }
    struct cause cause = {.is_exception = added};
    if (sf_match_normalise(target->options.match, keyword, &scratch, &cause.own) != SF_OK)
        cause.own = keyword;
    if (target->kind->explain(target, keyword, note_cause, &cause, NULL) != SF_OK || !cause.found)
        return;
    sf_console_say(
        added
            ? "warning: %s is still not found, since the exception %s wins; unallow takes that away"
            : "warning: %s is still found, under the entry %s; allow makes it an exception",
        sf_quote(keyword).text, cause.entry.text);
    run->gave_hint = true;
}

/* It overwrites the results, and a failure only loses the hint. */
static void give_hint(struct run *run, const struct sf_span *keywords, size_t n)
{
    enum { TRIES = 16 }; /* of a batch, since each is a round trip */
    struct sf_target *target = &run->target;
    bool added = run->cli->action == SF_ADD, removed = run->cli->action == SF_REMOVE;
    if (!(added && target->has_exceptions) &&
        !(removed && sf_match_serves(target->options.match, SF_MATCH_DOMAIN)))
        return;

    /* These lookups are no part of what the command has done. */
    struct sf_totals totals = target->totals;
    enum sf_status status = sf_target_run(target, SF_LOOKUP, keywords, n, run->results, NULL);
    target->totals = totals;
    for (size_t i = 0, tries = 0; status == SF_OK && i < n && tries < TRIES && !run->gave_hint; i++)
        if (run->results[i] == removed) {
            name_cause(run, added, keywords[i]);
            tries++;
        }
}

/* ---- Answers ---- */

static void print_result(struct sf_buffer *out, enum sf_action action, uint64_t result)
{
    static const char *const words[][3] = {
        [SF_LOOKUP] = {"NO\n", "YES\n", "NO\n"},
        [SF_ADD] = {"EXISTS\n", "ADDED\n", "INVALID\n"},
        [SF_REMOVE] = {"ABSENT\n", "REMOVED\n", "INVALID\n"},
        [SF_ALLOW] = {"EXISTS\n", "ADDED\n", "INVALID\n"},
        [SF_UNALLOW] = {"ABSENT\n", "REMOVED\n", "INVALID\n"},
    };
    if (result == SF_RESULT_UNKNOWN)
        sf_buffer_text(out, "ERR\n");
    else if (action == SF_LOOKUP_COUNT)
        sf_buffer_printf(out, "%" PRIu64 "\n", sf_result_is_hit(result) ? result : 0);
    else
        sf_buffer_text(out, words[action][result == SF_RESULT_INVALID ? 2 : result != 0]);
}

static enum sf_status check_result(const struct run *run, struct sf_span keyword, uint64_t result,
                                   struct sf_error *error)
{
    if (result == SF_RESULT_UNKNOWN)
        return SF_FAIL(error, SF_IO, "%s", run->target.why_unknown.message);
    if (result != SF_RESULT_INVALID || !run->is_change)
        return SF_OK;
    if (keyword.len > SF_KEYWORD_MAX)
        return SF_FAIL(error, SF_TOO_LONG, "the keyword is over %d KiB", SF_KEYWORD_MAX >> 10);
    return SF_FAIL(error, SF_INVALID, "%s is not %s", sf_quote(keyword).text,
                   sf_match_kinds[run->target.options.match]->expects);
}

static void print_results(struct run *run, const struct sf_span *keywords, size_t n)
{
    const struct sf_lines *lines = &run->lines;
    for (size_t i = 0; i < n; i++) {
        print_result(&run->cli->out, run->cli->action, run->results[i]);
        run->any_hit |= sf_result_is_hit(run->results[i]);
        if (run->first_failure != SF_OK)
            continue;
        run->first_failure = check_result(run, keywords[i], run->results[i], &run->first_error);
        if (run->first_failure != SF_OK && keywords == lines->text)
            sf_error_prefix(&run->first_error, "%s: line %" PRIu64, lines->path, lines->number + i);
    }
}

/* The keywords are arguments, or the current batch of lines. */
static enum sf_status answer_batch(struct run *run, const struct sf_span *keywords, size_t n,
                                   struct sf_error *error)
{
    for (size_t i = 0; i < n; i++)
        run->results[i] = SF_RESULT_UNKNOWN;
    enum sf_status status =
        sf_target_run(&run->target, run->cli->action, keywords, n, run->results, error);
    if (status != SF_OK) {
        /* Of a failed change, print what the server did answer. */
        while (n > 0 && run->results[n - 1] == SF_RESULT_UNKNOWN)
            n--;
        print_results(run, keywords, run->is_change ? n : 0);
        return status;
    }
    print_results(run, keywords, n);
    status = sf_console_flush(&run->cli->out, error);
    if (status == SF_OK && !run->gave_hint)
        give_hint(run, keywords, n);
    return status;
}

static enum sf_status answer_arguments(struct run *run, struct sf_error *error)
{
    const struct sf_cli *cli = run->cli;
    for (size_t next = 1; next < cli->arg_count;) {
        size_t n = 0;
        while (n < SF_BATCH && next < cli->arg_count)
            run->arguments[n++] = sf_span_of(cli->args[next++]);
        enum sf_status status = sf_console_check(error);
        if (status != SF_OK || (status = answer_batch(run, run->arguments, n, error)) != SF_OK)
            return status;
    }
    return SF_OK;
}

/* `load` would read such a line differently, so `remove` would miss what `load` added. */
static void warn_of_blanks(struct run *run)
{
    const struct sf_lines *lines = &run->lines;
    for (size_t i = 0; i < lines->count && !run->warned_of_blanks; i++) {
        struct sf_span text = lines->text[i];
        run->warned_of_blanks = text.len == 0 || sf_text_trim(text).len < text.len ||
                                memchr(text.ptr, '\r', text.len) != NULL;
        if (run->warned_of_blanks)
            sf_console_say("warning: %s: line %" PRIu64 ": %s is taken as it is, like any other "
                           "line (parse reads a file as load does)",
                           lines->path, lines->number + i, sf_quote(text).text);
    }
}

static enum sf_status answer_lines(struct run *run, struct sf_error *error)
{
    struct sf_lines *lines = &run->lines;
    enum sf_status status;
    while ((status = sf_lines_next(lines, error)) == SF_OK && lines->count > 0) {
        warn_of_blanks(run);
        if ((status = answer_batch(run, lines->text, lines->count, error)) != SF_OK)
            return status;
    }
    if (status != SF_OK || run->cli->action != SF_ADD)
        return status;
    return run->target.kind->end_adds(&run->target, error);
}

/* ---- The commands ---- */

static enum sf_status check_arguments(const struct run *run, struct sf_error *error)
{
    const struct sf_cli *cli = run->cli;
    bool bare_dash = false;
    for (size_t i = 1; i < cli->arg_count; i++) {
        if (run->is_change && strlen(cli->args[i]) > SF_KEYWORD_MAX)
            return SF_FAIL(error, SF_TOO_LONG, "keyword %zu is over %d KiB", i,
                           SF_KEYWORD_MAX >> 10);
        bare_dash |= strcmp(cli->args[i], "-") == 0 && i + cli->literal_count < cli->arg_count;
    }
    if (bare_dash)
        sf_console_say("warning: - is taken as a keyword; --from - reads keywords from standard "
                       "input, and -- before it silences this");
    if (cli->offline && cli->from != NULL && strcmp(cli->from, "-") == 0 &&
        strcmp(cli->args[0], "-") == 0)
        return SF_FAIL(error, SF_INVALID, "standard input cannot give both filter and keywords");
    return SF_OK;
}

static enum sf_status begin(struct run *run, enum sf_target_need need, struct sf_error *error)
{
    struct sf_cli *cli = run->cli;
    enum sf_status status = check_arguments(run, error);
    if (status != SF_OK)
        return status;
    if (cli->from != NULL && (status = sf_lines_open(&run->lines, &cli->from, 1, error)) != SF_OK)
        return status;
    status = sf_target_open(&run->target, cli, need, error);
    if (status != SF_OK || need == SF_TARGET_MUST_EXIST)
        return status;
    return run->target.kind->provide(&run->target, &cli->options, error);
}

static enum sf_status answer_all(struct run *run, struct sf_error *error)
{
    if (run->is_change)
        sf_console_catch_signals();
    enum sf_status status = answer_arguments(run, error);
    if (status == SF_OK && run->cli->from != NULL)
        status = answer_lines(run, error);
    if (status != SF_OK && run->is_change)
        sf_target_tell_progress(&run->target, run->cli->action, error);
    if (status != SF_OK || run->first_failure == SF_OK)
        return status;
    return SF_FAIL(error, run->first_failure, "%s", run->first_error.message);
}

static enum sf_status run_keywords(struct sf_cli *cli, enum sf_target_need need,
                                   struct sf_error *error)
{
    struct run *run = sf_calloc(1, sizeof *run);
    if (run == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    run->cli = cli;
    run->is_change = !sf_action_reads(cli->action);
    enum sf_status status = begin(run, need, error);
    if (status == SF_OK)
        status = answer_all(run, error);
    cli->found_nothing = cli->action == SF_LOOKUP && !run->any_hit;
    sf_target_close(&run->target);
    sf_lines_close(&run->lines);
    free(run);
    return status;
}

enum sf_status sf_cli_keywords(struct sf_cli *cli, struct sf_error *error)
{
    return run_keywords(cli, SF_TARGET_MUST_EXIST, error);
}

enum sf_status sf_cli_add(struct sf_cli *cli, struct sf_error *error)
{
    return run_keywords(cli, SF_TARGET_MAY_BE_NEW, error);
}
