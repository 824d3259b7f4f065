/* The tokens of --auth-file. No message ever shows a token. */
#ifndef SF_CONFIG_TOKENS_H
#define SF_CONFIG_TOKENS_H

#include "common/sepfilter.h"
#include "proto/verbs.h"

/* Start with {0}. */
struct sf_tokens {
    struct sf_token *at;
    size_t count, capacity;
};

/* Replaces the tokens with the file's, which may be none. After a failure the old ones stand. */
enum sf_status sf_tokens_read(struct sf_tokens *tokens, const char *path, struct sf_error *error);
void sf_tokens_free(struct sf_tokens *tokens);

/* The rights that `offered` gives, in a time that depends on no token's bytes or length. */
enum sf_access sf_tokens_check(const struct sf_tokens *tokens, struct sf_span offered);

#endif
