/* A filter in this process: a .sepf file under --offline, or one that is being built here. */
#include "client/cli/target/target.h"
#include "common/base/system.h"
#include "common/filter/find/search.h"
#include "common/list/spec.h"

void sf_target_adopt(struct sf_target *target, struct sf_filter *filter)
{
    target->kind = &sf_target_file;
    target->exists = true;
    target->options = *sf_filter_options(filter);
    target->filter = target->bulk.filter = filter;
}

static enum sf_status open_file(struct sf_target *target, struct sf_error *error)
{
    struct sf_filter *filter;
    enum sf_status status = sf_filter_open(
        &filter, strcmp(target->name, "-") == 0 ? "/dev/stdin" : target->name, error);
    if (status == SF_OK)
        sf_target_adopt(target, filter);
    target->label = sf_list_default_label(target->name);
    return status;
}

static void close_file(struct sf_target *target)
{
    sf_bulk_free(&target->bulk);
    sf_filter_free(target->filter);
}

static enum sf_status describe(struct sf_target *target, const struct sf_report *report,
                               struct sf_error *error)
{
    enum sf_status status = open_file(target, error);
    if (status == SF_OK)
        sf_filter_report(target->filter, report);
    return status;
}

/* The only changes come from a load, so they are in normal form and want no results. */
static enum sf_status send_keywords(struct sf_target *target, enum sf_action action,
                                    const struct sf_span *keywords, size_t n, uint64_t *results,
                                    struct sf_error *error)
{
    sf_filter_advance(target->filter, sf_wall_clock());
    if (sf_action_reads(action))
        return sf_explain(error, sf_filter_query(target->filter, action, keywords, n, results));
    SF_ASSERT(action == SF_ADD && results == NULL);
    struct sf_claim claim = target->terms != NULL ? target->terms->claim : (struct sf_claim){0};
    target->totals.acknowledged += n;
    return sf_explain(error, sf_bulk_add(&target->bulk, &claim, keywords, n));
}

static enum sf_status finish_load(struct sf_target *target, double rate, struct sf_error *error)
{
    enum sf_status status = sf_bulk_finish(&target->bulk, rate, &target->totals.hits, NULL, error);
    target->totals.hits += sf_filter_exceptions(target->filter);
    return status;
}

static enum sf_status explain(struct sf_target *target, struct sf_span keyword, sf_explainer *tell,
                              void *context, struct sf_error *error)
{
    return sf_explain(error, sf_filter_explain(target->filter, keyword, tell, context));
}

static enum sf_status label(struct sf_target *target, struct sf_span keyword,
                            struct sf_labels *labels, struct sf_error *error)
{
    labels->name = sf_span_of(target->label.text);
    return sf_explain(error, sf_filter_label(NULL, target->filter, SF_LOOKUP, keyword, labels));
}

static enum sf_status find(const struct sf_target *target, struct sf_span text,
                           struct sf_labels *labels, sf_find_callback *tell, void *context,
                           struct sf_error *error)
{
    if (labels != NULL)
        labels->name = sf_span_of(target->label.text);
    return sf_explain(error, sf_search_all(NULL, labels, target->filter, text, tell, context));
}

const struct sf_target_kind sf_target_file = {
    .describe = describe,
    .open = open_file,
    .close = close_file,
    .send = send_keywords,
    .explain = explain,
    .label = label,
    .find = find,
    .finish_load = finish_load,
};
