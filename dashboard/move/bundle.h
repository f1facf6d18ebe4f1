/* Gathers small strings of one database into an MSET, which costs a server a fraction of a RESTORE
 * for each. */
#pragma once

#include "dashboard/move/target.h"

enum {
    BUNDLE_STRINGS = 200,
    BUNDLE_BYTES = 16 * 1024,
};

/* Starts zeroed. */
struct bundle {
    int database;
    size_t count, length;
    struct slice arguments[1 + 2 * BUNDLE_STRINGS];
    char bytes[BUNDLE_BYTES];
};

static inline bool bundle_takes(struct slice name, struct slice value)
{
    return name.length + value.length <= BUNDLE_BYTES;
}

/* Copies a key that bundle_takes(), after writing those before it to `target` if it has to. */
bool bundle_add(struct bundle *bundle, struct target *target, struct stored_key key,
                struct slice value, struct error *error);

bool bundle_write(struct bundle *bundle, struct target *target, struct error *error);
