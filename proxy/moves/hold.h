/* One worker's part in a move, in a planned failover, which holds all of a group's slots, or in a
 * switch of modes, which holds every group's. While
 * slots are held, no command that would touch them begins: it stays in its client's input, so
 * waiting takes no memory. Operations that have begun are let to finish, then the requests at the
 * move's two groups are awaited, and only then may the epoch be acknowledged. Belongs to that
 * worker. */
#pragma once

#include "proxy/routing/aim.h"

enum {
    HOLD_LIMIT_MS = 2000 /* after which a proxy cancels it */
};

#define HOLD_OVERDUE                                                                               \
    "ERR slots are being moved, or their master replaced, and the proxy cannot learn from the "    \
    "store whether that is done; the command was not run; see the proxy's log"

/* A command that may send more requests than it has so far. Part of that command's state. */
struct operation {
    /* Asked when a hold begins, or a move's copying. It may hasten the end, but not bring it about
     * before it returns. */
    bool (*is_in_the_way)(struct operation *operation);
    bool is_awaited;
    LIST_ENTRY(operation) link;
};

/* An operation that has stepped aside for a hold. */
struct hold_wait {
    void (*resume)(struct hold_wait *wait); /* must look again whether its slots are held */
    STAILQ_ENTRY(hold_wait) link;
};

struct hold {
    bool is_alert;   /* commands must be shown to hold_delays() */
    bool is_on;      /* some slot is held */
    bool is_overdue; /* for so long that commands fail rather than wait */
    bool is_stopped;
    uint64_t quiet_epoch; /* the newest whose promises the worker keeps */

    /* The rest is hold.c's. */
    struct router *router;
    uint64_t epoch, oldest_since;
    int64_t ended_ms; /* when it last learnt that a hold was over; 0 if it never has */
    bool is_late, must_mark, has_doubt, was_native;
    size_t awaited_count;
    LIST_HEAD(, operation) operations;
    STAILQ_HEAD(hold_waits, hold_wait) waits;
    struct request *first_stall, *last_stall; /* linked by `next_of_backend` */
    struct event *overdue_timer, *wake_timer, *doubt_timer;
};

void hold_init(struct hold *hold, struct router *router);

/* Call after router_apply(). */
void hold_apply(struct hold *hold);

/* Call between turns, until it says that the epoch may be acknowledged. */
bool hold_settle(struct hold *hold);

/* Says that requests have gone to other groups, where they must be awaited too. */
void hold_note_detour(struct hold *hold);

/* Says that a shared connection has ended, as it does when the worker is fenced. */
void hold_note_loss(struct hold *hold);

/* Says that the bus has replaced a master, which raises no fence. */
void hold_note_failover(struct hold *hold);

/* Fails the operations that wait for a hold, now and later. */
void hold_stop(struct hold *hold);

void hold_clear(struct hold *hold);

/* Whether a call with this aim is one of those that a hold delays. */
bool hold_covers(const struct hold *hold, unsigned aim, int database, const struct command *command,
                 const struct call *call);

/* Whether such a call must not begin at present. One for all keys cannot be routed again once part
 * of it has run, so it also waits until the worker knows that it has not been fenced. */
bool hold_delays(const struct hold *hold, unsigned aim, int database, const struct command *command,
                 const struct call *call);

/* Whether a connection that ended at this time may have been killed by a mover, or have ended with
 * a failover. The worker must have passed that group's fence since. */
bool hold_explains_loss(const struct hold *hold, int64_t lost_ms);

/* Whether this group is held, or a move from or to it is copying or holding. */
bool hold_involves(const struct hold *hold, int group_id);

/* Whether a server with this marker may have fenced the worker, which must then send it nothing:
 * the worker is behind, or still has requests that a hold was not meant to let through. */
bool hold_is_fenced(const struct hold *hold, uint64_t marker_epoch);

/* Holds the client until there is reason to look at its call again. */
void hold_stall(struct hold *hold, struct client *client);

/* The same for an operation. */
void hold_wait(struct hold *hold, struct hold_wait *wait);

/* Resumes the operations that wait, soon. For when one of them has a reason to end. */
void hold_wake(struct hold *hold);

/* The same after a short pause, or with the next topology. For one that waits for a new map. */
void hold_wake_later(struct hold *hold);

static inline bool hold_has_slot(const struct hold *hold, unsigned slot)
{
    const struct topology *topology = hold->router->topology;
    const struct topology_move *move = topology_move_of(topology, slot);
    return (move && move->step == MOVE_HOLDING) || topology->switch_step == SWITCH_HOLDING ||
           topology->groups[topology->owners[slot]].failover == FAILOVER_HOLDING;
}

static inline void hold_begin_operation(struct hold *hold, struct operation *operation,
                                        bool (*is_in_the_way)(struct operation *operation))
{
    operation->is_in_the_way = is_in_the_way;
    LIST_INSERT_HEAD(&hold->operations, operation, link);
}

/* Says that it has nothing open, and will look whether its slots are held before it goes on. */
static inline void hold_excuse_operation(struct hold *hold, struct operation *operation)
{
    hold->awaited_count -= operation->is_awaited;
    operation->is_awaited = false;
}

static inline void hold_end_operation(struct hold *hold, struct operation *operation)
{
    hold_excuse_operation(hold, operation);
    LIST_REMOVE(operation, link);
}
