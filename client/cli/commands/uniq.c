/* grep and uniq: lines go in, and those that the filter selects come out, as they arrive. */
#include "client/cli/commands/commands.h"
#include "client/cli/commands/ledger.h"
#include "client/cli/lines.h"
#include "client/cli/target/long_keywords.h"
#include "client/console.h"
#include "common/base/alloc.h"
#include "common/base/error.h"

#include <inttypes.h>
#include <stdio.h>
#include <xxhash.h>

struct selector {
    struct sf_cli *cli;
    struct sf_target target;
    bool is_uniq;
    uint64_t selected;
    struct sf_line_reader lines;
    uint64_t results[SF_TARGET_BATCH];

    /* For uniq. */
    struct sf_ledger ledger;
    bool warned;
    struct sf_span keywords[SF_TARGET_BATCH];
    char stand_ins[SF_TARGET_BATCH][32 + sizeof ".invalid"];
    struct sf_match_scratch scratch;
};

static void pass(struct selector *selector, size_t index)
{
    struct sf_span line = selector->lines.raw[index];
    selector->selected++;
    if (selector->cli->count)
        return;
    sf_buffer_add(&selector->cli->out, line.ptr, line.len);
    if (line.ptr[line.len - 1] != '\n')
        sf_buffer_text(&selector->cli->out, "\n");
}

static enum sf_status no_answer(const struct selector *selector, size_t index, const char *why,
                                struct sf_error *error)
{
    return SF_FAIL(error, SF_IO, "%s: no answer for line %" PRIu64 ": %s", selector->lines.path,
                   selector->lines.number + index, why);
}

/* ---- grep ---- */

static enum sf_status grep_batch(struct selector *selector, struct sf_error *error)
{
    const struct sf_line_reader *lines = &selector->lines;
    enum sf_status status = sf_run_any_length(&selector->target, SF_LOOKUP, lines->text,
                                              lines->count, selector->results, error);
    for (size_t i = 0; status == SF_OK && i < lines->count; i++)
        if (selector->results[i] == SF_RESULT_UNKNOWN)
            status = no_answer(selector, i, selector->target.unknown.message, error);
        else if (sf_result_is_hit(selector->results[i]) != selector->cli->invert)
            pass(selector, i);
    return status == SF_OK ? sf_console_flush(&selector->cli->out, error) : status;
}

/* ---- uniq ---- */

/* For a line that the filter cannot take: a name that every match can, and that no host has. */
static struct sf_span stand_in_for(struct selector *selector, size_t index)
{
    const struct sf_line_reader *lines = &selector->lines;
    struct sf_span text = lines->text[index];
    if (text.len <= SF_KEYWORD_MAX && !selector->warned) {
        selector->warned = true;
        sf_console_say("warning: %s: line %" PRIu64
                       " is not %s; such lines are compared as they are",
                       lines->path, lines->number + index,
                       sf_match_kinds[selector->target.options.match]->expects);
    }
    XXH128_hash_t hash = XXH3_128bits(text.ptr, text.len);
    snprintf(selector->stand_ins[index], sizeof selector->stand_ins[index],
             "%016" PRIx64 "%016" PRIx64 ".invalid", hash.high64, hash.low64);
    return sf_span_of(selector->stand_ins[index]);
}

/* Adds the keywords of n lines from `first` on or, with `of_one_line`, n pieces of that one. Even
 * after a failure, each line that was added is printed. */
static enum sf_status add_and_pass(struct selector *selector, size_t first, bool of_one_line,
                                   const struct sf_span *keywords, size_t n, struct sf_error *error)
{
    uint64_t *results = selector->results;
    for (size_t i = 0; i < n; i++)
        results[i] = SF_RESULT_UNKNOWN;
    enum sf_status status =
        sf_target_run(&selector->target, SF_ADD_IF_ABSENT, keywords, n, results, error);
    size_t unanswered = SIZE_MAX, passed = SIZE_MAX;
    for (size_t i = 0; i < n; i++) {
        size_t line = of_one_line ? first : first + i;
        if (results[i] == SF_RESULT_UNKNOWN)
            unanswered = SF_MIN(unanswered, line);
        else if (results[i] != 0 && line != passed)
            pass(selector, passed = line);
        if (sf_result_is_hit(results[i]))
            sf_ledger_note(&selector->ledger, keywords[i]);
    }
    return unanswered < SIZE_MAX ? no_answer(selector, unanswered, error->message, error) : status;
}

/* A range goes as its pieces, so that only the new ones are ever taken back. */
static enum sf_status add_new_lines(struct selector *selector, struct sf_error *error)
{
    const struct sf_line_reader *lines = &selector->lines;
    enum sf_match match = selector->target.options.match;
    enum sf_status status = SF_OK;
    for (size_t first = 0, end; status == SF_OK && first < lines->count; first = end + 1) {
        end = first + sf_keywords_find_range(match, lines->text + first, lines->count - first);
        for (size_t i = first; i < end; i++) {
            struct sf_span normal;
            status = sf_match_normalise(match, lines->text[i], &selector->scratch, &normal);
            if (status == SF_NO_MEMORY)
                return sf_explain(error, status);
            selector->keywords[i] = status == SF_OK ? lines->text[i] : stand_in_for(selector, i);
        }
        status =
            add_and_pass(selector, first, false, selector->keywords + first, end - first, error);
        struct sf_pieces pieces;
        if (status == SF_OK && end < lines->count)
            status = add_and_pass(selector, end, true, pieces.at,
                                  sf_match_kinds[match]->split(lines->text[end], &pieces), error);
    }
    return status;
}

static enum sf_status uniq_batch(struct selector *selector, struct sf_error *error)
{
    enum sf_status status = add_new_lines(selector, error);
    enum sf_status flushed = sf_ledger_flush(&selector->ledger, status == SF_OK ? error : NULL);
    return status == SF_OK ? flushed : status;
}

/* ---- Either ---- */

static enum sf_status select_file(struct selector *selector, const char *path,
                                  struct sf_error *error)
{
    struct sf_line_reader *lines = &selector->lines;
    enum sf_status status = sf_line_reader_open(lines, path, error);
    while (status == SF_OK && (status = sf_line_reader_next(lines, error)) == SF_OK &&
           lines->count > 0)
        status = (selector->is_uniq ? uniq_batch : grep_batch)(selector, error);
    sf_line_reader_close(lines);
    return status;
}

enum sf_status sf_cli_select(struct sf_cli *cli, struct sf_error *error)
{
    struct selector *selector = sf_calloc(1, sizeof *selector);
    if (selector == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    selector->cli = cli;
    selector->ledger.target = &selector->target;
    bool is_uniq = selector->is_uniq = cli->action == SF_ADD_IF_ABSENT;
    /* Lines that were added and not printed would never be printed. */
    if (is_uniq)
        sf_console_catch_signals();

    enum sf_status status = sf_target_open(
        &selector->target, cli, is_uniq ? SF_TARGET_MAY_BE_NEW : SF_TARGET_MUST_EXIST, error);
    if (status == SF_OK && is_uniq && selector->target.is_fed)
        status = SF_FAIL(error, SF_INVALID,
                         "the filter %s is fed from lists, where a line that uniq takes back would "
                         "stay removed from them; `load` the lists into a filter of its own",
                         sf_quote(sf_span_of(selector->target.name)).text);
    if (status == SF_OK && is_uniq)
        status = sf_target_provide(&selector->target, &cli->options, error);
    if (status == SF_OK && cli->arg_count == 1)
        status = select_file(selector, "-", error);
    for (size_t i = 1; status == SF_OK && i < cli->arg_count; i++)
        status = select_file(selector, cli->args[i], error);

    cli->said_failure = is_uniq && !sf_ledger_settle(&selector->ledger);
    if (status == SF_OK && cli->count)
        sf_buffer_printf(&cli->out, "%" PRIu64 "\n", selector->selected);
    cli->found_nothing = !is_uniq && selector->selected == 0;
    sf_target_close(&selector->target);
    free(selector);
    return status;
}
