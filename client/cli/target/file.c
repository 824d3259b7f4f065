/* A filter in this process: a .sepf file under --offline, or one that is being built here. */
#include "client/cli/target/target.h"
#include "common/base/clock.h"
#include "common/filter/report.h"

void sf_target_adopt(struct sf_target *target, struct sf_cli *cli, struct sf_filter *filter)
{
    *target = (struct sf_target){.kind = &sf_target_file,
                                 .cli = cli,
                                 .exists = true,
                                 .options = *sf_filter_options(filter),
                                 .filter = filter,
                                 .bulk = {.filter = filter}};
}

static enum sf_status read_filter(const struct sf_cli *cli, struct sf_filter **filter,
                                  struct sf_error *error)
{
    return sf_filter_open(filter, strcmp(cli->args[0], "-") == 0 ? "/dev/stdin" : cli->args[0],
                          error);
}

static enum sf_status open_file(struct sf_target *target, enum sf_target_need need,
                                struct sf_error *error)
{
    (void)need;
    struct sf_filter *filter;
    enum sf_status status = read_filter(target->cli, &filter, error);
    if (status == SF_OK)
        sf_target_adopt(target, target->cli, filter);
    return status;
}

static void close_file(struct sf_target *target)
{
    sf_bulk_free(&target->bulk);
    sf_filter_free(target->filter);
}

struct visitor {
    sf_field_visitor *visit;
    void *context;
};

static void pass_field(void *context, const char *name, const char *value)
{
    const struct visitor *visitor = context;
    visitor->visit(visitor->context, sf_span_of(name), sf_span_of(value));
}

static enum sf_status describe(struct sf_cli *cli, sf_field_visitor *visit, void *context,
                               struct sf_error *error)
{
    struct sf_filter *filter;
    enum sf_status status = read_filter(cli, &filter, error);
    if (status != SF_OK)
        return status;
    struct visitor visitor = {visit, context};
    sf_filter_report(filter, &(struct sf_report){.field = pass_field, .context = &visitor});
    sf_filter_free(filter);
    return SF_OK;
}

/* The only changes come from a load, so they are in normal form and want no results. */
static enum sf_status send_keywords(struct sf_target *target, enum sf_action action,
                                    const struct sf_span *keywords, size_t n, uint64_t *results,
                                    struct sf_error *error)
{
    sf_filter_advance(target->filter, sf_wall_clock());
    if (sf_action_reads(action))
        return sf_explain(error, sf_filter_query(target->filter, action, keywords, n, results));
    SF_ASSERT(results == NULL);
    target->totals.acknowledged += n;
    return sf_explain(error, sf_bulk_add(&target->bulk, action, keywords, n));
}

static enum sf_status finish_load(struct sf_target *target, double rate, struct sf_error *error)
{
    enum sf_status status = sf_bulk_finish(&target->bulk, rate, &target->totals.hits, error);
    target->totals.hits += sf_filter_exceptions(target->filter);
    return status;
}

static enum sf_status explain(struct sf_target *target, struct sf_span keyword, sf_explainer *tell,
                              void *context, struct sf_error *error)
{
    return sf_explain(error, sf_filter_explain(target->filter, keyword, tell, context));
}

static enum sf_status find(const struct sf_target *target, struct sf_span text,
                           sf_find_callback *tell, void *context, struct sf_error *error)
{
    return sf_explain(error, sf_filter_find(target->filter, text.ptr, text.len, tell, context));
}

const struct sf_target_kind sf_target_file = {
    .describe = describe,
    .open = open_file,
    .close = close_file,
    .send = send_keywords,
    .explain = explain,
    .find = find,
    .finish_load = finish_load,
};
