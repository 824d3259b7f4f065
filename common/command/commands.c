#include "common/command/commands.h"

/* clang-format off */
#define OWN(name, least, most, access, filters, served, ...) OWN_##served(name)
#define OWN_FORM(name)   {&sf_verbs[SF_VERB_##name], SF_FAMILY_OWN, .run = sf_run_form,   .form = &sf_form_##name},
#define OWN_TEXT(name)   {&sf_verbs[SF_VERB_##name], SF_FAMILY_OWN, .run = sf_run_##name, .form = &sf_form_##name},
#define OWN_SHARED(name) {&sf_verbs[SF_VERB_##name], SF_FAMILY_OWN, .run = sf_run_##name},
#define OWN_DAEMON(name)

#define FORM(name, most, access, family, traits, its) \
    {SF_OTHER_VERB(name, 2, most, access, 1, traits, NULL), SF_FAMILY_##family, \
     .run = sf_run_form, .form = &sf_form_##its}
#define HANDLER(name, least, most, access, family, traits, its) \
    {SF_OTHER_VERB(name, least, most, access, 1, traits, NULL), SF_FAMILY_##family, \
     .run = sf_run_##its}

/* SF_FAST is given where RedisBloom gives it. */
const struct sf_command sf_shared_commands[] = {
    SF_VERBS(OWN)

    FORM("bf.add",     2,      WRITE, BLOOM,  0,                  bf_add),
    FORM("bf.madd",    SF_ANY, WRITE, BLOOM,  0,                  bf_madd),
    FORM("bf.exists",  2,      READ,  BLOOM,  0,                  bf_exists),
    FORM("bf.mexists", SF_ANY, READ,  BLOOM,  0,                  bf_mexists),
    FORM("cf.add",     2,      WRITE, CUCKOO, 0,                  cf_add),
    FORM("cf.addnx",   2,      WRITE, CUCKOO, 0,                  cf_addnx),
    FORM("cf.exists",  2,      READ,  CUCKOO, 0,                  bf_exists),
    FORM("cf.mexists", SF_ANY, READ,  CUCKOO, 0,                  bf_mexists),
    FORM("cf.del",     2,      WRITE, CUCKOO, SF_FREES,           cf_del),
    FORM("cf.count",   2,      READ,  CUCKOO, 0,                  count),
    FORM("sadd",       SF_ANY, WRITE, SET,    SF_FAST,            sadd),
    FORM("srem",       SF_ANY, WRITE, SET,    SF_FAST | SF_FREES, srem),
    FORM("sismember",  2,      READ,  SET,    SF_FAST,            sismember),
    FORM("smismember", SF_ANY, READ,  SET,    SF_FAST,            smismember),

    /* A dump needs the right to write because it tells the seed. */
    HANDLER("bf.reserve",   3, SF_ANY, WRITE, BLOOM,  SF_FAST,            reserve),
    HANDLER("bf.insert",    3, SF_ANY, WRITE, BLOOM,  0,                  bf_insert),
    HANDLER("bf.card",      1, 1,      READ,  BLOOM,  SF_FAST,            card),
    HANDLER("bf.info",      1, 2,      READ,  BLOOM,  SF_FAST,            redisbloom_info),
    HANDLER("bf.debug",     1, 1,      READ,  BLOOM,  0,                  debug),
    HANDLER("bf.scandump",  2, 2,      WRITE, BLOOM,  SF_CHANGES_NOTHING, scandump),
    HANDLER("bf.loadchunk", 3, 3,      WRITE, BLOOM,  0,                  loadchunk),
    HANDLER("cf.reserve",   2, SF_ANY, WRITE, CUCKOO, SF_FAST,            reserve),
    HANDLER("cf.insert",    3, SF_ANY, WRITE, CUCKOO, 0,                  cf_insert),
    HANDLER("cf.insertnx",  3, SF_ANY, WRITE, CUCKOO, 0,                  cf_insertnx),
    HANDLER("cf.info",      1, 1,      READ,  CUCKOO, SF_FAST,            redisbloom_info),
    HANDLER("cf.debug",     1, 1,      READ,  CUCKOO, 0,                  debug),
    HANDLER("cf.compact",   1, 1,      READ,  CUCKOO, 0,                  compact),
    HANDLER("cf.scandump",  2, 2,      WRITE, CUCKOO, SF_CHANGES_NOTHING, scandump),
    HANDLER("cf.loadchunk", 3, 3,      WRITE, CUCKOO, 0,                  loadchunk),
    HANDLER("scard",        1, 1,      READ,  SET,    SF_FAST,            card),
    {0}
};
/* clang-format on */
