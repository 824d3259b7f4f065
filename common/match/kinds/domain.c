/* match=domain: as match=host, but a lookup also tries each parent of a name. */
#include "common/match/hostname.h"
#include "common/match/kinds/host.h"
#include "common/match/pick/pick.h"

enum { DOMAIN_SHAPES = 128 };

/* An invalid name is still under its valid parents, and must not slip past a blocklist. */
static void add_with_parents(void *keys, struct sf_span name, bool whole)
{
    sf_host_add_parents(keys, name, whole);
}

static enum sf_status spell_domain(struct sf_span keyword, char *scratch, struct sf_span *normal)
{
    *normal = keyword;
    return sf_is_root(keyword) ? SF_OK : sf_host_normalise(keyword, scratch, normal);
}

static unsigned most_domain_keys(const uint64_t *shapes)
{
    return sf_shapes_count(shapes, 1, DOMAIN_SHAPES);
}

static enum sf_status list_domains(struct sf_span keyword, char *scratch, struct sf_keys *keys)
{
    return !sf_use_is_apart(keys->use) && !sf_keys_want_rare(keys, SF_SHAPE_ROOT) &&
                   sf_host_add_plainly(keys, keyword, true)
               ? SF_OK
               : sf_host_visit(keyword, scratch, add_with_parents, keys);
}

const struct sf_match_kind sf_match_domain = {.expects = "a host name",
                                              .takes_hosts = true,
                                              .covers = 1U << SF_MATCH_HOST,
                                              .normalise = sf_host_normalise,
                                              .spell_literally = spell_domain,
                                              .list_aliases = sf_host_add_if_root,
                                              .list_keys = list_domains,
                                              .abridge = sf_host_abridge,
                                              .shape_words = DOMAIN_SHAPES / 64,
                                              .shape_of = sf_host_shape,
                                              .most_keys = most_domain_keys,
                                              .picker = &sf_picker_addresses};
