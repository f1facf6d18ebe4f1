/* Where a topology lists a server. */
#pragma once

#include "dashboard/dashboard.h"

struct seat {
    struct topology_group *group; /* NULL if it is not listed */
    size_t index;                 /* 0 for the master */
};

struct seat seat_find(const struct topology *topology, const struct address *address);

/* Replaces the address of a listed server's node with that server's. */
void seat_name_server(const struct topology *topology, struct address *address);

/* Under any name, in the dashboard's topology, among the servers that answer. */
struct seat seat_find_run(const struct dashboard *dashboard, const char *run_id);
