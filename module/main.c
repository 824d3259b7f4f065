/* sepfilter as a module of Redis or Valkey: its commands, and their registration. */
#include "common/table/region.h"
#include "module/acl.h"
#include "module/type.h"

#include <stdio.h>
#include <stdlib.h>

enum { API_VERSION = 1, MODULE_VERSION = 10000 };

/* clang-format off */
#define TRANSFER(name, count, handler, traits, summary) \
    {SF_OTHER_VERB(name, count, count, WRITE, 1, SF_WHOLE | (traits), summary), SF_FAMILY_OWN, .run = (handler)}

/* Those beside sf_shared_commands. */
static const struct sf_command module_commands[] = {
    TRANSFER("scandump",  2, sf_run_scandump,   SF_CHANGES_NOTHING, "the next iterator, and the next chunk of its .sepf file"),
    TRANSFER("loadchunk", 3, sf_run_loadchunk,  0,                  "take a chunk of a .sepf file, which at its end replaces the filter"),
    TRANSFER("discard",   1, sf_module_discard, SF_FREES,           "give up the load that is under way"),
    TRANSFER("replay",    2, sf_module_replay,  SF_DANGEROUS,       "apply changes as replicas and the AOF receive them"),
    {0}
};
/* clang-format on */

/* All of them, sorted by name. */
static struct sf_module_command commands[128];
static size_t command_count;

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
        bsearch(sf_host.GetCurrentCommandName(context), commands, command_count, sizeof *commands,
                compare_with_command);
    if (command == NULL)
        return sf_host.ReplyWithError(context, "ERR sepfilter has no command of this name");
    if (!sf_acl_permits(context, command, argv[argc > 1])) {
        struct sf_error error;
        sf_error_set(&error,
                     "NOPERM this user may not run '%s', and so has no permissions to run '%s'",
                     command->stand_in, command->name);
        return sf_host.ReplyWithError(context, error.message);
    }
    sf_module_run(context, command, argv, argc);
    return SF_HOST_OK;
}

/* The server has sets itself, so the set commands get SF. before their names too. */
static void name_commands(const struct sf_command *command)
{
    for (; command->verb != NULL; command++) {
        SF_ASSERT(command_count < SF_COUNT(commands));
        struct sf_module_command *named = &commands[command_count++];
        named->command = command;
        snprintf(named->name, sizeof named->name, "%s%s",
                 sf_family_is_redisbloom(command->family) ? "" : "sf.", command->verb->name);
    }
}

/* Under maxmemory, the server refuses a command that has deny-oom. */
static const char *flags_for(const struct sf_command *command)
{
    if (!sf_command_changes(command))
        return "readonly";
    return (command->verb->traits & SF_FREES) != 0 ? "write" : "write deny-oom";
}

/* Without key specifications, an ACL would need the right to write a key in order to read it. */
static bool describe_command(sf_context *context, struct sf_module_command *command)
{
    static const struct sf_info_version version = {.version = 1,
                                                   .key_spec_bytes = sizeof(struct sf_key_spec)};
    const struct sf_verb *verb = command->command->verb;
    bool writes = verb->access == SF_ACCESS_WRITE;
    struct sf_key_spec keys[3] = {0};
    SF_ASSERT(verb->filters < SF_COUNT(keys));
    for (int i = 0; i < (int)verb->filters; i++)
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

/* `left_out` has a bit for each family. If another module has the first name of one of
 * RedisBloom's, it has the family. */
static bool register_commands(sf_context *context, unsigned left_out)
{
    command_count = 0;
    name_commands(sf_shared_commands);
    name_commands(module_commands);
    qsort(commands, command_count, sizeof *commands, compare_commands);

    unsigned begun = 0;
    for (struct sf_module_command *at = commands; at < commands + command_count; at++) {
        unsigned family = 1U << at->command->family;
        if ((left_out & family) != 0)
            continue;
        int keys = (int)at->command->verb->filters;
        bool is_made =
            sf_host.CreateCommand(context, at->name, handle_command, flags_for(at->command),
                                  keys > 0, keys, keys > 0) == SF_HOST_OK;
        if (!is_made && (begun & family) == 0 && sf_family_is_redisbloom(at->command->family)) {
            sf_host.Log(context, "notice", "another module has %.2s.*, and keeps them", at->name);
            left_out |= family;
        } else if (!is_made || !describe_command(context, at)) {
            sf_host.Log(context, "warning", "cannot register the command %s", at->name);
            return false;
        }
        begun |= family;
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
