#include "common/buffer/recycler.h"

void recycler_init(struct recycler *recycler, size_t size, size_t limit_bytes)
{
    *recycler = (struct recycler){.size = size, .limit = limit_bytes / size};
}

size_t recycler_trim(struct recycler *recycler)
{
    size_t surplus = recycler->unused;
    for (size_t freed = 0; freed < surplus; freed++)
        free(recycler_take(recycler));
    recycler->unused = recycler->count;
    return surplus * recycler->size;
}

void recycler_clear(struct recycler *recycler)
{
    recycler->unused = recycler->count;
    recycler_trim(recycler);
}
