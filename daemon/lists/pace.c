#include "daemon/lists/pace.h"

#include "common/base/error.h"
#include "common/base/system.h"
#include "common/datadir/record.h"

#include <fcntl.h>

enum { FIRST_RETRY_MS = 2000, HOUR_MS = 60 * 60 * 1000, LONGEST_WAIT_MS = 7 * 24 * HOUR_MS };

uint64_t sf_pace_back_off(unsigned failures)
{
    return SF_MIN((uint64_t)FIRST_RETRY_MS << SF_MIN(failures - 1, 32), HOUR_MS);
}

void sf_pace_succeed(struct sf_pace *pace, uint64_t refresh)
{
    pace->answered_at = sf_wall_clock();
    pace->due_at = refresh > 0 ? sf_steady_clock() + refresh * 1000 : SF_NEVER;
    pace->failures = 0;
    pace->is_rebuffed = false;
}

void sf_pace_fail(struct sf_pace *pace, const struct sf_download *download, uint64_t refresh)
{
    uint64_t asked = SF_MIN(download->retry_after, LONGEST_WAIT_MS / 1000) * 1000;
    uint64_t wait = sf_pace_back_off(++pace->failures);
    if (download->is_futile && asked == 0)
        wait = HOUR_MS;
    if (refresh > 0)
        wait = SF_MIN(wait, refresh * 1000);
    pace->due_at = sf_steady_clock() + SF_MAX(wait, asked);
    pace->is_rebuffed = download->is_futile || asked > 0;
}

/* ---- Across restarts ---- */

static int open_pace(const struct sf_pace *pace, int flags)
{
    if (pace->directory == NULL)
        return -1;
    return sf_fs.open(sf_directory_path(pace->directory, SF_FILE_PACE, pace->number).text, flags,
                      SF_PRIVATE_FILE);
}

void sf_pace_save(const struct sf_pace *pace, const char *cause)
{
    int fd = open_pace(pace, O_WRONLY | O_CREAT | O_TRUNC);
    if (fd < 0)
        return;
    uint64_t now = sf_steady_clock();
    struct sf_buffer out = {0};
    sf_record_file_header(&out, pace->number);
    size_t start = sf_record_begin(&out, SF_RECORD_BEGIN, 0, sf_span_of(""));
    sf_record_number(&out, pace->reading);
    sf_record_number(&out, pace->answered_at);
    sf_record_number(&out, pace->is_rebuffed ? SF_MAX(pace->due_at, now) - now : 0);
    sf_buffer_text(&out, cause != NULL ? cause : "");
    sf_record_end(&out, start, &(struct sf_record_origin){pace->number, start, 0, sf_wall_clock()});
    if (!out.failed)
        sf_file_write(fd, sf_buffer_span(&out));
    sf_buffer_free(&out);
    sf_fs.close(fd);
}

/* What is left of a wait that began at a date. A clock that was set back does not lengthen it. */
static uint64_t left_of(uint64_t wait, uint64_t began)
{
    uint64_t now = sf_wall_clock(), passed = now - SF_MIN(now, began);
    return wait - SF_MIN(wait, passed);
}

static void take_saved(struct sf_pace *pace, const struct sf_record *record, struct sf_error *cause)
{
    struct sf_span body = record->body;
    uint64_t reading, answered_at, wait;
    if (!sf_record_take_number(&body, &reading) || reading != pace->reading ||
        !sf_record_take_number(&body, &answered_at) || !sf_record_take_number(&body, &wait))
        return;
    if (pace->answered_at > 0)
        pace->answered_at = SF_MAX(pace->answered_at, answered_at);
    if (wait == 0)
        return;
    pace->due_at = sf_steady_clock() + left_of(SF_MIN(wait, LONGEST_WAIT_MS), record->origin.time);
    pace->is_rebuffed = true;
    pace->failures = 1;
    sf_error_set(cause, "%.*s", (int)SF_MIN(body.len, sizeof cause->message), body.ptr);
}

void sf_pace_resume(struct sf_pace *pace, uint64_t copied_at, uint64_t refresh,
                    struct sf_error *cause)
{
    pace->answered_at = copied_at;
    int fd = open_pace(pace, O_RDONLY);
    if (fd >= 0) {
        struct sf_reader reader;
        struct sf_record record;
        bool found = false;
        if (sf_reader_borrow(&reader, fd, "", pace->number, NULL) == SF_OK &&
            sf_reader_next(&reader, &record, &found, NULL) == SF_OK && found)
            take_saved(pace, &record, cause);
        sf_buffer_free(&reader.window);
        sf_fs.close(fd);
    }
    if (pace->is_rebuffed)
        return;
    uint64_t left = left_of(refresh > 0 ? refresh * 1000 : HOUR_MS, pace->answered_at);
    pace->due_at = left > 0 && refresh == 0 ? SF_NEVER : sf_steady_clock() + left;
}
