/* What the mover publishes on a server during a hold, to mark the place in that server's messages
 * at which its slots change hands. A proxy learns of a commit some time after it has happened, so
 * it could not otherwise tell the mover's keyspace events from those of clients. A notice counts
 * only if its hold ends in the commit. */
#pragma once

#include "coord/topology.h"

/* A shard channel, which no pattern matches. 1 is the format. */
#define NOTICE_CHANNEL "keyway:1:notices"

/* In the order in which they are sent, all before the commit. */
enum notice_kind {
    NOTICE_LEAVING,  /* on the source, just before its final offset is read */
    NOTICE_ARRIVING, /* on the target, when only the true deadlines are still to be set */
    NOTICE_ARRIVED,  /* on the target, after the mover's last write */
};

struct notice {
    enum notice_kind kind;
    uint64_t hold; /* the epoch that began it */
    int from;
    uint8_t slots[SLOT_COUNT / 8]; /* a bit each, from the lowest of the first byte */
};

/* "KIND HOLD FROM " in decimal, and then the slots' bytes. */
struct notice_text {
    char bytes[64 + SLOT_COUNT / 8];
    size_t length;
};

/* The message for SPUBLISH NOTICE_CHANNEL. `topology` is any that has the move. */
struct notice_text notice_write(const struct topology *topology, const struct topology_move *move,
                                enum notice_kind kind, uint64_t hold);

bool notice_read(struct slice text, struct notice *notice);

static inline bool notice_has_slot(const struct notice *notice, unsigned slot)
{
    return notice->slots[slot / 8] >> slot % 8 & 1;
}
