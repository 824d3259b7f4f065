#include "client/cli/target/claims.h"

#include "common/list/build/build.h"

#include <stdlib.h>

struct member {
    struct sf_span claim; /* encoded */
    const struct sf_stretch *stretch;
    const struct sf_span *keywords;
};

void sf_claim_groups_free(struct sf_claim_groups *groups)
{
    sf_buffer_free(&groups->members);
    sf_buffer_free(&groups->claims);
    sf_buffer_free(&groups->keywords);
}

static int compare_members(const void *left, const void *right)
{
    const struct member *a = left, *b = right;
    int order = sf_span_compare(a->claim, b->claim);
    return order != 0 ? order : (a->stretch > b->stretch) - (a->stretch < b->stretch);
}

/* A member for each stretch, in the order of their claims. NULL for lack of memory. */
static const struct member *sort_stretches(struct sf_claim_groups *groups,
                                           const struct sf_stretch *stretches, size_t n,
                                           const struct sf_span *keywords)
{
    struct member *members = (void *)sf_buffer_room(&groups->members, n * sizeof *members);
    groups->claims.len = 0;
    for (size_t i = 0; members != NULL && i < n; keywords += stretches[i++].count) {
        size_t start = groups->claims.len;
        sf_claim_encode(&stretches[i].claim, &groups->claims);
        members[i] = (struct member){{NULL, groups->claims.len - start}, &stretches[i], keywords};
    }
    if (members == NULL || groups->claims.failed)
        return NULL;
    struct sf_span claims = sf_buffer_span(&groups->claims); /* which moves no more */
    for (size_t i = 0; i < n; i++)
        members[i].claim = sf_span_take(&claims, members[i].claim.len);
    qsort(members, n, sizeof *members, compare_members);
    return members;
}

static enum sf_status send_group(struct sf_target *target, struct sf_claim claim,
                                 const struct sf_span *keywords, size_t n, struct sf_error *error)
{
    struct sf_terms terms = {claim, 0};
    target->terms = sf_claim_is_plain(&terms.claim) ? NULL : &terms;
    enum sf_status status = target->kind->send(target, SF_ADD, keywords, n, NULL, error);
    target->terms = NULL;
    return status;
}

enum sf_status sf_target_send_claims(struct sf_target *target, const struct sf_list *list,
                                     const struct sf_stamp *stamp, enum sf_match match,
                                     const struct sf_span *keywords, struct sf_claim_groups *groups,
                                     struct sf_error *error)
{
    const struct sf_stretch *stretches;
    size_t n = sf_list_stretches(list, &stretches);
    if (n == 1)
        return send_group(target, sf_claim_for(stretches->claim, stamp, match), keywords,
                          stretches->count, error);

    const struct member *members = sort_stretches(groups, stretches, n, keywords);
    enum sf_status status = sf_explain(error, members != NULL ? SF_OK : SF_NO_MEMORY);
    struct sf_buffer *group = &groups->keywords;
    for (size_t i = 0; status == SF_OK && i < n; i++) {
        sf_buffer_add(group, members[i].keywords, members[i].stretch->count * sizeof *keywords);
        if (i + 1 < n && sf_span_equal(members[i].claim, members[i + 1].claim))
            continue;
        status = group->failed
                     ? sf_explain(error, SF_NO_MEMORY)
                     : send_group(target, sf_claim_for(members[i].stretch->claim, stamp, match),
                                  (void *)group->data, group->len / sizeof *keywords, error);
        group->len = 0;
    }
    return status;
}
