/* The way from an open list to its keywords. What has been read waits at one of five stages:
 *
 *     stream   bytes, unpacked and in UTF-8          next_block checks a block of whole lines
 *     block    lines that are not yet cut            sf_lines_take fills the queue
 *     queue    lines that are not yet parsed         take_lines has the format parse one
 *     entry    the listings of one line              take_keyword normalises one, and gives it
 *     pieces   the networks that a range stands for  give_keyword gives one
 *
 * Each step of fill_batch works on the last stage that has anything. Lines that are keywords as
 * they stand go from the queue straight to the caller. At the end of the stream, finish_list judges
 * the whole list. A failure is latched. */
#include "common/list/reader.h"

#include "common/match/ascii.h"

#include <inttypes.h>

enum { STEPS_PER_CHECK = 1024, PWNED_RANGES = 1 << 20 };

/* The caller's array. */
struct batch {
    struct sf_span *keywords;
    size_t count, max;
};

/* ---- What is skipped ---- */

static enum sf_status skip(struct sf_list *list, enum sf_verdict reason, struct sf_span text)
{
    static const char hole[16] = {0};
    struct sf_line_report *report = &list->parser.report;
    sf_sighting_add(&report->skipped[reason], list->parser.entry_line, text);
    /* A run of zeros counts as one line, but may be most of a file that was never filled in. */
    if (reason >= SF_FIRST_SOUND && memmem(text.ptr, text.len, hole, sizeof hole) != NULL)
        return SF_FAIL(&list->error, SF_INVALID,
                       "line %" PRIu64 ": binary data: a run of zero bytes, as in a download that "
                       "did not finish",
                       report->line);
    return SF_OK;
}

/* The verdict on a keyword whose line is not all text. */
static enum sf_verdict inspect(struct sf_list *list, struct sf_span keyword)
{
    bool undecodable = memchr(keyword.ptr, SF_UNDECODABLE, keyword.len) != NULL;
    if (list->format->any_bytes)
        return undecodable ? SF_SKIP_ENCODING : SF_TAKE;
    if (sf_text_kind_of(keyword) != SF_TEXT_FLAWED)
        return SF_TAKE;
    for (size_t i = 0; i < keyword.len; i++)
        if (sf_is_control(keyword.ptr[i]))
            return SF_SKIP_CONTROL;
    /* SF_UNDECODABLE is seldom a letter in a code page, so it suggests damage instead. */
    if (!undecodable)
        sf_sighting_add(&list->parser.report.code_page, list->parser.entry_line, keyword);
    return SF_SKIP_ENCODING;
}

static enum sf_status skip_for_match(struct sf_list *list, struct sf_span keyword)
{
    struct sf_line_report *report = &list->parser.report;
    if (report->skipped[SF_SKIP_NO_MATCH].count == 0 && report->match != SF_MATCH_ADDRESS) {
        enum sf_address_class class = sf_address_classify(keyword);
        if (class == SF_CLASS_NAME && sf_text_run(keyword, "*.") > 0)
            report->would_take = SF_MATCH_DOMAIN;
        else if (class > SF_CLASS_WORD)
            report->would_take = SF_MATCH_ADDRESS;
    }
    return skip(list, SF_SKIP_NO_MATCH, keyword);
}

/* ---- Keywords and their claims ---- */

static struct sf_span keep_copy(struct sf_list *list, struct sf_span normal)
{
    SF_ASSERT(normal.len <= SF_COPIES_BYTES - list->copied);
    if (normal.len > 0)
        normal.ptr = memcpy(list->copies + list->copied, normal.ptr, normal.len);
    list->copied += normal.len;
    return normal;
}

/* Is this keyword, in the normal form of a match that finds subdomains, a host name? */
static inline bool is_name(enum sf_match match, struct sf_span normal)
{
    return !sf_host_is_address(normal) &&
           (match != SF_MATCH_ADDRESS ||
            !(sf_has_either(normal, '/', '@') || sf_is_digest(normal)));
}

static inline enum sf_reach plain_reach(const struct sf_list *list, struct sf_span normal)
{
    enum sf_match match = list->parser.report.match;
    return list->plain == SF_REACH_NAME && match != SF_MATCH_HOST && !is_name(match, normal)
               ? SF_REACH_ALL
               : list->plain;
}

/* Fits the listing's reach to the match. False if nothing is left of it. */
static bool settle_reach(struct sf_list *list, struct sf_span normal)
{
    struct sf_line_report *report = &list->parser.report;
    struct sf_span written = list->listing.keyword;
    uint8_t *reach = &list->listing.claim.reach;
    if (sf_match_serves(report->match, SF_MATCH_DOMAIN)) {
        /* http://name/ and @name have a name as their key, but mean its whole domain. */
        if (*reach == SF_REACH_PLAIN) {
            *reach = (uint8_t)(sf_has_either(written, '/', '@') ? SF_REACH_ALL
                                                                : plain_reach(list, normal));
            report->names_alone += *reach == SF_REACH_NAME;
        } else if (*reach != SF_REACH_ALL && !is_name(report->match, normal)) {
            *reach = SF_REACH_ALL;
        }
        return true;
    }
    bool is_below = *reach == SF_REACH_BELOW;
    if (list->listing.is_implied)
        return false;
    if (is_below || (*reach == SF_REACH_ALL && report->match == SF_MATCH_HOST &&
                     is_name(SF_MATCH_HOST, normal)))
        sf_sighting_add(&report->narrowed, list->parser.entry_line, written);
    *reach = (uint8_t)list->plain;
    return !is_below;
}

static bool is_same_claim(const struct sf_claim *a, const struct sf_claim *b)
{
    return a->effect == b->effect && a->reach == b->reach && a->rank == b->rank &&
           a->group == b->group && sf_span_equal(a->cell, b->cell) &&
           sf_span_equal(a->action, b->action);
}

/* Notes the claim of the batch's next `count` keywords, as the list means it. */
static void add_stretch(struct sf_list *list, struct sf_claim claim, size_t count, bool is_implied)
{
    struct sf_line_report *report = &list->parser.report;
    size_t counted = is_implied ? 0 : count;
    *(claim.effect == SF_BLOCKS ? &list->blocks_seen : &list->passes_seen) += counted;
    if (list->parser.allows)
        claim = (struct sf_claim){.effect = SF_ALLOWS, .reach = claim.reach};
    *(claim.effect == SF_BLOCKS ? &report->keywords : &report->exceptions) += counted;

    struct sf_stretch *next = list->stretches + list->stretch_count;
    if (list->stretch_count > 0 && is_same_claim(&next[-1].claim, &claim)) {
        next[-1].count += count;
        return;
    }
    SF_ASSERT(list->stretch_count < SF_STRETCHES_MAX);
    claim.cell = keep_copy(list, claim.cell);
    claim.action = keep_copy(list, claim.action);
    *next = (struct sf_stretch){count, claim};
    list->stretch_count++;
}

static void give_keyword(struct sf_list *list, struct batch *batch, struct sf_span normal)
{
    SF_ASSERT(batch->count < batch->max);
    if (!settle_reach(list, normal))
        return;
    batch->keywords[batch->count++] = keep_copy(list, normal);
    add_stretch(list, list->listing.claim, 1, list->listing.is_implied);
    list->parser.report.lines_taken += !list->line_taken;
    list->line_taken = true;
}

static enum sf_status take_keyword(struct sf_list *list, struct batch *batch)
{
    enum sf_match match = list->parser.report.match;
    struct sf_listing *listing = &list->listing;
    enum sf_verdict verdict = sf_next_listing(&list->parser, &list->entry, listing);
    struct sf_span keyword = listing->keyword, normal;
    if (verdict == SF_PENDING)
        return SF_OK;
    if (keyword.len > SF_KEYWORD_MAX)
        verdict = SF_SKIP_TOO_LONG;
    if (verdict == SF_TAKE && !list->line_sound)
        verdict = inspect(list, keyword);
    if (verdict != SF_TAKE)
        return skip(list, verdict, keyword);

    /* An allowlist does not mean the rules by which a list blocks all but a few names. */
    bool is_all = listing->is_literal && sf_is_root(keyword);
    if (list->parser.allows &&
        (listing->is_implied || (is_all && listing->claim.effect == SF_BLOCKS)))
        return is_all ? skip(list, SF_SKIP_WILDCARD, keyword) : SF_OK;
    if (is_all && !sf_match_serves(match, SF_MATCH_DOMAIN)) {
        sf_sighting_add(&list->parser.report.narrowed, list->parser.report.line, keyword);
        return skip(list, SF_SKIP_WILDCARD, keyword);
    }
    if (sf_match_kinds[match]->split != NULL) {
        list->pieces_given = 0;
        list->piece_count = sf_match_kinds[match]->split(keyword, &list->pieces);
        if (list->piece_count > 0)
            return SF_OK;
    }
    enum sf_status status = listing->is_literal
                                ? sf_match_literal(match, keyword, &list->scratch, &normal)
                                : sf_match_normalise(match, keyword, &list->scratch, &normal);
    if (status == SF_OK)
        give_keyword(list, batch, normal);
    if (status == SF_INVALID)
        return listing->is_implied ? SF_OK : skip_for_match(list, keyword);
    return sf_explain(&list->error, status);
}

/* ---- Lines ---- */

/* Fails if the format could not go on. */
static enum sf_status check_parser(struct sf_list *list, enum sf_verdict verdict)
{
    if (list->parser.text.failed)
        return sf_explain(&list->error, SF_NO_MEMORY);
    return verdict == SF_REFUSE
               ? SF_FAIL(&list->error, SF_INVALID, "%s", list->parser.refusal.message)
               : SF_OK;
}

static enum sf_status parse_list_line(struct sf_list *list, struct sf_span line)
{
    struct sf_list_parser *parser = &list->parser;
    bool resumed = list->blocks.resumed;
    list->blocks.resumed = false;
    if (!resumed) {
        parser->entry_line = ++parser->report.line;
        list->line_taken = list->in_comment = false;
    }
    if (list->in_comment)
        return SF_OK;
    if (list->blocks.dropping && list->format->multiline)
        return SF_FAIL(&list->error, SF_INVALID, "line %" PRIu64 ": a row is over 256 KiB",
                       parser->report.line);
    if (list->blocks.dropping)
        return skip(list, SF_SKIP_TOO_LONG, line);

    enum sf_text_kind kind = list->block_sound ? SF_TEXT_ASCII : sf_text_kind_of(line);
    parser->report.saw_utf8 |= kind == SF_TEXT_UTF8;

    struct sf_span entry, content = line;
    list->in_comment = sf_comments_cut(&list->comments, &content);
    parser->line_goes_on = list->blocks.unfinished;
    enum sf_verdict verdict = sf_parse_entry(list->format, parser, &content, &entry);
    if (verdict == SF_SKIP_BLANK && list->in_comment)
        verdict = SF_SKIP_COMMENT;
    enum sf_status status = check_parser(list, verdict);
    if (status != SF_OK)
        return status;
    if (verdict != SF_TAKE)
        return verdict == SF_PENDING || resumed ? SF_OK : skip(list, verdict, line);

    list->entry = entry;
    /* An entry that the format put together may come from earlier lines. */
    list->line_sound = kind != SF_TEXT_FLAWED && parser->text.len == 0;
    return SF_OK;
}

/* Takes the queue's lines for as long as they need only normalising, and returns how many. */
static size_t take_normalised(struct sf_list *list, size_t most, struct sf_span *keywords)
{
    enum sf_match match = list->parser.report.match;
    size_t count = list->format->take_plain(list->queue + list->next, most, keywords);
    for (size_t i = 0; match != SF_MATCH_EXACT && i < count; i++) {
        struct sf_span normal;
        bool is_valid = sf_match_normalise(match, keywords[i], &list->scratch, &normal) == SF_OK;
        if (is_valid && (normal.ptr == keywords[i].ptr ? normal.len == keywords[i].len
                                                       : sf_span_equal(normal, keywords[i])))
            continue;
        /* A host may have a comment or a rule around it, so it must be in normal form already. */
        list->queue_is_plain = is_valid && !sf_match_kinds[match]->takes_hosts;
        if (!list->queue_is_plain || list->copied + normal.len > SF_COPIES_FULL)
            return i;
        keywords[i] = keep_copy(list, normal);
    }
    return count;
}

/* Gives such keywords their claims, for as long as there is room; returns how many. */
static size_t claim_plain(struct sf_list *list, const struct sf_span *keywords, size_t count)
{
    bool is_uniform = list->plain == SF_REACH_ALL || list->parser.report.match == SF_MATCH_HOST;
    size_t done = 0;
    while (done < count && list->stretch_count < SF_STRETCHES_MAX) {
        enum sf_reach reach = plain_reach(list, keywords[done]);
        size_t end = is_uniform ? count : done + 1;
        while (end < count && plain_reach(list, keywords[end]) == reach)
            end++;
        add_stretch(list, (struct sf_claim){.reach = (uint8_t)reach}, end - done, false);
        if (!is_uniform && reach == SF_REACH_NAME)
            list->parser.report.names_alone += end - done;
        done = end;
    }
    return done;
}

/* Most lines of most lists are keywords as they stand, and go out with no copy. */
static enum sf_status take_lines(struct sf_list *list, struct batch *batch)
{
    struct sf_line_report *report = &list->parser.report;
    if (list->queue_is_plain && !list->blocks.resumed) {
        size_t room = SF_MIN(list->queued - list->next, batch->max - batch->count);
        struct sf_span *keywords = batch->keywords + batch->count;
        size_t taken = claim_plain(list, keywords, take_normalised(list, room, keywords));
        list->next += taken;
        batch->count += taken;
        report->line += taken;
        report->lines_taken += taken;
        if (taken == room || list->stretch_count == SF_STRETCHES_MAX)
            return SF_OK;
    }
    return parse_list_line(list, list->queue[list->next++]);
}

/* ---- The whole list ---- */

static void warn_of_doubts(struct sf_list *list)
{
    struct sf_line_report *report = &list->parser.report;
    const struct sf_advice *advice = &list->advice;
    const struct sf_wrapping *wrapping = &list->wrapping;
    if (advice->on_lines.message[0] != '\0' && !sf_match_kinds[report->match]->takes_hosts)
        sf_line_report_warn(report, "%s", advice->on_lines.message);
    else if (advice->on_match.message[0] != '\0' && report->match == SF_MATCH_EXACT &&
             !list->match_given)
        sf_line_report_warn(report, "%s", advice->on_match.message);
    if (report->narrowed.count > 0)
        sf_line_report_warn(report,
                            "line %" PRIu64 ": the rule for %s is about subdomains (%" PRIu64
                            " in all), which only match=domain finds",
                            report->narrowed.line, report->narrowed.text.text,
                            report->narrowed.count);
    if (list->options.allows && list->blocks_seen > 0 && list->passes_seen > 0)
        sf_line_report_warn(report, "it both blocks and allows, but as an allowlist it allows all "
                                    "that it names");
    /* A few ranges are a choice, and most of them a download that stopped. */
    if (wrapping->unread_ranges > 0 ||
        (wrapping->ranges > PWNED_RANGES / 256 && wrapping->ranges < PWNED_RANGES))
        sf_line_report_warn(report,
                            "it holds %" PRIu64 " of the %d ranges, and %" PRIu64
                            " more that are empty or unfinished: did the download end?",
                            wrapping->ranges, PWNED_RANGES, wrapping->unread_ranges);
}

static enum sf_status finish_list(struct sf_list *list)
{
    struct sf_list_parser *parser = &list->parser;
    if (!list->flushed) {
        list->flushed = true;
        list->line_taken = list->line_sound = false;
        return check_parser(list, sf_parse_entry(list->format, parser, NULL, &list->entry));
    }
    list->ended = true;
    enum sf_status status =
        check_parser(list, list->format->finish != NULL ? list->format->finish(parser) : SF_TAKE);
    if (status != SF_OK)
        return status;
    warn_of_doubts(list);
    status = sf_line_report_judge(&parser->report, &list->error);
    if (status == SF_OK && !parser->allows && list->blocks_seen == 0 && list->passes_seen > 0)
        return SF_FAIL(&list->error, SF_INVALID,
                       "it has nothing but exceptions, which hold only for their own list; give it "
                       "with allow to have them hold for all");
    return status;
}

static enum sf_status next_block(struct sf_list *list)
{
    SF_ASSERT(list->block.len == 0 && list->next == list->queued && list->entry.len == 0);
    enum sf_status status = sf_blocks_next(&list->blocks, &list->block, &list->error);
    if (status != SF_OK)
        return status;
    if (list->block.len == 0)
        return finish_list(list);
    char last = list->block.ptr[list->block.len - 1];
    list->ends_open = last != '\n' && last != '\r';

    bool checked = !list->format->any_bytes || list->wrapping.converted;
    enum sf_text_kind kind = checked ? sf_text_kind_of(list->block) : SF_TEXT_ASCII;
    list->block_sound = kind != SF_TEXT_FLAWED;
    list->parser.report.saw_utf8 |= kind == SF_TEXT_UTF8;
    return SF_OK;
}

static enum sf_status fill_batch(struct sf_list *list, struct batch *batch)
{
    enum sf_status status = SF_OK;
    unsigned steps = 0;
    list->copied = list->stretch_count = 0;
    if (!list->begun) {
        list->begun = true;
        status = list->format->preview != NULL ? sf_list_preview(list) : SF_OK;
    }
    while (status == SF_OK && !list->ended && batch->count < batch->max &&
           list->copied <= SF_COPIES_FULL && list->stretch_count < SF_STRETCHES_MAX) {
        if (++steps % STEPS_PER_CHECK == 0) {
            status = sf_watch_check(list->blocks.stream->watch, &list->error);
        } else if (list->pieces_given < list->piece_count) {
            give_keyword(list, batch, list->pieces.at[list->pieces_given++]);
        } else if (list->entry.len > 0) {
            status = take_keyword(list, batch);
        } else if (list->next < list->queued) {
            status = take_lines(list, batch);
        } else if (list->block.len > 0) {
            list->queued = sf_lines_take(&list->block, list->queue, SF_QUEUE_LINES);
            list->next = 0;
            list->queue_is_plain =
                list->format->take_plain != NULL && list->block_sound && list->comments.count == 0;
        } else if (batch->count == 0) {
            status = next_block(list);
        } else {
            break; /* the next block would move the bytes under this batch */
        }
    }
    return status;
}

static enum sf_status list_status(const struct sf_list *list, struct sf_error *error)
{
    if (list->status != SF_OK)
        sf_error_set(error, "%s: %s", list->shown_path.text, list->error.message);
    return list->status;
}

enum sf_status sf_list_read(struct sf_list *list, struct sf_span *keywords, size_t max,
                            size_t *count, struct sf_error *error)
{
    struct batch batch = {keywords, 0, max};
    if (list->format == NULL)
        list->status = SF_FAIL(&list->error, SF_INVALID,
                               "it is a .sepf file, which holds fingerprints and no keywords");
    if (list->status == SF_OK)
        list->status = fill_batch(list, &batch);
    if (list->status != SF_OK)
        batch.count = list->stretch_count = 0;
    *count = batch.count;
    return list_status(list, error);
}

size_t sf_list_stretches(const struct sf_list *list, const struct sf_stretch **at)
{
    *at = list->stretches;
    return list->stretch_count;
}

static enum sf_status take_bytes(void *stream, struct sf_span *bytes, struct sf_error *error)
{
    struct sf_span *ahead = &((struct sf_stream *)stream)->ahead;
    enum sf_status status = sf_stream_fill(stream, 1, error);
    *bytes = sf_span_take(ahead, status == SF_OK ? ahead->len : 0);
    return status;
}

enum sf_status sf_list_read_bytes(struct sf_list *list, struct sf_span *bytes,
                                  struct sf_error *error)
{
    list->status = take_bytes(list->blocks.stream, bytes, &list->error);
    return list_status(list, error);
}

enum sf_status sf_list_read_filter(struct sf_list *list, struct sf_filter **filter,
                                   const struct sf_filter_options *overrides,
                                   enum sf_sepf_mode mode, struct sf_error *error)
{
    list->status =
        sf_sepf_read(filter, take_bytes, list->blocks.stream, overrides, mode, &list->error);
    return list_status(list, error);
}

/* ---- Facts ---- */

struct sf_list_facts sf_list_facts(const struct sf_list *list)
{
    const struct sf_line_report *report = &list->parser.report;
    double addresses = list->advice.implied != SF_MATCH_EXACT ? 1 : list->advice.addresses;
    enum sf_match to_find = addresses > 0.5 ? SF_MATCH_ADDRESS : SF_MATCH_TEXT;
    return (struct sf_list_facts){.shown_path = list->shown_path.text,
                                  .is_sepf = list->format == NULL,
                                  .implied = list->advice.implied,
                                  .to_find = list->advice.is_empty ? SF_MATCH_EXACT : to_find,
                                  .addresses = addresses,
                                  .beside = list->advice.beside,
                                  .has_rules = list->advice.has_rules,
                                  .digest = list->digest,
                                  .tally = {report->keywords, report->exceptions, false},
                                  .ends_open = list->ends_open && list->wrapping.packing == NULL};
}

double sf_list_progress(const struct sf_list *list)
{
    return sf_stream_progress(list->blocks.stream);
}

void sf_list_report(const struct sf_list *list, const struct sf_list_listener *listener)
{
    if (list->format != NULL)
        sf_line_report_print(&list->parser.report, list->shown_path.text, listener);
}

enum sf_status sf_list_check_size(const struct sf_list_options *options, struct sf_tally now,
                                  struct sf_tally before, struct sf_error *error)
{
    enum { DEFAULT_PERCENT = 25, FEWEST_JUDGED = 20 };
    double percent = options->has_min_size ? options->min_size : DEFAULT_PERCENT;
    if (before.entries >= FEWEST_JUDGED && now.entries > 0 &&
        (double)now.entries * 100 < (double)before.entries * percent)
        return SF_FAIL(error, SF_INVALID,
                       "it has shrunk from %" PRIu64 " entries to %" PRIu64
                       ", which is under min-size=%g%%",
                       before.entries, now.entries, percent);
    if (now.entries == 0 && (before.entries > 0 || (before.exceptions > 0 && now.exceptions == 0)))
        return SF_FAIL(error, SF_INVALID, "it is suddenly empty%s",
                       now.exceptions > 0 ? ", but for exceptions" : "");
    return SF_OK;
}
