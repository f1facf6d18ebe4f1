/* Which inlets a hub has: one for each master and, in a planned failover, one for the successor,
 * which then takes over; or in a switch, a twin. Part of that hub. */
#pragma once

#include "proxy/pubsub/inlet.h"

struct lineup {
    struct station *station;
    const struct feed_handlers *handlers; /* their context is the inlet */
    struct inlet **inlets;                /* the masters' first */
    size_t count;
    bool has_new_feed;   /* by the last topology */
    int64_t followed_ms; /* when that came */
};

/* Returns the inlets that it needs no more, for lineup_clear(). */
struct lineup lineup_follow(struct lineup *lineup, const struct topology *topology);

/* Lets each new master's inlet take over once the former's has caught up with `mark`, which was
 * placed for the present topology; or at once. Returns whether any has yet to. */
bool lineup_advance(struct lineup *lineup, uint64_t mark, bool is_patient);

/* The inlet of the group's master, or NULL. */
const struct inlet *lineup_find(const struct lineup *lineup, int group_id);

/* For a twin. */
void lineup_retire(struct lineup *lineup, struct inlet *inlet);

/* Retires them all. With `delivers`, what they have kept back is passed on first. */
void lineup_clear(struct lineup *lineup, bool delivers);
