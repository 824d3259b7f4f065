#include "common/list/build/conflicts.h"

#include "common/base/system.h"
#include "common/list/line_report.h"

#include <inttypes.h>

enum { UNCHECKED_BYTES = 4 << 20, AT_ONCE = 256 };

static enum sf_status check_entries(struct sf_conflicts *conflicts)
{
    struct sf_span rest = sf_buffer_span(&conflicts->unchecked);
    enum sf_status status = conflicts->unchecked.failed ? SF_NO_MEMORY : SF_OK;
    while (status == SF_OK && conflicts->exceptions != NULL && rest.len > 0) {
        struct sf_span entries[AT_ONCE];
        uint64_t allowed[AT_ONCE];
        size_t n = 0;
        while (n < AT_ONCE && sf_span_cut(rest, '\0', &entries[n], &rest))
            n++;
        status = sf_filter_query(conflicts->exceptions, SF_LOOKUP, entries, n, allowed);
        for (size_t i = 0; status == SF_OK && i < n; i++)
            if (allowed[i] == 1 && conflicts->count++ == 0)
                conflicts->first = sf_quote(entries[i]);
    }
    conflicts->unchecked.len = 0;
    return status;
}

static enum sf_status note_allowed(struct sf_conflicts *conflicts, enum sf_match match,
                                   const struct sf_span *keywords, size_t n)
{
    enum sf_status status = SF_OK;
    if (conflicts->exceptions == NULL) {
        uint64_t seed = 0;
        (void)sf_random(&seed); /* any seed gives the right answers */
        status = sf_filter_create(&conflicts->exceptions,
                                  &(struct sf_filter_options){.match = match}, seed, NULL);
    }
    for (size_t done = 0; status == SF_OK && done < n; done += AT_ONCE) {
        uint64_t results[AT_ONCE];
        status = sf_filter_change(conflicts->exceptions, SF_ADD, keywords + done,
                                  SF_MIN(n - done, AT_ONCE), results, NULL);
    }
    return status;
}

enum sf_status sf_conflicts_note(struct sf_conflicts *conflicts, enum sf_match match,
                                 enum sf_role role, const struct sf_span *keywords, size_t n)
{
    if (role == SF_ROLE_EXCEPTION)
        return note_allowed(conflicts, match, keywords, n);
    for (size_t i = 0; role == SF_ROLE_OVERRIDING && i < n; i++) {
        sf_buffer_add(&conflicts->unchecked, keywords[i].ptr, keywords[i].len);
        sf_buffer_add(&conflicts->unchecked, "", 1);
    }
    return conflicts->unchecked.len > UNCHECKED_BYTES ? check_entries(conflicts) : SF_OK;
}

enum sf_status sf_conflicts_report(struct sf_conflicts *conflicts,
                                   const struct sf_list_listener *listener)
{
    enum sf_status status = check_entries(conflicts);
    if (status == SF_OK && conflicts->count > 0)
        sf_list_say(
            listener, true,
            "%s is not found, though its list means it to beat an exception ($important, or "
            "a closer match): exceptions always win (%" PRIu64 " in all)",
            conflicts->first.text, conflicts->count);
    return status;
}

void sf_conflicts_free(struct sf_conflicts *conflicts)
{
    sf_filter_free(conflicts->exceptions);
    sf_buffer_free(&conflicts->unchecked);
}
