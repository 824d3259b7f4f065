/* The calls on keywords that common/sepfilter.h declares. */
#include "common/filter/find/search.h"
#include "common/filter/internal.h"

/* Any array but the first two may be NULL. */
struct library_call {
    const char *const *keywords;
    const size_t *lengths;
    size_t n;
    uint64_t *counts;
    bool *changed, *invalid;
};

/* `changed` is the same filter, or NULL for a lookup. */
static enum sf_status serve_call(const struct sf_filter *filter, struct sf_filter *changed,
                                 enum sf_action action, struct library_call call)
{
    enum sf_status status = SF_OK;
    bool any_invalid = false;
    for (size_t done = 0, take; done < call.n; done += take) {
        struct sf_span keywords[SF_CHUNK];
        uint64_t results[SF_CHUNK];
        take = SF_MIN(call.n - done, SF_CHUNK);
        for (size_t i = 0; i < take; i++) {
            size_t length = call.lengths[done + i];
            keywords[i] = (struct sf_span){length > 0 ? call.keywords[done + i] : "", length};
        }
        if (status == SF_OK)
            status = changed != NULL
                         ? sf_filter_change(changed, action, keywords, take, results, NULL)
                         : sf_filter_query(filter, action, keywords, take, results);
        for (size_t i = 0; i < take; i++) {
            uint64_t result = status == SF_OK ? results[i] : 0;
            any_invalid |= result == SF_RESULT_INVALID;
            if (call.counts != NULL)
                call.counts[done + i] = result != SF_RESULT_INVALID ? result : 0;
            if (call.changed != NULL)
                call.changed[done + i] = result == 1;
            if (call.invalid != NULL)
                call.invalid[done + i] = result == SF_RESULT_INVALID;
        }
    }
    return status == SF_OK && any_invalid ? SF_INVALID : status;
}

enum sf_status sf_filter_lookup_many(const struct sf_filter *filter, const char *const *keywords,
                                     const size_t *lengths, size_t n, uint64_t *counts,
                                     bool *invalid)
{
    return serve_call(filter, NULL, SF_LOOKUP_COUNT,
                      (struct library_call){keywords, lengths, n, counts, NULL, invalid});
}

enum sf_status sf_filter_add_many(struct sf_filter *filter, const char *const *keywords,
                                  const size_t *lengths, size_t n, bool *added, bool *invalid)
{
    return serve_call(filter, filter, SF_ADD,
                      (struct library_call){keywords, lengths, n, NULL, added, invalid});
}

enum sf_status sf_filter_remove_many(struct sf_filter *filter, const char *const *keywords,
                                     const size_t *lengths, size_t n, bool *removed, bool *invalid)
{
    return serve_call(filter, filter, SF_REMOVE,
                      (struct library_call){keywords, lengths, n, NULL, removed, invalid});
}

/* ---- One keyword ---- */

enum sf_status sf_filter_lookup(const struct sf_filter *filter, const void *keyword, size_t length,
                                uint64_t *count)
{
    return sf_filter_lookup_many(filter, &(const char *){keyword}, &length, 1, count, NULL);
}

static enum sf_status change_keyword(struct sf_filter *filter, enum sf_action action,
                                     const char *keyword, size_t length, bool *changed)
{
    return serve_call(filter, filter, action,
                      (struct library_call){&keyword, &length, 1, NULL, changed, NULL});
}

enum sf_status sf_filter_add(struct sf_filter *filter, const void *keyword, size_t length,
                             bool *added)
{
    return change_keyword(filter, SF_ADD, keyword, length, added);
}

enum sf_status sf_filter_remove(struct sf_filter *filter, const void *keyword, size_t length,
                                bool *removed)
{
    return change_keyword(filter, SF_REMOVE, keyword, length, removed);
}

enum sf_status sf_filter_allow(struct sf_filter *filter, const void *keyword, size_t length,
                               bool *added)
{
    return change_keyword(filter, SF_ALLOW, keyword, length, added);
}

enum sf_status sf_filter_unallow(struct sf_filter *filter, const void *keyword, size_t length,
                                 bool *removed)
{
    return change_keyword(filter, SF_UNALLOW, keyword, length, removed);
}

enum sf_status sf_filter_put(struct sf_filter *filter, const void *keyword, size_t length,
                             const char *label, uint64_t ttl, bool *added)
{
    struct sf_terms terms = {{.label = sf_span_of(label != NULL ? label : "")}, ttl};
    struct sf_span text = {length > 0 ? keyword : "", length};
    uint64_t result = 0;
    enum sf_status status = label == NULL || sf_label_is_valid(terms.claim.label)
                                ? sf_terms_check(&terms, filter, NULL)
                                : SF_INVALID;
    if (status == SF_OK)
        status = sf_filter_change_on(&terms, filter, SF_ADD, &text, 1, &result, NULL);
    if (added != NULL)
        *added = status == SF_OK && result == 1;
    return status == SF_OK && result == SF_RESULT_INVALID ? SF_INVALID : status;
}

/* ---- Labels ---- */

struct labelled_search {
    struct sf_labels labels;
    sf_find_callback *on_match;
    sf_label_callback *on_label;
    void *context;
};

static void tell_labels(const struct labelled_search *search)
{
    for (size_t i = 0; i < search->labels.count; i++)
        search->on_label(search->context, search->labels.at[i].ptr, search->labels.at[i].len);
}

enum sf_status sf_filter_labels(const struct sf_filter *filter, const void *keyword, size_t length,
                                sf_label_callback *callback, void *context, bool *found)
{
    struct labelled_search search = {.on_label = callback, .context = context};
    enum sf_status status =
        sf_filter_label(NULL, filter, SF_LOOKUP,
                        (struct sf_span){length > 0 ? keyword : "", length}, &search.labels);
    tell_labels(&search);
    if (found != NULL)
        *found = search.labels.found;
    sf_labels_free(&search.labels);
    return status;
}

static bool tell_labelled(void *context, const struct sf_found *found)
{
    const struct labelled_search *search = context;
    bool goes_on = search->on_match(search->context, found);
    tell_labels(search);
    return goes_on;
}

enum sf_status sf_filter_find_labels(const struct sf_filter *filter, const void *text,
                                     size_t length, sf_find_callback *callback,
                                     sf_label_callback *on_label, void *context)
{
    struct labelled_search search = {
        .on_match = callback, .on_label = on_label, .context = context};
    enum sf_status status =
        sf_search_all(NULL, &search.labels, filter,
                      (struct sf_span){length > 0 ? text : "", length}, tell_labelled, &search);
    sf_labels_free(&search.labels);
    return status;
}
