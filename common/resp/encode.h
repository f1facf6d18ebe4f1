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
