/* Deletes the keys of moving slots from a server that does not own them, without pausing it. For an
 * errand's thread. */
#pragma once

#include "dashboard/move/errand.h"
#include "dashboard/transfer/channel.h"
#include "dashboard/transfer/ledger.h"

enum {
    SWEEP_ALL = -1
};

/* How often the server has run SWAPDB, which takes keys from where a list or a search had them. A
 * failure shows in the channel. */
int64_t sweep_count_swaps(struct channel *channel);

/* Searches one database, or all, for the keys of one part, or of all, and again after a SWAPDB. */
bool sweep_search(const struct errand *errand, struct channel *channel, int part, int database,
                  struct error *error);

/* The same for all parts and databases, given a list that has all their keys in the sharded ones.
 */
bool sweep_listed(const struct errand *errand, struct channel *channel, struct ledger *keys,
                  struct error *error);

struct keyspace {
    size_t count;
    struct keyspace_entry {
        int database;
        int64_t keys;
    } * entries; /* the caller frees them */
};

/* The databases that hold keys. A failure shows in the channel. */
struct keyspace sweep_keyspace(struct channel *channel);
