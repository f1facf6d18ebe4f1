/* A view of bytes that someone else owns. They may hold NULs and are not terminated. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

struct slice {
    const char *data;
    size_t length;
};

static inline struct slice slice_of(const char *text)
{
    return (struct slice){text, strlen(text)};
}

static inline bool slice_equal(struct slice left, struct slice right)
{
    return left.length == right.length &&
           (left.length == 0 || memcmp(left.data, right.data, left.length) == 0);
}

static inline bool slice_begins_with(struct slice slice, struct slice beginning)
{
    return slice.length >= beginning.length &&
           slice_equal((struct slice){slice.data, beginning.length}, beginning);
}

/* Takes what comes before the first `separator`, or everything, off `text`, with the separator. */
struct slice slice_take_until(struct slice *text, char separator);

/* Whether the bytes spell `word`, ignoring ASCII letter case. */
bool slice_is_word(struct slice slice, const char *word);

/* Reads a decimal integer by Redis's rules: no plus sign, space or leading zero. */
bool slice_to_integer(struct slice slice, int64_t *value);

#define SLICE_HASH_START 0xcbf29ce484222325

/* Carries a hash (FNV-1a) on over the bytes. */
uint64_t slice_hash(uint64_t hash, struct slice bytes);

/* Compares with a secret in a time that does not depend on where they differ. */
bool slice_is_secret(struct slice guess, const char *secret);
