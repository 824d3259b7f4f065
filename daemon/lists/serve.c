/* Puts a new base into service. Nearly always the filter that has the name just gets it in place of
 * its old one, and its clients notice nothing. If the filter's own options must change, its writers
 * wait while what they have changed is copied. */
#include "common/filter/layers.h"
#include "common/filter/remake/trim_merge.h"
#include "daemon/base/messages.h"
#include "daemon/lists/state.h"

static bool has_its_options(const void *context, const struct sf_filter_ref *ref)
{
    const struct sf_load *load = context;
    const struct sf_filter_options *own = sf_filter_options(ref->filter), *wanted = &load->options;
    return (ref->flags & SF_FED) != 0 && !load->reverts && !load->cancelled &&
           own->seed == wanted->seed && own->match_is_implied == wanted->match_is_implied &&
           sf_options_differ(own, wanted, ~0U) == SF_OPTION_COUNT;
}

enum sf_status sf_edits_can_follow(const struct sf_filter_options *own,
                                   const struct sf_filter_options *wanted, struct sf_error *error)
{
    unsigned among = 1U << SF_OPTION_HASH | 1U << SF_OPTION_COUNTED | 1U << SF_OPTION_TTL |
                     (sf_match_covers(wanted->match, own->match) ? 0 : 1U << SF_OPTION_MATCH);
    enum sf_filter_option option = sf_options_differ(own, wanted, among);
    if (option == SF_OPTION_COUNT && own->seed == wanted->seed)
        return SF_OK;
    return SF_FAIL(
        error, SF_INVALID,
        "the adds and removes made at run time cannot follow a change of %s; `revert` "
        "discards the adds and removes made at run time",
        sf_filter_option_table[option != SF_OPTION_COUNT ? option : SF_OPTION_SEED].name);
}

static enum sf_status make_upper(struct sf_load *load, struct sf_filter **upper)
{
    const struct sf_filter_ref *old = load->reverts ? NULL : load->swap.old;
    if (old != NULL && (old->flags & SF_FED) == 0 && !sf_filter_is_empty(old->filter))
        return SF_FAIL(
            &load->error, SF_INVALID,
            "it holds keywords that came from no list; `rename` keeps them under another "
            "name, and `revert` discards them");
    if (old == NULL || sf_filter_own_codes(old->filter) == 0)
        return sf_explain(&load->error, sf_filter_create_over(upper, &load->options));
    enum sf_status status =
        sf_edits_can_follow(sf_filter_options(old->filter), &load->options, &load->error);
    if (status != SF_OK)
        return status;
    return sf_filter_copy_over(upper, old->filter, &load->options, &load->build.watch,
                               &load->error);
}

static enum sf_status serve_anew(struct sf_load *load, struct sf_filter *base,
                                 const struct sf_origin *origin)
{
    struct sf_filter *upper = NULL;
    sf_swap_freeze(&load->swap);
    enum sf_status status = sf_watch_check(&load->build.watch, &load->error);
    if (status == SF_OK && (status = make_upper(load, &upper)) == SF_OK)
        status = sf_filter_lay_over(upper, base, &load->error);
    if (status != SF_OK) {
        sf_filter_free(upper);
        return status;
    }
    sf_filter_advance(upper, load->now);
    return sf_swap_commit(&load->swap, upper, SF_FED, origin, &load->error);
}

enum sf_status sf_load_serve(struct sf_load *load, struct sf_filter *base,
                             const struct sf_origin *origin)
{
    const unsigned own = 1U << SF_OPTION_COUNTED | 1U << SF_OPTION_TTL |
                         1U << SF_OPTION_MATCH_FROM | SF_OPTIONS_OF_LAYOUT;
    const struct sf_filter_options *settled = &load->build.settled;
    load->options = *sf_filter_options(base);
    load->options.given = (load->options.given & ~own) | (settled->given & own);
    for (unsigned left = own; left != 0; left &= left - 1)
        sf_option_copy(&sf_filter_option_table[sf_lowest_bit(left)], &load->options, settled);
    load->keywords = sf_filter_keywords(base);

    enum sf_status status =
        sf_explain(&load->error, sf_filter_seal_base(base) ? SF_OK : SF_NO_MEMORY);
    if (status == SF_OK) {
        sf_swap_begin(&load->swap);
        status = sf_swap_base(&load->swap, base, origin, has_its_options, load, &load->error);
    }
    if (status == SF_OK && !load->swap.committed)
        status = serve_anew(load, base, origin);
    sf_filter_free(base);
    return status;
}

enum sf_status sf_load_make_if_missing(struct sf_load *load)
{
    sf_swap_begin(&load->swap);
    sf_swap_freeze(&load->swap);
    if (load->swap.old != NULL)
        return SF_OK;
    struct sf_filter *filter;
    const struct sf_filter_options *options = &load->declaration->options;
    enum sf_status status = sf_filter_create(
        &filter, options, sf_catalog_secret(load->lists->catalog, options), &load->error);
    if (status == SF_OK)
        status = sf_swap_commit(&load->swap, filter, 0, NULL, &load->error);
    if (load->swap.committed)
        sf_say("filter %s has no list, and starts empty", sf_quote(load->swap.name).text);
    return status;
}
