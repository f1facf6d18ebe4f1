/* Works out, from a call's keys and its database, what may be done with it. That depends on slots
 * alone, and never on which groups own them. */
#pragma once

#include "common/command/command.h"
#include "common/resp/call.h"
#include "proxy/routing/router.h"

struct placement {
    enum placement_kind {
        PLACED_WITHOUT_KEYS, /* `slot` is where such a script runs */
        PLACED_IN_SLOT,
        PLACED_SPLIT,    /* each group can be given its own keys */
        PLACED_SPANNING, /* `cross-slot split` lets the proxy carry values between slots */
        PLACED_NOWHERE,  /* refused */
    } kind;
    unsigned slot;
};

/* For a command of ROUTE_KEYS or ROUTE_SPLIT, or WATCH. */
struct placement placement_of(const struct router *router, int database,
                              const struct command *command, const struct call *call);
