/* Gathers keys from servers' replies, leaving out strays: keys that a server holds although its
 * group does not own their slots, as before and after a move. A zeroed list is empty, and its owner
 * clears the rope. */
#pragma once

#include "common/buffer/rope.h"
#include "coord/topology.h"

struct key_list {
    struct rope keys; /* RESP strings */
    size_t count;
};

struct key_filter {
    const struct topology *topology; /* by which the group was asked; NULL lets every key pass */
    size_t group;
    unsigned age_limit; /* unless it is 0, keys of slots that are as old are left out too */
};

bool key_filter_passes(struct key_filter filter, struct slice key);

/* Takes an array of keys off the front of `reply`, sharing its buffers where that pays. False if
 * something else is there. */
bool key_list_take(struct buffer_pool *pool, struct key_list *list, struct rope *reply,
                   struct key_filter filter);

/* Appends the keys to `reply` as an array, and empties the list. */
void key_list_encode(struct buffer_pool *pool, struct rope *reply, struct key_list *list);

/* The indexes of the groups that own any slot, or that may be gaining one key by key. The caller
 * frees them. */
uint16_t *key_list_sources(const struct topology *topology, size_t *count);
