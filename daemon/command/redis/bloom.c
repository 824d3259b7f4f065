/* RedisBloom's commands that are more than a filter and keywords. The errors are in its words. */
#include "daemon/command/bundle.h"
#include "daemon/command/handlers.h"
#include "daemon/command/registry.h"

#include <strings.h>

/* RedisBloom's defaults. Clients expect them in INFO, though they govern nothing here. */
enum {
    BLOOM_CAPACITY = 100,
    BLOOM_EXPANSION = 2,
    CUCKOO_CAPACITY = 1024,
    CUCKOO_BUCKET_SIZE = 2,
    CUCKOO_EXPANSION = 1,
    CUCKOO_ITERATIONS = 20
};

static bool parse_integer(struct sf_span text, int64_t *number)
{
    bool negative = text.len > 0 && text.ptr[0] == '-';
    sf_span_take(&text, negative);
    uint64_t size = 0;
    if (!sf_parse_u64(text, &size) || size > INT64_MAX)
        return false;
    *number = negative ? -(int64_t)size : (int64_t)size;
    return true;
}

static void set_capacity(struct sf_filter_options *options, int64_t capacity)
{
    options->capacity = (uint64_t)capacity;
    options->given |= 1U << SF_OPTION_CAPACITY;
}

/* The place of `word` among the arguments from `first` on, or 0. */
static size_t place_of(const struct sf_request *request, size_t first, const char *word)
{
    for (size_t i = first; i < request->count; i++)
        if (sf_span_is(request->args[i], word))
            return i;
    return 0;
}

/* *entry is NULL if there is no such filter. */
static enum sf_code find_typed(struct sf_call *call, enum sf_family family, struct sf_entry **entry)
{
    *entry = sf_store_find(call->service->store, call->request.args[0]);
    return *entry != NULL ? sf_family_check(call, family, *entry) : SF_DONE;
}

static enum sf_code require_typed(struct sf_call *call, enum sf_family family,
                                  struct sf_entry **entry)
{
    enum sf_code code = find_typed(call, family, entry);
    return *entry == NULL ? SF_REFUSE_VERBATIM(call, "ERR not found") : code;
}

/* ---- RESERVE ---- */

static enum sf_code reserve(struct sf_call *call, enum sf_family family,
                            const struct sf_filter_options *options)
{
    struct sf_span name = call->request.args[0];
    struct sf_entry *entry;
    enum sf_code code = find_typed(call, family, &entry);
    if (entry != NULL)
        return code != SF_DONE ? code : SF_REFUSE_VERBATIM(call, "ERR item exists");
    code = sf_call_check_name(call, name);
    if (code == SF_DONE)
        code = sf_store_create(call->service->store, name, options, call->error);
    return sf_call_ok(call, code);
}

/* What is wrong with BF.RESERVE's EXPANSION, or NULL. */
static const char *check_expansion(const struct sf_request *request)
{
    size_t at = place_of(request, 3, "EXPANSION");
    int64_t expansion = 0;
    if (at == 0)
        return NULL;
    if (at + 1 == request->count)
        return "ERR no expansion";
    if (!parse_integer(request->args[at + 1], &expansion))
        return "ERR bad expansion";
    if (expansion < 1)
        return "ERR expansion should be greater or equal to 1";
    return place_of(request, 3, "NONSCALING") != 0 ? "Nonscaling filters cannot expand" : NULL;
}

enum sf_code sf_run_bf_reserve(struct sf_call *call)
{
    const struct sf_span *args = call->request.args;
    struct sf_filter_options options = sf_family_options(SF_FAMILY_BLOOM);
    int64_t capacity = 0;
    if (!sf_parse_double(args[1], &options.error))
        return SF_REFUSE_VERBATIM(call, "ERR bad error rate");
    if (options.error <= 0 || options.error >= 1)
        return SF_REFUSE_VERBATIM(call, "ERR (0 < error rate range < 1) ");
    if (!parse_integer(args[2], &capacity))
        return SF_REFUSE_VERBATIM(call, "ERR bad capacity");
    if (capacity <= 0)
        return SF_REFUSE_VERBATIM(call, "ERR (capacity should be larger than 0)");
    const char *fault = check_expansion(&call->request);
    if (fault != NULL)
        return SF_REFUSE_VERBATIM(call, "%s", fault);
    set_capacity(&options, capacity);
    return reserve(call, SF_FAMILY_BLOOM, &options);
}

/* Leaves *value alone if CF.RESERVE was not given the option. */
static enum sf_code take_tuning(struct sf_call *call, const char *word, int least, int most,
                                int64_t *value)
{
    size_t at = place_of(&call->request, 2, word);
    if (at == 0)
        return SF_DONE;
    if (at + 1 == call->request.count || !parse_integer(call->request.args[at + 1], value))
        return SF_REFUSE_VERBATIM(call, "Couldn't parse %s", word);
    if (*value < least || *value > most)
        return SF_REFUSE_VERBATIM(
            call, "%s: value must be an integer between %d and %d, inclusive.", word, least, most);
    return SF_DONE;
}

static enum sf_code size_cuckoo(struct sf_call *call, struct sf_filter_options *options,
                                int64_t capacity, int64_t bucket_size)
{
    if (capacity < bucket_size * 2)
        return SF_REFUSE_VERBATIM(call, "Capacity must be at least (BucketSize * 2)");
    set_capacity(options, capacity);
    return SF_DONE;
}

enum sf_code sf_run_cf_reserve(struct sf_call *call)
{
    struct sf_filter_options options = sf_family_options(SF_FAMILY_CUCKOO);
    int64_t capacity = 0;
    int64_t bucket_size = CUCKOO_BUCKET_SIZE;
    int64_t ignored = 0;
    if (!parse_integer(call->request.args[1], &capacity))
        return SF_REFUSE_VERBATIM(call, "Bad capacity");
    enum sf_code code = take_tuning(call, "MAXITERATIONS", 1, UINT16_MAX, &ignored);
    if (code == SF_DONE)
        code = take_tuning(call, "BUCKETSIZE", 1, UINT8_MAX, &bucket_size);
    if (code == SF_DONE)
        code = take_tuning(call, "EXPANSION", 0, 1 << 15, &ignored);
    if (code == SF_DONE)
        code = size_cuckoo(call, &options, capacity, bucket_size);
    return code == SF_DONE ? reserve(call, SF_FAMILY_CUCKOO, &options) : code;
}

/* ---- INSERT ---- */

/* Those of CF.INSERT come first. */
enum insert_option { ITEMS, CAPACITY, NOCREATE, ERROR_RATE, EXPANSION, NONSCALING, UNKNOWN };

/* A word may be clipped: "cap" is CAPACITY. */
static enum insert_option insert_option(struct sf_span word, enum sf_family family)
{
    static const char *const names[] = {"ITEMS", "CAPACITY",  "NOCREATE",
                                        "ERROR", "EXPANSION", "NONSCALING"};
    enum insert_option end = family == SF_FAMILY_BLOOM ? UNKNOWN : ERROR_RATE;
    for (enum insert_option option = ITEMS; option < end && word.len > 0; option++)
        if (word.len <= strlen(names[option]) &&
            strncasecmp(word.ptr, names[option], word.len) == 0)
            return option;
    return UNKNOWN;
}

static enum sf_code take_sizing(struct sf_call *call, enum insert_option option,
                                struct sf_span value, struct sf_filter_options *options)
{
    int64_t number = 0;
    if (option == ERROR_RATE && !sf_parse_double(value, &options->error))
        return SF_REFUSE_VERBATIM(call, "Bad error rate");
    if (option != ERROR_RATE && !parse_integer(value, &number))
        return SF_REFUSE_VERBATIM(call, "Bad %s", option == CAPACITY ? "capacity" : "expansion");
    if (options->counted)
        return size_cuckoo(call, options, number, CUCKOO_BUCKET_SIZE);
    if (option == ERROR_RATE ? options->error <= 0 || options->error >= 1 : number < 1)
        return SF_REFUSE_VERBATIM(call, "Bad argument received");
    if (option == CAPACITY)
        set_capacity(options, number);
    return SF_DONE;
}

static enum sf_code insert(struct sf_call *call, const struct sf_form *form)
{
    const struct sf_request *request = &call->request;
    struct sf_filter_options options = sf_family_options(form->family);
    bool create = true;
    for (size_t at = 1; at + 1 < request->count; at++) {
        enum insert_option option = insert_option(request->args[at], form->family);
        enum sf_code code = SF_DONE;
        struct sf_entry *entry;
        if (option == ITEMS) {
            code = create ? SF_DONE : require_typed(call, form->family, &entry);
            return code == SF_DONE ? sf_serve_keywords(call, form, at + 1, &options) : code;
        }
        if (option == UNKNOWN)
            code = SF_REFUSE_VERBATIM(call, "Unknown argument received");
        else if (option == NOCREATE)
            create = false;
        else if (option != NONSCALING)
            code = take_sizing(call, option, request->args[++at], &options);
        if (code != SF_DONE)
            return code;
    }
    return sf_call_misused(call);
}

enum sf_code sf_run_bf_insert(struct sf_call *call)
{
    return insert(call,
                  &(struct sf_form){SF_FAMILY_BLOOM, SF_ADD, SF_SHAPE_MANY, &sf_answers_boolean});
}

enum sf_code sf_run_cf_insert(struct sf_call *call)
{
    return insert(call,
                  &(struct sf_form){SF_FAMILY_CUCKOO, SF_ADD, SF_SHAPE_MANY, &sf_answers_stored});
}

enum sf_code sf_run_cf_insertnx(struct sf_call *call)
{
    return insert(call, &(struct sf_form){SF_FAMILY_CUCKOO, SF_ADD_IF_ABSENT, SF_SHAPE_MANY,
                                          &sf_answers_integer});
}

/* ---- INFO and the like ---- */

struct figure {
    const char *label;
    uint64_t value;
};

static enum sf_code reply_figures(const struct sf_reply *reply, const struct figure *figures,
                                  size_t count)
{
    sf_reply_map(reply, count);
    for (size_t i = 0; i < count; i++) {
        sf_reply_status(reply, figures[i].label);
        sf_reply_number(reply, figures[i].value);
    }
    return SF_DONE;
}

/* A filter is never full, so its capacity is never less than what it holds. */
static uint64_t capacity_of(const struct sf_filter *filter, uint64_t otherwise)
{
    const struct sf_filter_options *options = sf_filter_options(filter);
    uint64_t asked = sf_options_given(options, SF_OPTION_CAPACITY) ? options->capacity : otherwise;
    return SF_MAX(asked, sf_filter_keywords(filter));
}

enum sf_code sf_run_bf_info(struct sf_call *call)
{
    static const char *const fields[] = {"CAPACITY", "SIZE", "FILTERS", "ITEMS", "EXPANSION", NULL};
    struct sf_entry *entry;
    enum sf_code code = require_typed(call, SF_FAMILY_BLOOM, &entry);
    if (code != SF_DONE)
        return code;
    const struct figure figures[] = {{"Capacity", capacity_of(entry->filter, BLOOM_CAPACITY)},
                                     {"Size", sf_filter_bytes(entry->filter)},
                                     {"Number of filters", 1},
                                     {"Number of items inserted", sf_filter_copies(entry->filter)},
                                     {"Expansion rate", BLOOM_EXPANSION}};
    if (call->request.count == 1)
        return reply_figures(&call->reply, figures, SF_COUNT(figures));

    int field = sf_parse_choice(call->request.args[1], fields);
    if (field < 0)
        return SF_REFUSE_VERBATIM(call, "Invalid information value");
    if (call->reply.style == SF_STYLE_RESP3)
        return reply_figures(&call->reply, &figures[field], 1);
    sf_reply_array(&call->reply, 1);
    sf_reply_number(&call->reply, figures[field].value);
    return SF_DONE;
}

enum sf_code sf_run_cf_info(struct sf_call *call)
{
    struct sf_entry *entry;
    enum sf_code code = require_typed(call, SF_FAMILY_CUCKOO, &entry);
    if (code != SF_DONE)
        return code;
    uint64_t buckets = SF_MAX(capacity_of(entry->filter, CUCKOO_CAPACITY) / CUCKOO_BUCKET_SIZE, 1);
    const struct figure figures[] = {
        {"Size", sf_filter_bytes(entry->filter)},
        {"Number of buckets", UINT64_C(1) << sf_bit_width(buckets - 1)},
        {"Number of filters", 1},
        {"Number of items inserted", sf_filter_copies(entry->filter)},
        {"Number of items deleted", entry->counts.removes},
        {"Bucket size", CUCKOO_BUCKET_SIZE},
        {"Expansion rate", CUCKOO_EXPANSION},
        {"Max iterations", CUCKOO_ITERATIONS}};
    return reply_figures(&call->reply, figures, SF_COUNT(figures));
}

enum sf_code sf_run_bf_card(struct sf_call *call)
{
    struct sf_entry *entry;
    enum sf_code code = find_typed(call, SF_FAMILY_BLOOM, &entry);
    return code == SF_DONE ? sf_run_scard(call) : code;
}

/* A filter gives memory back as it goes, so there is nothing left to do. */
enum sf_code sf_run_cf_compact(struct sf_call *call)
{
    struct sf_entry *entry;
    if (require_typed(call, SF_FAMILY_CUCKOO, &entry) != SF_DONE)
        return SF_REFUSE_VERBATIM(call, "Cuckoo filter was not found");
    return sf_call_ok(call, SF_DONE);
}
