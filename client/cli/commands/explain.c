/* explain, and the hints that add and remove draw from it. */
#include "client/cli/commands/explain.h"

#include "client/cli/commands/commands.h"
#include "client/cli/json.h"
#include "client/cli/target/long_keywords.h"
#include "client/console.h"
#include "common/base/error.h"

/* ---- The command ---- */

struct printer {
    struct sf_cli *cli;
    size_t matches; /* of the current keyword */
};

static void print_match(void *context, bool is_exception, struct sf_span entry)
{
    struct printer *printer = context;
    struct sf_buffer *out = &printer->cli->out;
    const char *word = is_exception ? "allowed" : "entry";
    if (printer->cli->json) {
        sf_buffer_printf(out, "%s[\"%s\",", printer->matches > 0 ? "," : "", word);
        sf_json_string(out, entry);
    } else {
        sf_buffer_printf(out, "%s ", word);
        sf_buffer_printable(out, entry);
    }
    sf_buffer_text(out, printer->cli->json ? "]" : "\n");
    printer->cli->found_nothing = false;
    printer->matches++;
}

enum sf_status sf_cli_explain(struct sf_cli *cli, struct sf_error *error)
{
    struct sf_target target;
    enum sf_status status = sf_target_open(&target, cli, SF_TARGET_MUST_EXIST, error);
    cli->found_nothing = true;
    for (size_t i = 1; status == SF_OK && i < cli->arg_count; i++) {
        struct printer printer = {cli, 0};
        size_t start = cli->out.len;
        sf_buffer_text(&cli->out, cli->json ? "[" : "");
        struct sf_span keyword = sf_span_of(cli->args[i]);
        if (keyword.len > SF_KEYWORD_MAX)
            status =
                SF_FAIL(error, SF_INVALID, "keyword %zu is over %d KiB", i, SF_KEYWORD_MAX >> 10);
        else
            status = sf_target_explain(&target, keyword, print_match, &printer, error);
        sf_buffer_text(&cli->out, cli->json ? "]\n" : cli->arg_count > 2 ? "END\n" : "");
        if (status != SF_OK)
            cli->out.len = start;
    }
    sf_target_close(&target);
    return status;
}

/* ---- Hints ---- */

struct culprit {
    bool is_exception;  /* the kind that is sought */
    struct sf_span own; /* the keyword's own entry, which a counted filter may still hold */
    bool found;
    struct sf_text entry;
};

static void note_culprit(void *context, bool is_exception, struct sf_span entry)
{
    struct culprit *culprit = context;
    if (culprit->found || is_exception != culprit->is_exception ||
        (!is_exception && sf_span_equal(entry, culprit->own)))
        return;
    culprit->found = true;
    culprit->entry = sf_quote(entry);
}

static bool hint_at(struct sf_target *target, bool added, struct sf_span keyword)
{
    static struct sf_match_scratch scratch;
    struct culprit culprit = {.is_exception = added};
    struct sf_error ignored;
    if (target->parts != NULL) {
        sf_console_say("warning: %s is still found, under a wider entry", sf_quote(keyword).text);
        return true;
    }
    if (sf_match_normalise(target->options.match, keyword, &scratch, &culprit.own) != SF_OK)
        culprit.own = keyword;
    if (sf_target_explain(target, keyword, note_culprit, &culprit, &ignored) != SF_OK ||
        !culprit.found)
        return false;
    sf_console_say(
        added
            ? "warning: %s is still not found, since the exception %s wins; unallow takes that away"
            : "warning: %s is still found, under the entry %s; allow makes it an exception",
        sf_quote(keyword).text, culprit.entry.text);
    return true;
}

bool sf_hint_at_surprise(struct sf_target *target, enum sf_action action,
                         const struct sf_span *keywords, size_t n, uint64_t *results)
{
    enum { TRIES = 16 }; /* of a batch, since each is a round trip */
    bool added = action == SF_ADD;
    if (added ? !target->has_exceptions
              : action != SF_REMOVE || !sf_match_serves(target->options.match, SF_MATCH_DOMAIN))
        return false;

    /* These lookups are no part of what the command has done. */
    struct sf_totals totals = target->totals;
    uint64_t in_doubt = target->in_doubt;
    struct sf_error ignored;
    enum sf_status status = sf_run_any_length(target, SF_LOOKUP, keywords, n, results, &ignored);
    target->totals = totals;
    target->in_doubt = in_doubt;
    for (size_t i = 0, tries = 0; status == SF_OK && i < n && tries < TRIES; i++) {
        if (results[i] != !added)
            continue;
        if (hint_at(target, added, keywords[i]))
            return true;
        tries++;
    }
    return false;
}
