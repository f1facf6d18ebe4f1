/* The inside of a gossip, for the files of this folder. */
#pragma once

#include "server/gossip/gossip.h"

/* Bytes that one or more actions point to. */
struct packet {
    size_t references;
    size_t length;
    char bytes[];
};

struct queued_action {
    struct gossip_action action;
    struct packet *packet; /* may be NULL */
};

struct outbox {
    struct queued_action *items;
    size_t first, count, capacity; /* `first` is the next to be taken */
    struct queued_action taken;
    bool must_save; /* before anything more is sent */
    bool must_write;
    bool should_save; /* by the next tick */
    bool must_review;
};

struct ban {
    struct peer_id id;
    int64_t end_ms;
};

/* This replica's attempt to replace its master. */
struct election {
    int64_t noticed_ms; /* since when there has been cause for it, or 0 */
    int64_t start_ms;   /* when it asks for votes; 0 if none is planned */
    uint64_t epoch;     /* 0 until it has asked */
    size_t rank, votes;
    bool is_contested; /* another node has used that epoch, or a later one */
};

/* A manual failover, on either side. */
struct handover {
    int64_t end_ms;       /* 0 if there is none */
    struct peer *replica; /* on the master */
    bool has_offset, is_due;
    uint64_t offset; /* the paused master's */
};

/* See duty.h. */
struct duty {
    struct server_report server;
    uint64_t trusted_run; /* that which holds this master's data */
    int64_t lost_ms;      /* since when the server has been unfit, or 0 */
    int64_t resigned_ms;  /* since when our messages say so, or 0 */
    int64_t declared_ms;  /* when we last sent FAIL about ourselves, or 0 */
    bool has_best_disk; /* when it was last fit, it logged its writes and no replica followed it */
    bool has_warned;
    bool is_synced;        /* this replica's server has followed its group in this run */
    bool has_foreign_keys; /* it has followed another group, and not yet this one */
    int64_t master_heard_ms;
};

struct gossip {
    struct gossip_settings settings;
    struct gossip_time time;
    uint64_t random[4], draws;
    uint64_t ticks;
    int64_t ticked_ms; /* when the last was, or 0 */
    uint64_t last_vote_epoch;
    struct gossip_counts counts;
    struct outbox outbox;
    LIST_HEAD(, gossip_link) links;
    struct ban *bans;
    size_t ban_count;

    size_t assigned_count;       /* of slots */
    struct slot_bitmap disowned; /* their owners no longer claim them, and nobody else does yet */
    struct slot_bitmap pledged;  /* see order_pledge_slots() */
    bool owes_announcement;      /* every node gets a PONG at the next tick */

    bool state_is_stale;
    int64_t quiet_until_ms; /* a master does not find the cluster ok before this */

    struct election election;
    unsigned lost_elections; /* in a row; each doubles the wait for votes in the next */
    struct handover handover;
    struct duty duty;
    struct view view;
};

#define EACH_PEER(each, gossip)                                                                    \
    for (struct peer **at_##each = (gossip)->view.peers, *(each);                                  \
         at_##each < (gossip)->view.peers + (gossip)->view.peer_count && ((each) = *at_##each);    \
         at_##each++)

static inline int64_t since(const struct gossip *gossip, int64_t time_ms)
{
    return gossip->time.now_ms - time_ms;
}

static inline bool owns_slots(const struct peer *peer)
{
    return peer_is(peer, PEER_MASTER) && peer->slot_count > 0;
}

/* Says that slots, roles or failures have changed. */
static inline void note_change(struct gossip *gossip)
{
    gossip->state_is_stale = gossip->outbox.must_review = gossip->outbox.should_save = true;
}

/* From 0 to `limit` - 1. */
uint64_t gossip_random(struct gossip *gossip, uint64_t limit);
