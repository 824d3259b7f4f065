/* grep and uniq: lines go in, and those that the filter selects come out, as they arrive. */
#include "client/cli/commands.h"
#include "client/cli/line_reader.h"
#include "client/console.h"
#include "common/base/alloc.h"
#include "common/base/error.h"

#include <inttypes.h>

struct selector {
    struct sf_cli *cli;
    struct sf_target target;
    bool is_uniq;
    uint64_t selected;
    uint64_t unusable; /* lines that uniq could not add */
    struct sf_line_reader lines;
    uint64_t results[SF_TARGET_BATCH];
    struct sf_match_scratch scratch;
};

/* The reply that a counted filter gives to uniq has no word for INVALID, so the lines that its
 * match cannot take are found here. */
static enum sf_status add_if_absent(struct selector *selector, struct sf_error *error)
{
    const struct sf_line_reader *lines = &selector->lines;
    const struct sf_filter_options *options = &selector->target.options;
    enum sf_status status = SF_OK;
    for (size_t first = 0, end = 0; status == SF_OK && first < lines->count; first = end + 1) {
        struct sf_span normal;
        end = options->counted ? first : lines->count;
        while (end < lines->count &&
               (status = sf_match_normalise(options->match, lines->text[end], &selector->scratch,
                                            &normal)) == SF_OK)
            end++;
        if (status == SF_NO_MEMORY)
            return sf_explain(error, status);
        if (end < lines->count)
            selector->results[end] = SF_RESULT_INVALID;
        status = sf_target_run(&selector->target, SF_ADD_IF_ABSENT, lines->text + first,
                               end - first, selector->results + first, error);
    }
    return status;
}

static enum sf_status get_results(struct selector *selector, struct sf_error *error)
{
    const struct sf_line_reader *lines = &selector->lines;
    if (lines->overlong) {
        selector->results[0] = SF_RESULT_INVALID;
        return SF_OK;
    }
    if (selector->is_uniq)
        return add_if_absent(selector, error);
    return sf_target_run(&selector->target, SF_LOOKUP, lines->text, lines->count, selector->results,
                         error);
}

static void note_unusable(struct selector *selector, size_t index)
{
    const struct sf_line_reader *lines = &selector->lines;
    if (lines->unfinished || selector->unusable++ > 0)
        return;
    sf_console_say("warning: %s: line %" PRIu64 " is %s%s, so it is printed and not added",
                   lines->path, lines->number + index, lines->overlong ? "over 64 KiB" : "not ",
                   lines->overlong ? "" : sf_match_kinds[selector->target.options.match]->expects);
}

static void pass(struct selector *selector, struct sf_span line)
{
    bool whole = !selector->lines.unfinished;
    selector->selected += whole;
    if (selector->cli->count)
        return;
    sf_buffer_add(&selector->cli->out, line.ptr, line.len);
    if (whole && (line.len == 0 || line.ptr[line.len - 1] != '\n'))
        sf_buffer_text(&selector->cli->out, "\n");
}

static enum sf_status select_batch(struct selector *selector, struct sf_error *error)
{
    const struct sf_line_reader *lines = &selector->lines;
    for (size_t i = 0; i < lines->count; i++)
        selector->results[i] = SF_RESULT_UNKNOWN;
    enum sf_status status = get_results(selector, error);
    if (status != SF_OK && !selector->is_uniq)
        return status;

    /* grep stops at the first line without an answer. uniq goes through the batch, since it has
     * added the lines that have one, and would never print them again. */
    size_t unanswered = lines->count;
    for (size_t i = 0; i < lines->count && (selector->is_uniq || i < unanswered); i++) {
        uint64_t result = selector->results[i];
        bool unusable = selector->is_uniq && result == SF_RESULT_INVALID;
        if (unusable)
            note_unusable(selector, i);
        if (result == SF_RESULT_UNKNOWN)
            unanswered = SF_MIN(unanswered, i);
        else if (unusable || sf_result_is_hit(result) != selector->cli->invert)
            pass(selector, lines->raw[i]);
    }
    if (unanswered == lines->count)
        return status == SF_OK ? sf_console_flush(&selector->cli->out, error) : status;
    return SF_FAIL(error, SF_IO, "%s: no answer for line %" PRIu64 ": %s", lines->path,
                   lines->number + unanswered,
                   status == SF_OK ? selector->target.unknown.message : error->message);
}

static enum sf_status select_file(struct selector *selector, const char *path,
                                  struct sf_error *error)
{
    struct sf_line_reader *lines = &selector->lines;
    enum sf_status status = sf_line_reader_open(lines, path, error);
    while (status == SF_OK && (status = sf_line_reader_next(lines, error)) == SF_OK &&
           lines->count > 0)
        status = select_batch(selector, error);
    sf_line_reader_close(lines);
    return status;
}

enum sf_status sf_cli_select(struct sf_cli *cli, struct sf_error *error)
{
    struct selector *selector = sf_calloc(1, sizeof *selector);
    if (selector == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    selector->cli = cli;
    bool is_uniq = selector->is_uniq = cli->action == SF_ADD_IF_ABSENT;
    /* Lines that were added and not printed would never be printed. */
    if (is_uniq)
        sf_console_catch_signals();

    enum sf_status status = sf_target_open(
        &selector->target, cli, is_uniq ? SF_TARGET_MAY_BE_NEW : SF_TARGET_MUST_EXIST, error);
    if (status == SF_OK && is_uniq)
        status = sf_target_provide(&selector->target, &cli->options, error);
    if (status == SF_OK && cli->arg_count == 1)
        status = select_file(selector, "-", error);
    for (size_t i = 1; status == SF_OK && i < cli->arg_count; i++)
        status = select_file(selector, cli->args[i], error);

    if (selector->unusable > 1)
        sf_console_say("warning: %" PRIu64 " lines in all were printed and not added",
                       selector->unusable);
    if (status == SF_OK && cli->count)
        sf_buffer_printf(&cli->out, "%" PRIu64 "\n", selector->selected);
    cli->found_nothing = !is_uniq && selector->selected == 0;
    sf_target_close(&selector->target);
    free(selector);
    return status;
}
