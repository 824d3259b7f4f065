/* Runs the decoder over a whole file, wherever its bytes come from. */
#include "common/base/error.h"
#include "common/base/file.h"
#include "common/base/system.h"
#include "common/filter/sepf/sepf.h"

#include <fcntl.h>

enum sf_status sf_sepf_read(struct sf_filter **filter, sf_sepf_source *source, void *context,
                            const struct sf_filter_options *overrides, enum sf_sepf_mode mode,
                            struct sf_error *error)
{
    *filter = NULL;
    struct sf_sepf_decoder *decoder;
    enum sf_status status =
        sf_explain(error, mode == SF_SEPF_CHECK ? sf_sepf_checker_new(&decoder)
                                                : sf_sepf_decoder_new(&decoder, overrides));
    struct sf_span bytes;
    while (status == SF_OK && (status = source(context, &bytes, error)) == SF_OK && bytes.len > 0)
        status = sf_sepf_decode(decoder, bytes, error);
    if (status == SF_OK)
        status = sf_sepf_finish(decoder, filter, error);
    if (mode != SF_SEPF_WHOLE && status == (mode == SF_SEPF_CHECK ? SF_OK : SF_CORRUPT))
        *filter = sf_sepf_salvage(decoder);
    sf_sepf_decoder_free(decoder);
    return status;
}

static enum sf_status take_all(void *left, struct sf_span *bytes, struct sf_error *error)
{
    (void)error;
    *bytes = sf_span_take(left, ((struct sf_span *)left)->len);
    return SF_OK;
}

enum sf_status sf_sepf_read_bytes(struct sf_filter **filter, struct sf_span bytes,
                                  const struct sf_filter_options *overrides, enum sf_sepf_mode mode,
                                  struct sf_error *error)
{
    return sf_sepf_read(filter, take_all, &bytes, overrides, mode, error);
}

struct descriptor {
    int fd;
    const struct sf_watch *watch;
    char bytes[64 << 10];
};

static enum sf_status read_descriptor(void *context, struct sf_span *bytes, struct sf_error *error)
{
    struct descriptor *file = context;
    ssize_t got = sf_file_read(file->fd, file->bytes, sizeof file->bytes);
    if (got < 0)
        return SF_FAIL_ERRNO(error, "cannot read");
    *bytes = (struct sf_span){file->bytes, (size_t)got};
    return sf_watch_check(file->watch, error);
}

enum sf_status sf_sepf_read_fd(struct sf_filter **filter, int fd, const struct sf_watch *watch,
                               const struct sf_filter_options *overrides, enum sf_sepf_mode mode,
                               struct sf_error *error)
{
    struct descriptor file = {.fd = fd, .watch = watch};
    return sf_sepf_read(filter, read_descriptor, &file, overrides, mode, error);
}

enum sf_status sf_filter_open(struct sf_filter **filter, const char *path, struct sf_error *error)
{
    *filter = NULL;
    int fd = sf_fs.open(path, O_RDONLY, 0);
    if (fd < 0)
        return SF_FAIL_ERRNO(error, "cannot open %s", path);
    enum sf_status status = sf_sepf_read_fd(filter, fd, NULL, NULL, SF_SEPF_WHOLE, error);
    sf_fs.close(fd);
    if (status != SF_OK) {
        sf_error_prefix(error, "%s", path);
        return status;
    }
    sf_filter_set_time(*filter, sf_wall_clock());
    return SF_OK;
}
