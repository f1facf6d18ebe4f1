/* A set of keys, each a database and a name, in bounded memory. A zeroed one is empty. */
#pragma once

#include "common/slice_map.h"

struct stored_key {
    int database;
    struct slice name;
};

struct key_set {
    struct slice_map map;
    size_t size; /* bytes, about */
    char *probe; /* room to write a key as the map has it */
    size_t probe_size;
};

bool key_set_has(struct key_set *set, struct stored_key key);

/* Returns false if the key is new and would take the set's size past `limit`. */
bool key_set_add(struct key_set *set, struct stored_key key, size_t limit);

/* Stops at the first visit that returns false. The set must not change meanwhile. */
bool key_set_each(const struct key_set *set, bool (*visit)(void *context, struct stored_key key),
                  void *context);

void key_set_clear(struct key_set *set);
