#include "dashboard/snapshot/stash.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/memory.h"
#include "dashboard/transfer/temporary.h"

#define FIRST_CAPACITY ((size_t)256)
#define MOST_HELD MIB

void stash_init(struct stash *stash, const char *directory, struct error *error)
{
    *stash = (struct stash){
        .directory = directory,
        .error = error,
        .memory = memory_resize(NULL, FIRST_CAPACITY, 1),
        .capacity = FIRST_CAPACITY,
        .file = -1,
    };
}

void stash_destroy(struct stash *stash)
{
    stash_empty(stash);
    free(stash->memory);
}

static void spill(struct stash *stash)
{
    if (!stash->failed && stash->file < 0)
        stash->file = temporary_open(stash->directory, stash->error);
    stash->failed = stash->failed || stash->file < 0 ||
                    !temporary_write(stash->file, stash->length - stash->held,
                                     (struct slice){stash->memory, stash->held}, stash->error);
    stash->held = 0;
}

void stash_add(struct stash *stash, const void *bytes, size_t length)
{
    for (size_t done = 0; done < length;) {
        if (stash->held == MOST_HELD)
            spill(stash);
        if (stash->held == stash->capacity) {
            stash->capacity *= 2;
            stash->memory = memory_resize(stash->memory, stash->capacity, 1);
        }
        size_t room = stash->capacity - stash->held,
               step = length - done < room ? length - done : room;
        memcpy(stash->memory + stash->held, (const char *)bytes + done, step);
        stash->held += step;
        stash->length += step;
        done += step;
    }
}

bool stash_view(struct stash *stash, struct slice *bytes)
{
    if (stash->held < stash->length && !stash->mapping) {
        spill(stash);
        if (stash->failed)
            return false;
        void *mapping = mmap(NULL, stash->length, PROT_READ, MAP_SHARED, stash->file, 0);
        if (mapping == MAP_FAILED)
            return error_set(stash->error, "cannot map a temporary file of %zu bytes: %s",
                             stash->length, strerror(errno));
        stash->mapping = mapping;
    }
    *bytes = (struct slice){stash->mapping ? stash->mapping : stash->memory, stash->length};
    return true;
}

void stash_visit(struct stash *stash, size_t length)
{
    if (!stash->mapping)
        return;
    stash->visited += length;
    if (stash->visited >= MOST_HELD) {
        madvise(stash->mapping, stash->length, MADV_DONTNEED);
        stash->visited = 0;
    }
}

void stash_empty(struct stash *stash)
{
    if (stash->mapping)
        munmap(stash->mapping, stash->length);
    if (stash->file >= 0)
        close(stash->file);
    stash->mapping = NULL;
    stash->file = -1;
    stash->length = stash->held = stash->visited = 0;
    stash->failed = false;
}
