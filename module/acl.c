#include "module/acl.h"

#include <errno.h>
#include <stdio.h>

/* It does nothing, so no one grants it by name: whoever may run it has +@all. */
#define ANY_COMMAND "sf.any"
/* For a stand-in that the server has been told to do without: it writes, and is in @keyspace. */
#define SPARE_STAND_IN "persist"

static const char *const family_categories[] = {[SF_FAMILY_OWN] = NULL,
                                                [SF_FAMILY_BLOOM] = "bloom",
                                                [SF_FAMILY_CUCKOO] = "cuckoo",
                                                [SF_FAMILY_SET] = "set"};

bool sf_acl_prepare(sf_context *context, sf_host_handler *refuse)
{
    return sf_host.SetCommandACLCategories != NULL ||
           sf_host.CreateCommand(context, ANY_COMMAND, refuse, "readonly", 1, 1, 1) == SF_HOST_OK;
}

bool sf_acl_classify(sf_context *context, struct sf_module_command *command, sf_host_command *made)
{
    const struct sf_verb *verb = command->command->verb;
    bool is_own = !sf_family_is_redisbloom(command->command->family);
    bool writes = verb->access == SF_ACCESS_WRITE, is_whole = (verb->traits & SF_WHOLE) != 0;
    bool is_dangerous = (verb->traits & SF_DANGEROUS) != 0;
    if (sf_host.SetCommandACLCategories == NULL) {
        /* A stand-in would slow lookups by a fifth, to hide what an add's reply tells anyway. */
        if (writes)
            command->stand_in = is_dangerous ? "restore" : is_whole ? "del" : "setbit";
        return true;
    }

    char categories[64];
    const char *speed = (verb->traits & SF_FAST) != 0 ? " fast" : is_own ? " slow" : "";
    int length =
        snprintf(categories, sizeof categories, "%s%s%s%s", writes ? "write" : "read", speed,
                 is_whole ? " keyspace" : "", is_dangerous ? " admin dangerous" : "");
    const char *family = family_categories[command->command->family];
    if (family != NULL && (is_own || sf_host.AddACLCategory != NULL)) {
        if (!is_own)
            sf_host.AddACLCategory(context, family); /* fails but for the family's first */
        snprintf(categories + length, sizeof categories - (size_t)length, " %s", family);
    }
    return sf_host.SetCommandACLCategories(made, categories) == SF_HOST_OK;
}

/* NULL for the primary, the AOF and other modules, which have no user. */
static sf_string *name_of_caller(sf_context *context)
{
    sf_string *name = sf_host.GetClientUserNameById(context, sf_host.GetClientId(context));
    if (name != NULL || (sf_host.GetContextFlags(context) & SF_CONTEXT_IN_SCRIPT) == 0)
        return name;
    /* A script's client has no ID, and GetCurrentUserName crashes if it has no user either. A call
     * of nothing, as the user, tells by the way that it fails. */
    sf_host.Call(context, "", "C");
    return errno != ENOTSUP ? sf_host.GetCurrentUserName(context) : NULL;
}

/* If not, errno is ENOENT for a command that rename-command has taken away. */
static bool may_run(sf_user *user, const char *command, sf_string *key)
{
    sf_string *words[] = {sf_host.CreateString(NULL, command, strlen(command)), key};
    bool may = sf_host.ACLCheckCommandPermissions(user, words, SF_COUNT(words)) == SF_HOST_OK;
    int cause = errno;
    sf_host.FreeString(NULL, words[0]);
    errno = cause;
    return may;
}

bool sf_acl_permits(sf_context *context, const struct sf_module_command *command, sf_string *key)
{
    sf_string *name = command->stand_in != NULL ? name_of_caller(context) : NULL;
    if (name == NULL)
        return true;
    sf_user *user = sf_host.GetModuleUserFromUserName(name);
    sf_host.FreeString(context, name);
    if (user == NULL) /* another module has made it */
        return true;
    bool permits = may_run(user, command->stand_in, key) ||
                   (errno == ENOENT && may_run(user, SPARE_STAND_IN, key)) ||
                   !may_run(user, ANY_COMMAND, key);
    sf_host.FreeModuleUser(user);
    return permits;
}
