/* sepfilter as a module of Redis or Valkey: its commands, and their registration. */
#include "common/table/region.h"
#include "module/acl.h"
#include "module/handlers.h"
#include "module/type.h"

#include <stdio.h>
#include <stdlib.h>

enum { API_VERSION = 1, MODULE_VERSION = 10000 };

/* clang-format off */
#define VERB(name, least, most, access, summary) \
    (&(const struct sf_verb){name, least, most, SF_ACCESS_##access, NULL, summary})
#define OWN(name) {.verb = &sf_verbs[SF_VERB_##name], .run = sf_serve_##name},
#define OWN_FORM(name, ...) \
    {.verb = &sf_verbs[SF_VERB_##name], .run = sf_serve_form, .form = SF_FORM(__VA_ARGS__)},
#define TRANSFER(name, count, access, summary) \
    {.verb = VERB(#name, count, count, access, summary), .run = sf_serve_##name},
#define REDIS_FORM(name, most, access, ...) \
    {.verb = VERB(name, 2, most, access, NULL), .run = sf_serve_form, .form = SF_FORM(__VA_ARGS__)},
#define REDIS(name, least, most, access, handler) \
    {.verb = VERB(name, least, most, access, NULL), .run = sf_serve_##handler},

/* Loading fills in the rest of each, and sorts them by name. */
static struct sf_module_command commands[] = {
    SF_OWN_FORMS(OWN_FORM)
    OWN(find) OWN(explain) OWN(create) OWN(drop) OWN(clear) OWN(trim) OWN(merge) OWN(info)
    TRANSFER(scandump,  2, WRITE, "the next iterator, and the next chunk of its .sepf file")
    TRANSFER(loadchunk, 3, WRITE, "take a chunk of a .sepf file, which at its end replaces the filter")
    TRANSFER(discard,   1, WRITE, "give up the load that is under way")
    TRANSFER(replay,    2, WRITE, "apply changes as replicas and the AOF receive them")
    SF_REDIS_FORMS(REDIS_FORM)
    SF_REDISBLOOM_COMMANDS(REDIS)
};
/* clang-format on */

static int compare_with_command(const void *name, const void *command)
{
    return strcmp(name, ((const struct sf_module_command *)command)->name);
}

static int compare_commands(const void *one, const void *other)
{
    return compare_with_command(((const struct sf_module_command *)one)->name, other);
}

/* The API passes no data to a handler, so one serves all the commands, and finds each by name. */
static int handle_command(sf_context *context, sf_string **argv, int argc)
{
    const struct sf_module_command *command =
        bsearch(sf_host.GetCurrentCommandName(context), commands, SF_COUNT(commands),
                sizeof *commands, compare_with_command);
    if (command == NULL)
        return sf_host.ReplyWithError(context, "ERR sepfilter has no command of this name");
    if (!sf_acl_permits(context, command, argv[1])) {
        struct sf_error error;
        sf_error_set(&error,
                     "NOPERM this user may not run '%s', and so has no permissions to run '%s'",
                     command->stand_in, command->name);
        return sf_host.ReplyWithError(context, error.message);
    }
    sf_module_run(context, command, argv, argc);
    return SF_HOST_OK;
}

/* Only sepfilter's own verbs have a summary. The server has sets itself, so those of the set
 * commands get SF. before their names too. */
static void name_command(struct sf_module_command *command)
{
    const struct sf_verb *verb = command->verb;
    command->family = verb->summary != NULL ? SF_FAMILY_OWN : sf_family_of(verb->name);
    /* A dump needs the right to write only because it tells the seed. */
    command->changes = verb->access == SF_ACCESS_WRITE && command->run != sf_serve_scandump;
    snprintf(command->name, sizeof command->name, "%s%s",
             strchr(verb->name, '.') != NULL ? "" : "sf.", verb->name);
}

/* Under maxmemory, the server refuses a command that has deny-oom. */
static const char *flags_for(const struct sf_module_command *command)
{
    if (!command->changes)
        return "readonly";
    bool frees = command->form != NULL
                     ? sf_action_takes_away(command->form->action)
                     : command->run == sf_serve_drop || command->run == sf_serve_clear ||
                           command->run == sf_serve_trim || command->run == sf_serve_discard;
    return frees ? "write" : "write deny-oom";
}

/* Without key specifications, an ACL would need the right to write a key in order to read it. */
static bool describe_command(sf_context *context, struct sf_module_command *command)
{
    static const struct sf_info_version version = {.version = 1,
                                                   .key_spec_bytes = sizeof(struct sf_key_spec)};
    const struct sf_verb *verb = command->verb;
    bool writes = verb->access == SF_ACCESS_WRITE;
    struct sf_key_spec keys[3] = {0};
    for (int i = 0; i < (command->run == sf_serve_merge ? 2 : 1); i++)
        keys[i] = (struct sf_key_spec){
            .flags = SF_KEY_ACCESS |
                     (writes && i == 0 ? SF_KEY_READ_WRITE | SF_KEY_UPDATE : SF_KEY_READ_ONLY),
            .search_type = SF_KEY_AT_INDEX,
            .search.index = 1 + i};
    int words = 1 + verb->least;
    struct sf_command_info info = {.version = &version,
                                   .summary = verb->summary,
                                   .arity = sf_verb_takes(verb, (size_t)words) ? -words : words,
                                   .key_specs = keys};

    sf_host_command *made = sf_host.GetCommand(context, command->name);
    return made != NULL && sf_host.SetCommandInfo(made, &info) == SF_HOST_OK &&
           sf_acl_classify(context, command, made);
}

/* `left_out` has a bit for each family. BF.ADD and CF.ADD come first in theirs: if another module
 * has that name, it has the family. */
static bool register_commands(sf_context *context, unsigned left_out)
{
    for (size_t i = 0; i < SF_COUNT(commands); i++)
        name_command(&commands[i]);
    qsort(commands, SF_COUNT(commands), sizeof *commands, compare_commands);

    for (struct sf_module_command *at = commands; at < commands + SF_COUNT(commands); at++) {
        if ((left_out >> at->family & 1) != 0)
            continue;
        int last_key = at->run == sf_serve_merge ? 2 : 1;
        bool is_made = sf_host.CreateCommand(context, at->name, handle_command, flags_for(at), 1,
                                             last_key, 1) == SF_HOST_OK;
        if (!is_made && strcmp(at->name + 1, "f.add") == 0 && at->family != SF_FAMILY_OWN) {
            sf_host.Log(context, "notice", "another module has %.2s.*, and keeps them", at->name);
            left_out |= 1U << at->family;
        } else if (!is_made || !describe_command(context, at)) {
            sf_host.Log(context, "warning", "cannot register the command %s", at->name);
            return false;
        }
    }
    return true;
}

static bool read_arguments(sf_context *context, sf_string **argv, int argc, unsigned *left_out)
{
    for (int i = 0; i < argc; i++) {
        struct sf_span word = sf_host_span(argv[i]), name, value;
        bool wanted;
        if (!sf_span_cut(word, '=', &name, &value) || !sf_span_is(name, "bloom") ||
            !sf_parse_yes_no(value, &wanted)) {
            sf_host.Log(context, "warning", "the only argument is bloom=yes|no, not %s",
                        sf_quote(word).text);
            return false;
        }
        *left_out = wanted ? 0 : 1U << SF_FAMILY_BLOOM | 1U << SF_FAMILY_CUCKOO;
    }
    return true;
}

__attribute__((visibility("default"))) sf_host_handler RedisModule_OnLoad;

int RedisModule_OnLoad(sf_context *context, sf_string **argv, int argc)
{
    const char *missing = sf_host_connect(context);
    if (missing != NULL) {
        sf_host.Log(NULL, "warning", "sepfilter needs Redis 7.0 or later: there is no %s", missing);
        return SF_HOST_FAILED;
    }
    if (sf_host.IsModuleNameBusy("sepfilter")) {
        sf_host.Log(NULL, "warning", "sepfilter is loaded already");
        return SF_HOST_FAILED;
    }
    sf_host.SetModuleAttribs(context, "sepfilter", MODULE_VERSION, API_VERSION);
    sf_host.SetModuleOptions(context, SF_HANDLES_IO_ERRORS | SF_SIGNALS_ITS_CHANGES |
                                          SF_HANDLES_ASYNC_LOAD |
                                          (sf_host.is_valkey ? SF_HANDLES_SLOT_MIGRATION : 0));
    sf_region_forgo_huge_pages();

    unsigned left_out = 0;
    if (!read_arguments(context, argv, argc, &left_out) || !register_commands(context, left_out) ||
        !sf_acl_prepare(context, handle_command) || !sf_value_type_create(context))
        return SF_HOST_FAILED;
    sf_upkeep_schedule(context);
    return SF_HOST_OK;
}
