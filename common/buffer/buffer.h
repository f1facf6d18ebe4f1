/* Reference-counted blocks of bytes, and the pool that they come from. A pool and its buffers
 * belong to one thread, so the counts are not atomic. Bytes that have been shared never change. */
#pragma once

#include <stdbool.h>

#include "common/buffer/recycler.h"

enum {
    BUFFER_SMALLEST_BITS = 7,
    BUFFER_CLASS_COUNT = 14, /* powers of two from 128 B to 1 MiB; larger ones are not pooled */
};

#define BUFFER_LARGEST_POOLED ((size_t)1 << (BUFFER_SMALLEST_BITS + BUFFER_CLASS_COUNT - 1))

struct buffer {
    size_t references;
    size_t capacity;
    char data[];
};

/* A run of bytes in a buffer, to which it holds a reference: a link of a rope. */
struct segment {
    struct segment *next;
    struct buffer *buffer;
    char *data;
    size_t length;
    size_t room; /* free bytes after the run that this segment alone may fill */
    bool copied; /* the buffer was made for this segment */
};

struct buffer_pool {
    struct recycler buffers[BUFFER_CLASS_COUNT];
    struct recycler segments;
};

void buffer_pool_init(struct buffer_pool *pool);

/* Frees the memory that has lain unused since the last trim. Returns its size in bytes. */
size_t buffer_pool_trim(struct buffer_pool *pool);

void buffer_pool_clear(struct buffer_pool *pool);

/* Has one reference, and room for at least `size` bytes. */
struct buffer *buffer_new(struct buffer_pool *pool, size_t size);

/* Gives up one reference to `buffer` for a buffer of at least `size` bytes that begins with the
 * `length` bytes at `start`. A large buffer with one reference grows without being copied. */
struct buffer *buffer_replace(struct buffer_pool *pool, struct buffer *buffer, size_t start,
                              size_t length, size_t size);

void buffer_release(struct buffer_pool *pool, struct buffer *buffer);
