/* The calls of common/sepfilter.h that load a list. */

#include "common/filter/remake/trim_merge.h"
#include "common/list/build/build.h"

static enum sf_status add_compiled(struct sf_filter *filter, const struct sf_build *build,
                                   const struct sf_filter *list, struct sf_error *error)
{
    struct sf_filter_options options = *sf_filter_options(filter);
    options.match = build->settled.match;
    options.match_is_implied = build->settled.match_is_implied;
    options.given |= build->settled.given & (1U << SF_OPTION_MATCH | 1U << SF_OPTION_MATCH_FROM);
    const struct sf_part parts[] = {{list, NULL}, {filter, NULL}};
    struct sf_filter *model, *both = NULL;
    enum sf_status status = sf_filter_create(&model, &options, options.seed, error);
    if (status == SF_OK)
        status =
            sf_filter_union(&both, model, parts, sf_filter_is_empty(filter) ? 1 : 2, NULL, error);
    sf_filter_free(model);
    return status == SF_OK ? sf_filter_become(filter, both) : status;
}

static enum sf_status load(struct sf_filter *filter, const char *list, bool allows,
                           struct sf_error *error)
{
    struct sf_list_spec spec;
    enum sf_status status = sf_list_spec_parse(&spec, sf_span_of(list), sf_span_of(""),
                                               &(struct sf_list_options){.allows = allows}, error);
    if (status != SF_OK)
        return status;
    spec.options.allows = allows;
    const struct sf_filter_options *held = sf_filter_options(filter);
    bool is_free = sf_filter_is_empty(filter) && !sf_options_given(held, SF_OPTION_MATCH);
    struct sf_source source = sf_source_of(&spec);
    struct sf_build build = {&source,
                             1,
                             *held,
                             .secret = held->seed,
                             .held = is_free ? NULL : held,
                             .widens = held->match_is_implied && !allows,
                             .now = sf_filter_time(filter)};
    sf_options_drop_width(&build.options);
    build.options.given &= ~(1U << SF_OPTION_MATCH);

    struct sf_filter *compiled;
    status = sf_build_filter(&build, &compiled, error);
    if (status == SF_OK && source.is_sepf)
        status = sf_filters_check_alike(filter, compiled, true, error);
    if (status == SF_OK)
        status = add_compiled(filter, &build, compiled, error);
    sf_filter_free(compiled);
    sf_source_close(&source);
    sf_list_spec_free(&spec);
    return status;
}

enum sf_status sf_filter_load(struct sf_filter *filter, const char *list, struct sf_error *error)
{
    struct sf_error ignored;
    return load(filter, list, false, error != NULL ? error : &ignored);
}

enum sf_status sf_filter_load_allowlist(struct sf_filter *filter, const char *list,
                                        struct sf_error *error)
{
    struct sf_error ignored;
    return load(filter, list, true, error != NULL ? error : &ignored);
}
