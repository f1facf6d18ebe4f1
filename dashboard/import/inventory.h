/* What an import that follows its source knows of each key that it has met. It is a hash table in
 * mapped temporary files, so it takes disk and cache but no heap. Belongs to one thread. */
#pragma once

#include "common/error.h"
#include "dashboard/transfer/key_set.h"

enum inventory_claim {
    CLAIM_NONE,    /* the import has put nothing under this name */
    CLAIM_PENDING, /* it has tried, and the reply has not been read */
    CLAIM_OURS,
    CLAIM_FOREIGN, /* the name was taken, and is left alone for good */
};

/* Stays in its place as long as the inventory lives. */
struct inventory_entry {
    int64_t deadline_ms; /* the true value of the last deadline that it was given; or 0 */
    int64_t copied_at;   /* the source's offset when it was last copied afresh */
    int database;
    uint32_t length;
    uint8_t claim;
    bool is_postponed; /* its copy may have a grace's end in place of that deadline */
    bool is_stale;     /* it waits to be copied afresh */
    bool is_opaque;  /* its copy may differ from the source's, so no write can be replayed on it */
    bool has_groups; /* it may be a stream that consumers have read from */
    char name[];
};

struct inventory;

struct inventory *inventory_new(const char *directory, struct error *error);

/* Accepts NULL. */
void inventory_free(struct inventory *inventory);

/* NULL if there is none. */
struct inventory_entry *inventory_find(const struct inventory *inventory, struct stored_key key);

/* Finds it, or adds a zeroed one. NULL if the disk is full. */
struct inventory_entry *inventory_enter(struct inventory *inventory, struct stored_key key,
                                        struct error *error);

/* The entry after `entry`, or the first for NULL; NULL at the end. */
struct inventory_entry *inventory_next(const struct inventory *inventory,
                                       const struct inventory_entry *entry);

static inline struct stored_key inventory_key(const struct inventory_entry *entry)
{
    return (struct stored_key){entry->database, {entry->name, entry->length}};
}
