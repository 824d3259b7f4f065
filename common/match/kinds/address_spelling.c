#include "common/match/kinds/address_keys.h"

enum { RANGE_TEXT_MAX = 160 };

const char *sf_locator_lay_out(struct sf_locator *locator, struct sf_span host)
{
    bool brackets = memchr(host.ptr, ':', host.len) != NULL;
    char *path = locator->text + SF_HOST_MAX, *start = path - host.len - brackets;
    memcpy(start, host.ptr, host.len);
    if (brackets) {
        *--start = '[';
        path[-1] = ']';
    }
    sf_path_normalise(locator->reading.path, locator->style, &locator->path, path, locator->query);
    return start;
}

const char *sf_locator_end(struct sf_locator *locator, bool on_ip, size_t depth, bool query)
{
    char *path = locator->text + SF_HOST_MAX, *end = path + locator->path.ends[depth];
    /* The slash keeps the URL 192.0.2.7/24/ apart from a network. */
    if (depth == 0 || (depth == 1 && on_ip && !query &&
                       sf_is_numeric((struct sf_span){path + 1, (size_t)(end - path) - 1})))
        *end++ = '/';
    return query ? mempcpy(end, locator->query, locator->path.query_length) : end;
}

bool sf_locator_spell_mail(struct sf_locator *locator, struct sf_span host, struct sf_span *mail)
{
    if (!sf_local_part_normalise(locator->reading.local, locator->text, mail))
        return false;
    if (sf_span_is(*mail, "*"))
        mail->len = 0;
    if (mail->len > 0) {
        locator->text[mail->len++] = '@';
        memcpy(locator->text + mail->len, host.ptr, host.len);
        mail->len += host.len;
    }
    return true;
}

/* Blanks may stand around a defanged @. */
struct sf_reading sf_reading_tidy(struct sf_reading reading)
{
    reading.local = sf_span_trim(reading.local);
    reading.host = sf_span_trim(reading.host);
    if (reading.local.len == 0 || sf_span_is(reading.local, "*"))
        sf_strip_wildcard(&reading.host);
    return reading;
}

size_t sf_address_split(struct sf_span keyword, struct sf_pieces *pieces)
{
    char room[RANGE_TEXT_MAX];
    struct sf_range range;
    if (keyword.len > sizeof room || sf_span_before(keyword, '-').len == keyword.len ||
        !sf_range_parse(sf_refang(keyword, room), &range))
        return 0;
    size_t count = 0;
    char *at = pieces->bytes;
    for (struct sf_network network; sf_range_next(&range, &network); at += pieces->at[count++].len)
        pieces->at[count] = (struct sf_span){at, sf_network_write(&network, at)};
    return count;
}
