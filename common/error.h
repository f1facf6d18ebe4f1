/* The reason that a call failed, in words for the user: what failed, on what, and what to do.
 * The caller owns it, usually on its stack; it is filled only on failure. */
#pragma once

#include <stdbool.h>

struct error {
    char text[1024];
};

__attribute__((format(printf, 2, 3))) void error_format(struct error *error, const char *format,
                                                        ...);

/* Is false, so that a function can `return error_set(...)`. The arguments may include
 * `error->text`, to add context to a cause. */
#define error_set(error, ...) (error_format((error), __VA_ARGS__), error_failed())

static inline bool error_failed(void)
{
    return false;
}
