/* What an operator can tell a node to do to its table. An order that fails changes nothing, and its
 * error is in Redis's words, without the leading code. Whether the server holds keys is for the
 * caller to check. Take the gossip's actions before answering, since they save the change. */
#pragma once

#include "server/gossip/gossip.h"

enum failover_manner {
    FAILOVER_IN_STEP,  /* the master pauses, and nothing is lost */
    FAILOVER_FORCE,    /* without the master */
    FAILOVER_TAKEOVER, /* without a vote, too */
};

bool order_meet(struct gossip *gossip, const struct peer_address *address, struct error *error);
bool order_forget(struct gossip *gossip, struct peer *peer, struct error *error);

bool order_replicate(struct gossip *gossip, struct peer *master, bool has_keys,
                     struct error *error);

bool order_failover(struct gossip *gossip, enum failover_manner manner, struct error *error);

/* None of the slots is assigned. */
void order_add_slots(struct gossip *gossip, const struct slot_bitmap *slots);

void order_delete_slots(struct gossip *gossip, const struct slot_bitmap *slots);

/* The rest of CLUSTER SETSLOT. This node and the other are masters. With neither peer, the slot is
 * made stable. */
void order_open_slot(struct gossip *gossip, unsigned slot, struct peer *target,
                     struct peer *source);
void order_assign_slot(struct gossip *gossip, unsigned slot, struct peer *owner, bool has_keys);

/* Takes the slots from whoever has them, under an epoch above `least_epoch` and all known ones, and
 * tells every node. */
void order_seize_slots(struct gossip *gossip, const struct slot_bitmap *slots,
                       uint64_t least_epoch);

/* These slots of our group, or with NULL none, are leaving in an atomic move. When another group
 * takes them their keys are not purged, and this group stays one even if they were its last. */
void order_pledge_slots(struct gossip *gossip, const struct slot_bitmap *slots);

/* Whether the epoch has changed. */
bool order_bump_epoch(struct gossip *gossip);

bool order_set_epoch(struct gossip *gossip, uint64_t epoch, struct error *error);

/* Leaves the cluster, as a master without slots. A hard reset also takes a new id and epoch 0. */
void order_reset(struct gossip *gossip, bool is_hard);

void order_save(struct gossip *gossip);
