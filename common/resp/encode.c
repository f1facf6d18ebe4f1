#include "common/resp/encode.h"

#include <stdio.h>

void encode_header(struct buffer_pool *pool, struct rope *rope, char type, int64_t number)
{
    char line[sizeof(":-9223372036854775808\r\n")];
    char *end = line + sizeof(line);
    char *start = end;
    *--start = '\n';
    *--start = '\r';
    uint64_t rest = number < 0 ? -(uint64_t)number : (uint64_t)number;
    do {
        *--start = (char)('0' + rest % 10);
        rest /= 10;
    } while (rest > 0);
    if (number < 0)
        *--start = '-';
    *--start = type;
    rope_copy(pool, rope, (struct slice){start, end - start});
}

void encode_string(struct buffer_pool *pool, struct rope *rope, struct buffer *buffer,
                   struct slice bytes)
{
    encode_header(pool, rope, '$', (int64_t)bytes.length);
    if (buffer)
        rope_append(pool, rope, buffer, bytes, rope->length);
    else
        rope_copy(pool, rope, bytes);
    rope_copy(pool, rope, slice_of("\r\n"));
}

void encode_error(struct buffer_pool *pool, struct rope *rope, const char *format, va_list values)
{
    char text[KIB];
    vsnprintf(text, sizeof(text), format, values);
    for (char *next = text; *next; next++)
        if (*next == '\r' || *next == '\n')
            *next = ' ';
    rope_copy(pool, rope, slice_of("-"));
    rope_copy(pool, rope, slice_of(text));
    rope_copy(pool, rope, slice_of("\r\n"));
}
