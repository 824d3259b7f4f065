/* The Redis protocol's reply shapes and errors, byte for byte, through the real daemon. */
#include "common/base/buffer.h"
#include "tests/support/daemon.h"
#include "tests/support/programs.h"
#include "tests/support/twins.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#define WRONGTYPE "-WRONGTYPE Operation against a key holding the wrong kind of value"
#define HELLO(header, version)                                                                   \
    header "|$6|server|$5|redis|$7|version|$5|7.0.0|$5|proto|:" version "|$2|id|:*|$4|mode|$10|" \
           "standalone|$4|role|$6|master|$7|modules|*1|*|$4|name|$2|bf|$3|ver|:20820"

static struct daemon server;
static int client;

/* Sends the words of `request` in RESP, where '' is the empty one. The reply's lines are divided
 * by | and may end in * for anything. */
static void expect(const char *request, const char *reply)
{
    char *copy = strdup(request);
    const char *words[16] = {0};
    char *rest = copy;
    for (size_t i = 0; rest != NULL; i++) {
        require(i + 1 < SF_COUNT(words));
        words[i] = strsep(&rest, " ");
        if (strcmp(words[i], "''") == 0)
            words[i] = "";
    }
    send_words(client, words);
    free(copy);
    expect_pattern(client, request, reply, '|', "\r");
}

/* clang-format off */
/* NOLINTBEGIN(bugprone-suspicious-missing-comma): some replies are made of parts */
static const char *const *const dialogues[] = {
    WORDS("BF.EXISTS b x", ":0", "BF.MEXISTS b x y", "*2|:0|:0", "BF.CARD b", ":0",
          "BF.INFO b", "-ERR not found", "EXISTS b", ":0",
          "bf.add b x", ":1", "BF.ADD b x", ":0", "BF.ADD b ''", ":1", "BF.EXISTS b ''", ":1",
          "BF.MADD b x y y", "*3|:0|:1|:0", "BF.MEXISTS b y z", "*2|:1|:0", "BF.CARD b", ":3",
          "BF.INFO b", "*10|+Capacity|:100|+Size|:*|+Number of filters|:1|"
                       "+Number of items inserted|:3|+Expansion rate|:2",
          "BF.INFO b items", "*1|:3", "BF.INFO b colour", "-Invalid information value",
          "TYPE b", "+MBbloom--",
          "BF.ADD b", "-ERR wrong number of arguments for 'bf.add' command",
          "BF.ADD b x y", "-ERR wrong number of arguments for 'bf.add' command"),

    WORDS("BF.RESERVE b 0.001 5000 EXPANSION 4", "+OK", "BF.INFO b CAPACITY", "*1|:5000",
          "BF.RESERVE b 0.001 5000", "-ERR item exists",
          "BF.RESERVE n 1e-12 2 NONSCALING whatever", "+OK", "BF.MADD n a b c", "*3|:1|:1|:1",
          "BF.INFO b EXPANSION", "*1|:4", "BF.INFO n EXPANSION", "*1|$-1",
          "BF.DEBUG n", "*2|$6|size:3|$*|hashes:1 hashwidth:64 capacity:3 size:3 ratio:1e-12",
          "BF.RESERVE x rate 10", "-ERR bad error rate",
          "BF.RESERVE x 1 10", "-ERR (0 < error rate range < 1) ",
          "BF.RESERVE x 0 10", "-ERR (0 < error rate range < 1) ",
          "BF.RESERVE x 0.1 many", "-ERR bad capacity",
          "BF.RESERVE x 0.1 0", "-ERR (capacity should be larger than 0)",
          "BF.RESERVE x 0.1 10 EXPANSION", "-ERR no expansion",
          "BF.RESERVE x 0.1 10 EXPANSION y", "-ERR bad expansion",
          "BF.RESERVE x 0.1 10 EXPANSION 0", "-ERR expansion should be greater or equal to 1",
          "BF.RESERVE x 0.1 10 EXPANSION 2 NONSCALING", "-Nonscaling filters cannot expand",
          "BF.RESERVE '' 0.1 10", "-ERR bad-request a filter's name*",
          "DBSIZE", ":2"),

    WORDS("BF.INSERT b NOCREATE ITEMS x", "-ERR not found",
          "BF.INSERT b CAPACITY x ITEMS x", "-Bad capacity",
          "BF.INSERT b ERROR x ITEMS x", "-Bad error rate",
          "BF.INSERT b EXPANSION x ITEMS x", "-Bad expansion",
          "BF.INSERT b ERROR 2 ITEMS x", "-Bad argument received",
          "BF.INSERT b CAPACITY 0 ITEMS x", "-Bad argument received",
          "BF.INSERT b BOGUS ITEMS x", "-Unknown argument received",
          "BF.INSERT b CAPACITY 10 ITEMS", "-ERR wrong number of arguments for 'bf.insert' command",
          "EXISTS b", ":0",
          "BF.INSERT b cap 700 error 0.001 nonscaling it a ITEMS a", "*3|:1|:1|:0",
          "BF.INSERT b CAPACITY 9 NOCREATE ITEMS z", "*1|:1", "BF.INFO b CAPACITY", "*1|:700",
          "BF.INFO b EXPANSION", "*1|$-1", "BF.INSERT e EXPANSION 7 ITEMS a", "*1|:1",
          "clear e", "+OK", "trim e error=0.1", "+OK", "BF.INFO e EXPANSION", "*1|:7"),

    WORDS("TTL f", ":-2", "EXPIRE f 9", ":0", "PERSIST f", ":0", "SADD f a", ":1", "PTTL f", ":-1",
          "EXPIRE f 900 XX", ":0", "EXPIRE f 900 GT", ":0", "EXPIRE f 900 NX", ":1", "TTL f", ":*",
          "EXPIRE f 800 NX", ":0", "EXPIRE f 800 GT", ":0", "PEXPIRE f 9000000 XX LT", ":0",
          "EXPIREAT f 9000000000 GT", ":1", "PEXPIRETIME f", ":9000000000000",
          "PEXPIREAT f 8000000000600", ":1", "EXPIRETIME f", ":8000000001",
          "INFO keyspace", "$*|# Keyspace|db0:keys=1,expires=1,avg_ttl=0|",
          "RENAMENX f g", ":1", "EXPIRETIME g", ":8000000001", "SADD f b", ":1", "TTL f", ":-1",
          "RENAMENX f g", ":0", "RENAMENX z g", "-ERR no such key", "TOUCH f g z", ":2",
          "PERSIST g", ":1", "PERSIST g", ":0", "EXPIRE g -1", ":1", "EXISTS g", ":0",
          "EXPIRE f soon", "-ERR value is not an integer or out of range",
          "EXPIRE f 9223372036854775807", "-ERR invalid expire time in 'expire' command",
          "EXPIRE f 9 NX GT", "-ERR NX and XX, GT or LT*", "EXPIRE f 9 GT LT", "-ERR GT and LT*",
          "EXPIRE f 9 YY", "-ERR Unsupported option*",
          "MEMORY USAGE f SAMPLES 0", ":*", "MEMORY USAGE z", "$-1",
          "MEMORY USAGE f x", "-ERR syntax error", "MEMORY DOCTOR", "-ERR unknown subcommand*",
          "ROLE", "*3|$6|master|:0|*0", "READONLY", "+OK", "TIME", "*2|$10|*|$*|*",
          "BF.SCANDUMP z 0", "-ERR not found", "BF.SCANDUMP f x", "-Second argument must be numeric",
          "BF.SCANDUMP f 1", "-Invalid position*", "CF.SCANDUMP f 0", WRONGTYPE,
          "BF.LOADCHUNK z 1 abc", "-ERR received bad data: this is no .sepf file; a dump by Redis*",
          "BF.LOADCHUNK z 0 ''", "-ERR received bad data: the dump ends before*",
          "CF.LOADCHUNK z 9 abc", "-ERR received bad data: this chunk starts no .sepf file*"),

    WORDS("add f a", "+ADDED", "PUT f ttl=1h label=\"x\" -- a", "+EXISTS", "put f -- --", "+ADDED",
          "mput f label=y -- a b", "*2|+EXISTS|+ADDED", "labels f z", "*0",
          "labels f a", "*2|$3|\"x\"|$1|y", "findlabels f z,b", "*1|*4|:2|:1|$1|b|*1|$1|y",
          "MULTI", "+OK", "put f label=z -- c", "+QUEUED", "labels f c", "+QUEUED",
          "EXEC", "*2|+ADDED|*1|$1|z",
          "COMMAND INFO put labels merge", "*3|*7|$3|put|:-3|*1|+write|:1|:1|:1|*0|"
              "*7|$6|labels|:3|*1|+readonly|:1|:1|:1|*0|*7|$5|merge|:3|*1|+write|:1|:2|:1|*0"),

    WORDS("CF.DEL c x", "-Not found", "CF.COUNT c x", ":0", "CF.EXISTS c x", ":0",
          "CF.INFO c", "-ERR not found", "CF.COMPACT c", "-Cuckoo filter was not found",
          "CF.ADD c x", ":1", "CF.ADD c x", ":1", "CF.COUNT c x", ":2", "CF.ADDNX c x", ":0",
          "CF.DEL c x", ":1", "CF.EXISTS c x", ":1", "CF.DEL c x", ":1", "CF.DEL c x", ":0",
          "CF.ADDNX c y", ":1", "CF.INSERT c ITEMS y z", "*2|:1|:1",
          "CF.INSERTNX c NOCREATE ITEMS z w", "*2|:0|:1", "CF.MEXISTS c x y", "*2|:0|:1",
          "CF.INFO c", "*16|+Size|:*|+Number of buckets|:512|+Number of filters|:1|"
                       "+Number of items inserted|:4|+Number of items deleted|:2|+Bucket size|:2|"
                       "+Expansion rate|:1|+Max iterations|:20",
          "CF.COMPACT c", "+OK", "TYPE c", "+MBbloomCF",
          "CF.RESERVE c 100", "-ERR item exists",
          "CF.RESERVE d 100 BUCKETSIZE 4 MAXITERATIONS 9 EXPANSION 0", "+OK",
          "CF.SCANDUMP d 0", "*2|:0|$-1",
          "CF.DEBUG d", "$*|bktsize:4 buckets:32 items:0 deletes:0 filters:1 max_iterations:9 "
                        "expansion:0",
          "CF.RESERVE x many", "-Bad capacity",
          "CF.RESERVE x 7 BUCKETSIZE 4", "-Capacity must be at least (BucketSize * 2)",
          "CF.RESERVE x 100 EXPANSION y", "-Couldn't parse EXPANSION",
          "CF.RESERVE x 999 BUCKETSIZE 256",
          "-BUCKETSIZE: value must be an integer between 1 and 255, inclusive.",
          "CF.INSERT x NOCREATE ITEMS a", "-ERR not found",
          "CF.INSERT x ERROR 0.1 ITEMS a", "-Unknown argument received"),

    /* Any filter answers any lookup, but a change must suit it. */
    WORDS("BF.ADD b x", ":1", "CF.ADD c x", ":1", "SADD s x", ":1",
          "CF.EXISTS b x", ":1", "BF.EXISTS c x", ":1", "SISMEMBER c x", ":1", "CF.COUNT s x", ":1",
          "BF.ADD c y", WRONGTYPE, "BF.INFO c", WRONGTYPE, "BF.CARD c", WRONGTYPE,
          "BF.RESERVE c 0.1 9", WRONGTYPE, "CF.ADD b y", WRONGTYPE, "CF.INFO b", WRONGTYPE,
          "CF.DEL b x", "-Not found", "BF.ADD s y", ":1", "SADD c x", ":0", "CF.COUNT c x", ":1",
          "create h match=host", "+OK",
          "BF.ADD h a..b", "-ERR bad-request the keyword \"a..b\" is not a host name*",
          "BF.MADD h a..b a.b", "*2|-ERR invalid|:1", "BF.MEXISTS h a..b A.b", "*2|:0|:1",
          "SADD h a..b c.d", "-ERR bad-request the keyword \"a..b\"*", "SREM h a..b c.d", ":1"),

    WORDS("SISMEMBER s a", ":0", "SMISMEMBER s a", "*1|:0", "SREM s a", ":0", "SCARD s", ":0",
          "TYPE s", "+none", "SADD s a b a \r\n", ":3", "SMISMEMBER s a z \r\n", "*3|:1|:0|:1",
          "SREM s a z", ":1", "SCARD s", ":2", "TYPE s", "+set",
          "SMEMBERS s", "-ERR bad-request smembers cannot work: a filter keeps only fingerprints*",
          "DUMP s", "-ERR bad-request dump cannot work*",
          "SADD t1 a", ":1", "SADD t2 a", ":1", "EXISTS s s z", ":2",
          "KEYS t[0-9]", "*2|$2|t1|$2|t2", "KEYS z*", "*0",
          "SCAN 0 MATCH ? COUNT 5", "*2|$1|0|*1|$1|s", "SCAN 0 TYPE MBbloomCF", "*2|$1|0|*0",
          "SCAN 0 MATCH", "-ERR syntax error",
          "RENAME s u", "+OK", "DEL s t1 u", ":2", "FLUSHALL now", "-ERR syntax error",
          "FLUSHALL ASYNC", "+OK", "DBSIZE", ":0"),

    WORDS("HELLO 4", "-NOPROTO*", "HELLO", HELLO("*14", "2"),
          "HELLO 3 SETNAME me", HELLO("%7", "3"), "CLIENT GETNAME", "$2|me",
          "BF.ADD b x", "#t", "BF.MADD b x y", "*2|#f|#t", "BF.MEXISTS b x z", "*2|#t|#f",
          "BF.CARD b", ":2", "BF.INFO b ITEMS", "%1|+Number of items inserted|:2",
          "BF.INFO b", "%5|+Capacity|:100|*|*|*|*|*|*|*|*",
          "CF.ADD c x", "#t", "CF.INSERT c ITEMS x", "*1|#t", "CF.INSERTNX c ITEMS x y", "*2|:0|:1",
          "CF.COUNT c x", ":2", "CF.DEL c z", "#f", "SMISMEMBER b x", "*1|:1",
          "CLIENT SETNAME ''", "+OK", "CLIENT GETNAME", "_",
          "HELLO 2", HELLO("*14", "2"), "BF.EXISTS b x", ":1", "CLIENT GETNAME", "$-1"),

    WORDS("PING", "+PONG", "PING hi", "$2|hi", "ECHO ''", "$0|", "SELECT 0", "+OK",
          "SELECT 1", "-ERR DB index is out of range",
          "CLIENT SETINFO lib-name x", "+OK", "CLIENT ID", ":1",
          "CLIENT MAINT_NOTIFICATIONS ON", "-ERR unknown subcommand*",
          "CONFIG GET appendonly", "*2|$10|appendonly|$2|no", "CONFIG GET x", "*0",
          "CONFIG SET dir /", "-ERR unknown subcommand*",
          "MODULE LIST", "*1|*4|$4|name|$2|bf|$3|ver|:20820", "COMMAND COUNT", ":*",
          "COMMAND INFO sadd x", "*2|*7|$4|sadd|:-3|*1|+write|:1|:1|:1|*0|$-1",
          "INFO persistence", "$*|# Persistence|loading:0|aof_enabled:0|",
          "INFO typo", "-ERR no-such-filter*",
          "GET x", "-ERR unknown-command unknown command \"GET\"*"),

    /* As ioredis does with db: 3. */
    WORDS("SADD s a", ":1", "SELECT 3", "-ERR DB index is out of range",
          "FLUSHDB", "-ERR denied this connection asked for a database other than 0*",
          "SADD s b", "-ERR denied*", "BF.ADD b x", "-ERR denied*", "drop s", "-ERR denied*",
          "MULTI", "+OK", "DEL s", "-ERR denied*", "EXEC", "-EXECABORT*",
          "SMISMEMBER s a b", "*2|:1|:0", "SELECT 0", "+OK", "SADD s b", ":1"),

    WORDS("add f a", "+ADDED", "lookup f a", "+YES", "mlookup f a b", "*2|+YES|+NO",
          "count f a", ":1", "which a", "*1|$1|f", "trim f error=0.001", "+OK",
          "lookup g a", "-ERR no-such-filter there is no filter named \"g\"",
          "lookup f a b", "-ERR bad-request usage: lookup FILTER KEYWORD",
          "list", "*1|*|$4|name|$1|f|$8|keywords|$1|1"),

    WORDS("EXEC", "-ERR EXEC without MULTI", "DISCARD", "-ERR DISCARD without MULTI",
          "MULTI", "+OK", "EXEC", "*0",
          "MULTI", "+OK", "MULTI", "-ERR MULTI calls can not be nested",
          "SADD s a", "+QUEUED", "SADD s a b", "+QUEUED", "CF.ADD s a", "+QUEUED",
          "trim s error=1e-6", "+QUEUED", "SISMEMBER s b", "+QUEUED",
          "EXEC", "*5|:1|:1|" WRONGTYPE "|+OK|:1",
          "MULTI", "+OK", "SADD s c", "+QUEUED", "DISCARD", "+OK",
          "MULTI", "+OK", "SADD s c", "+QUEUED", "SADD s", "-ERR wrong number*",
          "SADD s d", "+QUEUED", "EXEC", "-EXECABORT*", "SCARD s", ":2"),
};
/* NOLINTEND(bugprone-suspicious-missing-comma) */
/* clang-format on */

static void start(void)
{
    server = daemon_start(NULL);
    client = daemon_connect(&server);
}

TEST_EACH(holds_a_dialogue, dialogues)
{
    start();
    for (const char *const *step = dialogues[_i]; *step != NULL; step += 2)
        expect(step[0], step[1]);
    daemon_stop(&server);
}

TEST(mixes_dialects_on_one_connection)
{
    static const char binary[] = "*3\r\n$4\r\nSADD\r\n$1\r\ns\r\n$3\r\na\0b\r\n\r\n";
    start();
    send_bytes(client, binary, sizeof binary - 1);
    expect_text(client, ":1\r\n");
    expect_lines(client, "lookup s a\nSADD s a c\nBF.EXISTS s a", "NO\n:2\r\n:1\r");
    expect_prefix(client, "SADD s \"two words\"", "-ERR bad-request an inline command takes no");
    expect("MULTI", "+OK");
    expect_prefix(client, "add s x", "ERR bad-request a transaction takes");
    expect("QUIT", "+OK");
    ck_assert_pstr_eq(receive_line(client), NULL);
    daemon_stop(&server);
}

TEST(closes_when_the_framing_is_lost)
{
    start();
    send_text(client, "*1\r\n$4\r\nPING\r\n*1\r\n$2\r\nPING\r\nadd f a\n");
    ck_assert_str_eq(receive_rest(client),
                     "+PONG\r\n-ERR bad-request the request is not an array of bulk strings\r\n");
    client = daemon_connect(&server);
    send_text(client, "*2\r\n$4\r\nECHO\r\n$4194304\r\n");
    assert_prefix(receive_rest(client), "-ERR too-long");
    expect_reply(daemon_connect(&server), "list", "END");
    daemon_stop(&server);
}

static void export_piece(struct sf_buffer *file)
{
    send_words(client, WORDS("export", "f"));
    size_t length = strtoul(receive_line(client) + 1, NULL, 10);
    sf_buffer_add(file, receive_bytes(client, length + 2), length);
}

static const char *import_piece(const char *bytes, size_t length)
{
    struct sf_buffer request = {0};
    sf_buffer_printf(&request, "*3\r\n$6\r\nimport\r\n$1\r\ng\r\n$%zu\r\n", length);
    require(bytes != NULL);
    sf_buffer_add(&request, bytes, length);
    send_bytes(client, request.data, request.len);
    sf_buffer_free(&request);
    return ask(client, "\r");
}

TEST(exports_and_imports_in_pieces)
{
    start();
    expect("SADD f a b c", ":3");
    expect("SADD g old", ":1");
    struct sf_buffer file = {0};
    export_piece(&file);
    expect("DEL f", ":1");
    for (size_t before = 0; before < file.len; export_piece(&file))
        before = file.len;
    expect("export f", "-ERR no-such-filter*");

    ck_assert_str_eq(import_piece(file.data, file.len - 1), "+OK\r");
    expect("commit g", "-ERR bad-list*");
    assert_prefix(import_piece(file.data + 1, file.len - 1), "-ERR bad-list");
    expect("commit g", "-ERR bad-request*");

    for (size_t at = 0; at < file.len; at += 7)
        ck_assert_str_eq(import_piece(file.data + at, SF_MIN(7, file.len - at)), "+OK\r");
    expect("SMISMEMBER g old a", "*2|:1|:0");
    expect("commit g", "+OK");
    expect("SMISMEMBER g old a b c", "*4|:0|:1|:1|:1");
    sf_buffer_free(&file);
    expect("export g", "$*");
    daemon_stop(&server);
}

TEST_TIMES(dates_go_by_a_clock_that_was_set_back, can_preload() ? 1 : 0)
{
    static const char two_hours[7200];
    write_file("clock-ahead", two_hours, sizeof two_hours);
    daemon_preload(WORDS("fast_clock.so"));
    server = daemon_start(NULL);
    client = daemon_connect(&server);
    expect("SADD f a", ":1");
    require(unlink("clock-ahead") == 0);

    char request[64], reply[32];
    long long in_an_hour = (long long)time(NULL) + 3600;
    snprintf(request, sizeof request, "EXPIREAT f %lld", in_an_hour);
    snprintf(reply, sizeof reply, ":%lld", in_an_hour);
    expect(request, ":1");
    expect("EXPIRETIME f", reply);
    expect("TTL f", ":3*");
    ck_assert_str_eq(ask_field(client, "info f", "expires_at"), reply + 1);
    daemon_stop(&server);
}

/* Only a filter that asks for the plain hash lets a twin stand for its keyword. */
TEST_TIMES(a_twin_removes_nothing, 2)
{
    static const char keyword[] = "https://blocked.example/a/long/path";
    char twin[sizeof keyword] = "";
    require(equal_twin(sf_span_of(keyword), twin) && strlen(twin) == strlen(keyword));
    start();
    expect(_i == 0 ? "create f" : "create f hash=murmur3", "+OK");
    send_words(client, WORDS("SADD", "f", keyword));
    send_words(client, WORDS("SREM", "f", twin));
    send_words(client, WORDS("SISMEMBER", "f", keyword));
    expect_pattern(client, "a twin", _i == 0 ? ":1|:0|:1" : ":1|:1|:0", '|', "\r");
    daemon_stop(&server);
}
