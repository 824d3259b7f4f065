/* match=host: a keyword is a host name or an IP address. A lookup may give a URL or a mail address,
 * and tries each host that this can be read as. */
#include "common/match/kinds/host.h"

#include "common/match/hostname.h"
#include "common/match/pick/pick.h"
#include "common/match/plain_host.h"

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

bool sf_host_visit_reading(struct sf_reading reading, char *scratch, sf_host_visitor *visit,
                           void *context)
{
    char room[SF_HOST_MAX];
    struct sf_span host = sf_url_host(reading, scratch), name;
    if ((reading.is_url && sf_host_normalise_number(host, room, &name)) ||
        sf_host_normalise_ascii(host, room, &name)) {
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
    if (SF_LIKELY(sf_host_normalise_ascii(keyword, scratch, &name))) {
        visit(keys, name, true);
        return SF_OK;
    }
    struct sf_reading readings[SF_READINGS_MAX];
    size_t count = sf_url_read(keyword, sf_use_is_mail(keys->use), readings);
    bool valid = false;
    for (size_t i = 0; i < count; i++) {
        sf_keys_next_reading(keys);
        valid |= sf_host_visit_reading(readings[i], scratch, visit, keys);
    }
    return valid ? SF_OK : SF_INVALID;
}

void sf_host_write_line(void *lines, struct sf_span name, bool whole)
{
    sf_buffer_printf(lines, "%s%.*s\n", whole ? "" : "$.", (int)name.len, name.ptr);
}

void sf_host_abridge(struct sf_span keyword, char *scratch, struct sf_buffer *lines)
{
    struct sf_reading readings[SF_READINGS_MAX];
    for (size_t i = 0, count = sf_url_read(keyword, false, readings); i < count; i++)
        sf_host_visit_reading(readings[i], scratch, sf_host_write_line, lines);
}

void sf_host_add_parents(struct sf_keys *keys, struct sf_span name, bool whole)
{
    unsigned labels = sf_host_labels(name);
    bool is_name = labels > 0;
    do {
        sf_keys_set_above(keys, !whole);
        if (sf_keys_want(keys, labels))
            sf_keys_add(keys, name);
        if (labels > 1)
            sf_span_take(&name, sf_span_before(name, '.').len + 1);
        whole = false;
    } while (labels-- > 1);
    sf_keys_set_above(keys, true);
    if (is_name && sf_keys_want_rare(keys, SF_SHAPE_ROOT))
        sf_keys_add(keys, sf_span_of(SF_ROOT));
    sf_keys_set_above(keys, false);
}

unsigned sf_host_shape(struct sf_span key)
{
    return sf_is_root(key) ? SF_SHAPE_ROOT : sf_host_labels(key);
}

void sf_host_add_if_root(struct sf_span keyword, char *scratch, struct sf_keys *keys)
{
    (void)scratch;
    if (sf_is_root(keyword) && sf_keys_want_rare(keys, SF_SHAPE_ROOT))
        sf_keys_add(keys, keyword);
}

/* Takes "http://" or "https://", as nearly every URL spells them. */
static bool take_usual_scheme(struct sf_span *url)
{
    uint64_t start = url->len >= 8 ? sf_load64(url->ptr) : 0;
    size_t length = 8 * (size_t)(start == sf_load64("https://")) +
                    7 * (size_t)(start << 8 == sf_load64("http://") << 8);
    sf_span_take(url, length);
    return length > 0;
}

bool sf_host_add_plainly(struct sf_keys *keys, struct sf_span keyword, bool with_parents)
{
    enum { LABEL_RUN = 6 };
    bool is_url = !sf_use_is_mail(keys->use) && take_usual_scheme(&keyword);
    char *name = sf_keys_reserve(keys, SF_PLAIN_LABELS_MAX, SF_PLAIN_HOST_ROOM);
    struct sf_plain_host host = sf_plain_host_at(keyword, name);
    if (host.len == 0 || (host.len < keyword.len && (!is_url || keyword.ptr[host.len] != '/')))
        return false;
    uint64_t starts = host.dots << 1 | 1;
    if (sf_is_digit(
            name[sf_bit_width(starts) - 1])) /* it may be an IPv4 address, however spelled */
        return false;

    starts = with_parents ? starts : 1;
    uint64_t wanted = (keys->shapes != NULL ? keys->shapes[0] : UINT64_MAX) & ~UINT64_C(1);
    size_t count = keys->count, owner = keys->keyword;
    uint64_t labels = sf_running_bit_counts(starts) >> 56;
    wanted <<= 63 - labels; /* the top bit is now the next key's */
    /* Each key is written, but `count` moves on only past one that exists and is wanted. Fixed runs
     * avoid a branch on the number of labels. */
    do {
#pragma GCC unroll 6
        for (int i = 0; i < LABEL_RUN; i++, starts &= starts - 1, wanted <<= 1) {
            size_t start = (size_t)__builtin_ctzll(starts | UINT64_C(1) << 63);
            keys->at[count] = (struct sf_span){name + start, host.len - start};
            keys->owners[count] = owner;
            count += wanted >> 63;
        }
    } while (starts != 0);
    keys->count = count;
    keys->used += host.len;
    return true;
}

static void add_host(void *keys, struct sf_span name, bool whole)
{
    if (whole)
        sf_keys_add(keys, name);
}

static enum sf_status list_hosts(struct sf_span keyword, char *scratch, struct sf_keys *keys)
{
    return sf_host_add_plainly(keys, keyword, false)
               ? SF_OK
               : sf_host_visit(keyword, scratch, add_host, keys);
}

const struct sf_match_kind sf_match_host = {.expects = "a host name",
                                            .takes_hosts = true,
                                            .normalise = sf_host_normalise,
                                            .list_keys = list_hosts,
                                            .abridge = sf_host_abridge,
                                            .picker = &sf_picker_addresses};
