#include "client/cli/commands/find/searcher.h"

#include "client/console.h"
#include "common/base/error.h"
#include "common/base/random.h"
#include "common/list/build/build.h"
#include "common/list/label.h"
#include "common/match/pick/pick.h"
#include "proto/verbs.h"

/* ---- Opening ---- */

static void pass_on_warning(void *context, bool warning, const char *line)
{
    (void)context;
    if (warning)
        sf_console_say("warning: %s", line);
}

static enum sf_status warn_if_empty(void *context, size_t index, struct sf_tally tally,
                                    struct sf_error *error)
{
    const struct sf_build *build = context;
    (void)error;
    if (tally.entries + tally.exceptions == 0 && index < build->path_count - build->allow_count)
        sf_console_say("warning: %s: the list is empty", sf_path_label(build->paths[index]).text);
    return SF_OK;
}

/* With no `error` among its options, the filter keeps all 64 bits. */
static enum sf_status build_from_lists(struct sf_target *target, struct sf_cli *cli,
                                       bool *has_warned, struct sf_error *error)
{
    struct sf_build build = {.options = cli->options,
                             .list_options = cli->list_options,
                             .for_find = true,
                             .listener = {pass_on_warning, &build},
                             .loaded = warn_if_empty};
    *target = (struct sf_target){.cli = cli};
    build.paths =
        sf_cli_paths(cli, sf_buffer_span(&cli->find.lists), &build.path_count, &build.allow_count);
    if (build.paths == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    if (!sf_random(&build.secret))
        return SF_FAIL_ERRNO(error, "cannot get a random seed");
    enum sf_status status = sf_build_filter(&build, &target->filter, error);
    if (status == SF_OK)
        target->options = *sf_filter_options(target->filter);
    *has_warned = build.has_unfindable;
    return status;
}

enum sf_status sf_searcher_open(struct sf_target *target, struct sf_cli *cli,
                                struct sf_error *error)
{
    bool has_warned = false;
    enum sf_status status = cli->find.lists.len > 0
                                ? build_from_lists(target, cli, &has_warned, error)
                                : sf_target_open(target, cli, SF_TARGET_MUST_EXIST, error);
    if (status != SF_OK)
        return status;
    enum sf_match match = target->options.match;
    if (sf_match_kinds[match]->picker == &sf_picker_words && !has_warned && !cli->quiet)
        sf_console_say("under match=%s, find tries only %s", sf_match_names[match],
                       sf_picker_words.picks);
    if (cli->find.lists.len == 0)
        sf_cli_doubt_options(&target->options);
    return SF_OK;
}

/* ---- Searching ---- */

struct collector {
    struct sf_block *block;
    enum sf_detail detail;
    size_t skipped_until; /* the end of the last match's line, if only the first is wanted */
};

static bool collect(void *context, const struct sf_found *found)
{
    struct collector *collector = context;
    struct sf_block *block = collector->block;
    if (found->start < collector->skipped_until)
        return true;
    struct sf_block_match match = {(uint32_t)found->start, (uint32_t)found->length, 0};
    if (collector->detail == SF_FIRST_MATCH) {
        struct sf_span rest = sf_buffer_span(&block->text);
        sf_span_take(&rest, found->start);
        collector->skipped_until = found->start + sf_span_before(rest, '\n').len;
    } else if (collector->detail == SF_EVERY_KEYWORD) {
        match.keyword_length = (uint32_t)found->keyword_length;
        sf_buffer_add(&block->keywords, found->keyword, found->keyword_length);
    }
    sf_buffer_add(&block->matches, &match, sizeof match);
    return !block->matches.failed;
}

/* Reads the [start, length, keyword] at item `at` of a reply about `length` bytes. */
static bool read_found(const struct sf_response *reply, size_t at, size_t length,
                       struct sf_found *found)
{
    const struct sf_item *items = reply->items + at;
    if (reply->count - at < 4 || items[0].kind != SF_ITEM_ARRAY || items[0].number != 3 ||
        items[1].kind != SF_ITEM_INTEGER || items[2].kind != SF_ITEM_INTEGER ||
        items[3].kind != SF_ITEM_TEXT)
        return false;
    struct sf_span keyword = sf_response_text(reply, at + 3);
    *found = (struct sf_found){(size_t)items[1].number, (size_t)items[2].number, keyword.ptr,
                               keyword.len};
    return found->start < length && found->length <= length - found->start;
}

/* A line that is too long for a request goes in pieces. They overlap, so that each match has a
 * margin of its context on either side. A piece starts at a match if it can, since the choice among
 * those that overlap depends on the one before. They shrink if the module finds one too much work.
 */
static enum sf_status ask_daemon(const struct sf_target *target, struct collector *collector,
                                 struct sf_error *error)
{
    enum { PIECE_MAX = SF_REQUEST_MAX / 4 * 3, PIECE_MIN = PIECE_MAX / 32 };
    struct sf_link *link = &target->cli->link;
    struct sf_span text = sf_buffer_span(&collector->block->text);
    for (size_t from = 0, settled = 0, most = PIECE_MAX; settled < text.len;) {
        struct sf_span piece = {text.ptr + from, SF_MIN(text.len - from, most)};
        enum sf_status status = sf_link_call(link, "find", target->name, &piece, 1, error);
        if (status == SF_INVALID && sf_link_says(link, SF_TOO_LONG) && piece.len > PIECE_MIN) {
            most = SF_MAX(piece.len / 2, PIECE_MIN);
            continue;
        }
        if (status != SF_OK)
            return status;
        if (link->reply.items[0].kind != SF_ITEM_ARRAY)
            return sf_link_unexpected(link, error);

        size_t margin = most / 6;
        size_t limit = from + piece.len == text.len ? text.len : from + most - margin;
        size_t next = limit - SF_MIN(limit, margin);
        for (size_t at = 1; at < link->reply.count; at += 4) {
            struct sf_found found;
            if (!read_found(&link->reply, at, piece.len, &found) ||
                memchr(piece.ptr + found.start, '\n', found.length) != NULL)
                return sf_link_unexpected(link, error);
            found.start += from;
            if (found.start < settled || found.start >= limit)
                continue;
            collect(collector, &found);
            settled = found.start + found.length;
            next = SF_MAX(next, found.start);
        }
        settled = SF_MAX(settled, limit);
        from = next;
    }
    return SF_OK;
}

enum sf_status sf_searcher_run(const struct sf_target *target, struct sf_block *block,
                               enum sf_detail detail, struct sf_error *error)
{
    struct collector collector = {block, detail, 0};
    block->matches.len = block->keywords.len = 0;
    enum sf_status status =
        target->filter != NULL
            ? sf_explain(error, sf_filter_find(target->filter, block->text.data, block->text.len,
                                               collect, &collector))
            : ask_daemon(target, &collector, error);
    if (status == SF_OK && (block->matches.failed || block->keywords.failed || block->name.failed))
        return sf_explain(error, SF_NO_MEMORY);
    return status;
}
