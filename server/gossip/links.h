/* A gossip's links: making and ending them, handshakes, and when to ping. */
#pragma once

#include "server/gossip/state.h"

/* Accepts NULL, and a link that is closed already. */
void links_close(struct gossip *gossip, struct gossip_link *link);

/* Credits an inbound link to the known node that has spoken on it. */
void links_bind(struct gossip *gossip, struct gossip_link *link, struct peer *sender);

void links_connected(struct gossip *gossip, struct gossip_link *link);
void links_lost(struct gossip *gossip, struct gossip_link *link);

/* Begins a handshake, unless one with that address is under way. False if the table is full. */
bool links_greet(struct gossip *gossip, const struct peer_address *address, bool sends_meet);

/* Sends a PING, PONG or MEET, with gossip. Does nothing if `link` is NULL. */
void links_send_heartbeat(struct gossip *gossip, struct gossip_link *link, enum message_type type);

/* Sends every other node a PONG. */
void links_announce(struct gossip *gossip);

void links_tick(struct gossip *gossip);
