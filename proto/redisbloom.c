#include "proto/redisbloom.h"

#include "common/base/error.h"

#include <strings.h>

#define BLOOM_ERROR 0.01
#define CUCKOO_ERROR 1e-4

/* RedisBloom's defaults. Clients expect them in INFO, though they govern nothing here. */
enum {
    BLOOM_CAPACITY = 100,
    BLOOM_EXPANSION = 2,
    CUCKOO_CAPACITY = 1024,
    CUCKOO_BUCKET_SIZE = 2,
    CUCKOO_EXPANSION = 1,
    CUCKOO_ITERATIONS = 20
};

struct sf_filter_options sf_redisbloom_defaults(bool cuckoo)
{
    return (struct sf_filter_options){.given = 1U << SF_OPTION_ERROR | 1U << SF_OPTION_COUNTED,
                                      .error = cuckoo ? CUCKOO_ERROR : BLOOM_ERROR,
                                      .counted = cuckoo};
}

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
static const char *check_expansion(const struct sf_request *request)
{
    size_t at = find_argument(request, 3, "EXPANSION");
    int64_t expansion = 0;
    if (at == 0)
        return NULL;
    if (at + 1 == request->count)
        return "ERR no expansion";
    if (!parse_integer(request->args[at + 1], &expansion))
        return "ERR bad expansion";
    if (expansion < 1)
        return "ERR expansion should be greater or equal to 1";
    return find_argument(request, 3, "NONSCALING") != 0 ? "Nonscaling filters cannot expand" : NULL;
}

static enum sf_status reserve_bloom(const struct sf_request *request,
                                    struct sf_filter_options *options, struct sf_error *error)
{
    const struct sf_span *args = request->args;
    int64_t capacity = 0;
    if (!sf_parse_double(args[1], &options->error))
        return SF_FAIL(error, SF_INVALID, "ERR bad error rate");
    if (options->error <= 0 || options->error >= 1)
        return SF_FAIL(error, SF_INVALID, "ERR (0 < error rate range < 1) ");
    if (!parse_integer(args[2], &capacity))
        return SF_FAIL(error, SF_INVALID, "ERR bad capacity");
    if (capacity <= 0)
        return SF_FAIL(error, SF_INVALID, "ERR (capacity should be larger than 0)");
    const char *fault = check_expansion(request);
    if (fault != NULL)
        return SF_FAIL(error, SF_INVALID, "%s", fault);
    give_capacity(options, capacity);
    return SF_OK;
}

/* Leaves *value alone if CF.RESERVE was not given the option. */
static enum sf_status take_tuning(const struct sf_request *request, const char *word, int least,
                                  int most, int64_t *value, struct sf_error *error)
{
    size_t at = find_argument(request, 2, word);
    if (at == 0)
        return SF_OK;
    if (at + 1 == request->count || !parse_integer(request->args[at + 1], value))
        return SF_FAIL(error, SF_INVALID, "Couldn't parse %s", word);
    if (*value < least || *value > most)
        return SF_FAIL(error, SF_INVALID,
                       "%s: value must be an integer between %d and %d, inclusive.", word, least,
                       most);
    return SF_OK;
}

static enum sf_status size_cuckoo(struct sf_filter_options *options, int64_t capacity,
                                  int64_t bucket_size, struct sf_error *error)
{
    if (capacity < bucket_size * 2)
        return SF_FAIL(error, SF_INVALID, "Capacity must be at least (BucketSize * 2)");
    give_capacity(options, capacity);
    return SF_OK;
}

enum sf_status sf_redisbloom_reserve(bool cuckoo, const struct sf_request *request,
                                     struct sf_filter_options *options, struct sf_error *error)
{
    *options = sf_redisbloom_defaults(cuckoo);
    if (!cuckoo)
        return reserve_bloom(request, options, error);
    int64_t capacity = 0, bucket_size = CUCKOO_BUCKET_SIZE, ignored = 0;
    if (!parse_integer(request->args[1], &capacity))
        return SF_FAIL(error, SF_INVALID, "Bad capacity");
    if (take_tuning(request, "MAXITERATIONS", 1, UINT16_MAX, &ignored, error) != SF_OK ||
        take_tuning(request, "BUCKETSIZE", 1, UINT8_MAX, &bucket_size, error) != SF_OK ||
        take_tuning(request, "EXPANSION", 0, 1 << 15, &ignored, error) != SF_OK)
        return SF_INVALID;
    return size_cuckoo(options, capacity, bucket_size, error);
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
                                  struct sf_filter_options *options, struct sf_error *error)
{
    int64_t number = 0;
    if (option == ERROR_RATE && !sf_parse_double(value, &options->error))
        return SF_FAIL(error, SF_INVALID, "Bad error rate");
    if (option != ERROR_RATE && !parse_integer(value, &number))
        return SF_FAIL(error, SF_INVALID, "Bad %s", option == CAPACITY ? "capacity" : "expansion");
    if (options->counted)
        return size_cuckoo(options, number, CUCKOO_BUCKET_SIZE, error);
    if (option == ERROR_RATE ? options->error <= 0 || options->error >= 1 : number < 1)
        return SF_FAIL(error, SF_INVALID, "Bad argument received");
    if (option == CAPACITY)
        give_capacity(options, number);
    return SF_OK;
}

enum sf_status sf_redisbloom_insert(bool cuckoo, const struct sf_request *request,
                                    struct sf_insert *insert, struct sf_error *error)
{
    *insert = (struct sf_insert){.options = sf_redisbloom_defaults(cuckoo), .may_create = true};
    enum sf_status status = SF_OK;
    for (size_t at = 1; status == SF_OK && insert->first == 0 && at + 1 < request->count; at++) {
        enum insert_option option = insert_option(request->args[at], cuckoo);
        if (option == ITEMS)
            insert->first = at + 1;
        else if (option == UNKNOWN)
            status = SF_FAIL(error, SF_INVALID, "Unknown argument received");
        else if (option == NOCREATE)
            insert->may_create = false;
        else if (option != NONSCALING)
            status = take_sizing(option, request->args[++at], &insert->options, error);
    }
    return status;
}

/* ---- INFO ---- */

/* A filter is never full, so its capacity is never less than what it holds. */
static uint64_t capacity_of(const struct sf_filter *filter, uint64_t otherwise)
{
    const struct sf_filter_options *options = sf_filter_options(filter);
    uint64_t asked = sf_options_given(options, SF_OPTION_CAPACITY) ? options->capacity : otherwise;
    return SF_MAX(asked, sf_filter_keywords(filter));
}

struct sf_figures sf_redisbloom_info(bool cuckoo, const struct sf_filter *filter, uint64_t deleted)
{
    if (!cuckoo)
        return (struct sf_figures){5,
                                   {{"Capacity", capacity_of(filter, BLOOM_CAPACITY)},
                                    {"Size", sf_filter_bytes(filter)},
                                    {"Number of filters", 1},
                                    {"Number of items inserted", sf_filter_copies(filter)},
                                    {"Expansion rate", BLOOM_EXPANSION}}};
    uint64_t buckets = SF_MAX(capacity_of(filter, CUCKOO_CAPACITY) / CUCKOO_BUCKET_SIZE, 1);
    return (struct sf_figures){8,
                               {{"Size", sf_filter_bytes(filter)},
                                {"Number of buckets", UINT64_C(1) << sf_bit_width(buckets - 1)},
                                {"Number of filters", 1},
                                {"Number of items inserted", sf_filter_copies(filter)},
                                {"Number of items deleted", deleted},
                                {"Bucket size", CUCKOO_BUCKET_SIZE},
                                {"Expansion rate", CUCKOO_EXPANSION},
                                {"Max iterations", CUCKOO_ITERATIONS}}};
}

enum sf_status sf_redisbloom_pick(struct sf_figures *figures, struct sf_span field,
                                  struct sf_error *error)
{
    static const char *const fields[] = {"CAPACITY", "SIZE", "FILTERS", "ITEMS", "EXPANSION", NULL};
    int place = sf_parse_choice(field, fields);
    if (place < 0)
        return SF_FAIL(error, SF_INVALID, "Invalid information value");
    *figures = (struct sf_figures){1, {figures->at[place]}};
    return SF_OK;
}
