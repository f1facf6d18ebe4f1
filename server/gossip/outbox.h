/* Queues a gossip's actions, and fills in the headers of its messages. */
#pragma once

#include "server/gossip/state.h"

void outbox_add(struct gossip *gossip, struct gossip_action action);

__attribute__((format(printf, 2, 3))) void outbox_note(struct gossip *gossip, const char *format,
                                                       ...);
__attribute__((format(printf, 2, 3))) void outbox_warn(struct gossip *gossip, const char *format,
                                                       ...);

void outbox_deliver(struct gossip *gossip, const struct message *publication);
void outbox_purge(struct gossip *gossip, const struct slot_bitmap *slots);

/* The caller fills in the type, the options and the body. Does nothing if `link` is NULL. */
void outbox_send(struct gossip *gossip, struct gossip_link *link, struct message *message);

/* To every other node; or if `head` is given, to that master and its replicas. */
void outbox_broadcast(struct gossip *gossip, const struct peer *head, struct message *message);

bool outbox_take(struct gossip *gossip, struct gossip_action *action);
void outbox_clear(struct outbox *outbox);
