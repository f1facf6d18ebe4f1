#include "dashboard/transfer/key_set.h"

#include <stdlib.h>

#include "common/memory.h"

enum {
    OVERHEAD = 64 /* of an item and its place in the tree */
};

static struct slice spell(struct key_set *set, struct stored_key key)
{
    size_t length = sizeof(key.database) + key.name.length;
    if (length > set->probe_size) {
        set->probe_size = 2 * length;
        set->probe = memory_resize(set->probe, set->probe_size, 1);
    }
    memcpy(set->probe, &key.database, sizeof(key.database));
    if (key.name.length > 0)
        memcpy(set->probe + sizeof(key.database), key.name.data, key.name.length);
    return (struct slice){set->probe, length};
}

bool key_set_has(struct key_set *set, struct stored_key key)
{
    return set->map.count > 0 && key.name.length < set->size &&
           slice_map_find(&set->map, spell(set, key));
}

bool key_set_add(struct key_set *set, struct stored_key key, size_t limit)
{
    if (key_set_has(set, key))
        return true;
    if (set->size + OVERHEAD + key.name.length > limit)
        return false;
    set->size += OVERHEAD + key.name.length;
    slice_map_add(&set->map, spell(set, key), sizeof(struct slice));
    return true;
}

struct walk {
    bool (*visit)(void *context, struct stored_key key);
    void *context;
    bool goes_on;
};

static void on_item(void *item, void *context)
{
    struct walk *walk = context;
    const struct slice *spelling = item;
    struct stored_key key = {
        .name = {spelling->data + sizeof(key.database), spelling->length - sizeof(key.database)}};
    memcpy(&key.database, spelling->data, sizeof(key.database));
    walk->goes_on = walk->goes_on && walk->visit(walk->context, key);
}

bool key_set_each(const struct key_set *set, bool (*visit)(void *context, struct stored_key key),
                  void *context)
{
    struct walk walk = {visit, context, true};
    slice_map_each(&set->map, on_item, &walk);
    return walk.goes_on;
}

void key_set_clear(struct key_set *set)
{
    slice_map_clear(&set->map, free);
    free(set->probe);
    *set = (struct key_set){0};
}
