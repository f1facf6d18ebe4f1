/* A list of copies of keys' names. A zeroed one is empty. */
#pragma once

#include <stdlib.h>

#include "common/memory.h"
#include "common/slice.h"

struct names {
    struct slice *items;
    size_t count, capacity;
};

static inline void names_add(struct names *names, struct slice name)
{
    if (names->count == names->capacity) {
        names->capacity = 2 * names->capacity + 1;
        names->items = memory_resize(names->items, names->capacity, sizeof(struct slice));
    }
    char *copy = memory_new(1, name.length + 1);
    if (name.length > 0)
        memcpy(copy, name.data, name.length);
    names->items[names->count++] = (struct slice){copy, name.length};
}

static inline void names_clear(struct names *names)
{
    for (size_t index = 0; index < names->count; index++)
        free((char *)names->items[index].data);
    free(names->items);
    *names = (struct names){0};
}
