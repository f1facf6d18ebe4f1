/* Decides by the node's view whether a command, or a whole transaction, runs here. Does no I/O. */
#pragma once

#include "server/port/order.h"

#define ROUTE_TRY_AGAIN "TRYAGAIN Multiple keys request during rehashing of slot"

/* A plain value, valid while the view stays as it is. */
struct route {
    struct port *port;
    bool is_proxy;
    bool is_asking;
    bool is_write; /* as Redis counts, so a script is none */
    bool may_read_replica;
    bool is_shard;   /* of channels */
    bool is_migrate; /* runs here on any open slot */

    unsigned slot; /* of the first key, or NO_SLOT */
    /* Of the keys in other slots. */
    bool is_spread;
    bool has_open_slot, has_held_slot, has_guarded_slot;
    unsigned stray; /* the first such slot that is not served here, or NO_SLOT */
};

/* `command_flags` are those of all its commands together. */
struct route route_begin(const struct order *order, unsigned command_flags);

/* Adds a command that is to run in `database`. */
void route_add(struct route *route, const struct order *order, int database);

/* Whether it is redirected or refused; `error` is then the text of the reply. */
bool route_is_refused(const struct route *route, struct error *error);

/* Whether a dashboard holds any of its slots. */
bool route_is_held(const struct route *route, unsigned rule_flags);

bool route_is_guarded(const struct route *route);

/* The reply for keys that have left a migrating slot. */
void route_ask(const struct route *route, struct error *error);

/* Whether a command that was sent to the server for this slot would be turned away now. */
bool route_has_left(const struct caller *caller, unsigned slot, bool is_write, struct error *error);
