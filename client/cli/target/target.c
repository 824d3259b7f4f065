#include "client/cli/target/target.h"

#include "common/base/alloc.h"

#include <inttypes.h>

const struct sf_target_kind *sf_target_kind(const struct sf_cli *cli)
{
    if (cli->partitions > 0)
        return &sf_target_partitions;
    if (cli->offline)
        return &sf_target_file;
    return cli->link.is_redis ? &sf_target_module : &sf_target_daemon;
}

enum sf_status sf_target_open(struct sf_target *target, struct sf_cli *cli,
                              enum sf_target_need need, struct sf_error *error)
{
    *target = (struct sf_target){
        .kind = sf_target_kind(cli), .cli = cli, .name = cli->args[0], .can_trim = true};
    return target->kind->open(target, need, error);
}

void sf_target_close(struct sf_target *target)
{
    if (target->kind != NULL && target->kind->close != NULL)
        target->kind->close(target);
    target->kind = NULL;
}

enum sf_status sf_target_drain(struct sf_target *target, struct sf_error *error)
{
    return target->kind->drain != NULL ? target->kind->drain(target, error) : SF_OK;
}

static enum sf_status run_short(struct sf_target *target, enum sf_action action,
                                const struct sf_span *keywords, size_t n, uint64_t *results,
                                struct sf_error *error)
{
    enum sf_status status = target->kind->send(target, action, keywords, n, results, error);
    return status == SF_OK ? sf_target_drain(target, error) : status;
}

/* No filter takes a keyword this long, but such a URL may still be covered by an entry. */
static enum sf_status look_up_abridged(struct sf_target *target, enum sf_action action,
                                       struct sf_span keyword, uint64_t *result,
                                       struct sf_error *error)
{
    char *scratch = sf_malloc(2 * keyword.len);
    if (scratch == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    struct sf_buffer lines = {0};
    sf_match_kinds[target->options.match]->abridge(keyword, scratch, &lines);
    free(scratch);

    enum sf_status status = sf_explain(error, lines.failed ? SF_NO_MEMORY : SF_OK);
    struct sf_span rest = sf_buffer_span(&lines), line;
    while (status == SF_OK && !sf_result_is_hit(*result) && sf_span_cut(rest, '\n', &line, &rest)) {
        uint64_t answer = SF_RESULT_UNKNOWN;
        status = run_short(target, action, &line, 1, &answer, error);
        if (sf_result_is_hit(answer) || *result != SF_RESULT_UNKNOWN)
            *result = answer;
    }
    sf_buffer_free(&lines);
    return status;
}

enum sf_status sf_target_run(struct sf_target *target, enum sf_action action,
                             const struct sf_span *keywords, size_t n, uint64_t *results,
                             struct sf_error *error)
{
    enum sf_status status = SF_OK;
    for (size_t first = 0, end; status == SF_OK && first < n; first = end + 1) {
        for (end = first; end < n && keywords[end].len <= SF_KEYWORD_MAX;)
            end++;
        status = run_short(target, action, keywords + first, end - first, results + first, error);
        if (status != SF_OK || end == n)
            break;
        results[end] = SF_RESULT_INVALID;
        if (sf_action_reads(action) && sf_match_kinds[target->options.match]->abridge != NULL)
            status = look_up_abridged(target, action, keywords[end], &results[end], error);
    }
    return status;
}

void sf_target_tell_progress(const struct sf_target *target, enum sf_action action,
                             struct sf_error *error)
{
    const struct sf_totals *totals = &target->totals;
    const char *outcome = sf_action_takes_away(action) ? "removed" : "added";
    sf_error_set(error, "%s; %" PRIu64 " %s acknowledged (%" PRIu64 " %s)", error->message,
                 totals->acknowledged, totals->acknowledged == 1 ? "keyword was" : "keywords were",
                 totals->hits, outcome);
    if (totals->in_doubt > 0)
        sf_error_set(error, "%s, and up to %" PRIu64 " more may have been %s", error->message,
                     totals->in_doubt, outcome);
}
