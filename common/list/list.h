/* Reads a list's keywords from a file, a pipe or a URL, and what it claims of each. Memory is
 * constant, but for a hash of each name where rules bear on one another. See docs/lists.md. */
#ifndef SF_LIST_LIST_H
#define SF_LIST_LIST_H

#include "common/filter/rules/claim.h"
#include "common/filter/sepf/sepf.h"
#include "common/list/input/fetch.h"

/* Each row is defined in formats/. Where two would be detected, the later one is chosen. */
#define SF_LIST_FORMATS(X) \
    X(LINES, lines)        \
    X(RAW, raw)            \
    X(WORDS, words)        \
    X(HOSTS, hosts)        \
    X(ADBLOCK, adblock)    \
    X(CSV, csv)            \
    X(HASHES, hashes)      \
    X(HUNSPELL, hunspell)  \
    X(COLUMNS, columns)    \
    X(RANGES, ranges)      \
    X(ACCESS, access)      \
    X(DNSMASQ, dnsmasq)    \
    X(UNBOUND, unbound)    \
    X(RPZ, rpz)            \
    X(JSON, json)

#define SF_FORMAT_ID(id, name) SF_FORMAT_##id,
enum sf_list_format { SF_FORMAT_AUTO, SF_LIST_FORMATS(SF_FORMAT_ID) SF_FORMAT_COUNT };

enum sf_list_header { SF_HEADER_AUTO, SF_HEADER_YES, SF_HEADER_NO };

/* {0} is the defaults. */
struct sf_list_options {
    enum sf_list_format format;
    char column[128];
    char encoding[64];
    enum sf_list_header header;
    char field[256];
    char comment[16];
    struct sf_fetch_options fetch;
    double min_size; /* a percentage, if `has_min_size` */
    bool has_min_size;
    char label[SF_LABEL_MAX + 1];
    char label_from[256];
    bool important;
    bool allows; /* it is an allowlist: it allows each of its keywords */
    /* `format`, `column`, `header`, `field` and `label_from` were given for several lists, so they
     * yield where this one is plainly of another kind. */
    bool inherits;
};

/* Its target is a struct sf_list_options. */
extern const struct sf_option sf_list_option_table[];

/* What a list has given. */
struct sf_tally {
    uint64_t entries, exceptions;
    bool seems_cut; /* it was downloaded with no stated length, and stops in mid-line (set.h) */
};

#define SF_SEEMS_CUT "it seems cut short: the server stated no length, and stopped in mid-line"

/* Refuses a list that has lost so much since the last good one that it is more likely a failed
 * download: all its entries, or more than min-size allows. */
enum sf_status sf_list_check_size(const struct sf_list_options *options, struct sf_tally now,
                                  struct sf_tally before, struct sf_error *error);

struct sf_list;

/* Opens `path`, where "-" is standard input and a URL is downloaded, and reads far enough to choose
 * a format. `filter` gives the match, if it has one set; otherwise the format does. Every message
 * from this module starts with the path. A list that cannot be read as it stands gives SF_INVALID,
 * and a cut or corrupt archive SF_CORRUPT. `watch`, unless NULL, must outlast the list: it is asked
 * whatever the input holds, and however silent a pipe or a server is. Unless `fd` is -1, it reads
 * that in place of `path`, from its offset on, and leaves it open. */
enum sf_status sf_list_open(struct sf_list **list, const char *path, int fd,
                            const struct sf_list_options *options,
                            const struct sf_filter_options *filter, const struct sf_watch *watch,
                            struct sf_error *error);
void sf_list_close(struct sf_list *list);

struct sf_list_facts {
    const char *shown_path; /* as messages show it */
    bool is_sepf;
    enum sf_match implied; /* the match that its format and entries call for; exact if none */
    enum sf_match to_find; /* the best for finding them in a text; exact if it has no entry */
    double addresses;      /* the share of its start that is names, addresses or digests */
    /* What it needs beside lists of hosts: host, domain or address. Exact if it is no such list. */
    enum sf_match beside;
    bool has_rules;        /* its format can hold exceptions, or its start has a rule */
    uint64_t digest;       /* of its first 256 KiB of text */
    struct sf_tally tally; /* so far */
    bool ends_open; /* after the end: it stopped in mid-line, with no archive to vouch for it */
};

struct sf_list_facts sf_list_facts(const struct sf_list *list);
/* Keywords are normalised for `match`, and no claim reaches further than that does. `plain` is the
 * reach of a name that stands in no rule: SF_REACH_NAME or SF_REACH_ALL. Call it before the first
 * read, or the list has its own match, and `plain` is SF_REACH_ALL only if that was given. */
void sf_list_use_match(struct sf_list *list, enum sf_match match, enum sf_reach plain);

/* Gives the next keywords, at most `max`, normalised, and valid until the next call. *count is 0
 * at the end. A list can be refused as late as its last call, so nothing is certain before that.
 * An empty list is no failure here. */
enum sf_status sf_list_read(struct sf_list *list, struct sf_span *keywords, size_t max,
                            size_t *count, struct sf_error *error);

/* Keywords in a row with one claim, of which only what the list's own text says is set. */
struct sf_stretch {
    size_t count;
    struct sf_claim claim;
};

/* Those that cover the keywords of the last read, in order, and are valid for as long. Keywords
 * are as sf_match_literal gives them: there may be a ".", or a mail address with its +tag. */
size_t sf_list_stretches(const struct sf_list *list, const struct sf_stretch **at);

/* The part of SF_SEPF_MAGIC that survives a transfer as text. */
#define SF_SEPF_SIGNATURE "\x89SEPF"

/* A .sepf file has no keywords to read. Take its bytes instead, until they are empty or a call
 * fails; or its filter, as sf_sepf_read gives it. */
enum sf_status sf_list_read_bytes(struct sf_list *list, struct sf_span *bytes,
                                  struct sf_error *error);
enum sf_status sf_list_read_filter(struct sf_list *list, struct sf_filter **filter,
                                   const struct sf_filter_options *overrides,
                                   enum sf_sepf_mode mode, struct sf_error *error);

/* The share of the input read so far, from 0 to 1; negative for a pipe. */
double sf_list_progress(const struct sf_list *list);

/* Receives lines of text for the user, without line ends. */
struct sf_list_listener {
    void (*say)(void *context, bool warning, const char *line);
    void *context;
};

/* After the end: says the format, the lines taken and skipped (by reason), and any warnings. */
void sf_list_report(const struct sf_list *list, const struct sf_list_listener *listener);

#endif
