/* The verbs that describe filters and the daemon. */
#include "common/filter/layers.h"
#include "common/list/shown_path.h"
#include "daemon/command/figures.h"
#include "daemon/command/handlers.h"
#include "daemon/command/staging.h"

#include <stdio.h>

enum { COST_LIST = 64 };

static void list_one(struct sf_call *call, struct sf_named_filter *named)
{
    struct sf_reply reply = sf_call_element(call);
    struct sf_fields fields;
    sf_fields_open(&fields, &reply);
    if (sf_style_is_resp(reply.style)) {
        sf_report_text(&fields.report, "name", named->name.ptr);
        sf_filter_report_size(named->filter, &fields.report);
        sf_fields_close(&fields);
        return;
    }
    fields.before = " ";
    fields.between = "=";
    fields.after = "";
    sf_buffer_text(reply.out, "filter ");
    sf_buffer_printable(reply.out, named->name);
    sf_filter_report_size(named->filter, &fields.report);
    sf_reply_text(&reply, "");
}

enum sf_status sf_run_list(struct sf_call *call)
{
    return sf_call_reply_elements(call, sf_call_walk(call, list_one, COST_LIST));
}

/* ---- The daemon's fields of info ---- */

static void report_feed(const struct sf_feed_status *feed, size_t number,
                        const struct sf_list_spec *spec, const struct sf_report *report)
{
    char name[48];
    char *suffix = name + snprintf(name, sizeof name, "list_%zu", number);
    sf_report_text(report, name, sf_path_shown(spec->path).text);
    stpcpy(suffix, "_label");
    sf_report_text(report, name, sf_source_of(spec).label.text);
    stpcpy(suffix, "_entries");
    sf_report_number(report, name, feed->entries);
    stpcpy(suffix, "_hits");
    sf_report_number(report, name, feed->hits);
    stpcpy(suffix, "_age");
    if (feed->dated_at > 0)
        sf_report_number(report, name, sf_feed_age(feed));
    stpcpy(suffix, "_state");
    sf_report_text(report, name, sf_feed_state_names[feed->state]);
    if (sf_is_url(sf_span_of(spec->path))) {
        stpcpy(suffix, "_fetched");
        sf_report_number(report, name, feed->dated_at / 1000);
        stpcpy(suffix, "_status");
        sf_report_text(report, name, feed->failure != NULL ? "failed" : "ok");
    }
    stpcpy(suffix, "_error");
    if (feed->failure != NULL)
        sf_report_text(report, name, feed->failure);
}

static void report_lists(const struct sf_store *store, const struct sf_named_filter *named,
                         const struct sf_report *report)
{
    const struct sf_declaration *declaration =
        sf_declarations_find(store->catalog.declarations, named->name);
    if ((named->ref->flags & SF_FED) != 0) {
        sf_report_number(report, "edits", sf_filter_own_codes(named->filter));
        sf_report_number(report, "edit_bytes", sf_filter_own_bytes(named->filter));
    }
    if (!sf_has_lists(declaration))
        return;
    sf_report_number(report, "lists", declaration->list_count);
    sf_report_number(report, "last_reload", named->reloaded_at);
    sf_report_text(report, "reload_status", named->reload_failure != NULL ? "failed" : "ok");
    if (named->reload_failure != NULL)
        sf_report_text(report, "reload_error", named->reload_failure);
    if (declaration->refresh > 0)
        sf_report_text(report, "refresh", sf_duration_text(declaration->refresh).text);
    for (size_t i = 0; i < declaration->list_count; i++) {
        struct sf_feed_status feed = sf_lists_feed(&store->lists, declaration, named, i);
        report_feed(&feed, i + 1, &declaration->lists[i], report);
    }
}

void sf_describe_filter(struct sf_call *call, const struct sf_binding *binding,
                        const struct sf_report *report)
{
    const struct sf_named_filter *named = sf_named_filter_of(binding);
    if (named->expires_at != 0) /* to the nearest second, as EXPIRETIME gives it */
        sf_report_number(report, "expires_at",
                         (named->expires_at - sf_catalog_lead(sf_catalog_of(call)) + 500) / 1000);
    if (binding->is_staged) /* for a client that builds the replacement by itself */
        sf_report_number(report, "seed", sf_filter_options(named->filter)->seed);
    else
        report_lists(sf_store_of(call), named, report);
}

/* ---- stats ---- */

static void report_figure(const struct sf_report *report, const char *name,
                          const struct sf_figure *figure)
{
    if (name != NULL && figure->text != NULL)
        sf_report_text(report, name, figure->text);
    else if (name != NULL)
        sf_report_number(report, name, figure->number);
}

static void report_stats(const struct sf_service *service, const struct sf_figures *figures,
                         const struct sf_report *report)
{
    for (size_t i = 0; i < figures->count; i++)
        report_figure(report, figures->at[i].stat, &figures->at[i]);
    sf_persist_report(service->store->persist, report);
    sf_histogram_report(&service->turns.times, "loop_turns", report);
}

enum sf_status sf_run_stats(struct sf_call *call)
{
    struct sf_figures figures;
    struct sf_fields fields;
    sf_figures_read(&figures, sf_service_of(call));
    sf_fields_open(&fields, &call->reply);
    report_stats(sf_service_of(call), &figures, &fields.report);
    sf_fields_close(&fields);
    return SF_OK;
}

/* ---- help ---- */

static void write_help(struct sf_buffer *text)
{
    enum { COLUMN = 36 };
    sf_buffer_text(text, "Requests, one a line:\n");
    for (const struct sf_verb *verb = sf_verbs; verb < sf_verbs + SF_VERB_COUNT; verb++)
        sf_buffer_printf(text, "  %s %-*s %s\n", verb->name, COLUMN - (int)strlen(verb->name),
                         verb->arguments, verb->summary);
    sf_buffer_text(text, "Options of create and stage:\n");
    sf_option_help(sf_filter_option_table, text);
}

enum sf_status sf_run_help(struct sf_call *call)
{
    struct sf_buffer *text = &call->continuation->text;
    write_help(text);
    if (text->failed)
        return SF_NO_MEMORY;

    size_t lines = 0;
    for (size_t i = 0; i < text->len; i++)
        lines += text->data[i] == '\n';
    sf_reply_array(&call->reply, lines);
    struct sf_span line;
    for (struct sf_span rest = sf_buffer_span(text); sf_span_cut(rest, '\n', &line, &rest);)
        sf_reply_string(&call->reply, line);
    sf_reply_end(&call->reply);
    return SF_OK;
}

/* ---- Redis's INFO ---- */

/* The last has all of `stats`. */
static const char *const sections[] = {"Server",   "Clients",     "Memory",  "Persistence",
                                       "Stats",    "Replication", "Modules", "Cluster",
                                       "Keyspace", "Sepfilter",   NULL};

static void write_section(const struct sf_service *service, const struct sf_figures *figures,
                          const char *const *section, struct sf_buffer *text)
{
    struct sf_reply reply = {text, SF_STYLE_CRLF};
    struct sf_fields fields;
    sf_fields_open(&fields, &reply);
    fields.between = ":";
    sf_buffer_printf(text, "%s# %s\r\n", text->len > 0 ? "\r\n" : "", *section);
    for (const struct sf_figure *at = figures->at; at < figures->at + figures->count; at++)
        if (at->section != NULL && strcmp(at->section, *section) == 0)
            report_figure(&fields.report, at->info, at);
    if (section[1] == NULL)
        report_stats(service, figures, &fields.report);
}

/* A bit for each section that the word asks for. */
static unsigned sections_named(struct sf_span word)
{
    static const char *const everything[] = {"all", "default", "everything", NULL};
    if (sf_parse_choice(word, everything) >= 0)
        return ~0U;
    int section = sf_parse_choice(word, sections);
    return section >= 0 ? 1U << section : 0;
}

enum sf_status sf_run_redis_info(struct sf_call *call)
{
    const struct sf_request *request = &call->request;
    if (request->count == 1 && (sf_staging_find(sf_session_of(call), request->args[0]) != NULL ||
                                sf_catalog_look_up(sf_catalog_of(call), request->args[0]) != NULL))
        return sf_run_info(call);

    unsigned wanted = request->count == 0 ? ~0U : 0;
    for (size_t i = 0; i < request->count; i++)
        wanted |= sections_named(request->args[i]);
    /* One word that names no section is far likelier a mistyped filter. */
    if (wanted == 0 && request->count == 1)
        return sf_run_info(call);

    struct sf_buffer *text = &call->continuation->text;
    struct sf_figures figures;
    sf_figures_read(&figures, sf_service_of(call));
    for (size_t i = 0; sections[i] != NULL; i++)
        if (wanted >> i & 1)
            write_section(sf_service_of(call), &figures, &sections[i], text);
    if (text->failed)
        return SF_NO_MEMORY;
    sf_reply_string(&call->reply, sf_buffer_span(text));
    return SF_OK;
}
