/* How workers tell the main thread that the map of a cluster may be out of date. However many do,
 * it hears once. Any thread may use it. */
#pragma once

#include <pthread.h>

#include "common/net/address.h"

struct beacon {
    int bell; /* an eventfd that wakes the main thread; not the beacon's own */
    pthread_mutex_t lock;
    bool is_lit;
    struct address hint;
};

/* `hint` is a node that should know best, or NULL. */
void beacon_light(struct beacon *beacon, const struct address *hint);

/* Returns whether it was lit. The hint's port is 0 if there was none. */
bool beacon_douse(struct beacon *beacon, struct address *hint);
