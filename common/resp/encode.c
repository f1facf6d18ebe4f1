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

void encode_decimal(struct buffer_pool *pool, struct rope *rope, int64_t number)
{
    char digits[sizeof("-9223372036854775808")];
    snprintf(digits, sizeof(digits), "%lld", (long long)number);
    encode_text(pool, rope, digits);
}

void encode_strings(struct buffer_pool *pool, struct rope *rope, const struct slice *strings,
                    size_t count)
{
    encode_header(pool, rope, '*', (int64_t)count);
    for (size_t index = 0; index < count; index++)
        encode_string(pool, rope, NULL, strings[index]);
}

void encode_aggregate(struct buffer_pool *pool, struct rope *rope, int protocol, char type,
                      size_t count)
{
    if (protocol == 2)
        encode_header(pool, rope, '*', (int64_t)(type == '%' ? 2 * count : count));
    else
        encode_header(pool, rope, type, (int64_t)count);
}

void encode_null(struct buffer_pool *pool, struct rope *rope, int protocol, char type)
{
    if (protocol == 2)
        encode_header(pool, rope, type, -1);
    else
        rope_copy(pool, rope, slice_of("_\r\n"));
}

void encode_verbatim(struct buffer_pool *pool, struct rope *rope, int protocol, struct rope *text)
{
    struct slice format = slice_of(protocol == 2 ? "" : "txt:");
    encode_header(pool, rope, protocol == 2 ? '$' : '=', (int64_t)(format.length + text->length));
    rope_copy(pool, rope, format);
    rope_move(pool, rope, text, text->length);
    rope_copy(pool, rope, slice_of("\r\n"));
}
