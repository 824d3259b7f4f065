/* The configuration of Unbound: the local zones that block, and the names with local data. The
 * closest zone decides, and of two with one name the last. */
#include "common/list/formats/blocklist.h"
#include "common/list/formats/marks.h"

/* A name's marks. The first four are the kinds of zone. */
enum {
    BLOCKING = 1,
    TRANSPARENT = 2,      /* but for the names that have data */
    TYPE_TRANSPARENT = 4, /* but for their types of data */
    ALWAYS_TRANSPARENT = 8,
    ANY_ZONE = BLOCKING | TRANSPARENT | TYPE_TRANSPARENT | ALWAYS_TRANSPARENT,
    ZONE_GIVEN = 16,
    DATA_GIVEN = 32
};

struct unbound {
    struct sf_marks marks;
    bool in_view, previews_view; /* the current clause is a view, which is for some clients only */
};

/* A local zone, or else local data. */
struct local {
    struct sf_span name;
    unsigned zone;
    bool is_address;
};

/* A word, or what stands in quotes of either kind. */
static struct sf_span take_value(struct sf_span *rest)
{
    struct sf_span value;
    *rest = sf_text_trim(*rest);
    if (sf_text_run(*rest, "\"'") > 0 &&
        sf_span_cut((struct sf_span){rest->ptr + 1, rest->len - 1}, rest->ptr[0], &value, rest))
        return value;
    *rest = sf_span_before(*rest, '#');
    return sf_text_word(rest);
}

static enum sf_verdict read_zone(struct sf_span rest, struct local *local)
{
    static const char *const blocking[] = {"always_deny",     "always_nodata", "always_null",
                                           "always_nxdomain", "always_refuse", "deny",
                                           "inform_deny",     "redirect",      "inform_redirect",
                                           "refuse",          "static",        NULL};
    static const char *const transparent[] = {"block_a", "block_aaaa",  "inform",
                                              "noview",  "transparent", NULL};
    local->name = take_value(&rest);
    struct sf_span type = take_value(&rest);
    if (sf_text_run(type, "_abcdefghijklmnopqrstuvwxyz") < type.len)
        return SF_SKIP_MALFORMED;
    if (sf_span_is(type, "nodefault")) /* it only takes away a built-in zone */
        return SF_SKIP_PASSES;
    local->zone = sf_parse_choice(type, blocking) >= 0      ? BLOCKING
                  : sf_parse_choice(type, transparent) >= 0 ? TRANSPARENT
                  : sf_span_is(type, "typetransparent")     ? TYPE_TRANSPARENT
                  : sf_span_is(type, "always_transparent")  ? ALWAYS_TRANSPARENT
                                                            : 0;
    return local->zone != 0 && local->name.len > 0 ? SF_TAKE : SF_SKIP_MALFORMED;
}

static enum sf_verdict read_data(struct sf_span rest, struct local *local)
{
    struct sf_span record = take_value(&rest);
    local->name = sf_text_word(&record);
    struct sf_span type = sf_record_take_type(&record);
    local->is_address =
        sf_span_is(type, "A") || sf_span_is(type, "AAAA") || sf_span_is(type, "CNAME");
    return sf_text_trim(record).len > 0 ? SF_TAKE : SF_SKIP_MALFORMED;
}

static enum sf_verdict read_local(struct sf_span line, bool *in_view, struct local *local)
{
    static const char *const unsupported[] = {"include", "include-toplevel", "local-zone-override",
                                              "local-zone-tag", NULL};
    enum sf_verdict verdict = sf_strip_comment_line(&line);
    if (verdict != SF_TAKE)
        return verdict;
    struct sf_span key;
    if (!sf_span_cut(line, ':', &key, &line) || sf_text_has(key, "."))
        return SF_SKIP_MALFORMED;
    /* A clause has no value, but may have its first setting on its line. */
    if (sf_span_is(key, "server") || sf_span_is(key, "view")) {
        *in_view = sf_span_is(key, "view");
        if (sf_span_cut(line, ':', &key, &line))
            key = sf_text_trim(key);
    }
    *local = (struct local){0};
    if (sf_span_is(key, "local-zone"))
        verdict = read_zone(line, local);
    else if (sf_span_is(key, "local-data"))
        verdict = read_data(line, local);
    else
        return sf_parse_choice(key, unsupported) >= 0 ? SF_SKIP_UNSUPPORTED : SF_SKIP_SETTING;
    local->name = sf_name_undotted(local->name);
    /* To Unbound a star is a character like any other. */
    return verdict == SF_TAKE && (*in_view || sf_text_has(local->name, "*")) ? SF_SKIP_UNSUPPORTED
                                                                             : verdict;
}

static bool may_be_transparent(struct sf_span lines)
{
    return sf_text_has(lines, "transparent") || sf_text_has(lines, "inform") ||
           sf_text_has(lines, "block_a") || sf_text_has(lines, "noview");
}

static void preview_unbound(struct sf_list_parser *parser, struct sf_span line)
{
    struct unbound *unbound = parser->state;
    struct local local;
    if (read_local(line, &unbound->previews_view, &local) == SF_TAKE && local.zone != 0)
        sf_marks_change(&unbound->marks, parser, local.name, ANY_ZONE, local.zone);
}

static enum sf_verdict give_zone(struct sf_list_parser *parser, struct sf_marks *marks,
                                 const struct local *local)
{
    unsigned found = sf_marks_add(marks, parser, local->name,
                                  ZONE_GIVEN | (parser->skips_preview ? local->zone : 0));
    if ((found & ZONE_GIVEN) != 0)
        return SF_SKIP_REPEATED;
    unsigned zone = (found & ANY_ZONE) != 0 ? found & ANY_ZONE : local->zone;
    bool passes = zone != BLOCKING;
    if (passes && (local->name.len == 0 || !(zone == ALWAYS_TRANSPARENT || parser->allows ||
                                             sf_marks_closest(marks, local->name, BLOCKING) != 0)))
        return SF_SKIP_PASSES;
    sf_parser_give(parser, sf_name_listing(local->name, passes, SF_REACH_ALL));
    return SF_TAKE;
}

/* A name that has data of one type is not looked up for any other. */
static enum sf_verdict give_data(struct sf_list_parser *parser, struct sf_marks *marks,
                                 const struct local *local)
{
    unsigned zone = sf_marks_closest(marks, local->name, ANY_ZONE);
    if (local->name.len == 0 || (zone & ALWAYS_TRANSPARENT) != 0 ||
        ((zone & TYPE_TRANSPARENT) != 0 && !local->is_address))
        return SF_SKIP_PASSES;
    if ((sf_marks_add(marks, parser, local->name, DATA_GIVEN) & (DATA_GIVEN | BLOCKING)) != 0)
        return SF_SKIP_REPEATED;
    sf_parser_give(parser, sf_name_listing(local->name, false, SF_REACH_NAME));
    return SF_TAKE;
}

static enum sf_verdict parse_unbound(struct sf_list_parser *parser, struct sf_span line,
                                     struct sf_span *entry)
{
    (void)entry;
    struct unbound *unbound = parser->state;
    struct local local;
    enum sf_verdict verdict = read_local(line, &unbound->in_view, &local);
    if (verdict != SF_TAKE)
        return verdict;
    return (local.zone != 0 ? give_zone : give_data)(parser, &unbound->marks, &local);
}

static void release_unbound(struct sf_list_parser *parser)
{
    sf_marks_free(&((struct unbound *)parser->state)->marks);
}

static bool claims_unbound(struct sf_span line)
{
    static const char *const keys[] = {"local-zone:", "local-data:", "server: local-", NULL};
    return sf_text_starts_any(line, keys);
}

static bool starts_as_unbound(const struct sf_census *census)
{
    return claims_unbound(census->first) ||
           (sf_span_is(census->first, "server:") && census->claimed[SF_FORMAT_UNBOUND].count > 0);
}

const struct sf_format sf_format_unbound = {.expects =
                                                "a setting such as local-zone: \"name\" refuse",
                                            .match = SF_MATCH_DOMAIN,
                                            .has_rules = true,
                                            .match_by_entries = true,
                                            .state_bytes = sizeof(struct unbound),
                                            .preview = preview_unbound,
                                            .needs_preview = may_be_transparent,
                                            .release = release_unbound,
                                            .parse = parse_unbound,
                                            .is_announced = starts_as_unbound,
                                            .claims = claims_unbound};
