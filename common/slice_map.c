#include "common/slice_map.h"

#include <search.h>
#include <sys/param.h>

#include "common/memory.h"

struct walk {
    void (*visit)(void *item, void *context);
    void *context;
};

static int compare(const void *left_item, const void *right_item)
{
    const struct slice *left = left_item, *right = right_item;
    size_t shared = MIN(left->length, right->length);
    int order = shared > 0 ? memcmp(left->data, right->data, shared) : 0;
    return order != 0 ? order : (left->length > right->length) - (left->length < right->length);
}

void *slice_map_find(const struct slice_map *map, struct slice key)
{
    void **node = tfind(&key, &map->root, compare);
    return node ? *node : NULL;
}

void *slice_map_add(struct slice_map *map, struct slice key, size_t size)
{
    void *item = memory_new(1, size + key.length);
    char *copy = (char *)item + size;
    if (key.length > 0)
        memcpy(copy, key.data, key.length);
    *(struct slice *)item = (struct slice){copy, key.length};
    memory_require(tsearch(item, &map->root, compare));
    map->count++;
    return item;
}

void slice_map_remove(struct slice_map *map, void *item)
{
    tdelete(item, &map->root, compare);
    map->count--;
}

void *slice_map_any(const struct slice_map *map)
{
    return map->root ? *(void **)map->root : NULL;
}

static void on_node(const void *node, VISIT occasion, void *context)
{
    const struct walk *walk = context;
    if (occasion == postorder || occasion == leaf)
        walk->visit(*(void *const *)node, walk->context);
}

void slice_map_each(const struct slice_map *map, void (*visit)(void *item, void *context),
                    void *context)
{
    twalk_r(map->root, on_node, &(struct walk){visit, context});
}

void slice_map_clear(struct slice_map *map, void (*release)(void *item))
{
    void *root = map->root;
    *map = (struct slice_map){0};
    tdestroy(root, release);
}
