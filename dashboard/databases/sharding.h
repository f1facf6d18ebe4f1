/* Changes sharded-databases, which says where a database's keys are looked for. It checks that the
 * databases are empty, stores the setting, waits for the proxies, and then looks for keys that were
 * written meanwhile and can no longer be reached. Those it reports and leaves alone: changing back
 * would strand the keys written since, and moving one could undo a later deletion.
 * Belongs to the store's event loop. */
#pragma once

#include <jansson.h>

#include "common/net/dialer.h"
#include "coord/editor.h"

enum sharding_outcome {
    SHARDING_STORED,
    SHARDING_INVALID,
    SHARDING_CONFLICT, /* a database has keys, or the topology has moves, a switch or stock nodes */
    SHARDING_NOT_LEADER,
    SHARDING_UNAVAILABLE, /* worth trying again */
};

/* Valid during the callback only. */
struct sharding_result {
    enum sharding_outcome outcome;
    uint64_t epoch;      /* that has the setting, if it is stored */
    const char *message; /* why it is not stored; if it is, a warning or NULL */
    json_t *stranded;    /* with a warning, the first of the keys that cannot be reached */
};

struct sharding;

typedef void sharding_callback(void *context, const struct sharding_result *result);

struct sharding *sharding_new(struct store *store, struct dialer *dialer, struct editor *editor);

/* Drops a change that is under way without calling back. Free the editor before the loop turns. */
void sharding_free(struct sharding *sharding);

/* Call with each new topology, also on a dashboard that does not lead. */
void sharding_set_topology(struct sharding *sharding, struct topology *topology);

/* Calls back once, perhaps before it returns. One change runs at a time. The value that is already
 * in force changes nothing, but looks again at the databases that have not been found in order. */
void sharding_change(struct sharding *sharding, const char *value, sharding_callback *callback,
                     void *context);
