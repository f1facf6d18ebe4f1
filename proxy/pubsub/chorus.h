/* Makes one voice of a lineup's feeds to cluster nodes, which all bring every published message;
 * see echoes.h. Keyspace events and shard messages arise on one node and stay there. Part of a
 * hub. */
#pragma once

#include "proxy/pubsub/lineup.h"

struct chorus {
    struct lineup *lineup;
    uint64_t secret; /* that hashes begin with */
    uint64_t mark;   /* placed when the present period began */
    struct event *timer;
};

void chorus_init(struct chorus *chorus, struct lineup *lineup);
void chorus_clear(struct chorus *chorus);

/* For a push that an inlet to a node is about to take. Returns whether another has brought it. */
bool chorus_has_heard(struct chorus *chorus, struct inlet *inlet, struct reply push);
