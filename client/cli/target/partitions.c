/* One filter spread over partitions: behind a Redis proxy, or over the slots of a cluster.
 * docs/partitions.md gives their names and the hash. It calls them parts, as messages do.
 *
 * Only Redis's set commands pass a proxy, and to them a missing filter is an empty one. So each
 * partition holds a marker, a keyword that names its place and the filter's match, and an answer
 * counts only if the marker is found along with it. A partition whose reply is an error is down,
 * and one without its marker is lost. The others go on serving. */
#include "client/cli/cli.h"
#include "common/base/alloc.h"
#include "proto/verbs.h"

#include <stdio.h>
#include <xxhash.h>

#define NO_PLACE_FOR "a filter in --partitions has no place for "

/* A marker names a match, or says that the partition is being refilled. */
enum {
    KINDS = SF_MATCH_TEXT, /* the matches before it can be partitioned */
    REFILLING = KINDS,
    NONE = -1
};

/* One key of a keyword in the batch. */
struct key {
    struct sf_span text;
    size_t keyword;
    struct partition *partition;
    const struct key *next; /* of the same partition */
};

struct partition {
    char name[SF_NAME_MAX + 1];
    int marker;             /* or NONE */
    unsigned found;         /* a bit for each match whose marker it seems to have */
    const struct key *keys; /* its share of the batch */
};

struct sf_partitions {
    struct sf_link *link;
    unsigned count;
    int match; /* or NONE */
    bool any_down;
    struct sf_error why_down;
    const struct partition *occupied; /* the first that is not empty, or NULL */

    /* Of the batch that is being sent. */
    enum sf_action action;
    uint64_t *results;
    struct sf_buffer keys, text; /* of struct key, and their bytes */
    size_t keyword, key_bytes;   /* the one whose keys are being gathered, and their size so far */
    struct sf_span words[1 + SF_LINK_PORTION]; /* of one request: the marker, and keys */

    struct partition at[];
};

/* Spells a marker. Its line break keeps it apart from any keyword in a list of lines. */
static struct sf_span spell_marker(const struct sf_partitions *all, unsigned index, int marker,
                                   struct sf_text *room)
{
    *room = sf_sprintf("sepfilter part %u/%u\n%s%s", index, all->count,
                       marker == REFILLING ? "refilling" : "match=",
                       marker == REFILLING ? "" : sf_match_names[marker]);
    return sf_span_of(room->text);
}

/* Receives `array_length` integers, or for 0 a lone one. */
static enum sf_status receive_numbers(struct sf_partitions *all, const struct partition *partition,
                                      size_t array_length, struct sf_error *error)
{
    const struct sf_response *reply = &all->link->reply;
    enum sf_status status = sf_link_receive(all->link, error);
    if (status != SF_OK && !all->link->is_broken)
        sf_error_prefix(error, "part %s", sf_quote(sf_span_of(partition->name)).text);
    if (status != SF_OK)
        return status;
    size_t length = 0;
    bool fits = array_length == 0 ? reply->items[0].kind == SF_ITEM_INTEGER
                                  : sf_response_is_array(reply, 0, SF_ITEM_INTEGER, &length);
    return fits && length == array_length ? SF_OK : sf_link_unexpected(all->link, error);
}

static enum sf_status lost(const struct partition *partition, struct sf_error *error)
{
    return SF_FAIL(error, SF_INVALID, "part %s has been lost; import it, or use load --repair",
                   sf_quote(sf_span_of(partition->name)).text);
}

/* ---- The markers ---- */

static enum sf_status receive_survey(struct sf_partitions *all, struct partition *partition,
                                     struct sf_error *error)
{
    const struct sf_response *reply = &all->link->reply;
    enum sf_status status = receive_numbers(all, partition, KINDS, error);
    for (int match = 0; status == SF_OK && match < KINDS; match++)
        partition->found |= (unsigned)(reply->items[1 + match].number == 1) << match;
    if (all->link->is_broken)
        return status;
    enum sf_status sized = receive_numbers(all, partition, 0, error);
    if (sized == SF_OK && reply->items[0].number != 0 && all->occupied == NULL)
        all->occupied = partition;
    return sized != SF_OK ? sized : status;
}

/* In a partition with an `error`, a marker can be a false positive, so the majority decides. */
static enum sf_status elect_match(struct sf_partitions *all, struct sf_error *error)
{
    unsigned most = 0, winners = 0;
    for (int match = 0; match < KINDS; match++) {
        unsigned votes = 0;
        for (unsigned i = 0; i < all->count; i++)
            votes += all->at[i].found >> match & 1;
        winners = votes > most ? 1 : winners + (votes == most);
        all->match = votes > most ? match : all->match;
        most = SF_MAX(most, votes);
    }
    for (struct partition *partition = all->at; partition < all->at + all->count; partition++)
        partition->marker =
            most > 0 && (partition->found >> all->match & 1) != 0 ? all->match : NONE;
    if (most > 0 && winners > 1)
        return SF_FAIL(error, SF_INVALID,
                       "the markers of the parts disagree on the filter's match");
    return SF_OK;
}

static enum sf_status survey(struct sf_partitions *all, struct sf_error *error)
{
    all->any_down = false;
    for (unsigned i = 0; i < all->count; i++) {
        struct sf_text markers[KINDS];
        struct sf_span words[KINDS];
        for (int match = 0; match < KINDS; match++)
            words[match] = spell_marker(all, i, match, &markers[match]);
        sf_link_queue(all->link, "SMISMEMBER", all->at[i].name, words, KINDS);
        sf_link_queue(all->link, "SCARD", all->at[i].name, NULL, 0);
    }
    for (unsigned i = 0; i < all->count; i++) {
        enum sf_status status = receive_survey(all, &all->at[i], error);
        if (all->link->is_broken)
            return status;
        if (status != SF_OK) {
            all->any_down = true;
            all->why_down = *error;
        }
    }
    enum sf_status status = elect_match(all, error);
    if (all->match != NONE)
        return status;
    return all->any_down ? SF_FAIL(error, SF_INVALID, "%s", all->why_down.message) : SF_OK;
}

/* No partition names a match, yet one is not empty. That is right only if a repair of them all has
 * not ended, and then only another repair may go on. */
static enum sf_status check_refilling(struct sf_partitions *all, bool repairs,
                                      struct sf_error *error)
{
    const struct partition *partition = all->occupied;
    struct sf_text room;
    struct sf_span marker = spell_marker(all, (unsigned)(partition - all->at), REFILLING, &room);
    sf_link_queue(all->link, "SMISMEMBER", partition->name, &marker, 1);
    enum sf_status status = receive_numbers(all, partition, 1, error);
    if (status != SF_OK)
        return status;
    if (all->link->reply.items[1].number != 1)
        return SF_FAIL(error, SF_INVALID, "%s is not one of %u parts: check --partitions",
                       sf_quote(sf_span_of(partition->name)).text, all->count);
    return repairs ? SF_OK : lost(partition, error);
}

/* A cluster's CRC would bunch names that are so alike. So each gets a hash tag: the least number
 * that falls in its slot, of as many slots at equal distances. */
static void choose_tags(const char *name, unsigned count, uint32_t *tags)
{
    enum { SLOTS = SF_SLOTS_OF_CLUSTER };
    unsigned start = sf_key_slot(sf_span_of(name));
    for (uint32_t tag = 1, left = count; left > 0; tag++) {
        unsigned slot = sf_key_slot(sf_span_of(sf_sprintf("%u", tag).text));
        unsigned distance = (slot + SLOTS - start) % SLOTS;
        unsigned index = (distance * count + SLOTS - 1) / SLOTS;
        if (index < count && index * SLOTS / count == distance && tags[index] == 0) {
            tags[index] = tag;
            left--;
        }
    }
}

/* Under twemproxy's default hash, names that differ only at the end fall on one daemon. */
static enum sf_status choose_names(struct sf_partitions *all, const char *name,
                                   struct sf_error *error)
{
    uint32_t tags[SF_PARTITIONS_MAX] = {0};
    if (all->link->is_redis)
        choose_tags(name, all->count, tags);
    for (unsigned i = 0; i < all->count; i++)
        if (snprintf(all->at[i].name, SF_NAME_MAX + 1, "%s.%u.part%s", name, i,
                     tags[i] != 0 ? sf_sprintf("{%u}", tags[i]).text : "") > SF_NAME_MAX)
            return SF_FAIL(error, SF_INVALID, "the names of the parts would be over %d bytes",
                           SF_NAME_MAX);
    return SF_OK;
}

/* It succeeds if any partition has a marker, or if all are empty or being repaired. Only a command
 * that may create the filter then waits for those that are down. */
static enum sf_status open_partitions(struct sf_target *target, struct sf_error *error)
{
    struct sf_link *link = target->link;
    unsigned count = target->cli->partitions;
    enum sf_status status = sf_target_check_name(target, error);
    if (status != SF_OK)
        return status;
    struct sf_partitions *all = sf_calloc(1, sizeof *all + count * sizeof(struct partition));
    if (all == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    target->partitions = all;
    all->link = link;
    all->count = count;
    all->match = NONE;
    if ((status = choose_names(all, target->name, error)) != SF_OK ||
        (status = sf_link_open(link, error)) != SF_OK)
        return status;

    bool hurries = link->is_redis && !target->cli->creates;
    link->reads_now = hurries;
    status = survey(all, error);
    link->reads_now = false;
    if (status != SF_OK && hurries && all->any_down && !link->is_broken)
        status = survey(all, error);
    if (status != SF_OK)
        return status;

    target->exists = all->match != NONE;
    if (target->exists)
        target->options.match = (enum sf_match)all->match;
    else if (all->occupied != NULL)
        return check_refilling(all, target->cli->repair, error);
    else if (!target->cli->creates)
        return SF_FAIL(error, SF_NO_SUCH_FILTER, SF_NO_FILTER_NAMED " in %u parts",
                       sf_quote(sf_span_of(target->name)).text, count);
    return SF_OK;
}

static void close_partitions(struct sf_target *target)
{
    struct sf_partitions *all = target->partitions;
    if (all == NULL)
        return;
    sf_buffer_free(&all->text);
    sf_buffer_free(&all->keys);
    free(all);
}

/* ---- Creating and repairing ---- */

static enum sf_status call_each(struct sf_partitions *all, const char *verb,
                                const struct sf_filter_options *options, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    for (unsigned i = 0; status == SF_OK && i < all->count; i++)
        status = sf_link_call_with_options(all->link, verb, all->at[i].name, options, error);
    return status;
}

/* With options beyond `match`, makes the partitions that are missing, and checks the others. Each
 * gets its share of the capacity. */
static enum sf_status create_each(const struct sf_target *target,
                                  const struct sf_filter_options *options, struct sf_error *error)
{
    struct sf_partitions *all = target->partitions;
    struct sf_filter_options each = *options;
    const unsigned of_match = 1U << SF_OPTION_MATCH | 1U << SF_OPTION_MATCH_FROM;
    each.given &= ~of_match;
    unsigned flags = target->cli->options.given & ~of_match; /* the user's own */
    if (flags == 0)
        return SF_OK;
    if (!all->link->is_redis)
        return SF_FAIL(error, SF_INVALID,
                       "--%s cannot pass through a proxy: create the parts on their daemons first",
                       sf_filter_option_table[sf_bit_width(flags) - 1].name);
    if (each.counted || each.ttl > 0)
        return SF_FAIL(error, SF_INVALID, "--partitions cannot go with --%s: %s",
                       each.counted ? "counted" : "ttl",
                       each.counted ? "a part is a plain set" : "a part's marker would expire");
    if (each.capacity > 0)
        each.capacity = each.capacity / all->count + 2; /* for the remainder and the marker */
    return call_each(all, "create", &each, error);
}

/* Adds or removes `marker` in the partitions that lack the marker of the filter's match. */
static enum sf_status change_markers(struct sf_partitions *all, const char *verb, int marker,
                                     struct sf_error *error)
{
    for (unsigned i = 0; i < all->count; i++) {
        struct sf_text room;
        struct sf_span word = spell_marker(all, i, marker, &room);
        if (all->at[i].marker != all->match)
            sf_link_queue(all->link, verb, all->at[i].name, &word, 1);
    }
    enum sf_status status = SF_OK;
    for (struct partition *partition = all->at; partition < all->at + all->count; partition++)
        if (status == SF_OK && partition->marker != all->match) {
            status = receive_numbers(all, partition, 0, error);
            partition->marker = marker;
        }
    return status;
}

/* Gives every partition its marker, which creates the filter or ends its repair. */
static enum sf_status mark(struct sf_partitions *all, struct sf_error *error)
{
    enum sf_status status = change_markers(all, "SREM", REFILLING, error);
    return status == SF_OK ? change_markers(all, "SADD", all->match, error) : status;
}

/* Under --repair, a lost partition gets a temporary marker, so that this client can refill it while
 * others still take it for lost. */
static enum sf_status provide(struct sf_target *target, const struct sf_filter_options *options,
                              struct sf_error *error)
{
    enum sf_status status = create_each(target, options, error);
    if (status != SF_OK)
        return status;
    struct sf_partitions *all = target->partitions;
    if (target->exists) {
        status = sf_target_check_options(target, options, 1U << SF_OPTION_MATCH, error);
    } else {
        target->options = *options;
        all->match = (int)options->match;
    }
    if (status != SF_OK)
        return status;
    if (target->cli->repair)
        return change_markers(all, "SADD", REFILLING, error);
    return target->exists ? SF_OK : mark(all, error);
}

static enum sf_status check_whole(const struct sf_target *target, struct sf_error *error)
{
    const struct sf_partitions *all = target->partitions;
    if (all->any_down)
        return SF_FAIL(error, SF_IO, "%s", all->why_down.message);
    for (unsigned i = 0; i < all->count && !target->cli->repair; i++)
        if (all->at[i].marker != all->match)
            return lost(&all->at[i], error);
    return SF_OK;
}

/* Had a partition gone meanwhile, its marker would have shown it. */
static enum sf_status end_adds(struct sf_target *target, struct sf_error *error)
{
    return target->cli->repair ? mark(target->partitions, error) : SF_OK;
}

static enum sf_status finish_load(struct sf_target *target, double rate, struct sf_error *error)
{
    struct sf_filter_options options = {.given = 1U << SF_OPTION_ERROR, .error = rate};
    return rate > 0 ? call_each(target->partitions, "trim", &options, error) : SF_OK;
}

/* ---- A batch of keywords ---- */

enum { ADDRESSES_AT_ONCE = 512, KEYWORD_KEYS_MIB = 64 };

static enum sf_status gather_keys(void *context, const struct sf_keys *keys)
{
    struct sf_target *target = context;
    struct sf_partitions *all = target->partitions;
    for (size_t i = 0; i < keys->count; i++) {
        all->key_bytes = keys->at[i].len + (keys->owners[i] == all->keyword ? all->key_bytes : 0);
        all->keyword = keys->owners[i];
        if (all->key_bytes > KEYWORD_KEYS_MIB << 20) { /* only a lookup has more than one key */
            all->results[all->keyword] = SF_RESULT_UNKNOWN;
            sf_error_set(&target->why_unknown, "a URL has over %d MiB of keys to ask the parts for",
                         KEYWORD_KEYS_MIB);
            continue;
        }
        char room[SF_UNPACKED_MAX];
        struct sf_span text = sf_key_unpack((enum sf_match)all->match, keys->at[i], room);
        struct key key = {.text.len = text.len,
                          .keyword = all->keyword,
                          .partition = &all->at[XXH3_64bits(text.ptr, text.len) % all->count]};
        sf_buffer_add(&all->text, text.ptr, text.len);
        sf_buffer_add(&all->keys, &key, sizeof key);
    }
    return all->text.failed || all->keys.failed ? SF_NO_MEMORY : SF_OK;
}

/* Once the buffers move no more: gives each key its text, and each partition its keys, in order. */
static void deal_keys(struct sf_partitions *all)
{
    for (unsigned i = 0; i < all->count; i++)
        all->at[i].keys = NULL;
    struct key *keys = (void *)all->keys.data;
    const char *end = sf_buffer_span(&all->text).ptr + all->text.len;
    for (size_t i = all->keys.len / sizeof *keys; i-- > 0;) {
        end -= keys[i].text.len;
        keys[i].text.ptr = end;
        keys[i].next = keys[i].partition->keys;
        keys[i].partition->keys = &keys[i];
    }
}

/* Takes one request's keys off *rest, puts them in `words`, and returns how many. SADD and SREM
 * give only a total, so a result for each keyword takes a request for each. */
static size_t take_portion(struct sf_partitions *all, const struct key **rest)
{
    size_t n = 0, most = all->action != SF_LOOKUP && all->results != NULL ? 1 : SF_LINK_PORTION;
    for (size_t bytes = 0; *rest != NULL && n < most && bytes < SF_LINK_PORTION_BYTES;
         *rest = (*rest)->next) {
        all->words[++n] = (*rest)->text;
        bytes += (*rest)->text.len;
    }
    return n;
}

/* A lookup carries the marker with it. A change is followed by a lookup of the marker alone. */
static void queue_requests(struct sf_partitions *all, unsigned index)
{
    const struct partition *partition = &all->at[index];
    struct sf_text room;
    all->words[0] =
        spell_marker(all, index, partition->marker == REFILLING ? REFILLING : all->match, &room);
    for (const struct key *rest = partition->keys; rest != NULL;) {
        size_t n = take_portion(all, &rest);
        if (all->action == SF_LOOKUP)
            sf_link_queue(all->link, "SMISMEMBER", partition->name, all->words, 1 + n);
        else
            sf_link_queue(all->link, all->action == SF_REMOVE ? "SREM" : "SADD", partition->name,
                          all->words + 1, n);
    }
    if (all->action != SF_LOOKUP)
        sf_link_queue(all->link, "SMISMEMBER", partition->name, all->words, 1);
}

/* Receives the answer for the marker, and for n keys from `key` on. */
static enum sf_status receive_lookups(struct sf_partitions *all, const struct key *key, size_t n,
                                      struct sf_error *error)
{
    enum sf_status status = receive_numbers(all, key->partition, 1 + n, error);
    if (status == SF_OK && all->link->reply.items[1].number != 1)
        return lost(key->partition, error);
    for (size_t i = 0; status == SF_OK && i < n; i++, key = key->next)
        if (all->link->reply.items[2 + i].number == 1)
            all->results[key->keyword] = 1;
    return status;
}

static enum sf_status receive_change(struct sf_target *target, const struct key *key, size_t n,
                                     struct sf_error *error)
{
    struct sf_partitions *all = target->partitions;
    enum sf_status status = receive_numbers(all, key->partition, 0, error);
    if (status != SF_OK)
        return status;
    uint64_t changed = (uint64_t)all->link->reply.items[0].number;
    target->totals.acknowledged += n;
    target->totals.hits += changed;
    if (all->results != NULL)
        all->results[key->keyword] = changed;
    return SF_OK;
}

/* Turns a partition's failure into SF_RESULT_UNKNOWN for its keys up to `end`, if results are
 * wanted. */
static enum sf_status give_up(struct sf_partitions *all, const struct key *key,
                              const struct key *end, enum sf_status status)
{
    if (status == SF_OK || all->link->is_broken || all->results == NULL)
        return status;
    /* A keyword that one partition has found needs no answer from the others. */
    for (; key != end; key = key->next)
        if (all->action != SF_LOOKUP || all->results[key->keyword] != 1)
            all->results[key->keyword] = SF_RESULT_UNKNOWN;
    return SF_OK;
}

/* Receives the replies to what was queued for the partition of these keys. */
static enum sf_status collect(struct sf_target *target, const struct key *keys)
{
    struct sf_partitions *all = target->partitions;
    struct sf_error *error = &target->why_unknown;
    enum sf_status status = SF_OK;
    for (const struct key *key = keys, *rest = keys; status == SF_OK && key != NULL; key = rest) {
        size_t n = take_portion(all, &rest);
        status = all->action == SF_LOOKUP ? receive_lookups(all, key, n, error)
                                          : receive_change(target, key, n, error);
        status = give_up(all, key, rest, status);
    }
    if (status != SF_OK || all->action == SF_LOOKUP)
        return status;
    return give_up(all, keys, NULL, receive_lookups(all, keys, 0, error));
}

static enum sf_status run_batch(void *context, const struct sf_span *keywords, size_t n,
                                uint64_t *results)
{
    struct sf_target *target = context;
    struct sf_partitions *all = target->partitions;
    all->results = results;
    all->text.len = all->keys.len = all->key_bytes = 0;
    enum sf_status status = sf_keys_walk((enum sf_match)all->match, sf_action_use(all->action),
                                         NULL, keywords, n, results, gather_keys, target);
    if (status != SF_OK)
        return sf_explain(&target->why_unknown, status);
    deal_keys(all);
    for (unsigned i = 0; i < all->count; i++)
        if (all->at[i].keys != NULL)
            queue_requests(all, i);
    for (unsigned i = 0; status == SF_OK && i < all->count; i++)
        if (all->at[i].keys != NULL)
            status = collect(target, all->at[i].keys);
    return status;
}

/* A keyword whose partition is down or lost gets SF_RESULT_UNKNOWN. A change is faster with NULL
 * `results`; such a keyword then fails it. */
static enum sf_status send_keywords(struct sf_target *target, enum sf_action action,
                                    const struct sf_span *keywords, size_t n, uint64_t *results,
                                    struct sf_error *error)
{
    enum sf_match match = (enum sf_match)target->partitions->match;
    struct sf_totals *totals = &target->totals;
    uint64_t before = totals->acknowledged;
    target->partitions->action = action;
    enum sf_status status = SF_OK;
    for (size_t done = 0, count; status == SF_OK && done < n; done += count) {
        /* A set has no place for shapes, so a lookup tries them all: thousands for a deep URL. */
        count = match == SF_MATCH_ADDRESS && action == SF_LOOKUP
                    ? sf_link_portion(keywords + done, SF_MIN(n - done, ADDRESSES_AT_ONCE))
                    : n;
        status = sf_keywords_split(match, sf_action_use(action), keywords + done, count,
                                   results != NULL ? results + done : NULL, run_batch, target);
    }
    if (status == SF_OK)
        return SF_OK;
    /* An answer counts only with its marker, which may be what never came. */
    for (size_t i = 0; results != NULL && i < n; i++)
        results[i] = SF_RESULT_UNKNOWN;
    totals->in_doubt += n - SF_MIN(n, totals->acknowledged - before);
    return SF_FAIL(error, status, "%s", target->why_unknown.message);
}

/* No entry has a label, so each has the filter's name. */
static enum sf_status label(struct sf_target *target, struct sf_span keyword,
                            struct sf_labels *labels, struct sf_error *error)
{
    uint64_t result = 0;
    enum sf_status status = sf_target_run(target, SF_LOOKUP, &keyword, 1, &result, error);
    if (status == SF_OK && result == SF_RESULT_UNKNOWN)
        return SF_FAIL(error, SF_IO, "%s", target->why_unknown.message);
    if (sf_result_is_hit(result) && !sf_target_add_label(labels, sf_span_of(target->name)))
        return sf_explain(error, SF_NO_MEMORY);
    return status;
}

/* ---- What a plain set cannot say. It goes without a default label, or an access map's action.
 * ---- */

static enum sf_status check_list(const struct sf_list_spec *spec, struct sf_error *error)
{
    const struct sf_list_options *options = &spec->options;
    const char *option = options->label[0] != '\0'        ? "label"
                         : options->label_from[0] != '\0' ? "label-from"
                         : options->important             ? "important"
                         : spec->reply[0] != '\0'         ? "reply"
                                                          : NULL;
    return option != NULL ? SF_FAIL(error, SF_INVALID, NO_PLACE_FOR "its option %s", option)
                          : SF_OK;
}

/* Is it one that only a list can give: every name, or a mail address with its +tag? */
static bool is_only_literal(enum sf_match match, struct sf_span keyword)
{
    static struct sf_match_scratch scratch;
    struct sf_span normal;
    return sf_match_kinds[match]->spell_literally != NULL &&
           (sf_is_root(keyword) || memchr(keyword.ptr, '+', keyword.len) != NULL) &&
           (sf_match_normalise(match, keyword, &scratch, &normal) != SF_OK ||
            !sf_span_equal(normal, keyword));
}

static enum sf_status check_claim(const struct sf_claim *claim, enum sf_match match,
                                  const struct sf_span *keywords, size_t n, struct sf_error *error)
{
    if (claim->effect != SF_BLOCKS)
        return SF_FAIL(error, SF_INVALID, NO_PLACE_FOR "exceptions, such as %s",
                       sf_quote(*keywords).text);
    if (claim->reach != SF_REACH_ALL && match != SF_MATCH_HOST)
        return SF_FAIL(error, SF_INVALID,
                       NO_PLACE_FOR "an entry that covers %s %s, under match=%s; for a list of "
                                    "plain names, give --match",
                       claim->reach == SF_REACH_NAME ? "only the name" : "only what is below",
                       sf_quote(*keywords).text, sf_match_names[match]);
    for (size_t i = 0; i < n; i++)
        if (is_only_literal(match, keywords[i]))
            return SF_FAIL(error, SF_INVALID, NO_PLACE_FOR "a rule for %s",
                           sf_is_root(keywords[i]) ? "every name" : sf_quote(keywords[i]).text);
    return SF_OK;
}

/* ---- The row ---- */

static enum sf_status admit(const struct sf_target *target, struct sf_error *error)
{
    const struct sf_cli *cli = target->cli;
    if (cli->allowed.count > 0 || sf_action_is_on_exceptions(cli->command.action))
        return SF_FAIL(error, SF_INVALID, NO_PLACE_FOR "exceptions");
    if (cli->duration > 0 || cli->list_options.label[0] != '\0')
        return SF_FAIL(error, SF_INVALID, "--partitions cannot go with --%s: a part is a plain set",
                       cli->duration > 0 ? "for" : "label");
    if (cli->options.match == SF_MATCH_TEXT)
        return SF_FAIL(error, SF_INVALID,
                       "--partitions cannot go with match=text: a partition is a plain set, with "
                       "no place for the prefixes of phrases");
    if (cli->offline)
        return SF_FAIL(error, SF_INVALID, "--offline cannot go with --partitions");
    if (cli->replace)
        return SF_FAIL(error, SF_INVALID,
                       "--replace cannot swap all the parts at once: load them under a new name");
    return SF_OK;
}

const struct sf_target_kind sf_target_partitions = {
    .admit = admit,
    .open = open_partitions,
    .close = close_partitions,
    .provide = provide,
    .send = send_keywords,
    .label = label,
    .check_list = check_list,
    .check_claim = check_claim,
    .check_whole = check_whole,
    .end_adds = end_adds,
    .finish_load = finish_load,
};
