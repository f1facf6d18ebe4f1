#include "dashboard/import/inventory.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/memory.h"
#include "dashboard/snapshot/crc64.h"
#include "dashboard/transfer/temporary.h"

/* Addresses are reserved for so much at once, so that nothing ever moves. */
#define AREA_LIMIT (256 * GIB)
#define AREA_STEP MIB
#define GOLDEN_RATIO UINT64_C(0x9E3779B97F4A7C15)

enum {
    FIRST_INDEX_BITS = 10
};

struct area {
    int file;
    char *bytes;
    size_t size;
};

struct inventory {
    const char *directory;
    struct area entries; /* end to end */
    size_t length, count;
    struct area index; /* pointers to them, probed in order; at most half full */
    unsigned index_bits;
    uint64_t seed;
};

static bool open_area(struct area *area, const char *directory, struct error *error)
{
    area->file = temporary_open(directory, error);
    if (area->file < 0)
        return false;
    void *bytes = mmap(NULL, AREA_LIMIT, PROT_READ | PROT_WRITE, MAP_SHARED, area->file, 0);
    if (bytes == MAP_FAILED)
        return error_set(error, "cannot map a temporary file in %s: %s", directory,
                         strerror(errno));
    area->bytes = bytes;
    return true;
}

static void close_area(struct area *area)
{
    if (area->bytes)
        munmap(area->bytes, AREA_LIMIT);
    if (area->file >= 0)
        close(area->file);
}

/* The blocks are taken now, as a full disk would later show only as SIGBUS. */
static bool grow_area(const struct inventory *inventory, struct area *area, size_t size,
                      struct error *error)
{
    if (size <= area->size)
        return true;
    size = roundup(size, AREA_STEP);
    int failure = size > AREA_LIMIT
                      ? EFBIG
                      : posix_fallocate(area->file, (off_t)area->size, (off_t)(size - area->size));
    if (failure)
        return error_set(error, "cannot list the keys in %s: %s; set TMPDIR to a place with room",
                         inventory->directory, strerror(failure));
    area->size = size;
    return true;
}

static struct inventory_entry **place_of(const struct inventory *inventory, struct stored_key key)
{
    struct inventory_entry **places = (struct inventory_entry **)inventory->index.bytes;
    uint64_t hash = (crc64_add(inventory->seed, key.name) + (uint64_t)key.database) * GOLDEN_RATIO;
    size_t at = hash >> (64 - inventory->index_bits),
           mask = ((size_t)1 << inventory->index_bits) - 1;
    while (places[at] && (places[at]->database != key.database ||
                          !slice_equal(inventory_key(places[at]).name, key.name)))
        at = (at + 1) & mask;
    return &places[at];
}

static bool build_index(struct inventory *inventory, unsigned bits, struct error *error)
{
    size_t size = sizeof(void *) << bits;
    if (!grow_area(inventory, &inventory->index, size, error))
        return false;
    memset(inventory->index.bytes, 0, size);
    inventory->index_bits = bits;
    for (struct inventory_entry *entry = NULL; (entry = inventory_next(inventory, entry));)
        *place_of(inventory, inventory_key(entry)) = entry;
    return true;
}

struct inventory *inventory_new(const char *directory, struct error *error)
{
    struct inventory *inventory = memory_new(1, sizeof(*inventory));
    *inventory = (struct inventory){.directory = directory, .entries.file = -1, .index.file = -1};
    arc4random_buf(&inventory->seed, sizeof(inventory->seed));
    if (open_area(&inventory->entries, directory, error) &&
        open_area(&inventory->index, directory, error) &&
        build_index(inventory, FIRST_INDEX_BITS, error))
        return inventory;
    inventory_free(inventory);
    return NULL;
}

void inventory_free(struct inventory *inventory)
{
    if (!inventory)
        return;
    close_area(&inventory->entries);
    close_area(&inventory->index);
    free(inventory);
}

struct inventory_entry *inventory_find(const struct inventory *inventory, struct stored_key key)
{
    return *place_of(inventory, key);
}

static size_t size_of(size_t name_length)
{
    return roundup(offsetof(struct inventory_entry, name) + name_length,
                   _Alignof(struct inventory_entry));
}

struct inventory_entry *inventory_enter(struct inventory *inventory, struct stored_key key,
                                        struct error *error)
{
    if (inventory->count >> (inventory->index_bits - 1) &&
        !build_index(inventory, inventory->index_bits + 1, error))
        return NULL;
    struct inventory_entry **place = place_of(inventory, key);
    if (*place)
        return *place;
    size_t end = inventory->length + size_of(key.name.length);
    if (!grow_area(inventory, &inventory->entries, end, error))
        return NULL;
    struct inventory_entry *entry =
        (struct inventory_entry *)(inventory->entries.bytes + inventory->length);
    entry->database = key.database;
    entry->length = (uint32_t)key.name.length;
    if (key.name.length > 0)
        memcpy(entry->name, key.name.data, key.name.length);
    inventory->length = end;
    inventory->count++;
    return *place = entry;
}

struct inventory_entry *inventory_next(const struct inventory *inventory,
                                       const struct inventory_entry *entry)
{
    size_t at = entry ? (const char *)entry - inventory->entries.bytes + size_of(entry->length) : 0;
    return at < inventory->length ? (struct inventory_entry *)(inventory->entries.bytes + at)
                                  : NULL;
}
