/* Makes a simulated cluster as redis-cli does: every node meets the first, and gossip does the
 * rest. */
#include "server/gossip/orders.h"
#include "tests/simulator/world.h"

enum {
    FOUNDING_LIMIT_MS = 300000
};

static void give_slots(struct member *member, int masters)
{
    struct slot_bitmap slots = {0};
    for (int slot = SLOT_COUNT * member->index / masters;
         slot < SLOT_COUNT * (member->index + 1) / masters; slot++)
        slot_bitmap_add(&slots, slot);
    order_add_slots(member_gossip(member), &slots);
}

/* Replicas follow the masters in turn, each once it has heard of its own. */
static bool has_formed(struct world *world)
{
    int masters = 0;
    while (masters < world->size && member_view(&world->members[masters])->myself->slot_count > 0)
        masters++;
    bool are_all_placed = true;
    for (int index = masters; masters > 0 && index < world->size; index++) {
        struct member *member = &world->members[index];
        if (member_view(member)->myself->master)
            continue;
        are_all_placed = false;
        struct peer *master = member_find(member, &world->members[index % masters]);
        struct error error;
        if (master && !order_replicate(member_gossip(member), master, false, &error))
            world_fail(world, "a new node cannot become a replica: %s", error.text);
        member_settle(member);
    }
    return are_all_placed && check_agreement(world);
}

int64_t world_found(struct world *world, int masters)
{
    struct peer_address first = {"192.0.2.1", FIRST_PORT, FIRST_PORT + PEER_BUS_OFFSET};
    for (int index = 0; index < world->size; index++) {
        struct member *member = &world->members[index];
        struct error error;
        member_start(member);
        if (index < masters)
            give_slots(member, masters);
        /* A small cluster is left to settle the collisions of epoch 0. */
        if ((world->size > 20 && !order_set_epoch(member_gossip(member), index + 1, &error)) ||
            (index > 0 && !order_meet(member_gossip(member), &first, &error)))
            world_fail(world, "a new node refuses an order: %s", error.text);
        member_settle(member);
    }
    int64_t duration_ms = world_await(world, has_formed, FOUNDING_LIMIT_MS);
    if (duration_ms < 0)
        world_fail(world, "the cluster does not form");
    return duration_ms;
}
