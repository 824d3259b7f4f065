/* The flags that only `find` has. They are grep's, so here -o is not --output, nor -h --help. */
#ifndef SF_FIND_OPTIONS_H
#define SF_FIND_OPTIONS_H

#include "common/base/option.h"

enum sf_color { SF_COLOR_NEVER, SF_COLOR_AUTO, SF_COLOR_ALWAYS };

enum { SF_FIND_THREADS_MAX = 256 };

/* Start with {.max_count = UINT64_MAX}, and free `lists`. */
struct sf_find_options {
    struct sf_buffer lists; /* of char *: the paths of -f */
    bool only_matching, line_number, files_with_matches, with_filename, no_filename, recursive;
    bool as_text, as_always; /* the second is for flags that scripts give grep, and is not read */
    uint64_t max_count;
    enum sf_color color;
    uint64_t threads; /* 0 for one on each core */
};

/* The setters' target is a struct sf_find_options. */
extern const struct sf_option sf_find_flag_table[];
extern const char sf_find_flag_letters[];

#endif
