#include "client/cli/redis/redis.h"

#include "common/match/url.h"

#include <stdio.h>

static bool take_credential(struct sf_span text, char *room)
{
    if (text.len > SF_CREDENTIAL_MAX)
        return false;
    size_t length = text.len > 0 ? sf_url_unescape(text, room).len : 0;
    room[length] = '\0';
    return strlen(room) == length;
}

enum sf_status sf_redis_url_parse(struct sf_redis_url *url, const char *text,
                                  struct sf_error *error)
{
    *url = (struct sf_redis_url){0};
    const char *slashes = strstr(text, "://");
    const char *rest = slashes != NULL ? slashes + strlen("://") : "";
    struct sf_span scheme = sf_span_before(sf_span_of(text), ':');
    if (sf_span_is(scheme, "rediss") || sf_span_is(scheme, "valkeys"))
        return SF_FAIL(error, SF_INVALID,
                       "sepfilter-cli has no TLS: reach the server by redis://, or by a tunnel");

    bool valid = sf_span_is(scheme, "redis") || sf_span_is(scheme, "valkey");
    const char *at = strrchr(rest, '@');
    if (at != NULL) {
        struct sf_span user = {0}, password = {rest, (size_t)(at - rest)};
        sf_span_cut(password, ':', &user, &password);
        valid &= take_credential(user, url->user) && take_credential(password, url->password);
        rest = at + 1;
    }
    struct sf_span host = sf_span_of(rest), database = {0};
    sf_span_cut(host, '/', &host, &database);
    valid &= host.len > 0 && host.len < sizeof url->address - strlen(":6379") &&
             (database.len == 0 || sf_parse_u64(database, &url->database));
    if (valid) {
        bool has_port = host.ptr[host.len - 1] != ']' && memchr(host.ptr, ':', host.len) != NULL;
        snprintf(url->address, sizeof url->address, "%.*s%s", (int)host.len, host.ptr,
                 has_port ? "" : ":6379");
    }
    struct sf_address address;
    if (!valid || sf_address_parse(&address, sf_span_of(url->address), NULL) != SF_OK)
        return SF_FAIL(error, SF_INVALID,
                       "the server's URL is not redis://[USER:PASSWORD@]HOST[:PORT][/DATABASE]");
    return SF_OK;
}

unsigned sf_key_slot(struct sf_span key)
{
    struct sf_span before, tag, after;
    if (sf_span_cut(key, '{', &before, &tag) && sf_span_cut(tag, '}', &tag, &after) && tag.len > 0)
        key = tag;
    unsigned crc = 0; /* CRC-16/XMODEM */
    for (size_t i = 0; i < key.len; i++) {
        crc ^= (unsigned)(unsigned char)key.ptr[i] << 8;
        for (int bit = 0; bit < 8; bit++)
            crc = crc << 1 ^ ((crc & 0x8000) != 0 ? 0x1021 : 0);
    }
    return crc % SF_SLOTS_OF_CLUSTER;
}
