/* All that the decisions about one group rest on: what is seen now, and what a dashboard remembers.
 * Nothing in situation.c, succession.c, protection.c or regent.c does I/O or reads a clock. */
#pragma once

#include "dashboard/health/roles.h"

/* What the witnesses say of one server. This dashboard is among them. */
struct votes {
    size_t witnesses, lost;
    size_t present, present_lost; /* the same, of those that answered the last roll call */
};

/* The master, at a moment after which no proxy with an older epoch could send it anything. */
struct seal {
    uint64_t epoch; /* 0 for no seal */
    struct server_info info;
};

enum alarm {
    ALARM_NONE,
    ALARM_SUSPECT,
    ALARM_DOWN,
};

struct server_memory {
    struct address address;
    struct votes votes; /* kept up by the caller, as are the next three */
    enum alarm alarm;   /* as last announced */
    int64_t alarm_ms;
    bool is_lost; /* as this dashboard last testified */

    /* Of a replica, since its master became that. */
    int64_t level_ms;             /* it is known to have had all that the master had then; or 0 */
    int64_t goal_offset, goal_ms; /* the master's, which it has yet to be seen to reach */
    int64_t gone_ms;              /* since when it has been dead or without its data; or 0 */
    uint64_t joined_epoch;        /* no earlier than the one that made it SYNC_JOINING */
    char foreign_history[41];     /* that it was seen to take from outside the group */
};

struct group_memory {
    int id;
    size_t server_count;
    struct server_memory *servers; /* in the topology's order */
    uint64_t step_epoch, fence;
    int64_t step_ms, fence_ms; /* when those were first seen */

    /* Of the master, since it became that. */
    int64_t began_ms;
    char run_id[41];           /* of the process that has the group's data; or empty */
    struct server_info served; /* its last INFO as a master */
    int64_t served_ms;         /* or 0 */
    int64_t lost_ms;           /* since when this dashboard has lost it; or 0 */
    int64_t outvoted_ms;       /* since when most witnesses have; or 0 */
    struct seal seal;
};

struct situation {
    int64_t now_ms, down_after_ms;
    const struct role_group *group;
    struct group_memory *memory;
    int64_t polled_ms; /* the votes and the next two fields are no older; 0 if there are none */
    uint64_t applied;  /* the lowest epoch among the proxies */
    uint64_t applied_present; /* and among those that answered the last roll call */
    int64_t wished_ms;        /* when an operator asked for a failover; or 0 */
    bool is_roll_complete;    /* a roll call was made lately, and all have had time to answer it */
};

/* Brings a memory, which may be zeroed, into line with a new topology. */
void group_memory_follow(struct group_memory *memory, const struct topology_group *group,
                         int64_t now_ms);
void group_memory_clear(struct group_memory *memory);

/* Notes what the views and votes now show. */
void situation_observe(const struct situation *situation);

static inline const struct server_view *situation_view(const struct situation *situation,
                                                       size_t index)
{
    return situation->group->members[index].view;
}

static inline bool situation_has_lost(const struct situation *situation, size_t index)
{
    return view_is_lost(situation_view(situation, index), situation->now_ms,
                        situation->down_after_ms);
}

/* Whether most witnesses have lost the server. One alone is enough only after a roll call. */
bool situation_is_outvoted(const struct situation *situation, size_t index);

/* Whether the master answers as another process than the one that had the group's data. */
bool situation_has_restarted(const struct situation *situation);

/* Whether it answers as a master, and as that process. */
bool situation_is_served(const struct situation *situation);
