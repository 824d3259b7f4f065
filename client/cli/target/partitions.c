#include "client/cli/target/partitions.h"

#include "client/cli/target/server.h"
#include "common/base/alloc.h"
#include "common/base/error.h"
#include "proto/verbs.h"

#include <stdio.h>
#include <xxhash.h>

/* A marker names a match, or says that the partition is being refilled. */
enum {
    KINDS = SF_MATCH_TEXT, /* the matches before it can be partitioned */
    REFILLING = KINDS,
    NONE = -1
};

struct partition {
    char name[SF_NAME_MAX + 1];
    int marker;     /* or NONE */
    unsigned found; /* a bit for each match whose marker it seems to have */
    bool empty;
    size_t first, end; /* its stretch of the batch's sorted names */
};

/* One name to ask about: a key of a keyword. */
struct question {
    size_t offset, length; /* in `text` */
    size_t keyword;
    unsigned part;
};

struct sf_partitions {
    struct sf_link *link;
    unsigned count;
    int match; /* or NONE */
    bool any_down;
    struct sf_error why_down;

    struct sf_buffer text;
    struct sf_buffer questions; /* of struct question */
    struct sf_buffer names;     /* of struct sf_span, sorted by partition */
    struct sf_buffer owners;    /* of size_t: the keyword behind each name */
    struct partition part[];
};

/* Spells a marker. Its line break keeps it apart from any keyword in a list of lines. */
static struct sf_span spell(const struct sf_partitions *parts, unsigned index, int marker,
                            struct sf_text *room)
{
    snprintf(room->text, sizeof room->text, "sepfilter part %u/%u\n%s%s", index, parts->count,
             marker == REFILLING ? "refilling" : "match=",
             marker == REFILLING ? "" : sf_match_names[marker]);
    return sf_span_of(room->text);
}

/* Receives `array_length` integers, or for 0 a lone one. SF_INVALID: the partition is down. */
static enum sf_status receive_from_part(struct sf_partitions *parts, const struct partition *part,
                                        size_t array_length, struct sf_error *error)
{
    const struct sf_response *reply = &parts->link->reply;
    enum sf_status status = sf_link_receive(parts->link, error);
    if (status == SF_INVALID)
        sf_error_prefix(error, "part %s", sf_quote(sf_span_of(part->name)).text);
    if (status != SF_OK)
        return status;
    size_t length = 0;
    bool fits = array_length == 0 ? reply->items[0].kind == SF_ITEM_INTEGER
                                  : sf_response_is_array(reply, 0, SF_ITEM_INTEGER, &length);
    return fits && length == array_length ? SF_OK : sf_link_unexpected(parts->link, error);
}

static enum sf_status lost(const struct partition *part, struct sf_error *error)
{
    return SF_FAIL(error, SF_INVALID, "part %s has been lost; import it, or use load --repair",
                   sf_quote(sf_span_of(part->name)).text);
}

/* ---- The markers ---- */

static enum sf_status receive_survey(struct sf_partitions *parts, struct partition *part,
                                     struct sf_error *error)
{
    const struct sf_response *reply = &parts->link->reply;
    enum sf_status status = receive_from_part(parts, part, KINDS, error);
    for (int match = 0; status == SF_OK && match < KINDS; match++)
        part->found |= (unsigned)(reply->items[1 + match].number == 1) << match;
    if (status != SF_OK && status != SF_INVALID)
        return status;
    enum sf_status sized = receive_from_part(parts, part, 0, error);
    part->empty = sized == SF_OK && reply->items[0].number == 0;
    return sized != SF_OK ? sized : status;
}

/* In a partition with an `error`, a marker can be a false positive, so the majority decides. */
static enum sf_status elect_match(struct sf_partitions *parts, struct sf_error *error)
{
    unsigned most = 0, winners = 0;
    for (int match = 0; match < KINDS; match++) {
        unsigned votes = 0;
        for (unsigned i = 0; i < parts->count; i++)
            votes += parts->part[i].found >> match & 1;
        winners = votes > most ? 1 : winners + (votes == most);
        parts->match = votes > most ? match : parts->match;
        most = SF_MAX(most, votes);
    }
    for (struct partition *part = parts->part; part < parts->part + parts->count; part++)
        part->marker = most > 0 && (part->found >> parts->match & 1) != 0 ? parts->match : NONE;
    if (most > 0 && winners > 1)
        return SF_FAIL(error, SF_INVALID,
                       "the markers of the parts disagree on the filter's match");
    return SF_OK;
}

static enum sf_status survey_parts(struct sf_partitions *parts, struct sf_error *error)
{
    parts->any_down = false;
    for (unsigned i = 0; i < parts->count; i++) {
        struct sf_text markers[KINDS];
        struct sf_span words[KINDS];
        for (int match = 0; match < KINDS; match++)
            words[match] = spell(parts, i, match, &markers[match]);
        sf_link_queue(parts->link, "SMISMEMBER", parts->part[i].name, words, KINDS);
        sf_link_queue(parts->link, "SCARD", parts->part[i].name, NULL, 0);
    }
    for (unsigned i = 0; i < parts->count; i++) {
        enum sf_status status = receive_survey(parts, &parts->part[i], error);
        if (status == SF_INVALID) {
            parts->any_down = true;
            parts->why_down = *error;
        } else if (status != SF_OK) {
            return status;
        }
    }
    enum sf_status status = elect_match(parts, error);
    if (parts->match != NONE)
        return status;
    if (parts->any_down)
        return SF_FAIL(error, SF_INVALID, "%s", parts->why_down.message);
    for (unsigned i = 0; i < parts->count; i++)
        if (!parts->part[i].empty)
            return SF_FAIL(error, SF_INVALID, "%s is not one of %u parts: check --partitions",
                           sf_quote(sf_span_of(parts->part[i].name)).text, parts->count);
    return SF_OK;
}

/* A cluster's CRC would bunch names that are so alike. So each gets a hash tag: the least number
 * that falls in its slot, of as many slots at equal distances. */
static void choose_tags(const char *name, unsigned count, uint32_t *tags)
{
    enum { SLOTS = SF_SLOTS_OF_CLUSTER };
    unsigned start = sf_key_slot(sf_span_of(name));
    for (uint32_t tag = 1, left = count; left > 0; tag++) {
        char text[16];
        snprintf(text, sizeof text, "%u", tag);
        unsigned distance = (sf_key_slot(sf_span_of(text)) + SLOTS - start) % SLOTS;
        unsigned index = (distance * count + SLOTS - 1) / SLOTS;
        if (index < count && index * SLOTS / count == distance && tags[index] == 0) {
            tags[index] = tag;
            left--;
        }
    }
}

/* Under twemproxy's default hash, names that differ only at the end fall on one daemon. */
static enum sf_status name_parts(struct sf_partitions *parts, const char *name,
                                 struct sf_error *error)
{
    uint32_t tags[SF_PARTITIONS_MAX] = {0};
    if (parts->link->is_to_module)
        choose_tags(name, parts->count, tags);
    for (unsigned i = 0; i < parts->count; i++) {
        char tag[16] = "";
        if (tags[i] != 0)
            snprintf(tag, sizeof tag, "{%u}", tags[i]);
        if (snprintf(parts->part[i].name, SF_NAME_MAX + 1, "%s.%u.part%s", name, i, tag) >
            SF_NAME_MAX)
            return SF_FAIL(error, SF_INVALID, "the names of the parts would be over %d bytes",
                           SF_NAME_MAX);
    }
    return SF_OK;
}

enum sf_status sf_partitions_open(struct sf_partitions **opened, struct sf_link *link,
                                  const char *name, unsigned count, bool needs_all,
                                  struct sf_error *error)
{
    struct sf_partitions *parts = *opened =
        sf_calloc(1, sizeof *parts + count * sizeof(struct partition));
    if (parts == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    parts->link = link;
    parts->count = count;
    parts->match = NONE;
    enum sf_status status = name_parts(parts, name, error);
    if (status == SF_OK)
        status = sf_link_open(link, error);
    if (status != SF_OK)
        return status;
    /* Keywords of the other parts need not wait for one that is down. */
    link->glances = link->is_to_module && !needs_all;
    status = survey_parts(parts, error);
    bool tries_again = link->glances && status == SF_INVALID && parts->any_down;
    link->glances = false;
    return tries_again ? survey_parts(parts, error) : status;
}

void sf_partitions_free(struct sf_partitions *parts)
{
    if (parts == NULL)
        return;
    sf_buffer_free(&parts->text);
    sf_buffer_free(&parts->questions);
    sf_buffer_free(&parts->names);
    sf_buffer_free(&parts->owners);
    free(parts);
}

bool sf_partitions_exist(const struct sf_partitions *parts, enum sf_match *match)
{
    if (parts->match != NONE)
        *match = (enum sf_match)parts->match;
    return parts->match != NONE;
}

enum sf_status sf_partitions_call(struct sf_partitions *parts, const char *verb,
                                  const struct sf_filter_options *options, struct sf_error *error)
{
    for (struct partition *part = parts->part; part < parts->part + parts->count; part++) {
        enum sf_status status = sf_remote_call(parts->link, verb, part->name, options, error);
        if (status != SF_OK)
            return status;
    }
    return SF_OK;
}

enum sf_status sf_partitions_create(struct sf_partitions *parts,
                                    const struct sf_filter_options *options, struct sf_error *error)
{
    struct sf_filter_options each = *options;
    each.given &= ~(1U << SF_OPTION_MATCH);
    if (each.given == 0)
        return SF_OK;
    if (!parts->link->is_to_module)
        return SF_FAIL(error, SF_INVALID,
                       "--%s cannot pass through a proxy: create the parts on their daemons first",
                       sf_filter_option_table[sf_bit_width(each.given) - 1].name);
    if (each.counted || each.ttl > 0)
        return SF_FAIL(error, SF_INVALID, "--partitions cannot go with --%s: %s",
                       each.counted ? "counted" : "ttl",
                       each.counted ? "a part is a plain set" : "a part's marker would expire");
    if (each.capacity > 0)
        each.capacity = each.capacity / parts->count + 2; /* for the remainder and the marker */
    return sf_partitions_call(parts, "create", &each, error);
}

/* Adds or removes `marker` in the partitions that lack the marker of the filter's match. */
static enum sf_status change_markers(struct sf_partitions *parts, const char *verb, int marker,
                                     struct sf_error *error)
{
    for (unsigned i = 0; i < parts->count; i++) {
        struct sf_text room;
        struct sf_span word = spell(parts, i, marker, &room);
        if (parts->part[i].marker != parts->match)
            sf_link_queue(parts->link, verb, parts->part[i].name, &word, 1);
    }
    enum sf_status status = SF_OK;
    for (struct partition *part = parts->part; part < parts->part + parts->count; part++)
        if (status == SF_OK && part->marker != parts->match) {
            status = receive_from_part(parts, part, 0, error);
            part->marker = marker;
        }
    return status;
}

enum sf_status sf_partitions_check(struct sf_partitions *parts, bool repairing,
                                   struct sf_error *error)
{
    if (parts->any_down)
        return SF_FAIL(error, SF_INVALID, "%s", parts->why_down.message);
    if (repairing)
        return change_markers(parts, "SADD", REFILLING, error);
    for (unsigned i = 0; i < parts->count; i++)
        if (parts->part[i].marker != parts->match)
            return lost(&parts->part[i], error);
    return SF_OK;
}

enum sf_status sf_partitions_mark(struct sf_partitions *parts, enum sf_match match,
                                  struct sf_error *error)
{
    enum sf_status status = change_markers(parts, "SREM", REFILLING, error);
    parts->match = (int)match;
    return status == SF_OK ? change_markers(parts, "SADD", parts->match, error) : status;
}

/* ---- A batch of keywords ---- */

enum { ADDRESSES_AT_ONCE = 512, KEYWORD_KEYS_MIB = 64 };

struct spread_batch {
    struct sf_partitions *parts;
    enum sf_action action;
    struct sf_span *names;
    size_t *owners;
    uint64_t *results;
    struct sf_totals *totals;
    struct sf_error *error;
    size_t keyword, key_bytes; /* the one whose keys are being gathered, and their size so far */
};

static enum sf_status gather_questions(void *context, const struct sf_keys *keys)
{
    struct spread_batch *batch = context;
    struct sf_partitions *parts = batch->parts;
    for (size_t i = 0; i < keys->count; i++) {
        batch->key_bytes =
            keys->at[i].len + (keys->owners[i] == batch->keyword ? batch->key_bytes : 0);
        batch->keyword = keys->owners[i];
        if (batch->key_bytes > KEYWORD_KEYS_MIB << 20) { /* only a lookup has more than one key */
            batch->results[batch->keyword] = SF_RESULT_UNKNOWN;
            sf_error_set(batch->error, "a URL has over %d MiB of keys to ask the parts for",
                         KEYWORD_KEYS_MIB);
            continue;
        }
        char room[SF_UNPACKED_MAX];
        struct sf_span key = sf_key_unpack((enum sf_match)parts->match, keys->at[i], room);
        struct question question = {parts->text.len, key.len, keys->owners[i],
                                    (unsigned)(XXH3_64bits(key.ptr, key.len) % parts->count)};
        sf_buffer_add(&parts->text, key.ptr, key.len);
        sf_buffer_add(&parts->questions, &question, sizeof question);
        parts->part[question.part].end++;
    }
    return SF_OK;
}

/* Groups the keywords' keys by partition, with a stable counting sort. */
static enum sf_status sort(struct spread_batch *batch, const struct sf_span *keywords, size_t n)
{
    struct sf_partitions *parts = batch->parts;
    parts->text.len = parts->questions.len = batch->key_bytes = 0;
    for (unsigned i = 0; i < parts->count; i++)
        parts->part[i].end = 0;
    enum sf_status status =
        sf_keys_walk((enum sf_match)parts->match, sf_action_use(batch->action), NULL, keywords, n,
                     batch->results, gather_questions, batch);

    const struct question *questions = (void *)parts->questions.data;
    size_t count = parts->questions.len / sizeof *questions;
    batch->names = (void *)sf_buffer_room(&parts->names, count * sizeof *batch->names);
    batch->owners = (void *)sf_buffer_room(&parts->owners, count * sizeof *batch->owners);
    if (status != SF_OK || parts->text.failed || parts->questions.failed || batch->names == NULL ||
        batch->owners == NULL)
        return SF_NO_MEMORY;

    size_t place = 0;
    for (struct partition *part = parts->part; part < parts->part + parts->count; part++) {
        part->first = place;
        place += part->end;
        part->end = part->first;
    }
    const char *text = sf_buffer_span(&parts->text).ptr;
    for (size_t i = 0; i < count; i++) {
        place = parts->part[questions[i].part].end++;
        batch->names[place] = (struct sf_span){text + questions[i].offset, questions[i].length};
        batch->owners[place] = questions[i].keyword;
    }
    return SF_OK;
}

/* SADD and SREM give only a total, so a result for each keyword takes a request for each. */
static size_t portion(const struct spread_batch *batch, const struct partition *part, size_t at)
{
    if (batch->action != SF_LOOKUP && batch->results != NULL)
        return 1;
    return sf_link_portion(batch->names + at, part->end - at);
}

/* A lookup carries the marker with it. A change is followed by a lookup of the marker alone. */
static void queue_for_part(const struct spread_batch *batch, unsigned index)
{
    struct sf_partitions *parts = batch->parts;
    const struct partition *part = &parts->part[index];
    struct sf_text room;
    struct sf_span words[1 + SF_LINK_PORTION];
    words[0] = spell(parts, index, part->marker == REFILLING ? REFILLING : parts->match, &room);

    for (size_t at = part->first, n = 0; at < part->end; at += n) {
        n = portion(batch, part, at);
        if (batch->action == SF_LOOKUP) {
            memcpy(words + 1, batch->names + at, n * sizeof *words);
            sf_link_queue(parts->link, "SMISMEMBER", part->name, words, 1 + n);
        } else {
            sf_link_queue(parts->link, batch->action == SF_REMOVE ? "SREM" : "SADD", part->name,
                          batch->names + at, n);
        }
    }
    if (batch->action != SF_LOOKUP)
        sf_link_queue(parts->link, "SMISMEMBER", part->name, words, 1);
}

static enum sf_status receive_marked(struct sf_partitions *parts, const struct partition *part,
                                     size_t n, struct sf_error *error)
{
    enum sf_status status = receive_from_part(parts, part, 1 + n, error);
    if (status == SF_OK && parts->link->reply.items[1].number != 1)
        return lost(part, error);
    return status;
}

/* Turns a partition's failure into SF_RESULT_UNKNOWN for n of its keys, if results are wanted. */
static enum sf_status give_up(const struct spread_batch *batch, size_t at, size_t n,
                              enum sf_status status)
{
    if (status != SF_INVALID || batch->results == NULL)
        return status;
    /* A keyword that one partition has found needs no answer from the others. */
    for (size_t i = at; i < at + n; i++)
        if (batch->action != SF_LOOKUP || batch->results[batch->owners[i]] != 1)
            batch->results[batch->owners[i]] = SF_RESULT_UNKNOWN;
    return SF_OK;
}

static enum sf_status collect_lookups(const struct spread_batch *batch,
                                      const struct partition *part, struct sf_error *error)
{
    const struct sf_response *reply = &batch->parts->link->reply;
    enum sf_status status = SF_OK;
    for (size_t at = part->first, n = 0; status == SF_OK && at < part->end; at += n) {
        n = portion(batch, part, at);
        status = receive_marked(batch->parts, part, n, error);
        for (size_t i = 0; status == SF_OK && i < n; i++)
            if (reply->items[2 + i].number == 1)
                batch->results[batch->owners[at + i]] = 1;
        status = give_up(batch, at, n, status);
    }
    return status;
}

static enum sf_status collect_changes(const struct spread_batch *batch,
                                      const struct partition *part, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    for (size_t at = part->first, n = 0; status == SF_OK && at < part->end; at += n) {
        n = portion(batch, part, at);
        status = receive_from_part(batch->parts, part, 0, error);
        if (status == SF_OK) {
            uint64_t changed = (uint64_t)batch->parts->link->reply.items[0].number;
            batch->totals->acknowledged += n;
            batch->totals->hits += changed;
            if (batch->results != NULL)
                batch->results[batch->owners[at]] = changed;
        }
        status = give_up(batch, at, n, status);
    }
    if (status == SF_OK)
        status = give_up(batch, part->first, part->end - part->first,
                         receive_marked(batch->parts, part, 0, error));
    return status;
}

static enum sf_status run_spread(void *context, const struct sf_span *keywords, size_t n,
                                 uint64_t *results)
{
    struct spread_batch *batch = context;
    struct sf_partitions *parts = batch->parts;
    struct sf_error *error = batch->error;
    batch->results = results;
    enum sf_status status = sf_explain(error, sort(batch, keywords, n));
    for (unsigned i = 0; status == SF_OK && i < parts->count; i++)
        if (parts->part[i].first < parts->part[i].end)
            queue_for_part(batch, i);
    for (struct partition *part = parts->part; part < parts->part + parts->count; part++)
        if (status == SF_OK && part->first < part->end)
            status = batch->action == SF_LOOKUP ? collect_lookups(batch, part, error)
                                                : collect_changes(batch, part, error);
    return status;
}

/* A set has no place for shapes, so a lookup tries them all: thousands of keys for a deep URL. */
enum sf_status sf_partitions_run(struct sf_partitions *parts, enum sf_action action,
                                 const struct sf_span *keywords, size_t n, uint64_t *results,
                                 struct sf_totals *totals, struct sf_error *error)
{
    enum sf_match match = (enum sf_match)parts->match;
    struct spread_batch batch = {
        .parts = parts, .action = action, .totals = totals, .error = error};
    enum sf_status status = SF_OK;
    for (size_t done = 0, count; status == SF_OK && done < n; done += count) {
        count = match == SF_MATCH_ADDRESS && action == SF_LOOKUP
                    ? sf_link_portion(keywords + done, SF_MIN(n - done, ADDRESSES_AT_ONCE))
                    : n;
        status = sf_keywords_split(match, sf_action_use(action), keywords + done, count,
                                   results != NULL ? results + done : NULL, run_spread, &batch);
    }
    return status;
}
