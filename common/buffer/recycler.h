/* Keeps freed objects of one size for reuse, so that steady traffic never calls malloc().
 * Belongs to one thread. */
#pragma once

#include <sanitizer/asan_interface.h>
#include <stdlib.h>

#include "common/memory.h"

struct recycler {
    struct recycled {
        struct recycled *next;
    } * spares;
    size_t size;   /* of an object */
    size_t count;  /* of spares */
    size_t limit;  /* on `count` */
    size_t unused; /* the lowest that `count` has been since the last trim */
};

/* Keeps spares of up to `limit_bytes` in all. */
void recycler_init(struct recycler *recycler, size_t size, size_t limit_bytes);

/* Frees the spares that nobody has needed since the last trim. Returns their size in bytes. */
size_t recycler_trim(struct recycler *recycler);

void recycler_clear(struct recycler *recycler);

/* The object is not zeroed. */
static inline void *recycler_take(struct recycler *recycler)
{
    struct recycled *object = recycler->spares;
    if (!object)
        return memory_resize(NULL, 1, recycler->size);
    ASAN_UNPOISON_MEMORY_REGION(object, recycler->size);
    recycler->spares = object->next;
    if (--recycler->count < recycler->unused)
        recycler->unused = recycler->count;
    return object;
}

static inline void recycler_return(struct recycler *recycler, void *memory)
{
    if (recycler->count == recycler->limit) {
        free(memory);
        return;
    }
    struct recycled *object = memory;
    object->next = recycler->spares;
    recycler->spares = object;
    recycler->count++;
    ASAN_POISON_MEMORY_REGION(object, recycler->size);
}
