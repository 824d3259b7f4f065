#include "common/filter/remake/streams.h"

#include "common/base/alloc.h"

enum { LEAST_ROOM = 128, ROOM_IN_ALL = 1 << 16, ARRAYS = 3 };

/* One section of a source, read in order. */
struct sf_stream_of_codes {
    struct sf_remake_source *source;
    unsigned section;
    struct sf_cursor cursor;
    size_t next, count;
    uint64_t *codes, *states;
    uint64_t *copies; /* only if the new filter keeps repeats */
};

struct sf_streams *sf_streams_new(size_t most)
{
    struct sf_streams *streams = sf_calloc(1, sizeof *streams);
    if (streams == NULL)
        return NULL;
    streams->room = SF_MIN(SF_MAX(ROOM_IN_ALL / most, LEAST_ROOM), SF_RUN);
    streams->all = sf_calloc(most, sizeof *streams->all);
    streams->heap = sf_calloc(most + 1, sizeof *streams->heap);
    streams->memory = sf_calloc(most * ARRAYS * streams->room, sizeof *streams->memory);
    if (streams->all != NULL && streams->heap != NULL && streams->memory != NULL)
        return streams;
    sf_streams_free(streams);
    return NULL;
}

void sf_streams_free(struct sf_streams *streams)
{
    if (streams == NULL)
        return;
    free(streams->all);
    free(streams->heap);
    free(streams->memory);
    sf_buffer_free(&streams->rules);
    free(streams);
}

/* ---- One stream ---- */

static bool gives_rules(const struct sf_streams *streams)
{
    return streams->into != NULL && sf_section_kind(streams->into, streams->section)->has_rule;
}

static bool gives_repeats(const struct sf_streams *streams)
{
    return streams->into != NULL && streams->into->keeps_repeats &&
           streams->section != SF_PASSING && sf_section_has_rules(streams->into, streams->section);
}

/* Branch-free: each is copied, but `kept` passes only those that have not expired. */
static size_t drop_expired(struct sf_stream_of_codes *stream, size_t n)
{
    struct sf_state_range expired = sf_section_expired(stream->source->layer, stream->section);
    if (expired.count == 0)
        return n;
    size_t kept = 0;
    for (size_t i = 0; i < n; i++) {
        stream->codes[kept] = stream->codes[i];
        stream->states[kept] = stream->states[i];
        kept += !sf_state_is_in(expired, stream->states[i]);
    }
    return kept;
}

static void count_copies(struct sf_stream_of_codes *stream)
{
    const struct sf_filter *layer = stream->source->layer;
    bool are_states = sf_section_kind(layer, stream->section)->counts_adds;
    for (size_t i = 0; i < stream->count; i++) {
        uint64_t key = sf_repeats_key(layer, stream->section, stream->codes[i]);
        stream->copies[i] = are_states
                                ? stream->states[i]
                                : sf_count_sum(1, sf_section_get_one(layer, SF_REPEATS, key));
    }
}

static enum sf_status translate_states(struct sf_filter *into, struct sf_stream_of_codes *stream)
{
    struct sf_remake_source *source = stream->source;
    bool has_rules = sf_section_has_rules(source->layer, stream->section);
    uint32_t last = UINT32_MAX, rule = 0;
    for (size_t i = 0; i < stream->count; i++) {
        uint64_t state = has_rules ? stream->states[i] : sf_state_of_rule(0, 0);
        uint32_t own = has_rules ? sf_state_rule(state) : SF_RULES_MAX;
        enum sf_status status = own == last ? SF_OK
                                : stream->section == SF_EXCEPTIONS
                                    ? sf_source_exception_rule(source, into, &rule)
                                    : sf_source_rule(source, into, own, false, &rule);
        if (status != SF_OK)
            return status;
        last = own;
        stream->states[i] = sf_state_of_rule(rule, sf_state_deadline(state));
    }
    return SF_OK;
}

/* Leaves `count` at 0 if it has ended. */
static enum sf_status refill(const struct sf_streams *streams, struct sf_stream_of_codes *stream)
{
    stream->next = stream->count = 0;
    for (size_t n = 1; stream->count == 0 && n > 0;) {
        n = sf_section_scan(stream->source->layer, stream->section, &stream->cursor, stream->codes,
                            stream->states, streams->room);
        stream->count = drop_expired(stream, n);
    }
    if (gives_repeats(streams))
        count_copies(stream);
    return gives_rules(streams) ? translate_states(streams->into, stream) : SF_OK;
}

/* ---- The heap, whose top has the least code ---- */

/* Puts a stream in the place of the top. Choosing the child without a branch halves the time. */
static void sift_down(struct sf_streams *streams, struct sf_stream_head head)
{
    struct sf_stream_head *heap = streams->heap;
    size_t place = 0, left = streams->left;
    heap[left].code = UINT64_MAX;
    for (size_t child; (child = 2 * place + 1) < left; place = child) {
        child += heap[child + 1].code < heap[child].code;
        if (head.code <= heap[child].code)
            break;
        heap[place] = heap[child];
    }
    heap[place] = head;
}

static enum sf_status advance_top(struct sf_streams *streams)
{
    struct sf_stream_of_codes *stream = streams->heap->stream;
    enum sf_status status = stream->next == stream->count ? refill(streams, stream) : SF_OK;
    if (stream->count > 0)
        sift_down(streams, (struct sf_stream_head){stream->codes[stream->next], stream});
    else if (--streams->left > 0)
        sift_down(streams, streams->heap[streams->left]);
    return status;
}

void sf_streams_begin(struct sf_streams *streams, unsigned bits, struct sf_filter *into,
                      unsigned section)
{
    streams->mask = UINT64_MAX << (64 - bits);
    streams->into = into;
    streams->section = section;
    streams->opened = streams->left = 0;
}

enum sf_status sf_streams_add(struct sf_streams *streams, struct sf_remake_source *source,
                              unsigned section)
{
    uint64_t *memory = streams->memory + streams->opened * ARRAYS * streams->room;
    struct sf_stream_of_codes *stream = &streams->all[streams->opened];
    *stream = (struct sf_stream_of_codes){source, section, .codes = memory,
                                          .states = memory + streams->room,
                                          .copies = memory + 2 * streams->room};
    enum sf_status status = refill(streams, stream);
    if (status != SF_OK || stream->count == 0)
        return status;
    streams->opened++;
    struct sf_stream_head *heap = streams->heap;
    size_t place = streams->left++;
    for (; place > 0 && heap[(place - 1) / 2].code > stream->codes[0]; place = (place - 1) / 2)
        heap[place] = heap[(place - 1) / 2];
    heap[place] = (struct sf_stream_head){stream->codes[0], stream};
    return SF_OK;
}

/* ---- Merging ---- */

/* Goes on with the run from the only stream, where no states are wanted. A code that is cut to
 * equal the one before is dropped, branch-free. */
static void take_codes(struct sf_streams *streams)
{
    struct sf_stream_of_codes *stream = streams->heap->stream;
    size_t n = streams->count, end = SF_MIN(stream->count, stream->next + SF_RUN - 1 - n);
    uint64_t mask = streams->mask, last = streams->codes[n - 1];
    for (size_t i = stream->next; i < end; i++) {
        uint64_t code = streams->codes[n] = stream->codes[i] & mask;
        n += code != last;
        last = code;
    }
    stream->next = end;
    streams->count = n;
}

static enum sf_status join_state(struct sf_streams *streams, uint64_t *state, uint64_t more)
{
    if (streams->into == NULL)
        return SF_OK;
    const struct sf_state_kind *kind = sf_section_kind(streams->into, streams->section);
    if (kind->has_deadline)
        return sf_puts_join(streams->into, *state, more, false, state);
    if (!kind->has_rule) {
        *state = kind->merge(*state, more);
        return SF_OK;
    }
    /* The rules are joined once all are known, so that none is made only to be left behind. */
    if (streams->rules.len == 0)
        sf_rule_numbers_add(&streams->rules, sf_state_rule(*state));
    sf_rule_numbers_add(&streams->rules, sf_state_rule(more));
    return SF_OK;
}

/* Appends the least code to the run, from all the streams that have it. */
static enum sf_status take_code(struct sf_streams *streams, bool repeats)
{
    uint64_t code = streams->codes[streams->count] = streams->heap->code & streams->mask;
    uint64_t *state = &streams->states[streams->count++], copies = 0;
    enum sf_status status = SF_OK;
    bool is_first = true;
    do {
        struct sf_stream_of_codes *stream = streams->heap->stream;
        size_t at = stream->next++;
        copies = repeats ? sf_count_sum(copies, stream->copies[at]) : 0;
        if (is_first)
            *state = stream->states[at];
        else
            status = join_state(streams, state, stream->states[at]);
        is_first = false;
        status = status == SF_OK ? advance_top(streams) : status;
    } while (status == SF_OK && streams->left > 0 && (streams->heap->code & streams->mask) == code);

    uint32_t rule;
    if (status == SF_OK && (streams->rules.len > 0 || streams->rules.failed) &&
        (status = sf_rules_join_all(streams->into->extra->rules, &streams->rules, &rule)) == SF_OK)
        *state = sf_state_of_rule(rule, 0);
    streams->rules.len = 0;
    if (status == SF_OK && copies > 1)
        status =
            sf_section_set(streams->into, SF_REPEATS,
                           sf_repeats_key(streams->into, streams->section, code), copies - 1, NULL);
    return status;
}

enum sf_status sf_streams_next(struct sf_streams *streams)
{
    bool repeats = gives_repeats(streams);
    bool needs_only_codes =
        streams->into == NULL ||
        (!repeats && sf_state_is_set(sf_section_kind(streams->into, streams->section)));
    enum sf_status status = SF_OK;
    /* A run ends with take_code, which leaves no more of its last code behind. */
    for (streams->count = 0; status == SF_OK && streams->left > 0 && streams->count < SF_RUN;) {
        if (streams->count > 0 &&
            streams->codes[streams->count - 1] == (streams->heap->code & streams->mask))
            streams->count--;
        status = take_code(streams, repeats);
        if (status == SF_OK && needs_only_codes && streams->left == 1 && streams->count < SF_RUN) {
            take_codes(streams);
            status = advance_top(streams);
        }
    }
    return status;
}
