/* The options of the filter that some lists make: its match above all. Lists of hosts and addresses
 * mix, and the filter gets the broadest of their matches. Any others must agree. */
#include "common/filter/remake/trim_merge.h"
#include "common/list/build/build.h"
#include "common/list/line_report.h"
#include "common/list/shown_path.h"

static bool is_of_hosts(enum sf_match match)
{
    return sf_match_kinds[match]->takes_hosts;
}

static struct sf_text shown(const struct sf_source *source)
{
    return source != NULL ? sf_path_shown(source->spec->path) : sf_sprintf("the filter");
}

/* The match that a user has given for all the lists, if there is one. A filter is exact unasked. */
static const enum sf_match *given_match(const struct sf_build *build)
{
    const struct sf_filter_options *held = build->held;
    if (sf_options_given(&build->options, SF_OPTION_MATCH))
        return &build->options.match;
    return held != NULL && !held->match_is_implied && held->match != SF_MATCH_EXACT ? &held->match
                                                                                    : NULL;
}

/* ---- The match ---- */

struct choice {
    enum sf_match match;
    const struct sf_source *by; /* NULL for the filter itself */
    bool is_made;               /* exact is then a choice too */
    bool is_fixed;              /* it may not widen */
};

static enum sf_status refuse_mix(const struct choice *choice, const struct sf_source *source,
                                 enum sf_match own, struct sf_error *error)
{
    return SF_FAIL(error, SF_INVALID,
                   "%s has match=%s, and %s match=%s, which do not mix; give them one match, or "
                   "load them as two filters",
                   shown(source).text, sf_match_names[own], shown(choice->by).text,
                   sf_match_names[choice->match]);
}

static bool takes_in(struct choice *choice, const struct sf_source *source, enum sf_match own)
{
    if (choice->is_made && (own == choice->match || sf_match_covers(choice->match, own)))
        return true;
    if (choice->is_made && (choice->is_fixed || !sf_match_covers(own, choice->match)))
        return false;
    *choice = (struct choice){own, source, true, false};
    return true;
}

/* A match that is given, or that a .sepf file has, must be met. */
static enum sf_status take_demands(const struct sf_build *build, struct choice *choice,
                                   struct sf_error *error)
{
    for (const struct sf_source *source = build->sources; source < build->sources + build->count;
         source++) {
        bool is_file = source->is_sepf && source->filter != NULL;
        enum sf_match own = is_file ? source->needs.implied : source->spec->match;
        if (source->is_left_out || !(is_file || source->spec->has_match))
            continue;
        if (is_file && source->spec->has_match && source->spec->match != own)
            return SF_FAIL(error, SF_INVALID, "%s: it was made with match=%s; leave match out",
                           shown(source).text, sf_match_names[own]);
        if (!takes_in(choice, source, own))
            return refuse_mix(choice, source, own, error);
    }
    return SF_OK;
}

static bool has_only_allowlists(const struct sf_build *build)
{
    for (size_t i = 0; i < build->count; i++)
        if (!build->sources[i].spec->options.allows)
            return false;
    return true;
}

/* Allowlists have a say only if there is no other list. */
static bool has_a_say(const struct sf_build *build, const struct sf_source *source)
{
    return !source->is_left_out && !source->is_sepf && !source->spec->has_match &&
           (!source->spec->options.allows || has_only_allowlists(build));
}

static enum sf_match wish_of(const struct sf_build *build, const struct sf_source *source)
{
    return build->purpose == SF_FOR_FIND ? source->needs.to_find : source->needs.implied;
}

/* For a list of hosts whose wish cannot be met. The filter's own match may cost it its case, but
 * not its reach. */
static enum sf_status check_overruled(struct sf_build *build, const struct choice *choice,
                                      const struct sf_source *source, struct sf_error *error)
{
    enum sf_match own = source->needs.implied;
    if (!is_of_hosts(own) || (choice->by == NULL && own == SF_MATCH_HOST))
        return SF_OK;
    if (choice->by != NULL)
        return refuse_mix(choice, source, own, error);
    build->overruled = source;
    const char *kept = sf_match_names[choice->match];
    return SF_FAIL(error, SF_INVALID,
                   "%s: it needs match=%s, but the filter keeps match=%s for %s; or give the list "
                   "match=%s, and it finds less",
                   shown(source).text, sf_match_names[own], kept,
                   build->purpose == SF_FOR_BASE
                       ? "the changes made at run time: `revert` discards those"
                       : "what it holds: load all its lists anew with that match",
                   kept);
}

/* What the other lists imply is met where it can be: first the wishes of lists of hosts. */
static enum sf_status take_wishes(struct sf_build *build, struct choice *choice,
                                  struct sf_error *error)
{
    const struct sf_source *end = build->sources + build->count;
    for (const struct sf_source *source = build->sources; source < end; source++)
        if (has_a_say(build, source) && is_of_hosts(wish_of(build, source)) &&
            !takes_in(choice, source, wish_of(build, source)) &&
            check_overruled(build, choice, source, error) != SF_OK)
            return SF_INVALID;

    for (const struct sf_source *source = build->sources; source < end; source++) {
        enum sf_match wish = wish_of(build, source);
        if (!has_a_say(build, source) || is_of_hosts(wish))
            continue;
        if (wish == SF_MATCH_TEXT && is_of_hosts(choice->match) && choice->by != NULL &&
            has_a_say(build, choice->by)) {
            sf_list_say(&build->listener, true,
                        "%s: its addresses are found only as they are spelled, since %s has words "
                        "and takes match=text; search for the two apart",
                        shown(choice->by).text, shown(source).text);
            *choice = (struct choice){0};
        }
        wish = is_of_hosts(choice->match) ? source->needs.beside : wish;
        if (wish != SF_MATCH_EXACT)
            takes_in(choice, source, wish);
    }
    return SF_OK;
}

static enum sf_status choose_match(struct sf_build *build, struct sf_error *error)
{
    const enum sf_match *given = given_match(build);
    struct choice choice = {.is_made = given != NULL || build->held != NULL};
    if (choice.is_made)
        choice.match = given != NULL ? *given : build->held->match;
    choice.is_fixed = build->held != NULL && !build->widens;
    enum sf_status status = take_demands(build, &choice, error);
    if (status == SF_OK && given == NULL)
        status = take_wishes(build, &choice, error);
    if (!choice.is_made && build->purpose == SF_FOR_FIND)
        choice.match = SF_MATCH_TEXT;

    struct sf_filter_options *settled = &build->settled;
    settled->match = choice.match;
    settled->given |= (unsigned)(choice.match != SF_MATCH_EXACT) << SF_OPTION_MATCH;
    if (choice.by != NULL && !choice.by->is_sepf)
        settled->match_is_implied = true;
    else if (choice.by == NULL && build->held != NULL && given == NULL)
        settled->match_is_implied = build->held->match_is_implied;
    settled->match_is_implied &= is_of_hosts(choice.match);
    settled->given |= (unsigned)settled->match_is_implied << SF_OPTION_MATCH_FROM;
    return status;
}

struct sf_list_reading sf_source_reading(const struct sf_build *build,
                                         const struct sf_source *source)
{
    const enum sf_match *given =
        source->spec->has_match ? &source->spec->match : given_match(build);
    if (given != NULL && (source->spec->has_match || !source->spec->options.allows))
        return (struct sf_list_reading){*given, SF_REACH_ALL};
    enum sf_match own =
        is_of_hosts(wish_of(build, source)) ? wish_of(build, source) : source->needs.beside;
    bool is_wide = source->spec->options.allows || own == SF_MATCH_ADDRESS;
    return (struct sf_list_reading){build->settled.match, is_wide ? SF_REACH_ALL : SF_REACH_NAME};
}

/* ---- The other options ---- */

enum sf_status sf_build_check_file(const struct sf_filter_options *given,
                                   const struct sf_filter_options *file, struct sf_error *error)
{
    unsigned free_to_differ =
        SF_OPTIONS_OF_LAYOUT | (sf_is_sized_by_content(given) ? 1U << SF_OPTION_ERROR : 0);
    enum sf_filter_option option = sf_options_differ(given, file, given->given & ~free_to_differ);
    if (option == SF_OPTION_COUNT)
        return SF_OK;
    if (option == SF_OPTION_SEED)
        return SF_FAIL(error, SF_INVALID, "it was made with another seed; leave seed out");
    const char *name = sf_filter_option_table[option].name;
    struct sf_text own = sf_options_format(file, option);
    bool has = own.text[0] != '\0';
    return SF_FAIL(error, SF_INVALID,
                   "it was made %s %s%s%s, so it cannot serve as %s=%s; leave %s out, or build it "
                   "again from its lists",
                   has ? "with" : "without", name, has ? "=" : "", own.text, name,
                   sf_options_format(given, option).text, name);
}

struct sf_filter_options sf_build_filling_options(const struct sf_filter_options *options)
{
    struct sf_filter_options filling = *options;
    if (sf_is_sized_by_content(options) && options->bits == 0 &&
        sf_options_check(options, NULL) != SF_OK) {
        filling.given ^= 1U << SF_OPTION_ERROR | 1U << SF_OPTION_BITS;
        filling.error = 0;
        filling.bits = 64;
    }
    return filling;
}

/* The first .sepf file gives the filter its options, and the others must be like it, but for the
 * match, which is chosen next. */
static enum sf_status take_files(struct sf_build *build, struct sf_error *error)
{
    const struct sf_filter *first = NULL;
    for (size_t i = 0; i < build->count; i++) {
        const struct sf_source *source = &build->sources[i];
        if (source->is_left_out || !source->is_sepf || source->filter == NULL)
            continue;
        first = first != NULL ? first : source->filter;
        enum sf_status status = sf_filters_check_alike(first, source->filter, true, error);
        if (status != SF_OK) {
            sf_error_prefix(error, "%s", shown(source).text);
            return status;
        }
    }
    if (first != NULL)
        build->settled = *sf_filter_options(first);
    return SF_OK;
}

enum sf_status sf_build_settle(struct sf_build *build, struct sf_error *error)
{
    struct sf_filter_options filling = sf_build_filling_options(&build->options);
    build->settled = build->options;
    build->overruled = NULL;

    if (build->keeps_hash != NULL) {
        build->settled.hash = build->keeps_hash->hash;
        build->settled.given |= 1U << SF_OPTION_HASH;
    }
    build->settled.hash = (uint8_t)sf_options_hash(&build->settled);
    if (!sf_options_given(&build->options, SF_OPTION_SEED))
        build->settled.seed = build->secret;
    enum sf_status status = sf_options_check(&filling, error);
    if (status == SF_OK)
        status = take_files(build, error);
    return status == SF_OK ? choose_match(build, error) : status;
}
