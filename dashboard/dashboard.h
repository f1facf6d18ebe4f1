/* A running dashboard apart from its API: it follows the topology, watches the servers and stands
 * for election. One thread runs all of it. */
#pragma once

#include "coord/editor.h"
#include "dashboard/authority.h"
#include "dashboard/databases/sharding.h"
#include "dashboard/events/notifier.h"
#include "dashboard/failover/failover.h"
#include "dashboard/founder.h"
#include "dashboard/health/health.h"
#include "dashboard/mirror/mirror.h"
#include "dashboard/move/mover.h"
#include "dashboard/nodes/finder.h"
#include "dashboard/switch/switcher.h"

struct dashboard {
    struct address address; /* where others reach its API */
    struct store *store;
    struct dialer *dialer;
    struct authority *authority;
    struct follower *follower;
    struct founder *founder;
    struct editor *editor;
    struct sharding *sharding;
    struct fleet *fleet;
    struct health *health;
    struct office office;
    struct finder *finder;
    struct mirror *mirror;
    struct switcher *switcher;
    struct mover *mover;
    struct failover *failover;
    struct chronicle chronicle; /* added to only while it leads */
    struct notifier *notifier;
    struct measures *measures;
    size_t event_streams;
    struct topology *topology; /* NULL until the store has held a usable one */
    bool leading;
    bool measuring; /* the slots' load, for a rebalance or the page */
};

struct dashboard *dashboard_new(struct event_base *base, const struct settings *settings,
                                const struct address *address, struct error *error);

/* Not to be called from a callback of the loop. */
void dashboard_free(struct dashboard *dashboard);
