/* RedisBloom's commands that are more than a filter and keywords: its rules for their arguments,
 * its replies, and its error texts. */
#include "common/command/commands.h"

#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#define BLOOM_ERROR 0.01
#define CUCKOO_ERROR 1e-4

enum { BLOOM_CAPACITY = 100, CUCKOO_CAPACITY = 1024 };

/* RedisBloom's settings that govern nothing here. Clients expect them back from INFO, so a filter
 * keeps them in its remark. */
struct tuning {
    int64_t bucket_size, iterations;
    int64_t expansion; /* 0 for NONSCALING */
};

static struct tuning usual_tuning(bool cuckoo)
{
    return (struct tuning){.bucket_size = 2, .iterations = 20, .expansion = cuckoo ? 1 : 2};
}

static uint64_t pack_tuning(struct tuning tuning)
{
    return (uint64_t)tuning.bucket_size | (uint64_t)tuning.iterations << 8 |
           (uint64_t)SF_MIN(tuning.expansion, UINT32_MAX) << 32;
}

static void give_tuning(struct sf_filter_options *options, struct tuning tuning)
{
    bool usual = pack_tuning(tuning) == pack_tuning(usual_tuning(options->counted));
    options->remark = usual ? 0 : pack_tuning(tuning);
}

static struct tuning tuning_of(const struct sf_filter_options *options)
{
    uint64_t remark = options->remark;
    if ((uint8_t)remark == 0)
        return usual_tuning(options->counted);
    return (struct tuning){(uint8_t)remark, (uint16_t)(remark >> 8), (uint32_t)(remark >> 32)};
}

static struct sf_filter_options usual_options(bool cuckoo)
{
    return (struct sf_filter_options){.given = 1U << SF_OPTION_ERROR | 1U << SF_OPTION_COUNTED,
                                      .error = cuckoo ? CUCKOO_ERROR : BLOOM_ERROR,
                                      .counted = cuckoo};
}

/* Programs written for RedisBloom count on a Bloom filter that outgrows its capacity. A rate too
 * low for gradual growth does without. */
static void grow_gradually(struct sf_filter_options *options)
{
    struct sf_filter_options growing = *options;
    growing.gradual = true;
    growing.given |= 1U << SF_OPTION_CAPACITY;
    if (!options->counted && sf_options_check(&growing, NULL) == SF_OK)
        *options = growing;
}

struct sf_filter_options sf_family_options(enum sf_family family)
{
    if (!sf_family_is_redisbloom(family))
        return (struct sf_filter_options){0};
    struct sf_filter_options options = usual_options(family == SF_FAMILY_CUCKOO);
    grow_gradually(&options);
    return options;
}

static void give_capacity(struct sf_filter_options *options, int64_t capacity)
{
    options->capacity = (uint64_t)capacity;
    options->given |= 1U << SF_OPTION_CAPACITY;
}

/* The place of `word` among the arguments from `first` on, or 0. */
static size_t find_argument(const struct sf_request *request, size_t first, const char *word)
{
    for (size_t i = first; i < request->count; i++)
        if (sf_span_is(request->args[i], word))
            return i;
    return 0;
}

/* ---- RESERVE ---- */

/* What is wrong with BF.RESERVE's EXPANSION, or NULL. */
static const char *take_expansion(const struct sf_request *request, int64_t *expansion)
{
    size_t at = find_argument(request, 3, "EXPANSION");
    bool nonscaling = find_argument(request, 3, "NONSCALING") != 0;
    if (nonscaling)
        *expansion = 0;
    if (at == 0)
        return NULL;
    if (at + 1 == request->count)
        return "ERR no expansion";
    if (!sf_parse_i64(request->args[at + 1], expansion))
        return "ERR bad expansion";
    if (*expansion < 1)
        return "ERR expansion should be greater or equal to 1";
    return nonscaling ? "Nonscaling filters cannot expand" : NULL;
}

static enum sf_status reserve_bloom(const struct sf_request *request,
                                    struct sf_filter_options *options, struct sf_error *error)
{
    const struct sf_span *args = request->args;
    int64_t capacity = 0;
    if (!sf_parse_double(args[1], &options->error))
        return SF_FAIL(error, SF_REDIS_ERROR, "ERR bad error rate");
    if (options->error <= 0 || options->error >= 1)
        return SF_FAIL(error, SF_REDIS_ERROR, "ERR (0 < error rate range < 1) ");
    if (!sf_parse_i64(args[2], &capacity))
        return SF_FAIL(error, SF_REDIS_ERROR, "ERR bad capacity");
    if (capacity <= 0)
        return SF_FAIL(error, SF_REDIS_ERROR, "ERR (capacity should be larger than 0)");
    struct tuning tuning = usual_tuning(false);
    const char *fault = take_expansion(request, &tuning.expansion);
    if (fault != NULL)
        return SF_FAIL(error, SF_REDIS_ERROR, "%s", fault);
    give_tuning(options, tuning);
    give_capacity(options, capacity);
    grow_gradually(options);
    return SF_OK;
}

/* Leaves *value alone if CF.RESERVE was not given the option. */
static enum sf_status take_tuning(const struct sf_request *request, const char *word, int least,
                                  int most, int64_t *value, struct sf_error *error)
{
    size_t at = find_argument(request, 2, word);
    if (at == 0)
        return SF_OK;
    if (at + 1 == request->count || !sf_parse_i64(request->args[at + 1], value))
        return SF_FAIL(error, SF_REDIS_ERROR, "Couldn't parse %s", word);
    if (*value < least || *value > most)
        return SF_FAIL(error, SF_REDIS_ERROR,
                       "%s: value must be an integer between %d and %d, inclusive.", word, least,
                       most);
    return SF_OK;
}

static enum sf_status size_cuckoo(struct sf_filter_options *options, int64_t capacity,
                                  int64_t bucket_size, struct sf_error *error)
{
    if (capacity < bucket_size * 2)
        return SF_FAIL(error, SF_REDIS_ERROR, "Capacity must be at least (BucketSize * 2)");
    give_capacity(options, capacity);
    return SF_OK;
}

static enum sf_status reserve_cuckoo(const struct sf_request *request,
                                     struct sf_filter_options *options, struct sf_error *error)
{
    int64_t capacity = 0;
    struct tuning tuning = usual_tuning(true);
    if (!sf_parse_i64(request->args[1], &capacity))
        return SF_FAIL(error, SF_REDIS_ERROR, "Bad capacity");
    if (take_tuning(request, "MAXITERATIONS", 1, UINT16_MAX, &tuning.iterations, error) != SF_OK ||
        take_tuning(request, "BUCKETSIZE", 1, UINT8_MAX, &tuning.bucket_size, error) != SF_OK ||
        take_tuning(request, "EXPANSION", 0, 1 << 15, &tuning.expansion, error) != SF_OK)
        return SF_REDIS_ERROR;
    give_tuning(options, tuning);
    return size_cuckoo(options, capacity, tuning.bucket_size, error);
}

enum sf_status sf_run_reserve(struct sf_call *call)
{
    struct sf_span name = call->request.args[0];
    bool cuckoo = call->command->family == SF_FAMILY_CUCKOO;
    struct sf_filter_options options = usual_options(cuckoo);
    struct sf_binding binding;
    enum sf_status status =
        (cuckoo ? reserve_cuckoo : reserve_bloom)(&call->request, &options, call->error);
    if (status != SF_OK)
        return status;
    status = sf_call_find(call, name, SF_VIEW_COMMITTED, &binding);
    if (status != SF_OK)
        return status;
    if (binding.filter != NULL)
        return SF_REFUSE(call, REDIS_ERROR, SF_REDISBLOOM_EXISTS);
    return sf_call_ok(call, call->keyspace->create(call, name, &options));
}

/* ---- INSERT ---- */

/* Those of CF.INSERT come first. */
enum insert_option { ITEMS, CAPACITY, NOCREATE, ERROR_RATE, EXPANSION, NONSCALING, UNKNOWN };

/* A word may be clipped: "cap" is CAPACITY. */
static enum insert_option insert_option(struct sf_span word, bool cuckoo)
{
    static const char *const names[] = {"ITEMS", "CAPACITY",  "NOCREATE",
                                        "ERROR", "EXPANSION", "NONSCALING"};
    enum insert_option end = cuckoo ? ERROR_RATE : UNKNOWN;
    for (enum insert_option option = ITEMS; option < end && word.len > 0; option++)
        if (word.len <= strlen(names[option]) &&
            strncasecmp(word.ptr, names[option], word.len) == 0)
            return option;
    return UNKNOWN;
}

static enum sf_status take_sizing(enum insert_option option, struct sf_span value,
                                  struct sf_filter_options *options, struct tuning *tuning,
                                  struct sf_error *error)
{
    int64_t number = 0;
    if (option == ERROR_RATE && !sf_parse_double(value, &options->error))
        return SF_FAIL(error, SF_REDIS_ERROR, "Bad error rate");
    if (option != ERROR_RATE && !sf_parse_i64(value, &number))
        return SF_FAIL(error, SF_REDIS_ERROR, "Bad %s",
                       option == CAPACITY ? "capacity" : "expansion");
    if (options->counted)
        return size_cuckoo(options, number, tuning->bucket_size, error);
    if (option == ERROR_RATE ? options->error <= 0 || options->error >= 1 : number < 1)
        return SF_FAIL(error, SF_REDIS_ERROR, "Bad argument received");
    if (option == CAPACITY)
        give_capacity(options, number);
    else if (option == EXPANSION && tuning->expansion > 0)
        tuning->expansion = number;
    return SF_OK;
}

static enum sf_status insert(struct sf_call *call, const struct sf_form *form)
{
    const struct sf_request *request = &call->request;
    bool cuckoo = call->command->family == SF_FAMILY_CUCKOO, may_create = true;
    struct sf_filter_options options = usual_options(cuckoo);
    struct tuning tuning = usual_tuning(cuckoo);
    size_t first = 0; /* the argument after ITEMS */
    for (size_t at = 1; first == 0 && at + 1 < request->count; at++) {
        enum insert_option option = insert_option(request->args[at], cuckoo);
        if (option == ITEMS)
            first = at + 1;
        else if (option == UNKNOWN)
            return SF_REFUSE(call, REDIS_ERROR, "Unknown argument received");
        else if (option == NOCREATE)
            may_create = false;
        else if (option == NONSCALING)
            tuning.expansion = 0;
        else if (take_sizing(option, request->args[++at], &options, &tuning, call->error) != SF_OK)
            return SF_REDIS_ERROR;
    }
    if (first == 0)
        return SF_REFUSE(call, REDIS_ERROR, SF_REDIS_WRONG_ARITY, call->command->verb->name);
    give_tuning(&options, tuning);
    grow_gradually(&options);

    struct sf_binding binding;
    enum sf_status status =
        may_create ? SF_OK : sf_call_require(call, request->args[0], SF_VIEW_COMMITTED, &binding);
    return status == SF_OK
               ? sf_call_keywords(call, first, (struct sf_batch){.form = form, .options = &options})
               : status;
}

enum sf_status sf_run_bf_insert(struct sf_call *call)
{
    return insert(call, &sf_form_bf_madd);
}

enum sf_status sf_run_cf_insert(struct sf_call *call)
{
    return insert(call, &sf_form_cf_insert);
}

enum sf_status sf_run_cf_insertnx(struct sf_call *call)
{
    return insert(call, &sf_form_cf_insertnx);
}

/* ---- INFO and DEBUG ---- */

/* A filter is never full, so its capacity is never less than what it holds. */
static uint64_t capacity_of(const struct sf_filter *filter)
{
    const struct sf_filter_options *options = sf_filter_options(filter);
    uint64_t usual = options->counted ? CUCKOO_CAPACITY : BLOOM_CAPACITY;
    return SF_MAX(options->capacity > 0 ? options->capacity : usual, sf_filter_keywords(filter));
}

static uint64_t power_of_two_from(uint64_t least)
{
    return least > 0 ? UINT64_C(1) << SF_MIN(sf_bit_width(least - 1), 62) : 0;
}

static uint64_t buckets_of(const struct sf_filter *filter, struct tuning tuning)
{
    return power_of_two_from(SF_MAX(capacity_of(filter) / (uint64_t)tuning.bucket_size, 1));
}

#define NIL UINT64_MAX

struct figure {
    const char *label;
    uint64_t value; /* or NIL */
};

static void reply_figures(const struct sf_reply *reply, const struct figure *figures, size_t n)
{
    bool labelled = n > 1 || reply->style == SF_STYLE_RESP3;
    (labelled ? sf_reply_map : sf_reply_array)(reply, n);
    for (size_t i = 0; i < n; i++) {
        if (labelled)
            sf_reply_status(reply, figures[i].label);
        if (figures[i].value == NIL)
            sf_reply_nil(reply);
        else
            sf_reply_number(reply, figures[i].value);
    }
}

enum sf_status sf_run_redisbloom_info(struct sf_call *call)
{
    static const char *const fields[] = {"CAPACITY", "SIZE", "FILTERS", "ITEMS", "EXPANSION", NULL};
    const struct sf_request *request = &call->request;
    struct sf_binding binding;
    enum sf_status status =
        sf_call_require(call, call->request.args[0], SF_VIEW_COMMITTED, &binding);
    if (status != SF_OK)
        return status;
    const struct sf_filter *filter = binding.filter;
    struct tuning tuning = tuning_of(sf_filter_options(filter));
    const struct figure bloom[] = {
        {"Capacity", SF_MIN(capacity_of(filter), INT64_MAX)},
        {"Size", sf_filter_bytes(filter)},
        {"Number of filters", 1},
        {"Number of items inserted", sf_filter_copies(filter)},
        {"Expansion rate", tuning.expansion > 0 ? (uint64_t)tuning.expansion : NIL}};
    const struct figure cuckoo[] = {
        {"Size", sf_filter_bytes(filter)},
        {"Number of buckets", buckets_of(filter, tuning)},
        {"Number of filters", 1},
        {"Number of items inserted", sf_filter_copies(filter)},
        {"Number of items deleted", binding.usage->removes},
        {"Bucket size", (uint64_t)tuning.bucket_size},
        {"Expansion rate", power_of_two_from((uint64_t)tuning.expansion)},
        {"Max iterations", (uint64_t)tuning.iterations}};

    int place = request->count > 1 ? sf_parse_choice(request->args[1], fields) : 0;
    if (place < 0)
        return SF_REFUSE(call, REDIS_ERROR, "Invalid information value");
    if (sf_filter_options(filter)->counted)
        reply_figures(&call->reply, cuckoo, SF_COUNT(cuckoo));
    else
        reply_figures(&call->reply, bloom + place, request->count > 1 ? 1 : SF_COUNT(bloom));
    return SF_OK;
}

enum sf_status sf_run_debug(struct sf_call *call)
{
    const struct sf_reply *reply = &call->reply;
    struct sf_binding binding;
    enum sf_status status =
        sf_call_require(call, call->request.args[0], SF_VIEW_COMMITTED, &binding);
    if (status != SF_OK)
        return status;
    const struct sf_filter *filter = binding.filter;
    const struct sf_filter_options *options = sf_filter_options(filter);
    struct tuning tuning = tuning_of(options);
    uint64_t items = sf_filter_copies(filter);
    struct sf_text line;
    if (options->counted) {
        snprintf(line.text, sizeof line.text,
                 "bktsize:%" PRId64 " buckets:%" PRIu64 " items:%" PRIu64 " deletes:%" PRIu64
                 " filters:1 max_iterations:%" PRId64 " expansion:%" PRIu64,
                 tuning.bucket_size, buckets_of(filter, tuning), items, binding.usage->removes,
                 tuning.iterations, power_of_two_from((uint64_t)tuning.expansion));
    } else {
        sf_reply_array(reply, 2);
        snprintf(line.text, sizeof line.text, "size:%" PRIu64, items);
        sf_reply_text(reply, line.text);
        snprintf(line.text, sizeof line.text,
                 "hashes:1 hashwidth:64 capacity:%" PRIu64 " size:%" PRIu64 " ratio:%g",
                 capacity_of(filter), items, options->error);
    }
    sf_reply_text(reply, line.text);
    return SF_OK;
}

/* ---- CARD and COMPACT ---- */

enum sf_status sf_run_card(struct sf_call *call)
{
    struct sf_binding binding;
    enum sf_status status = sf_call_find(call, call->request.args[0], SF_VIEW_KEYWORDS, &binding);
    if (status == SF_OK)
        sf_reply_number(&call->reply,
                        binding.filter != NULL ? sf_filter_keywords(binding.filter) : 0);
    return status;
}

/* A filter gives memory back as it goes, so there is nothing left to do. */
enum sf_status sf_run_compact(struct sf_call *call)
{
    struct sf_binding binding;
    if (sf_call_require(call, call->request.args[0], SF_VIEW_COMMITTED, &binding) != SF_OK)
        return SF_REFUSE(call, REDIS_ERROR, "Cuckoo filter was not found");
    return sf_call_ok(call, SF_OK);
}
