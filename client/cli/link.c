#include "client/cli/link.h"

#include "client/console.h"
#include "common/base/error.h"

enum { PORTION_BYTES = 64 << 10 };

/* ---- The module's commands, by the daemon's verbs ---- */

static const struct translation {
    const char *verb, *command;
    enum sf_effect effect;
} translations[] = {
    {"mlookup", "SF.MLOOKUP", SF_READS},
    {"count", "SF.COUNT", SF_READS},
    {"explain", "SF.EXPLAIN", SF_READS},
    {"find", "SF.FIND", SF_READS},
    {"info", "SF.INFO", SF_READS},
    {"scandump", "SF.SCANDUMP", SF_READS},
    {"SMISMEMBER", "SF.SMISMEMBER", SF_READS},
    {"SCARD", "SF.SCARD", SF_READS},
    {"ping", "PING", SF_READS},
    {"maddx", "SF.MADDX", SF_CHANGES},
    {"mremove", "SF.MREMOVE", SF_CHANGES},
    {"mallow", "SF.MALLOW", SF_CHANGES},
    {"munallow", "SF.MUNALLOW", SF_CHANGES},
    {"SADD", "SF.SADD", SF_CHANGES},
    {"SREM", "SF.SREM", SF_CHANGES},
    {"create", "SF.CREATE", SF_CHANGES},
    {"trim", "SF.TRIM", SF_CHANGES},
    {"discard", "SF.DISCARD", SF_CHANGES},
    {"CF.INSERTNX", "CF.INSERTNX", SF_CHANGES_ONCE},
    {"loadchunk", "SF.LOADCHUNK", SF_CHANGES_ONCE},
    {"merge", "SF.MERGE", SF_CHANGES_ONCE},
    {"clear", "SF.CLEAR", SF_CHANGES_ONCE},
    {"drop", "SF.DROP", SF_CHANGES_ONCE},
    {"rename", "RENAME", SF_CHANGES_ONCE},
};

static void queue_for_module(struct sf_link *link, const char *verb, const char *name,
                             const struct sf_span *words, size_t n)
{
    struct translation found = {verb, verb, SF_CHANGES_ONCE};
    for (size_t i = 0; i < SF_COUNT(translations); i++)
        if (strcmp(verb, translations[i].verb) == 0)
            found = translations[i];
    if (found.effect == SF_CHANGES && link->changes_once)
        found.effect = SF_CHANGES_ONCE;
    if (found.effect == SF_READS && link->glances)
        found.effect = SF_GLANCES;
    struct sf_span key = name != NULL ? sf_span_of(name) : n > 0 ? words[0] : sf_span_of("");
    sf_request_write(sf_router_queue(link->router, key, found.effect), found.command, name, words,
                     n);
}

/* Puts the likely cause in place of an error that comes from the wrong kind of server. */
static void clarify_refusal(const struct sf_link *link, struct sf_error *error)
{
    struct sf_span text = sf_response_text(&link->reply, 0);
    struct sf_span kind = sf_span_word(&text), code = sf_span_word(&text);
    bool is_unknown_to_redis =
        sf_span_is(code, "unknown") && sf_span_is(sf_span_word(&text), "command");
    struct sf_span command = sf_span_before(sf_span_word(&text), ',');
    if (link->is_to_module && sf_link_says(link, SF_UNKNOWN_COMMAND))
        sf_error_set(error, "%s is sepfilterd: leave out redis://", link->address);
    else if (link->is_to_module && is_unknown_to_redis)
        sf_error_set(error, "the server lacks %.*s: does every node load sepfilter-module.so?",
                     (int)SF_MIN(command.len, 32), command.ptr);
    else if (is_unknown_to_redis)
        sf_error_set(error, "%s is not sepfilterd: for Redis or Valkey, write redis:// before it",
                     link->address);
    else if (sf_span_is(kind, "CROSSSLOT"))
        sf_error_set(error,
                     "CROSSSLOT both names must be in one slot: give them the same {hash tag}");
}

/* ---- Any link ---- */

enum sf_status sf_link_settle(struct sf_link *link, struct sf_error *error)
{
    link->is_to_module = sf_is_server_url(link->address);
    if (!link->is_to_module)
        return SF_OK;
    enum sf_status status = sf_redis_url_parse(&link->url, link->address, error);
    link->address = link->url.address;
    if (status == SF_OK && link->url.password[0] == '\0' && link->token != NULL &&
        !sf_span_terminate(sf_span_of(link->token), link->url.password, sizeof link->url.password))
        return SF_FAIL(error, SF_INVALID, "SEPFILTER_TOKEN is over %d bytes", SF_CREDENTIAL_MAX);
    return status;
}

static enum sf_status open_to_daemon(struct sf_link *link, struct sf_error *error)
{
    link->wire = (struct sf_wire){.address = link->address, .timeout = link->timeout};
    enum sf_status status = sf_wire_open(&link->wire, link->wait, error);
    if (status == SF_IO && error != NULL && sf_console_check(NULL) == SF_OK)
        sf_error_set(error, "%s (is sepfilterd running there?)", error->message);
    if (status == SF_OK && link->token != NULL) {
        sf_link_queue(link, "auth", link->token, NULL, 0);
        status = sf_link_receive(link, error);
        if (status == SF_INVALID)
            sf_error_prefix(error, "SEPFILTER_TOKEN was refused");
    }
    return status;
}

enum sf_status sf_link_open(struct sf_link *link, struct sf_error *error)
{
    if (link->wire.context != NULL || link->router != NULL)
        return SF_OK;
    enum sf_status status = link->is_to_module ? sf_router_open(&link->router, &link->url,
                                                                link->timeout, link->wait, error)
                                               : open_to_daemon(link, error);
    if (status != SF_OK)
        sf_link_close(link);
    return status;
}

void sf_link_close(struct sf_link *link)
{
    sf_wire_close(&link->wire);
    sf_router_close(link->router);
    link->router = NULL;
    sf_response_free(&link->reply);
}

void sf_link_queue(struct sf_link *link, const char *verb, const char *name,
                   const struct sf_span *words, size_t n)
{
    if (link->is_to_module)
        queue_for_module(link, verb, name, words, n);
    else
        sf_request_write(&link->wire.unsent, verb, name, words, n);
}

enum sf_status sf_link_flush(struct sf_link *link, struct sf_error *error)
{
    return link->is_to_module ? sf_router_flush(link->router, error)
                              : sf_wire_flush(&link->wire, error);
}

enum sf_status sf_link_receive(struct sf_link *link, struct sf_error *error)
{
    enum sf_status status = link->is_to_module
                                ? sf_router_receive(link->router, &link->reply, error)
                                : sf_wire_receive(&link->wire, &link->reply, error);
    if (status == SF_INVALID)
        clarify_refusal(link, error);
    return status;
}

enum sf_status sf_link_call(struct sf_link *link, const char *verb, const char *name,
                            const struct sf_span *words, size_t n, struct sf_error *error)
{
    enum sf_status status = sf_link_open(link, error);
    if (status != SF_OK)
        return status;
    sf_link_queue(link, verb, name, words, n);
    return sf_link_receive(link, error);
}

bool sf_link_says(const struct sf_link *link, enum sf_status code)
{
    struct sf_span text =
        link->reply.count > 0 ? sf_response_text(&link->reply, 0) : sf_span_of("");
    sf_span_word(&text);
    return text.len > 0 && sf_status_of_code(sf_span_trim(text)) == code;
}

/* `busy` is not among these, as it may come from a daemon that stopped during the change. */
bool sf_link_changed_nothing(const struct sf_link *link)
{
    static const enum sf_status harmless[] = {SF_INVALID, SF_NO_SUCH_FILTER, SF_NO_MEMORY,
                                              SF_DENIED,  SF_BAD_LIST,       SF_UNWRITTEN};
    static const char *const refusals[] = {"NOAUTH", "NOPERM", "OOM", "WRONGTYPE", NULL};
    if (link->reply.count == 0)
        return true; /* the link did not open */
    for (size_t i = 0; i < SF_COUNT(harmless); i++)
        if (sf_link_says(link, harmless[i]))
            return true;
    struct sf_span text = sf_response_text(&link->reply, 0);
    return sf_parse_choice(sf_span_word(&text), refusals) >= 0;
}

enum sf_status sf_link_unexpected(const struct sf_link *link, struct sf_error *error)
{
    return sf_wire_unexpected(link->address, error);
}

size_t sf_link_portion(const struct sf_span *keywords, size_t n)
{
    size_t count = 0;
    for (size_t bytes = 0; count < n && count < SF_LINK_PORTION && bytes < PORTION_BYTES; count++)
        bytes += keywords[count].len;
    return count;
}
