/* Writes RESP values to the end of a rope. */
#pragma once

#include <stdarg.h>

#include "common/buffer/rope.h"

/* A line of a type and a number: `:12`, or the `*3` that begins an array. */
void encode_header(struct buffer_pool *pool, struct rope *rope, char type, int64_t number);

/* A string whose bytes lie in `buffer`, or with NULL, anywhere. */
void encode_string(struct buffer_pool *pool, struct rope *rope, struct buffer *buffer,
                   struct slice bytes);

/* The text begins with a code such as ERR. Line breaks in it become spaces, so that a user's
 * words cannot end the reply early, and it is cut at 1 KiB. */
__attribute__((format(printf, 3, 0))) void encode_error(struct buffer_pool *pool, struct rope *rope,
                                                        const char *format, va_list values);

/* A string of text, which is copied. */
static inline void encode_text(struct buffer_pool *pool, struct rope *rope, const char *text)
{
    encode_string(pool, rope, NULL, slice_of(text));
}

/* A number as a string, which is how a command takes one. */
void encode_decimal(struct buffer_pool *pool, struct rope *rope, int64_t number);

/* An array of strings, which are copied: a command for a server. */
void encode_strings(struct buffer_pool *pool, struct rope *rope, const struct slice *strings,
                    size_t count);

/* The same, with each `struct slice` as an argument. */
#define ENCODE_COMMAND(pool, rope, ...)                                                            \
    encode_strings((pool), (rope), (const struct slice[]){__VA_ARGS__},                            \
                   sizeof((const struct slice[]){__VA_ARGS__}) / sizeof(struct slice))

/* The rest differ between `protocol` 2 and 3. */

/* What begins a map of `count` entries ('%'), or a set ('~') or a push ('>') of `count` values. */
void encode_aggregate(struct buffer_pool *pool, struct rope *rope, int protocol, char type,
                      size_t count);

/* `type` is '$' or '*', whichever is missing. */
void encode_null(struct buffer_pool *pool, struct rope *rope, int protocol, char type);

/* Text for people to read, as INFO gives it. Empties `text`. */
void encode_verbatim(struct buffer_pool *pool, struct rope *rope, int protocol, struct rope *text);
