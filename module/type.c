#include "module/type.h"

#include "common/base/error.h"
#include "common/filter/sepf/sepf.h"
#include "module/ballast.h"
#include "module/value.h"

/* The encoding's version, and the flags that start a value. docs/formats.md gives the rest. */
enum { ENCODING = 1, HAS_FILTER = 1, HAS_SECRET = 2 };
/* The server frees a value on another thread if its effort is above 64: here, from 256 KiB. */
enum { BYTES_AN_EFFORT = 4 << 10 };

sf_type *sf_value_type;

/* ---- RDB files, full syncs, DUMP, RESTORE and MIGRATE ---- */

static void save_chunk(void *io, struct sf_span chunk)
{
    sf_host.SaveStringBuffer(io, chunk.ptr, chunk.len);
}

static void save_value(sf_io *io, void *value)
{
    const struct sf_filter *filter = ((const struct sf_value *)value)->filter;
    sf_host.SaveUnsigned(io, filter == NULL            ? 0
                             : sf_secret_is_of(filter) ? HAS_FILTER | HAS_SECRET
                                                       : HAS_FILTER);
    if (filter != NULL) {
        sf_filter_chunks(filter, save_chunk, io);
        save_chunk(io, sf_span_of(""));
    }
    sf_import_chunks(value, save_chunk, io);
    save_chunk(io, sf_span_of(""));
}

struct rdb_source {
    sf_io *io;
    char *chunk;
};

static enum sf_status read_saved_chunk(void *context, struct sf_span *bytes, struct sf_error *error)
{
    struct rdb_source *source = context;
    size_t length = 0;
    sf_host.Free(source->chunk);
    source->chunk = sf_host.LoadStringBuffer(source->io, &length);
    if (sf_host.IsIOError(source->io))
        return SF_FAIL(error, SF_CORRUPT, "the value is cut short or malformed");
    *bytes = (struct sf_span){source->chunk, length};
    return SF_OK;
}

static enum sf_status read_saved_value(struct sf_value *value, struct rdb_source *source,
                                       int encoding, struct sf_error *error)
{
    uint64_t flags = sf_host.LoadUnsigned(source->io);
    if (encoding != ENCODING || flags > (HAS_FILTER | HAS_SECRET))
        return SF_FAIL(error, SF_TOO_NEW, "the value is damaged, or of a later release");

    enum sf_status status = SF_OK;
    if ((flags & HAS_FILTER) != 0) {
        struct sf_filter *filter;
        status = sf_sepf_read(&filter, read_saved_chunk, source, NULL, SF_SEPF_WHOLE, error);
        sf_value_install(value, filter);
        if (status == SF_OK && (flags & HAS_SECRET) != 0)
            sf_secret_offer(filter);
    }
    struct sf_span bytes;
    while (status == SF_OK && (status = read_saved_chunk(source, &bytes, error)) == SF_OK &&
           bytes.len > 0)
        status = sf_value_import(value, bytes, error);
    return status;
}

static void *load_value(sf_io *io, int encoding)
{
    struct sf_error error;
    struct rdb_source source = {io, NULL};
    struct sf_value *value = sf_value_new();
    enum sf_status status = value != NULL ? read_saved_value(value, &source, encoding, &error)
                                          : sf_explain(&error, SF_NO_MEMORY);
    sf_host.Free(source.chunk);
    sf_ballast_adjust();
    if (status == SF_OK)
        return value;
    sf_host.LogIOError(io, "warning", "cannot load a filter: %s", error.message);
    if (value != NULL)
        sf_value_free(value);
    return NULL;
}

/* ---- AOF rewrites, and Valkey's slot migration ---- */

struct aof_entry {
    sf_io *io;
    sf_string *key;
    const char *iterator;
};

static void emit_chunk(void *context, struct sf_span chunk)
{
    const struct aof_entry *entry = context;
    sf_host.EmitAOF(entry->io, SF_LOADCHUNK, "scb", entry->key, entry->iterator, chunk.ptr,
                    chunk.len);
}

static void rewrite_value(sf_io *io, sf_string *key, void *value)
{
    const struct sf_value *own = value;
    struct aof_entry entry = {io, key,
                              own->filter != NULL ? sf_secret_iterator(own->filter) : SF_ITERATOR};
    /* A key that has lost its filter must go on giving errors, and a load with no end does so. */
    if (own->filter != NULL)
        sf_filter_chunks(own->filter, emit_chunk, &entry);
    else
        emit_chunk(&entry, sf_span_of(SF_SEPF_MAGIC));
    entry.iterator = SF_ITERATOR;
    sf_import_chunks(own, emit_chunk, &entry);
}

/* ---- COPY and freeing ---- */

static void copy_chunk(void *context, struct sf_span chunk)
{
    struct sf_value **copy = context;
    if (*copy != NULL && sf_value_import(*copy, chunk, NULL) != SF_OK) {
        sf_value_free(*copy);
        *copy = NULL;
    }
}

static void *copy_value(sf_string *from, sf_string *to, const void *value)
{
    (void)from, (void)to;
    const struct sf_value *original = value;
    struct sf_value *copy = sf_value_new();
    if (original->filter != NULL)
        sf_filter_chunks(original->filter, copy_chunk, &copy);
    sf_import_chunks(original, copy_chunk, &copy);
    sf_ballast_adjust();
    return copy;
}

static size_t effort_to_free(sf_string *key, const void *value)
{
    (void)key;
    return 1 + sf_value_size(value) / BYTES_AN_EFFORT;
}

bool sf_value_type_create(sf_context *context)
{
    static const struct sf_type_methods methods = {.version = 3,
                                                   .rdb_load = load_value,
                                                   .rdb_save = save_value,
                                                   .aof_rewrite = rewrite_value,
                                                   .mem_usage = sf_value_size,
                                                   .free = sf_value_free,
                                                   .free_effort = effort_to_free,
                                                   .copy = copy_value};
    sf_value_type = sf_host.CreateDataType(context, "sepfilter", ENCODING, &methods);
    return sf_value_type != NULL;
}
