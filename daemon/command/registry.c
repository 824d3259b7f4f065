#include "daemon/command/handlers.h"

#include "common/base/bytes.h"

static sf_handler run_command;

/* clang-format off */
#define OWN(name, least, most, access, filters, served, ...) OWN_##served(name)
#define OWN_DAEMON(name) {&sf_verbs[SF_VERB_##name], SF_FAMILY_OWN, .run = sf_run_##name},
#define OWN_SHARED(name)
#define OWN_FORM(name)
#define OWN_TEXT(name)

#define REDIS_WITH(traits, name, least, most, access, ...) \
    {SF_OTHER_VERB(name, least, most, access, 0, traits, NULL), SF_FAMILY_REDIS, .run = __VA_ARGS__}
#define REDIS(...) REDIS_WITH(0, __VA_ARGS__)
#define REFUSED(name, run) REDIS(name, 0, SF_ANY, READ, run)

/* Those beside sf_shared_commands. In RESP, Redis's take the place of verbs of the same names. */
static const struct sf_command daemon_commands[] = {
    SF_VERBS(OWN)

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
    REDIS("pexpire",     2, SF_ANY, WRITE, sf_run_expire, .variant = SF_IN_MILLISECONDS),
    REDIS("expireat",    2, SF_ANY, WRITE, sf_run_expire, .variant = SF_SINCE_1970),
    REDIS("pexpireat",   2, SF_ANY, WRITE, sf_run_expire, .variant = SF_IN_MILLISECONDS | SF_SINCE_1970),
    REDIS("ttl",         1, 1,      READ,  sf_run_ttl),
    REDIS("pttl",        1, 1,      READ,  sf_run_ttl, .variant = SF_IN_MILLISECONDS),
    REDIS("expiretime",  1, 1,      READ,  sf_run_ttl, .variant = SF_SINCE_1970),
    REDIS("pexpiretime", 1, 1,      READ,  sf_run_ttl, .variant = SF_IN_MILLISECONDS | SF_SINCE_1970),
    REDIS("persist",     1, 1,      WRITE, sf_run_persist),

    REDIS("hello",   0, SF_ANY, NONE, sf_run_hello),
    REDIS("auth",    1, 2,      NONE, sf_run_auth),
    REDIS("ping",    0, 1,      NONE, sf_run_ping),
    REDIS("echo",    1, 1,      READ, sf_run_echo),
    REDIS("select",  1, 1,      READ, sf_run_select),
    REDIS("client",  1, SF_ANY, READ, sf_run_client),
    REDIS("command", 0, SF_ANY, READ, run_command),
    REDIS("config",  1, SF_ANY, READ, sf_run_config),
    REDIS("module",  1, SF_ANY, READ, sf_run_module),
    REDIS("info",    0, SF_ANY, READ, sf_run_redis_info),
    REDIS("time",    0, 0,      READ, sf_run_time),
    REDIS("role",    0, 0,      READ, sf_run_role),
    REDIS("readonly",  0, 0,    READ, sf_run_read_mode),
    REDIS("readwrite", 0, 0,    READ, sf_run_read_mode),

    REDIS_WITH(SF_NOT_QUEUED, "multi",   0, 0, READ, sf_run_multi),
    REDIS_WITH(SF_NOT_QUEUED, "exec",    0, 0, READ, sf_run_exec),
    REDIS_WITH(SF_NOT_QUEUED, "discard", 0, 0, READ, sf_run_discard),

    REFUSED("smembers",     sf_refuse_members), REFUSED("sscan",        sf_refuse_members),
    REFUSED("spop",         sf_refuse_members), REFUSED("srandmember",  sf_refuse_members),
    REFUSED("sunion",       sf_refuse_members), REFUSED("sunionstore",  sf_refuse_members),
    REFUSED("sinter",       sf_refuse_members), REFUSED("sinterstore",  sf_refuse_members),
    REFUSED("sdiff",        sf_refuse_members), REFUSED("sdiffstore",   sf_refuse_members),
    REFUSED("sintercard",   sf_refuse_members), REFUSED("sort",         sf_refuse_members),
    REFUSED("dump",         sf_refuse_dump),    REFUSED("restore",      sf_refuse_dump),
    {0}
};

const struct sf_command sf_command_socketmap =
    {&sf_verbs[SF_VERB_lookup], SF_FAMILY_OWN, .run = sf_run_form, .form = &sf_form_socketmap};
const struct sf_command sf_command_http = REDIS("http", 2, 2, NONE, sf_run_http);
const struct sf_command sf_command_telnet = REDIS_WITH(SF_NOT_QUEUED, "telnet", 0, 0, NONE, sf_run_telnet);
/* clang-format on */

/* ---- Finding one by name ---- */

enum { INDEX_BITS = 9, INDEX_SIZE = 1 << INDEX_BITS, SHORTEST_NAME = 2, LONGEST_NAME = 16 };

/* A name in lower case, as its first and last bytes. They may overlap, and cover all of it. */
struct key {
    uint64_t head, tail;
    size_t length;
};

static struct named {
    struct key key;
    const struct sf_command *in_lines, *in_resp;
} by_name[INDEX_SIZE];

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

/* Fibonacci hashing, linear probing: the key's place, or the empty one where it would go. */
SF_INLINE struct named *place_of(struct key key)
{
    size_t at = (key.head * 3 + key.tail) * UINT64_C(0x9e3779b97f4a7c15) >> (64 - INDEX_BITS);
    for (;; at = (at + 1) % INDEX_SIZE) {
        const struct key *held = &by_name[at].key;
        if ((held->head == key.head && held->tail == key.tail && held->length == key.length) ||
            held->length == 0)
            return &by_name[at];
    }
}

static void index_commands(const struct sf_command *commands)
{
    for (const struct sf_command *command = commands; command->verb != NULL; command++) {
        struct sf_span name = sf_span_of(command->verb->name);
        SF_ASSERT(name.len >= SHORTEST_NAME && name.len <= LONGEST_NAME);
        struct named *named = place_of(key_of(name));
        named->key = key_of(name);
        named->in_resp = command;
        if (command->family != SF_FAMILY_REDIS)
            named->in_lines = command;
    }
}

const struct sf_command *sf_command_find(struct sf_span name, bool resp)
{
    static bool filled;
    if (SF_UNLIKELY(!filled)) {
        index_commands(sf_shared_commands);
        index_commands(daemon_commands);
        filled = true;
    }
    if (name.len < SHORTEST_NAME || name.len > LONGEST_NAME)
        return NULL;
    const struct named *named = place_of(key_of(name));
    return resp ? named->in_resp : named->in_lines;
}

/* ---- Redis's COMMAND ---- */

static void reply_name(const struct sf_reply *reply, const struct sf_command *command)
{
    sf_reply_text(reply, command->verb->name);
}

/* Name, arity, flags, first key, last key, step, and categories. */
static void reply_details(const struct sf_reply *reply, const struct sf_command *command)
{
    static const char *const flags[] = {
        [SF_ACCESS_NONE] = "no_auth", [SF_ACCESS_READ] = "readonly", [SF_ACCESS_WRITE] = "write"};
    const struct sf_verb *verb = command->verb;
    bool fixed = !sf_verb_takes(verb, (size_t)verb->least + 1);
    sf_reply_array(reply, 7);
    reply_name(reply, command);
    sf_buffer_printf(reply->out, ":%s%d\r\n", fixed ? "" : "-", verb->least + 1);
    sf_reply_array(reply, 1);
    sf_reply_status(reply, flags[verb->access]);
    unsigned keys = SF_MIN(verb->filters, (unsigned)verb->least);
    sf_reply_number(reply, keys > 0);
    sf_reply_number(reply, keys);
    sf_reply_number(reply, keys > 0);
    sf_reply_array(reply, 0);
}

static size_t count_commands(void)
{
    size_t count = 0;
    for (size_t i = 0; i < INDEX_SIZE; i++)
        count += by_name[i].in_resp != NULL;
    return count;
}

static void reply_each(const struct sf_reply *reply,
                       void (*reply_one)(const struct sf_reply *, const struct sf_command *))
{
    sf_reply_array(reply, count_commands());
    for (size_t i = 0; i < INDEX_SIZE; i++)
        if (by_name[i].in_resp != NULL)
            reply_one(reply, by_name[i].in_resp);
}

static void reply_named(const struct sf_reply *reply, const struct sf_span *names, size_t count)
{
    sf_reply_array(reply, count);
    for (size_t i = 0; i < count; i++) {
        const struct sf_command *command = sf_command_find(names[i], true);
        if (command != NULL)
            reply_details(reply, command);
        else
            sf_reply_nil(reply);
    }
}

static enum sf_status run_command(struct sf_call *call)
{
    const struct sf_request *request = &call->request;
    if (request->count == 0 || sf_call_is_subcommand(call, "INFO", 0, 0))
        reply_each(&call->reply, reply_details);
    else if (sf_call_is_subcommand(call, "INFO", 1, count_commands()))
        reply_named(&call->reply, request->args + 1, request->count - 1);
    else if (sf_call_is_subcommand(call, "LIST", 0, 0))
        reply_each(&call->reply, reply_name);
    else if (sf_call_is_subcommand(call, "COUNT", 0, 0))
        sf_reply_number(&call->reply, count_commands());
    else
        return sf_call_refuse_subcommand(call);
    return SF_OK;
}
