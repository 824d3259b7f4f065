/* What wins, among all that the layers of a filter say of a keyword's keys:
 *
 *     a client's exception             NO
 *     an important claim that stands   YES
 *     an allowlist                     NO
 *     any other claim that stands      YES
 *
 * claim.h tells when one stands. This is the slow way, for the few keywords that need it. */
#ifndef SF_RULES_JUDGE_H
#define SF_RULES_JUDGE_H

#include "common/filter/rules/labels.h"

enum sf_allowance { SF_NOT_ALLOWED, SF_ALLOWLISTED, SF_ALLOWED_BY_CLIENT };

struct sf_judgement {
    uint64_t count; /* as a lookup gives it: 0 for NO */
    uint64_t hash;  /* of the most specific key that makes it YES */
    bool is_important;
    enum sf_allowance allowance; /* that holds for each of its readings */
};

/* Start with the first three fields, of which the last two may be NULL. It adds to the labels. */
struct sf_judge {
    const struct sf_filter *filter;
    const struct sf_meter *meter;
    struct sf_labels *labels;

    struct sf_matching_claim *matches;
    size_t count, capacity;
    uint32_t keys;     /* seen so far */
    uint64_t readings; /* a bit for each */
};

void sf_judge_free(struct sf_judge *judge);

/* For a keyword that is no range. */
enum sf_status sf_judge_keyword(struct sf_judge *judge, enum sf_action action,
                                struct sf_span keyword, struct sf_judgement *judgement);
/* For one key, by itself. */
enum sf_status sf_judge_key(struct sf_judge *judge, uint64_t hash, struct sf_judgement *judgement);

/* Tells whether any entry and any exception match one of a walk's keys, whichever wins. */
enum sf_status sf_judge_matches(struct sf_judge *judge, const struct sf_keys *keys, uint64_t hash,
                                bool *has_entry, bool *has_exception);

/* Around the judging of one keyword, or of a range's networks. */
void sf_labels_clear(struct sf_labels *labels);
void sf_labels_sort(struct sf_labels *labels);

#endif
