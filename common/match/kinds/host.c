/* match=host: a keyword is a host name or an IP address. A lookup may give a URL or a mail address,
 * and tries each host that this can be read as. */
#include "common/match/kinds/host.h"

#include "common/match/hostname.h"
#include "common/match/idn.h"
#include "common/match/pick/pick.h"

/* True if the host is valid. */
static bool visit_spelling(struct sf_span host, unsigned idn_flags, sf_host_visitor *visit,
                           void *context)
{
    char room[SF_HOST_MAX];
    struct sf_span name;
    bool whole = sf_host_normalise_tail(host, idn_flags, room, &name);
    if (name.len > 0)
        visit(context, name, whole);
    return whole;
}

size_t sf_host_readings(const struct sf_keys *keys, struct sf_span keyword,
                        struct sf_reading *readings)
{
    size_t count = sf_url_read(keyword, keys->use == SF_MATCH_LOOKUP_MAIL, readings);
    if (count > 1 && keys->use == SF_MATCH_LAST_READING)
        readings[0] = readings[count - 1];
    return keys->use >= SF_MATCH_FIRST_READING ? SF_MIN(count, 1) : count;
}

bool sf_host_visit_reading(struct sf_reading reading, char *scratch, sf_host_visitor *visit,
                           void *context)
{
    char room[SF_HOST_MAX];
    struct sf_span host = sf_url_host(reading, scratch), name;
    if ((reading.is_url && sf_host_normalise_number(host, room, &name)) ||
        sf_host_normalise_plain(host, room, &name)) {
        visit(context, name, true);
        return true;
    }
    bool valid = visit_spelling(host, SF_IDN_UNASSIGNED, visit, context);
    if (sf_idn_has_old_spelling(host))
        valid |= visit_spelling(host, SF_IDN_UNASSIGNED | SF_IDN_OLD_SHARP_S, visit, context);
    return valid;
}

enum sf_status sf_host_visit(struct sf_span keyword, char *scratch, sf_host_visitor *visit,
                             struct sf_keys *keys)
{
    struct sf_span name;
    if (SF_LIKELY(sf_host_normalise_plain(keyword, scratch, &name))) {
        visit(keys, name, true);
        return SF_OK;
    }
    struct sf_reading readings[SF_READINGS_MAX];
    size_t count = sf_host_readings(keys, keyword, readings);
    bool valid = false;
    for (size_t i = 0; i < count; i++)
        valid |= sf_host_visit_reading(readings[i], scratch, visit, keys);
    return valid ? SF_OK : SF_INVALID;
}

void sf_host_add_parents(struct sf_keys *keys, struct sf_span name)
{
    unsigned labels = sf_host_labels(name);
    do {
        if (sf_keys_want(keys, labels))
            sf_keys_add(keys, name);
        if (labels > 1)
            sf_span_take(&name, sf_span_before(name, '.').len + 1);
    } while (labels-- > 1);
}

static void add_host(void *keys, struct sf_span name, bool whole)
{
    if (whole)
        sf_keys_add(keys, name);
}

static enum sf_status list_hosts(struct sf_span keyword, char *scratch, struct sf_keys *keys)
{
    return sf_host_visit(keyword, scratch, add_host, keys);
}

const struct sf_match_kind sf_match_host = {.expects = "a host name",
                                            .takes_hosts = true,
                                            .normalise = sf_host_normalise,
                                            .list_keys = list_hosts,
                                            .picker = &sf_picker_addresses};
