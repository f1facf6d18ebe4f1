/* What the parts of a dashboard that act on their own have in common. The dashboard owns it all and
 * keeps it current. */
#pragma once

#include "coord/editor.h"
#include "dashboard/events/chronicle.h"
#include "dashboard/health/health.h"
#include "dashboard/nodes/fleet.h"

struct office {
    struct store *store;
    struct editor *editor;
    struct authority *authority;
    struct health *health;
    struct fleet *fleet;
    struct chronicle *chronicle;
    const struct topology *topology; /* the one that `health` and `fleet` have; or NULL */
    bool leading;
};
