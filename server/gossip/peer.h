/* What a node knows of one node of the cluster, which may be itself. Its gossip owns it. Others
 * may read it until the gossip next changes, and remember a peer only by its id. Times are
 * milliseconds of the gossip's clock, which is never 0. */
#pragma once

#include "server/gossip/slot_bitmap.h"

enum {
    PEER_ID_LENGTH = 40,
    PEER_IP_SIZE = 46,
    PEER_HOSTNAME_SIZE = 256,
    PEER_BUS_OFFSET = 10000, /* from a client port to its usual bus port */
};

/* As on the wire. */
enum peer_flag {
    PEER_MASTER = 1 << 0,
    PEER_REPLICA = 1 << 1,
    PEER_SUSPECT = 1 << 2, /* PFAIL */
    PEER_FAILED = 1 << 3,
    PEER_MYSELF = 1 << 4,
    PEER_HANDSHAKE = 1 << 5, /* its id is made up */
    PEER_NO_ADDRESS = 1 << 6,
    PEER_MEET = 1 << 7,       /* the next link to it begins with MEET */
    PEER_MIGRATE_TO = 1 << 8, /* a master that is an orphan while it has no working replica */
    PEER_NO_FAILOVER = 1 << 9,
    PEER_ALL_FLAGS = (1 << 10) - 1,
};

struct peer_id {
    char text[PEER_ID_LENGTH + 1];
};

struct peer_address {
    char ip[PEER_IP_SIZE]; /* empty if it is not known */
    uint16_t port, bus_port;
};

/* A master's word that the peer is failing. */
struct failure_report {
    struct peer *reporter;
    int64_t time_ms;
};

struct peer {
    struct peer_id id;
    unsigned flags;
    struct peer_address address;
    char *hostname; /* NULL if it has none */
    uint64_t config_epoch;
    uint64_t offset; /* in its group's replication stream */
    unsigned slot_count;
    struct slot_bitmap *slots; /* NULL until it has had one; see peer_slots() */

    struct peer *master; /* of a replica, if that is known */
    struct peer *first_replica, *next_replica;

    struct gossip_link *outbound, *inbound;
    int64_t created_ms;
    int64_t ping_sent_ms; /* of the ping that is unanswered, or 0 */
    int64_t pong_received_ms;
    int64_t heard_ms;       /* when any message last came */
    int64_t failed_ms;      /* when it got PEER_FAILED */
    int64_t voted_ms;       /* when we voted for one of its replicas */
    int64_t orphaned_ms;    /* since when it has been an orphan */
    uint64_t vote_epoch;    /* the last of our elections in which it voted for us */
    struct peer *voted_for; /* which of its replicas we voted for */
    bool is_newcomer;       /* its handshake has ended since the last tick */
    /* By its own last word, which only a Keyway node gives; see duty.h. */
    bool has_lost_server, has_no_keys;
    bool has_failed_itself; /* its PEER_FAILED rests on that word alone */
    struct failure_report *reports;
    size_t report_count;
};

#define EACH_REPLICA(replica, of)                                                                  \
    for (struct peer * (replica) = (of)->first_replica; (replica);                                 \
         (replica) = (replica)->next_replica)

static inline bool peer_is(const struct peer *peer, unsigned any_of_flags)
{
    return (peer->flags & any_of_flags) != 0;
}

/* The peer whose slots and epoch stand for this one's: its master, if it has one. */
static inline struct peer *peer_head(struct peer *peer)
{
    return peer->master ? peer->master : peer;
}

static inline bool peer_is_at(const struct peer *peer, const struct peer_address *address)
{
    return peer->address.port == address->port && peer->address.bus_port == address->bus_port &&
           strcmp(peer->address.ip, address->ip) == 0;
}

const struct slot_bitmap *peer_slots(const struct peer *peer);

/* False unless `text` is 40 lower-case letters and digits. */
bool peer_id_parse(struct peer_id *id, struct slice text);

/* A numeric IPv4 or IPv6 address, which is stored in its shortest form. */
bool peer_ip_parse(char ip[PEER_IP_SIZE], struct slice text);

/* Whether another node's text for an address is fit to keep. It may be a name, or empty. */
bool peer_ip_is_valid(struct slice text);

bool peer_hostname_is_valid(struct slice text);
