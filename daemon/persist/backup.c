/* Snapshots and earlier logs never change, and the present log only grows. So it is enough to note
 * the files of one moment, and to pin them, so that none is removed before it is read.
 *
 * The first job of a backup runs a checkpoint and pins the files. It and each later one read a
 * piece. A backup that is ended while a job is busy is freed when that job ends. */
#include "daemon/persist/state.h"

#include "common/base/alloc.h"

enum { PIECE_BYTES = 1 << 20 };

struct sf_backup {
    struct sf_persist *persist;
    struct sf_job job;
    sf_done *done;
    void *context;
    bool busy, abandoned, pinned;
    enum sf_status status;
    struct sf_error error;

    /* The files as they were when the backup began. */
    struct sf_survey survey;
    uint64_t last_log, last_log_bytes;
    int manifest_fd; /* a checkpoint may give its name to another file */
    uint64_t manifest_bytes;

    /* The file being read, and the latest piece. */
    size_t files_begun;
    struct sf_path path;
    int fd;
    uint64_t left;
    struct sf_buffer piece;
    bool ended;
};

/* ---- Choosing the moment ---- */

static void note_log(void *argument)
{
    struct sf_backup *backup = argument;
    const struct sf_log *log = backup->persist->log;
    backup->last_log = backup->persist->log_state->number;
    backup->last_log_bytes = sf_log_file_bytes(log);
    const char *broken = sf_log_broken(log);
    if (broken != NULL)
        backup->status = SF_FAIL(&backup->error, SF_IO, "%s", broken);
}

/* Runs under the job lock, so no other job makes or removes a file meanwhile. */
static void pin_files(struct sf_backup *backup)
{
    struct sf_persist *persist = backup->persist;
    const char *directory = persist->settings.directory;
    /* A checkpoint shrinks the copy. Its failure is ignored: a full disk needs a backup too. */
    sf_checkpoint_run(persist, NULL);
    sf_workers_hop(persist->workers, note_log, backup);
    if (backup->status != SF_OK)
        return;

    enum sf_status status = sf_directory_survey(directory, &backup->survey, &backup->error);
    if (status == SF_OK)
        status = sf_directory_open(sf_directory_path(directory, SF_FILE_MANIFEST, 0).text,
                                   &backup->manifest_fd, &backup->manifest_bytes, &backup->error);
    struct sf_numbers *logs = &backup->survey.files[SF_FILE_LOG];
    while (sf_numbers_last(logs) > backup->last_log)
        logs->count--;
    backup->status = status;
    backup->pinned = status == SF_OK;
    persist->snapshots.pinned_log = backup->last_log;
    persist->snapshots.pinned_snapshot = persist->snapshots.last_number;
}

/* ---- Reading ---- */

/* The copies of lists, the snapshots, the logs, and last the manifest, which a start requires. */
static enum sf_status open_next_file(struct sf_backup *backup)
{
    const char *directory = backup->persist->settings.directory;
    size_t place = backup->files_begun++;
    sf_directory_close(&backup->fd);
    for (enum sf_file_kind kind = SF_FILE_LIST; kind > SF_FILE_MANIFEST; kind--) {
        const struct sf_numbers *files = &backup->survey.files[kind];
        if (place >= files->count) {
            place -= files->count;
            continue;
        }
        backup->path = sf_directory_path(directory, kind, files->items[place]);
        enum sf_status status =
            sf_directory_open(backup->path.text, &backup->fd, &backup->left, &backup->error);
        if (kind == SF_FILE_LOG && files->items[place] == backup->last_log)
            backup->left = backup->last_log_bytes;
        return status;
    }
    backup->ended = place > 0;
    backup->path = sf_directory_path(directory, SF_FILE_MANIFEST, 0);
    backup->left = backup->ended ? 0 : backup->manifest_bytes;
    SF_SWAP(int, backup->fd, backup->manifest_fd);
    return SF_OK;
}

static enum sf_status read_piece(struct sf_backup *backup)
{
    enum sf_status status = backup->left == 0 ? open_next_file(backup) : SF_OK;
    size_t wanted = (size_t)SF_MIN(backup->left, PIECE_BYTES);
    backup->piece.len = 0;
    if (status != SF_OK || wanted == 0)
        return status;
    backup->left -= wanted;
    return sf_directory_read(backup->path.text, backup->fd, wanted, &backup->piece, &backup->error);
}

static void run_backup(struct sf_job *job)
{
    struct sf_backup *backup = SF_CONTAINER(job, struct sf_backup, job);
    if (!backup->pinned) {
        pthread_mutex_lock(&backup->persist->job_lock);
        pin_files(backup);
        pthread_mutex_unlock(&backup->persist->job_lock);
    }
    if (backup->status == SF_OK)
        backup->status = read_piece(backup);
}

static void end_backup(struct sf_job *job)
{
    struct sf_backup *backup = SF_CONTAINER(job, struct sf_backup, job);
    backup->busy = false;
    backup->done(backup->context, backup->status, &backup->error);
    if (backup->abandoned)
        sf_backup_end(backup);
}

/* ---- On the loop ---- */

enum sf_status sf_backup_new(struct sf_persist *persist, struct sf_backup **backup,
                             struct sf_error *error)
{
    if (persist->settings.directory == NULL)
        return SF_FAIL(error, SF_IO, SF_NOTHING_KEPT);
    if (persist->backing_up)
        return SF_FAIL(error, SF_BUSY, "another backup is under way");
    struct sf_backup *made = *backup = sf_malloc(sizeof *made);
    if (made == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    *made = (struct sf_backup){.persist = persist,
                               .job = {.run = run_backup, .end = end_backup},
                               .manifest_fd = -1,
                               .fd = -1};
    persist->backing_up = true;
    return SF_OK;
}

void sf_backup_next(struct sf_backup *backup, sf_done *done, void *context)
{
    SF_ASSERT(!backup->busy && backup->status == SF_OK);
    backup->done = done;
    backup->context = context;
    backup->busy = true;
    sf_workers_push(backup->persist->workers, backup->pinned ? SF_LANE_CHORES : SF_LANE_TASKS,
                    &backup->job);
}

bool sf_backup_piece(const struct sf_backup *backup, const char **name, struct sf_span *bytes)
{
    *name = strrchr(backup->path.text, '/') + 1;
    *bytes = sf_buffer_span(&backup->piece);
    return !backup->ended;
}

void sf_backup_end(struct sf_backup *backup)
{
    if (backup == NULL)
        return;
    backup->abandoned = true;
    if (backup->busy)
        return;
    struct sf_persist *persist = backup->persist;
    persist->snapshots.pinned_log = persist->snapshots.pinned_snapshot = 0;
    persist->backing_up = false;
    /* A checkpoint removes the old files that were kept for this backup. */
    (persist->snapshots.spared ? sf_checkpoint_want : sf_checkpoint_consider)(persist);
    sf_directory_close(&backup->fd);
    sf_directory_close(&backup->manifest_fd);
    sf_survey_free(&backup->survey);
    sf_buffer_free(&backup->piece);
    free(backup);
}
