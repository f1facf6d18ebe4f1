#include "dashboard/membership/seat.h"

struct seat seat_find(const struct topology *topology, const struct address *address)
{
    for (size_t i = 0; i < topology->group_count; i++) {
        for (size_t j = 0; j < topology->groups[i].server_count; j++)
            if (address_equal(&topology->groups[i].servers[j].address, address))
                return (struct seat){&topology->groups[i], j};
    }
    return (struct seat){0};
}

void seat_name_server(const struct topology *topology, struct address *address)
{
    for (size_t i = 0; address->port && i < topology->group_count; i++) {
        for (size_t j = 0; j < topology->groups[i].server_count; j++)
            if (address_equal(&topology->groups[i].servers[j].node, address))
                *address = topology->groups[i].servers[j].address;
    }
}

struct seat seat_find_run(const struct dashboard *dashboard, const char *run_id)
{
    const struct topology *topology = dashboard->topology;
    for (size_t i = 0; i < topology->group_count; i++) {
        for (size_t j = 0; j < topology->groups[i].server_count; j++) {
            const struct server_view *view = health_view(dashboard->health, i, j);
            if (view->answering && strcmp(view->info.run_id, run_id) == 0)
                return (struct seat){&topology->groups[i], j};
        }
    }
    return (struct seat){0};
}
