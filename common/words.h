/* Splits a line into words, quoted as in Redis's inline commands, and writes words back.
 *
 * Within "double quotes", \xHH \n \r \t \b and \a are escapes, and a backslash before anything
 * else stands for that character. Within 'single quotes' the only escape is \'. A quote may open
 * in the middle of a word, but the word must end where it closes. */
#pragma once

#include "common/slice.h"

enum words_result {
    WORDS_WORD,
    WORDS_END,
    WORDS_UNBALANCED, /* a quote is not closed, or its word goes on after it */
};

/* Takes the next word off `line` and puts it, unterminated, in `out`, which has room for
 * `line->length` bytes. A NUL is a byte like any other. Does not allocate. */
enum words_result words_next(struct slice *line, char *out, size_t *length);

/* Text, free of control characters, that words_next() reads back as `word`. It is quoted only if
 * it needs to be. The caller frees it. */
char *words_quote(struct slice word);
