#include "client/cli/commands/find/find.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

static enum sf_status check_wanted(void *context, struct sf_error *error)
{
    const struct sf_inputs *inputs = context;
    return inputs->file > inputs->unwanted ? SF_OK : SF_FAIL(error, SF_IO, "it is not wanted");
}

/* ---- From one file to the next ---- */

static int compare_file_names(const FTSENT **a, const FTSENT **b)
{
    return strcmp((*a)->fts_name, (*b)->fts_name);
}

/* Names the tree's next regular file, or what cannot be read. As grep, it follows no link. */
static enum sf_status walk_tree(struct sf_inputs *inputs, struct sf_error *error)
{
    for (const FTSENT *entry; errno = 0, (entry = fts_read(inputs->tree)) != NULL;) {
        int kind = entry->fts_info;
        if (kind != FTS_F && kind != FTS_DNR && kind != FTS_ERR && kind != FTS_NS)
            continue;
        inputs->name = entry->fts_path + (inputs->hides_dot && entry->fts_level > 0 ? 2 : 0);
        errno = entry->fts_errno;
        return kind == FTS_F ? SF_OK : SF_FAIL_ERRNO(error, "cannot read it");
    }
    enum sf_status status = errno == 0 ? SF_OK : SF_FAIL_ERRNO(error, "cannot read it");
    inputs->name = status == SF_OK ? NULL : inputs->paths.at[inputs->taken - 1];
    fts_close(inputs->tree);
    inputs->tree = NULL;
    return status;
}

/* Leaves the name NULL if no file is left. */
static enum sf_status name_next_file(struct sf_inputs *inputs, struct sf_error *error)
{
    for (;;) {
        inputs->name = NULL;
        enum sf_status status = inputs->tree != NULL ? walk_tree(inputs, error) : SF_OK;
        if (inputs->name != NULL || inputs->taken == inputs->paths.count)
            return status;
        const char *path = inputs->name = inputs->paths.at[inputs->taken++];
        struct stat file;
        if (!inputs->recursive || strcmp(path, "-") == 0 || stat(path, &file) != 0 ||
            !S_ISDIR(file.st_mode))
            return SF_OK;
        inputs->tree = fts_open((char *const[]){(char *)path, NULL},
                                FTS_PHYSICAL | FTS_COMFOLLOW | FTS_NOCHDIR, compare_file_names);
        if (inputs->tree == NULL)
            return SF_FAIL_ERRNO(error, "cannot open it");
    }
}

static bool is_standard_input(const struct sf_inputs *inputs)
{
    return inputs->tree == NULL && strcmp(inputs->name, "-") == 0;
}

/* Its own matches would feed the search for ever. */
static bool is_the_output(const struct sf_inputs *inputs)
{
    struct stat output, file;
    return fstat(STDOUT_FILENO, &output) == 0 && S_ISREG(output.st_mode) &&
           (is_standard_input(inputs) ? fstat(STDIN_FILENO, &file) : stat(inputs->name, &file)) ==
               0 &&
           file.st_dev == output.st_dev && file.st_ino == output.st_ino;
}

static enum sf_status open_input(struct sf_inputs *inputs, struct sf_error *error)
{
    if (is_the_output(inputs))
        return SF_FAIL(error, SF_INVALID, "it is also the output");
    inputs->watch = (struct sf_watch){check_wanted, inputs};
    inputs->wrapping = (struct sf_wrapping){0};
    const char *path =
        inputs->tree != NULL && strcmp(inputs->name, "-") == 0 ? "./-" : inputs->name;
    enum sf_status status = sf_stream_open(&inputs->stream, path, -1, &inputs->watch, error);
    if (status != SF_OK)
        return status;
    if (sf_stream_is_directory(inputs->stream))
        return SF_FAIL(error, SF_INVALID, "it is a directory; -r searches the files in it");
    status = sf_stream_unpack(&inputs->stream, path, &inputs->wrapping, error);
    if (status != SF_OK)
        return status;
    const char *packing = sf_stream_foreign_packing(inputs->stream->ahead);
    if (packing != NULL)
        return SF_FAIL(error, SF_INVALID, "it is %s", packing);
    return sf_stream_decode(&inputs->stream, "", &inputs->wrapping, error);
}

/* ---- Blocks ---- */

/* Takes all the whole lines that have come, and waits only if there is none. */
static enum sf_status read_lines(struct sf_stream *stream, struct sf_block *block)
{
    struct sf_span *ahead = &stream->ahead;
    for (const char *last_end = NULL; last_end == NULL && !block->is_last;) {
        enum sf_status status = sf_stream_fill(stream, 1, &block->error);
        if (status != SF_OK)
            return status;
        if (block->text.len + sf_span_before(*ahead, '\n').len > SF_LINE_MIB << 20)
            return SF_FAIL(&block->error, SF_TOO_LONG,
                           "a line is over %d MiB, so it and the rest are not searched",
                           SF_LINE_MIB);
        last_end = memrchr(ahead->ptr, '\n', ahead->len);
        size_t length = last_end != NULL ? (size_t)(last_end + 1 - ahead->ptr) : ahead->len;
        sf_buffer_add(&block->text, sf_span_take(ahead, length).ptr, length);
        if (block->text.failed)
            return sf_explain(&block->error, SF_NO_MEMORY);
        block->is_last = last_end == NULL && stream->ended;
    }
    return SF_OK;
}

bool sf_inputs_next(struct sf_inputs *inputs, struct sf_block *block)
{
    if (inputs->unwanted == UINT64_MAX)
        return false;
    block->status = SF_OK;
    block->unopened = block->is_last = false;
    block->name.len = block->text.len = 0;
    if (block->text.failed || block->text.cap > 4 * SF_WINDOW) /* after a long line */
        sf_buffer_free(&block->text);
    if (inputs->stream == NULL) {
        block->status = name_next_file(inputs, &block->error);
        if (inputs->name == NULL)
            return false;
        inputs->file++;
        if (block->status == SF_OK)
            block->status = open_input(inputs, &block->error);
        block->unopened = block->status != SF_OK;
    }
    if (block->status == SF_OK)
        block->status = read_lines(inputs->stream, block);
    if (block->status != SF_OK) /* the start of a line could hold what the whole does not */
        block->text.len = 0;

    block->file = inputs->file;
    block->in_directory = inputs->tree != NULL;
    sf_buffer_text(&block->name, is_standard_input(inputs) ? "(standard input)" : inputs->name);
    block->is_last |= block->status != SF_OK;
    if (block->is_last) {
        sf_stream_close(inputs->stream);
        inputs->stream = NULL;
    }
    inputs->bytes += block->text.len;
    return true;
}

void sf_inputs_close(struct sf_inputs *inputs)
{
    sf_stream_close(inputs->stream);
    if (inputs->tree != NULL)
        fts_close(inputs->tree);
}
