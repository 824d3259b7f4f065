/* lookup, add, remove and count: keywords from the command line, and a word for each. */
#include "client/cli/commands.h"
#include "client/cli/target.h"
#include "common/base/alloc.h"
#include "common/base/error.h"

#include <inttypes.h>

static void print_result(struct sf_buffer *out, enum sf_action action, uint64_t result)
{
    static const char *const words[][3] = {
        [SF_LOOKUP] = {"NO", "YES", "NO"},
        [SF_ADD] = {"EXISTS", "ADDED", "INVALID"},
        [SF_REMOVE] = {"ABSENT", "REMOVED", "INVALID"},
    };
    if (result == SF_RESULT_UNKNOWN)
        sf_buffer_text(out, "ERR\n");
    else if (action == SF_TALLY)
        sf_buffer_printf(out, "%" PRIu64 "\n", sf_result_is_hit(result) ? result : 0);
    else
        sf_buffer_printf(out, "%s\n", words[action][result == SF_RESULT_INVALID ? 2 : result != 0]);
}

/* Prints every result, and fails if any is a failure. */
static enum sf_status print_results(struct sf_target *target, enum sf_action action,
                                    const struct sf_span *keywords, const uint64_t *results,
                                    size_t n, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    bool any_hit = false;
    for (size_t i = 0; i < n; i++) {
        print_result(&target->cli->out, action, results[i]);
        any_hit |= sf_result_is_hit(results[i]);
        if (results[i] == SF_RESULT_UNKNOWN)
            status = SF_FAIL(error, SF_IO, "%s", target->unknown.message);
        if (results[i] == SF_RESULT_INVALID && (action == SF_ADD || action == SF_REMOVE))
            status = SF_FAIL(error, SF_INVALID, "%s is not %s", sf_quote(keywords[i]).text,
                             sf_match_expects(target->options.match));
    }
    target->cli->found_nothing = action == SF_LOOKUP && !any_hit;
    return status;
}

static enum sf_status ask(struct sf_cli *cli, enum sf_action action, const struct sf_span *keywords,
                          uint64_t *results, size_t n, struct sf_error *error)
{
    struct sf_target target;
    enum sf_status status = sf_target_open(
        &target, cli, action == SF_ADD ? SF_TARGET_MAY_BE_NEW : SF_TARGET_MUST_EXIST, error);
    if (status == SF_OK && action == SF_ADD)
        status = sf_target_provide(&target, &cli->options, error);
    if (status == SF_OK) {
        status = sf_target_run(&target, action, keywords, n, results, error);
        if (status == SF_OK)
            status = print_results(&target, action, keywords, results, n, error);
        else if (action == SF_ADD || action == SF_REMOVE)
            sf_target_explain_stop(&target, error);
    }
    sf_target_close(&target);
    return status;
}

static enum sf_status run(struct sf_cli *cli, enum sf_action action, struct sf_error *error)
{
    size_t n = cli->arg_count - 1;
    struct sf_span *keywords = sf_calloc(n, sizeof *keywords);
    uint64_t *results = sf_calloc(n, sizeof *results);
    enum sf_status status =
        sf_explain(error, keywords != NULL && results != NULL ? SF_OK : SF_NO_MEMORY);
    for (size_t i = 0; status == SF_OK && i < n; i++) {
        keywords[i] = sf_span_of(cli->args[1 + i]);
        if (keywords[i].len > SF_KEYWORD_MAX)
            status = SF_FAIL(error, SF_INVALID, "keyword %zu is over %d KiB", i + 1,
                             SF_KEYWORD_MAX >> 10);
    }
    if (status == SF_OK)
        status = ask(cli, action, keywords, results, n, error);
    free(results);
    free(keywords);
    return status;
}

enum sf_status sf_run_lookup(struct sf_cli *cli, struct sf_error *error)
{
    return run(cli, SF_LOOKUP, error);
}

enum sf_status sf_run_add(struct sf_cli *cli, struct sf_error *error)
{
    return run(cli, SF_ADD, error);
}

enum sf_status sf_run_remove(struct sf_cli *cli, struct sf_error *error)
{
    return run(cli, SF_REMOVE, error);
}

enum sf_status sf_run_count(struct sf_cli *cli, struct sf_error *error)
{
    return run(cli, SF_TALLY, error);
}
