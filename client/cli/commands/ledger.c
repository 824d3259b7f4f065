#include "client/cli/commands/ledger.h"

#include "client/console.h"
#include "common/base/clock.h"
#include "common/base/error.h"

#include <poll.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { WAIT_MILLISECONDS = 1000, TRUSTED_BYTES = 16 << 10 };

/* The keyword follows it. */
struct ledger_entry {
    uint64_t line_end; /* in all the output */
    size_t length;
};

/* ---- The reader ---- */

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

/* ---- Entries ---- */

void sf_ledger_note(struct sf_ledger *ledger, struct sf_span keyword)
{
    struct ledger_entry entry = {ledger->written + ledger->target->cli->out.len, keyword.len};
    char *room = sf_buffer_room(&ledger->entries, sizeof entry + keyword.len);
    if (room == NULL)
        return;
    memcpy(mempcpy(room, &entry, sizeof entry), keyword.ptr, keyword.len);
    ledger->entries.len += sizeof entry + keyword.len;
}

/* Returns where its line ends. */
static uint64_t take_entry(struct sf_span *entries, struct sf_span *keyword)
{
    struct ledger_entry entry;
    memcpy(&entry, sf_span_take(entries, sizeof entry).ptr, sizeof entry);
    *keyword = sf_span_take(entries, entry.length);
    return entry.line_end;
}

static void forget_delivered(struct sf_ledger *ledger, uint64_t unread)
{
    struct sf_span left = sf_buffer_span(&ledger->entries), next = left, keyword;
    while (next.len > 0 && take_entry(&next, &keyword) + unread <= ledger->written)
        left = next;
    sf_buffer_drop(&ledger->entries, ledger->entries.len - left.len);
}

/* ---- Writing, and taking back ---- */

/* What a reader such as `head` reads and drops is lost. So it first gets one line, and then as much
 * again each time that it has read all. */
static size_t next_helping(struct sf_ledger *ledger, struct sf_span bytes)
{
    ledger->is_trusted |= ledger->written >= TRUSTED_BYTES || !writes_to_pipe();
    if (!ledger->is_trusted) {
        await_reader(sf_steady_clock() + WAIT_MILLISECONDS / 4);
        ledger->is_trusted = unread_bytes() > 0;
    }
    size_t least = ledger->is_trusted ? bytes.len : SF_MIN(bytes.len, SF_MAX(ledger->written, 1));
    const char *lf = memchr(bytes.ptr + least - 1, '\n', bytes.len - least + 1);
    return lf != NULL ? (size_t)(lf - bytes.ptr) + 1 : bytes.len;
}

enum sf_status sf_ledger_flush(struct sf_ledger *ledger, struct sf_error *error)
{
    struct sf_buffer *out = &ledger->target->cli->out;
    struct sf_span bytes = sf_buffer_span(out);
    enum sf_status status = sf_explain(error, out->failed ? SF_NO_MEMORY : SF_OK);
    out->len = 0;
    while (status == SF_OK && bytes.len > 0) {
        size_t length = next_helping(ledger, bytes);
        struct sf_span unwritten = sf_span_take(&bytes, length);
        status = sf_console_write(&unwritten, error);
        ledger->written += length - unwritten.len;
    }
    forget_delivered(ledger, unread_bytes());
    return status == SF_OK && ledger->entries.failed ? sf_explain(error, SF_NO_MEMORY) : status;
}

static enum sf_status take_back(struct sf_ledger *ledger, struct sf_error *error)
{
    /* The link may have failed, or have idled for too long while the output stood still. */
    struct sf_link *link = &ledger->target->cli->link;
    sf_link_close(link);
    sf_console_renew_patience();
    enum sf_status status = sf_link_open(link, error);
    for (struct sf_span left = sf_buffer_span(&ledger->entries); status == SF_OK && left.len > 0;) {
        struct sf_span keywords[SF_LINK_PORTION];
        size_t n = 0;
        while (n < SF_COUNT(keywords) && left.len > 0)
            take_entry(&left, &keywords[n++]);
        uint64_t results[SF_LINK_PORTION];
        status = sf_target_run(ledger->target, SF_REMOVE, keywords, n, results, error);
    }
    return status;
}

bool sf_ledger_settle(struct sf_ledger *ledger)
{
    if (ledger->entries.len > 0)
        await_reader(sf_steady_clock() + WAIT_MILLISECONDS);
    forget_delivered(ledger, has_reader_quit(0) ? unread_bytes() : 0);
    struct sf_error error;
    bool settled = ledger->entries.len == 0 || take_back(ledger, &error) == SF_OK;
    if (!settled)
        sf_console_say("lines that were not printed may still count as seen: %s", error.message);
    sf_buffer_free(&ledger->entries);
    return settled;
}
