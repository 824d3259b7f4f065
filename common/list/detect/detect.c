/* format=auto: each format is asked which lines it would claim. */
#include "common/list/detect/detect.h"

#include <inttypes.h>

/* A format that claims more than half of the entries is chosen, and one that claims under this
 * share is not. In between, the user is asked. */
enum { DOUBT_PERCENT = 10 };

static void count_entry(struct sf_census *census, struct sf_span entry, uint64_t line)
{
    if (census->entries++ == 0) {
        census->first = entry;
        census->first_line = line;
    }
    census->numbers += sf_text_run(entry, SF_DIGITS) == entry.len;
    census->of_class[sf_address_classify(entry)]++;
    for (enum sf_list_format id = SF_FORMAT_AUTO + 1; id < SF_FORMAT_COUNT; id++) {
        const struct sf_format *format = sf_formats[id];
        census->comments[id] += format->comment != '\0' && entry.ptr[0] == format->comment;
        if (format->claims != NULL && format->claims(entry))
            sf_sighting_add(&census->claimed[id], line, entry);
    }
}

static void take_census(struct sf_census *census)
{
    struct sf_span text = census->sample->text, line;
    for (uint64_t number = 1; census->entries < SF_CENSUS_LINES && sf_line_next(&text, &line);
         number++) {
        line = sf_text_trim(line);
        if (line.len > 0 && line.ptr[0] != '#')
            count_entry(census, line, number);
    }
    census->whole = census->sample->whole && text.len == 0;
}

/* The format that the list announces or that claims most of it; else SF_FORMAT_AUTO, and *doubt
 * receives a format that claims too much to be ignored, if there is one. */
static enum sf_list_format evident_format(const struct sf_census *census,
                                          enum sf_list_format *doubt)
{
    for (enum sf_list_format id = SF_FORMAT_COUNT; --id > SF_FORMAT_AUTO;)
        if (sf_formats[id]->is_announced != NULL && sf_formats[id]->is_announced(census))
            return id;
    for (enum sf_list_format id = SF_FORMAT_COUNT; --id > SF_FORMAT_AUTO;) {
        uint64_t claimed = sf_formats[id]->recognise == NULL ? census->claimed[id].count : 0;
        uint64_t entries = census->entries - census->comments[id];
        if (claimed * 2 > entries)
            return id;
        if ((*doubt == SF_FORMAT_AUTO || !sf_formats[*doubt]->doubt_refuses) && claimed > 0 &&
            claimed * 100 >= entries * DOUBT_PERCENT && (claimed > 1 || claimed * 2 == entries))
            *doubt = id;
    }
    return SF_FORMAT_AUTO;
}

/* A list that mixes rules, hosts lines and names goes to the format that keeps their meanings. A
 * feed that mixes digests with other addresses has one on each line. Otherwise `evident` stands. */
static enum sf_list_format mixed_format(const struct sf_census *census, enum sf_list_format evident)
{
    const uint64_t *class = census->of_class;
    uint64_t rules = census->claimed[SF_FORMAT_ADBLOCK].count;
    uint64_t marked = rules + census->claimed[SF_FORMAT_HOSTS].count;
    uint64_t entries = census->entries - census->comments[SF_FORMAT_ADBLOCK];
    if ((evident == SF_FORMAT_AUTO || evident == SF_FORMAT_HOSTS) && marked > 0 &&
        marked * 100 >= entries * DOUBT_PERCENT &&
        sf_is_nearly_all(marked + class[SF_CLASS_NAME], entries))
        return rules * 100 >= entries * DOUBT_PERCENT ? SF_FORMAT_ADBLOCK : SF_FORMAT_HOSTS;

    uint64_t addresses = census->entries - class[SF_CLASS_NONE] - class[SF_CLASS_WORD];
    if ((evident == SF_FORMAT_AUTO || evident == SF_FORMAT_HASHES) && class[SF_CLASS_DIGEST] > 0 &&
        sf_is_nearly_all(addresses, census->entries) &&
        !sf_is_nearly_all(class[SF_CLASS_DIGEST], addresses))
        return SF_FORMAT_LINES;
    return evident;
}

enum sf_status sf_list_detect(const struct sf_sample *sample, const char *name,
                              enum sf_list_format *format, struct sf_error *doubt,
                              struct sf_error *error)
{
    struct sf_census census = {.sample = sample, .file_name = sf_span_of(name), .first = {"", 0}};
    take_census(&census);
    enum sf_list_format suggested = SF_FORMAT_AUTO;
    *format = mixed_format(&census, evident_format(&census, &suggested));
    if (*format != SF_FORMAT_AUTO)
        return SF_OK;
    for (*format = SF_FORMAT_COUNT; --*format > SF_FORMAT_AUTO;) {
        const struct sf_format *candidate = sf_formats[*format];
        bool yes = false;
        enum sf_status status =
            candidate->recognise != NULL ? candidate->recognise(&census, &yes, error) : SF_OK;
        if (status != SF_OK || yes)
            return status;
    }
    *format = SF_FORMAT_LINES;
    if (suggested == SF_FORMAT_AUTO)
        return SF_OK;
    bool refused = sf_formats[suggested]->doubt_refuses;
    return SF_FAIL(refused ? error : doubt, refused ? SF_INVALID : SF_OK,
                   "line %" PRIu64 ": %s suggests format=%s, but much of the list does not; give "
                   "format=%s, or format=lines to take whole lines",
                   census.claimed[suggested].line, census.claimed[suggested].text.text,
                   sf_format_names[suggested], sf_format_names[suggested]);
}
