/* lookup, count and the changes: keywords from the command line or a file, and a word for each. */
#include "client/cli/commands/commands.h"
#include "client/cli/commands/explain.h"
#include "client/cli/lines.h"
#include "client/cli/target/long_keywords.h"
#include "client/console.h"
#include "common/base/alloc.h"
#include "common/base/error.h"
#include "common/list/text.h"

#include <inttypes.h>

struct asker {
    struct sf_cli *cli;
    enum sf_action action;
    struct sf_target target;
    bool any_hit, warned, hinted;
    /* The first keyword that failed. It fails the command, once the others have their answers. */
    enum sf_status verdict;
    struct sf_error complaint;
    struct sf_line_reader lines;
    struct sf_span arguments[SF_TARGET_BATCH];
    uint64_t results[SF_TARGET_BATCH];
};

static bool is_change(enum sf_action action)
{
    return !sf_action_reads(action);
}

static void print_result(struct sf_buffer *out, enum sf_action action, uint64_t result)
{
    static const char *const words[][3] = {
        [SF_LOOKUP] = {"NO", "YES", "NO"},
        [SF_ADD] = {"EXISTS", "ADDED", "INVALID"},
        [SF_REMOVE] = {"ABSENT", "REMOVED", "INVALID"},
        [SF_ALLOW] = {"EXISTS", "ADDED", "INVALID"},
        [SF_UNALLOW] = {"ABSENT", "REMOVED", "INVALID"},
    };
    if (result == SF_RESULT_UNKNOWN)
        sf_buffer_text(out, "ERR\n");
    else if (action == SF_LOOKUP_COUNT)
        sf_buffer_printf(out, "%" PRIu64 "\n", sf_result_is_hit(result) ? result : 0);
    else
        sf_buffer_printf(out, "%s\n", words[action][result == SF_RESULT_INVALID ? 2 : result != 0]);
}

static enum sf_status judge_result(struct asker *asker, struct sf_span keyword, uint64_t result)
{
    struct sf_error *complaint = &asker->complaint;
    if (result == SF_RESULT_UNKNOWN)
        return SF_FAIL(complaint, SF_IO, "%s", asker->target.unknown.message);
    if (result != SF_RESULT_INVALID || !is_change(asker->action))
        return SF_OK;
    if (keyword.len > SF_KEYWORD_MAX)
        return SF_FAIL(complaint, SF_INVALID, "the keyword is over %d KiB", SF_KEYWORD_MAX >> 10);
    return SF_FAIL(complaint, SF_INVALID, "%s is not %s", sf_quote(keyword).text,
                   sf_match_kinds[asker->target.options.match]->expects);
}

/* The keywords are arguments, or the current batch of lines. */
static enum sf_status answer_batch(struct asker *asker, const struct sf_span *keywords, size_t n,
                                   struct sf_error *error)
{
    const struct sf_line_reader *lines = &asker->lines;
    for (size_t i = 0; i < n; i++)
        asker->results[i] = SF_RESULT_UNKNOWN;
    enum sf_status status =
        sf_run_any_length(&asker->target, asker->action, keywords, n, asker->results, error);

    /* Of a failed change, print what the daemon did answer. Partitions leave no such answers. */
    if (status != SF_OK && (asker->target.parts != NULL || !is_change(asker->action)))
        return status;
    while (status != SF_OK && n > 0 && asker->results[n - 1] == SF_RESULT_UNKNOWN)
        n--;
    for (size_t i = 0; i < n; i++) {
        print_result(&asker->cli->out, asker->action, asker->results[i]);
        asker->any_hit |= sf_result_is_hit(asker->results[i]);
        if (asker->verdict != SF_OK)
            continue;
        asker->verdict = judge_result(asker, keywords[i], asker->results[i]);
        if (asker->verdict != SF_OK && keywords == lines->text)
            sf_error_prefix(&asker->complaint, "%s: line %" PRIu64, lines->path, lines->number + i);
    }
    if (status == SF_OK)
        status = sf_console_flush(&asker->cli->out, error);
    if (status == SF_OK && !asker->hinted)
        asker->hinted =
            sf_hint_at_surprise(&asker->target, asker->action, keywords, n, asker->results);
    return status;
}

static enum sf_status answer_arguments(struct asker *asker, struct sf_error *error)
{
    const struct sf_cli *cli = asker->cli;
    enum sf_status status = SF_OK;
    for (size_t next = 1; status == SF_OK && next < cli->arg_count;) {
        size_t n = 0;
        while (n < SF_TARGET_BATCH && next < cli->arg_count)
            asker->arguments[n++] = sf_span_of(cli->args[next++]);
        status = sf_console_check(error);
        if (status == SF_OK)
            status = answer_batch(asker, asker->arguments, n, error);
    }
    return status;
}

/* `load` would read such a line differently, so `remove` would miss what `load` added. */
static void warn_of_blanks(struct asker *asker)
{
    const struct sf_line_reader *lines = &asker->lines;
    for (size_t i = 0; i < lines->count && !asker->warned; i++) {
        struct sf_span text = lines->text[i];
        asker->warned = text.len == 0 || sf_text_trim(text).len < text.len ||
                        memchr(text.ptr, '\r', text.len) != NULL;
        if (asker->warned)
            sf_console_say("warning: %s: line %" PRIu64 ": %s is taken as it is, like any other "
                           "line (parse reads a file as load does)",
                           lines->path, lines->number + i, sf_quote(text).text);
    }
}

static enum sf_status answer_lines(struct asker *asker, struct sf_error *error)
{
    struct sf_line_reader *lines = &asker->lines;
    enum sf_status status = SF_OK;
    while (status == SF_OK && (status = sf_line_reader_next(lines, error)) == SF_OK &&
           lines->count > 0) {
        warn_of_blanks(asker);
        status = answer_batch(asker, lines->text, lines->count, error);
    }
    return status;
}

static enum sf_status check_arguments(const struct sf_cli *cli, struct sf_error *error)
{
    bool bare_dash = false;
    for (size_t i = 1; i < cli->arg_count; i++) {
        if (is_change(cli->action) && strlen(cli->args[i]) > SF_KEYWORD_MAX)
            return SF_FAIL(error, SF_INVALID, "keyword %zu is over %d KiB", i,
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

static enum sf_status ask(struct asker *asker, enum sf_target_need need, struct sf_error *error)
{
    struct sf_cli *cli = asker->cli;
    bool adding = asker->action == SF_ADD;
    enum sf_status status = check_arguments(cli, error);
    if (status == SF_OK && cli->from != NULL)
        status = sf_line_reader_open(&asker->lines, cli->from, error);
    if (status == SF_OK)
        status = sf_target_open(&asker->target, cli, need, error);
    if (status == SF_OK && need == SF_TARGET_MAY_BE_NEW)
        status = sf_target_provide(&asker->target, &cli->options, error);
    if (status != SF_OK)
        return status;

    if (is_change(asker->action))
        sf_console_catch_signals();
    status = answer_arguments(asker, error);
    if (status == SF_OK && cli->from != NULL)
        status = answer_lines(asker, error);
    if (status == SF_OK && cli->from != NULL && adding)
        status = sf_target_recheck(&asker->target, error);
    if (status != SF_OK && is_change(asker->action))
        sf_target_explain_stop(&asker->target, asker->action, error);
    if (status == SF_OK && asker->verdict != SF_OK)
        return SF_FAIL(error, asker->verdict, "%s", asker->complaint.message);
    return status;
}

static enum sf_status run_asker(struct sf_cli *cli, enum sf_target_need need,
                                struct sf_error *error)
{
    struct asker *asker = sf_calloc(1, sizeof *asker);
    if (asker == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    asker->cli = cli;
    asker->action = cli->action;
    enum sf_status status = ask(asker, need, error);
    cli->found_nothing = cli->action == SF_LOOKUP && !asker->any_hit;
    sf_target_close(&asker->target);
    sf_line_reader_close(&asker->lines);
    free(asker);
    return status;
}

enum sf_status sf_cli_keywords(struct sf_cli *cli, struct sf_error *error)
{
    return run_asker(cli, SF_TARGET_MUST_EXIST, error);
}

enum sf_status sf_cli_add(struct sf_cli *cli, struct sf_error *error)
{
    return run_asker(cli, SF_TARGET_MAY_BE_NEW, error);
}
