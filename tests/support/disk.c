#include "tests/support/disk.h"

#include "common/base/file.h"
#include "common/base/util.h"
#include "tests/support/suite.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum { SECTOR = 512, DESCRIPTORS = 1024, FILES = 1024, NAMES = 64, EVENTS = 1024, WRITES = 4096 };

struct file {
    char *bytes;
    size_t length, synced, allocated;
    size_t ends[WRITES], writes; /* of the writes since the last sync */
};

struct name {
    char text[64];
    struct file *file;
};

struct names {
    struct name items[NAMES];
    size_t count;
};

/* A name goes, a name comes, or both at once. */
struct event {
    struct name from, to;
};

struct disk disk;
static struct sf_file_calls real;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static struct {
    struct file *file;
    bool is_directory, sync_failed;
} descriptors[DESCRIPTORS];

static const char *followed;
static struct file *files[FILES];
static size_t file_count, event_count;
static struct names present, durable;
static struct event events[EVENTS];

/* ---- The directory ---- */

static struct name *find_name(struct names *names, const char *text)
{
    for (size_t i = 0; i < names->count; i++)
        if (strcmp(names->items[i].text, text) == 0)
            return &names->items[i];
    return NULL;
}

static void apply(struct names *names, const struct event *event)
{
    for (int side = 0; side < 2; side++) {
        struct name *gone = find_name(names, (side == 0 ? event->from : event->to).text);
        if (gone != NULL)
            *gone = names->items[--names->count];
    }
    require(names->count < NAMES);
    if (event->to.file != NULL)
        names->items[names->count++] = event->to;
}

static void happen(struct name from, struct name to)
{
    require(event_count < EVENTS);
    events[event_count] = (struct event){from, to};
    apply(&present, &events[event_count++]);
}

/* Its text is empty for a path outside the directory that is followed. */
static struct name name_of(const char *path)
{
    struct name name = {0};
    size_t length = followed != NULL ? strlen(followed) : 0;
    if (length == 0 || strncmp(path, followed, length) != 0 || path[length] != '/')
        return name;
    snprintf(name.text, sizeof name.text, "%s", path + length + 1);
    const struct name *known = find_name(&present, name.text);
    return known != NULL ? *known : name;
}

static size_t used(void)
{
    size_t bytes = 0;
    for (size_t i = 0; i < present.count; i++)
        bytes += SF_MAX(present.items[i].file->length, present.items[i].file->allocated);
    return bytes;
}

static bool has_room_for(size_t bytes)
{
    return disk.capacity == 0 || used() + bytes <= disk.capacity;
}

/* ---- The calls ---- */

/* False if this call is to fail. */
static bool enter(void)
{
    pthread_mutex_lock(&lock);
    if (disk.before_call != NULL)
        disk.before_call();
    errno = EIO;
    return ++disk.calls != disk.failing_call;
}

static long leave(long result)
{
    pthread_mutex_unlock(&lock);
    return result;
}

static int open_file(const char *path, int flags, mode_t mode)
{
    int fd = enter() ? real.open(path, flags, mode) : -1;
    if (fd < 0)
        return (int)leave(fd);
    require(fd < DESCRIPTORS);
    struct name name = name_of(path);
    if (name.text[0] != '\0' && name.file == NULL) {
        require(file_count < FILES);
        name.file = files[file_count++] = calloc(1, sizeof *name.file);
        happen((struct name){0}, name);
    }
    descriptors[fd].file = name.file;
    descriptors[fd].is_directory = followed != NULL && strcmp(path, followed) == 0;
    descriptors[fd].sync_failed = false;
    return (int)leave(fd);
}

/* Files are only ever appended to. */
static void note_write(struct file *file, const void *bytes, size_t length)
{
    file->bytes = realloc(file->bytes, file->length + length);
    require(file->bytes != NULL && file->writes < WRITES);
    memcpy(file->bytes + file->length, bytes, length);
    file->ends[file->writes++] = file->length += length;
}

static ssize_t write_bytes(int fd, const void *bytes, size_t length)
{
    static bool half_written;
    if (!enter())
        return leave(-1);
    half_written = disk.full && !half_written && length > 1;
    errno = ENOSPC;
    if ((disk.full && !half_written) || !has_room_for(length))
        return leave(-1);
    ssize_t written = real.write(fd, bytes, half_written ? length / 2 : length);
    if (written > 0 && descriptors[fd].file != NULL)
        note_write(descriptors[fd].file, bytes, (size_t)written);
    return leave(written);
}

/* Outside the lock, since a pipe may keep it waiting. */
static ssize_t read_bytes(int fd, void *bytes, size_t length)
{
    return leave(enter()) ? real.read(fd, bytes, length) : -1;
}

static int sync_file(int fd)
{
    while (disk.syncs_wait)
        usleep(100);
    bool works = enter() && !disk.syncs_fail;
    disk.syncs++;
    if (descriptors[fd].sync_failed)
        disk.sync_retried = true;
    descriptors[fd].sync_failed = !works;
    struct file *file = descriptors[fd].file;
    if (works && file != NULL) {
        file->synced = file->length;
        file->writes = 0;
    } else if (works && descriptors[fd].is_directory) {
        durable = present;
        event_count = 0;
    }
    return (int)leave(works ? 0 : -1);
}

static int truncate_file(int fd, off_t length)
{
    int result = enter() && !disk.truncates_fail ? real.truncate(fd, length) : -1;
    struct file *file = descriptors[fd].file;
    if (result == 0 && file != NULL) {
        file->length = SF_MIN(file->length, (size_t)length);
        file->synced = SF_MIN(file->synced, file->length);
        file->allocated = 0;
        while (file->writes > 0 && file->ends[file->writes - 1] > file->length)
            file->writes--;
    }
    return (int)leave(result);
}

/* As in Linux, the descriptor is closed even by a call that fails. */
static int close_file(int fd)
{
    bool works = enter();
    return (int)leave(real.close(fd) == 0 && works ? 0 : -1);
}

static int rename_file(const char *from, const char *to)
{
    int result = enter() ? real.rename(from, to) : -1;
    struct name old = name_of(from), renamed = name_of(to);
    renamed.file = old.file;
    if (result == 0 && old.file != NULL)
        happen(old, renamed);
    return (int)leave(result);
}

static int unlink_file(const char *path)
{
    int result = enter() ? real.unlink(path) : -1;
    if (result == 0 && name_of(path).file != NULL)
        happen(name_of(path), (struct name){0});
    return (int)leave(result);
}

static int allocate_ahead(int fd, off_t length)
{
    if (!enter())
        return (int)leave(-1);
    struct file *file = descriptors[fd].file;
    errno = ENOSPC;
    if (disk.full || (file != NULL && !has_room_for((size_t)length - file->allocated)))
        return (int)leave(-1);
    if (file != NULL)
        file->allocated = (size_t)length;
    return (int)leave(0);
}

size_t disk_used(void)
{
    pthread_mutex_lock(&lock);
    return (size_t)leave((long)used());
}

void disk_install(void)
{
    real = sf_fs;
    sf_fs =
        (struct sf_file_calls){open_file,  read_bytes,  write_bytes, sync_file,     truncate_file,
                               close_file, rename_file, unlink_file, allocate_ahead};
}

void disk_follow(const char *directory)
{
    followed = directory;
}

/* ---- The power cut ---- */

/* A sector is on the disk as it was after the last sync, or after any one write since. */
static void lose_sectors(const struct file *file, char *bytes, uint64_t *random)
{
    for (size_t start = file->synced / SECTOR * SECTOR; start < file->length; start += SECTOR) {
        if (next_random(random) % 3 != 0)
            continue;
        size_t write = next_random(random) % (file->writes + 1);
        size_t kept = SF_MAX(write > 0 ? file->ends[write - 1] : file->synced, start);
        size_t end = SF_MIN(start + SECTOR, file->length);
        if (kept < end)
            memset(bytes + kept, 0, end - kept);
    }
}

void disk_cut_power(const char *image, uint64_t *random)
{
    struct names names = durable;
    for (size_t i = 0; i < event_count; i++)
        if (random == NULL || next_random(random) % 2 == 0)
            apply(&names, &events[i]);

    require(mkdir(image, 0700) == 0);
    for (size_t i = 0; i < names.count; i++) {
        const struct file *file = names.items[i].file;
        size_t length = file->length;
        char *bytes = malloc(length + 1);
        require(bytes != NULL);
        if (length > 0)
            memcpy(bytes, file->bytes, length);
        if (random != NULL) {
            lose_sectors(file, bytes, random);
            if (next_random(random) % 2 == 0)
                length -= next_random(random) % (length - file->synced + 1);
        }
        char path[PATH_MAX];
        snprintf(path, sizeof path, "%s/%s", image, names.items[i].text);
        write_file(path, bytes, length);
        free(bytes);
    }
}
