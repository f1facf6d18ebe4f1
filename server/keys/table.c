#include "server/keys/table.h"

#include "common/slice_map.h"

enum {
    /* A node of the map, and what the allocator adds to that and to the entry. */
    ENTRY_OVERHEAD = 48
};

struct entry {
    struct slice name;
    TAILQ_ENTRY(entry) link;
    bool exists, is_doubtful;
};

TAILQ_HEAD(entry_list, entry);

/* One slot's names. Each is in the map and in one of the lists. */
struct shelf {
    struct slice_map map;
    struct entry_list certain, doubtful;
    size_t key_count, doubt_count;
    size_t size, doubtful_size;
    SLIST_ENTRY(shelf) link;
};

static size_t size_of(struct slice name)
{
    return sizeof(struct entry) + ENTRY_OVERHEAD + name.length;
}

static unsigned distance(unsigned from, unsigned to, bool is_descending)
{
    return (is_descending ? from - to : to - from) % SLOT_COUNT;
}

static unsigned last_slot(const struct key_table *table)
{
    unsigned steps = table->width - 1;
    return (table->is_descending ? table->origin - steps : table->origin + steps) % SLOT_COUNT;
}

bool key_table_covers(const struct key_table *table, unsigned slot)
{
    return distance(table->origin, slot, table->is_descending) < table->width;
}

static void narrow(struct key_table *table)
{
    unsigned slot = last_slot(table);
    struct shelf *shelf = table->shelves[slot];
    table->width--;
    if (!shelf)
        return;
    table->shelves[slot] = NULL;
    table->size -= shelf->size;
    table->doubtful_size -= shelf->doubtful_size;
    SLIST_INSERT_HEAD(&table->discarded, shelf, link);
}

void key_table_drop(struct key_table *table)
{
    while (table->width > 0)
        narrow(table);
    table->is_partial = false;
}

void key_table_begin(struct key_table *table, unsigned slot, size_t limit)
{
    if (table->width > 0 && !key_table_covers(table, slot)) {
        unsigned beyond = distance(last_slot(table), slot, table->is_descending);
        unsigned before = distance(slot, table->origin, table->is_descending);
        table->is_descending ^= before < beyond;
    }
    key_table_drop(table);
    table->limit = limit;
    table->origin = slot;
    table->width = SLOT_COUNT;
}

bool key_table_release(struct key_table *table, size_t count)
{
    for (struct shelf *shelf; count > 0 && (shelf = SLIST_FIRST(&table->discarded)); count--) {
        struct entry *entry = slice_map_any(&shelf->map);
        if (entry) {
            slice_map_remove(&shelf->map, entry);
            free(entry);
        } else {
            SLIST_REMOVE_HEAD(&table->discarded, link);
            free(shelf);
        }
    }
    return !SLIST_EMPTY(&table->discarded);
}

static void set_doubt(struct key_table *table, struct shelf *shelf, struct entry *entry,
                      bool is_doubtful)
{
    if (entry->is_doubtful == is_doubtful)
        return;
    size_t size = size_of(entry->name);
    entry->is_doubtful = is_doubtful;
    if (is_doubtful) {
        TAILQ_REMOVE(&shelf->certain, entry, link);
        TAILQ_INSERT_TAIL(&shelf->doubtful, entry, link);
        shelf->doubt_count++;
        shelf->doubtful_size += size;
        table->doubtful_size += size;
    } else {
        TAILQ_REMOVE(&shelf->doubtful, entry, link);
        TAILQ_INSERT_TAIL(&shelf->certain, entry, link);
        shelf->doubt_count--;
        shelf->doubtful_size -= size;
        table->doubtful_size -= size;
    }
}

static struct entry *find(const struct key_table *table, unsigned slot, struct slice name)
{
    return table->shelves[slot] ? slice_map_find(&table->shelves[slot]->map, name) : NULL;
}

/* NULL if the slot is not covered, or there is no room. */
static struct entry *find_or_add(struct key_table *table, unsigned slot, struct slice name)
{
    struct entry *entry = find(table, slot, name);
    if (entry)
        return entry;
    size_t size = size_of(name);
    while (key_table_covers(table, slot) && table->size + size > table->limit) {
        if (table->width == 1) {
            table->is_partial = true;
            return NULL;
        }
        narrow(table);
    }
    if (!key_table_covers(table, slot))
        return NULL;

    struct shelf *shelf = table->shelves[slot];
    if (!shelf) {
        shelf = table->shelves[slot] = memory_new(1, sizeof(*shelf));
        TAILQ_INIT(&shelf->certain);
        TAILQ_INIT(&shelf->doubtful);
    }
    entry = slice_map_add(&shelf->map, name, sizeof(*entry));
    TAILQ_INSERT_TAIL(&shelf->certain, entry, link);
    shelf->size += size;
    table->size += size;
    /* Discarded names then go at least as fast as new ones come. */
    key_table_release(table, 2);
    return entry;
}

void key_table_note(struct key_table *table, struct slice name, bool exists)
{
    unsigned slot = slot_of_key(name);
    struct entry *entry = exists ? find_or_add(table, slot, name) : find(table, slot, name);
    if (!entry)
        return;
    struct shelf *shelf = table->shelves[slot];
    set_doubt(table, shelf, entry, false);
    shelf->key_count += (size_t)exists - entry->exists;
    entry->exists = exists;
    if (exists)
        return;
    shelf->size -= size_of(name);
    table->size -= size_of(name);
    TAILQ_REMOVE(&shelf->certain, entry, link);
    slice_map_remove(&shelf->map, entry);
    free(entry);
}

void key_table_doubt(struct key_table *table, struct slice name)
{
    unsigned slot = slot_of_key(name);
    struct entry *entry = find_or_add(table, slot, name);
    if (entry)
        set_doubt(table, table->shelves[slot], entry, true);
}

size_t key_table_doubt_count(const struct key_table *table, unsigned slot)
{
    return table->shelves[slot] ? table->shelves[slot]->doubt_count : 0;
}

void key_table_take_doubts(struct key_table *table, unsigned slot, size_t count,
                           struct names *names)
{
    struct shelf *shelf = table->shelves[slot];
    for (struct entry *entry; shelf && count > 0 && (entry = TAILQ_FIRST(&shelf->doubtful));
         count--) {
        names_add(names, entry->name);
        set_doubt(table, shelf, entry, false);
    }
}

size_t key_table_count(const struct key_table *table, unsigned slot)
{
    return table->shelves[slot] ? table->shelves[slot]->key_count : 0;
}

void key_table_each(const struct key_table *table, unsigned slot, size_t limit,
                    void (*visit)(void *context, struct slice name), void *context)
{
    const struct shelf *shelf = table->shelves[slot];
    if (!shelf)
        return;
    const struct entry_list *lists[] = {&shelf->certain, &shelf->doubtful};
    for (size_t index = 0; index < ARRAY_LENGTH(lists); index++) {
        for (const struct entry *entry = TAILQ_FIRST(lists[index]); entry && limit > 0;
             entry = TAILQ_NEXT(entry, link)) {
            if (entry->exists) {
                visit(context, entry->name);
                limit--;
            }
        }
    }
}
