#include "common/slice.h"

#include <strings.h>

struct slice slice_take_until(struct slice *text, char separator)
{
    const char *end = text->length > 0 ? memchr(text->data, separator, text->length) : NULL;
    struct slice taken = {text->data, end ? (size_t)(end - text->data) : text->length};
    size_t used = taken.length + (end != NULL);
    *text = (struct slice){text->data + used, text->length - used};
    return taken;
}

bool slice_is_word(struct slice slice, const char *word)
{
    return slice.length == strlen(word) && strncasecmp(slice.data, word, slice.length) == 0;
}

bool slice_to_integer(struct slice slice, int64_t *value)
{
    bool negative = slice.length > 0 && slice.data[0] == '-';
    size_t first = negative ? 1 : 0;
    if (first == slice.length || (slice.data[first] == '0' && slice.length > 1))
        return false;

    int64_t sum = 0;
    for (size_t i = first; i < slice.length; i++) {
        int digit = slice.data[i] - '0';
        if (digit < 0 || digit > 9 || __builtin_mul_overflow(sum, 10, &sum) ||
            __builtin_add_overflow(sum, negative ? -digit : digit, &sum))
            return false;
    }
    *value = sum;
    return true;
}

uint64_t slice_hash(uint64_t hash, struct slice bytes)
{
    for (size_t index = 0; index < bytes.length; index++)
        hash = (hash ^ (unsigned char)bytes.data[index]) * 0x100000001b3;
    return hash;
}

bool slice_is_secret(struct slice guess, const char *secret)
{
    size_t length = strlen(secret);
    volatile size_t difference = guess.length ^ length;
    for (size_t i = 0; i < guess.length; i++)
        difference |= (unsigned char)(guess.data[i] ^ secret[i % (length + 1)]);
    return difference == 0;
}
