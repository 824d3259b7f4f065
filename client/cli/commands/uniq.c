/* uniq: adds each line, and prints those that were new.
 *
 * A line that was added and never read would never be printed again. So each new keyword is pending
 * until the reader of the output has got its line, and those still pending at the end are removed.
 */
#include "client/cli/commands/commands.h"
#include "client/cli/lines.h"
#include "common/base/system.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

enum { WAIT_MILLISECONDS = 1000, TRUSTED_BYTES = 16 << 10 };

/* The keyword follows it. */
struct pending {
    uint64_t line_end; /* in all the output */
    size_t length;
};

struct uniq {
    struct sf_cli *cli;
    const struct sf_lines *lines;
    struct sf_span keywords[SF_BATCH];
    uint64_t results[SF_BATCH];
    char stand_ins[SF_BATCH][32 + sizeof ".invalid"];
    struct sf_match_scratch scratch;
    bool warned;

    struct sf_buffer pending; /* of struct pending */
    uint64_t written;         /* bytes, to standard output */
    bool trusts_reader;       /* it has read on, or is too slow to wait for */
};

/* ---- The reader of the output ---- */

static bool writes_to_pipe(void)
{
    struct stat file;
    return fstat(STDOUT_FILENO, &file) == 0 && S_ISFIFO(file.st_mode);
}

/* A pipe keeps them after its reader has quit. */
static uint64_t unread_bytes(void)
{
    int bytes = 0;
    return writes_to_pipe() && ioctl(STDOUT_FILENO, FIONREAD, &bytes) == 0 ? (uint64_t)bytes : 0;
}

static bool has_reader_quit(long nanoseconds)
{
    struct pollfd pipe = {.fd = STDOUT_FILENO};
    return ppoll(&pipe, 1, &(struct timespec){.tv_nsec = nanoseconds}, NULL) > 0;
}

/* Waits until the reader has read all, or has quit. No event tells that a pipe is empty. */
static void await_reader(uint64_t deadline)
{
    for (long pause = 20000;
         unread_bytes() > 0 && sf_steady_clock() < deadline && !has_reader_quit(pause);)
        pause = SF_MIN(2 * pause, 10000000);
}

/* ---- Pending keywords ---- */

/* For the line that now ends the output. */
static void note_pending(struct uniq *uniq, struct sf_span keyword)
{
    struct pending head = {uniq->written + uniq->cli->out.len, keyword.len};
    char *room = sf_buffer_room(&uniq->pending, sizeof head + keyword.len);
    if (room == NULL)
        return;
    memcpy(mempcpy(room, &head, sizeof head), keyword.ptr, keyword.len);
    uniq->pending.len += sizeof head + keyword.len;
}

/* Returns where its line ends. */
static uint64_t take_pending(struct sf_span *rest, struct sf_span *keyword)
{
    struct pending head;
    memcpy(&head, sf_span_take(rest, sizeof head).ptr, sizeof head);
    *keyword = sf_span_take(rest, head.length);
    return head.line_end;
}

static void forget_delivered(struct uniq *uniq, uint64_t unread)
{
    struct sf_span left = sf_buffer_span(&uniq->pending), next = left, keyword;
    while (next.len > 0 && take_pending(&next, &keyword) + unread <= uniq->written)
        left = next;
    sf_buffer_drop(&uniq->pending, uniq->pending.len - left.len);
}

static enum sf_status remove_pending(struct uniq *uniq, struct sf_error *error)
{
    /* The link may have failed, or have idled for too long while the output stood still. */
    sf_link_close(&uniq->cli->link);
    sf_console_renew_patience();
    enum sf_status status = sf_link_open(&uniq->cli->link, error);
    for (struct sf_span left = sf_buffer_span(&uniq->pending); status == SF_OK && left.len > 0;) {
        size_t n = 0;
        while (n < SF_LINK_PORTION && left.len > 0)
            take_pending(&left, &uniq->keywords[n++]);
        status =
            sf_target_run(&uniq->cli->target, SF_REMOVE, uniq->keywords, n, uniq->results, error);
    }
    return status;
}

/* Gives the reader of a pipe a second to read or quit, and removes the keywords of the lines that
 * it cannot have got whole. */
static void take_back_unread(struct uniq *uniq)
{
    if (uniq->pending.len > 0)
        await_reader(sf_steady_clock() + WAIT_MILLISECONDS);
    forget_delivered(uniq, has_reader_quit(0) ? unread_bytes() : 0);
    struct sf_error error;
    if (uniq->pending.len == 0 || remove_pending(uniq, &error) == SF_OK)
        return;
    sf_console_say("lines that were not printed may still count as seen: %s", error.message);
    uniq->cli->said_failure = true;
}

/* ---- Writing ---- */

/* What a reader such as `head` reads and drops is lost. So it first gets one line, and then as much
 * again each time that it has read all. Returns how many of the bytes to write now. */
static size_t pace_output(struct uniq *uniq, struct sf_span bytes)
{
    uniq->trusts_reader |= uniq->written >= TRUSTED_BYTES || !writes_to_pipe();
    if (!uniq->trusts_reader) {
        await_reader(sf_steady_clock() + WAIT_MILLISECONDS / 4);
        uniq->trusts_reader = unread_bytes() > 0;
    }
    size_t least = uniq->trusts_reader ? bytes.len : SF_MIN(bytes.len, SF_MAX(uniq->written, 1));
    const char *lf = memchr(bytes.ptr + least - 1, '\n', bytes.len - least + 1);
    return lf != NULL ? (size_t)(lf - bytes.ptr) + 1 : bytes.len;
}

/* As sf_console_flush. */
static enum sf_status flush(struct uniq *uniq, struct sf_error *error)
{
    struct sf_buffer *out = &uniq->cli->out;
    struct sf_span bytes = sf_buffer_span(out);
    enum sf_status status = sf_explain(error, out->failed ? SF_NO_MEMORY : SF_OK);
    out->len = 0;
    while (status == SF_OK && bytes.len > 0) {
        size_t length = pace_output(uniq, bytes);
        struct sf_span unwritten = sf_span_take(&bytes, length);
        status = sf_console_write(&unwritten, error);
        uniq->written += length - unwritten.len;
    }
    forget_delivered(uniq, unread_bytes());
    return status == SF_OK && uniq->pending.failed ? sf_explain(error, SF_NO_MEMORY) : status;
}

/* ---- Adding ---- */

/* For a line that the filter cannot take: a name that every match can, and that no host has. */
static struct sf_span stand_in_for(struct uniq *uniq, size_t index)
{
    const struct sf_lines *lines = uniq->lines;
    struct sf_span text = lines->text[index];
    if (text.len <= SF_KEYWORD_MAX && !uniq->warned) {
        uniq->warned = true;
        sf_console_say("warning: %s: line %" PRIu64
                       " is not %s; such lines are compared as they are",
                       lines->path, lines->number + index,
                       sf_match_kinds[uniq->cli->target.options.match]->expects);
    }
    XXH128_hash_t hash = XXH3_128bits(text.ptr, text.len);
    snprintf(uniq->stand_ins[index], sizeof uniq->stand_ins[index],
             "%016" PRIx64 "%016" PRIx64 ".invalid", hash.high64, hash.low64);
    return sf_span_of(uniq->stand_ins[index]);
}

/* Adds the keywords of n lines from `first` on or, with `of_one_line`, n pieces of that one. Even
 * after a failure, each line that was added is printed. */
static enum sf_status add_and_print(struct uniq *uniq, size_t first, bool of_one_line,
                                    const struct sf_span *keywords, size_t n,
                                    struct sf_error *error)
{
    uint64_t *results = uniq->results;
    enum sf_status status =
        sf_target_run(&uniq->cli->target, SF_ADD_IF_ABSENT, keywords, n, results, error);
    size_t unanswered = SIZE_MAX, printed = SIZE_MAX;
    for (size_t i = 0; i < n; i++) {
        size_t line = of_one_line ? first : first + i;
        if (results[i] == SF_RESULT_UNKNOWN) {
            unanswered = SF_MIN(unanswered, line);
        } else if (results[i] != 0 && line != printed) {
            sf_lines_print(uniq->lines, line, &uniq->cli->out);
            printed = line;
        }
        if (sf_result_is_hit(results[i]))
            note_pending(uniq, keywords[i]);
    }
    if (unanswered < SIZE_MAX)
        return sf_lines_unanswered(uniq->lines, unanswered, error->message, error);
    return status;
}

/* A range goes as its pieces, so that only the new ones are ever taken back. */
static enum sf_status add_batch(struct uniq *uniq, struct sf_error *error)
{
    const struct sf_lines *lines = uniq->lines;
    enum sf_match match = uniq->cli->target.options.match;
    enum sf_status status = SF_OK;
    for (size_t first = 0, end; status == SF_OK && first < lines->count; first = end + 1) {
        end = first + sf_keywords_find_range(match, lines->text + first, lines->count - first);
        for (size_t i = first; i < end; i++) {
            struct sf_span normal;
            status = sf_match_normalise(match, lines->text[i], &uniq->scratch, &normal);
            if (status == SF_NO_MEMORY)
                return sf_explain(error, status);
            uniq->keywords[i] = status == SF_OK ? lines->text[i] : stand_in_for(uniq, i);
        }
        status = add_and_print(uniq, first, false, uniq->keywords + first, end - first, error);
        struct sf_pieces pieces;
        if (status == SF_OK && end < lines->count)
            status = add_and_print(uniq, end, true, pieces.at,
                                   sf_match_kinds[match]->split(lines->text[end], &pieces), error);
    }
    return status;
}

/* ---- The command ---- */

static enum sf_status take_lines(void *context, struct sf_lines *lines, struct sf_error *error)
{
    struct uniq *uniq = context;
    uniq->lines = lines;
    enum sf_status status = add_batch(uniq, error);
    enum sf_status flushed = flush(uniq, status == SF_OK ? error : NULL);
    return status != SF_OK ? status : flushed;
}

enum sf_status sf_cli_uniq(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_target *target = &cli->target;
    sf_console_catch_signals();
    enum sf_status status = target->kind->open(target, error);
    if (status == SF_OK && target->is_fed)
        return SF_FAIL(error, SF_INVALID,
                       "the filter %s is fed from lists, where a line that uniq takes back would "
                       "stay removed from them; `load` the lists into a filter of its own",
                       sf_quote(sf_span_of(target->name)).text);
    if (status != SF_OK || (status = target->kind->provide(target, &cli->options, error)) != SF_OK)
        return status;

    static struct uniq uniq;
    uniq.cli = cli;
    status = sf_lines_read(sf_cli_paths(cli, 1), take_lines, &uniq, error);
    take_back_unread(&uniq);
    sf_buffer_free(&uniq.pending);
    return status;
}
