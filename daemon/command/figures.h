/* The daemon's figures, declared once for `stats`, Redis's INFO and /metrics. */
#ifndef SF_COMMAND_FIGURES_H
#define SF_COMMAND_FIGURES_H

#include "daemon/service/service.h"

struct sf_metric {
    const char *name; /* without sepfilter_ */
    const char *type, *help;
};

/* A report leaves out a figure that has no name in it. */
struct sf_figure {
    const char *stat;           /* its name in `stats` */
    const char *section, *info; /* its place and name in INFO */
    uint64_t number;
    const char *text; /* in place of the number, if it is not NULL */
    struct sf_metric metric;
};

enum { SF_FIGURES_MAX = 64 };

struct sf_figures {
    struct sf_figure at[SF_FIGURES_MAX];
    size_t count;
    char run_id[41], modules[32], keyspace[96]; /* texts that the figures point to */
};

void sf_figures_read(struct sf_figures *figures, const struct sf_service *service);

#endif
