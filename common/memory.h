/* Heap allocation that cannot fail: when the system has no memory left, the process logs that
 * and aborts. What comes from here is released with free(). */
#pragma once

#include <stddef.h>

#define ARRAY_LENGTH(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

#define KIB ((size_t)1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

/* Zeroed room for `count` items. */
__attribute__((returns_nonnull)) void *memory_new(size_t count, size_t size);

/* As realloc(), for `count` items; `memory` may be NULL. New bytes are not zeroed. */
__attribute__((returns_nonnull)) void *memory_resize(void *memory, size_t count, size_t size);

__attribute__((returns_nonnull)) char *memory_copy_text(const char *text);

__attribute__((returns_nonnull, format(printf, 1, 2))) char *memory_format(const char *format, ...);

/* Passes on what a library's constructor returned, or aborts if that is NULL. */
__attribute__((returns_nonnull)) void *memory_require(void *memory);
