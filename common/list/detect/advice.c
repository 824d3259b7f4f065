#include "common/list/detect/detect.h"

#include "common/base/alloc.h"

#include <ctype.h>
#include <inttypes.h>

/* ---- The match ---- */

struct profile {
    struct sf_list_parser parser;
    uint64_t entries, of_class[SF_CLASSES];
    uint64_t domains, top_domains; /* names with all below them, and those that have no dot */
    struct sf_sighting addresses;
};

static uint64_t count_ips(const struct profile *profile)
{
    return profile->of_class[SF_CLASS_IP] + profile->of_class[SF_CLASS_NETWORK];
}

/* A list of IP addresses is read on, since its few networks may come late. */
static bool has_seen_enough(const struct profile *profile)
{
    return profile->entries >= SF_CENSUS_LINES &&
           (profile->of_class[SF_CLASS_NETWORK] > 0 ||
            !sf_is_nearly_all(count_ips(profile), profile->entries));
}

static void profile_entry(struct profile *profile, struct sf_span entry)
{
    while (entry.len > 0 && !has_seen_enough(profile)) {
        struct sf_listing listing;
        if (sf_next_listing(&profile->parser, &entry, &listing) != SF_TAKE)
            continue;
        enum sf_address_class class = sf_address_classify(listing.keyword);
        bool is_domain =
            listing.claim.reach == SF_REACH_ALL || listing.claim.reach == SF_REACH_BELOW;
        profile->entries++;
        profile->of_class[class]++;
        profile->domains += is_domain;
        profile->top_domains += is_domain && class == SF_CLASS_WORD;
        if (class > SF_CLASS_WORD)
            sf_sighting_add(&profile->addresses, profile->parser.report.line, listing.keyword);
    }
}

static void profile_entries(struct profile *profile, const struct sf_format *format,
                            const struct sf_sample *sample)
{
    struct sf_span text = sample->text, line, entry;
    enum sf_verdict verdict = SF_TAKE;
    for (bool more = true; more && verdict != SF_REFUSE && !has_seen_enough(profile);) {
        more = sf_line_next(&text, &line);
        profile->parser.report.line += more;
        verdict = sf_parse_entry(format, &profile->parser, more ? &line : NULL, &entry);
        if (verdict == SF_TAKE)
            profile_entry(profile, entry);
    }
}

static enum sf_match match_beside_hosts(const struct profile *profile)
{
    uint64_t addresses = profile->addresses.count;
    if (profile->entries == 0 || (addresses + profile->top_domains) * 2 < profile->entries)
        return SF_MATCH_EXACT;
    if (addresses > profile->of_class[SF_CLASS_NAME])
        return SF_MATCH_ADDRESS;
    return profile->domains > 0 ? SF_MATCH_DOMAIN : SF_MATCH_HOST;
}

static void judge_profile(const struct profile *profile, struct sf_advice *advice)
{
    const uint64_t *count = profile->of_class;
    uint64_t addresses = profile->addresses.count;
    advice->addresses = (double)addresses / (double)SF_MAX(profile->entries, 1);
    bool only_names = addresses == count[SF_CLASS_NAME];
    if (advice->implied == SF_MATCH_DOMAIN
            ? !only_names
            : count[SF_CLASS_NETWORK] > 0 && sf_is_nearly_all(count_ips(profile), profile->entries))
        advice->implied = SF_MATCH_ADDRESS;
    advice->beside =
        advice->implied != SF_MATCH_EXACT ? advice->implied : match_beside_hosts(profile);
    if (advice->implied != SF_MATCH_EXACT || addresses * 2 < profile->entries ||
        addresses == count[SF_CLASS_DIGEST])
        return;
    sf_error_set(&advice->on_match,
                 "line %" PRIu64 ": %s is found only as it is spelled here; for a list of %s, or "
                 "match=exact to keep it so",
                 profile->addresses.line, profile->addresses.text.text,
                 only_names ? "host names, give match=domain or match=address"
                            : "addresses or URLs, give match=address");
}

enum sf_status sf_advise_on_match(const struct sf_format *format, const struct sf_sample *sample,
                                  const struct sf_list_options *options, struct sf_advice *advice)
{
    struct profile *profile = sf_calloc(1, sizeof *profile);
    if (profile == NULL)
        return SF_NO_MEMORY;
    struct sf_error ignored;
    profile->parser.report.match = SF_MATCH_ADDRESS;
    enum sf_status status = sf_parser_start(format, &profile->parser, sample, options, &ignored);
    if (status == SF_OK) {
        profile_entries(profile, format, sample);
        judge_profile(profile, advice);
        advice->is_empty = profile->entries == 0 && sample->whole;
    }
    if (profile->parser.text.failed)
        status = SF_NO_MEMORY;
    sf_parser_release(format, &profile->parser);
    free(profile);
    return status == SF_NO_MEMORY ? status : SF_OK;
}

/* ---- The lines. Each is trimmed, not empty, and not an address as it stands. ---- */

static bool is_robots_line(struct sf_span line)
{
    static const char *const fields[] = {"User-agent:", "Disallow:", "Allow:", "Sitemap:", NULL};
    return sf_text_starts_any(line, fields);
}

static bool is_yaml_item(struct sf_span line)
{
    return sf_text_starts(line, "- ");
}

static bool has_mark(struct sf_span line, const char *mark)
{
    for (struct sf_span word; (word = sf_text_word(&line)).len > 0;)
        if (sf_text_starts(word, mark))
            return true;
    return false;
}

static bool has_bar_comment(struct sf_span line)
{
    return has_mark(line, "|") && !sf_text_starts(line, "||");
}

static bool has_other_comment(struct sf_span line)
{
    sf_text_word(&line);
    return has_mark(line, "#") || has_mark(line, ";") || has_mark(line, "//") ||
           has_mark(line, "--");
}

static bool ends_in_count(struct sf_span line)
{
    struct sf_span last = sf_text_word(&line);
    bool several = line.len > 0;
    while (line.len > 0)
        last = sf_text_word(&line);
    return several && sf_text_is_number(last);
}

static bool starts_with_count(struct sf_span line)
{
    return sf_text_is_number(sf_text_word(&line)) && line.len > 0;
}

static bool is_key_and_value(struct sf_span line)
{
    size_t key = 0;
    while (key < line.len &&
           (isalnum((unsigned char)line.ptr[key]) || line.ptr[key] == '-' || line.ptr[key] == '_'))
        key++;
    sf_span_take(&line, key);
    line = sf_text_trim(line);
    return key > 0 && (sf_text_starts(line, ": ") ||
                       (sf_text_run(line, "=") == 1 && line.len > 1)); /* not Base64's padding */
}

static bool has_address_among_words(struct sf_span line)
{
    for (struct sf_span word; (word = sf_text_word(&line)).len > 0;) {
        sf_span_take(&word, sf_text_run(word, "\"'"));
        while (word.len > 0 && strchr("\"';,", word.ptr[word.len - 1]) != NULL)
            word.len--;
        if (sf_address_classify(word) > SF_CLASS_WORD)
            return true;
    }
    return false;
}

static bool is_quoted(struct sf_span line)
{
    line.len -= line.ptr[line.len - 1] == ',';
    return line.len > 2 && sf_text_run(line, "\"'") > 0 && line.ptr[line.len - 1] == line.ptr[0];
}

static bool is_pattern(struct sf_span line)
{
    return line.ptr[0] == '^' || sf_text_has(line, "\\.") || sf_text_has(line, ".*") ||
           sf_text_has(line, "\\b") || sf_text_starts(line, "*") || sf_text_ends(line, "*");
}

static bool has_fields(struct sf_span line)
{
    struct sf_span key, rest;
    return (sf_span_cut(line, '|', &key, &rest) || sf_span_cut(line, ':', &key, &rest)) &&
           key.len > 0 && rest.len > 0 && !sf_text_has(key, " ") && !sf_text_has(rest, ":");
}

#define CONVERT "no format reads that, so convert the list"

/* The first that fits most lines is reported. */
static const struct {
    bool (*fits)(struct sf_span line);
    const char *description;
} syntaxes[] = {
    {sf_pwned_is_line, "look like a range of Pwned Passwords, which needs its first five digits as "
                       "the file's name"},
    {is_robots_line, "look like robots.txt; format=columns column=2 takes the values"},
    {is_yaml_item, "look like a list in YAML or Markdown; " CONVERT},
    {has_bar_comment, "seem to have comments; give comment=|"},
    {has_other_comment, "seem to have comments; give comment= with their mark"},
    {ends_in_count, "end in a number; give column=1 to leave it out"},
    {starts_with_count, "start with a number; give column=2 to leave it out"},
    {is_key_and_value, "look like keys with values, as in YAML or INI; give format=columns and "
                       "a column, or convert the list"},
    {is_quoted, "are in quotes; give format=csv, or convert the list"},
    {is_pattern, "look like patterns, which a filter cannot match; convert the list"},
    {has_address_among_words, "hold an address and more; give format=columns and a column"},
    {has_fields, "seem to have fields; comment= with their separator keeps the first"},
};

static const struct sf_sighting *commonest_sign(const struct sf_sighting *signs, size_t count)
{
    const struct sf_sighting *most = signs;
    for (size_t i = 1; i < count; i++)
        most = signs[i].count > most->count ? &signs[i] : most;
    return most;
}

void sf_advise_on_lines(const struct sf_sample *sample, bool as_table, struct sf_advice *advice)
{
    static const char signs[] = "!\"#$%&'()*+,-./:;<=>?@[\\]^_`{|}~";
    struct sf_sighting fitting[SF_COUNT(syntaxes)] = {{0}}, signed_with[sizeof signs - 1] = {{0}};
    enum { JSON_WITHIN = 5 }; /* entries; one line may hold a whole list */
    struct sf_sighting json = {0};
    struct sf_span text = sample->text, line;
    uint64_t entries = 0;
    for (uint64_t number = 1; entries < SF_CENSUS_LINES && sf_line_next(&text, &line); number++) {
        if (sf_strip_blanks(&line) != SF_TAKE)
            continue;
        if (++entries <= JSON_WITHIN &&
            (sf_text_starts(line, "{\"") || sf_text_starts(line, "[\"")))
            sf_sighting_add(&json, number, line);
        line.len -=
            as_table && line.len > 1 && (sf_text_ends(line, ";") || sf_text_ends(line, ","));
        if (sf_address_classify(line) > SF_CLASS_WORD && !sf_pwned_is_line(line))
            continue;
        for (size_t i = 0; i < SF_COUNT(syntaxes); i++)
            if (syntaxes[i].fits(line))
                sf_sighting_add(&fitting[i], number, line);
        const char *sign = memchr(signs, line.ptr[0], sizeof signs - 1);
        if (sign != NULL)
            sf_sighting_add(&signed_with[sign - signs], number, line);
    }

    const struct sf_sighting *shared = commonest_sign(signed_with, SF_COUNT(signed_with));
    const char *description = "start with the same sign, which is taken as part of the keyword; "
                              "give comment= if it starts a comment";
    for (size_t i = SF_COUNT(syntaxes); i-- > 0;)
        if (fitting[i].count * 2 > entries) {
            shared = &fitting[i];
            description = syntaxes[i].description;
        }
    if (json.count > 0)
        sf_error_set(&advice->on_lines,
                     "line %" PRIu64 ": %s is taken whole, but looks like JSON; give format=json, "
                     "and comment= for the lines above it",
                     json.line, json.text.text);
    else if (shared->count * 2 > entries && shared->count > 1)
        sf_error_set(&advice->on_lines,
                     "line %" PRIu64 ": %s is taken whole, but most lines %s; format=lines keeps "
                     "them whole without this warning",
                     shared->line, shared->text.text, description);
}
