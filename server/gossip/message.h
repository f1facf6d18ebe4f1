/* The messages of Redis Cluster's bus, version 1, to and from their bytes. wire.h has the
 * layout. A parsed message points into the bytes that it came from. */
#pragma once

#include "common/error.h"
#include "server/gossip/peer.h"

enum message_type {
    MESSAGE_PING,
    MESSAGE_PONG,
    MESSAGE_MEET,
    MESSAGE_FAIL,
    MESSAGE_PUBLISH,
    MESSAGE_AUTH_REQUEST,
    MESSAGE_AUTH_ACK,
    MESSAGE_UPDATE,
    MESSAGE_MFSTART,
    MESSAGE_MODULE,
    MESSAGE_PUBLISHSHARD,
    MESSAGE_TYPE_COUNT,
};

enum message_option {
    MESSAGE_PAUSED = 1 << 0,    /* the sender takes no writes, so its offset is final */
    MESSAGE_FORCE_ACK = 1 << 1, /* vote although the master has not failed */
    MESSAGE_EXTENDED = 1 << 2,
};

enum {
    MESSAGE_VERSION = 1,
    MESSAGE_PREFIX_SIZE = 16, /* enough to judge the length */
    MESSAGE_HEADER_SIZE = 2256,
    MESSAGE_RUMOUR_SIZE = 104,
};

/* A gossip entry: what the sender knows of a third node. */
struct rumour {
    struct peer_id id;
    uint32_t ping_sent_s, pong_received_s; /* Unix times */
    struct peer_address address;
    unsigned flags;
};

struct message {
    unsigned type;
    struct peer_id sender;
    struct peer_id master; /* empty if the sender is a master */
    struct peer_address address;
    unsigned flags;   /* of enum peer_flag */
    unsigned options; /* of enum message_option */
    bool is_ok;
    uint64_t current_epoch, config_epoch, offset;
    const struct slot_bitmap *slots; /* a replica sends its master's, and its master's epoch */

    /* PING, PONG and MEET. The rumours are read with message_rumour(), and built from an array. */
    size_t rumour_count;
    const char *rumour_bytes;
    struct rumour *rumours;
    struct slice hostname;
    struct slice extensions; /* of a parsed message, for message_next_forgotten() */

    struct peer_id subject; /* of FAIL and UPDATE */
    uint64_t subject_epoch;
    const struct slot_bitmap *subject_slots;

    struct slice channel, payload;
};

enum message_verdict {
    MESSAGE_GOOD,
    MESSAGE_FOREIGN, /* of another version, so it is skipped */
    MESSAGE_BAD,
};

/* The name that CLUSTER INFO uses. */
const char *message_type_name(enum message_type type);

static inline bool message_is_heartbeat(unsigned type)
{
    return type <= MESSAGE_MEET;
}

/* Judges a message by its first bytes, of which there may be any number. `*length` is that of the
 * whole message, or 0 while too few have come. */
bool message_measure(struct slice start, size_t *length, struct error *error);

/* Checks all of a whole message, so that nothing is done about one that is partly bad. */
enum message_verdict message_parse(struct message *message, struct slice bytes,
                                   struct error *error);

struct rumour message_rumour(const struct message *message, size_t index);

/* Takes the next node that the sender has been told to forget off `extensions`. */
bool message_next_forgotten(struct slice *extensions, struct peer_id *id, uint64_t *seconds);

size_t message_size(const struct message *message);

/* `out` has message_size() bytes, which are zero. */
void message_build(const struct message *message, char *out);
