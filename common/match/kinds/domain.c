/* match=domain: as match=host, but a lookup also tries each parent of a name. */
#include "common/match/hostname.h"
#include "common/match/kinds/host.h"

/* An invalid name is still under its valid parents, and must not slip past a blocklist. */
static void add_with_parents(struct sf_keys *keys, struct sf_span name, bool whole)
{
    (void)whole;
    sf_keys_add(keys, name);
    if (sf_host_is_address(name))
        return;
    for (const char *dot; (dot = memchr(name.ptr, '.', name.len)) != NULL;) {
        sf_span_take(&name, (size_t)(dot - name.ptr) + 1);
        sf_keys_add(keys, name);
    }
}

static enum sf_status list_domains(struct sf_span keyword, char *scratch, struct sf_keys *keys)
{
    return sf_host_visit(keyword, scratch, add_with_parents, keys);
}

const struct sf_match_kind sf_match_domain = {.expects = "a host name",
                                              .takes_hosts = true,
                                              .covers = SF_MATCH_HOST,
                                              .normalise = sf_host_normalise,
                                              .list_keys = list_domains};
