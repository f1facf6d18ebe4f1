/* Integers as snapshots store them. */
#pragma once

#include "common/slice.h"

/* `size` is from 1 to 8 in each of these. */
static inline uint64_t number_little(const char *bytes, size_t size)
{
    uint64_t number = 0;
    while (size--)
        number = number << 8 | (uint8_t)bytes[size];
    return number;
}

static inline uint64_t number_big(const char *bytes, size_t size)
{
    uint64_t number = 0;
    for (size_t i = 0; i < size; i++)
        number = number << 8 | (uint8_t)bytes[i];
    return number;
}

static inline int64_t number_signed_little(const char *bytes, size_t size)
{
    uint64_t sign = (uint64_t)1 << (8 * size - 1);
    return (int64_t)((number_little(bytes, size) ^ sign) - sign);
}
