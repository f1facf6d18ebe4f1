/* A cluster of real gossips in one process, with a made-up clock, network, disk and server for
 * each. All chance comes from one seed, so a run replays exactly. */
#pragma once

#include "server/gossip/gossip.h"

enum {
    FIRST_PORT = 7000,
    NOBODY = -1,
};

/* What stands in for a node's redis-server. */
struct model_server {
    enum server_condition condition;
    uint64_t run, offset;
    int64_t recovery_ms; /* when it works again */
    int64_t master_heard_ms;
    bool is_master, has_keys;
    int source;     /* the node that it is told to follow */
    bool is_linked; /* to that node's server */
};

struct member {
    struct world *world;
    int index;
    struct gossip *gossip; /* NULL while it is down */
    uint64_t life;         /* counts its starts */
    char *disk;            /* its nodes.conf */
    struct gossip_settings settings;
    int64_t skew_ms, drift_per_mille;
    int actions_to_live; /* it crashes after so many more; 0 for never */
    struct model_server server;

    bool was_replica;
    bool is_taking_over; /* without an election */
    enum duty_role last_duty;
    uint64_t *votes; /* the epochs that it has voted in */
    size_t vote_count;
    uint64_t bytes_sent;
};

enum happening_kind {
    HAPPENING_TICK,
    HAPPENING_DIAL, /* reaches the other node */
    HAPPENING_CONNECTED,
    HAPPENING_MESSAGE,
    HAPPENING_HANGUP,
};

struct happening {
    int64_t time_ms;
    uint64_t order; /* among those of one time */
    enum happening_kind kind;
    struct member *member; /* of a tick */
    uint64_t life;
    struct pipe *pipe;
    int side; /* of the pipe, where it happens */
    char *bytes;
    size_t length;
};

struct weather {
    int loss_per_mille;
    int64_t longest_delay_ms;
    bool reorders; /* also within one link */
};

struct world {
    uint64_t seed, random;
    int64_t now_ms;
    bool is_traced;
    bool keeps_disks; /* without them no node can restart, and a large cluster runs faster */
    int size;
    struct member *members;
    bool *cuts; /* [from * size + to] */
    struct weather weather;
    struct happening *heap;
    size_t heap_count, heap_capacity;
    uint64_t order;

    uint64_t *won_epochs;
    size_t win_count;
    uint64_t vote_count, crash_count;
    uint64_t digest; /* of all that was sent */
};

/* world.c */
void world_init(struct world *world, uint64_t seed, int size, int64_t node_timeout_ms);
void world_clear(struct world *world);
uint64_t world_random(struct world *world, uint64_t limit);
void world_schedule(struct world *world, struct happening happening);
void world_run(struct world *world, int64_t duration_ms);

/* Runs until `condition` holds, and returns how long that took; or -1 after `limit_ms`. */
int64_t world_await(struct world *world, bool (*condition)(struct world *), int64_t limit_ms);

/* Says what went wrong and how to replay it, and exits. */
__attribute__((noreturn, format(printf, 2, 3))) void world_fail(struct world *world,
                                                                const char *format, ...);
__attribute__((format(printf, 2, 3))) void member_trace(const struct member *member,
                                                        const char *format, ...);

/* member.c */
void member_start(struct member *member);
void member_crash(struct member *member);
void member_step(struct member *member, struct gossip_event event);
void member_report(struct member *member); /* of its server */
void member_tick(struct member *member);

/* For an order, which member_settle() must follow. */
struct gossip *member_gossip(struct member *member);
void member_settle(struct member *member);

/* What one member knows of another, or NULL. Both are up. */
struct peer *member_find(const struct member *member, const struct member *other);

static inline const struct view *member_view(const struct member *member)
{
    return gossip_view(member->gossip);
}

static inline struct member *member_of(const struct world *world, const struct peer *peer)
{
    return &world->members[peer->address.port - FIRST_PORT];
}

/* network.c */
void network_connect(struct member *member, struct gossip_link *link, int target);
void network_send(struct member *member, struct gossip_link *link, struct slice bytes);
void network_close(struct member *member, struct gossip_link *link);
void network_happen(struct world *world, const struct happening *happening);
void network_discard(const struct happening *happening);

/* servers.c */
void server_obey(struct member *member);
struct server_report server_advance(struct member *member, int64_t local_ms);
void server_restart(struct member *member, int64_t delay_ms, bool keeps_disk);

/* checks.c */
void check_message(struct member *sender, struct slice bytes);
void check_member(struct member *member);

/* Whether the nodes that are up agree on every slot, and each slot's owner serves it. */
bool check_agreement(struct world *world);

/* founding.c: joins new nodes, of which the first are masters. Returns how long that took. */
int64_t world_found(struct world *world, int masters);

/* faults.c, scale.c */
void play_faults(struct world *world, uint64_t seed, bool is_traced);
void measure_scale(int size);
