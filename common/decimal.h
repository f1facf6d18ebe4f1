/* Spells an integer for a command's argument, without allocating. */
#pragma once

#include "common/slice.h"

struct decimal {
    char text[sizeof("-9223372036854775808")];
};

/* The result lies in `room`, and is not terminated. */
static inline struct slice decimal_write(struct decimal *room, int64_t number)
{
    char *end = room->text + sizeof(room->text), *start = end;
    uint64_t rest = number < 0 ? -(uint64_t)number : (uint64_t)number;
    do
        *--start = (char)('0' + rest % 10);
    while (rest /= 10);
    if (number < 0)
        *--start = '-';
    return (struct slice){start, end - start};
}
