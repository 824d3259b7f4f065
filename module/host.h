/* The server that has loaded the module: the part of the Redis module API that is used here, which
 * Valkey has too. Each call is documented in the API's reference, as RedisModule_ and its name. */
#ifndef SF_MODULE_HOST_H
#define SF_MODULE_HOST_H

#include "common/base/span.h"
#include "common/base/util.h"

typedef struct sf_host_context sf_context;
typedef struct sf_host_string sf_string;
typedef struct sf_host_key sf_key;
typedef struct sf_host_io sf_io;
typedef struct sf_host_type sf_type;
typedef struct sf_host_user sf_user;
typedef struct sf_host_command sf_host_command;

enum {
    SF_HOST_OK = 0,
    SF_HOST_FAILED = 1,

    SF_OPEN_READ = 1 << 0,
    SF_OPEN_WRITE = 1 << 1,
    SF_KEY_IS_EMPTY = 0,
    SF_EVENT_OF_MODULE = 1 << 13,

    /* Of GetContextFlags. */
    SF_CONTEXT_IN_SCRIPT = 1 << 0,
    SF_CONTEXT_FROM_PRIMARY = 1 << 12,
    SF_CONTEXT_LOADING = 1 << 13,
    SF_CONTEXT_HAS_CHILD = 1 << 18,
    SF_CONTEXT_RESP3 = 1 << 22,

    /* Of SetModuleOptions. */
    SF_HANDLES_IO_ERRORS = 1 << 0,
    SF_SIGNALS_ITS_CHANGES = 1 << 1,
    SF_HANDLES_ASYNC_LOAD = 1 << 2,
    SF_HANDLES_SLOT_MIGRATION = 1 << 5, /* Valkey's */

    /* Of a key specification: how the key is opened, and what ACLs are to check. */
    SF_KEY_READ_ONLY = 1 << 0,
    SF_KEY_READ_WRITE = 1 << 1,
    SF_KEY_ACCESS = 1 << 4,
    SF_KEY_UPDATE = 1 << 5,
    SF_KEY_AT_INDEX = 2,
};

/* Version 3 of a data type's callbacks. */
struct sf_type_methods {
    uint64_t version;
    void *(*rdb_load)(sf_io *io, int encoding);
    void (*rdb_save)(sf_io *io, void *value);
    void (*aof_rewrite)(sf_io *io, sf_string *key, void *value);
    size_t (*mem_usage)(const void *value);
    void (*digest)(void);
    void (*free)(void *value);
    void (*aux_load)(void), (*aux_save)(void);
    int aux_save_triggers;
    size_t (*free_effort)(sf_string *key, const void *value);
    void (*unlink)(void);
    void *(*copy)(sf_string *from, sf_string *to, const void *value);
    void (*defrag)(void);
};

/* With no `find_type`, it specifies the one key at `index`. */
struct sf_key_spec {
    const char *notes;
    uint64_t flags;
    int search_type;
    union {
        int index;
        struct {
            const char *word;
            int start;
        } keyword;
    } search;
    int find_type, find[3];
};

struct sf_command_info {
    const struct sf_info_version {
        int version;
        size_t history_entry_bytes, key_spec_bytes, argument_bytes;
    } * version;
    const char *summary, *complexity, *since;
    const void *history;
    const char *tips;
    int arity;
    const struct sf_key_spec *key_specs; /* ends with {0} */
    const void *arguments;
};

typedef int sf_host_handler(sf_context *context, sf_string **argv, int argc);
typedef void sf_host_timer(sf_context *context, void *data);

/* clang-format off */
#define SF_HOST_CALLS(X) \
    X(void,         SetModuleAttribs,    sf_context *, const char *name, int version, int api) \
    X(int,          IsModuleNameBusy,    const char *name) \
    X(void,         SetModuleOptions,    sf_context *, int options) \
    X(int,          CreateCommand,       sf_context *, const char *name, sf_host_handler *, \
                                         const char *flags, int first_key, int last_key, int step) \
    X(sf_host_command *, GetCommand,     sf_context *, const char *name) \
    X(int,          SetCommandInfo,      sf_host_command *, const struct sf_command_info *) \
    X(sf_type *,    CreateDataType,      sf_context *, const char *name, int encoding, \
                                         const struct sf_type_methods *) \
    X(uint64_t,     CreateTimer,         sf_context *, long long ms, sf_host_timer *, void *data) \
    X(void,         Log,                 sf_context *, const char *level, const char *format, ...) \
    X(int,          GetContextFlags,     sf_context *) \
    X(const char *, GetCurrentCommandName, sf_context *) \
    X(uint64_t,     GetClientId,         sf_context *) \
    X(sf_string *,  GetClientUserNameById, sf_context *, uint64_t id) \
    X(sf_string *,  GetCurrentUserName,  sf_context *) \
    X(sf_user *,    GetModuleUserFromUserName, sf_string *name) \
    X(int,          FreeModuleUser,      sf_user *) \
    X(int,          ACLCheckCommandPermissions, sf_user *, sf_string **argv, int argc) \
    X(void *,       Call,                sf_context *, const char *command, const char *format, ...) \
    X(void *,       TryAlloc,            size_t bytes) \
    X(void,         Free,                void *) \
    X(sf_string *,  CreateString,        sf_context *, const char *, size_t) \
    X(void,         FreeString,          sf_context *, sf_string *) \
    X(const char *, StringPtrLen,        const sf_string *, size_t *length) \
    X(sf_key *,     OpenKey,             sf_context *, sf_string *name, int mode) \
    X(void,         CloseKey,            sf_key *) \
    X(int,          KeyType,             sf_key *) \
    X(int,          UnlinkKey,           sf_key *) \
    X(sf_type *,    ModuleTypeGetType,   sf_key *) \
    X(void *,       ModuleTypeGetValue,  sf_key *) \
    X(int,          ModuleTypeSetValue,  sf_key *, sf_type *, void *value) \
    X(int,          SignalModifiedKey,   sf_context *, sf_string *name) \
    X(int,          NotifyKeyspaceEvent, sf_context *, int kind, const char *event, sf_string *name) \
    X(int,          Replicate,           sf_context *, const char *command, const char *format, ...) \
    X(int,          ReplyWithArray,      sf_context *, long count) \
    X(int,          ReplyWithMap,        sf_context *, long count) \
    X(int,          ReplyWithLongLong,   sf_context *, long long) \
    X(int,          ReplyWithBool,       sf_context *, int) \
    X(int,          ReplyWithNull,       sf_context *) \
    X(int,          ReplyWithSimpleString, sf_context *, const char *) \
    X(int,          ReplyWithStringBuffer, sf_context *, const char *, size_t) \
    X(int,          ReplyWithError,      sf_context *, const char *) \
    X(void,         SaveUnsigned,        sf_io *, uint64_t) \
    X(uint64_t,     LoadUnsigned,        sf_io *) \
    X(void,         SaveStringBuffer,    sf_io *, const char *, size_t) \
    X(char *,       LoadStringBuffer,    sf_io *, size_t *length) \
    X(int,          IsIOError,           sf_io *) \
    X(void,         LogIOError,          sf_io *, const char *level, const char *format, ...) \
    X(void,         EmitAOF,             sf_io *, const char *command, const char *format, ...)

extern struct sf_host {
#define SF_HOST_MEMBER(result, name, ...) result (*name)(__VA_ARGS__); /* NOLINT: a declarator */
    SF_HOST_CALLS(SF_HOST_MEMBER)
#undef SF_HOST_MEMBER
    int (*SetCommandACLCategories)(sf_host_command *, const char *); /* NULL before Redis 7.2 */
    int (*AddACLCategory)(sf_context *, const char *name);           /* NULL before Redis 7.4 */
    bool is_valkey;
} sf_host;
/* clang-format on */

/* Fills sf_host. Returns the name of a call that the server lacks, or NULL. */
const char *sf_host_connect(sf_context *context);

/* For where memory has run out, and going on would leave a replica or a saved file short of
 * keywords. The server ends likewise when an allocation of its own fails. */
_Noreturn void sf_host_abort(void);

static inline struct sf_span sf_host_span(const sf_string *string)
{
    struct sf_span span;
    span.ptr = sf_host.StringPtrLen(string, &span.len);
    return span;
}

#endif
