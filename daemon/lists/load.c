/* A load: finds which of a filter's lists have changed, compiles those, joins them with the copies
 * of the others, and has the result served. If nothing has changed it reads and writes nothing. */
#include "common/base/alloc.h"
#include "common/base/system.h"
#include "common/datadir/directory.h"
#include "common/datadir/record.h"
#include "common/filter/layers.h"
#include "common/list/line_report.h"
#include "common/list/shown_path.h"
#include "daemon/base/messages.h"
#include "daemon/lists/state.h"

#include <inttypes.h>
#include <xxhash.h>

static void say_of_filter(void *context, bool warning, const char *line)
{
    const struct sf_load *load = context;
    (warning ? sf_warn : sf_say)("filter %s: %s", sf_quote(load->swap.name).text, line);
}

static enum sf_status watch_load(void *context, struct sf_error *error)
{
    struct sf_load *load = context;
    load->keywords_read = load->build.keywords_read;
    if (load->cancelled)
        return SF_FAIL(error, SF_INVALID, "the configuration no longer gives it these lists");
    return sf_swap_watch(&load->swap, error);
}

static void look_at_filter(void *argument)
{
    struct sf_load *load = argument;
    const struct sf_named_filter *named = sf_catalog_find(load->lists->catalog, load->swap.name);
    load->was_fed = named != NULL && (named->ref->flags & SF_FED) != 0;
    if (!load->was_fed)
        return;
    load->former = sf_ref_origin(named->ref);
    sf_buffer_add(&load->former_lists, load->former.lists.ptr, load->former.lists.len);
    load->former.lists = sf_buffer_span(&load->former_lists);
    load->former_base = sf_filter_share(sf_filter_base(named->filter));
    load->former_options = *sf_filter_options(named->filter);
    load->had_edits = sf_filter_own_codes(named->filter) > 0 && !load->reverts;
}

/* ---- Digests ---- */

static uint64_t mix(uint64_t digest, uint64_t number)
{
    char bytes[sizeof number];
    sf_store64(bytes, number);
    return XXH3_64bits_withSeed(bytes, sizeof bytes, digest);
}

static uint64_t mix_text(uint64_t digest, const char *text)
{
    return XXH3_64bits_withSeed(text, strlen(text), digest);
}

/* Of all that the base is made from, once no list is to be read. */
static uint64_t digest_of_all(const struct sf_load *load)
{
    const struct sf_filter_options *options = &load->declaration->options;
    uint64_t digest = options->given;
    for (enum sf_filter_option option = 0; option < SF_OPTION_COUNT; option++)
        digest = mix_text(digest, sf_options_format(options, option).text);
    for (size_t i = 0; i < load->build.count; i++) {
        const struct sf_list_spec *spec = &load->declaration->lists[i];
        const struct sf_loading *list = &load->at[i];
        digest = mix_text(mix_text(mix(digest, list->copy), spec->options.label), spec->reply);
        digest = mix(digest, (uint64_t)spec->match << 2 | (uint64_t)spec->has_match << 1 |
                                 spec->options.important);
        digest = mix(digest, list->feed->pace.reading);
        if (list->state != SF_LIST_MISSING)
            digest =
                mix(mix(mix(digest, list->note.version), list->note.options), list->note.reading);
    }
    return digest | 1;
}

static uint64_t digest_of_reading(const struct sf_load *load, const struct sf_source *source)
{
    const struct sf_filter_options *settled = &load->build.settled;
    struct sf_list_reading reading = sf_source_reading(&load->build, source);
    const uint64_t parts[] = {settled->hash,    settled->seed, settled->match,
                              settled->counted, reading.match, reading.plain};
    uint64_t digest = 0;
    for (size_t i = 0; i < SF_COUNT(parts); i++)
        digest = mix(digest, parts[i]);
    return source->is_sepf ? 0 : digest;
}

/* ---- Lists that have come and gone ---- */

static bool is_declared(const struct sf_load *load, uint64_t number, size_t likely)
{
    char bytes[sizeof number];
    sf_store64(bytes, number);
    struct sf_origin one = {{bytes, sizeof bytes}, 0};
    for (size_t i = 0, count = load->build.count; i < count; i++) {
        size_t index = (likely + i) % count;
        if (sf_origin_has(&one, load->at[index].feed->number,
                          load->declaration->lists[index].path) ||
            load->at[index].copy == number)
            return true;
    }
    return false;
}

/* A list that comes as another of its kind goes may well be that one's new address. Finds such a
 * list of the former base from *place on, or gives 0. Its note is hollow if it has no copy. */
static uint64_t next_forerunner(const struct sf_load *load, size_t index, size_t *place,
                                struct sf_note *note)
{
    bool allows = load->declaration->lists[index].options.allows;
    for (; *place < load->former.lists.len / sizeof(uint64_t); ++*place) {
        uint64_t number = sf_origin_list(&load->former, *place);
        if (number == 0 || is_declared(load, number, *place))
            continue;
        *note = (struct sf_note){.is_allowlist = allows};
        if (sf_copy_read_note(&load->declared->copies, number, true, &load->former_options, note,
                              NULL) != SF_OK)
            *note = (struct sf_note){.is_hollow = true, .is_allowlist = allows};
        if (note->is_allowlist == allows)
            return number;
    }
    return 0;
}

/* Would the filter lose keywords, or exceptions, if it went without this list? */
static bool is_relied_on(const struct sf_load *load, size_t index)
{
    return sf_origin_has(&load->former, load->at[index].feed->number,
                         load->declaration->lists[index].path) ||
           next_forerunner(load, index, &(size_t){0}, &(struct sf_note){0}) != 0;
}

/* Until such a list has loaded, its forerunner goes on serving, as what it was. */
static void find_stand_in(struct sf_load *load, size_t index)
{
    struct sf_loading *list = &load->at[index];
    struct sf_note note;
    uint64_t number;
    if (list->state == SF_LIST_MISSING) { /* one that was of no use is still relied on */
        list->copy = list->feed->number;
        load->build.sources[index].model = NULL;
    }
    for (; list->state == SF_LIST_MISSING &&
           (number = next_forerunner(load, index, &list->passed, &note)) != 0;
         list->passed++) {
        if (note.is_hollow)
            continue;
        list->state = SF_LIST_KEPT;
        list->was_tried = true;
        list->copy = number;
        list->note = note;
        list->model = sf_base_claim_of(load->former_base, (uint32_t)list->passed + 1);
        load->build.sources[index].model = &list->model;
    }
}

/* ---- One round: each list is taken as far as it will go. A step that sets a list back may change
 * the filter's match, and so calls for another round. ---- */

/* A list's failure is its own, unless it came from the watch, which ends the whole load. */
static enum sf_status blame_list(struct sf_load *load, size_t index, enum sf_status status,
                                 bool *again)
{
    struct sf_error failure = load->error;
    if (status == SF_OK || watch_load(load, &load->error) != SF_OK)
        return status;
    sf_feed_fail(load, index, status, &failure);
    *again = true;
    return SF_OK;
}

static enum sf_status read_copy(struct sf_load *load, size_t index, bool *again)
{
    struct sf_source *source = &load->build.sources[index];
    if (source->filter != NULL)
        return SF_OK;
    enum sf_status status = sf_copy_read(&load->declared->copies, load->at[index].copy,
                                         &load->build.watch, &source->filter, &load->error);
    if (status == SF_OK) {
        load->build.keywords_read += source->tally.entries;
        sf_filter_advance(source->filter, load->now);
    }
    if (status != SF_CORRUPT && status != SF_NO_SUCH_FILTER && status != SF_TOO_NEW)
        return status;
    sf_feed_lose_copy(load, index, &load->error);
    *again = true;
    return SF_OK;
}

/* Tells the build what the list needs: by its start, or by the note of its copy. */
static enum sf_status survey(struct sf_load *load, size_t index, bool *again)
{
    struct sf_loading *list = &load->at[index];
    struct sf_source *source = &load->build.sources[index];
    bool is_file = !list->feed->is_url;
    if (list->state == SF_LIST_KEPT && list->note.is_hollow && source->filter == NULL)
        list->state = SF_LIST_MISSING;
    if (list->state == SF_LIST_MISSING && is_file && !list->was_tried &&
        list->feed->failure == NULL)
        sf_feed_reread(load, index);
    find_stand_in(load, index);
    source->is_left_out = list->state == SF_LIST_MISSING;
    if (list->state == SF_LIST_KEPT && source->filter == NULL) {
        source->needs = list->note.needs;
        source->is_sepf = list->note.is_sepf;
        source->tally = list->note.tally;
        source->is_stamped = source->is_final = false;
        return source->is_sepf ? read_copy(load, index, again) : SF_OK;
    }
    if (list->state != SF_LIST_CHANGED)
        return SF_OK;
    list->was_tried = true;
    list->state = SF_LIST_SURVEYED;
    sf_filter_free(source->filter);
    source->filter = NULL;
    enum sf_status status = sf_source_survey(&load->build, source, false, &load->error);
    if (status == SF_OK)
        status = sf_feed_judge_survey(load, index, &load->error);
    return blame_list(load, index, status, again);
}

/* A list that no longer suits the edits, or a .sepf file the other lists, fails alone too. */
static enum sf_status settle(struct sf_load *load, bool *again)
{
    enum sf_status status = sf_build_settle(&load->build, &load->error);
    if (load->build.overruled != NULL) {
        size_t index = (size_t)(load->build.overruled - load->build.sources);
        return load->at[index].state == SF_LIST_SURVEYED ? blame_list(load, index, status, again)
                                                         : status;
    }

    for (size_t i = 0; i < load->build.count; i++) {
        if (load->at[i].state != SF_LIST_SURVEYED || !load->build.sources[i].is_sepf)
            continue;
        if (status == SF_OK && load->had_edits)
            status = sf_edits_can_follow(&load->former_options, &load->build.settled, &load->error);
        return blame_list(load, i, status, again);
    }
    return status;
}

static enum sf_status compile(struct sf_load *load, size_t index, bool *again)
{
    struct sf_loading *list = &load->at[index];
    struct sf_source *source = &load->build.sources[index];
    bool is_alone = load->build.count == 1 && !list->feed->is_url;
    enum sf_status status = sf_source_compile(&load->build, source, is_alone, &load->error);
    bool is_empty = source->tally.entries == 0;
    if (status == SF_OK)
        status = sf_feed_judge(load, index, is_empty && is_relied_on(load, index), &load->error);
    list->state = SF_LIST_COMPILED;
    list->note.reading = digest_of_reading(load, source);
    return blame_list(load, index, status, again);
}

/* For a copy that was made for another filter than this now is. A file is read again. A URL is
 * downloaded again, and its copy serves meanwhile, if its hashes are of any use. */
static enum sf_status make_do(struct sf_load *load, size_t index, bool *again)
{
    struct sf_loading *list = &load->at[index];
    struct sf_source *source = &load->build.sources[index];
    if (!list->feed->is_url && !list->was_tried && list->feed->failure == NULL) {
        sf_feed_reread(load, index);
        *again = true;
        return SF_OK;
    }
    list->feed->wants_body = list->feed->is_url;
    enum sf_status status = read_copy(load, index, again);
    if (source->filter == NULL)
        return status;
    const struct sf_filter_options *made = sf_filter_options(source->filter),
                                   *now = &load->build.settled;
    bool hashes_alike = made->hash == now->hash && made->seed == now->seed;
    if (hashes_alike && (made->match == now->match || sf_match_covers(now->match, made->match)))
        return SF_OK;
    *again = true;
    if (hashes_alike && sf_match_kinds[made->match]->takes_hosts &&
        source->needs.implied != made->match) {
        source->needs.implied = made->match;
        return SF_OK;
    }
    list->state = SF_LIST_MISSING;
    sf_source_close(source);
    return SF_OK;
}

static enum sf_status bring_up_to_date(struct sf_load *load, size_t index, bool *again)
{
    const struct sf_loading *list = &load->at[index];
    bool is_as_wanted = list->note.reading == digest_of_reading(load, &load->build.sources[index]);
    if (list->state == SF_LIST_SURVEYED || (list->state == SF_LIST_COMPILED && !is_as_wanted))
        return compile(load, index, again);
    if (list->state == SF_LIST_KEPT &&
        !(is_as_wanted && list->note.options == list->feed->pace.reading))
        return make_do(load, index, again);
    return SF_OK;
}

typedef enum sf_status step(struct sf_load *load, size_t index, bool *again);

static enum sf_status for_each_list(struct sf_load *load, step *take, bool *again)
{
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < load->build.count; i++)
        status = take(load, i, again);
    return status;
}

/* The filter goes without a list that has nothing to give, unless it has relied on it, or has never
 * had its lists. */
static enum sf_status check_missing(struct sf_load *load, size_t index, bool *again)
{
    const struct sf_loading *list = &load->at[index];
    (void)again;
    if (list->state != SF_LIST_MISSING ||
        (load->former.lists.len > 0 && !is_relied_on(load, index)))
        return SF_OK;
    if (list->feed->failure != NULL && !list->is_coming)
        return SF_FAIL(&load->error, SF_INVALID, "%s", list->feed->failure);
    return SF_FAIL(&load->error, list->feed->is_url ? SF_LATER : SF_INVALID,
                   "%s: it has no copy here yet",
                   sf_path_shown(load->declaration->lists[index].path).text);
}

static enum sf_status read_if_kept(struct sf_load *load, size_t index, bool *again)
{
    return load->at[index].state == SF_LIST_KEPT ? read_copy(load, index, again) : SF_OK;
}

static enum sf_status keep_if_compiled(struct sf_load *load, size_t index, bool *again)
{
    struct sf_loading *list = &load->at[index];
    if (list->state != SF_LIST_COMPILED)
        return SF_OK;
    list->state = SF_LIST_KEPT;
    sf_feed_keep(load, index);
    *again |= list->feed->failure != NULL;
    return SF_OK;
}

/* Leaves each source with its filter, or left out; or sets *is_unchanged. */
static enum sf_status take_rounds(struct sf_load *load, bool *is_unchanged)
{
    enum sf_status status = SF_OK;
    for (bool again = true; status == SF_OK && again;) {
        again = false;
        if ((status = for_each_list(load, survey, &again)) != SF_OK || again ||
            (status = settle(load, &again)) != SF_OK || again ||
            (status = for_each_list(load, bring_up_to_date, &again)) != SF_OK || again ||
            (status = for_each_list(load, keep_if_compiled, &again)) != SF_OK || again ||
            (status = for_each_list(load, check_missing, &again)) != SF_OK)
            continue;
        *is_unchanged = !load->reverts && digest_of_all(load) == load->former.digest;
        status = *is_unchanged ? SF_OK : for_each_list(load, read_if_kept, &again);
    }
    return status;
}

/* ---- The whole load ---- */

static void report_copies(const struct sf_load *load)
{
    for (size_t i = 0; i < load->build.count; i++) {
        const struct sf_loading *list = &load->at[i];
        const struct sf_feed *feed = list->feed;
        bool is_current =
            feed->failure == NULL && feed->pace.due_at > sf_steady_clock() && !feed->wants_body;
        if (list->state == SF_LIST_KEPT && list->copy != feed->number)
            sf_list_say(&load->build.listener, false,
                        "%s: until it loads, the copy of a list that was taken out serves",
                        sf_path_shown(load->declaration->lists[i].path).text);
        else if (list->state == SF_LIST_KEPT && feed->is_url && (!list->was_tried || !is_current))
            sf_list_say(&load->build.listener, false, "%s: %" PRIu64 " from its %s",
                        sf_path_shown(load->declaration->lists[i].path).text,
                        list->note.tally.entries + list->note.tally.exceptions,
                        is_current ? "copy, which is up to date" : "last good copy");
    }
}

static void warn_if_held_back(const struct sf_load *load)
{
    enum sf_match kept = load->build.settled.match;
    for (size_t i = 0; load->build.held != NULL && i < load->build.count; i++) {
        const struct sf_source *source = &load->build.sources[i];
        if (source->is_left_out || source->spec->options.allows ||
            sf_match_serves(kept, source->needs.implied) ||
            sf_match_serves(kept, source->needs.beside == SF_MATCH_EXACT ? source->needs.implied
                                                                         : source->needs.beside))
            continue;
        sf_list_say(
            &load->build.listener, true,
            "its lists want match=%s, but it keeps match=%s for the changes made at run time; "
            "`revert` discards those and takes the new match",
            sf_match_names[source->needs.implied], sf_match_names[kept]);
        return;
    }
}

static enum sf_status join_and_serve(struct sf_load *load)
{
    struct sf_buffer numbers = {0};
    uint64_t *wanted = sf_calloc(2 * load->build.count + 1, sizeof *wanted);
    for (size_t i = 0; wanted != NULL && i < load->build.count; i++) {
        sf_record_number(&numbers, load->at[i].state != SF_LIST_MISSING ? load->at[i].copy : 0);
        wanted[2 * i] = load->at[i].copy;
        wanted[2 * i + 1] = load->at[i].feed->number;
    }
    struct sf_origin origin = {sf_buffer_span(&numbers), digest_of_all(load)};
    struct sf_filter *base;
    report_copies(load);
    warn_if_held_back(load);
    enum sf_status status = wanted == NULL || numbers.failed
                                ? sf_explain(&load->error, SF_NO_MEMORY)
                                : sf_build_join(&load->build, &base, &load->error);
    if (status == SF_OK)
        status = sf_load_serve(load, base, &origin);
    if (load->swap.committed)
        sf_copies_prune(&load->declared->copies, wanted, 2 * load->build.count);
    sf_buffer_free(&numbers);
    free(wanted);
    return status;
}

/* A filter keeps its hash, and if it has edits its match, or one that covers that. */
static void inherit_options(struct sf_load *load, struct sf_filter_options *held)
{
    struct sf_build *build = &load->build;
    if (!load->was_fed) { /* as release 1 would have made it, for its copies */
        load->former_options = build->options;
        if (!sf_options_given(&build->options, SF_OPTION_SEED))
            load->former_options.seed = load->lists->catalog->secrets[SF_SECRET_UNKEYED];
    } else if (sf_options_given(&load->former_options, SF_OPTION_HASH) &&
               !sf_options_given(&build->options, SF_OPTION_HASH)) {
        build->keeps_hash = &load->former_options;
    }
    build->secret = sf_catalog_secret(
        load->lists->catalog, build->keeps_hash != NULL ? build->keeps_hash : &build->options);
    *held = load->former_options;
    held->match_is_implied = true;
    build->held =
        load->had_edits && !sf_options_given(&build->options, SF_OPTION_MATCH) ? held : NULL;
}

static enum sf_status load_lists(struct sf_load *load)
{
    struct sf_build *build = &load->build;
    struct sf_filter_options held;
    sf_workers_hop(load->lists->workers, look_at_filter, load);
    if (load->former_lists.failed)
        return sf_explain(&load->error, SF_NO_MEMORY);
    inherit_options(load, &held);

    bool is_unchanged = !load->reverts;
    for (size_t i = 0; i < build->count; i++) {
        sf_feed_look(load, i);
        is_unchanged &= load->at[i].state != SF_LIST_CHANGED;
    }
    if (load->only_resumes)
        return SF_LATER;
    is_unchanged = is_unchanged && digest_of_all(load) == load->former.digest;
    enum sf_status status = is_unchanged ? SF_OK : take_rounds(load, &is_unchanged);
    if (status == SF_OK && !is_unchanged)
        status = join_and_serve(load);
    else if (status == SF_OK && !load->lists->workers->serving)
        report_copies(load);
    build->held = NULL;
    return status;
}

void sf_load_run(struct sf_load *load)
{
    size_t count = load->declaration->list_count;
    load->swap =
        (struct sf_swap){.persist = load->lists->persist, .name = sf_span_of(load->declared->name)};
    load->build = (struct sf_build){sf_calloc(count + 1, sizeof(struct sf_source)),
                                    count,
                                    load->declaration->options,
                                    .widens = true,
                                    .purpose = SF_FOR_BASE,
                                    .frugal = load->lists->catalog->max_memory > 0,
                                    .now = load->now,
                                    .listener = {say_of_filter, load},
                                    .watch = {watch_load, load}};
    struct sf_source *sources = load->build.sources;
    for (size_t i = 0; sources != NULL && i < count; i++)
        sources[i] = sf_source_of(&load->declaration->lists[i]);
    load->status = sources == NULL ? sf_explain(&load->error, SF_NO_MEMORY)
                   : count > 0     ? load_lists(load)
                                   : sf_load_make_if_missing(load);
    sf_swap_end(&load->swap);

    for (size_t i = 0; sources != NULL && i < count; i++) {
        /* A body that was not judged waits for the next load, which spares its server. */
        if (sources[i].download.fd >= 0)
            SF_SWAP(struct sf_download, sources[i].download, load->at[i].feed->body);
        sf_source_close(&sources[i]);
    }
    free(sources);
    sf_buffer_free(&load->former_lists);
    sf_filter_free(load->former_base);
}
