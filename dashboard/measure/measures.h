/* All that a dashboard measures. Once a second it gathers the sources' counts, and adds a point to
 * the history of the cluster and of each group. Every dashboard does so, whether it leads or not.
 * Belongs to the dashboard's loop. */
#pragma once

#include "dashboard/measure/history.h"
#include "dashboard/measure/key_scan.h"
#include "dashboard/measure/slot_memory.h"
#include "dashboard/measure/slow_log.h"
#include "dashboard/measure/sources.h"

struct measures {
    struct dashboard *dashboard;
    struct event *timer;
    struct accounts accounts;
    struct sources sources;
    double *command_rates; /* in the last interval, by command_index() */
    struct history history;
    struct history **group_histories; /* as the accounts' groups */
    struct slot_memory *slot_memory;
    struct key_scan *key_scan; /* the last, or NULL */
    struct slow_log *slow_log; /* likewise */
};

struct measures *measures_new(struct dashboard *dashboard);
void measures_free(struct measures *measures);

/* Call when the dashboard's topology has changed. The groups are then in its order. */
void measures_follow_topology(struct measures *measures);

/* A server's last INFO, or NULL if it does not answer. */
const struct server_info *measures_info(const struct measures *measures, size_t group,
                                        size_t server);

/* How many bytes a replica is behind its master, or NAN. */
double measures_lag(const struct measures *measures, size_t group, size_t server);
