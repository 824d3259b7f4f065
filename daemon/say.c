#include "daemon/say.h"

#include <stdarg.h>
#include <stdio.h>

SF_PRINTF(2, 0) static void say(const char *prefix, const char *format, va_list args)
{
    char line[2048];
    vsnprintf(line, sizeof line, format, args);
    fprintf(stderr, "sepfilterd: %s%s\n", prefix, line);
}

void sf_say(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    say("", format, args);
    va_end(args);
}

void sf_warn(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    say("warning: ", format, args);
    va_end(args);
}
