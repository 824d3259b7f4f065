/* The changes that are over when they return. Each gets all the memory it needs, then writes its
 * record, and only then touches the catalog, so that a failure leaves nothing to put right. */
#include "daemon/store/snapshot.h"

#include "common/base/alloc.h"
#include "common/filter/edits.h"
#include "proto/verbs.h"

enum { KEPT_JOURNAL_CHANGES = 1 << 14 };

static void set_flags(struct sf_hold *hold, unsigned flags)
{
    hold->flags = flags;
    sf_edits_track(hold->filter, (flags & SF_FED) != 0);
}

enum sf_status sf_hold_new(struct sf_store *store, struct sf_hold **hold, struct sf_filter *filter,
                           unsigned flags, struct sf_span sources, struct sf_error *error)
{
    struct sf_hold *made = *hold = sf_calloc(1, sizeof *made + sources.len);
    if (made == NULL) {
        sf_store_discard(store, filter);
        return sf_explain(error, SF_NO_MEMORY);
    }
    made->filter = filter;
    made->references = 1;
    made->untidy = true;
    made->expires = sf_filter_options(filter)->ttl != 0;
    made->sources_length = sources.len;
    if (sources.len > 0)
        memcpy(made->sources, sources.ptr, sources.len);
    set_flags(made, flags);
    return SF_OK;
}

static enum sf_status append(struct sf_store *store, struct sf_error *error)
{
    enum sf_status status = sf_log_append(&store->log, store->now, error);
    store->upkeep.quiet_ticks = 0;
    sf_checkpoint_consider(store, false);
    return status;
}

static enum sf_status prepare_slot(struct sf_store *store, struct sf_span name,
                                   struct sf_slot **slot, struct sf_error *error)
{
    if (!sf_name_is_valid(name))
        return SF_FAIL(error, SF_INVALID, SF_NAME_RULE);
    *slot = sf_catalog_prepare(&store->catalog, name);
    if (*slot == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    (*slot)->entry.declaration = sf_declared_find(store, name);
    return SF_OK;
}

static void fill_slot(struct sf_store *store, struct sf_slot *slot, struct sf_hold *hold)
{
    hold->references++;
    if (slot->hold != NULL)
        sf_store_release(store, slot->hold);
    slot->hold = hold;
    slot->entry.filter = hold->filter;
    store->upkeep.wanted = true;
}

enum sf_status sf_store_bind(struct sf_store *store, struct sf_span name, struct sf_hold *hold,
                             struct sf_error *error)
{
    struct sf_slot *slot = sf_catalog_find(&store->catalog, name);
    bool is_new = slot == NULL;
    if (is_new && store->catalog.count >= SF_FILTERS_MAX)
        return SF_FAIL(error, SF_NO_MEMORY, "the limit of %d filters is reached", SF_FILTERS_MAX);
    enum sf_status status = is_new ? prepare_slot(store, name, &slot, error) : SF_OK;
    if (status != SF_OK)
        return status;

    if (sf_log_is_open(&store->log)) {
        enum sf_record_type type = sf_snapshot_record_type(hold->saved);
        struct sf_buffer *body = sf_log_begin(&store->log, type, hold->flags, name);
        sf_snapshot_record_body(hold, hold->saved, body);
        status = append(store, error);
    }
    if (status != SF_OK) {
        if (is_new)
            sf_slot_release(slot);
        return status;
    }
    store->checkpoints.file_bytes += hold->saved.bytes;
    fill_slot(store, slot, hold);
    if (is_new)
        sf_catalog_insert(&store->catalog, slot);
    return SF_OK;
}

void sf_store_forget(struct sf_store *store, struct sf_slot *slot)
{
    sf_catalog_remove(&store->catalog, slot);
    sf_store_release(store, slot->hold);
    sf_slot_release(slot);
}

enum sf_status sf_store_unbind(struct sf_store *store, struct sf_slot *slot, struct sf_error *error)
{
    if (sf_log_is_open(&store->log)) {
        sf_log_begin(&store->log, SF_RECORD_DROP, 0, slot->entry.name);
        enum sf_status status = append(store, error);
        if (status != SF_OK)
            return status;
    }
    sf_store_forget(store, slot);
    return SF_OK;
}

enum sf_status sf_store_move(struct sf_store *store, struct sf_slot *slot, struct sf_span to,
                             unsigned flags, struct sf_error *error)
{
    struct sf_slot *replaced = sf_catalog_find(&store->catalog, to), *moved = NULL;
    if (replaced == slot)
        return SF_OK;
    enum sf_status status = prepare_slot(store, to, &moved, error);
    if (status != SF_OK)
        return status;
    if (sf_log_is_open(&store->log)) {
        struct sf_buffer *body =
            sf_log_begin(&store->log, SF_RECORD_RENAME, flags, slot->entry.name);
        sf_buffer_add(body, to.ptr, to.len);
        status = append(store, error);
    }
    if (status != SF_OK) {
        sf_slot_release(moved);
        return status;
    }

    struct sf_hold *hold = slot->hold;
    /* The snapshot would bring back the edits that it forgets here. */
    if ((flags & SF_FED) == 0 && sf_edits_count(hold->filter) > 0)
        hold->changes++;
    set_flags(hold, flags);
    fill_slot(store, moved, hold);
    moved->entry.lookups = slot->entry.lookups;
    moved->entry.hits = slot->entry.hits;
    moved->entry.adds = slot->entry.adds;
    moved->entry.removes = slot->entry.removes;
    sf_store_forget(store, slot);
    if (replaced != NULL)
        sf_store_forget(store, replaced);
    sf_catalog_insert(&store->catalog, moved);
    return SF_OK;
}

static enum sf_code defer(struct sf_store *store)
{
    store->deferred = true;
    return SF_LATER;
}

/* May a client change what has this name now? `slot` is NULL if nothing has. */
static enum sf_code admit(struct sf_store *store, struct sf_span name, const struct sf_slot *slot,
                          struct sf_error *error)
{
    const char *broken = sf_log_broken(&store->log);
    if (broken != NULL)
        return SF_FAIL(error, SF_ERR_STORAGE, "%s", broken);
    bool busy = slot != NULL ? slot->hold->frozen
                             : store->claimed.len > 0 && sf_span_equal(store->claimed, name);
    return busy ? defer(store) : SF_DONE;
}

/* Takes the filter. */
static enum sf_code bind_empty(struct sf_store *store, struct sf_span name,
                               struct sf_filter *filter, struct sf_error *error)
{
    struct sf_hold *hold;
    unsigned flags = sf_declared_flags(store, name, filter);
    enum sf_status status = sf_hold_new(store, &hold, filter, flags, sf_span_of(""), error);
    if (status == SF_OK) {
        sf_upkeep_advance(store, hold);
        status = sf_store_bind(store, name, hold, error);
        sf_store_release(store, hold);
    }
    return sf_store_code(status);
}

static enum sf_code compare_options(const struct sf_store *store, const struct sf_slot *slot,
                                    const struct sf_filter_options *options, struct sf_error *error)
{
    const struct sf_filter_options *present = sf_filter_options(slot->entry.filter);
    struct sf_filter_options asked = *options;
    if (!sf_options_given(&asked, SF_OPTION_SEED))
        asked.seed = store->secret;
    enum sf_filter_option option = sf_options_differ(present, &asked, ~0U);
    if (option == SF_OPTION_COUNT)
        return SF_DONE;
    return SF_FAIL(error, SF_ERR_EXISTS, "the filter %s exists, and its option `%s` differs",
                   sf_quote(slot->entry.name).text, sf_filter_option_table[option].name);
}

enum sf_code sf_store_create(struct sf_store *store, struct sf_span name,
                             const struct sf_filter_options *options, struct sf_error *error)
{
    const struct sf_slot *slot = sf_catalog_find(&store->catalog, name);
    const struct sf_declaration *declaration = sf_declared_find(store, name);
    if (slot == NULL && declaration != NULL && options->given == 0)
        options = &store->defaults[declaration - store->settings.declared];

    enum sf_code code = sf_store_code(sf_options_check(options, error));
    if (code == SF_DONE)
        code = admit(store, name, slot, error);
    if (code == SF_DONE && slot != NULL)
        return compare_options(store, slot, options, error);
    if (code == SF_DONE && store->serving)
        code = sf_store_check_memory(store, error);
    struct sf_filter *filter = NULL;
    if (code == SF_DONE)
        code = sf_store_code(sf_filter_create(&filter, options, store->secret, error));
    return code == SF_DONE ? bind_empty(store, name, filter, error) : code;
}

enum sf_code sf_store_change(struct sf_store *store, struct sf_entry *entry, enum sf_action action,
                             const struct sf_span *keywords, size_t n, uint64_t *results,
                             struct sf_error *error)
{
    struct sf_slot *slot = sf_slot_of(entry);
    enum sf_code code = admit(store, entry->name, slot, error);
    if (code == SF_DONE && sf_checkpoint_overdue(store))
        code = defer(store);
    if (code == SF_DONE && action != SF_REMOVE)
        code = sf_store_check_memory(store, error);
    if (code != SF_DONE)
        return code;

    struct sf_hold *hold = slot->hold;
    struct sf_journal *journal = &store->journal;
    sf_upkeep_advance(store, hold);
    enum sf_status status =
        sf_explain(error, sf_filter_change(hold->filter, action, keywords, n, results, journal));
    if (journal->count > 0) {
        hold->changes++;
        hold->untidy = store->upkeep.wanted = true;
        if (status == SF_OK && sf_log_is_open(&store->log)) {
            sf_journal_encode(journal, hold->filter,
                              sf_log_begin(&store->log, SF_RECORD_CHANGES, 0, entry->name));
            status = append(store, error);
        }
        if (status != SF_OK)
            sf_journal_undo(journal, hold->filter);
    }
    journal->count = 0;
    if (journal->capacity > KEPT_JOURNAL_CHANGES) {
        sf_journal_free(journal);
        *journal = (struct sf_journal){0};
    }
    return sf_store_code(status);
}

enum sf_code sf_store_drop(struct sf_store *store, struct sf_entry *entry, struct sf_error *error)
{
    struct sf_slot *slot = sf_slot_of(entry);
    enum sf_code code = admit(store, entry->name, slot, error);
    return code == SF_DONE ? sf_store_code(sf_store_unbind(store, slot, error)) : code;
}

enum sf_code sf_store_clear(struct sf_store *store, struct sf_entry *entry, struct sf_error *error)
{
    struct sf_filter *empty = NULL;
    enum sf_code code = admit(store, entry->name, sf_slot_of(entry), error);
    if (code == SF_DONE)
        code = sf_store_code(sf_explain(error, sf_filter_create_like(&empty, entry->filter)));
    return code == SF_DONE ? bind_empty(store, entry->name, empty, error) : code;
}

enum sf_code sf_store_rename(struct sf_store *store, struct sf_entry *entry, struct sf_span to,
                             struct sf_error *error)
{
    struct sf_slot *slot = sf_slot_of(entry);
    enum sf_code code = admit(store, entry->name, slot, error);
    if (code == SF_DONE)
        code = admit(store, to, sf_catalog_find(&store->catalog, to), error);
    if (code != SF_DONE)
        return code;
    unsigned flags = sf_declared_flags(store, to, entry->filter);
    return sf_store_code(sf_store_move(store, slot, to, flags, error));
}
