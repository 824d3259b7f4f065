/* Sends a list's keywords to a target, each with what the list claims of it. */
#ifndef SF_CLI_CLAIMS_H
#define SF_CLI_CLAIMS_H

#include "client/cli/target/target.h"
#include "common/list/list.h"

/* Work space, which starts as {0}. */
struct sf_claim_groups {
    struct sf_buffer members, claims, keywords;
};

void sf_claim_groups_free(struct sf_claim_groups *groups);

/* Adds the keywords of the list's last read, with no wait for their results. Those with one claim
 * go together, since a request has only one. */
enum sf_status sf_target_send_claims(struct sf_target *target, const struct sf_list *list,
                                     const struct sf_stamp *stamp, enum sf_match match,
                                     const struct sf_span *keywords, struct sf_claim_groups *groups,
                                     struct sf_error *error);

#endif
