/* The code of each command in module/main.c, by the file that holds it. */
#ifndef SF_MODULE_HANDLERS_H
#define SF_MODULE_HANDLERS_H

#include "module/call.h"

/* keywords.c */
sf_module_handler sf_serve_form, sf_serve_insert, sf_serve_find, sf_serve_explain;

/* filters.c */
sf_module_handler sf_serve_create, sf_serve_reserve, sf_serve_drop, sf_serve_clear;
sf_module_handler sf_serve_trim, sf_serve_merge, sf_serve_compact;
sf_module_handler sf_serve_info, sf_serve_figures, sf_serve_debug, sf_serve_card;

/* transfer.c */
sf_module_handler sf_serve_scandump, sf_serve_loadchunk, sf_serve_discard, sf_serve_replay;

#endif
