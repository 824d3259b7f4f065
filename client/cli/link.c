#include "client/cli/link.h"

#include "client/console.h"
#include "proto/verbs.h"

#include <ctype.h>
#include <stdio.h>

/* ---- Requests for the module ---- */

/* A verb is sent as SF.VERB. It may be sent twice only if SF_VERBS says that it reads. These rows
 * are the exceptions, and the commands that SF_VERBS does not have. */
static const struct translation {
    const char *verb;
    enum sf_effect effect;
    const char *command; /* NULL for SF.VERB */
} translations[] = {
    {"maddx", SF_CHANGES, NULL},
    {"mremove", SF_CHANGES, NULL},
    {"mallow", SF_CHANGES, NULL},
    {"munallow", SF_CHANGES, NULL},
    {"create", SF_CHANGES, NULL},
    {"trim", SF_CHANGES, NULL},
    {"discard", SF_CHANGES, NULL},
    {"scandump", SF_READS, NULL},
    {"SADD", SF_CHANGES, NULL},
    {"SREM", SF_CHANGES, NULL},
    {"SMISMEMBER", SF_READS, NULL},
    {"SCARD", SF_READS, NULL},
    {"CF.INSERTNX", SF_CHANGES_ONCE, "CF.INSERTNX"},
    {"rename", SF_CHANGES_ONCE, "RENAME"},
    {"ping", SF_READS, "PING"},
};

static struct translation translate(const char *verb)
{
    for (size_t i = 0; i < SF_COUNT(translations); i++)
        if (verb[0] == translations[i].verb[0] && strcmp(verb, translations[i].verb) == 0)
            return translations[i];
    const struct sf_verb *own = sf_verb_find(sf_span_of(verb));
    bool reads = own != NULL && own->access != SF_ACCESS_WRITE;
    return (struct translation){verb, reads ? SF_READS : SF_CHANGES_ONCE, NULL};
}

static void queue_for_module(struct sf_link *link, const char *verb, const char *name,
                             const struct sf_span *words, size_t n)
{
    struct translation found = translate(verb);
    if (found.effect == SF_CHANGES && link->changes_once)
        found.effect = SF_CHANGES_ONCE;
    if (found.effect == SF_READS && link->reads_now)
        found.effect = SF_READS_NOW;

    char prefixed[64] = "SF.";
    for (size_t at = strlen("SF."); *verb != '\0' && at < sizeof prefixed - 1; at++)
        prefixed[at] = (char)toupper((unsigned char)*verb++);
    struct sf_span key = name != NULL ? sf_span_of(name) : n > 0 ? words[0] : sf_span_of("");
    sf_request_write(sf_router_queue(link->router, key, found.effect),
                     found.command != NULL ? found.command : prefixed, name, words, n);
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
    if (status == SF_IO && error != NULL && sf_console_check(NULL) == SF_OK)
        sf_error_set(error, "%s (is sepfilterd running there?)", error->message);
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

/* Whatever the cause, the requests under way may have run, so it must not pass for a refusal. */
static enum sf_status break_link(struct sf_link *link)
{
    link->is_broken = true;
    return SF_IO;
}

enum sf_status sf_link_flush(struct sf_link *link, struct sf_error *error)
{
    if (link->is_broken)
        return SF_FAIL(error, SF_IO, "lost the connection to %s", link->address);
    enum sf_status status =
        link->is_redis ? sf_router_flush(link->router, error) : sf_wire_flush(&link->wire, error);
    return status == SF_OK ? SF_OK : break_link(link);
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
        sf_error_set(error, "%s is not sepfilterd: for Redis or Valkey, write redis:// before it",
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
    enum sf_status status = link->is_redis ? sf_router_receive(link->router, &link->reply, error)
                                           : sf_wire_receive(&link->wire, &link->reply, error);
    if (status != SF_OK)
        return break_link(link);
    status = sf_response_check(&link->reply, error);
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
    char texts[SF_OPTION_COUNT][2 * sizeof(struct sf_text)];
    struct sf_span words[SF_OPTION_COUNT];
    size_t n = 0;
    for (enum sf_filter_option option = 0; option < SF_OPTION_COUNT; option++)
        if (sf_options_given(options, option)) {
            snprintf(texts[n], sizeof texts[n], "%s=%s", sf_filter_option_table[option].name,
                     sf_options_format(options, option).text);
            words[n] = sf_span_of(texts[n]);
            n++;
        }
    return sf_link_call(link, verb, name, words, n, error);
}

enum sf_status sf_link_info(struct sf_link *link, const char *name, struct sf_error *error)
{
    enum sf_status status = sf_link_call(link, "info", name, NULL, 0, error);
    /* twemproxy just closes the connection on a command that it does not forward. */
    if (link->is_broken && link->wire.ended)
        sf_error_set(error, "%s (a Redis proxy needs --partitions)", error->message);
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
    return sf_wire_unexpected(link->address, error);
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
