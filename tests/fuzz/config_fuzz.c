/* Any text as a configuration file: it is taken, or refused with its file and line. */
#include "daemon/config/options.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char path[] = "etc/sepfilter.conf";
    struct sf_settings *settings = sf_settings_new();
    struct sf_error error = {""};
    if (settings == NULL)
        abort();
    if (sf_config_parse(settings, path, (struct sf_span){(const char *)data, size}, &error) ==
        SF_OK)
        sf_settings_check(settings, &error);
    else if (strncmp(error.message, path, strlen(path)) != 0 || strchr(error.message, '\n') != NULL)
        abort();
    sf_settings_release(settings);
    return 0;
}
