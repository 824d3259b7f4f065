#include "daemon/config/tokens.h"

#include "common/base/alloc.h"
#include "common/base/error.h"
#include "daemon/base/messages.h"
#include "daemon/config/text_file.h"

#include <sys/stat.h>

enum { TOKEN_MAX = 512 };

struct sf_token {
    unsigned char bytes[TOKEN_MAX]; /* padded with zeros */
    size_t length;
    enum sf_access access;
};

static struct sf_token padded(struct sf_span text, enum sf_access access)
{
    struct sf_token token = {.length = text.len, .access = access};
    memcpy(token.bytes, text.ptr, SF_MIN(text.len, TOKEN_MAX));
    return token;
}

void sf_tokens_free(struct sf_tokens *tokens)
{
    free(tokens->at);
    *tokens = (struct sf_tokens){0};
}

static enum sf_status add_token(struct sf_tokens *tokens, struct sf_span line,
                                struct sf_error *error)
{
    struct sf_span right = sf_span_word(&line);
    struct sf_span token = sf_span_word(&line);
    bool writes = sf_span_is(right, "write");
    if ((!writes && !sf_span_is(right, "read")) || token.len == 0 || line.len > 0)
        return SF_FAIL(error, SF_INVALID,
                       "expected \"read TOKEN\" or \"write TOKEN\", and no more");
    if (token.len > TOKEN_MAX)
        return SF_FAIL(error, SF_INVALID, "a token is at most %d bytes", TOKEN_MAX);

    struct sf_token *at = sf_grow(tokens->at, &tokens->capacity, tokens->count + 1, sizeof *at);
    if (at == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    tokens->at = at;
    at[tokens->count++] = padded(token, writes ? SF_ACCESS_WRITE : SF_ACCESS_READ);
    return SF_OK;
}

enum sf_status sf_tokens_read(struct sf_tokens *tokens, const char *path, struct sf_error *error)
{
    struct sf_buffer text = {0};
    struct sf_tokens fresh = {0};
    enum sf_status status = sf_text_read(&text, path, error);
    struct sf_text_lines lines = {.rest = sf_buffer_span(&text)};
    for (struct sf_span line; status == SF_OK && sf_text_lines_next(&lines, &line);) {
        status = add_token(&fresh, line, error);
        if (status != SF_OK)
            sf_error_prefix(error, "%s:%u", path, lines.number);
    }
    sf_buffer_free(&text);
    if (status != SF_OK) {
        sf_tokens_free(&fresh);
        return status;
    }
    sf_tokens_free(tokens);
    *tokens = fresh;

    struct stat file;
    if (stat(path, &file) == 0 && (file.st_mode & S_IROTH) != 0)
        sf_warn("%s holds tokens, yet every user may read it", path);
    return SF_OK;
}

enum sf_access sf_tokens_check(const struct sf_tokens *tokens, struct sf_span offered)
{
    struct sf_token candidate = padded(offered, SF_ACCESS_NONE);
    unsigned rights = 0;
    for (size_t n = 0; n < tokens->count; n++) {
        const struct sf_token *token = &tokens->at[n];
        /* Constant time: ORs the XORs of all bytes; volatile, so the compiler cannot stop early. */
        const volatile unsigned char *bytes = token->bytes;
        size_t difference = token->length ^ candidate.length;
        for (size_t i = 0; i < TOKEN_MAX; i++)
            difference |= (size_t)(bytes[i] ^ candidate.bytes[i]);
        /* A match sets the bit numbered by the token's access level, without a branch. */
        rights |= (unsigned)(difference == 0) << token->access;
    }
    if (rights >> SF_ACCESS_WRITE & 1)
        return SF_ACCESS_WRITE;
    return rights != 0 ? SF_ACCESS_READ : SF_ACCESS_NONE;
}
