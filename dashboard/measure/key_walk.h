/* Goes through all of one server's keys at a steady pace, and learns the size, type and age of each
 * without touching it. Belongs to one event loop. */
#pragma once

#include "common/net/dialer.h"
#include "dashboard/measure/key_ranking.h"

struct key_walk;

/* None may free the walk. */
struct key_walk_handlers {
    /* Fills in a key's slot and group. Returns false to pass over it. */
    bool (*place)(void *context, struct slice name, struct found_key *key);
    void (*found)(void *context, const struct found_key *key);
    /* The last call. `failure` is NULL if every key was seen. */
    void (*ended)(void *context, const char *failure);
};

struct key_walk *key_walk_start(struct event_base *base, struct dialer *dialer,
                                const struct address *server, int keys_per_second,
                                const struct key_walk_handlers *handlers, void *context);

/* Accepts NULL. */
void key_walk_free(struct key_walk *walk);

/* How many keys the server had at the start; 0 until it has said. */
int64_t key_walk_expected(const struct key_walk *walk);
