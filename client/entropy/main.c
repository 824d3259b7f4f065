/* sepfilter-entropy: the empirical entropy of a file or a pipe. */
#include "client/console.h"
#include "client/entropy/counter.h"
#include "common/base/error.h"
#include "common/base/file.h"
#include "common/base/flags.h"

#include <inttypes.h>
#include <sys/stat.h>

struct settings {
    unsigned lowest, highest;
    uint64_t prefix;
    bool json, help, version;
};

static enum sf_status parse_order(const struct sf_assignment *assignment)
{
    struct settings *settings = assignment->target;
    struct sf_span from = assignment->value;
    struct sf_span to = from;
    sf_span_cut(assignment->value, '-', &from, &to);
    uint64_t lowest = 0, highest = 0;
    if (!sf_parse_u64(from, &lowest) || !sf_parse_u64(to, &highest) || lowest > highest ||
        highest > SF_ORDER_MAX)
        return SF_INVALID;
    settings->lowest = (unsigned)lowest;
    settings->highest = (unsigned)highest;
    return SF_OK;
}

#define FIELD(kind, member) SF_FIELD(kind, struct settings, member)

static const struct sf_option flag_table[] = {
    {"order", "ORDER|FROM-TO", "0 to 7, or a rising range such as 2-5",
     "the orders to work out (default: 0-7)", .parse = parse_order},
    {"help", NULL, NULL, "show this text", FIELD(sf_kind_yes_no, help)},
    {"prefix", "SIZE", "a size such as 4096, 64k or 2G", "read the first SIZE bytes only",
     FIELD(sf_kind_size, prefix)},
    {"json", NULL, NULL, "print one JSON object", FIELD(sf_kind_yes_no, json)},
    {"version", NULL, NULL, "show the version", FIELD(sf_kind_yes_no, version)},
    {0},
};

static enum sf_status explain(const struct sf_counter *counter, enum sf_status status,
                              struct sf_error *error)
{
    if (status != SF_NO_MEMORY)
        return sf_explain(error, status);
    return SF_FAIL(error, status,
                   "out of memory at order %u, after %" PRIu64
                   " bytes of input; a lower -k or a shorter --prefix needs less",
                   counter->order, counter->length);
}

static enum sf_status count_file(struct sf_counter *counter, const char *path, uint64_t prefix,
                                 struct sf_error *error)
{
    int fd = -1;
    enum sf_status status = sf_console_open(&fd, path, error);
    struct stat file;
    uint64_t expected = 0;
    if (status == SF_OK && fstat(fd, &file) == 0 && S_ISREG(file.st_mode))
        expected = SF_MIN((uint64_t)file.st_size, prefix);

    while (status == SF_OK && counter->length < prefix) {
        char bytes[64 << 10];
        ssize_t got = sf_file_read(fd, bytes, SF_MIN(sizeof bytes, prefix - counter->length));
        if (got < 0) {
            status = SF_FAIL_ERRNO(error, "cannot read %s", path);
            break;
        }
        status = sf_counter_add(counter, (struct sf_span){bytes, (size_t)got});
        explain(counter, status, error);
        sf_console_progress(counter->length >> 20, "MiB",
                            expected > 0 ? (double)counter->length / (double)expected : -1);
        if ((size_t)got < sizeof bytes)
            break;
    }
    sf_console_close(fd);
    return status;
}

static void print_entropies(const struct settings *settings, uint64_t length, const double *entropy,
                            struct sf_buffer *out)
{
    if (settings->json)
        sf_buffer_printf(out, "{\"bytes\":%" PRIu64, length);
    for (unsigned k = settings->lowest; k <= settings->highest; k++)
        sf_buffer_printf(out, settings->json ? ",\"H%u\":%.6f" : "H%u %.6f\n", k, entropy[k]);
    if (settings->json)
        sf_buffer_text(out, "}\n");
}

static enum sf_status measure_file(const struct settings *settings, const char *path,
                                   struct sf_buffer *out, struct sf_error *error)
{
    struct sf_counter counter;
    double entropy[SF_ORDER_MAX + 1];
    enum sf_status status = sf_explain(error, sf_counter_start(&counter, settings->highest));
    if (status == SF_OK && (status = count_file(&counter, path, settings->prefix, error)) == SF_OK)
        status = explain(&counter, sf_counter_finish(&counter, settings->lowest, entropy), error);
    if (status == SF_OK)
        print_entropies(settings, counter.length, entropy, out);
    sf_counter_free(&counter);
    return status;
}

static enum sf_status run_entropy(char **words, struct sf_buffer *out, struct sf_error *error)
{
    struct settings settings = {.highest = SF_ORDER_MAX, .prefix = UINT64_MAX};
    struct sf_flag_group groups[] = {{flag_table, &settings, "kh", 0}, {0}};
    size_t count, literal;
    enum sf_status status = sf_flags_parse(groups, words, &count, &literal, error);
    if (status != SF_OK)
        return status;

    if (settings.help) {
        sf_buffer_text(out, "Usage: sepfilter-entropy [OPTION...] FILE\n"
                            "Prints the empirical entropy H_k of FILE, in bits per byte.\n"
                            "A FILE of - is standard input.\n\nOptions:\n");
        sf_flags_help(groups, ~0U, out);
    } else if (settings.version) {
        sf_buffer_text(out, "sepfilter-entropy " SF_VERSION "\n");
    } else if (count != 1) {
        return SF_FAIL(error, SF_INVALID, "give one FILE, or - for standard input (see --help)");
    } else {
        return measure_file(&settings, words[0], out, error);
    }
    return SF_OK;
}

int main(int argc, char **argv)
{
    struct sf_error error;
    struct sf_buffer out = {0};
    enum sf_status status = sf_console_start("sepfilter-entropy", &error);
    if (status == SF_OK)
        status = run_entropy(argv + (argc > 0), &out, &error);
    return sf_console_finish(&out, status, &error);
}
