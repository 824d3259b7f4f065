/* lookup, count and the changes: keywords from the command line or a file, and a word for each. */
#include "client/cli/commands/commands.h"
#include "client/cli/lines.h"
#include "common/list/text.h"

#include <inttypes.h>
#include <unistd.h>

struct run {
    struct sf_cli *cli;
    enum sf_action action;
    bool warned_of_blanks, gave_hint;
    /* The first keyword that fails also fails the command, once the others have their answers. */
    enum sf_status first_failure;
    struct sf_error first_error;
};

/* ---- A hint, when a change will not show in lookups ---- */

/* What hides an added keyword, or still covers a removed one. */
struct cause {
    bool is_exception;    /* the kind that is sought */
    struct sf_span own;   /* the keyword's own entry, which a counted filter may still hold */
    struct sf_text entry; /* the first that was found, in quotes; or empty */
};

static void note_cause(void *context, bool is_exception, struct sf_span entry)
{
    struct cause *cause = context;
    if (cause->entry.text[0] == '\0' && is_exception == cause->is_exception &&
        (is_exception || !sf_span_equal(entry, cause->own)))
        cause->entry = sf_quote(entry);
}

/* Returns whether it has said something. */
static bool name_cause(struct sf_target *target, bool added, struct sf_span keyword)
{
    static struct sf_match_scratch scratch;
    if (target->kind->explain == NULL) {
        sf_console_say("warning: %s is still found, under a wider entry", sf_quote(keyword).text);
        return true;
    }
    struct cause cause = {.is_exception = added};
    if (sf_match_normalise(target->options.match, keyword, &scratch, &cause.own) != SF_OK)
        cause.own = keyword;
    if (target->kind->explain(target, keyword, note_cause, &cause, NULL) != SF_OK ||
        cause.entry.text[0] == '\0')
        return false;
    sf_console_say(
        added
            ? "warning: %s is still not found, since the exception %s wins; unallow takes that away"
            : "warning: %s is still found, under the entry %s; allow makes it an exception",
        sf_quote(keyword).text, cause.entry.text);
    return true;
}

/* It overwrites the results, and a failure only loses the hint. */
static void give_hint(struct run *run, struct sf_lines *lines)
{
    enum { TRIES = 16 }; /* of a batch, since each is a round trip */
    struct sf_target *target = &run->cli->target;
    bool added = run->action == SF_ADD, removed = run->action == SF_REMOVE;
    if (!(added && target->has_exceptions) &&
        !(removed && sf_match_serves(target->options.match, SF_MATCH_DOMAIN)))
        return;

    /* These lookups are no part of what the command has done. */
    struct sf_totals totals = target->totals;
    sf_target_run(target, SF_LOOKUP, lines->text, lines->count, lines->results, NULL);
    target->totals = totals;
    for (size_t i = 0, tries = 0; i < lines->count && tries < TRIES && !run->gave_hint; i++)
        if (lines->results[i] == removed) {
            run->gave_hint = name_cause(target, added, lines->text[i]);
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
        return SF_FAIL(error, SF_IO, "%s", run->cli->target.why_unknown.message);
    if (result != SF_RESULT_INVALID || sf_action_reads(run->action))
        return SF_OK;
    if (keyword.len > SF_KEYWORD_MAX)
        return SF_FAIL(error, SF_TOO_LONG, "the keyword is over %d KiB", SF_KEYWORD_MAX >> 10);
    return SF_FAIL(error, SF_INVALID, "%s is not %s", sf_quote(keyword).text,
                   sf_match_kinds[run->cli->target.options.match]->expects);
}

static void print_results(struct run *run, const struct sf_lines *lines, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        print_result(&run->cli->out, run->action, lines->results[i]);
        run->cli->found_nothing &= !sf_result_is_hit(lines->results[i]);
        if (run->first_failure != SF_OK)
            continue;
        run->first_failure =
            check_result(run, lines->text[i], lines->results[i], &run->first_error);
        if (run->first_failure != SF_OK && lines->path != NULL)
            sf_error_prefix(&run->first_error, "%s: line %" PRIu64, lines->path, lines->number + i);
    }
}

/* `load` would read such a line differently, so `remove` would miss what `load` added. */
static void warn_of_blanks(struct run *run, const struct sf_lines *lines)
{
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

/* Arguments come as lines with no path. */
static enum sf_status answer(void *context, struct sf_lines *lines, struct sf_error *error)
{
    struct run *run = context;
    size_t n = lines->count;
    if (lines->path != NULL)
        warn_of_blanks(run, lines);
    enum sf_status status =
        sf_target_run(&run->cli->target, run->action, lines->text, n, lines->results, error);
    /* Of a failed change, print what the server did answer. */
    while (status != SF_OK && n > 0 &&
           (sf_action_reads(run->action) || lines->results[n - 1] == SF_RESULT_UNKNOWN))
        n--;
    print_results(run, lines, n);
    if (status == SF_OK)
        status = sf_console_flush(&run->cli->out, error);
    if (status == SF_OK && !run->gave_hint)
        give_hint(run, lines);
    return status;
}

static enum sf_status answer_all(struct run *run, struct sf_error *error)
{
    static struct sf_lines arguments;
    struct sf_cli *cli = run->cli;
    enum sf_status status = SF_OK;
    for (size_t next = 1; status == SF_OK && next < cli->arg_count;) {
        for (arguments.count = 0; arguments.count < SF_BATCH && next < cli->arg_count;)
            arguments.text[arguments.count++] = sf_span_of(cli->args[next++]);
        if ((status = sf_console_check(error)) == SF_OK)
            status = answer(run, &arguments, error);
    }
    if (status != SF_OK || cli->from == NULL)
        return status;
    status = sf_lines_read((struct sf_paths){&cli->from, 1}, answer, run, error);
    if (status != SF_OK || run->action != SF_ADD)
        return status;
    return cli->target.kind->end_adds(&cli->target, error);
}

/* ---- The command ---- */

/* Before a filter is made or changed. */
static enum sf_status check_arguments(const struct sf_cli *cli, struct sf_error *error)
{
    bool bare_dash = false;
    for (size_t i = 1; i < cli->arg_count; i++) {
        if (!sf_action_reads(cli->command.action) && strlen(cli->args[i]) > SF_KEYWORD_MAX)
            return SF_FAIL(error, SF_TOO_LONG, "keyword %zu is over %d KiB", i,
                           SF_KEYWORD_MAX >> 10);
        bare_dash |= strcmp(cli->args[i], "-") == 0 && i + cli->literal_count < cli->arg_count;
    }
    if (bare_dash)
        sf_console_warn("- is taken as a keyword; --from - reads keywords from standard input, "
                        "and -- before it silences this");
    if (cli->duration > 0 && cli->options.counted)
        return SF_FAIL(error, SF_INVALID, "--for cannot go with --counted");
    bool from_input = cli->from != NULL && strcmp(cli->from, "-") == 0;
    if (from_input && cli->offline && strcmp(cli->args[0], "-") == 0)
        return SF_FAIL(error, SF_INVALID, "standard input cannot give both filter and keywords");
    if (cli->from != NULL && !from_input && access(cli->from, R_OK) != 0)
        return SF_FAIL_ERRNO(error, "cannot open %s", cli->from);
    return SF_OK;
}

enum sf_status sf_cli_keywords(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_target *target = &cli->target;
    enum sf_status status = check_arguments(cli, error);
    if (status != SF_OK || (status = target->kind->open(target, error)) != SF_OK)
        return status;
    if (cli->creates && (status = target->kind->provide(target, &cli->options, error)) != SF_OK)
        return status;

    struct run run = {.cli = cli, .action = cli->command.action};
    struct sf_terms terms = {.claim.label = sf_span_of(cli->list_options.label),
                             .ttl = cli->duration};
    target->terms = terms.claim.label.len > 0 || terms.ttl > 0 ? &terms : NULL;
    cli->found_nothing = run.action == SF_LOOKUP;
    if (!sf_action_reads(run.action))
        sf_console_catch_signals();
    status = answer_all(&run, error);
    target->terms = NULL;
    if (status != SF_OK && !sf_action_reads(run.action))
        sf_target_tell_progress(target, run.action, error);
    if (status != SF_OK || run.first_failure == SF_OK)
        return status;
    return SF_FAIL(error, run.first_failure, "%s", run.first_error.message);
}
