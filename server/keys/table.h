/* The names of the keys of a window of slots, within a limit on memory. It does no I/O: it is told
 * what the server has said, and says which names to ask about again. */
#pragma once

#include <sys/queue.h>

#include "common/slot.h"
#include "server/keys/names.h"

/* A zeroed table covers no slot. */
struct key_table {
    size_t limit, size;   /* bytes */
    size_t doubtful_size; /* of the names that may have come or gone since the server last said */
    /* The window is `width` slots from `origin` on, around the end if need be. It narrows from the
     * far side when names do not fit. */
    unsigned origin, width;
    bool is_descending;
    bool is_partial; /* the names of the origin alone did not fit, so some are missing */
    struct shelf *shelves[SLOT_COUNT];
    SLIST_HEAD(, shelf) discarded;
};

/* Empties it, and covers every slot, with `slot` the last to be given up. The window runs the way
 * in which the slots that it has missed seem to go. */
void key_table_begin(struct key_table *table, unsigned slot, size_t limit);

/* Empties it, and covers no slot. */
void key_table_drop(struct key_table *table);

/* Frees up to `count` names that it has no more use for, since freeing millions at once would
 * stall the thread. Returns whether some are left. */
bool key_table_release(struct key_table *table, size_t count);

bool key_table_covers(const struct key_table *table, unsigned slot);

/* These two ignore a name whose slot is not covered. */
void key_table_note(struct key_table *table, struct slice name, bool exists);
void key_table_doubt(struct key_table *table, struct slice name);

size_t key_table_doubt_count(const struct key_table *table, unsigned slot);

/* Adds up to `count` of a slot's doubtful names to `names`, oldest first. Each must then be noted,
 * or doubted again. */
void key_table_take_doubts(struct key_table *table, unsigned slot, size_t count,
                           struct names *names);

/* Of the keys that existed when the server last said. */
size_t key_table_count(const struct key_table *table, unsigned slot);
void key_table_each(const struct key_table *table, unsigned slot, size_t limit,
                    void (*visit)(void *context, struct slice name), void *context);
