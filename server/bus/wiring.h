/* The sockets behind a gossip's links. They cut the bytes that come into messages. */
#pragma once

#include "proxy/relay/relay.h"
#include "server/gossip/gossip.h"

struct wiring {
    struct relay *relay;
    size_t send_limit;       /* unsent bytes for one link */
    uint64_t overflow_count; /* links that have passed it */
    size_t count;
    /* Gives the gossip an event, whose time is still to be filled in. */
    void (*step)(struct wiring *wiring, struct gossip_event event);
    /* Carries out its actions. */
    void (*settle)(struct wiring *wiring);
};

/* Takes over a socket that another node has opened. */
void wiring_adopt(struct wiring *wiring, struct gossip_link *link, int socket);

/* These carry out ACTION_CONNECT, ACTION_SEND and ACTION_CLOSE. */
void wiring_connect(struct wiring *wiring, struct gossip_link *link,
                    const struct peer_address *address, int64_t timeout_ms);
void wiring_send(struct gossip_link *link, struct slice bytes);
void wiring_close(struct gossip_link *link);

size_t wiring_unsent(const struct gossip_link *link);
