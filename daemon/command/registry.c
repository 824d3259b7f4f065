#include "daemon/command/registry.h"

#include "common/base/bytes.h"
#include "daemon/command/bundle.h"
#include "daemon/command/handlers.h"

/* clang-format off */
#define ROW(verb, run, dialects, form) {verb, run, dialects, form}
#define VERB(name, least, most, access) \
    (&(const struct sf_verb){name, least, most, SF_ACCESS_##access, NULL, NULL})

/* sepfilter's own verbs have their arguments and rights in proto/verbs.h. */
#define OWN_IN(dialects, name) ROW(&sf_verbs[SF_VERB_##name], sf_run_##name, dialects, NULL)
#define OWN(name) OWN_IN(SF_IN_LINES | SF_IN_RESP, name)
#define OWN_KEYWORDS(name, ...) \
    ROW(&sf_verbs[SF_VERB_##name], sf_run_keywords, SF_IN_LINES | SF_IN_RESP, SF_FORM(__VA_ARGS__)),

#define REDIS_IN(dialects, name, least, most, access, run) \
    ROW(VERB(name, least, most, access), run, SF_IN_RESP | (dialects), NULL)
#define REDIS(...) REDIS_IN(0, __VA_ARGS__)
#define REDIS_DATA(name, least, most, access, handler) \
    REDIS_IN(SF_INLINE_RESP, name, least, most, access, sf_run_##handler),
#define REDIS_KEYWORDS(name, most, access, ...) \
    ROW(VERB(name, 2, most, access), sf_run_keywords, SF_IN_RESP | SF_INLINE_RESP, \
        SF_FORM(__VA_ARGS__)),
#define REFUSED(name, run) REDIS(name, 0, SF_ANY, READ, run)

const struct sf_command sf_commands[] = {
    SF_OWN_FORMS(OWN_KEYWORDS)
    ROW(&sf_verbs[SF_VERB_find], sf_run_find, SF_IN_LINES | SF_IN_RESP,
        SF_FORM(OWN, LOOKUP, MATCHES, NULL)),
    OWN(explain), OWN(which), OWN(create), OWN(drop), OWN(clear), OWN(rename), OWN(merge), OWN(trim),
    OWN(stage), OWN(commit), OWN(export), OWN(import), OWN(reload), OWN(revert), OWN(save), OWN(backup),
    OWN(list), OWN(stats), OWN(help),
    OWN_IN(SF_IN_LINES | SF_IN_RESP | SF_NOT_QUEUED, quit),
    /* In RESP these three take other arguments, and have rows of their own below. */
    OWN_IN(SF_IN_LINES, info), OWN_IN(SF_IN_LINES, auth), OWN_IN(SF_IN_LINES, ping),

    SF_REDIS_FORMS(REDIS_KEYWORDS)
    SF_REDISBLOOM_COMMANDS(REDIS_DATA)

    REDIS("del",      1, SF_ANY, WRITE, sf_run_del),
    REDIS("unlink",   1, SF_ANY, WRITE, sf_run_del),
    REDIS("exists",   1, SF_ANY, READ,  sf_run_exists),
    REDIS("touch",    1, SF_ANY, READ,  sf_run_exists),
    REDIS("renamenx", 2, 2,      WRITE, sf_run_renamenx),
    REDIS("memory",   1, SF_ANY, READ,  sf_run_memory),
    REDIS("type",     1, 1,      READ,  sf_run_type),
    REDIS("keys",     1, 1,      READ,  sf_run_keys),
    REDIS("scan",     1, 7,      READ,  sf_run_scan),
    REDIS("dbsize",   0, 0,      READ,  sf_run_dbsize),
    REDIS("flushall", 0, 1,      WRITE, sf_run_flushall),
    REDIS("flushdb",  0, 1,      WRITE, sf_run_flushall),

    REDIS("expire",      2, SF_ANY, WRITE, sf_run_expire),
    REDIS("pexpire",     2, SF_ANY, WRITE, sf_run_expire),
    REDIS("expireat",    2, SF_ANY, WRITE, sf_run_expire),
    REDIS("pexpireat",   2, SF_ANY, WRITE, sf_run_expire),
    REDIS("ttl",         1, 1,      READ,  sf_run_ttl),
    REDIS("pttl",        1, 1,      READ,  sf_run_ttl),
    REDIS("expiretime",  1, 1,      READ,  sf_run_ttl),
    REDIS("pexpiretime", 1, 1,      READ,  sf_run_ttl),
    REDIS("persist",     1, 1,      WRITE, sf_run_persist),

    REDIS("hello",   0, SF_ANY, NONE, sf_run_hello),
    REDIS("auth",    1, 2,      NONE, sf_run_auth),
    REDIS("ping",    0, 1,      NONE, sf_run_ping),
    REDIS("echo",    1, 1,      READ, sf_run_echo),
    REDIS("select",  1, 1,      READ, sf_run_select),
    REDIS("client",  1, SF_ANY, READ, sf_run_client),
    REDIS("command", 0, SF_ANY, READ, sf_run_command),
    REDIS("config",  1, SF_ANY, READ, sf_run_config),
    REDIS("module",  1, SF_ANY, READ, sf_run_module),
    REDIS("info",    0, SF_ANY, READ, sf_run_redis_info),
    REDIS("time",    0, 0,      READ, sf_run_time),
    REDIS("role",    0, 0,      READ, sf_run_role),
    REDIS("readonly",  0, 0,    READ, sf_run_read_mode),
    REDIS("readwrite", 0, 0,    READ, sf_run_read_mode),

    REDIS_IN(SF_NOT_QUEUED, "multi",   0, 0, READ, sf_run_multi),
    REDIS_IN(SF_NOT_QUEUED, "exec",    0, 0, READ, sf_run_exec),
    REDIS_IN(SF_NOT_QUEUED, "discard", 0, 0, READ, sf_run_discard),

    REFUSED("smembers",     sf_refuse_members), REFUSED("sscan",        sf_refuse_members),
    REFUSED("spop",         sf_refuse_members), REFUSED("srandmember",  sf_refuse_members),
    REFUSED("sunion",       sf_refuse_members), REFUSED("sunionstore",  sf_refuse_members),
    REFUSED("sinter",       sf_refuse_members), REFUSED("sinterstore",  sf_refuse_members),
    REFUSED("sdiff",        sf_refuse_members), REFUSED("sdiffstore",   sf_refuse_members),
    REFUSED("sintercard",   sf_refuse_members), REFUSED("sort",         sf_refuse_members),
    REFUSED("dump",         sf_refuse_dump),    REFUSED("restore",      sf_refuse_dump),
    {0}
};

const struct sf_command sf_command_socketmap = ROW(
    &sf_verbs[SF_VERB_lookup], sf_run_keywords, 0, SF_FORM(OWN, LOOKUP_MAIL, ACTION, NULL));
const struct sf_command sf_command_http = ROW(VERB("http", 2, 2, NONE), sf_run_http, 0, NULL);
const struct sf_command sf_command_telnet =
    ROW(VERB("telnet", 0, 0, NONE), sf_run_telnet, SF_NOT_QUEUED, NULL);
/* clang-format on */

/* ---- Finding one by name ---- */

enum { SLOT_BITS = 9, SLOTS = 1 << SLOT_BITS, SHORTEST_NAME = 2, LONGEST_NAME = 16 };

/* A name in lower case, as its first and last bytes. They may overlap, and cover all of it. */
struct key {
    uint64_t head, tail;
    size_t length;
};

static struct name_slot {
    struct key key;
    const struct sf_command *in_lines, *in_resp;
} slots[SLOTS];

/* Lowers 8 bytes at once by ORing bit 6 into bit 5. No non-letter becomes a byte of any name. */
SF_INLINE uint64_t lower_name(uint64_t bytes)
{
    return bytes | (bytes & UINT64_C(0x4040404040404040)) >> 1;
}

SF_INLINE struct key key_of(struct sf_span name)
{
    const char *end = name.ptr + name.len;
    struct key key = {.length = name.len};
    if (name.len >= sizeof(uint64_t)) {
        key.head = sf_load64(name.ptr);
        key.tail = sf_load64(end - sizeof(uint64_t));
    } else if (name.len >= sizeof(uint32_t)) {
        key.head = sf_load32(name.ptr);
        key.tail = sf_load32(end - sizeof(uint32_t));
    } else {
        key.head = (unsigned char)name.ptr[0] | (unsigned)(unsigned char)name.ptr[1] << 8;
        key.tail = (unsigned char)end[-1];
    }
    return (struct key){lower_name(key.head), lower_name(key.tail), key.length};
}

/* Fibonacci hashing, linear probing: the key's slot, or the empty one where it would go. */
SF_INLINE struct name_slot *slot_of(struct key key)
{
    size_t at = (key.head * 3 + key.tail) * UINT64_C(0x9e3779b97f4a7c15) >> (64 - SLOT_BITS);
    for (;; at = (at + 1) % SLOTS) {
        const struct key *held = &slots[at].key;
        if ((held->head == key.head && held->tail == key.tail && held->length == key.length) ||
            held->length == 0)
            return &slots[at];
    }
}

static void fill_slots(void)
{
    for (const struct sf_command *command = sf_commands; command->verb != NULL; command++) {
        struct key key = key_of(sf_span_of(command->verb->name));
        struct name_slot *slot = slot_of(key);
        slot->key = key;
        if (command->dialects & (SF_IN_LINES | SF_INLINE_RESP))
            slot->in_lines = command;
        if (command->dialects & SF_IN_RESP)
            slot->in_resp = command;
    }
}

const struct sf_command *sf_command_find(struct sf_span name, bool resp)
{
    static bool filled;
    if (SF_UNLIKELY(!filled)) {
        fill_slots();
        filled = true;
    }
    if (name.len < SHORTEST_NAME || name.len > LONGEST_NAME)
        return NULL;
    const struct name_slot *slot = slot_of(key_of(name));
    return resp ? slot->in_resp : slot->in_lines;
}
