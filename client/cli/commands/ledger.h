/* What uniq has added, for as long as its line may yet fail to reach the reader. A line that was
 * added and not read would never be printed again, so its keyword is taken back. */
#ifndef SF_CLI_LEDGER_H
#define SF_CLI_LEDGER_H

#include "client/cli/target/target.h"

/* Start with `target`, and end with sf_ledger_settle. */
struct sf_ledger {
    struct sf_target *target;
    struct sf_buffer entries;
    uint64_t written; /* bytes, to standard output */
    bool is_trusted;  /* the reader has read on, or is too slow to wait for */
};

/* This process has added the keyword, for the line that now ends its client's `out`. */
void sf_ledger_note(struct sf_ledger *ledger, struct sf_span keyword);
/* As sf_console_flush of that `out`. Call it no more once it has failed. */
enum sf_status sf_ledger_flush(struct sf_ledger *ledger, struct sf_error *error);
/* Gives the reader of a pipe a second to read or quit, and removes the keywords of the lines that
 * it cannot have got whole. It tells of its own failure, and then returns false. */
bool sf_ledger_settle(struct sf_ledger *ledger);

#endif
