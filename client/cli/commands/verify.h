/* Checks a copy of a data directory, holding one record in memory at a time. */
#ifndef SF_CLI_VERIFY_H
#define SF_CLI_VERIFY_H

#include "common/sepfilter.h"

/* Reads the manifest and the logs that a start would. SF_CORRUPT if a record is damaged, or names a
 * file that is missing. It does not look inside snapshots. */
enum sf_status sf_verify_directory(const char *directory, struct sf_error *error);

#endif
