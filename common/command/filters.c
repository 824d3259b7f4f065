/* The verbs that make, replace or describe a whole filter. */
#include "common/command/commands.h"

enum sf_status sf_run_create(struct sf_call *call)
{
    struct sf_filter_options options;
    enum sf_status status = sf_call_options(call, &options);
    if (status != SF_OK)
        return status;
    return sf_call_ok(call, call->keyspace->create(call, call->request.args[0], &options));
}

enum sf_status sf_run_drop(struct sf_call *call)
{
    return sf_call_ok(call, call->keyspace->drop(call, call->request.args[0]));
}

enum sf_status sf_run_clear(struct sf_call *call)
{
    struct sf_remake clear = {.kind = SF_REMAKE_CLEAR};
    return call->keyspace->remake(call, call->request.args[0], &clear);
}

enum sf_status sf_run_merge(struct sf_call *call)
{
    struct sf_remake merge = {.kind = SF_REMAKE_MERGE, .source = call->request.args[1]};
    return call->keyspace->remake(call, call->request.args[0], &merge);
}

enum sf_status sf_run_trim(struct sf_call *call)
{
    struct sf_filter_options options;
    enum sf_status status = sf_call_options(call, &options);
    if (status != SF_OK)
        return status;
    if (!sf_options_given(&options, SF_OPTION_ERROR))
        return SF_REFUSE(call, INVALID, "trim takes error=E, not %s",
                         sf_quote(call->request.args[1]).text);
    struct sf_remake trim = {.kind = SF_REMAKE_TRIM, .rate = options.error};
    return call->keyspace->remake(call, call->request.args[0], &trim);
}

enum sf_status sf_run_info(struct sf_call *call)
{
    struct sf_binding binding;
    enum sf_status status = sf_call_require(call, call->request.args[0], SF_VIEW_REPORT, &binding);
    if (status != SF_OK)
        return status;

    struct sf_fields fields;
    const struct sf_report *report = &fields.report;
    sf_fields_open(&fields, &call->reply);
    sf_filter_report(binding.filter, report);
    sf_report_number(report, "lookups", binding.usage->lookups);
    sf_report_number(report, "hits", binding.usage->hits);
    sf_report_number(report, "adds", binding.usage->adds);
    sf_report_number(report, "removes", binding.usage->removes);
    if (call->keyspace->describe != NULL)
        call->keyspace->describe(call, &binding, report);
    sf_fields_close(&fields);
    return SF_OK;
}
