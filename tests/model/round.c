#include "tests/model/round.h"

#include "common/base/buffer.h"
#include "common/base/system.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

struct client {
    FILE *stream; /* NULL until it connects */
    const struct round *round;
    struct burst *burst;
    char *line;
    size_t line_room;
    struct sf_buffer words; /* of the last reply, each followed by a blank */
    bool closed;
};

static struct client clients[CLIENTS + 1];
static struct sf_buffer exported;
static atomic_uint moment, replies, busy_clients;

/* ---- Sending ---- */

struct wire {
    struct sf_buffer bytes;
    bool resp;
    size_t count;
};

static void put_word(struct wire *wire, struct sf_span word)
{
    if (wire->resp)
        sf_buffer_printf(&wire->bytes, "$%zu\r\n", word.len);
    sf_buffer_add(&wire->bytes, word.ptr, word.len);
    sf_buffer_text(&wire->bytes, wire->resp ? "\r\n" : " ");
    wire->count++;
}

static void put_words(struct wire *wire, const char *text)
{
    for (struct sf_span rest = sf_span_of(text); rest.len > 0;)
        put_word(wire, sf_span_word(&rest));
}

static void put_group(struct wire *wire, int group, bool in_brief)
{
    char word[48];
    if (in_brief && group_sizes[group] > 1) {
        snprintf(word, sizeof word, "k%dx{0..%d}.example", group, group_sizes[group] - 1);
        put_word(wire, sf_span_of(word));
        return;
    }
    for (int place = 0; place < group_sizes[group]; place++) {
        snprintf(word, sizeof word, KEYWORD_FORMAT, group, place);
        put_word(wire, sf_span_of(word));
    }
}

static void put_request(struct wire *wire, const struct request *request, bool in_brief)
{
    struct sf_span form = sf_span_of(request->verb->form), word;
    while ((word = sf_span_word(&form)).len > 0) {
        switch (word.ptr[0] == '%' ? word.ptr[1] : 0) {
        case 'f':
        case 's':
            put_word(wire, sf_span_of(names[request->name].text));
            break;
        case 'g':
            put_word(wire, sf_span_of(names[request->other].text));
            break;
        case 'k':
        case 'K':
            for (int i = 0; i < request->group_count; i++)
                put_group(wire, request->groups[i], in_brief);
            break;
        case 'o':
            put_words(wire, kinds[request->kind].options);
            break;
        case 't':
            put_words(wire, terms[request->terms].words);
            break;
        case 'p':
            put_word(wire, in_brief ? sf_span_of("FILE") : sf_buffer_span(&exported));
            break;
        default:
            put_word(wire, word);
        }
    }
}

static void encode(struct sf_buffer *out, const struct request *request)
{
    struct wire wire = {.resp = request->resp};
    put_request(&wire, request, false);
    if (wire.resp)
        sf_buffer_printf(out, "*%zu\r\n", wire.count);
    sf_buffer_add(out, wire.bytes.data, wire.bytes.len);
    sf_buffer_text(out, wire.resp ? "" : "\n");
    require(!wire.bytes.failed && !out->failed);
    sf_buffer_free(&wire.bytes);
}

/* A daemon that has gone shows in the replies. */
static void send_requests(struct client *client, const char *before, struct request *requests,
                          int count, const char *after)
{
    struct sf_buffer out = {0};
    sf_buffer_text(&out, before);
    for (int i = 0; i < count; i++)
        encode(&out, &requests[i]);
    sf_buffer_text(&out, after);
    for (int i = 0; i < count; i++)
        requests[i].sent = ++moment;
    send(fileno(client->stream), out.data, out.len, MSG_NOSIGNAL);
    sf_buffer_free(&out);
}

/* ---- Receiving ---- */

static bool read_line(struct client *client)
{
    ssize_t length = getline(&client->line, &client->line_room, client->stream);
    client->closed |= length <= 0 || client->line[length - 1] != '\n';
    if (!client->closed)
        client->line[strcspn(client->line, "\r\n")] = '\0';
    return !client->closed;
}

static void keep(struct client *client, const char *text)
{
    sf_buffer_text(&client->words, text);
    sf_buffer_text(&client->words, " ");
}

static void read_bulk(struct client *client, size_t length)
{
    char *room = sf_buffer_room(&client->words, length + 2);
    require(room != NULL);
    client->closed |= fread(room, 1, length + 2, client->stream) != length + 2;
    room[length] = ' ';
    client->words.len += length + 1;
}

/* Flattens the value whose first line has been read. */
static void read_resp(struct client *client)
{
    long values_left = 1;
    do {
        char type = client->line[0];
        const char *rest = client->line + (type != '\0');
        long number = strtol(rest, NULL, 10);
        if (type == '*' || type == '%')
            values_left += type == '*' ? number : 2 * number;
        else if (type == '$')
            read_bulk(client, (size_t)SF_MAX(number, 0));
        else if (type == '#')
            keep(client, *rest == 't' ? "1" : "0");
        else if (type == '-' && strncmp(rest, "ERR ", 4) != 0)
            sf_buffer_printf(&client->words, "ERR %s ", rest);
        else
            keep(client, rest);
    } while (--values_left > 0 && read_line(client));
}

static bool is_error(const struct sf_buffer *words)
{
    return words->len > 4 && memcmp(words->data, "ERR ", 4) == 0;
}

static bool read_reply(struct client *client, enum digest digest)
{
    client->words.len = 0;
    if (!read_line(client))
        return false;
    if (strspn(client->line, "+-:$*%#") > 0) {
        read_resp(client);
    } else {
        bool has_end = digest == NAMES_ONLY || digest == FIELDS_ONLY;
        do
            keep(client, client->line);
        while (has_end && !is_error(&client->words) && strcmp(client->line, "END") != 0 &&
               read_line(client));
    }
    require(!client->words.failed);
    return !client->closed;
}

/* ---- Digests ---- */

static void note(struct request *request, struct sf_span word)
{
    size_t at = strlen(request->reply);
    snprintf(request->reply + at, DIGEST_MAX - at, "%s%.*s", at > 0 ? " " : "", (int)word.len,
             word.ptr);
}

static bool is_among(struct sf_span word, const char *text)
{
    struct sf_span rest = sf_span_of(text);
    while (rest.len > 0)
        if (sf_span_equal(sf_span_word(&rest), word))
            return true;
    return false;
}

static bool is_name(struct sf_span word)
{
    for (int name = 0; name < NAMES; name++)
        if (sf_span_equal(word, sf_span_of(names[name].text)))
            return true;
    return false;
}

static void digest_group(struct request *request, struct sf_span *rest, int size)
{
    struct sf_span first = sf_span_word(rest);
    bool alike = true;
    for (int place = 1; place < size; place++)
        alike &= sf_span_equal(sf_span_word(rest), first);
    note(request, alike ? first : sf_span_of("(mixed)"));
}

static void digest(const struct client *client, struct request *request)
{
    const struct verb *verb = request->verb;
    struct sf_span rest = sf_buffer_span(&client->words), word;
    enum digest how = is_error(&client->words) ? WORDS_ALL : verb->digest;
    for (int i = 0; how == BY_GROUP && verb->answers[0] != NULL && i < request->group_count; i++)
        digest_group(request, &rest, group_sizes[request->groups[i]]);
    while ((word = sf_span_word(&rest)).len > 0) {
        if (how == FIELDS_ONLY && is_among(word, verb->fields))
            note(request, sf_span_word(&rest));
        else if (how == NAMES_ONLY ? is_name(word) : how != FIELDS_ONLY)
            note(request, word);
    }
    if ((client->round->disk_full && strncmp(request->reply, "ERR storage ", 12) == 0) ||
        (client->round->signal == SIGTERM && strncmp(request->reply, "ERR busy ", 9) == 0))
        strcpy(request->reply, FAILED);
    if (strncmp(request->reply, "ERR bad-list ", 13) == 0 &&
        strstr(request->reply, "the filter serves all else") != NULL)
        strcpy(request->reply, STALE);
}

/* ---- Talking ---- */

static void append_to_backup(struct sf_span reply)
{
    char path[64];
    struct sf_span name = {0}, bytes = {0};
    require(sf_span_cut(reply, ' ', &name, &bytes));
    snprintf(path, sizeof path, BACKUP "/%.*s", (int)name.len, name.ptr);
    FILE *file = fopen(path, "a");
    require(file != NULL && fwrite(bytes.ptr, 1, bytes.len, file) == bytes.len &&
            fclose(file) == 0);
}

/* The first piece has been read. */
static void take_pieces(struct client *client, const struct request *request)
{
    bool is_export = request->verb->digest == FILE_PIECES;
    struct sf_buffer file = {0};
    struct request again = *request;
    while (!client->closed && !is_error(&client->words) && client->words.len > 1) {
        struct sf_span piece = {client->words.data, client->words.len - 1};
        require(piece.ptr != NULL);
        if (is_export)
            sf_buffer_add(&file, piece.ptr, piece.len);
        else
            append_to_backup(piece);
        send_requests(client, "", &again, 1, "");
        read_reply(client, request->verb->digest);
    }
    if (is_export && !client->closed && !is_error(&client->words))
        SF_SWAP(struct sf_buffer, exported, file);
    sf_buffer_free(&file);
}

static void receive(struct client *client, struct request *request)
{
    if (read_reply(client, request->verb->digest) && request->verb->digest >= FILE_PIECES)
        take_pieces(client, request);
    if (client->closed)
        return;
    request->answered = ++moment;
    replies++;
    digest(client, request);
}

static void expect_line(struct client *client, const char *line)
{
    if (read_line(client) && strcmp(client->line, line) != 0)
        ck_abort_msg("a transaction got \"%.200s\", not \"%s\"", client->line, line);
}

static void open_transaction(struct client *client, struct burst *burst)
{
    bool runs = burst->manner == EXECUTED;
    char header[16];
    snprintf(header, sizeof header, "*%d", burst->count);
    send_requests(client, "*1\r\n$5\r\nMULTI\r\n", burst->requests, burst->count,
                  runs ? "*1\r\n$4\r\nEXEC\r\n" : "*1\r\n$7\r\nDISCARD\r\n");
    expect_line(client, "+OK");
    for (int i = 0; i < burst->count; i++)
        expect_line(client, "+QUEUED");
    expect_line(client, runs ? header : "+OK");
    burst->count = runs ? burst->count : 0;
}

static void *talk(void *argument)
{
    struct client *client = argument;
    struct burst *burst = client->burst;
    uint64_t start = sf_steady_clock();
    if (burst->manner == PIPELINED)
        send_requests(client, "", burst->requests, burst->count, "");
    else if (burst->manner != ONE_BY_ONE)
        open_transaction(client, burst);

    for (int i = 0; i < burst->count; i++) {
        struct request *request = &burst->requests[i];
        if (burst->manner == ONE_BY_ONE && client->closed)
            burst->count = i;
        else if (burst->manner == ONE_BY_ONE)
            send_requests(client, "", request, 1, "");
        receive(client, request);
        /* Its true reply is the end of the connection, after an OK in RESP. */
        if ((request->verb->traits & CLOSES) != 0 && !read_line(client) &&
            client->round->signal == 0)
            request->answered = ++moment;
    }
    burst->milliseconds = sf_steady_clock() - start;
    busy_clients--;
    return NULL;
}

static void connect_client(struct client *client, const struct daemon *daemon)
{
    bool by_tcp = (client - clients) % 2 == 0;
    client->stream = fdopen(by_tcp ? daemon_connect(daemon) : connect_unix(daemon->socket), "r");
    client->closed = false;
    require(client->stream != NULL);
}

void round_run(struct round *round, const struct daemon *daemon)
{
    pthread_t threads[SF_COUNT(clients)];
    size_t started = 0;
    moment = replies = 0;
    for (size_t i = 0; i < SF_COUNT(clients); i++) {
        clients[i].round = round;
        clients[i].burst = &round->bursts[i];
        if (clients[i].stream == NULL)
            connect_client(&clients[i], daemon);
    }
    for (size_t i = 0; i < SF_COUNT(clients); i++) {
        if (round->bursts[i].count > 0) {
            busy_clients++;
            require(pthread_create(&threads[started++], NULL, talk, &clients[i]) == 0);
        }
    }
    if (round->signal != 0) {
        while (busy_clients > 0 && replies < round->signal_replies)
            usleep(20);
        usleep(round->signal_delay);
        daemon_signal(daemon, round->signal);
    }
    while (started > 0)
        require(pthread_join(threads[--started], NULL) == 0);
    for (size_t i = 0; i < SF_COUNT(clients); i++) {
        if (clients[i].closed || round->signal != 0) {
            fclose(clients[i].stream);
            clients[i].stream = NULL;
        }
    }
}

/* ---- Printing ---- */

void request_print(const struct request *request, FILE *file)
{
    struct wire wire = {0};
    put_request(&wire, request, true);
    fprintf(file, "%.*s-> %s", (int)wire.bytes.len, wire.bytes.data,
            request->answered != 0 ? request->reply : "(no reply)");
    sf_buffer_free(&wire.bytes);
}

void round_print(const struct round *round, FILE *file)
{
    static const char *const manners[] = {"alone", "pipelined", "in EXEC", "discarded"};
    for (int client = 0; client <= AUDITOR; client++) {
        const struct burst *burst = &round->bursts[client];
        for (const struct request *at = burst->requests; at < burst->requests + burst->count;
             at++) {
            fprintf(file, "  client %d, %-9s %s %2u-%-2u ", client, manners[burst->manner],
                    at->resp ? "RESP" : "line", at->sent, at->answered);
            request_print(at, file);
            fputc('\n', file);
        }
    }
}
