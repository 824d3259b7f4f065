#include "client/cli/target/long_keywords.h"

#include "common/base/alloc.h"
#include "common/base/error.h"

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
        status = sf_target_run(target, action, &line, 1, &answer, error);
        if (sf_result_is_hit(answer) || *result != SF_RESULT_UNKNOWN)
            *result = answer;
    }
    sf_buffer_free(&lines);
    return status;
}

enum sf_status sf_run_any_length(struct sf_target *target, enum sf_action action,
                                 const struct sf_span *keywords, size_t n, uint64_t *results,
                                 struct sf_error *error)
{
    enum sf_status status = SF_OK;
    for (size_t first = 0, end; status == SF_OK && first < n; first = end + 1) {
        for (end = first; end < n && keywords[end].len <= SF_KEYWORD_MAX;)
            end++;
        status =
            sf_target_run(target, action, keywords + first, end - first, results + first, error);
        if (status != SF_OK || end == n)
            break;
        results[end] = SF_RESULT_INVALID;
        if (sf_action_reads(action) && sf_match_kinds[target->options.match]->abridge != NULL)
            status = look_up_abridged(target, action, keywords[end], &results[end], error);
    }
    return status;
}
