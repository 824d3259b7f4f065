/* The verbs that add on terms: `put` and `mput FILTER [OPTION=VALUE ...] -- KEYWORD...`. */
#include "common/command/commands.h"
#include "proto/terms.h"

static enum sf_status put(struct sf_call *call, const struct sf_form *form)
{
    const struct sf_request *request = &call->request;
    bool is_single = form->reply == SF_ONE_ANSWER;
    struct sf_stated_terms stated;
    size_t first;
    enum sf_status status = sf_terms_parse(&stated, request, &first, call->error);
    if (status != SF_OK)
        return status;
    if (is_single && (stated.has_claim || first + 1 < request->count))
        return SF_REFUSE(call, INVALID, "put takes %s: use mput",
                         stated.has_claim ? "no claim" : "one keyword");
    return sf_call_keywords(call, first, (struct sf_batch){.form = form, .terms = &stated.terms});
}

enum sf_status sf_run_put(struct sf_call *call)
{
    return put(call, &sf_form_put);
}

enum sf_status sf_run_mput(struct sf_call *call)
{
    return put(call, &sf_form_maddx);
}
