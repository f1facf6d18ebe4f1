/* A gossip's table: which nodes it knows, who follows whom, and who owns each slot. */
#pragma once

#include "server/gossip/state.h"

struct peer *roster_find(const struct gossip *gossip, const struct peer_id *id);

/* `id` is not in the table; with NULL one is made up. Returns NULL if the table is full. */
struct peer *roster_add(struct gossip *gossip, const struct peer_id *id, unsigned flags);

/* Gives it another id, which is not in the table; with NULL one is made up. */
void roster_rename(struct gossip *gossip, struct peer *peer, const struct peer_id *id);

/* Frees it, with its links, its slots and all that refers to it. */
void roster_remove(struct gossip *gossip, struct peer *peer);

/* Frees every node, `myself` too, and touches no link. */
void roster_clear(struct gossip *gossip);

/* Keeps gossip from bringing the id back for a while. */
void roster_ban(struct gossip *gossip, const struct peer_id *id, int64_t duration_ms);
bool roster_is_banned(const struct gossip *gossip, const struct peer_id *id);

void roster_make_master(struct gossip *gossip, struct peer *peer);

/* It loses its slots. `master` may be NULL, if that is not known. */
void roster_make_replica(struct gossip *gossip, struct peer *peer, struct peer *master);

/* `owner` may be NULL. */
void roster_assign(struct gossip *gossip, unsigned slot, struct peer *owner);

/* Gives all of one node's slots to another, or with NULL to nobody. */
void roster_transfer(struct gossip *gossip, const struct peer *from, struct peer *to);

void roster_close_open_slots(struct gossip *gossip);

void roster_set_address(struct gossip *gossip, struct peer *peer,
                        const struct peer_address *address);

/* `hostname` may be empty. */
void roster_set_hostname(struct gossip *gossip, struct peer *peer, struct slice hostname);

/* More than half of the masters that own slots. */
size_t roster_quorum(const struct gossip *gossip);
