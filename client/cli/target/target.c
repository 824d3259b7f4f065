#include "client/cli/target/target.h"

#include "common/base/alloc.h"
#include "proto/verbs.h"

#include <inttypes.h>

void sf_target_close(struct sf_target *target)
{
    if (target->kind->close != NULL)
        target->kind->close(target);
    *target = (struct sf_target){target->kind, target->cli, target->link, .name = target->name};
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
        status = target->kind->send(target, action, &line, 1, &answer, error);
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
    for (size_t i = 0; i < n; i++)
        results[i] = SF_RESULT_UNKNOWN;
    enum sf_status status = SF_OK;
    for (size_t first = 0, end; status == SF_OK && first < n; first = end + 1) {
        for (end = first; end < n && keywords[end].len <= SF_KEYWORD_MAX;)
            end++;
        status = target->kind->send(target, action, keywords + first, end - first, results + first,
                                    error);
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
    sf_error_append(error, "; %" PRIu64 " %s acknowledged (%" PRIu64 " %s)", totals->acknowledged,
                    totals->acknowledged == 1 ? "keyword was" : "keywords were", totals->hits,
                    outcome);
    if (totals->in_doubt > 0)
        sf_error_append(error, ", and up to %" PRIu64 " more may have been %s", totals->in_doubt,
                        outcome);
}

bool sf_target_add_label(struct sf_labels *labels, struct sf_span label)
{
    struct sf_span *at = sf_grow(labels->at, &labels->capacity, labels->count + 1, sizeof *at);
    if (at == NULL)
        return false;
    labels->at = at;
    labels->at[labels->count++] = label;
    return labels->found = true;
}

enum sf_status sf_target_check_name(const struct sf_target *target, struct sf_error *error)
{
    struct sf_span name = sf_span_of(target->name);
    if (sf_name_is_valid(name))
        return SF_OK;
    return SF_FAIL(error, SF_INVALID, SF_NAME_RULE ", not %s", sf_quote(name).text);
}

enum sf_status sf_target_check_options(const struct sf_target *target,
                                       const struct sf_filter_options *asked, unsigned among,
                                       struct sf_error *error)
{
    enum sf_filter_option option = sf_options_differ(&target->options, asked, asked->given & among);
    if (option == SF_OPTION_COUNT)
        return SF_OK;
    return SF_FAIL(error, SF_EXISTS,
                   "%s exists, and does not have %s=%s (load --replace can change that)",
                   sf_quote(sf_span_of(target->name)).text, sf_filter_option_table[option].name,
                   sf_options_format(asked, option).text);
}
