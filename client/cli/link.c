#include "client/cli/link.h"

#include "client/console.h"
#include "proto/verbs.h"

#include <ctype.h>

/* ---- Requests for the module ---- */

/* Whether it may be sent again. The lists have what SF_VERBS does not tell. */
static enum sf_repetition effect_of(const struct sf_link *link, struct sf_span verb)
{
    static const char *const reads[] = {"SMISMEMBER", "SCARD", "scandump", NULL};
    static const char *const repeatable[] = {"maddx", "mput",    "mremove",  "SADD",
                                             "SREM",  "mallow",  "munallow", "create",
                                             "trim",  "discard", NULL};
    const struct sf_verb *own = sf_verb_find(verb);
    if (own != NULL ? own->access != SF_ACCESS_WRITE : sf_parse_choice(verb, reads) >= 0)
        return link->reads_now ? SF_READS_NOW : SF_READS;
    return link->changes_once || sf_parse_choice(verb, repeatable) < 0 ? SF_CHANGES_ONCE
                                                                       : SF_CHANGES;
}

/* A verb is sent as SF.VERB, but for three that are not the module's own. */
static void queue_for_module(struct sf_link *link, const char *verb, const char *name,
                             const struct sf_span *words, size_t n)
{
    char command[64] = "SF.", *bare = command + strlen("SF.");
    for (size_t i = 0; verb[i] != '\0' && i < sizeof command - sizeof "SF."; i++)
        bare[i] = (char)toupper((unsigned char)verb[i]);
    bool is_bare = strcmp(bare, "PING") == 0 || strcmp(bare, "RENAME") == 0 ||
                   strcmp(bare, "CF.INSERTNX") == 0;
    sf_router_queue(link->router, effect_of(link, sf_span_of(verb)), is_bare ? bare : command, name,
                    words, n);
}

/* ---- Opening ---- */

enum sf_status sf_link_read_address(struct sf_link *link, struct sf_error *error)
{
    link->is_redis = sf_is_server_url(link->address);
    if (!link->is_redis)
        return SF_OK;
    enum sf_status status = sf_redis_url_parse(&link->url, link->address, error);
    link->address = link->url.address;
    if (status == SF_OK && link->url.password[0] == '\0' && link->token != NULL &&
        !sf_span_terminate(sf_span_of(link->token), link->url.password, sizeof link->url.password))
        return SF_FAIL(error, SF_INVALID, "SEPFILTER_TOKEN is over %d bytes", SF_CREDENTIAL_MAX);
    return status;
}

static enum sf_status open_wire(struct sf_link *link, struct sf_error *error)
{
    link->wire = (struct sf_wire){.address = link->address, .timeout = link->timeout};
    enum sf_status status = sf_wire_open(&link->wire, link->wait, error);
    if (status == SF_IO && sf_console_check(NULL) == SF_OK)
        sf_error_append(error, " (is sepfilterd running there?)");
    if (status != SF_OK || link->token == NULL)
        return status;
    sf_link_queue(link, "auth", link->token, NULL, 0);
    status = sf_link_receive(link, error);
    if (status != SF_OK && !link->is_broken)
        sf_error_prefix(error, "SEPFILTER_TOKEN was refused");
    return status;
}

enum sf_status sf_link_open(struct sf_link *link, struct sf_error *error)
{
    if (link->wire.context != NULL || link->router != NULL)
        return SF_OK;
    enum sf_status status =
        link->is_redis ? sf_router_open(&link->router, &link->url, link->timeout, link->wait, error)
                       : open_wire(link, error);
    if (status != SF_OK)
        sf_link_close(link);
    return status;
}

void sf_link_close(struct sf_link *link)
{
    sf_wire_close(&link->wire);
    sf_router_close(link->router);
    link->router = NULL;
    link->is_broken = false;
    sf_response_free(&link->reply);
}

/* ---- Requests and replies ---- */

void sf_link_queue(struct sf_link *link, const char *verb, const char *name,
                   const struct sf_span *words, size_t n)
{
    if (link->is_redis)
        queue_for_module(link, verb, name, words, n);
    else
        sf_request_write(&link->wire.unsent, verb, name, words, n);
}

enum sf_status sf_link_flush(struct sf_link *link, struct sf_error *error)
{
    if (link->is_broken)
        return SF_FAIL(error, SF_IO, "lost the connection to %s", link->address);
    link->is_broken = (link->is_redis ? sf_router_flush(link->router, error)
                                      : sf_wire_flush(&link->wire, error)) != SF_OK;
    return link->is_broken ? SF_IO : SF_OK;
}

/* Puts the likely cause in place of an error that comes from the wrong kind of server. */
static void clarify_error(const struct sf_link *link, struct sf_error *error)
{
    const struct sf_response *reply = &link->reply;
    bool is_unknown_to_redis = sf_response_is_error(reply, SF_REDIS_UNKNOWN_COMMAND);
    if (is_unknown_to_redis && link->is_redis) {
        struct sf_span text = sf_response_text(reply, 0);
        sf_span_take(&text, strlen(SF_REDIS_UNKNOWN_COMMAND));
        struct sf_span command = sf_span_before(sf_span_word(&text), ',');
        sf_error_set(error, "the server lacks %.*s: does every node load sepfilter-module.so?",
                     (int)SF_MIN(command.len, 32), command.ptr);
    } else if (is_unknown_to_redis) {
        sf_error_set(error, "%s is not sepfilterd: for Redis or Valkey, write redis://HOST:PORT",
                     link->address);
    } else if (reply->status == SF_UNKNOWN_COMMAND && link->is_redis) {
        sf_error_set(error, "%s is sepfilterd: leave out redis://", link->address);
    } else if (sf_response_is_error(reply, "CROSSSLOT")) {
        sf_error_set(error,
                     "CROSSSLOT both names must be in one slot: give them the same {hash tag}");
    }
}

enum sf_status sf_link_receive(struct sf_link *link, struct sf_error *error)
{
    if (link->is_broken)
        return SF_FAIL(error, SF_IO, "lost the connection to %s", link->address);
    link->is_broken = (link->is_redis ? sf_router_receive(link->router, &link->reply, error)
                                      : sf_wire_receive(&link->wire, &link->reply, error)) != SF_OK;
    if (link->is_broken)
        return SF_IO;
    enum sf_status status = sf_response_check(&link->reply, error);
    if (status != SF_OK)
        clarify_error(link, error);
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

enum sf_status sf_link_call_with_options(struct sf_link *link, const char *verb, const char *name,
                                         const struct sf_filter_options *options,
                                         struct sf_error *error)
{
    sf_console_warn(sf_options_doubt(options));
    struct sf_text texts[SF_OPTION_COUNT];
    struct sf_span words[SF_OPTION_COUNT];
    size_t n = 0;
    for (enum sf_filter_option option = 0; option < SF_OPTION_COUNT; option++)
        if (sf_options_given(options, option)) {
            texts[option] = sf_sprintf("%s=%s", sf_filter_option_table[option].name,
                                       sf_options_format(options, option).text);
            words[n++] = sf_span_of(texts[option].text);
        }
    return sf_link_call(link, verb, name, words, n, error);
}

enum sf_status sf_link_info(struct sf_link *link, const char *name, struct sf_error *error)
{
    enum sf_status status = sf_link_call(link, "info", name, NULL, 0, error);
    /* twemproxy just closes the connection on a command that it does not forward. */
    if (link->is_broken && link->wire.ended)
        sf_error_append(error, " (a Redis proxy needs --partitions)");
    if (status != SF_OK || sf_response_read_map(&link->reply, 0, NULL))
        return status;
    if (link->reply.items[0].kind != SF_ITEM_TEXT)
        return sf_link_unexpected(link, error);

    /* For a name that is no filter's, the daemon's INFO may give the text that Redis clients
     * expect. So does Redis itself, but that has no HELP. */
    status = sf_link_call(link, "help", NULL, NULL, 0, error);
    if (status != SF_OK)
        return status;
    return SF_FAIL(error, SF_NO_SUCH_FILTER, "ERR %s " SF_NO_FILTER_NAMED,
                   sf_status_code(SF_NO_SUCH_FILTER), sf_quote(sf_span_of(name)).text);
}

struct sf_span sf_link_field(const struct sf_link *link, const char *field)
{
    for (size_t i = 1; i < link->reply.count; i += 2)
        if (sf_span_is(sf_response_text(&link->reply, i), field))
            return sf_response_text(&link->reply, i + 1);
    return sf_span_of("");
}

enum sf_status sf_link_unexpected(struct sf_link *link, struct sf_error *error)
{
    link->is_broken = true;
    return SF_FAIL(error, SF_CORRUPT, SF_UNEXPECTED_REPLY, link->address);
}

/* SF_BUSY is not among these, as it may come from a daemon that stopped during the change. */
bool sf_changed_nothing(enum sf_status status)
{
    return status == SF_INVALID || status == SF_NO_SUCH_FILTER || status == SF_NO_MEMORY ||
           status == SF_DENIED || status == SF_BAD_LIST || status == SF_UNWRITTEN;
}

size_t sf_link_portion(const struct sf_span *keywords, size_t n)
{
    size_t count = 0;
    for (size_t bytes = 0; count < n && count < SF_LINK_PORTION && bytes < SF_LINK_PORTION_BYTES;
         count++)
        bytes += keywords[count].len;
    return count;
}
