#include "common/command/keywords.h"

#include "common/base/error.h"

/* clang-format off */
#define THREE(no, yes, invalid) {SF_ANSWER(no), SF_ANSWER(yes), SF_ANSWER(invalid)}
#define SIMPLE(no, yes, invalid) THREE("+" no "\r\n", "+" yes "\r\n", "+" invalid "\r\n")
#define WORDS(no, yes, invalid) \
    {THREE(no " ", yes " ", invalid " "), SIMPLE(no, yes, invalid), SIMPLE(no, yes, invalid)}
#define ZERO    ":0\r\n"
#define ONE     ":1\r\n"
#define FALSE   "#f\r\n"
#define TRUE    "#t\r\n"
#define INVALID "-ERR invalid\r\n"

const struct sf_vocabulary
    sf_answers_yes_no         = WORDS("NO", "YES", "NO"),
    sf_answers_yes_no_invalid = WORDS("NO", "YES", "INVALID"),
    sf_answers_added          = WORDS("EXISTS", "ADDED", "INVALID"),
    sf_answers_removed        = WORDS("ABSENT", "REMOVED", "INVALID"),
    sf_answers_found   = {.resp2 = THREE(ZERO, ONE, ZERO),    .resp3 = THREE(FALSE, TRUE, FALSE)},
    sf_answers_member  = {.resp2 = THREE(ZERO, ONE, ZERO),    .resp3 = THREE(ZERO, ONE, ZERO)},
    sf_answers_boolean = {.resp2 = THREE(ZERO, ONE, INVALID), .resp3 = THREE(FALSE, TRUE, INVALID)},
    sf_answers_integer = {.resp2 = THREE(ZERO, ONE, INVALID), .resp3 = THREE(ZERO, ONE, INVALID)},
    sf_answers_stored  = {.resp2 = THREE(ONE, ONE, INVALID),  .resp3 = THREE(TRUE, TRUE, INVALID)};
/* clang-format on */

void sf_usage_note(struct sf_usage *usage, enum sf_action action, const uint64_t *results, size_t n)
{
    uint64_t successes = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < n; i++)
        successes += results[i] != 0 && results[i] != SF_RESULT_INVALID;
    if (sf_action_reads(action)) {
        usage->lookups += n;
        usage->hits += successes;
    } else if (!sf_action_is_on_exceptions(action)) {
        *(sf_action_adds(action) ? &usage->adds : &usage->removes) += successes;
    }
}

void sf_usage_report(const struct sf_usage *usage, const struct sf_filter *filter,
                     const struct sf_report *report)
{
    sf_filter_report(filter, report);
    sf_report_number(report, "lookups", usage->lookups);
    sf_report_number(report, "hits", usage->hits);
    sf_report_number(report, "adds", usage->adds);
    sf_report_number(report, "removes", usage->removes);
}

bool sf_keywords_fit(const struct sf_span *keywords, size_t n, struct sf_error *error)
{
    for (size_t i = 0; i < n; i++)
        if (keywords[i].len > SF_KEYWORD_MAX)
            return SF_FAIL(error, false, "a keyword is at most %d bytes, and one has %zu",
                           SF_KEYWORD_MAX, keywords[i].len);
    return true;
}

bool sf_results_are_valid(const struct sf_filter *filter, const struct sf_span *keywords,
                          const uint64_t *results, size_t n, bool alone, struct sf_error *error)
{
    for (size_t i = 0; i < n; i++)
        if (results[i] == SF_RESULT_INVALID)
            return SF_FAIL(error, false, "the keyword %s is not %s%s", sf_quote(keywords[i]).text,
                           sf_match_kinds[sf_filter_options(filter)->match]->expects,
                           alone && n == 1 ? "" : "; the valid ones were added");
    return true;
}

uint64_t sf_results_sum(const uint64_t *results, size_t n)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < n; i++)
        sum += results[i] != SF_RESULT_INVALID ? results[i] : 0;
    return sum;
}

static void end_with_entry(const struct sf_reply *reply, struct sf_span entry)
{
    if (sf_style_is_resp(reply->style)) {
        sf_reply_string(reply, entry);
        return;
    }
    sf_buffer_printable(reply->out, entry);
    sf_reply_text(reply, "");
}

void sf_reply_found(const struct sf_reply *reply, const struct sf_found *found)
{
    if (sf_style_is_resp(reply->style)) {
        sf_reply_array(reply, 3);
        sf_reply_number(reply, found->start);
        sf_reply_number(reply, found->length);
    } else {
        sf_buffer_printf(reply->out, "found %zu %zu ", found->start, found->length);
    }
    end_with_entry(reply, (struct sf_span){found->keyword, found->keyword_length});
}

void sf_reply_explained(const struct sf_reply *reply, bool is_exception, struct sf_span entry)
{
    const char *word = is_exception ? "allowed" : "entry";
    if (sf_style_is_resp(reply->style)) {
        sf_reply_array(reply, 2);
        sf_reply_text(reply, word);
    } else {
        sf_buffer_printf(reply->out, "%s ", word);
    }
    end_with_entry(reply, entry);
}
