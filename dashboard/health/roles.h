/* Judges a server's state, and what it must be told to take the role that the topology gives it.
 * Does no I/O. A replica that syncs throws away its own keys, so the rule that outranks the
 * topology is: an empty master never becomes the source of a replica that holds keys, unless a
 * failover chose it. */
#pragma once

#include "dashboard/health/view.h"
#include "dashboard/nodes/node_view.h"

/* Begins the detail of a replica that only waits to be put on the list. */
#define ROLES_UNLISTED "not yet listed as in sync"

enum server_state {
    SERVER_UP,
    SERVER_SYNCING, /* on its way up, with no help needed */
    SERVER_DOWN,
};

enum role_order {
    ORDER_NONE,
    ORDER_STAND_ALONE, /* REPLICAOF NO ONE */
    ORDER_FOLLOW,      /* REPLICAOF the group's master */
    ORDER_DETACH,      /* REPLICAOF a dead address, which keeps its data and its offset */
};

/* What a failover allows. */
enum role_regime {
    REGIME_FREE,
    REGIME_FROZEN,    /* no orders: the master may be about to be replaced */
    REGIME_DETACHING, /* the replicas are to take nothing more from it */
};

struct role_member {
    const struct address *address;
    const struct server_view *view;
    /* It was kept from following this master when that was empty. Remembered, or the master's
     * first new key would cost the replica all of its old ones. */
    bool spared;
    /* It has not followed the master directly since that took over, so if it follows another
     * replica, that is not by the operator's choice. */
    bool is_left_over;
    const struct node_view *node; /* NULL if the topology gives it none */
};

struct role_group {
    const struct topology_group *stored;
    struct role_member *members; /* in the same order */
    bool awaits_replicas;        /* under `write-acks replica` */
    enum role_regime regime;
    bool is_native, is_switching;
};

struct role_verdict {
    enum server_state state;
    enum role_order order;
    bool is_chained;     /* it follows another of the replicas */
    bool spared;         /* for the member's next judgement */
    struct error detail; /* why it is not up; empty if it is */
};

struct role_verdict roles_judge(const struct role_group *group, size_t index, int64_t now_ms);

/* In proxied mode, one of the group's nodes that is in native mode all the same; or NULL. */
const struct node_view *roles_find_rival(const struct role_group *group);

/* Whether it is for the dashboard to give the group its roles, and to fail it over. */
bool roles_are_ours(const struct role_group *group);

/* The index of the member that the server replicates, directly or through that member's node; or
 * the number of members if it is none. */
size_t roles_find_source(const struct role_group *group, const struct server_info *info);

const char *roles_state_name(enum server_state state);
