/* How long a cluster of some size takes to form and to heal, and what its gossip costs. Half of its
 * nodes are masters, and the settings are the defaults. */
#include <inttypes.h>
#include <stdio.h>

#include "tests/simulator/world.h"

enum {
    NODE_TIMEOUT_MS = 15000,
    HEALING_LIMIT_MS = 120000,
};

static uint64_t count_bytes(const struct world *world)
{
    uint64_t bytes = 0;
    for (int index = 0; index < world->size; index++)
        bytes += world->members[index].bytes_sent;
    return bytes;
}

static bool has_new_master(struct world *world, int former)
{
    const struct peer *owner = member_view(&world->members[world->size - 1])
                                   ->owners[SLOT_COUNT * former / (world->size / 2)];
    return owner && owner->address.port != FIRST_PORT + former && check_agreement(world);
}

static bool has_replaced_first(struct world *world)
{
    return has_new_master(world, 0);
}

static bool has_replaced_second(struct world *world)
{
    return has_new_master(world, 1);
}

static double heal(struct world *world, bool (*has_healed)(struct world *))
{
    int64_t duration_ms = world_await(world, has_healed, HEALING_LIMIT_MS);
    if (duration_ms < 0)
        world_fail(world, "a cluster of %d nodes does not heal", world->size);
    return (double)duration_ms / 1000;
}

void measure_scale(int size)
{
    struct world world;
    world_init(&world, 1, size, NODE_TIMEOUT_MS);
    double forming = (double)world_found(&world, size / 2) / 1000;

    world_run(&world, NODE_TIMEOUT_MS);
    uint64_t before = count_bytes(&world);
    world_run(&world, NODE_TIMEOUT_MS);
    double rate = (double)(count_bytes(&world) - before) / size / NODE_TIMEOUT_MS;

    server_restart(&world.members[0], 0, true);
    member_report(&world.members[0]);
    double server_healing = heal(&world, has_replaced_first);
    member_crash(&world.members[1]);
    double node_healing = heal(&world, has_replaced_second);
    printf("| %d | %.1f s | %.1f kB/s | %.1f s | %.1f s |\n", size, forming, rate, server_healing,
           node_healing);
    fflush(stdout);
    world_clear(&world);
}
