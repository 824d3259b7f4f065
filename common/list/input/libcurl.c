#include "common/list/input/libcurl.h"

#include <dlfcn.h>
#include <pthread.h>

#define LIBCURL "libcurl.so.4"

struct sf_curl_calls sf_curl;
static bool is_ready;

static void load(void)
{
    void *library = dlopen(LIBCURL, RTLD_NOW);
    bool whole = library != NULL;
#define FIND(name) \
    whole = whole && (*(void **)&sf_curl.name = dlsym(library, "curl_" #name)) != NULL;
    SF_CURL_CALLS(FIND)
    is_ready = whole && sf_curl.global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK;
}

enum sf_status sf_curl_load(struct sf_error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (pthread_once(&once, load) != 0 || !is_ready)
        return SF_FAIL(error, SF_IO, "a list by URL needs " LIBCURL ", which cannot be loaded");
    return SF_OK;
}
