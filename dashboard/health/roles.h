/* Judges a server's state, and what it must be told to take the role that the topology gives it.
 * Does no I/O. A replica that syncs throws away its own keys, so the rule that outranks the
 * topology is: an empty master never becomes the source of a replica that holds keys. */
#pragma once

#include "dashboard/health/probe.h"

enum server_state {
    SERVER_UP,
    SERVER_SYNCING, /* on its way up, with no help needed */
    SERVER_DOWN,
};

enum role_order {
    ORDER_NONE,
    ORDER_STAND_ALONE, /* REPLICAOF NO ONE */
    ORDER_FOLLOW,      /* REPLICAOF the group's master */
};

struct role_member {
    const struct address *address;
    const struct server_view *view;
    /* It was kept from following this master when that was empty. Remembered, or the master's
     * first new key would cost the replica all of its old ones. */
    bool spared;
};

struct role_verdict {
    enum server_state state;
    enum role_order order;
    bool spared;         /* for the member's next judgement */
    struct error detail; /* why it is not up; empty if it is */
};

/* `group` has the master first. */
struct role_verdict roles_judge(const struct role_member *group, size_t count, size_t index);

const char *roles_state_name(enum server_state state);
