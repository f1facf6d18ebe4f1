/* Items ordered by a key of bytes. It is a balanced tree, so no choice of keys makes it slow. An
 * item is any struct whose first member is its key, a `struct slice`. The map does not own its
 * items, and a zeroed map is empty. */
#pragma once

#include "common/slice.h"

struct slice_map {
    void *root;
    size_t count;
};

/* NULL if there is none. */
void *slice_map_find(const struct slice_map *map, struct slice key);

/* Adds a zeroed item of `size` bytes, with a copy of a key that the map does not have yet. The
 * caller frees it with free() after removing it. */
void *slice_map_add(struct slice_map *map, struct slice key, size_t size);

void slice_map_remove(struct slice_map *map, void *item);

/* Some item, or NULL. */
void *slice_map_any(const struct slice_map *map);

/* Visits the items in order of key. The map must not change meanwhile. */
void slice_map_each(const struct slice_map *map, void (*visit)(void *item, void *context),
                    void *context);

/* Empties the map, and hands each item to `release`. */
void slice_map_clear(struct slice_map *map, void (*release)(void *item));
